"""How often check() notices a wrong model, and how often it advises on a right one, by simulation.

python benchmarks/checking.py [--replicates 100] [--seed 0] [--rows 300] [WORD ...]
"""

import argparse
import re
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.special import expit

from pygam_formula import bam, gam, qgam


def tweedie(rng, mean):
    return rng.gamma(2 * rng.poisson(mean**0.67 * 1.5), mean**0.33 / 3)


def field(rng, d, reach):
    places = d[["u", "v"]].to_numpy()
    return np.linalg.cholesky(np.exp(-cdist(places, places) / reach)) @ rng.normal(size=len(d))


def negative_binomial(rng, mean, theta):
    return rng.poisson(mean * rng.gamma(theta, 1 / theta, len(mean)))


def keep(rng, d, share):
    return rng.random(len(d)) < share


def model(formula, family="gaussian", estimator=gam, **options):
    return lambda d: estimator(formula, d, family, **{"method": "REML"} | options)


ONE, MIXED, TRIALS = "y ~ s(x) + arm", "y ~ s(x) + (1 | g)", "cbind(y, 12 - y) ~ s(x)"

# For each design: the words of the advice that is due, or None for a right model; the response; the fit.
DESIGNS = {
    "Gaussian, four smooths": (None, lambda r, d: r.normal(d.f), model("y ~ s(x) + s(u) + s(v) + s(t)")),
    "Gaussian, GCV": (None, lambda r, d: r.normal(d.f), model(ONE, method="GCV.Cp")),
    "Gaussian, weights": (None, lambda r, d: r.normal(d.f, d.w**-0.5), model(ONE, weights="w")),
    "Gaussian, groups of 3": (None, lambda r, d: r.normal(d.f + 2 * d.b), model(MIXED)),
    "Gaussian, AR(1)": (
        None,
        lambda r, d: d.f + lfilter([1], [1, -0.6], r.normal(size=len(d))),
        model(ONE, estimator=bam, rho="estimate"),
    ),
    "Gaussian, a surface": (None, lambda r, d: r.normal(np.sin(3 * d.u) * d.v, 0.3), model("y ~ s(u, v)")),
    "Poisson, offset, UBRE": (
        None,
        lambda r, d: r.poisson(d.w * np.exp(d.f)),
        model(f"{ONE} + offset(log(w))", "poisson", method="GCV.Cp"),
    ),
    "Poisson, rare": (None, lambda r, d: r.poisson(np.exp(1.5 * d.f - 2)), model(ONE, "poisson")),
    "Poisson, groups of 3": (None, lambda r, d: r.poisson(np.exp(d.f + d.b)), model(MIXED, "poisson")),
    "binary": (None, lambda r, d: r.binomial(1, expit(2.5 * d.f)), model(ONE, "binomial")),
    "binomial, groups of 3": (
        None,
        lambda r, d: r.binomial(12, expit(d.f + d.b - 1)),
        model(f"{TRIALS} + (1 | g)", "binomial"),
    ),
    "nb": (None, lambda r, d: negative_binomial(r, np.exp(1 + d.f), 1.5), model(ONE, "nb")),
    "quasi-Poisson": (
        None,
        lambda r, d: negative_binomial(r, np.exp(1 + d.f), np.exp(1 + d.f) / 2),
        model(ONE, "quasipoisson"),
    ),
    "Tweedie": (None, lambda r, d: tweedie(r, np.exp(d.f)), model(ONE, "tw")),
    "Gamma": (None, lambda r, d: r.gamma(2, np.exp(d.f)), model(ONE, "Gamma(link=log)")),
    "beta": (None, lambda r, d: r.beta(8 * expit(d.f), 8 * expit(-d.f)), model(ONE, "betar")),
    "gaulss": (None, lambda r, d: r.normal(d.f, np.exp(d.u)), model([ONE, "~ s(u)"], "gaulss")),
    "Cox": (None, lambda r, d: r.exponential(np.exp(d.f)), model(ONE, "cox.ph")),
    "qgam": (None, lambda r, d: r.normal(d.f, 0.5 + d.x), lambda d: qgam(ONE, d, quantile=0.8)),
    "Poisson, 1.5 times the variance": (
        "Overdisp",
        lambda r, d: negative_binomial(r, np.exp(1 + d.f), 2 * np.exp(1 + d.f)),
        model(ONE, "poisson"),
    ),
    "Poisson, half the variance": ("Underdisp", lambda r, d: r.binomial(10, expit(d.f / 2)), model(ONE, "poisson")),
    "Poisson, groups of 3, θ = 3": (
        "Overdisp",
        lambda r, d: negative_binomial(r, np.exp(1 + d.f + d.b / 2), 3),
        model(MIXED, "poisson"),
    ),
    "binomial, beta-binomial": (
        "Overdisp",
        lambda r, d: r.binomial(12, r.beta(12 * expit(d.f), 12 * expit(-d.f))),
        model(TRIALS, "binomial"),
    ),
    "Poisson, 15% extra zeros": (
        "many zeros",
        lambda r, d: r.poisson(np.exp(1 + d.f)) * keep(r, d, 0.85),
        model(ONE, "poisson"),
    ),
    "nb, 20% extra zeros": (
        "many zeros",
        lambda r, d: negative_binomial(r, np.exp(2 + d.f), 4) * keep(r, d, 0.8),
        model(ONE, "nb"),
    ),
    "Tweedie, 30% extra zeros": (
        "many zeros",
        lambda r, d: tweedie(r, np.exp(2 + d.f)) * keep(r, d, 0.7),
        model(ONE, "tw"),
    ),
    "Gaussian, t errors on 3 df": ("Heavy", lambda r, d: d.f + r.standard_t(3, len(d)), model(ONE)),
    "Gaussian, skewed errors": ("Skewed", lambda r, d: d.f + r.gamma(4, 0.5, len(d)), model(ONE)),
    "Gaussian, spread doubled in one arm": ("spread", lambda r, d: r.normal(d.f, 1 + (d.arm == "b")), model(ONE)),
    "Gaussian, groups of 3, spread with x": ("spread", lambda r, d: r.normal(d.f + d.b, 0.4 + 1.2 * d.x), model(MIXED)),
    "Gamma, spread with x": (
        "spread",
        lambda r, d: r.gamma(k := np.exp(3 * d.x), np.exp(d.f) / k),
        model(ONE, "Gamma(link=log)"),
    ),
    "Gaussian, a spatial field": ("Spatial", lambda r, d: r.normal(field(r, d, 0.05), 0.3), model("y ~ s(u, v)")),
    "binary, separated": (
        "Separation",
        lambda r, d: r.binomial(1, expit(d.f)) * (d.t > 0.05),
        model(f"{ONE} + I(t > 0.05)", "binomial"),
    ),
    "Poisson, UBRE, a run of zeros": (
        "REML",
        lambda r, d: r.poisson(8 * np.exp(-60 * (d.x - 0.7) ** 2)),
        model(ONE, "poisson", method="GCV.Cp"),
    ),
}


def advice(design, rng, size):
    _, response, fit = DESIGNS[design]
    d = pd.DataFrame(rng.random((size, 4)), columns=["x", "u", "v", "t"])
    d = d.assign(f=np.sin(5 * d.x), arm=rng.choice(["a", "b"], size), w=rng.uniform(0.3, 3, size), g=d.index // 3)
    d["b"] = rng.normal(size=size)[d.g]
    return " ".join(fit(d.assign(y=response(rng, d))).check().advice)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    for name, default in {"replicates": 100, "seed": 0, "rows": 300}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for position, (design, (due, *_)) in enumerate(DESIGNS.items()):
        if not options.words or any(word in design for word in options.words):
            rng = np.random.default_rng([options.seed, position])
            said = [advice(design, rng, options.rows) for _ in range(options.replicates)]
            share = np.mean([bool(re.search(due or ".", each)) for each in said])
            print(f"{design:40} {'noticed' if due else 'false alarm':12} {share:4.0%}", flush=True)


if __name__ == "__main__":
    main()
