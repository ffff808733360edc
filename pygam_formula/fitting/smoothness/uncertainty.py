"""What not knowing the smoothing parameters adds to the covariance and to the AIC (Wood, Pya and Säfken 2016, §4)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array, diags_array, hstack, triu

from pygam_formula.arrays import Floats, runs_of, slices_of
from pygam_formula.design.layout import Layout
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.matrices import DenseOrSparse
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.memory import require_memory
from pygam_formula.routes import capped
from pygam_formula.threads import blas_for_order

# Up to this many random effects, V is made dense so that the second-order term can be mgcv's own.
# Over the next so many it becomes sparse.
_MOST_IN_MODEL_ORDER, _TRANSITION = 1000, 400
_NUMBERS_AT_ONCE = 2**21
_PANEL_WIDTH = 128
# A weak prior on log λ, which keeps the second-order term finite where the criterion is flat.
# Any weak one would serve. These precisions were matched to mgcv's AIC, with one linear predictor and with several.
_PRIOR_PRECISION = 0.1
_PRIOR_PRECISION_OF_SEVERAL = 0.02


@dataclass(frozen=True, eq=False)
class CriterionCurvature:
    """That of REML or ML at its minimum, which gives the errors of the parameters that were searched for.

    Attributes:
        block_sizes: How many of each block of parameters the Hessian has, in order.
        information_slopes: The derivative of X′WX in each parameter of correlated errors.
    """

    hessian: Floats
    block_sizes: Mapping[str, int]
    information_slopes: tuple[DenseOrSparse, ...] = ()

    @classmethod
    def at(cls, objective: Objective, point: Point, layout: Layout) -> CriterionCurvature:
        hessian = point.hessian if objective.is_least_squares else objective.differenced_hessian(point)
        sizes = {name: objective.parameters.count(name) for name in objective.parameters.blocks}
        return cls(hessian, sizes, tuple(map(layout.gram_to_model, objective.information_slopes(point))))

    def positions(self, block: str) -> slice:
        """Where a block of parameters, such as "correlation", stands in the Hessian."""
        return dict(zip(self.block_sizes, slices_of(list(self.block_sizes.values())), strict=True))[block]


@dataclass(frozen=True, eq=False)
class SmoothingUncertainty:
    """The uncertainty of the smoothing parameters, from the curvature of REML or ML at its minimum.

    Attributes:
        extra_root: The unconditional covariance is the conditional one plus this times its transpose.
        extra_edf: What that adds to the degrees of freedom.
        extra_sparse_root: Further columns of ``extra_root``, among many random effects.
    """

    extra_root: Floats
    extra_edf: float
    extra_sparse_root: csr_array | None = None


def smoothing_uncertainty(
    objective: Objective,
    point: Point,
    hessian: Floats,
    layout: Layout,
    information: SymmetricMatrix,
    inverse: Inverse,
    scale: float,
) -> SmoothingUncertainty:
    # Against min_sp the posterior of log λ is exponential, with the criterion's slope as its rate.
    is_bounded = any(penalty.least_sp for term in layout.terms for penalty in term.penalties)
    values, vectors = np.linalg.eigh(hessian + np.diag(point.gradient**2) if is_bounded else hessian)
    positive = values > 0
    root, sparse_root = point.coef_slopes @ (vectors[:, positive] / np.sqrt(values[positive])), None
    with blas_for_order(layout.n_dense):
        if count := objective.parameters.n_sp:
            prior = _PRIOR_PRECISION_OF_SEVERAL if layout.n_predictors > 1 else _PRIOR_PRECISION
            by_penalty = objective.parameters.sharing @ vectors[:count]
            by_penalty[objective.penalties.is_correlated] = 0
            log_sp_root = by_penalty / np.sqrt(np.maximum(values, 0) + prior)
            second_order, sparse_root = _second_order_roots(inverse, np.sqrt(scale) * log_sp_root, layout)
            root = np.hstack([root, second_order])
        trace = np.sum(root * (information @ root))
    if sparse_root is not None:
        trace += (sparse_root * (information.assembled() @ sparse_root)).sum()
        sparse_root = sparse_root[layout.positions]
    return SmoothingUncertainty(layout.to_model(root), float(trace) / scale, sparse_root)


def _second_order_roots(inverse: Inverse, log_sp_root: Floats, layout: Layout) -> tuple[Floats, csr_array | None]:
    """The dense and sparse roots of the expectation of dR dR′, where R is the upper triangle with V = R R′.

    With Φ taking the upper triangle and half the diagonal, dR = −R Φ(R′ dS R). The result depends a little on the
    order of the coefficients, which is the model's own. Many random effects would fill that triangle in, so most go
    first instead: then R = [F, U] with F sparse, and dR = −[F Φ(F′ dS F), F F′ dS U + U Φ(U′ dS U)].

    Args:
        log_sp_root: Its columns are the independent ways in which log λ varies.
    """
    root, sparse = _split_root(inverse)
    is_dense = np.ones(len(root), bool) if sparse is None else np.diff(sparse.indptr) == 0
    ordered = layout.to_model(root)[is_dense[layout.positions]]
    root = root @ linalg.rq(ordered, mode="economic", check_finite=False)[1].T if root.size else root
    rows = [inverse.penalty.root_times(penalty, root) for penalty in range(len(log_sp_root))]
    if sparse is None:
        return _within_triangle(root, rows, log_sp_root), None

    # Only as many of those ways reach F as it has penalties, once they are turned to suit.
    diagonals = inverse.penalty.diagonals * ~is_dense
    reaching = log_sp_root[diagonals.any(axis=1)]
    directions, others = np.hsplit(log_sp_root @ linalg.qr(reaching.T)[0], [len(reaching)])
    cure = "Use fewer coefficients beside the largest random effect."
    require_memory("The unconditional covariance's root", len(root), (len(reaching) + 1) * root.shape[1], cure, 4)
    products, dense_roots, sparse_roots = np.stack([each.T @ each for each in rows]), [], []
    for direction in directions.T:
        change, within = sparse.T @ diags_array(direction @ diagonals), np.tensordot(direction, products, 1)
        among = change @ sparse
        dense_roots.append(sparse @ (change @ root) + root @ (np.triu(within) - np.diag(within.diagonal() / 2)))
        sparse_roots.append(sparse @ (triu(among) - diags_array(among.diagonal() / 2)))
    dense = np.hstack([*dense_roots, _within_triangle(root, rows, others)])
    return dense, hstack(sparse_roots, format="csr") if sparse_roots else None


def _split_root(inverse: Inverse) -> tuple[Floats, csr_array | None]:
    """U and F. As the random effects grow in number, they pass from U to F a few at a time, so that nothing jumps."""
    root, sparse = inverse.root[:, inverse.root.any(axis=0)], inverse.sparse_root
    if sparse is None:
        return root, None
    count = sparse.shape[1]
    # The last few to leave U matter most, so their number falls geometrically.
    left = int(_MOST_IN_MODEL_ORDER ** min(1 - (count - _MOST_IN_MODEL_ORDER) / _TRANSITION, 1))
    first = max(count - capped("random effects first", left, 0), 0)
    first = np.count_nonzero(np.diff(sparse[:, :first].indptr))  # to the end of a group
    return np.hstack([root, sparse[:, first:].toarray()]), sparse[:, :first] if first else None


def _within_triangle(root: Floats, rows: list[Floats], log_sp_root: Floats) -> Floats:
    """A root of the expected square of U Φ(U′ dS U), where U′ Sⱼ U = rows[j]′ rows[j]."""
    if not root.size or not log_sp_root.size:
        return root[:, :0]
    triangle, pivots, rank, _ = linalg.lapack.dpstrf(_triangular_products(rows, log_sp_root @ log_sp_root.T))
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
