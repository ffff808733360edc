"""Seeded data with every kind of column and response, and the pieces of a fit made from them."""

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.data.training import read_training
from pygam_formula.design.layout import lay_out
from pygam_formula.design.source import LocalSource
from pygam_formula.families.registry import resolve_family
from pygam_formula.progress import Progress
from pygam_formula.terms.build import build_terms


def mixed_data(n=400, seed=0, groups=130):
    rng = np.random.default_rng(seed)
    x, z, u = rng.uniform(size=(3, n))
    group = rng.permutation(n) % groups
    eta = np.sin(2 * np.pi * x) / 2 + (z - 0.5) ** 2 + x * z / 2 + rng.normal(0, 0.3, groups)[group]
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": u,
            "g": rng.choice(list("abc"), n),
            "id": [f"id{code:04}" for code in group],
            "w": rng.uniform(0.5, 2, n),
            "y": rng.normal(eta, 0.4),
            "count": rng.poisson(np.exp(1 + eta)),
            "over": rng.poisson(rng.gamma(3, np.exp(1 + eta) / 3)),
            "event": rng.binomial(1, special.expit(2 * eta - 0.5)),
            "positive": rng.gamma(4, np.exp(eta) / 4),
            "cost": rng.gamma(rng.poisson(np.exp(eta)), 1.0),
        }
    )


def laid_out(formula, data, family="gaussian", weights=None, discrete=False, knots=None):
    """The source of a fit's rows, and its layout."""
    training = read_training(formula, data, weights=weights)
    source = LocalSource(training, resolve_family(family), Progress(), 2**30, discrete)
    terms = build_terms(training.spec.predictors, source.statistics, knots=knots)
    return source, lay_out(terms, source.statistics.sample, source.statistics.size, discrete=discrete)
