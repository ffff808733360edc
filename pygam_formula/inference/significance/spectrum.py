"""The eigenvalues of one covariance relative to another, where both are block diagonal plus low rank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats
from pygam_formula.linalg.arrow import times_blocks

_LARGEST_DENSE = 300
_NEGLIGIBLE = float(np.finfo(float).eps) ** 0.8
# Three distinct eigenvalues, with the right multiplicities, match the first six cumulants of the statistic.
_NODES = 3


@dataclass(frozen=True, eq=False)
class Updated:
    """diag(blocks) + factor core factor′. There may be no blocks."""

    blocks: Floats
    factor: Floats
    core: Floats

    def dense(self) -> Floats:
        matrix = self.factor @ self.core @ self.factor.T
        groups, width, _ = self.blocks.shape
        members = np.arange(groups * width).reshape(groups, width)
        matrix[members[:, :, None], members[:, None, :]] += self.blocks
        return matrix


class Spectrum(NamedTuple):
    """Eigenvalues with their multiplicities, which need not be whole, and the number that are not zero."""

    values: Floats
    counts: Floats
    rank: int


def relative_spectrum(vector: Floats, matrix: Updated, metric: Updated) -> tuple[float, Spectrum]:
    """vector′ metric⁻¹ vector, and the spectrum of metric⁻¹ matrix."""
    if not metric.blocks.size or len(vector) <= max(_LARGEST_DENSE, 2 * matrix.factor.shape[1]):
        return _dense_spectrum(vector, matrix.dense(), metric.dense())
    whitener = np.linalg.inv(np.linalg.cholesky(metric.blocks))
    vector, spread, factor = (times_blocks(whitener, each) for each in (vector, metric.factor, matrix.factor))
    blocks = whitener @ matrix.blocks @ whitener.mT
    # By Woodbury's identity, the whitened metric's inverse is I − spread shrink spread′.
    shrink = np.linalg.solve(np.eye(len(metric.core)) + metric.core @ (spread.T @ spread), metric.core)
    projected = spread.T @ vector
    weighted = factor @ matrix.core
    left = np.hstack([factor, -spread @ shrink])
    right = np.hstack([weighted, times_blocks(blocks, spread) + weighted @ (factor.T @ spread)])
    values, counts = _quadrature(_power_traces(blocks, left, right, 2 * _NODES))
    rank = _rank(Updated(blocks, factor, matrix.core))
    return float(vector @ vector - projected @ shrink @ projected), Spectrum(values, counts, rank)


def _dense_spectrum(vector: Floats, matrix: Floats, metric: Floats) -> tuple[float, Spectrum]:
    triangle = np.linalg.cholesky(metric)
    half = linalg.solve_triangular(triangle, matrix, lower=True)
    values = np.linalg.eigvalsh(linalg.solve_triangular(triangle, half.T, lower=True))
    values = values[values > max(_NEGLIGIBLE * values[-1], 1e-14)]
    whitened = linalg.solve_triangular(triangle, vector, lower=True)
    return float(whitened @ whitened), Spectrum(values, np.ones(len(values)), len(values))


def _power_traces(blocks: Floats, left: Floats, right: Floats, count: int) -> Floats:
    """tr Mᵏ for k = 1 … count, with M = D + LR′: the series of log|I − tM| = log|I − tD| + log|I − Σ tʲ⁺¹R′DʲL|."""
    small, resolvent = [], [np.eye(left.shape[1])]
    own, traces = np.linalg.eigvalsh(blocks), np.empty(count)
    for power in range(count):
        small.append(right.T @ left)
        left = times_blocks(blocks, left)
        products = [each @ resolvent[power - j] for j, each in enumerate(small)]
        traces[power] = np.sum(own ** (power + 1)) + sum((j + 1) * each.trace() for j, each in enumerate(products))
        resolvent.append(np.sum(products, axis=0))
    return traces


def _quadrature(traces: Floats) -> tuple[Floats, Floats]:
    """Gauss's rule for the measure that puts the mass λ on each eigenvalue λ, from its moments (Golub and Welsch)."""
    if not (traces > 0).all():
        return np.empty(0), np.empty(0)
    unit = traces[1] / traces[0]
    moments = traces / traces[0] / unit ** np.arange(len(traces))
    for nodes in range(_NODES, 0, -1):
        orders = np.add.outer(np.arange(nodes), np.arange(nodes))
        # Balanced groups leave fewer distinct eigenvalues than nodes.
        if np.linalg.eigvalsh(moments[orders])[0] > 1e-9:
            break
    values, vectors = linalg.eigh(moments[orders + 1], moments[orders])
    masses = np.square(moments[:nodes] @ vectors) * traces[0]
    return unit * values, masses / (unit * values)


def _rank(matrix: Updated) -> int:
    """That of the blocks, less the directions that the update cancels; the factor lies in the blocks' range."""
    values, vectors = np.linalg.eigh(matrix.blocks)
    kept = values > _NEGLIGIBLE * values.max()
    whitened = times_blocks((kept / np.sqrt(np.where(kept, values, 1)))[:, :, None] * vectors.mT, matrix.factor)
    sizes, directions = np.linalg.eigh(whitened.T @ whitened)
    root = directions * np.sqrt(np.maximum(sizes, 0))
    return int(kept.sum() - np.sum(np.linalg.eigvalsh(root.T @ matrix.core @ root) < 1e-9 - 1))
