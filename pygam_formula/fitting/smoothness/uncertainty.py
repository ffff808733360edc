"""What not knowing the smoothing parameters adds to the covariance and to the AIC (Wood, Pya and Säfken 2016, §4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.design.layout import Layout
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.threads import blas_for_order

# The second-order term needs V dense, and is slight beside this many random effects.
_MOST_RANDOM_EFFECTS = 1000
_NUMBERS_AT_ONCE = 2**21
_PANEL_WIDTH = 128
# A weak prior on log λ, which keeps the second-order term finite where the criterion is flat.
# Any weak one would serve. These precisions were matched to mgcv's AIC, with one linear predictor and with several.
_PRIOR_PRECISION = 0.1
_PRIOR_PRECISION_OF_SEVERAL = 0.02


@dataclass(frozen=True, eq=False)
class SmoothingUncertainty:
    """The uncertainty of the smoothing parameters, from the curvature of REML or ML at its minimum.

    Attributes:
        hessian: The criterion's, in the free log smoothing parameters, then θ, then log φ if that was searched for.
        extra_root: The unconditional covariance is the conditional one plus this times its transpose.
        extra_edf: What that adds to the degrees of freedom.
    """

    hessian: Floats
    extra_root: Floats
    extra_edf: float


def smoothing_uncertainty(
    objective: Objective, point: Point, layout: Layout, information: SymmetricMatrix, inverse: Inverse, scale: float
) -> SmoothingUncertainty:
    hessian = point.hessian if objective.is_least_squares else objective.differenced_hessian(point)
    with blas_for_order(layout.n_dense):
        root = _extra_root(objective, point, hessian, layout, inverse, scale)
        return SmoothingUncertainty(hessian, layout.to_model(root), float(np.sum(root * (information @ root))) / scale)


def _extra_root(
    objective: Objective, point: Point, hessian: Floats, layout: Layout, inverse: Inverse, scale: float
) -> Floats:
    values, vectors = np.linalg.eigh(hessian)
    positive = values > 0
    root = point.coef_slopes @ (vectors[:, positive] / np.sqrt(values[positive]))
    if objective.parameters.n_sp and layout.size - layout.n_dense <= _MOST_RANDOM_EFFECTS:
        prior = _PRIOR_PRECISION_OF_SEVERAL if layout.n_predictors > 1 else _PRIOR_PRECISION
        by_penalty = objective.parameters.sharing @ vectors[: objective.parameters.n_sp]
        by_penalty[objective.penalties.is_correlated] = 0
        log_sp_covariance = by_penalty / (np.maximum(values, 0) + prior) @ by_penalty.T
        root = np.hstack([root, np.sqrt(scale) * _second_order_root(inverse, log_sp_covariance, layout)])
    return root


def _second_order_root(inverse: Inverse, log_sp_covariance: Floats, layout: Layout) -> Floats:
    """A root of the expectation of dR dR′ as log λ varies, where R is the upper triangle with V = R R′.

    The triangle is that of the model's own coefficients, as the result depends on their order. With Φ taking the
    upper triangle and half the diagonal, dR = −R Φ(R′ dS R).
    """
    root = inverse.root[:, inverse.root.any(axis=0)]
    if inverse.sparse_root is not None:
        root = np.hstack([root, inverse.sparse_root.toarray()])
    root = root @ linalg.rq(layout.to_model(root), mode="economic", check_finite=False)[1].T
    rows = [own @ root[columns] for columns, own in map(inverse.penalty.root, range(len(log_sp_covariance)))]
    triangle, pivots, rank, _ = linalg.lapack.dpstrf(_triangular_products(rows, log_sp_covariance))
    return root[:, pivots - 1] @ np.triu(triangle[:rank]).T


def _triangular_products(rows: list[Floats], weights: Floats) -> Floats:
    """The upper triangle of Σⱼₖ weights[j, k] Φ(Mⱼ) Φ(Mₖ)′, where Mⱼ = rows[j]′ rows[j].

    Its entry (a, b) sums over the columns c ≥ b of each Mⱼ. Where the penalties are many and each has few rows, the
    columns are taken in panels, and all those beyond a panel enter through the cross-product of the stacked rows.
    """
    size, stacked = rows[0].shape[1], np.vstack(rows)
    if len(rows) ** 2 * size < 8 * len(stacked) ** 2:
        return _products_within(rows, weights, slice(0, size))
    owners = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    by_row, beyond, total = weights[owners][:, owners], np.zeros((len(stacked),) * 2), np.empty((size, size))
    for panel in reversed(runs_of(size, _PANEL_WIDTH)):
        own = stacked[:, panel]
        total[:, panel] = _products_within(rows, weights, panel) + stacked.T @ (beyond @ own)
        beyond += by_row * (own @ own.T)
    return total


def _products_within(rows: list[Floats], weights: Floats, panel: slice) -> Floats:
    """These columns of that sum, from these columns of each Mⱼ alone.

    Above the diagonal the first Φ changes nothing, so Mⱼ acts through its few rows.
    """
    stacked, rows = np.vstack(rows), [each[:, panel] for each in rows]
    width = panel.stop - panel.start
    total = np.empty((stacked.shape[1], width))
    for run in runs_of(width, _NUMBERS_AT_ONCE // (len(rows) * width) + 1):
        later, own = slice(run.start, None), np.arange(run.stop - run.start)
        matrices = np.stack([each[:, run].T @ each[:, later] for each in rows])
        mixed = np.triu(np.tensordot(weights, matrices, 1))
        mixed[:, own, own] /= 2
        total[:, run] = stacked.T @ np.vstack([each[:, later] @ m.T for each, m in zip(rows, mixed, strict=True)])
        halves = np.sum(matrices[:, own, own] * mixed[:, own, own], axis=0) / 2
        total[panel.start + run.start + own, run.start + own] -= halves
    return total
