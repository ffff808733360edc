import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from pygam_formula import ConvergenceWarning, GAMWarning, anova, datasets, gam
from pygam_formula.inference.reporting import number_format
from pygam_formula.inference.significance import random_effects
from pygam_formula.inference.significance.chi_square import weighted_tail
from tests.inference.recorded import DATA, MGCV, fitted


def comparable(lines):
    """Without the formula, which R sets out afresh, or p-values below 1e-4, which mgcv finds only roughly."""
    text = "\n".join(line.rstrip() for line in lines).replace("‘", "'").replace("’", "'")
    text = re.sub(r"Formula:.*?\n\n", "", text, flags=re.DOTALL)
    text = re.sub(r" +(< ?2|[\d.]+)e-\d+ \*\*\*", " tiny", text)
    return [re.sub(r" +(?=p-value|Pr\()", " ", line) for line in text.splitlines() if line]


@pytest.mark.parametrize(
    "name", ["linear", "gcv", "reml", "shrunk", "binomial", "nb_small", "tw_small", "ocat", "gaulss"]
)
def test_it_prints_as_mgcv_does(name):
    ours, theirs = comparable(str(fitted(name).summary()).splitlines()), comparable(MGCV[name]["printed"])
    if name == "reml":  # its coefficients' tests count the groups, which mgcv's do not
        ours, theirs = (lines[lines.index("Approximate significance of smooth terms:") :] for lines in (ours, theirs))
    # One Ref.df is 6.2185, so that where either search stopped decides how it rounds.
    assert [line.replace("6.218", "6.219") for line in ours] == [line.replace("6.218", "6.219") for line in theirs]


@pytest.mark.parametrize(
    ("values", "printed_by_r"),
    [
        ([3.574, 13.5, 1], ["3.574", "13.500", "1.000"]),
        ([9, 19], ["9", "19"]),
        ([123456.7, 0.5], ["123456.7", "0.5"]),
        ([2.166, 2.198e-6], ["2.166e+00", "2.198e-06"]),
        ([1e5, np.nan], ["1e+05", "NaN"]),
    ],
)
def test_numbers_share_a_format(values, printed_by_r):
    assert number_format.in_common(values) == printed_by_r


def test_it_tells_of_dropped_rows_lost_rank_and_failure_to_converge():
    data = DATA.assign(x1=DATA["x1"].mask(DATA.index < 3))
    with pytest.warns(GAMWarning, match="rank deficient"):
        model = gam("y ~ x0 + I(2 * x0) + s(x1)", data)
    for text in (str(model.summary()), repr(model)):
        assert "(3 rows with missing values left out)" in text
        assert "Rank: 11/12" in text
    assert model.summary().parametric["p_value"].isna().tolist() == [False, False, True]
    assert anova(model).parametric["df"].tolist() == [1, 0]
    assert "I(2 * x0)" in model.check().advice[0]
    with pytest.warns(ConvergenceWarning):
        model = gam("y ~ s(x0) + s(x1)", DATA, control={"max_iterations": 1})
    assert all("did not converge" in str(each) for each in (model, model.summary(), model.check()))


def test_names_stay_text_in_html():
    data = DATA.assign(**{"<b>$x$": DATA["x0"], "g": DATA["g"] + "<script>"})
    model = gam("y ~ g + s(`<b>$x$`, k=4)", data)
    for report in (model.summary(), anova(model), model.check()):
        html = report._repr_html_()
        assert "<table>" in html
        assert "&lt;b&gt;$x$" in html
        assert "<b>" not in html
        assert "<script>" not in html


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ s(x0) - 1", 'y ~ s(id, bs="re") - 1', 'y ~ s(x0, bs="ts", sp=0)'])
def test_models_with_one_kind_of_term(formula):
    model = gam(formula, DATA)
    summary = model.summary()
    assert ("Parametric coefficients" in str(summary)) == bool(len(summary.parametric)) == ("- 1" not in formula)
    assert summary.smooths.notna().all(axis=None)
    assert "Model rank" in str(model.check())
    assert anova(model).parametric.empty
    assert model.predict(DATA, type="terms", se=True).shape == (len(DATA), 2 * len(summary.smooths))


@pytest.mark.parametrize("y", [0.0, 3.0, DATA["x0"]])
def test_a_perfect_fit_can_be_reported(y):
    with pytest.warns(GAMWarning, match="constant or is fitted perfectly"):
        model = gam('y ~ g + s(x0) + s(id, bs="re")', DATA.assign(y=y))
    assert all("s(x0)" in str(each) for each in (model, model.summary(), anova(model), model.check()))
    assert_allclose(model.predict(DATA, interval="prediction")["upper"], y, atol=1e-6)


def test_an_unpenalised_smooth_gets_the_f_test_of_least_squares():
    small, large = gam("y ~ x1", DATA), gam("y ~ x1 + s(x2, k=5, fx=TRUE)", DATA)
    statistic = (small.deviance - large.deviance) / 4 / large.scale
    expected = [statistic, stats.f.sf(statistic, 4, len(DATA) - 6)]
    assert_allclose(large.summary().smooths.iloc[0, 2:], expected, rtol=1e-6)
    assert_allclose(anova(small, large).iloc[1, -2:], expected, rtol=1e-6)


@pytest.mark.parametrize("groups", [10, 400])
def test_a_balanced_random_effect_gets_the_f_test_of_one_way_anova(groups):
    """The two statistics differ only in their estimates of the scale, so that is given."""
    rng = np.random.default_rng(1)
    y = rng.normal(size=(groups, 4)) + 0.3 * rng.normal(size=(groups, 1))
    data = {"y": y.ravel(), "g": np.repeat([f"g{each}" for each in range(groups)], 4)}
    ours = gam('y ~ s(g, bs="re", sp=2)', data, scale=1).summary().smooths.iloc[0]
    assert ours["ref_df"] == groups - 1
    assert ours["p_value"] == pytest.approx(stats.chi2.sf(4 * groups * y.mean(axis=1).var(), groups - 1), rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "terms", ['h + s(g, bs="re")', 's(g, bs="re") + s(g, x1, bs="re") + s(k, bs="re")', 's(x0, g, bs="fs", k=3)']
)
def test_many_groups_give_the_p_values_of_the_dense_calculation(terms, family, monkeypatch):
    rng, data = np.random.default_rng(2), datasets.simulate(1500, family="poisson", seed=2)
    groups = (200 * rng.uniform(size=1500) ** 3).astype(int)
    y = rng.poisson(np.exp(1 + 0.07 * rng.normal(size=200)[groups] * (1 + data["x1"])))
    data = data.assign(y=y, g=pd.Categorical(groups), h=pd.Categorical(groups % 5), k=pd.Categorical(data.index % 4))
    model = gam(f"y ~ s(x2) + {terms}", data, family, method="REML")
    monkeypatch.setattr(random_effects, "_LARGEST_EXACT", 10**6)
    dense = model.summary().smooths
    monkeypatch.setattr(random_effects, "_LARGEST_EXACT", 0)
    structured = model.summary().smooths
    assert not structured.equals(dense)
    assert_allclose(structured, dense, rtol=0.02, atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "Gamma(link=log)"])
@pytest.mark.parametrize("groups", [12, 80, 400])
@pytest.mark.parametrize("spread", [0.1, 1, 30])
def test_a_random_effect_loses_a_degree_of_freedom_to_each_fixed_effect_that_it_spans(family, groups, spread):
    rng, codes = np.random.default_rng(groups), np.arange(6 * groups) % groups
    y = np.exp(0.03 * (spread * rng.normal(size=groups)[codes] + rng.normal(size=len(codes))))
    data = {"y": y, "x": rng.uniform(size=len(y)), "g": pd.Categorical(codes), "h": pd.Categorical(codes % 3)}
    model = gam('y ~ h + s(x) + s(g, bs="re")', data, family, sp=[1, spread**-2])
    assert model.summary().smooths.loc["s(g)", "ref_df"] == groups - 3


def test_thousands_of_groups_need_no_square_matrix():
    rng = np.random.default_rng(3)
    data = datasets.simulate(12_000, seed=3).assign(g=pd.Categorical(np.arange(12_000) % 4000))
    model = gam('y ~ s(x2) + s(g, bs="re")', data.assign(y=data["y"] + np.tile(rng.normal(size=4000), 3)))
    tracemalloc.start()
    smooths = model.summary().smooths
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2
    assert smooths.loc["s(g)", "ref_df"] == 3999
    assert smooths.loc["s(g)", "p_value"] < 1e-6


@pytest.mark.parametrize(("shift", "factor"), [(1.7e9, 1e5), (0, 1e-9), (0, 1e12)])
def test_units_do_not_change_the_tests(shift, factor):
    formula = 'y ~ z + s(x2) + s(x0, bs="cc") + s(id, bs="re") + s(g, bs="re")'
    changed = DATA.assign(y=factor * DATA["y"], **{name: shift + factor * DATA[name] for name in ("z", "x2", "x0")})
    before, after = (anova(gam(formula, data, method="REML")) for data in (DATA, changed))
    assert_allclose(after.smooths, before.smooths, rtol=2e-3)
    assert_allclose(after.parametric, before.parametric, rtol=2e-3)


class TestWeightedTail:
    @pytest.mark.parametrize("df", [0.5, 1, 2, 9, 2000, 10**6])
    @pytest.mark.parametrize("tail", [1 - 1e-6, 0.9, 0.5, 0.3, 0.05, 1e-8, 1e-100])
    def test_equal_weights_give_chi_square(self, df, tail):
        assert weighted_tail(7 * stats.chi2.isf(tail, df), [7, 7], df / 2) == pytest.approx(tail, rel=1e-5, abs=1e-105)

    @pytest.mark.parametrize("df", [1, 4, 500])
    @pytest.mark.parametrize("residual_df", [1, 3, 50, 10**7])
    @pytest.mark.parametrize("statistic", [0.01, 0.9, 1.2, 3])
    def test_an_estimated_scale_gives_f(self, df, residual_df, statistic):
        expected = stats.f.sf(statistic, df, residual_df)
        assert weighted_tail(df * statistic, [1], df, residual_df) == pytest.approx(expected, rel=1e-5, abs=1e-300)

    @pytest.mark.parametrize("small", [0.5, 1e-3, 1e-9])
    @pytest.mark.parametrize("statistic", [0.01, 1, 30])
    def test_unequal_weights_give_the_convolution(self, small, statistic):
        expected = integrate.quad(lambda z: 2 * stats.norm.pdf(z) * stats.chi2.sf(statistic - small * z * z, 1), 0, 12)
        assert weighted_tail(statistic, [1, small]) == pytest.approx(expected[0], rel=1e-4)

    @pytest.mark.parametrize("seed", range(20))
    def test_any_mixture_agrees_with_simulation(self, seed):
        rng = np.random.default_rng(seed)
        df, residual_df = np.round(10 ** rng.uniform(0, 3, 3)), rng.choice([1, 8, 100, 10**5])
        weights = 10 ** rng.uniform(-1, 1, 3) / df
        sums = rng.chisquare(df, (20_000, 3)) @ weights
        for draws, k in ((sums, None), (sums * residual_df / rng.chisquare(residual_df, 20_000), residual_df)):
            tails = [weighted_tail(each, weights, df, k) for each in np.quantile(draws, [0.02, 0.4, 0.6, 0.95])]
            assert_allclose(tails, [0.98, 0.6, 0.4, 0.05], atol=0.014)

    def test_the_ends(self):
        assert [weighted_tail(statistic, [1, 2]) for statistic in (0, 1e9, np.inf)] == [1, 0, 0]
        assert np.isnan(weighted_tail(np.nan, [1]))
