"""nlme's and gamm4's spellings of random effects, as lme4's terms."""

import pytest

from pygam_formula import GAMError
from pygam_formula.formula.random_terms import read_random


@pytest.mark.parametrize(
    ("text", "terms", "nesting"),
    [
        ("list(site=~1, plot=~1+t)", ("(1 | site)", "(1+t | plot:site)"), ("site", "plot")),
        ("list(g=pdDiag(~t))", ("(t || g)",), ("g",)),
        ("~t|a/b", ("(t | a)", "(t | b:a)"), ("a", "b")),
        ("~(1|g) + (0 + t|h)", ("(1|g)", "(0 + t|h)"), ()),
        (None, (), ()),
    ],
)
def test_random_is_read_as_in_r(text, terms, nesting):
    assert read_random(text) == (terms, nesting)


@pytest.mark.parametrize("given", ["~g", "list(~1)", "list(g=1)", "list(g=pdIdent(~f-1))", {"g": "~1"}])
def test_other_values_of_random_are_refused_with_an_example(given):
    with pytest.raises(GAMError, match="~1"):
        read_random(given)
