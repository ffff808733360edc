"""Families declare what they are, and the rest of the package asks for that and never for a class or a name."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pygam_formula
from pygam_formula import GAMWarning, gam
from pygam_formula.families.base import Family
from pygam_formula.families.links import Link
from pygam_formula.families.registry import resolve_family
from tests.families.examples import QUASI, WITH_DISTRIBUTIONS, example

ROOT = Path(pygam_formula.__file__).parent


def descendants(kind):
    return {name for child in kind.__subclasses__() for name in (child.__name__, *descendants(child))}


def is_a_test_of_class_or_name(node, classes):
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        return any(getattr(part, "id", getattr(part, "attr", "")) in classes for part in ast.walk(node.args[1]))
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) == "type" and ast.unparse(node.args[0]).endswith("family")
    sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    return any(ast.unparse(side).endswith("family.name") for side in sides)


def test_nothing_outside_tests_a_familys_class_or_name():
    classes = descendants(Family) | descendants(Link)
    for text in "isinstance(f, Poisson | int)", "fit.family.name in names", "type(fit.family)":
        assert is_a_test_of_class_or_name(ast.parse(text, mode="eval").body, classes)
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in ROOT.rglob("*.py")
        if path.relative_to(ROOT).parts[0] not in ("families", "classical") and path.name != "migrations.py"
        if "family" in (text := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(text))
        if is_a_test_of_class_or_name(node, classes)
    ]
    assert not found, "Ask the family for what it declares."


@pytest.mark.parametrize("text", WITH_DISTRIBUTIONS + QUASI)
def test_predictors_held_within_their_range_give_means_within_theirs(text):
    family, _, eta, theta, _ = example(text)
    moved = family.within_range(eta, eta + np.random.default_rng(0).normal(0, 5, eta.shape))
    mean, (low, high) = family.mean(moved, theta), family.prediction_range
    assert ((mean >= low) & (mean <= high + 1e-12)).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, (0, np.inf)) for text in ("cpois(identity)", "Gamma", "cnorm(link=sqrt)", "tw(link=inverse)")),
        *((text, (-np.inf, np.inf)) for text in ("binomial(cauchit)", "gaussian(inverse)", "ziP", "gammals", "ocat")),
        ("binomial(log)", (-np.inf, 0)),
        ("quasibinomial(identity)", (0, 1)),
    ],
)
def test_the_range_of_the_predictor(text, expected):
    assert resolve_family(text).eta_range == expected


RNG = np.random.default_rng(0)
X = RNG.uniform(size=200)
COUNTS = pd.DataFrame({"x": X, "y": RNG.poisson(np.maximum(8 * (X - 0.3), 0)), "one": 1})


@pytest.mark.parametrize(
    ("response", "family"),
    [
        *(("y", text) for text in ("poisson(identity)", "cpois(identity)", "nb(1e9, identity)")),
        ("cbind(y, one)", "gfam(list(poisson(identity)))"),
    ],
)
def test_counts_reach_the_maximum_on_the_boundary(response, family):
    """The best line is zero at the least x, and its means then sum to the counts."""
    with pytest.warns(GAMWarning, match="on the boundary"):
        model = gam(f"{response} ~ x", COUNTS, family)
    assert model.coef["x"] == pytest.approx(COUNTS.y.sum() / (X - X.min()).sum(), rel=1e-4)
    assert model.predict({"x": [X.min() + 1e-4], "one": 1}, interval="confidence")["lower"].iloc[0] >= 0


@pytest.mark.parametrize(
    ("formulas", "family", "like"),
    [
        ("y ~ x", "cpois(sqrt)", "poisson(sqrt)"),
        ("y ~ x", "cnorm(link=sqrt)", "gaussian(sqrt)"),
        (["y ~ x", "~ 1"], "gaulss(list(sqrt, logb))", "gaussian(sqrt)"),
    ],
)
def test_a_family_ends_on_the_boundary_where_its_simplest_case_does(formulas, family, like):
    data = COUNTS.assign(y=COUNTS.y * (X > 0.7))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model, expected = gam(formulas, data, family), gam("y ~ x", data, like)
    assert sum("on the boundary" in str(each.message) for each in caught) == 2
    np.testing.assert_allclose(model.coef[:2], expected.coef, atol=1e-4)
