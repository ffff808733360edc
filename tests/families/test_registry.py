import contextlib
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pygam_formula import GAMError, GAMWarning, families
from pygam_formula.families.registry import _OTHER_NAMES, resolve_family


@pytest.mark.parametrize(
    ("given_as", "expected"),
    [
        ("poisson", families.poisson()),
        (families.poisson, families.poisson()),
        (' gamma ( link = "log" ) ', families.Gamma("log")),
        ("Gamma(link=log)", families.Gamma("log")),
        ("inverse_gaussian(link=1/mu^2)", families.inverse_gaussian()),
        ("quasi(link=power(1/3), variance=mu(1-mu))", families.quasi(families.power(1 / 3), "mu(1-mu)")),
        ("mgcv::nb(theta=NULL)", families.nb()),
        ("negbin(3)", families.negbin(3)),
        ("Tweedie(p=1.5, link=power(0))", families.Tweedie(1.5)),
        ("tweedie(2)", families.Gamma("log")),
        ("scat(theta=-c(5, 2), min.df=4)", families.scat([-5, -2], min_df=4)),
        ("OCAT(R=4L)", families.ocat(R=np.int64(4))),
        ("betar(eps=1e-4)", families.betar(eps=0.0001)),
        ("ziP()", families.ziP()),
        ('gaulss(link=list("log", "logb"), b=.5)', families.gaulss(["log", "logb"], 0.5)),
        ("cox.ph()", families.cox_ph()),
        ("quasi(var = mu)", families.quasi(variance="mu")),
        ("quasi(li=log, v=mu^2)", families.quasi("log", "mu^2")),
        ("nb(theta=2, sqrt)", families.nb(2, "sqrt")),
        ("stats::binomial", families.binomial()),
        ("scat(min=2 + 2)", families.scat(min_df=4)),
    ],
)
def test_spellings(given_as, expected):
    assert resolve_family(given_as) == expected
    assert pickle.loads(pickle.dumps(expected)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gfam(list(poisson, gaulss))", r"which gaulss\(\) is not"),
        ("poison", "Did you mean 'poisson'"),
        ("binomial(link=probti)", "Did you mean 'probit'"),
        ("nb(thetta=2)", "Did you mean 'theta'"),
        ("nb(link=logit)", "'log', 'identity', 'sqrt'"),
        ("negbin()", 'needs a known theta.*Write "nb"'),
        ("tweedie", 'needs a known p.*Write "tw"'),
        ("normal", r'Write "gaussian"\.$'),
        ("logistic", 'write "binomial"'),
        ("negative_binomial", 'Write "nb"'),
        ("nbinom2(link=log)", 'Write "nb"'),
        (type("NegativeBinomial", (), {})(), 'Write "nb"'),
        ("negbin(-1)", "a number above 0"),
        ("Tweedie(2.5)", "above 1 and below 2"),
        ("tw(1.2, a=1.3)", "above 1.3 and below 1.99"),
        ("scat(5)", "2 numbers"),
        ("ocat(R=R)", "pass its value in context="),
        ("ocat(R=2.5)", "whole number"),
        ("ocat(c(1, 2), R=5)", "3 numbers"),
        ("gaulss(link=log)", "needs 2 links"),
        ("quasi(variance=mu^4)", "must be one of"),
        ("nb(theta=print(1))", "no function 'print'"),
        ("nb(", "family must be"),
        (None, "family must be"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(GAMError, match=message):
        resolve_family(text)


def test_the_families_that_are_suggested_exist():
    for name in re.findall('"(.*?)"', " ".join(_OTHER_NAMES.values())):
        assert resolve_family(name).name == name.partition("(")[0]


@pytest.mark.parametrize("text", ["zip", "ZIP()"])
def test_zip_is_said_to_be_a_hurdle_model(text):
    with pytest.warns(GAMWarning, match="hurdle"):
        assert resolve_family(text) == families.ziP()


def test_a_family_sees_the_context():
    context = {"R": np.int64(4), "sizes": np.array([2.0, 5.0]), "chosen": "sqrt", "log": np.log, "mu": 3}
    assert resolve_family("ocat(R=R)", context) == families.ocat(R=4)
    assert resolve_family("nb(sizes[2], link=chosen)", context) == families.nb(5, "sqrt")
    assert resolve_family("quasi(log, mu)", context) == families.quasi("log", "mu")


PIECES = [*"(),=-*/^.[]'\"\\ 0129eLj", "c(", "list(", "power(", "theta", "link", "R", "b", "mu", "log", "NULL", "TRUE"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(families.__all__), st.lists(st.sampled_from(PIECES), max_size=6))
def test_any_text_gives_a_family_or_our_own_error(name, pieces):
    with contextlib.suppress(GAMError):
        assert resolve_family(f"{name}({''.join(pieces)})").n_predictors >= 1
