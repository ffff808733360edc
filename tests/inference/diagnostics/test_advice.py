"""check() on data whose fault is known: it names the fault, and the call that it gives cures it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from pygam_formula import GAMWarning, bam, families, gam, gamm, qgam
from tests.inference.recorded import slim

CALL = re.compile(r"(?:model\.update|model\.with_vcov|gamm)\(.*?\)(?=[.;](?:\s|$))")
FORMULA, MIXED, TRIALS = "y ~ s(x) + arm", "y ~ s(x) + (1 | g)", "cbind(y, 12 - y) ~ s(x)"


def simulated(response, size=400):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((size, 3)), columns=["x", "lon", "lat"])
    data = data.assign(f=np.sin(5 * data.x), arm=rng.choice(["a", "b"], size), g=data.index // 2)
    data = data.assign(b=rng.normal(size=size)[data.g], w=rng.uniform(0.3, 3, size), site=data.index % 8)
    return data.assign(y=response(rng, data))


def followed(model, data, advice, which=0):
    return eval(CALL.findall(advice)[which], {"model": model, "data": data, "gamm": gamm})


def overdispersed(rng, mean):
    return rng.poisson(mean * rng.gamma(2, 0.5, len(mean)))


def tweedie(rng, mean):
    return rng.gamma(2 * rng.poisson(1.5 * mean**0.67), mean**0.33 / 3)


def field(rng, data):
    places = data[["lon", "lat"]].to_numpy()
    return np.linalg.cholesky(np.exp(-cdist(places, places) / 0.2)) @ rng.normal(size=len(data))


@pytest.mark.parametrize(
    ("fault", "formula", "family", "response"),
    [
        ("Overdispersion.*nb", FORMULA, "poisson", lambda r, d: overdispersed(r, np.exp(1 + d.f))),
        ("Overdispersion.*nb", MIXED, "poisson", lambda r, d: overdispersed(r, np.exp(2 + d.f + d.b / 2))),
        ("Overdispersion.*probit", TRIALS, "binomial(probit)", lambda r, d: r.binomial(12, r.beta(3, 3, len(d)))),
        ("Underdispersion", FORMULA, "poisson", lambda r, d: r.binomial(20, 0.6, len(d))),
        ("Underdispersion", FORMULA, "nb", lambda r, d: r.binomial(20, 0.6, len(d))),
        ("Too many zeros", FORMULA, "nb", lambda r, d: r.poisson(np.exp(2 + d.f)) * (r.random(len(d)) < 0.8)),
        ("Too many zeros.*tw", FORMULA, "gaussian", lambda r, d: tweedie(r, np.exp(d.f - 1))),
        ("Heavy tails", FORMULA, "gaussian", lambda r, d: d.f + r.standard_t(3, len(d))),
        ("Heavy tails.*log", FORMULA, "Gamma(log)", lambda r, d: np.exp(d.f + r.standard_t(4, len(d)) / 8)),
        ("Skewed.*below", FORMULA, "gaussian", lambda r, d: d.f - r.gamma(4, 0.5, len(d))),
        ("Unequal spread.*with arm", FORMULA, "gaussian", lambda r, d: r.normal(d.f, 1 + (d.arm == "b"))),
        ("Unequal spread.*with x", "y ~ s(x) + (1 | site)", "gaussian", lambda r, d: r.normal(d.site, 0.3 + d.x)),
        ("Unequal spread.*gammals", FORMULA, "Gamma(log)", lambda r, d: r.gamma(k := np.exp(3 * d.x), 1 / k)),
        ("Unequal spread.*sandwich", FORMULA, "betar", lambda r, d: r.beta(k := np.exp(4 * d.x), k)),
        ("Unequal spread.*Add to", [FORMULA, "~ 1"], "gaulss", lambda r, d: r.normal(d.f, np.exp(2 * d.x))),
    ],
)
def test_the_advice_on_a_family_cures_it(fault, formula, family, response):
    data = simulated(response)
    model = gam(formula, data, family, method="REML")
    advice = model.check().advice[0]
    assert re.match(fault, advice)
    assert CALL.search(advice)[0] in str(model.check())  # on one line
    assert followed(model, data, advice).check().advice == ()


@pytest.mark.parametrize(
    ("formula", "family", "options", "response"),
    [
        (FORMULA, "gaussian", {"weights": "w"}, lambda r, d: r.normal(d.f, d.w**-0.5)),
        (MIXED, "gaussian", {}, lambda r, d: r.normal(d.f + d.b / 2)),
        (MIXED, "poisson", {}, lambda r, d: r.poisson(np.exp(d.f + 1.5 * d.b))),
        (FORMULA, "poisson", {"offset": "b"}, lambda r, d: r.poisson(np.exp(d.f + d.b))),
        (FORMULA, "binomial", {}, lambda r, d: r.binomial(1, special.expit(2 * d.f))),
        (TRIALS, "binomial", {}, lambda r, d: r.binomial(12, special.expit(d.f - 2))),
        (FORMULA, "quasipoisson", {}, lambda r, d: 3 * r.poisson(np.exp(2 * d.f))),
        (FORMULA, "tw", {}, lambda r, d: tweedie(r, np.exp(d.f))),
        ("y ~ s(lon, lat)", "gaussian", {}, lambda r, d: r.normal(d.lon * d.lat)),
    ],
)
def test_a_right_model_gets_none(formula, family, options, response):
    assert gam(formula, simulated(response), family, **options).check().advice == ()


def test_many_small_groups_of_counts_get_none():
    data = simulated(lambda r, d: r.poisson(np.exp(d.x + d.b / 2)), 20_000)
    assert gam("y ~ x + (1 | g)", data, "poisson").check().advice == ()


def test_bam_has_no_scale_to_allow_for_in_the_negative_binomial():
    assert bam(FORMULA, simulated(lambda r, d: overdispersed(r, np.exp(1 + d.f))), "nb").check().advice == ()


def test_the_variance_ratio_and_the_expected_zeros_are_the_true_ones():
    data = simulated(lambda r, d: r.negative_binomial(1, 1 / 3, len(d)), 4000)
    dispersion, zeros = gam("y ~ 1", data, "poisson").check().advice
    assert float(re.search(r"is ([\d.]+) times", dispersion)[1]) == pytest.approx(3, rel=0.1)
    assert f"{(data.y == 0).sum():,} of the 4,000" in zeros
    assert int(re.search(r"about (\d+)", zeros)[1]) == pytest.approx(4000 * np.exp(-2), rel=0.1)


def test_a_tweedie_that_matches_the_total_of_zeros_has_them_in_the_wrong_rows():
    data = simulated(lambda r, d: tweedie(r, np.exp(2 + d.f)) * (r.random(len(d)) < 0.7))
    assert gam(FORMULA, data, "tw").check().advice[0].startswith("Too many zeros")


@pytest.mark.parametrize(
    ("family", "response"),
    [
        ("poisson", lambda r, d: r.negative_binomial(50, 1 / 1.12, len(d))),
        ("gaussian", lambda r, d: r.normal(0, 1 + 0.2 * d.x)),
        ("gaussian", lambda r, d: r.gamma(40, size=len(d))),
    ],
)
def test_a_slight_departure_gets_none_however_many_the_rows(family, response):
    assert gam("y ~ x", simulated(response, 20_000), family).check().advice == ()


def test_a_custom_family_is_tested_by_its_distribution():
    def log_density(y, mean, sd):
        return -np.log(sd) - np.square((y - mean) / sd) / 2

    links, data = {"mean": "identity", "sd": "log"}, simulated(lambda r, d: r.standard_t(3, len(d)))
    whole = families.custom("own", log_density, links, cdf=lambda y, mean, sd: stats.norm.cdf(y, mean, sd))
    assert gam("y ~ x", data, whole).check().advice[0].startswith("Heavy tails")
    assert "Not checked" in str(gam("y ~ x", data, families.custom("own", log_density, links)).check())


def test_correlated_errors_are_whitened_first():
    def response(rng, data):
        return pd.Series(rng.normal(size=len(data))).ewm(alpha=0.2, adjust=False).mean().to_numpy()[::-1]

    assert bam("y ~ x", simulated(response), rho="estimate").check().advice == ()
    data = simulated(lambda r, d: r.normal(0, np.exp(2 * d.x)))
    model = bam("y ~ x", data, rho="estimate")
    assert followed(model, data, *model.check().advice).check().advice == ()


def test_spatial_correlation_is_found_by_the_coordinates_names():
    data = simulated(lambda r, d: r.normal(field(r, d), 0.3), 150)
    model = gam("y ~ lon + lat", data)
    (advice,) = model.check().advice
    assert advice.startswith("Spatial correlation")
    assert all("Spatial" not in str(followed(model, data, advice, which).check().advice) for which in (0, 1))
    assert 'variogram("lon", "lat")' in advice


def test_the_spatial_cure_keeps_the_weights_and_the_offset():
    data = simulated(lambda r, d: r.normal(field(r, d) + 9 * d.x, 0.3 / np.sqrt(d.w)), 100)
    model = gam("y ~ lon + lat", data, weights="w", offset="9 * x")
    by_hand = gamm(
        "y ~ lon + lat + offset(9 * x)",
        data,
        correlation="corExp(form=~lon+lat, nugget=TRUE)",
        method="REML",
        weights="w",
    )
    assert followed(model, data, model.check().advice[0], 1).loglik == pytest.approx(by_hand.loglik)
    assert "weights=..., offset=...)" in model.update(weights=data.w, offset=9 * data.x).check().advice[0]


@pytest.mark.parametrize("empty", [0, 3], ids=["the reference level", "another"])
def test_separation_names_its_term(empty):
    data = simulated(lambda r, d: r.poisson(3, len(d)) * (d.site != empty)).astype({"site": str})
    with pytest.warns(GAMWarning, match="numerically 0 or 1"):
        model = gam("y ~ arm + site + x", data, "poisson")
    (advice,) = model.check().advice
    assert advice.startswith("Separation: site predicts the response of 50 rows")
    assert followed(model, data, advice).check().advice == ()


@pytest.mark.filterwarnings("ignore:In .* rows the fitted")
def test_a_long_run_of_zeros_calls_for_reml():
    data = simulated(lambda r, d: r.poisson(8 * np.exp(-40 * (d.x - 0.7) ** 2)))
    model = gam("y ~ s(x)", data, "poisson")
    assert followed(model, data, model.check().advice[0]).method == "REML"
    assert model.update(method="REML").check().advice == ()


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: gam("y ~ t + (1 + t | g)", d.assign(t=d.index % 2)),
        lambda d: bam("y ~ x + factor(g)", d.assign(t=d.index % 2), rho="estimate", ar_start="t == 0"),
    ],
)
def test_unidentified_variances(fit):
    data = simulated(lambda r, d: r.normal(d.b), 100)
    with pytest.warns(GAMWarning, match="identif"):
        model = fit(data)
    (advice,) = model.check().advice
    assert advice.startswith("Unidentified")
    assert slim(model).check().advice[0].startswith("Unidentified")
    assert "Unidentified" not in str(followed(model, data, advice).check())


def test_few_groups_matter_for_what_is_compared_between_them():
    data = simulated(lambda r, d: r.poisson(np.exp(1 + d.site % 3 / 2))).eval("treated = site % 2")
    model = gam("y ~ x + treated + (1 | site)", data, "poisson")
    (advice,) = model.check().advice
    assert followed(model, data, advice).check().advice == ()
    assert re.match("Few groups.*only 8.* for treated the p-values", advice)
    assert gam("y ~ x + (1 | site)", data, "poisson").check().advice == ()
    assert "Few groups" not in str(gam("y ~ x + treated + (1 | site)", data).check())


def test_the_report_says_what_was_checked_and_what_was_not():
    data = simulated(lambda r, d: r.poisson(np.exp(d.f)))
    model = gam(FORMULA, data, "poisson")
    assert re.search("no fault found:.*dispersion;.*zeros", " ".join(str(model.check()).split()))
    assert "Not checked" not in str(model.check())
    assert "Not checked, as the model was saved slim" in str(slim(model).check())
    assert "assumes none" in str(qgam("x ~ lon", data, quantile=0.5).check())


def test_a_dask_models_sample_is_checked():
    frames = pytest.importorskip("dask.dataframe")
    data = frames.from_pandas(simulated(lambda r, d: overdispersed(r, np.exp(1 + d.f))), npartitions=2)
    model = bam("y ~ s(x)", data, "poisson")
    assert 'model.update(data=data, family="nb")' in model.check().advice[0]
