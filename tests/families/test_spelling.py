import pytest

from pygam_formula.families.registry import resolve_family
from tests.families.examples import QUASI, WITH_DISTRIBUTIONS

WITH_OPTIONS = ["cox.ph", "scat(-c(5, 2), min.df=4)", "tw(-1.3, a=1.1, b=1.8)", "betar(eps=1e-5)", "multinom", "ocat"]


@pytest.mark.parametrize("text", WITH_DISTRIBUTIONS + QUASI + WITH_OPTIONS)
def test_a_repr_reads_back_as_the_same_family(text):
    family = resolve_family(text)
    assert repr(family).startswith(f"{family.name}(")
    assert resolve_family(repr(family)) == family


@pytest.mark.parametrize("text", ["gaulss()", "poisson()", "Gamma(link=log)", "nb(theta=2, link=sqrt)", "cox.ph()"])
def test_a_repr_leaves_out_the_defaults(text):
    assert repr(resolve_family(text)) == text
