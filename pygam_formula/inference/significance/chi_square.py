"""Weighted sums of χ² variables, which are the null distribution of every test of a smooth: their tails and weights.

If β has the covariance N, then β′Qβ is Σ λⱼ χ²₁, where the λⱼ are the eigenvalues of QN. For thousands of
coefficients those cost too much. A few eigenvalues with multiplicities then stand for them all, chosen to give the
same traces of the powers of QN, and so the same first cumulants.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import accumulate
from operator import matmul
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from pygam_formula.arrays import Floats

_STEP = 0.1
_NODES = np.arange(0, 26, _STEP)
# The contour leans towards where the integrand vanishes, but by less than 45°, where its normal-like part would grow.
_LEANS = np.array([[0.5], [-0.5]])
_CONTOURS = _LEANS * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_TANGENTS = (_LEANS * np.sinh(_NODES) + 1j * np.cosh(_NODES)) * np.where(_NODES > 0, _STEP, _STEP / 2)
EPSILON = float(np.finfo(float).eps)

# Three distinct eigenvalues, with the right multiplicities, match the first six cumulants.
_DISTINCT = 3
# In each round, the number of leading directions that are taken exactly, and of random probes for the others.
_ROUNDS = ((0, 8), (32, 32), (128, 128))
# This relative error in the statistic's variance moves a p-value of 0.01 by about 1% of itself.
_PRECISION = 0.003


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


class Spectrum(NamedTuple):
    """Eigenvalues with their multiplicities, which need not be whole."""

    values: Floats
    counts: Floats

    def with_trace(self, trace: float) -> Spectrum:
        return Spectrum(self.values, self.counts * trace / (self.values @ self.counts))


def exact_spectrum(matrix: Floats) -> Spectrum:
    """The positive eigenvalues of a symmetric matrix that was found as the difference of two of order one.

    Each entry then has an error of about ε, and by Weyl's inequality each eigenvalue one of at most ε times the size.
    """
    values = np.linalg.eigvalsh(matrix)
    values = values[values > len(values) * EPSILON * values.max(initial=1.0)]
    return Spectrum(values, np.ones(len(values)))


def estimated_spectra(times: Callable[[Floats], Floats], sparse_part: sparse.csr_array) -> Iterator[Spectrum]:
    """Ever better spectra for a matrix A that is known by its products, and is close to the sparse matrix D.

    tr Aᵏ is tr Dᵏ, which is exact, plus the trace of Aᵏ − Dᵏ. That is exact within the span of A's leading
    eigenvectors, and outside it is the mean of z′(Aᵏ − Dᵏ)z over vectors z of random signs (Hutchinson's estimator).
    The signs are the same at every call. The rounds end once the standard error of tr A² is small, or with the whole of
    A once that takes fewer products.
    """
    size, rng = sparse_part.shape[0], np.random.default_rng(0)
    exact = np.array([power.trace() for power in accumulate([sparse_part] * 2 * _DISTINCT, matmul)])
    for directions, count in _ROUNDS:
        if 4 * _DISTINCT * directions >= size:
            yield _with_traces(_power_traces(times(np.eye(size))))
            return
        probes, leading = rng.choice([-1.0, 1.0], (size, count)), np.empty((size, 0))
        if directions:
            leading = np.linalg.qr(times(times(rng.standard_normal((size, directions))))).Q
        vectors = np.hstack([leading, probes - leading @ (leading.T @ probes)])
        whole, part, forms = vectors, vectors, np.empty((len(exact), vectors.shape[1]))
        for power in range(1, len(exact) + 1):
            whole, part = times(whole), sparse_part @ part
            forms[power - 1] = np.einsum("ij,ij->j", vectors, whole - part)
            traces = exact[:power] + forms[:power, :-count].sum(axis=1) + forms[:power, -count:].mean(axis=1)
            if power in (4, len(exact)):
                yield _with_traces(traces)
        if forms[1, -count:].std(ddof=1) / np.sqrt(count) < _PRECISION * traces[1]:
            return


def _power_traces(matrix: Floats) -> Floats:
    powers = list(accumulate([matrix] * _DISTINCT, matmul))
    return np.array([*map(np.trace, powers), *(np.einsum("ij,ji", powers[-1], power) for power in powers)])


def _with_traces(traces: Floats) -> Spectrum:
    """Gauss's rule for the measure that puts the mass λ on each eigenvalue λ, whose moments are the traces.

    Balanced groups have fewer distinct eigenvalues than the rule has nodes. Errors in the traces then decide the
    spare nodes, so the rule takes the most nodes that are all possible eigenvalues: positive, and with λᵏ ≤ tr Aᵏ.
    """
    if not (traces[:2] > 0).all():
        return Spectrum(np.empty(0), np.empty(0))
    unit = traces[1] / traces[0]
    moments = traces / traces[0] / unit ** np.arange(len(traces))
    for nodes in range(len(traces) // 2, 1, -1):
        orders = np.add.outer(np.arange(nodes), np.arange(nodes))
        # Below √ε, the rounding of the moments would leave the nodes less than half their digits.
        if np.linalg.eigvalsh(moments[orders])[0] > np.sqrt(EPSILON):
            scaled, vectors = linalg.eigh(moments[orders + 1], moments[orders])
            values, masses = unit * scaled, np.square(moments[:nodes] @ vectors) * traces[0]
            # One eigenvalue can be nearly all of a trace, so the bound leaves room for the trace's error.
            if values[0] > 0 and values[-1] ** (2 * nodes) < 2 * traces[2 * nodes - 1]:
                return Spectrum(values, masses / values)
    return Spectrum(np.array([unit]), np.array([traces[0] / unit]))
