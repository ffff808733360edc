"""The tail of a weighted sum of χ² variables, which is the null distribution of every test of a smooth."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pygam_formula.arrays import Floats

_STEP = 0.1
_NODES = np.arange(0, 26, _STEP)
# The contour leans towards where the integrand vanishes, but by less than 45°, where its normal-like part would grow.
_LEANS = np.array([[0.5], [-0.5]])
_CONTOURS = _LEANS * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_TANGENTS = (_LEANS * np.sinh(_NODES) + 1j * np.cosh(_NODES)) * np.where(_NODES > 0, _STEP, _STEP / 2)


def weighted_tail(statistic: float, weights: ArrayLike, df: ArrayLike = 1.0, residual_df: float | None = None) -> float:
    """P(Σ weightⱼ χ²(dfⱼ) > statistic), or > statistic × χ²(k)/k where the scale was estimated on k residual df."""
    own, counts = np.broadcast_arrays(np.asarray(weights, dtype=float), np.asarray(df, dtype=float))
    own, counts = own[own > 0], counts[own > 0]
    if np.isnan(statistic) or (residual_df is not None and not residual_df > 0):
        return np.nan
    relative = statistic / float(own.max()) if own.size else 0.0
    if not 1e-20 < relative < 1e20:
        return float(relative < 1)
    own = own / own.max()
    if residual_df is None:
        return _tail(relative, own, counts)
    return _tail(0.0, np.append(own, -relative / residual_df), np.append(counts, residual_df))


def _tail(x: float, weights: Floats, df: Floats) -> float:
    """Invert the Laplace transform, ∫ exp(K(t) − tx) / 2πit dt, by the trapezium rule on a hyperbola.

    The contour crosses the real axis at the integrand's saddle, so nothing cancels and far tails keep their digits
    (Rice 1980). A crossing to the left of the pole at zero gives the tail less one.
    """
    side = 1.0 if x > weights @ df else -1.0
    nearest = 2 * max(float((side * weights).max()), 0.0)
    centre = _saddle(x, weights, df, side, nearest)
    curvature = 2 * df @ np.square(weights / (1 - 2 * centre * weights)) + centre**-2
    reach = min(curvature**-0.5, 1 / nearest - abs(centre) if nearest else np.inf)
    # With x > 0 only a lean to the right converges. Otherwise both do, and half the nodes show which is better.
    ways = slice(1 if x else 2)
    t = centre + reach * _CONTOURS[ways]
    with np.errstate(all="ignore"):
        parts = np.exp(-np.log(1 - 2 * t[..., None] * weights) @ df / 2 - t * x) / t * _TANGENTS[ways]
        disagreement = np.abs((parts[:, ::2].sum(axis=1) - parts[:, 1::2].sum(axis=1)).imag)
        errors = disagreement + 1e-9 * np.abs(parts).sum(axis=1)
    best = np.nan_to_num(errors, nan=np.inf).argmin()
    return float(np.clip((side < 0) + reach * parts[best].sum().imag / np.pi, 0, 1))


def _saddle(x: float, weights: Floats, df: Floats, side: float, nearest: float) -> float:
    """The root of K′(t) − x − 1/t between zero and the nearest branch point, side/nearest, by ever finer grids."""
    low, high = -60.0, 60.0
    if nearest:
        low = np.log(nearest) - 30
    for _ in range(4):
        grid = np.linspace(low, high, 17)
        t = side / (nearest + np.exp(grid))
        slopes = side * ((weights / (1 - 2 * t[:, None] * weights)) @ df - x - 1 / t)
        first = int(np.clip(np.count_nonzero(slopes > 0), 1, 16))
        low, high = grid[first - 1], grid[first]
    return float(t[first])
