"""A year with no events has its mean on the edge of the range, where the delta method fails."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMWarning, bam, gam
from tests.inference.recorded import slim

UNKNOWN = ["se", "lower", "upper"]
EDGE = "edge of its range"


def _survey():
    rng, year = np.random.default_rng(3), np.repeat([1, 2, 3, 4], 50)
    has = year != 3
    columns = {
        "count": rng.negative_binomial(2, 0.7, 200) * has,
        "catch": rng.gamma(rng.poisson(0.7, 200)) * has,
        "seen": rng.integers(0, 2, 200) * has,
        "grade": 1 + rng.integers(0, 3, 200) * has,
        "class": rng.integers(0, 2 + has),
        "time": rng.exponential(size=200),
    }
    return pd.DataFrame({"year": year, "x": 2000 + rng.random(200), **columns}).assign(missed=lambda d: 1 - d["seen"])


DATA = _survey()
FAMILIES = {
    "poisson": "count",
    "quasipoisson": "count",
    "nb": "count",
    "tw": "catch",
    "binomial": "seen",
    "binomial(link=probit)": "missed",
    "binomial(link=cloglog)": "missed",
    "ocat": "grade",
    "cox.ph": "time",
}


def separated(*arguments, fit=gam, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*numerically 0 or 1")
        return fit(*arguments, **options)


@cache
def model_of(family):
    weights = "seen" if family == "cox.ph" else None
    return separated(f"{FAMILIES[family]} ~ factor(year) + x", DATA, family, weights=weights, method="REML")


def asked(method, *arguments, **options):
    with pytest.warns(GAMWarning, match=EDGE) as caught:
        table = method(*arguments, **options)
    assert len(caught) == 1
    return table


def assert_unknown_where(table, is_empty):
    assert is_empty.any()
    columns = table.columns.intersection([*UNKNOWN, "p_value"])
    assert table.loc[is_empty, columns].isna().all(axis=None)
    assert np.isfinite(table.loc[~is_empty, columns]).all(axis=None)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["response", "link"])
def test_what_rests_on_the_empty_year_has_no_error(family, kind):
    model = model_of(family)
    options = {"type": kind, "at": {"time": 0.5} if family == "cox.ph" else None}
    means = asked(model.marginal_means, "year", **options)
    assert_unknown_where(means, means["year"] == 3)
    assert means["fit"].isna().any() == (kind == "link")
    pairs = asked(model.contrasts, "year", pairs="all", **options)
    assert_unknown_where(pairs, (pairs["level_1"] == 3) | (pairs["level_2"] == 3))
    if kind == "response":
        slopes = asked(model.slopes, "x", by="year", **options)
        assert_unknown_where(slopes, slopes["year"] == 3)


def test_the_warning_names_the_rows_and_the_cure():
    with pytest.warns(GAMWarning, match=r"1 row \(year = 3\).*Merge that level"):
        model_of("poisson").marginal_means("year")


@pytest.mark.parametrize("family", ["poisson", "binomial", "cox.ph"])
def test_the_other_years_are_as_without_it(family):
    weights, ratio = "seen" if family == "cox.ph" else None, {"comparison": "ratio", "adjust": "holm"}
    rest = gam(model_of(family).formula, DATA[DATA["year"] != 3], family, weights=weights)
    table = asked(model_of(family).contrasts, "year", at={"x": 2000.5}, **ratio).dropna()
    assert_allclose(table, rest.contrasts("year", at={"x": 2000.5}, **ratio), rtol=1e-4)


def test_what_only_includes_it_or_cancels_it_stays_finite():
    model = model_of("poisson")
    assert_allclose(
        model.marginal_means()[["fit", "se"]].T, [[DATA["count"].mean()], [DATA["count"].sum() ** 0.5 / 200]], rtol=1e-5
    )
    expected = model.summary().parametric.loc["x", ["estimate", "std_error"]].astype(float)
    assert_allclose(model.slopes("x", type="link")[["fit", "se"]].iloc[0], expected, rtol=1e-5)
    assert_allclose(model.contrasts("x", comparison="ratio", at={"year": 3})["fit"], np.exp(model.coef["x"]))


def with_sandwich(model):
    with pytest.warns(GAMWarning, match="edge of their range"):
        return model.with_vcov("sandwich")


@pytest.mark.parametrize(
    "change",
    [
        slim,
        with_sandwich,
        lambda model: separated("count ~ factor(year) + s(x)", DATA, "poisson", fit=bam),
        lambda model: separated("count ~ factor(year) + (1 | grade)", DATA.assign(grade=DATA.index % 9), "poisson"),
    ],
)
def test_other_kinds_of_model(change):
    table = asked(change(model_of("poisson")).contrasts, "year", data=DATA)
    assert_unknown_where(table, table["level_1"] == 3)


def test_each_rows_own_slope():
    assert_unknown_where(asked(model_of("poisson").slopes, "x", average=False), DATA["year"] == 3)


def test_a_class_that_one_year_lacks():
    model = separated(["class ~ factor(year)", "~ factor(year)"], DATA, "multinom(K=2)")
    table = asked(model.marginal_means, "year")
    assert_unknown_where(table, (table["year"] == 3) & (table["class"].astype(int) == 2))


def test_an_average_of_certain_zeros_and_certain_ones():
    model = separated("y ~ x", {"x": np.arange(40.0), "y": np.arange(40) > 25}, "binomial")
    assert asked(model.marginal_means)[UNKNOWN].isna().all(axis=None)


def test_an_outlier_at_the_edge_is_no_separation():
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    y = rng.random(200) < 1 / (1 + np.exp(-x))
    model = separated("y ~ x", {"x": np.append(x, 500), "y": np.append(y, True)}, "binomial")
    assert np.isfinite(model.slopes("x", type="link")).all(axis=None)
