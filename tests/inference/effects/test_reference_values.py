"""Effects against a reference value, and transformed. The expected values are the algebra of the model matrix."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pygam_formula import GAMError, gam


def simulate(n=300):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 5, n), "z": rng.random(n), "day": pd.date_range("2020-01-01", periods=n)})
    data = data.assign(g=rng.choice(list("abc"), n), id=rng.integers(15, size=n).astype(str), m=rng.integers(3, size=n))
    return data.assign(y=rng.poisson(np.exp(1 + np.sin(data["x"] + data["id"].astype(int) / 6) + (data["g"] == "b"))))


DATA = simulate()


@cache
def fitted(terms):
    return gam(f"y ~ {terms}", DATA, "poisson", method="REML")


@pytest.mark.parametrize(
    ("terms", "term", "reference", "moved"),
    [
        ("g + s(log(x))", "s(log(x))", 2, {"x": 2}),
        ("g + s(log(x))", "g", "b", {"g": "b"}),
        ("g + s(x, by=g, k=4)", "s(x):g", 3, {"x": 3}),
        ("factor(m) + s(day, k=4)", "factor(m)", {"m": 1}, {"m": 1}),
        ("factor(m) + s(day, k=4)", "s(day)", "2020-03-01", {"day": pd.Timestamp("2020-03-01")}),
        ("te(x, z, k=3)", 0, {"x": 2, "z": 0.5}, {"x": 2, "z": 0.5}),
        ("te(x, z, k=3)", 0, {"z": 0.5}, {"z": 0.5}),
        ('s(id, bs="re")', 0, "3", {"id": "3"}),
        ('s(x, id, bs="fs", k=4)', 0, 2, {"x": 2}),
        ('s(x, id, bs="fs", k=4)', 0, {"x": 2, "id": "3"}, {"x": 2, "id": "3"}),
    ],
)
def test_a_ratio_against_a_reference_is_the_exponential_of_a_contrast(terms, term, reference, moved):
    model, rows = fitted(terms), DATA[:60]
    contrast = np.asarray(model.predict(rows, type="lpmatrix") - model.predict(rows.assign(**moved), type="lpmatrix"))
    fit = contrast @ model.coef.to_numpy()
    se = np.sqrt(np.einsum("ij,jk,ik->i", contrast, model.vcov().to_numpy(), contrast))
    table = model.partial_effect(term, rows, reference=reference, transform="exp")
    expected = np.exp(fit[:, None] + np.outer(se, stats.norm.ppf([0.5, 0.025, 0.975])))
    assert_allclose(table[["fit", "lower", "upper"]], expected, rtol=1e-7)
    assert_allclose(table["se"], np.exp(fit) * se, atol=1e-7)


def test_a_simultaneous_band_is_wider_and_still_closes_at_the_reference():
    model, rows = fitted("g + s(log(x))"), {"x": np.linspace(1, 5, 9)}
    narrow, wide = (model.partial_effect(0, rows, reference=3, simultaneous=flag) for flag in (False, True))
    assert_allclose(wide.loc[4, ["fit", "lower", "upper"]].astype(float), 0, atol=1e-12)
    assert (wide["upper"] > narrow["upper"]).drop(4).all()


def test_a_falling_function_swaps_the_limits():
    model = fitted("g + s(x, by=g, k=4)")
    plain, table = model.differences(0, n=5), model.differences(0, n=5, transform=lambda eta: special.expit(-eta))
    assert_allclose(table[["fit", "lower", "upper"]], special.expit(-plain[["fit", "upper", "lower"]]))
    assert_allclose(table["se"], table["fit"] * (1 - table["fit"]) * plain["se"], rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("g", {"reference": "B"}, "no level 'B' for reference.* Did you mean 'b'"),
        (0, {"reference": {"z": 1}}, "not a covariate of the terms shown"),
        (0, {"reference": [1, 2]}, "one value"),
        (0, {"reference": -1}, "finite values that the formula can use"),
        (0, {"reference": "high"}, "'x'"),
        (0, {"reference": 2, "type": "response"}, "link scale"),
        (0, {"transform": "log"}, 'transform must be "exp"'),
        (0, {"transform": np.square}, "only rise or only fall"),
        (0, {"transform": np.log}, "must have a value"),
        (0, {"transform": np.sum}, "one number for each"),
    ],
)
def test_mistakes_are_explained(term, options, message):
    with pytest.raises(GAMError, match=message):
        fitted("g + s(log(x))").partial_effect(term, **options)


def test_one_value_for_two_covariates_is_refused():
    with pytest.raises(GAMError, match="x or z"):
        fitted("te(x, z, k=3)").partial_effect(0, reference=2)
