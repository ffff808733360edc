import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from pygam_formula import DataError, GAMWarning, bam, families, gam
from pygam_formula.families.registry import resolve_family
from tests.families.test_derivatives import assert_derivatives

NONE, THETA = np.empty(0), np.log([1.5])
LIMITS = np.array([[3, 3], [0, 0], [2.5, np.inf], [2.5, -np.inf], [-np.inf, 6.5], [0.5, 2.5], [4.5, 9.5], [1.5, 2.5]])
MU = np.linspace(1, 5, len(LIMITS))
WEIGHTS = np.resize([1.0, 2.5, 0.3], len(LIMITS))
every_family = pytest.mark.parametrize("text", ["cnorm", "cnorm(link=log)", "clog", "cpois", "cpois(sqrt)"])


def example(text):
    family = resolve_family(text)
    theta = NONE if family.name == "cpois" else THETA
    return family, family.response(LIMITS, WEIGHTS, "y"), family.link.link(MU)[None], theta


def reference(family, mu, weight):
    if family.name == "cpois":
        return stats.poisson(mu)
    return (stats.norm if family.name == "cnorm" else stats.logistic)(mu, 1.5 / np.sqrt(weight))


@every_family
def test_derivatives_under_each_kind_of_censoring(text):
    assert_derivatives(*example(text))


@every_family
def test_the_likelihood_is_the_probability_of_the_interval(text):
    family, response, eta, theta = example(text)
    law, is_count = reference(family, MU, WEIGHTS), family.name == "cpois"
    exact = law.pmf(response.y) if is_count else law.pdf(response.y)
    expected = np.log(np.where(LIMITS[:, 0] == LIMITS[:, 1], exact, law.cdf(response.upper) - law.cdf(response.lower)))
    np.testing.assert_allclose(family.log_likelihood(response, eta, theta, 1), expected * WEIGHTS**is_count)


@pytest.mark.parametrize("text", ["cnorm", "clog", "cpois"])
def test_residuals_and_deviances_of_censored_rows(text):
    family, response, eta, theta = example(text)
    residuals, deviances = family.residuals("response", response, eta, theta, 1), family.deviance(response, eta, theta)
    for row in (2, 3, 6):
        low, high = np.clip([response.lower[row], response.upper[row]], -80, 80)
        low, high = (int(np.ceil(low)), int(high)) if text == "cpois" else (low, high)
        mean = reference(family, MU[row], WEIGHTS[row]).expect(lambda y: y, lb=low, ub=high, conditional=True)
        assert residuals[row] == pytest.approx(mean - MU[row])

        def loss(at, row=row):
            return family.loss(response.take([row]), np.array([[at]]), theta).value[0]

        least = optimize.minimize_scalar(loss, bounds=(-90, 90) if row < 6 else (0, 9)).fun
        assert deviances[row] == pytest.approx(2 * (loss(eta[0, row]) - least), abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "mu"), [((2000.5, np.inf), 2), ((2.5, -np.inf), 3000), ((900.5, 903.5), 1), ((0.5, 4.5), 2000)]
)
def test_counts_far_in_a_tail_keep_their_likelihood(limits, mu):
    family = families.cpois()
    response, counts = family.response(np.array([limits]), None, "y"), np.arange(4000)
    inside = counts[(counts > response.lower) & (counts < response.upper)]
    terms = stats.poisson.logpmf(inside, mu)
    loss = family.loss(response, np.log([[mu]]), NONE)
    assert loss.value[0] == pytest.approx(-special.logsumexp(terms), rel=1e-12)
    assert loss.gradient[0, 0] == pytest.approx(mu - special.softmax(terms) @ inside, rel=1e-9)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_normal_interval_far_in_a_tail_keeps_its_likelihood(sign):
    family = families.cnorm(1)
    response = family.response(np.sort([[sign * 60.0, sign * 61.0]]), None, "y")
    assert family.log_likelihood(response, np.zeros((1, 1)), NONE, 1)[0] == pytest.approx(stats.norm.logsf(60))


@pytest.mark.parametrize("fitter", [gam, bam])
@pytest.mark.parametrize("family", ["cnorm", "clog", "cpois"])
def test_the_truth_is_recovered_under_heavy_censoring(family, fitter):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=2000)
    eta = 1.5 + np.sin(5 * x)
    y = {"cnorm": rng.normal(eta, 0.7), "clog": rng.logistic(eta, 0.7), "cpois": rng.poisson(np.exp(eta))}[family]
    low, high = (2.5, 8.5) if family == "cpois" else (1, 2.3)
    data = pd.DataFrame({"x": x, "a": np.clip(y, low, high), "b": np.select([y < low, y > high], [-np.inf, np.inf], y)})
    model = fitter("cbind(a, b) ~ s(x)", data, family)
    link = model.predict(type="link", se=True)
    assert np.isinf(data.b).mean() > 0.4
    assert np.sqrt(np.mean(((link["fit"] - eta) / link["se"]) ** 2)) < 2
    assert link["se"].max() < 0.25
    np.testing.assert_allclose(model.theta, [] if family == "cpois" else [0.7], atol=0.07)
    assert stats.kstest(model.residuals("quantile"), "norm").pvalue > 0.01
    limits = model.predict(data[["x"]], interval="prediction", level=0.9)
    assert 0.87 < np.mean((limits["lower"] <= y) & (y <= limits["upper"])) < (0.98 if family == "cpois" else 0.93)


@pytest.mark.parametrize(("censored", "plain"), [("cnorm", "gaussian"), ("cpois", "poisson")])
def test_without_censoring_the_fit_is_the_plain_one(censored, plain):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.linspace(0, 1, 150), "w": rng.integers(1, 4, 150)})
    data["y"] = rng.poisson(np.exp(2 + np.sin(5 * data.x)))
    one, other = (gam("y ~ s(x)", data, family, weights="w", method="REML") for family in (censored, plain))
    np.testing.assert_allclose(one.fitted, other.fitted, rtol=1e-4)
    assert one.score == pytest.approx(other.score)


def with_missing_limits():
    i = np.arange(60)
    x = i * 7 % 60 / 30
    y = 3 - x + np.sin(i * i)
    lo = np.where(y < 1, np.nan, np.minimum(np.floor(2 * y) / 2, 2.5))
    hi = np.where(y >= 2.5, np.nan, np.maximum(np.floor(2 * y) / 2 + 0.5, 1))
    return pd.DataFrame({"x": x, "y": y, "lo": np.where(i % 3, lo, y), "hi": np.where(i % 3, hi, y)})


@pytest.mark.parametrize(
    ("family", "expected"),
    [("cnorm", [3.0998569, -1.1408884, 0.7651416]), ("clog", [3.0799453, -1.1419702, 0.4704944])],
)
def test_a_missing_limit_is_open_as_in_survreg(family, expected):
    """The figures are those of survreg(Surv(lo, hi, type="interval2") ~ x)."""
    data = with_missing_limits()
    matrix = {"limits": data[["lo", "hi"]].to_numpy(), "x": data.x}
    for model in (
        gam("cbind(lo, hi) ~ x", data, family, method="ML", missing="raise"),
        gam("limits ~ x", matrix, family, method="ML"),
    ):
        np.testing.assert_allclose([*model.coef, *model.theta], expected, rtol=1e-4)


@pytest.mark.parametrize("family", ["cnorm", "cpois"])
def test_missing_limits_are_infinite_ones_on_dask_too(family):
    data = with_missing_limits().query("lo != hi").eval("lo = 4 * lo - 0.5").eval("hi = 4 * hi - 0.5")
    expected = bam("cbind(lo, hi) ~ x", data.fillna({"lo": -np.inf, "hi": np.inf}), family)
    for rows in (data, dd.from_pandas(data, npartitions=3)):
        np.testing.assert_allclose(bam("cbind(lo, hi) ~ x", rows, family).coef, expected.coef, rtol=1e-5)


@pytest.mark.parametrize("mark", ["Inf", "NA"])
def test_a_missing_status_or_value_is_still_a_gap(mark):
    data = with_missing_limits().assign(seen=np.resize([1, 0, 1, np.nan], 60))
    data.loc[:1, "y"] = np.nan
    model = gam(f"cbind(y, ifelse(seen == 1, y, {mark})) ~ x", data, "cnorm")
    expected = gam("cbind(y, ifelse(seen == 1, y, Inf)) ~ x", data.dropna(subset=["y", "seen"]), "cnorm")
    assert model.nobs == 43
    np.testing.assert_allclose(model.coef, expected.coef)


def test_doubtful_missing_limits_are_not_opened_in_silence():
    data = with_missing_limits()
    with pytest.raises(DataError, match="undefined"):
        gam("cbind(log(y - 1), y) ~ x", data, "cnorm")
    with pytest.warns(GAMWarning, match="infinite values, and is missing in"):
        gam("cbind(y, hi) ~ x", data.assign(hi=data.y + np.resize([0, 0, -np.inf, np.nan], 60)), "cnorm")


def test_a_missing_limit_at_the_lowest_values_is_doubted():
    x = np.linspace(0, 1, 60)
    y = x + np.random.default_rng(0).normal(size=60)
    data = {"x": x, "seen": np.maximum(y, 0), "limit": np.where(y < 0, np.nan, y)}
    with pytest.warns(GAMWarning, match="limit of detection"):
        gam("cbind(seen, limit) ~ x", data, "cnorm")
