import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import DataError, GAMError, GAMWarning, anova, gam, load
from tests.inference.recorded import DATA, ROWS

RECORD = json.loads((Path(__file__).parents[1] / "fixtures" / "clusters.json").read_text(encoding="utf-8"))
SURVEY = DATA.assign(stratum=DATA.index % 7, psu=DATA.index // 7 % (3 + DATA.index % 7))
SURVEY["domain"] = SURVEY["w"] * ((SURVEY["stratum"] > 0) | (SURVEY["psu"] > 0))
SURVEYS = {
    "gaussian": ("y ~ g + x0", "gaussian", "w", "psu"),
    "binary": ("event ~ g + x0", "quasibinomial", "w", "psu"),
    "rows": ("count ~ g + x0", "quasipoisson", "w", None),
    "domain": ("y ~ g + x0", "gaussian", "domain", "psu"),
}


def errors(model):
    return np.sqrt(np.diag(model.vcov()))


def clustered(sizes, seed=0, spread=0.7):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x, effect = rng.uniform(size=len(g)), spread * rng.normal(size=len(sizes))[g]
    columns = {"g": g, "x": x, "arm": g % 2, "z": rng.uniform(size=len(sizes))[g], "w": rng.uniform(0.5, 2, len(g))}
    columns |= {"y": x + effect + rng.normal(size=len(g)), "count": rng.poisson(np.exp(1 + x + effect / 2))}
    columns |= {"time": rng.exponential(np.exp(-x - effect)), "event": rng.binomial(1, 0.8, len(g))}
    return pd.DataFrame(columns).sample(frac=1, random_state=seed)


def refitted_errors(fit, data, names):
    """The jackknife by its definition."""
    whole, groups = fit(data).coef[names], data["g"].unique()
    changes = np.array([fit(data[data["g"] != g]).coef[names] - whole for g in groups])
    return np.sqrt(np.square(changes).sum(axis=0) * (1 - 1 / len(groups)))


@pytest.mark.parametrize("name", SURVEYS)
def test_a_design_is_that_of_svyglm(name):
    (formula, family, weights, cluster), expected = SURVEYS[name], RECORD["surveys"][name]
    model = gam(formula, SURVEY, family, weights=weights).with_vcov("sandwich", cluster, "stratum")
    table, limits = model.summary().parametric, model.conf_int()
    assert_allclose(table["std_error"], expected["se"], rtol=1e-5)
    assert_allclose(table["p_value"], expected["p"], rtol=1e-3)
    assert_allclose(limits["upper"] - limits["estimate"], table["std_error"] * stats.t.isf(0.025, expected["df"]))


def test_the_jackknife_is_that_of_sandwich():
    assert_allclose(errors(gam("y ~ g + x0", DATA).with_vcov("jackknife", "id")), RECORD["jackknife"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*in effect only")
@pytest.mark.parametrize(
    ("formula", "options", "tolerance"),
    [
        ("y ~ x + arm + poly(z, 2, raw=TRUE)", {"weights": "w"}, 1e-5),
        ("y ~ x + arm + s(factor(g), bs='re')", {"sp": [2]}, 1e-5),
        ("count ~ x + arm", {"family": "poisson"}, 0.05),
        ("time ~ x + arm", {"family": "cox.ph", "weights": "event"}, 0.05),
        (["y ~ x + arm", "~ x"], {"family": "gaulss"}, 0.05),
    ],
)
def test_one_step_is_the_refit_in_a_linear_model_and_near_it_otherwise(formula, options, tolerance):
    data, names = clustered([1, 2, 2, 3, 5, *range(4, 14), *[10] * 20], spread=0.3), ["x", "arm"]
    found = gam(formula, data, **options).with_vcov("jackknife", "g").summary().parametric["std_error"][names]
    assert_allclose(found, refitted_errors(lambda rows: gam(formula, rows, **options), data, names), rtol=tolerance)


def test_a_cluster_may_have_a_coefficient_of_its_own_and_any_size():
    data = clustered([90_000, *[4000] * 5])
    with pytest.warns(GAMWarning, match="in effect only"):
        model = gam("y ~ x + factor(g)", data).with_vcov("jackknife", "g")
    within = data[["x", "y"]] - data.groupby("g")[["x", "y"]].transform("mean")
    xy, xx = ((within["x"] * within[name]).groupby(data["g"]).sum() for name in "yx")
    changes = (xy.sum() - xy) / (xx.sum() - xx) - xy.sum() / xx.sum()
    assert errors(model)[1] == pytest.approx(np.sqrt(changes @ changes * 5 / 6), rel=1e-4)


def test_the_jackknife_of_a_mean_is_the_t_test_of_the_clusters_means():
    data = clustered([6] * 5)
    table = gam("y ~ 1", data).with_vcov("jackknife", "g").summary().parametric
    assert table["p_value"].item() == pytest.approx(stats.ttest_1samp(data.groupby("g")["y"].mean(), 0).pvalue, 1e-5)


def test_a_test_of_several_coefficients_is_hotellings():
    data = clustered([4] * 9).sort_index().assign(visit=np.tile(list("abcd"), 9))
    changes = np.diff(data["y"].to_numpy().reshape(9, 4))
    t_squared = 9 * changes.mean(axis=0) @ np.linalg.solve(np.cov(changes.T), changes.mean(axis=0))
    found = anova(gam("y ~ visit", data).with_vcov("jackknife", "g")).parametric.loc["visit"]
    assert_allclose(found, [3, statistic := t_squared * 6 / 24, stats.f.sf(statistic, 3, 6)], rtol=1e-5)


def test_the_designs_degrees_of_freedom_reach_every_answer_of_a_known_scale(tmp_path):
    default = gam("count ~ g + s(x1, k=5) + s(many, bs='re')", DATA, "poisson", method="REML")
    default.with_vcov("jackknife", "id").save(tmp_path / "model.gam", slim=True)
    model = load(tmp_path / "model.gam")
    for table in (
        model.predict(ROWS, type="link", interval="confidence"),
        model.partial_effect("s(x1)", n=4, band="robust"),
        model.derivatives("s(x1)", n=4),
        model.contrasts("g", data=ROWS),
        model.slopes("x1", ROWS),
    ):
        assert_allclose((table["upper"] - table["fit"]) / table["se"], stats.t.isf(0.025, 11))
    assert all(text in str(model.summary()) for text in ("t value", " F ", "jackknife, with 12 clusters"))
    assert model.summary().smooths["p_value"].iloc[1] == pytest.approx(default.summary().smooths["p_value"].iloc[1])
    assert str(model.with_vcov("bayes").summary()) == str(default.summary())


@pytest.mark.parametrize("basis", ["cr", "cs"])
def test_a_smooth_that_follows_the_clusters_noise_is_seldom_significant(basis):
    models = [gam(f"y ~ s(z, bs='{basis}')", clustered([8] * 60, seed), method="REML") for seed in range(40)]
    own, jackknife = (
        np.mean([each.summary().smooths["p_value"].item() < 0.05 for each in fits])
        for fits in (models, [model.with_vcov("jackknife", "g") for model in models])
    )
    assert jackknife <= 0.1 < 0.4 < own


def test_the_warning_counts_the_clusters_that_bear_on_an_estimate():
    data = clustered([5] * 60)
    gam("y ~ x + arm", data).with_vcov("sandwich", "g")
    five, two = (gam("y ~ x + arm", data.assign(arm=1 * (data["g"] < count))) for count in (5, 2))
    with pytest.warns(GAMWarning, match="For arm there are in effect only 5 clusters of the 60.*jackknife"):
        five.with_vcov("sandwich", "g")
    five.with_vcov("jackknife", "g")
    with pytest.warns(GAMWarning, match="only 2 clusters.*random effect"):
        two.with_vcov("jackknife", "g")


def test_mistakes_in_a_design_are_named():
    model = gam("y ~ x0", SURVEY)
    with pytest.raises(DataError, match="only one in 'north'"):
        model.with_vcov("sandwich", "psu", np.where(SURVEY["psu"] == 2, "north", "south"))
    with pytest.raises(DataError, match="strata is missing"):
        model.with_vcov("sandwich", "psu", SURVEY["stratum"].mask(SURVEY["psu"] == 2))
    with pytest.raises(GAMError, match="strata is for the sandwich"):
        model.with_vcov("jackknife", "psu", "stratum")
    with pytest.raises(GAMError, match="comparison of deviances"):
        anova(gam("y ~ 1", SURVEY), model.with_vcov("jackknife"))


@pytest.mark.parametrize(("response", "family"), [("event", "binomial"), ("count", "poisson")])
def test_survey_weights_are_not_silently_read_as_counts(response, family):
    weights = 1000 * np.exp(DATA["x1"])
    for each in weights, weights.round(), weights / 300:
        with pytest.warns(GAMWarning, match=f"survey weights.*quasi{family}"):
            gam(f"{response} ~ x0", DATA, family, weights=each)
    for each in weights / weights.mean(), (weights / 300).round():
        gam(f"{response} ~ x0", DATA, family, weights=each)
    gam(f"{response} ~ x0", DATA, f"quasi{family}", weights=weights)
