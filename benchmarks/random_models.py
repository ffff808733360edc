"""Seeded random models and data, for the sweep."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

SIZES = [60, 100, 200, 400, 800, 2000]
BASES = ["tp"] * 5 + ["cr"] * 3 + ["ps", "ps", "ts", "cs", "cc", "cp", "bs", "ds", "gp"]
MARGINALS = [stats.uniform(), stats.norm(), stats.lognorm(0.8), stats.expon(), stats.t(4), stats.beta(0.5, 0.5)]
SHAPES = [
    lambda u: 0 * u,
    lambda u: u,
    lambda u: np.sin(np.pi * u),
    lambda u: np.exp(2 * u),
    lambda u: np.sin(3 * np.pi * u),
    lambda u: np.exp(-30 * (u - 0.4) ** 2),
]


def _tweedie(rng, eta):
    return rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2))


# Each family's share of the sweep, and how to draw its response from a linear predictor.
EXPONENTIAL = {
    "gaussian": (10, lambda rng, eta: rng.normal(eta)),
    "poisson": (4, lambda rng, eta: rng.poisson(np.exp(eta + 0.5))),
    "binomial": (4, lambda rng, eta: rng.binomial(1, special.expit(eta))),
    'binomial(link="probit")': (1, lambda rng, eta: rng.binomial(1, special.ndtr(eta / 1.6))),
    'Gamma(link="log")': (3, lambda rng, eta: rng.gamma(3, np.exp(eta) / 3)),
    'inverse.gaussian(link="log")': (1, lambda rng, eta: rng.wald(np.exp(eta / 2), 10)),
    'gaussian(link="log")': (1, lambda rng, eta: np.abs(rng.normal(np.exp(eta / 2 + 2)))),
    "quasipoisson": (1, lambda rng, eta: rng.poisson(rng.gamma(np.exp(eta + 0.5), 2))),
}
OTHERS = {
    "nb()": (2, lambda rng, eta: rng.poisson(rng.gamma(2, np.exp(eta + 0.5) / 2))),
    "tw()": (1, _tweedie),
    "betar()": (1, lambda rng, eta: np.clip(rng.beta(*(20 * special.expit([eta, -eta]))), 1e-4, 1 - 1e-4)),
    "scat()": (1, lambda rng, eta: eta + rng.standard_t(4, len(eta))),
    "ocat(R=3)": (1, lambda rng, eta: 1 + np.digitize(rng.logistic(eta), [-0.7, 0.7])),
    "gaulss()": (1, lambda rng, eta: rng.normal(eta, np.exp(eta / 4))),
}


@dataclass(frozen=True)
class Case:
    seed: int
    formula: list[str]
    family: str
    method: str
    select: bool


def random_model(seed: int) -> tuple[Case, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    n = int(rng.choice(SIZES))
    ranks, data = _covariates(rng, n)
    count = int(rng.integers(1, 3 if n <= 100 else 5))
    eta = sum(_standardised(SHAPES[rng.integers(len(SHAPES))](ranks[:, j])) for j in range(count))
    eta = eta * rng.choice([0.3, 0.6, 1.0]) / np.sqrt(count)
    terms = [f's(x{j}, bs="{rng.choice(BASES)}", k={rng.choice([6, 10, 10, 15])})' for j in range(count)]
    if n > 100 and rng.random() < 0.5:
        term, effect = _further_term(rng, ranks, data)
        terms, eta = [*terms, term], eta + effect

    families = EXPONENTIAL | OTHERS
    shares = np.array([share for share, _ in families.values()])
    family = str(rng.choice(list(families), p=shares / shares.sum()))
    data["y"] = families[family][1](rng, eta)
    method = str(rng.choice(["GCV.Cp", "GCV.Cp", "REML", "REML", "ML"])) if family in EXPONENTIAL else "REML"
    formula = ["y ~ " + " + ".join(terms)] + ["~ s(x0, k=5)"] * (family == "gaulss()")
    return Case(seed, formula, family, method, bool(rng.random() < 0.1)), data


def _covariates(rng, n):
    """Six covariates with a common correlation and assorted marginals, and two factors."""
    correlation = rng.choice([0, 0.5, 0.9])
    normal = np.sqrt(correlation) * rng.normal(size=(n, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(n, 6))
    ranks = special.ndtr(normal)
    data = pd.DataFrame({f"x{j}": MARGINALS[rng.integers(len(MARGINALS))].ppf(ranks[:, j]) for j in range(6)})
    groups = [f"id{code:02}" for code in rng.integers(12, size=n)]
    return ranks, data.round(6).assign(g=rng.choice(list("abc"), n), id=groups)


def _further_term(rng, ranks, data):
    u, v = ranks[:, 4], ranks[:, 5]
    by_id = rng.normal(0, 0.4, 12)[data["id"].str[2:].astype(int)]
    surface = np.sin(3 * u) * np.cos(4 * v)
    choices = [
        ("te(x4, x5)", surface),
        ("s(x4, x5)", surface),
        ("s(x4) + s(x5) + ti(x4, x5)", surface),
        ("g + s(x4, by=g, k=6)", np.sin(4 * u) * (data["g"] == "a").to_numpy()),
        ('s(id, bs="re")', by_id),
        # With the default m, mgcv's own criterion for "fs" changes with the order of the rows.
        ('s(x4, id, bs="fs", k=5, m=1)', by_id * 2 * u),
        ("g + x4", u / 2),
    ]
    return choices[rng.integers(len(choices))]


def _standardised(values):
    return (values - values.mean()) / (values.std() or 1)
