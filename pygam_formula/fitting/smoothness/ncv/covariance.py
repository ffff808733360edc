"""The coefficients' covariance where errors may be correlated, in any way, within neighbourhoods.

The Bayesian covariance is the sum of the estimate's variance over repeated samples, φ V H V, and of its squared
smoothing bias, φ V S V. Here the first is V J V, where J sums the products of each row's score with its neighbours'.
Those are the scores of the fit without the neighbourhood, since the whole fit has absorbed much of their correlation.
In the second, φ becomes the variance that J shows in the directions that the penalty shrinks.
"""

from __future__ import annotations

import numpy as np

from pygam_formula.errors import warn
from pygam_formula.families.base import Family
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.smoothness.criteria import Criterion
from pygam_formula.fitting.smoothness.ncv.criterion import NeighbourhoodCrossValidation
from pygam_formula.fitting.smoothness.ncv.steps import NeighbouringRows, padded, times_each
from pygam_formula.linalg.covariance import MOST_IN_SANDWICH, Covariance, sandwich
from pygam_formula.linalg.symmetric import SymmetricMatrix

_NAME = "allows for correlation within neighbourhoods"
_FEW_NEIGHBOURHOODS = 10


def neighbourhood_covariance(criterion: Criterion, mode: Mode) -> tuple[str, Covariance] | None:
    """With its name. None unless NCV left out neighbours, or with a warning if the model is too large for it."""
    if not isinstance(criterion, NeighbourhoodCrossValidation) or criterion.gathered is None:
        return None
    rows, family, layout = criterion.gathered, criterion.family, criterion.rows.layout
    if layout.size > MOST_IN_SANDWICH:
        warn(
            f"With over {MOST_IN_SANDWICH:,} coefficients, intervals and tests take the errors as independent. "
            "For ones that allow for correlation among neighbours, leave out the largest random effect."
        )
        return None
    if (count := np.sum(1 / rows.neighbourhoods.sizes[rows.neighbourhoods.of_row])) < _FEW_NEIGHBOURHOODS - 0.5:
        warn(
            f"The data hold only about {count:.0f} separate neighbourhoods, too few for reliable intervals and "
            "tests. Use smaller neighbourhoods, or a random effect of the groups."
        )
    root = Covariance(mode.inverse.root, mode.inverse.sparse_root).dense_root()
    products = root.T @ (_score_products(NeighbouringRows(rows, mode.inverse), family, mode) @ root)
    variance = sandwich(np.eye(len(products)), products).dense()
    information, bias = root.T @ (mode.expansion.hessian @ root), root.T @ (mode.penalty @ root)
    scale = np.vdot(bias, variance) / shrunk if (shrunk := np.vdot(bias, information)) > 0 else 0.0
    return _NAME, sandwich(layout.to_model(root), variance + scale * bias)


def _score_products(rows: NeighbouringRows, family: Family, mode: Mode) -> SymmetricMatrix:
    loss = family.loss(rows.response, rows.eta(mode.coef), mode.theta)
    gradient, parts = padded(loss.gradient), []
    for batch, weights, step in rows.steps(loss.curvature):
        scores = gradient[batch.members] + times_each(weights, step(gradient[batch.members]))
        parts.append((batch, scores * batch.predicted[..., None], scores))
    return rows.outer_sum(parts)
