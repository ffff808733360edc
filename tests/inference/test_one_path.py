"""Every kind of answer gives the same figures for the same question, and reads its arguments alike."""

from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pygam_formula import GAMError, GAMWarning, gam
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from tests.inference.recorded import DATA

FIGURES = ["fit", "se", "lower", "upper"]
DATA = DATA.assign(
    kind=1 + DATA.index % 2,
    rank=pd.qcut(DATA["y"], 3, labels=False),
    inflated=DATA["count"] * (DATA.index % 3 > 0),
    flag=DATA["z"] > 0,
    day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.index % 4, "D"),
)
MODELS = {
    "gaussian": "y ~ x1",
    "poisson": "count ~ x1",
    "Gamma": "amount ~ x1",
    "binomial(cloglog)": "cbind(wins, losses) ~ x1",
    "ziP": "inflated ~ x1",
    "ziplss": ["inflated ~ x1", "~ x1"],
    "gaulss": ["y ~ x1", "~ x1"],
    "gammals": ["amount ~ x1", "~ x1"],
    "mvn(d=2)": ["y ~ x1", "z ~ x1"],
    "ocat(R=3)": "I(rank + 1) ~ x1",
    "multinom(K=2)": ["rank ~ x1", "~ x1"],
    "gfam(list(poisson, gaussian))": "cbind(count, kind) ~ x1",
    "cox.ph": "time ~ x1",
}


@pytest.mark.parametrize("family", MODELS)
def test_the_mean_of_one_row_has_the_same_limits_in_every_answer(family):
    model = gam(MODELS[family], DATA, family, weights="event" if family == "cox.ph" else None)
    other = {"kind": 1} if "gfam" in family else {"time": 0.5} if family == "cox.ph" else {}
    predicted = model.predict({"x1": [0.2, 0.9], **other}, interval="confidence", level=0.9)
    expected = np.array([predicted[name].to_numpy().reshape(2, -1) for name in FIGURES])
    for data in None, DATA[:5]:
        means = model.marginal_means("x1", [0.2, 0.9], data, at=other, level=0.9)
        assert_allclose(means[FIGURES].to_numpy().T.reshape(expected.shape), expected)
    at = {"x1": [0.2, 0.9], **other}
    drawn = predict_on_grid(model._fitted, "x1", at=at, n=2, interval="confidence", level=0.9).table
    assert_allclose(drawn[FIGURES].to_numpy().T.reshape(4, -1, 2), expected.swapaxes(1, 2))
    if model.family.has_numeric_mean and not other:
        effect = model.partial_effect("x1", {"x1": [0.2, 0.9]}, level=0.9, type="response")
        assert_allclose(effect[FIGURES].T, expected[..., 0])


def test_a_level_without_events_is_not_known_to_be_zero():
    with pytest.warns(GAMWarning, match="numerically 0 or 1"):
        model = gam("y ~ g", {"g": np.repeat(["none", "some"], 20), "y": [0] * 20 + [1, 2] * 10}, "poisson")
    with pytest.warns(GAMWarning, match="NaN in 1 row"):
        table = model.marginal_means("g")
    assert table["upper"].isna().tolist() == [True, False]


def test_averaged_survival_has_limits_on_the_scale_of_the_log_cumulative_hazard():
    table = gam("time ~ x1 + g", DATA, "cox.ph", weights="event").marginal_means("time", [0, 0.5])
    assert_allclose(table[FIGURES].iloc[0], [1, 0, 1, 1])
    fit, se, lower, upper = table[FIGURES].iloc[1]
    factor = np.exp(1.959964 * se / (fit * -np.log(fit)))
    assert_allclose([lower, upper], [fit**factor, fit ** (1 / factor)], rtol=1e-6)


@cache
def of_every_kind():
    data = DATA.assign(curve=list(DATA[["x0", "z"]].to_numpy()))
    return gam('y ~ x1 + g + flag + factor(w) + factor(day) + curve + s(id, bs="re")', data)


ROW = {"g": "a", "flag": False, "w": 1, "day": pd.Timestamp("2020-01-01"), "curve": (0.5, 0.5), "id": "i03"}


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"g": ["b"]}, {"g": "b"}),
        ({"flag": 1}, {"flag": True}),
        ({"w": Decimal(2)}, {"w": 2}),
        ({"day": "2020-01-03"}, {"day": pd.Timestamp("2020-01-03")}),
        ({"curve": 0.3}, {"curve": (0.3, 0.3)}),
        ({"curve": np.array([0.1, 2])}, {"curve": (0.1, 2)}),
    ],
)
def test_at_takes_the_same_values_in_tables_and_in_plots(given, meant):
    model = of_every_kind()
    expected = model.predict(pd.DataFrame([ROW | meant | {"x1": x} for x in (0, 1)]))
    assert_allclose(model.marginal_means("x1", [0, 1], at=ROW | given)["fit"], expected)
    drawn = predict_on_grid(model._fitted, "x1", at=ROW | given | {"x1": [0, 1]}, n=2, se=True)
    assert_allclose(drawn.table["fit"], expected)


def test_at_may_name_a_new_group_but_no_new_level_of_a_fixed_factor():
    model = of_every_kind()
    with pytest.warns(GAMWarning, match="never saw"):
        assert_frame_equal(
            model.marginal_means(at={"id": "new"}).drop(columns="id"), model.marginal_means(exclude="id")
        )
    with pytest.raises(GAMError, match="g has no level 'd' for at"):
        model.marginal_means(at={"g": "d"})


def test_a_column_names_the_only_term_that_uses_it():
    model = gam("y ~ g + s(log(exposure), k=4) + s(x1, by=g, k=4) + te(x0, z, k=3) + s(z, k=4, by=w)", DATA)
    assert_frame_equal(model.partial_effect("exposure"), model.partial_effect("s(log(exposure))"))
    assert_frame_equal(model.partial_effect("x1"), model.partial_effect("s(x1):g"))
    assert_frame_equal(model.derivatives("x0", n=3), model.derivatives("te(x0,z)", wrt="x0", n=3))
    for name in "x1", "g":
        assert_frame_equal(model.differences(name, n=3), model.differences("s(x1)", n=3))
    assert list(model.predict(type="terms", terms="x0")) == ["te(x0,z)"]
    with pytest.raises(GAMError, match=r"'z' could mean te\(x0,z\) or s\(z\):w"):
        model.partial_effect("z")


def test_random_effects_are_the_same_in_either_spelling():
    data = DATA.assign(y=DATA["y"] + (DATA["id"].factorize()[0] % 5) * (1 + 3 * DATA["x0"]))
    smooths = gam('y ~ x0 + s(id, bs="re") + s(x0, id, bs="re")', data, method="REML")
    bars = gam("y ~ x0 + (1 | id) + (0 + x0 | id)", data, method="REML")
    assert_frame_equal(smooths.random_effects("id", se=True), bars.random_effects("id", se=True), atol=1e-5)
    assert_frame_equal(smooths.random_covariance("id"), bars.random_covariance("id"), rtol=1e-5)
    crossed = gam('y ~ s(g, factor(w), bs="re")', DATA, method="REML")
    effect = crossed.random_effects("g:w").loc["b:3", "(Intercept)"]
    assert effect == pytest.approx(crossed.predict({"g": "b", "w": 3}, type="terms").iloc[0, 0])


def test_a_plot_by_the_outer_of_two_nested_groups_leaves_out_the_inner():
    model = gam("y ~ x1 + (1 | g/id)", DATA.assign(y=DATA["y"] + DATA["id"].factorize()[0] % 5))
    drawn = predict_on_grid(model._fitted, "x1", at={"x1": [0, 1], "g": "b"}, n=2, se=True)
    assert_allclose(drawn.table["fit"], model.predict({"x1": [0, 1], "g": "b"}))
