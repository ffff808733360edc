"""Curves: their bands, derivatives, differences and shapes, also under unequal or correlated noise."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import signal, special, stats

from pygam_formula import datasets, gam, gamm, qgam
from studies.limits import inside

ROWS = 400
GRID = np.linspace(0.02, 0.98, 49)
ADDITIVE = "y ~ s(x0) + s(x1) + s(x2, k=20) + s(x3)"


def sine(x, order=0):
    return (2 * np.pi) ** order * np.sin(2 * np.pi * x + order * np.pi / 2)


def bumps(x, order=0):
    """Gu and Wahba's third function."""
    u = np.polynomial.Polynomial([0, 1])
    return (0.2 * u**11 * (10 * (1 - u)) ** 6 + 10 * (10 * u) ** 3 * (1 - u) ** 10).deriv(order)(x)


def line(x, order=0):
    return [2 * x, 2 + 0 * x, 0 * x][order]


def one_curve(seed, curve, sd):
    rng = np.random.default_rng(seed)
    x = rng.random(ROWS)
    return pd.DataFrame({"x": x, "y": curve(x) + sd(x) * rng.normal(size=ROWS)})


def means(seed, family, method):
    """Gu and Wahba's four covariates: the mean and a new response at new points, and the terms at the data."""
    data, new = datasets.simulate(ROWS, family, seed=seed), datasets.simulate(100, family, seed=10**6 + seed)
    model = gam(ADDITIVE, data, "Gamma(link=log)" if family == "Gamma" else family, method=method)
    found = {
        "confidence": inside(new["mean"], model.predict(new, interval="confidence")).mean(),
        "unconditional": np.nan,
        "prediction": inside(new["y"], model.predict(new, interval="prediction")).mean(),
    }
    if method == "REML":
        found["unconditional"] = inside(
            new["mean"], model.predict(new, interval="confidence", unconditional=True)
        ).mean()
    for name, options in {"term": {}, "term, with mean": {"se_with_mean": True}}.items():
        terms = [(data[f"f{j}"], model.partial_effect(f"s(x{j})", data, **options)) for j in range(3)]
        found[name] = np.mean([inside(truth - truth.mean(), table) for truth, table in terms])
    return found | {"null p < 0.05": model.summary().smooths.loc["s(x3)", "p_value"] < 0.05}


def curves(seed, curve, sd, k):
    """One curve with Gaussian noise: the centred function and its derivatives."""
    data, grid = one_curve(seed, curve, lambda _: sd), {"x": GRID}
    model, truth = gam(f"y ~ s(x, k={k})", data, method="REML"), curve(GRID) - curve(data["x"]).mean()
    whole = {"data": grid, "simultaneous": True, "seed": seed}
    return {
        "pointwise": inside(truth, model.partial_effect(0, grid)).mean(),
        "simultaneous": inside(truth, model.partial_effect(0, **whole)).all(),
        "simultaneous, unconditional": inside(truth, model.partial_effect(0, **whole, unconditional=True)).all(),
        "slope": inside(curve(GRID, 1), model.derivatives(0, data=grid)).mean(),
        "slope, simultaneous": inside(curve(GRID, 1), model.derivatives(0, **whole)).all(),
        "second derivative": inside(curve(GRID, 2), model.derivatives(0, 2, data=grid)).mean(),
    }


def variances(seed, curve, size, undersmoothing):
    """Noise whose standard deviation grows fivefold along x. The smoothed truth is the fit to noiseless data."""
    data, grid = one_curve(seed, curve, lambda x: size * (0.3 + 1.2 * x)), {"x": GRID}
    model = gam("y ~ s(x, k=20)", data, method="REML")
    if undersmoothing > 1:
        model = gam("y ~ s(x, k=20)", data, sp=model.sp / undersmoothing)
    truth, noisy = curve(GRID) - curve(data["x"]).mean(), GRID > 0.75
    smoothed = gam("y ~ s(x, k=20)", data.assign(y=curve(data["x"])), sp=model.sp).partial_effect(0, grid)["fit"]
    bayes, robust, bootstrap = (
        model.partial_effect(0, grid, band=band, seed=seed) for band in ("bayes", "robust", "bootstrap")
    )
    return {
        "bayes, noisy quarter": inside(truth, bayes)[noisy].mean(),
        "robust, noisy quarter": inside(truth, robust)[noisy].mean(),
        "robust": inside(truth, robust).mean(),
        "robust, smoothed truth": inside(smoothed, robust).mean(),
        "bayes, simultaneous": inside(truth, model.partial_effect(0, grid, simultaneous=True, seed=seed)).all(),
        "bootstrap": inside(truth, bootstrap).all(),
        "bootstrap, smoothed truth": inside(smoothed, bootstrap).all(),
    }


def shapes(seed, curve, shape):
    """A constrained curve beside a free one in the same basis, with noise of standard deviation 0.5."""
    data, grid, found = one_curve(seed, curve, lambda _: 0.5), {"x": GRID}, {}
    for name, options in {"constrained": f'shape="{shape}"', "free": 'bs="bs"'}.items():
        model = gam(f"y ~ s(x, k=15, {options})", data, method="REML")
        found[name] = inside(curve(GRID), model.predict(grid, interval="confidence")).mean()
        whole = model.partial_effect(0, grid, simultaneous=True, type="response", seed=seed)
        found[f"{name}, simultaneous"] = inside(curve(GRID), whole).all()
    return found


def groups(seed, gap):
    """Two curves that differ by ``gap``; and a random effect and an interaction that are not there."""
    data, rng = one_curve(seed, sine, lambda _: 0.5), np.random.default_rng(10**6 + seed)
    data = data.assign(g=rng.choice(["a", "b"], ROWS), site=rng.choice(list("ABCDEFGHIJ"), ROWS), z=rng.random(ROWS))
    data["y"] += (data["g"] == "a") * gap(data["x"])
    model = gam('y ~ g + s(x, by=g) + s(z) + ti(x, z) + s(site, bs="re")', data, method="REML")
    options, tests = {"data": {"x": GRID}, "group_means": True, "seed": seed}, model.summary().smooths["p_value"]
    return {
        "difference": inside(gap(GRID), model.differences("s(x)", **options)).mean(),
        "difference, simultaneous": inside(gap(GRID), model.differences("s(x)", simultaneous=True, **options)).all(),
        "random effect p < 0.05": tests["s(site)"] < 0.05,
        "ti() p < 0.05": tests["ti(x,z)"] < 0.05,
    }


def correlated(seed, rho, neighbours, family="gaussian"):
    """A sine in noise that is AR(1) along x; or, with groups, half of whose variance is shared by ten rows."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, ROWS)
    noise = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=2 * ROWS))[ROWS:]
    data = pd.DataFrame({"x": x, "g": np.arange(ROWS) // 10})
    if neighbours == "g":
        noise = (noise + rng.normal(size=ROWS // 10)[data["g"]]) / np.sqrt(2)
    # For counts, the truth is the logarithm of their mean over the noise.
    truth, found = sine(x) + (family == "poisson") * (1 + 0.5**2 / 2), {}
    data["y"] = truth + noise / 2 if family == "gaussian" else rng.poisson(np.exp(1 + sine(x) + noise / 2))
    for method, options in {"REML": {}, "NCV": {"neighbours": neighbours}}.items():
        model = gam('y ~ s(x, k=30, bs="cr")', data, family, method=method, **options)
        table = model.predict(type="link", interval="confidence")
        found[method] = inside(truth, table).mean()
        found[f"{method}, error"] = np.sqrt(np.mean((table["fit"] - truth) ** 2))
    return found


def trends(seed, rho):
    """A trend in time, under AR(1) errors of standard deviation 0.5."""
    rng, x, found = np.random.default_rng(seed), np.linspace(0, 1, ROWS), {}
    errors = 0.5 * signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=2 * ROWS))[ROWS:]
    data = pd.DataFrame({"x": x, "y": sine(x) + errors})
    models = {
        "gam": gam("y ~ s(x)", data, method="REML"),
        "gamm": gamm("y ~ s(x)", data, correlation="corAR1()", method="REML"),
    }
    for name, model in models.items():
        found[name] = inside(sine(GRID), model.predict({"x": GRID}, interval="confidence")).mean()
        whole = model.partial_effect(0, {"x": GRID}, simultaneous=True, type="response", seed=seed)
        found[f"{name}, simultaneous"] = inside(sine(GRID), whole).all()
    found["rho"] = inside([rho], models["gamm"].variance_components().loc[["Phi"]]).all()
    return found | {"check() of gam advises": "autocorrelation()" in " ".join(models["gam"].check().advice)}


def quantiles(seed, noise, sd, spread):
    """Three quantiles of 3 sin 6x + 4z² + noise, at the 2,000 rows. The errors are root mean squares, times 100."""
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, 2000))
    centre, held, errors = 3 * np.sin(6 * x) + 4 * z**2, {}, {}
    data = {"x": x, "z": z, "y": centre + sd(x) * noise.rvs(len(x), random_state=rng)}
    for quantile, model in qgam(["y ~ s(x) + s(z)", *spread], data, [0.1, 0.5, 0.95]).models.items():
        truth, table = centre + sd(x) * noise.ppf(quantile), model.predict(interval="confidence")
        held[str(quantile)] = inside(truth, table).mean()
        errors[f"error, {quantile}"] = np.sqrt(np.mean((table["fit"] - truth) ** 2))
    return held | errors


STUDIES: dict[Callable, dict[str, tuple]] = {
    means: {
        "gaussian, REML": ("gaussian", "REML"),
        "gaussian, GCV": ("gaussian", "GCV.Cp"),
        "poisson, REML": ("poisson", "REML"),
        "binomial, REML": ("binomial", "REML"),
        "Gamma, REML": ("Gamma", "REML"),
        "nb, REML": ("nb", "REML"),
    },
    curves: {
        "sine, k=10": (sine, 0.5, 10),
        "bumps, k=10": (bumps, 2, 10),
        "bumps, k=20": (bumps, 2, 20),
        "line, k=10": (line, 0.5, 10),
    },
    variances: {"sine": (sine, 1, 1), "bumps": (bumps, 2, 1), "bumps, sp / 10": (bumps, 2, 10)},
    shapes: {
        "sigmoid, increasing": (lambda x: 2 * special.expit(15 * (x - 0.5)), "increasing"),
        "flat then rising, increasing": (lambda x: 8 * np.maximum(x - 0.5, 0) ** 2, "increasing"),
        "constant, increasing": (lambda x: 0 * x, "increasing"),
        "parabola, convex": (lambda x: 6 * (x - 0.4) ** 2, "convex"),
        "kink, convex": (lambda x: 3 * np.abs(x - 0.5), "convex"),
    },
    trends: {f"rho = {rho}": (rho,) for rho in (0, 0.5, 0.8)},
    quantiles: {
        "Gamma, shape 3": (stats.gamma(3), np.ones_like, []),
        "t, 3 df": (stats.t(3), np.ones_like, []),
        "normal, sd 0.3 + 2x, with ~ s(x)": (stats.norm(), lambda x: 0.3 + 2 * x, ["~ s(x)"]),
        "the same, without": (stats.norm(), lambda x: 0.3 + 2 * x, []),
    },
    groups: {"curved gap": (lambda x: np.sin(np.pi * x),)},
    correlated: {
        "independent, neighbours=4": (0.0, 4),
        "AR(1) 0.6, neighbours=4": (0.6, 4),
        "AR(1) 0.8, neighbours=9": (0.8, 9),
        "groups": (0.0, "g"),
        "poisson, AR(1) 0.6, neighbours=4": (0.6, 4, "poisson"),
    },
}
