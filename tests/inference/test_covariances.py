import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pygam_formula import GAMError, GAMWarning, anova, bam, gam, load
from tests.inference.recorded import DATA, ROWS, fitted, slim

RECORD = json.loads((Path(__file__).parents[1] / "fixtures" / "marginal.json").read_text(encoding="utf-8"))[
    "covariances"
]
UNPENALISED = {
    "weighted": ("y ~ g + x0", "gaussian", "w"),
    "poisson": ("count ~ g * x0 + offset(log(exposure))", "poisson", None),
    "probit": ("cbind(wins, losses) ~ g + x1", "binomial(probit)", None),
    "gamma": ("amount ~ g + x1", "Gamma(log)", None),
}
PENALISED = {
    "smooth": ("y_spread ~ s(x0) + s(x1)", "gaussian"),
    "smooth_poisson": ("over ~ g + s(x1)", "poisson"),
    "smooth_nb": ("over ~ s(x1)", "nb"),
    "smooth_gaulss": (["y_spread ~ s(x0) + s(x1)", "~ 1"], "gaulss"),
}


def errors(model):
    return np.sqrt(np.diag(model.vcov()))


@pytest.mark.parametrize("name", UNPENALISED)
def test_without_penalties_it_is_hc1_of_sandwich(name):
    formula, family, weights = UNPENALISED[name]
    model = gam(formula, DATA, family, weights=weights)
    assert_allclose(errors(model.with_vcov("sandwich")), RECORD[name]["sandwich"], rtol=1e-5)
    assert_allclose(errors(model.with_vcov("sandwich", "id")), RECORD[name]["clustered"], rtol=1e-5)


def test_cox_has_the_robust_errors_of_survival_but_for_the_small_sample_factor():
    model = gam("t ~ g + x0", DATA.assign(t=DATA["time"].round(1)), "cox.ph", weights="event")
    for name, cluster, count in ("sandwich", None, 330), ("clustered", "id", 12):
        factor = np.sqrt(count / (count - 1) * 329 / 327)
        assert_allclose(errors(model.with_vcov("sandwich", cluster)) / factor, RECORD["cox"][name], rtol=1e-5)


@pytest.mark.parametrize("name", PENALISED)
def test_with_penalties_they_are_mgcvs(name):
    formula, family = PENALISED[name]
    model = gam(formula, DATA, family, method="REML")
    for kind, expected in RECORD[name].items():
        found = model.with_vcov(kind).predict(ROWS, type="link", se=True)["se"]
        assert_allclose(np.reshape(found, (8, -1))[:, 0], expected, rtol=1e-3)


def test_every_test_and_interval_follows_and_nothing_else_does():
    model = gam('over ~ g + s(x0, bs="ts") + s(x1)', DATA, "poisson", method="REML")
    robust = model.with_vcov("sandwich")
    for ask in (
        lambda each: each.summary().parametric["std_error"],
        lambda each: each.summary().smooths["p_value"],
        lambda each: anova(each).parametric["p_value"],
        lambda each: each.conf_int()["upper"],
        lambda each: each.predict(ROWS, se=True, unconditional=True)["se"],
        lambda each: each.partial_effect("s(x1)", n=5, simultaneous=True)["upper"],
        lambda each: each.contrasts("g")["se"],
        lambda each: each.sample(ROWS, seed=0).std(axis=1),
    ):
        assert (ask(robust) > ask(model)).all()  # the counts are overdispersed
    for name in "coef", "leverage", "cooks_distance", "aic":
        assert_allclose(getattr(robust, name), getattr(model, name))
    assert_frame_equal(robust.with_vcov("bayes").vcov(), model.vcov())
    assert "Covariance: sandwich" in str(robust.summary())
    with pytest.raises(GAMError, match="comparison of deviances"):
        anova(gam("over ~ g", DATA, "poisson"), robust)


def test_it_survives_saving_and_a_loaded_model_takes_the_clusters_as_values(tmp_path):
    data = DATA.assign(x0=DATA["x0"].mask(DATA.index % 50 == 0))
    model = gam("y ~ s(x0)", data)
    robust = model.with_vcov("sandwich", "id")
    for given in data["id"].to_numpy(), data["id"].sample(frac=1, random_state=0), list(data.dropna()["id"]):
        assert_allclose(model.with_vcov("sandwich", given).vcov(), robust.vcov())
    robust.save(tmp_path / "model.gam", slim=True)
    assert str(load(tmp_path / "model.gam").summary()) == str(robust.summary())
    twin = pickle.loads(pickle.dumps(model))
    assert_allclose(twin.with_vcov("sandwich", data["id"]).vcov(), robust.vcov())
    with pytest.raises(GAMError, match="keeps only the columns that it uses"):
        twin.with_vcov("sandwich", "id")


def test_clustered_limits_cover_where_the_models_own_do_not():
    rng, groups, hits = np.random.default_rng(0), np.arange(400) // 8, []
    for _ in range(100):
        x = rng.normal(size=50)[groups]
        model = gam("y ~ x", {"x": x, "y": x + rng.normal(size=50)[groups] + rng.normal(size=400)})
        limits = [each.conf_int().loc["x"] for each in (model, model.with_vcov("sandwich", groups))]
        hits.append([each["lower"] < 1 < each["upper"] for each in limits])
    assert np.mean(hits, axis=0)[0] < 0.8 < 0.88 < np.mean(hits, axis=0)[1]


def test_mistakes_are_named():
    model = fitted("small")
    for arguments, message in [
        (("robust",), "kind must be"),
        (("frequentist", "id"), "cluster is for the sandwich"),
        (("sandwich", "Id"), "Did you mean 'id'"),
        (("sandwich", [1, 2]), "2 values"),
        (("sandwich", np.zeros(330)), "one cluster"),
        (("sandwich", DATA["id"].mask(DATA["z"] > 2)), "missing in"),
    ]:
        with pytest.raises(GAMError, match=message):
            model.with_vcov(*arguments)
    with pytest.warns(GAMWarning, match="only 3 clusters"):
        model.with_vcov("sandwich", "g")
    with pytest.raises(GAMError, match="slim"):
        slim(model).with_vcov("sandwich")
    with pytest.raises(GAMError, match="series as cluster="):
        bam("y ~ s(x0)", DATA, rho=0.3).with_vcov("sandwich")


def test_with_correlated_random_effects_the_frequentist_covariance_is_that_of_a_linear_smoother():
    model = gam("y_many ~ s(x1, k=5) + (1 + z | id)", DATA, method="REML")
    smoother = model.vcov().to_numpy() @ model.predict(type="lpmatrix").to_numpy().T / model.scale
    assert_allclose(model.with_vcov("frequentist").vcov(), model.scale * smoother @ smoother.T, atol=1e-9)


@pytest.mark.parametrize("band", ["robust", "bootstrap"])
def test_a_robust_band_keeps_the_clustering(band):
    rng, g = np.random.default_rng(1), np.repeat(np.arange(40), 25)
    x = rng.uniform(size=40)[g]
    y = 2 * x + rng.normal(size=40)[g] + 0.3 * rng.normal(size=1000)
    model = gam("y ~ x", {"g": g, "x": x, "y": y}).with_vcov("sandwich", cluster="g")
    # In a balanced design, the clusters' means have the same sandwich but for the small-sample factor.
    of_means = gam("y ~ x", {"x": x[::25], "y": y.reshape(40, 25).mean(axis=1)}).with_vcov("sandwich")
    assert_allclose(model.partial_effect("x", {"x": [1]}, band=band)["se"], errors(of_means)[1], rtol=0.02)


@pytest.mark.parametrize("kind", ["sandwich", "jackknife"])
def test_a_sandwich_warns_that_it_hides_a_level_without_events(kind):
    with pytest.warns(GAMWarning, match="numerically 0 or 1"):
        model = gam("y ~ g", {"g": np.repeat(["none", "some"], 20), "y": [0] * 20 + [1, 2] * 10}, "poisson")
    with pytest.warns(GAMWarning, match="edge of their range"):
        model.with_vcov(kind)
