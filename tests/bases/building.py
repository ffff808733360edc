"""Building bases straight from arrays, and mgcv's recorded ones."""

import json
from pathlib import Path

import numpy as np

from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.registry import BASES

MGCV = json.loads((Path(__file__).parents[1] / "fixtures" / "bases.json").read_text(encoding="utf-8"))


def columns(x):
    x = np.asarray(x, dtype=float)
    return x[:, None] if x.ndim == 1 else x


def build(bs, x, m=None, knots=None, **options):
    x = columns(x)
    if m is not None:
        m = tuple(m) if isinstance(m, list | tuple) else (m,)
    knots = None if knots is None else columns(knots)
    request = BasisRequest(np.unique(x, axis=0), x.mean(axis=0), m=m, knots=knots, label="s(x)", **options)
    return BASES[bs].build(request)


def values(basis, x):
    return basis.evaluate(columns(x))


def smoother(basis, x, weight=1e-3):
    """A hat matrix, which does not depend on how the basis is parameterised if the weight is on the right scale."""
    design = values(basis, x)
    scales = 1 / np.linalg.norm(design, axis=0)
    design, penalty = design * scales, sum(basis.penalties()) * np.outer(scales, scales)
    return design @ np.linalg.solve(design.T @ design + weight * penalty, design.T)
