"""A family of one's own agrees with the built-in one of the same density, and does all that it does."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats

from pygam_formula import DataError, GAMError, GAMWarning, anova, bam, compare, gam, load
from pygam_formula.families import custom
from pygam_formula.families.jets import Jet
from pygam_formula.families.tracing import RULES, traced
from tests.families.examples import RESIDUAL_KINDS


def poisson_density(y, mean):
    return special.xlogy(y, mean) - mean - special.gammaln(y + 1)


def gamma_density(y, mean, shape):
    return shape * np.log(shape * y / mean) - shape * y / mean - np.log(y) - special.gammaln(shape)


def gamma_cdf(y, shape, mean):
    return special.gammainc(shape, shape * y / mean)


def nb_density(y, mean, size):
    ways = -special.betaln(y + 1, size) - np.log(y + size)
    return ways + special.xlogy(y, mean / (mean + size)) - size * np.log1p(mean / size)


def normal_density(y, mu, sigma):
    return -(((y - mu) / sigma) ** 2) / 2 - np.log(sigma) - np.log(2 * np.pi) / 2


def weibull_density(y, scale, shape):
    return np.log(shape / scale) + (shape - 1) * np.log(y / scale) - (y / scale) ** shape


NORMAL_LINKS = {"mu": "identity", "sigma": "log"}
POISSON = custom("counts", poisson_density, {"mean": "log"}, cdf=lambda y, mean: special.gammaincc(y + 1, mean))
GAMMA = custom("amounts", gamma_density, {"mean": "log", "shape": "log"}, cdf=gamma_cdf)
NB = custom(
    "clumps", nb_density, {"mean": "log", "size": "log"}, quantile=lambda p, m, k: stats.nbinom.ppf(p, k, k / (k + m))
)
NORMAL = custom("normal", normal_density, NORMAL_LINKS, mean=lambda mu, sigma: mu, quantile=stats.norm.ppf)
WEIBULL = custom(
    "weibull",
    weibull_density,
    {"scale": "log", "shape": "log"},
    mean=lambda scale, shape: scale * special.gamma(1 + 1 / shape),
    quantile=lambda p, scale, shape: scale * (-np.log1p(-p)) ** (1 / shape),
)
BARE = custom("bare", normal_density, NORMAL_LINKS)


def simulated(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, n))
    mean = np.exp(1 + np.sin(5 * x))
    columns = {
        "count": rng.poisson(mean),
        "clumped": rng.poisson(rng.gamma(2, mean / 2)),
        "amount": rng.gamma(np.exp(1 + z), mean / np.exp(1 + z)),
        "level": rng.normal(3 - mean, np.exp(z - 1)),
        "life": mean * rng.weibull(2, n),
    }
    return pd.DataFrame({"x": x, "z": z, "g": rng.choice(list("abcdef"), n), "w": rng.integers(0, 3, n), **columns})


DATA = simulated()
CURVE = "s(x, bs='cr', k=6)"


@cache
def amounts():
    return gam(f"amount ~ {CURVE} + z", DATA, GAMMA)


@pytest.mark.parametrize("function", RULES, ids=lambda function: function.__name__)
def test_each_function_has_its_own_value_and_derivatives(function):
    def composed(a, b):
        if function is np.where:
            return np.where(a > 0.5, a * b, b / a)
        return np.clip(a, b / 9, b) if function is np.clip else function(*[a * b, b + a * a][: function.nin])

    def at(a, b):
        return traced(composed, [Jet.variable(a, 0, 3), Jet.variable(b, 1, 3)])

    a, b, step = np.array([0.3, 0.7, 0.45]), np.array([0.6, 0.9, 1.4]), 1e-6
    np.testing.assert_allclose(at(a, b).value, composed(a, b), rtol=1e-12)
    for lower in (), (0,), (1,), (0, 0), (0, 1), (1, 1):
        slope = (at(a, b + step).derivative(*lower) - at(a, b - step).derivative(*lower)) / (2 * step)
        np.testing.assert_allclose(at(a, b).derivative(*lower, 1), slope, rtol=1e-6, atol=1e-6)


def test_derivatives_where_the_response_is_zero():
    y, x = np.zeros(1), Jet.variable(np.ones(1), 0, 3)
    functions = [lambda x: (y / x) ** x, lambda x: y**x, lambda x: np.sqrt(y * x), lambda x: special.xlogy(y, y * x)]
    with np.errstate(all="ignore"):
        for function in functions:
            assert not np.any([traced(function, [x]).derivative(*[0] * order) for order in range(1, 4)])
        assert traced(lambda x: (x - 1) ** 2, [x]).derivative(0, 0) == 2


@pytest.mark.parametrize("terms", [CURVE, f"{CURVE} + (1 | g) + offset(z)", "s(z, shape='increasing', k=5) + x"])
def test_it_is_the_poisson_family(terms):
    own, built_in = (gam(f"count ~ {terms}", DATA, each, method="REML", weights="w") for each in (POISSON, "poisson"))
    for name in "coef", "loglik", "deviance", "null_deviance", "score", "edf_total", "cooks_distance":
        np.testing.assert_allclose(getattr(own, name), getattr(built_in, name), rtol=2e-3, atol=1e-4, err_msg=name)
    for kind in RESIDUAL_KINDS:
        np.testing.assert_allclose(own.residuals(kind), built_in.residuals(kind), atol=2e-3, err_msg=kind)
    limits = [each.predict(DATA[:20], interval="prediction") for each in (own, built_in)]
    np.testing.assert_allclose(*limits, rtol=2e-3)


@pytest.mark.parametrize(
    ("response", "family", "text", "sign"),
    [("amount", GAMMA, "gammals(list(identity, identity))", -1), ("level", NORMAL, "gaulss(b=0)", 1)],
)
def test_it_is_the_location_scale_family(response, family, text, sign):
    own, built_in = (gam([f"{response} ~ {CURVE}", "~ z"], DATA, each) for each in (family, text))
    np.testing.assert_allclose(own.coef, built_in.coef * np.repeat([1, sign], [6, 2]), atol=1e-4)
    for name in "aic", "deviance", "null_deviance":
        assert getattr(own, name) == pytest.approx(getattr(built_in, name), rel=1e-4)
    for kind in RESIDUAL_KINDS:
        np.testing.assert_allclose(own.residuals(kind), built_in.residuals(kind), atol=1e-3, err_msg=kind)
    for interval in "confidence", "prediction":
        found, expected = (each.predict(DATA[:9], interval=interval) for each in (own, built_in))
        np.testing.assert_allclose(found, expected.xs("mean", axis=1, level=1), atol=1e-3)


def test_it_is_the_negative_binomial_with_a_constant():
    own, built_in = (gam("clumped ~ poly(x, 3)", DATA, each, method="ML") for each in (NB, "nb"))
    np.testing.assert_allclose(
        [*own.coef[:4], *own.theta, own.aic], [*built_in.coef, *built_in.theta, built_in.aic], 1e-4
    )
    np.testing.assert_allclose(own.residuals("pearson"), built_in.residuals("pearson"), atol=1e-3)
    assert own.coef.index[-1] == "(log size)"
    assert f"Family: clumps(size={own.theta[0]:.4g})" in str(own.summary())


def test_a_parameter_left_out_is_one_with_only_an_intercept():
    written = amounts().update([". ~ .", "~ 1"])
    np.testing.assert_allclose(written.predict(se=True), amounts().predict(se=True), rtol=1e-4)
    assert compare(written, amounts())["delta_aic"].max() < 1e-3


def test_it_reaches_the_boundary():
    counts = DATA.assign(count=DATA["count"] * (DATA.x > 0.8))
    with pytest.warns(GAMWarning, match="on the boundary"):
        model = gam("count ~ x", counts, custom("counts", poisson_density, {"mean": "identity"}))
    assert model.coef["x"] == pytest.approx(counts["count"].sum() / (DATA.x - DATA.x.min()).sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_size_that_runs_off_gives_the_poisson_fit(seed):
    own, limit = (gam(f"count ~ {CURVE}", simulated(seed=seed), each, method="REML") for each in (NB, "poisson"))
    np.testing.assert_allclose(own.fitted, limit.fitted, rtol=0.02)
    assert own.converged
    assert own.theta > 20


def test_limits_hold_a_known_truth():
    held = []
    for seed in range(10):
        model, new = gam(f"life ~ {CURVE}", simulated(seed=seed), WEIBULL), simulated(seed=100 + seed)
        means, lives = (model.predict(new, interval=each) for each in ("confidence", "prediction"))
        truth = np.exp(1 + np.sin(5 * new.x)) * special.gamma(1.5)
        held += [
            [
                *model.theta,
                truth.between(means.lower, means.upper).mean(),
                new.life.between(lives.lower, lives.upper).mean(),
            ]
        ]
    assert (np.abs(np.mean(held, axis=0) - [2, 0.95, 0.95]) < [0.08, 0.06, 0.015]).all()


@pytest.mark.parametrize(("shift", "unit"), [(0, 1e-6), (1e7, 1e4), (-50, 1)])
def test_the_start_suits_any_units(shift, unit):
    formulas = [f"level ~ {CURVE}", "~ z"]
    moved = gam(formulas, DATA.assign(level=shift + unit * DATA.level), NORMAL)
    np.testing.assert_allclose((moved.fitted - shift) / unit, gam(formulas, DATA, NORMAL).fitted, atol=1e-3)


def test_limits_for_a_mean_of_two_parameters_may_be_negative():
    family = custom("normal", normal_density, NORMAL_LINKS, mean=lambda mu, sigma: mu + 0 * sigma)
    table = gam(f"level ~ {CURVE}", DATA, family).predict(se=True, interval="confidence")
    np.testing.assert_allclose(table["upper"] - table["fit"], 1.96 * table["se"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:p_value is NaN")  # for the constant scale of gammals
def test_every_kind_of_answer():
    model, same = amounts(), gam([f"amount ~ {CURVE} + z", "~ 1"], DATA, "gammals(list(identity, identity))")
    for ask in (
        lambda m: m.marginal_means("x", [0.2]),
        lambda m: m.contrasts("x", [0.2, 0.6]),
        lambda m: m.slopes("x"),
    ):
        assert ask(model)["se"].item() == pytest.approx(ask(same)["se"].iloc[0], rel=1e-3)
    scores = [each.cross_validate(3, seed=0).scores for each in (model, same)]
    np.testing.assert_allclose(*scores, rtol=1e-3)
    draws = model.sample(DATA[:1], n=2000, what="response", seed=0).to_numpy()
    assert draws.mean() == pytest.approx(model.fitted[0], rel=0.05)
    assert draws.var() == pytest.approx(model.fitted[0] ** 2 / model.theta[0], rel=0.15)
    assert "s(x)" in str(model.check())
    assert anova(model.update(". ~ z"), model)["p_value"].iloc[1] < 1e-10
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(model)).predict(DATA), model.predict(DATA))
    try:
        model.plot(residuals=True), model.plot_diagnostics(), model.plot_fit(), model.plot_predictions("x")
    finally:
        pyplot.close("all")


def test_bam_and_dask():
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA[["amount", "x", "z"]], npartitions=2)
    for data in DATA, frame:
        model = bam(amounts().formula, data, GAMMA)
        np.testing.assert_allclose(model.predict(DATA), amounts().fitted, rtol=1e-3)
        assert model.null_deviance == pytest.approx(amounts().null_deviance, rel=1e-3)


@pytest.mark.parametrize("slim", [False, True])
def test_it_is_saved_by_name(tmp_path, slim):
    amounts().save(path := tmp_path / "model.gam", slim=slim)
    loaded = load(path, context={"amounts": GAMMA})
    pd.testing.assert_frame_equal(*(each.predict(DATA[:4], interval="prediction") for each in (loaded, amounts())))
    np.testing.assert_allclose(loaded.update(data=DATA).coef, amounts().coef, atol=1e-4)
    links = {"mean": "log", "shape": "log"}
    for context, message in [
        (None, r"load\(path, context=\{'amounts': family"),
        ({"amounts": custom("amounts", gamma_density, links | {"mean": "sqrt"})}, r"not amounts\(mean=sqrt"),
        ({"amounts": custom("amounts", lambda y, mean, shape: nb_density(y, mean, shape), links)}, "The log_density"),
        ({"amounts": custom("amounts", gamma_density, links, mean=np.multiply)}, "The mean of this"),
    ]:
        with pytest.raises(GAMError, match=message):
            load(path, context=context)


def test_a_missing_piece_is_named_and_the_rest_works():
    model = gam(f"level ~ {CURVE}", DATA, BARE)
    assert "s(x)" in str(model.summary()) + str(model.check())
    np.testing.assert_allclose(model.residuals(), (DATA.level - model.predict(type="link")) / model.theta, atol=1e-6)
    for ask in model.predict, lambda: model.marginal_means("x"), lambda: model.residuals("response"):
        with pytest.raises(GAMError, match=r"no mean.*mean="):
            ask()
    model = gam("count ~ x", DATA, custom("counts", poisson_density, {"mean": "log"}))
    for ask in (
        lambda: model.predict(interval="prediction"),
        lambda: model.sample(what="response"),
        lambda: model.residuals("quantile"),
    ):
        with pytest.raises(GAMError, match=r"no distribution function.*cdf="):
            ask()
    assert np.isfinite(model.cooks_distance).all()
    try:
        model.plot(all_terms=True), model.plot_diagnostics()
    finally:
        pyplot.close("all")


def test_residuals_rise_with_the_response_under_a_rate():
    model = gam("life ~ x", DATA, custom("exponential", lambda y, rate: np.log(rate) - rate * y, {"rate": "log"}))
    assert (np.sign(model.residuals()) == np.sign(DATA.life - np.exp(-model.linear_predictor))).all()


@pytest.mark.parametrize("start", [{"mean": 40}, lambda y: {"mean": y, "shape": 3}, lambda y: [y.mean(), 1]])
def test_a_given_start(start):
    family = custom("amounts", gamma_density, {"mean": "log", "shape": "log"}, start=start)
    np.testing.assert_allclose(gam(amounts().formula, DATA, family).coef, amounts().coef, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_density": lambda y, mean: special.kv(1, mean)}, "through kv.*gammaln"),
        ({"log_density": stats.poisson.logpmf}, "scipy.stats"),
        ({"log_density": lambda y, mean: np.sum(poisson_density(y, mean))}, "not their sum"),
        ({"log_density": lambda y: y}, r"function of \(y, mean\)"),
        ({"links": {"mean": "lg"}}, "Did you mean 'log'"),
        ({"links": ["log"]}, "links must name"),
        ({"cdf": 3}, "cdf must be a function"),
        ({"start": {"men": 1}}, "Did you mean 'mean'"),
        ({"start": {"mean": -1}}, "log link does not take"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(GAMError, match=message):
        gam("count ~ x", DATA, custom("counts", **{"log_density": poisson_density, "links": {"mean": "log"}} | changes))


def test_a_response_outside_the_support():
    with pytest.raises(DataError, match="not finite at count = 0"):
        gam("count ~ x", DATA, GAMMA)
