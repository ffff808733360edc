"""What not knowing the smoothing parameters adds to the covariance and to the AIC (Wood, Pya and Säfken 2016, §4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.fitting.inverse import Inverse
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.linalg.arrow import Arrow

# The second-order term costs p³ for each smoothing parameter, and is slight beside a random effect this large.
_LARGEST_CORNER = 1000
# A weak prior on log λ, which keeps the second-order term finite where the criterion is flat.
# These are the precisions that reproduce mgcv's AIC with one linear predictor, and with several.
_PRIOR_PRECISION = 0.1
_PRIOR_PRECISION_OF_SEVERAL = 0.02


@dataclass(frozen=True, eq=False)
class SmoothingUncertainty:
    """
    Attributes:
        hessian: The criterion's, in the free log smoothing parameters, then θ, then log φ if that was searched for.
        extra_root: The unconditional covariance is the conditional one plus this times its transpose.
        extra_edf: What that adds to the degrees of freedom.
    """

    hessian: Floats
    extra_root: Floats
    extra_edf: float


def smoothing_uncertainty(
    objective: Objective, point: Point, layout: Layout, information: Arrow, inverse: Inverse, scale: float
) -> SmoothingUncertainty:
    hessian = point.hessian if objective.is_least_squares else objective.differenced_hessian(point)
    values, vectors = np.linalg.eigh(hessian)
    positive = values > 0
    root = point.coef_slopes @ (vectors[:, positive] / np.sqrt(values[positive]))
    if inverse.corner.shape[0] * inverse.corner.shape[1] <= _LARGEST_CORNER:
        prior = _PRIOR_PRECISION_OF_SEVERAL if any(term.predictor for term in layout.terms) else _PRIOR_PRECISION
        spread = vectors[: objective.parameters.n_sp] / np.sqrt(np.maximum(values, 0) + prior)
        second = _second_order_root(point, objective.parameters.sharing @ spread, layout, _full_root(inverse))
        root = np.hstack([root, np.sqrt(scale) * second])
    return SmoothingUncertainty(hessian, layout.to_model(root), float(np.sum(root * (information @ root))) / scale)


def _full_root(inverse: Inverse) -> Floats:
    if not inverse.corner.size:
        return inverse.root
    blocks = linalg.block_diag(*np.linalg.cholesky(inverse.corner))
    return np.hstack([inverse.root, np.vstack([np.zeros((inverse.head_size, len(blocks))), blocks])])


def _second_order_root(point: Point, directions: Floats, layout: Layout, root: Floats) -> Floats:
    """A root of Σ dR dR′ over the directions in log λ, where R is the upper triangle with V = R R′.

    The triangle is that of the model's own coefficients, as the result depends on their order. With Φ taking the
    upper triangle and half the diagonal, dR = −R Φ(R′ dS R).
    """
    penalty, split = point.mode.penalty, layout.head_size
    root = root @ linalg.rq(layout.to_model(root), mode="economic")[1].T
    head, tail = penalty.roots @ root[:split], root[split:]
    total = np.zeros((root.shape[1],) * 2)
    for direction in directions.T:
        change = (head.T * direction[penalty.penalties.owners]) @ head
        change += (tail.T * (direction @ penalty.diagonals[:, split:])) @ tail
        upper = np.triu(change) - np.diag(change.diagonal()) / 2
        total += upper @ upper.T
    values, vectors = np.linalg.eigh(total)
    return root @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))
