"""Bundled and simulated data. Nothing here uses the network."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pygam_formula.arguments import checked_count, checked_positive, generator
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, require_one_of

__all__ = ["load", "names", "simulate"]


def names() -> list[str]:
    """The names that `load` accepts.

    Returns:
        The names, in alphabetical order.

    Examples:
        >>> from pygam_formula import datasets
        >>> "mcycle" in datasets.names()
        True
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """A new copy of a bundled data set. The README beside the files gives their columns, sources and terms of use.

    Args:
        name: One of ``names()``.

    Returns:
        A pandas frame.

    Examples:
        >>> from pygam_formula import datasets
        >>> datasets.load("mcycle").shape
        (133, 2)
    """
    require_one_of("name", name, names())
    return pd.read_csv(_folder() / f"{name}.csv")


def _folder() -> Path:
    """A wheel has the files inside the package; a checkout has them beside it."""
    package = Path(__file__).parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent / "datasets"


class _Recipe(NamedTuple):
    """The linear predictor is ``(f0 + f1 + f2 + f3 − shift) × signal``, which keeps the mean in a useful range."""

    shift: float
    signal: float
    inverse_link: Callable[[Floats], Floats]
    draw: Callable[[np.random.Generator, Floats, float], np.ndarray]
    scale: float | None = None


_RECIPES = {
    "gaussian": _Recipe(0, 1, np.positive, lambda rng, mean, scale: rng.normal(mean, math.sqrt(scale)), 4.0),
    "poisson": _Recipe(0, 0.2, np.exp, lambda rng, mean, _: rng.poisson(mean)),
    "binomial": _Recipe(7.5, 0.5, expit, lambda rng, mean, _: rng.binomial(1, mean)),
    "gamma": _Recipe(0, 0.2, np.exp, lambda rng, mean, scale: rng.gamma(1 / scale, mean * scale), 0.25),
    "nb": _Recipe(0, 0.2, np.exp, lambda rng, mean, scale: rng.poisson(rng.gamma(1 / scale, mean * scale)), 1 / 3),
}


def simulate(
    n: int = 400, family: str = "gaussian", *, scale: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Data from the four test functions of Gu and Wahba (1991), on independent uniform covariates.

    The functions are 2 sin(πx), exp(2x), 0.2 x¹¹ (10(1 − x))⁶ + 10 (10x)³ (1 − x)¹⁰ and zero. With g their sum:

    | family | mean | variance |
    | --- | --- | --- |
    | "gaussian" | g | ``scale``, by default 4 |
    | "poisson" | exp(g / 5) | mean |
    | "binomial" | logit⁻¹((g − 7.5) / 2) | mean (1 − mean); y is 0 or 1 |
    | "Gamma" | exp(g / 5) | ``scale`` × mean², by default 1/4 |
    | "nb" | exp(g / 5) | mean + ``scale`` × mean², by default 1/3, so that θ = 3 |

    Args:
        n: The number of rows.
        family: The response's distribution, from the table.
        scale: Its dispersion, as in the table.
        seed: The same seed gives the same data.

    Returns:
        The response ``y``, the covariates ``x0`` to ``x3``, the true linear predictor ``f``, its true terms ``f0`` to
        ``f3`` (not centred; they add up to ``f`` but for a constant), and the true ``mean``.

    Raises:
        GAMError: If the family is not in the table, or is given a ``scale`` that it does not have.

    Examples:
        >>> from pygam_formula import datasets
        >>> datasets.simulate(100, "poisson", seed=0).columns.tolist()
        ['y', 'x0', 'x1', 'x2', 'x3', 'f', 'f0', 'f1', 'f2', 'f3', 'mean']
    """
    family = family.lower() if isinstance(family, str) else family
    require_one_of("family", family, _RECIPES)
    recipe = _RECIPES[family]
    n, rng = checked_count("n", n), generator(seed)
    if scale is not None and recipe.scale is None:
        raise GAMError(f"The variance of a {family} response follows from its mean. Leave scale out.")
    scale = recipe.scale if scale is None else checked_positive("scale", scale)

    x = rng.uniform(size=(4, n))
    terms = recipe.signal * _gu_wahba(x)
    predictor = terms.sum(axis=0) - recipe.signal * recipe.shift
    mean = recipe.inverse_link(predictor)
    y = recipe.draw(rng, mean, scale or 1.0)
    covariates = {f"x{j}": values for j, values in enumerate(x)}
    truth = {f"f{j}": values for j, values in enumerate(terms)}
    return pd.DataFrame({"y": y, **covariates, "f": predictor, **truth, "mean": mean})


def _gu_wahba(x: Floats) -> Floats:
    bumps = 0.2 * x[2] ** 11 * (10 * (1 - x[2])) ** 6 + 10 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    return np.array([2 * np.sin(np.pi * x[0]), np.exp(2 * x[1]), bumps, np.zeros_like(x[3])])
