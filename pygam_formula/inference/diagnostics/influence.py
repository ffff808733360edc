"""The influence of each row on the fit: leverage and Cook's distance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import from_blocks, predictor_rows, row_width


@quietly
def leverage(fitted: Fitted, rows: Observations) -> Floats:
    """The diagonal of the influence matrix X (X′WX + S)⁻¹ X′W, summed over a row's linear predictors."""
    return np.einsum("abn,abn->n", working_weights(fitted, rows), _eta_covariances(fitted, rows))


@quietly
def cooks_distance(fitted: Fitted, rows: Observations) -> Floats:
    """The squared change in the coefficients, in standard errors and per edf, if a row were left out.

    It is one Newton step: with C the row's part of X (X′WX + S)⁻¹ X′, the change in its score g is (I − WC)⁻¹ g.
    """
    family, weights, covariances = fitted.family, working_weights(fitted, rows), _eta_covariances(fitted, rows)
    if family.n_predictors == 1 and family.mean_names is None and family.has_variance:
        hat, pearson = (
            (weights * covariances)[0, 0],
            family.residuals("pearson", rows.response, rows.eta, fitted.theta, 1.0),
        )
        squares = np.square(pearson / (1 - hat)) * hat
    else:
        scores = family.loss(rows.response, rows.eta, fitted.theta).gradient.T[:, :, None]
        steps = np.linalg.pinv(np.eye(len(weights)) - np.nan_to_num(weights.T @ covariances.T)) @ scores
        squares = (steps.mT @ covariances.T @ steps).ravel()
    return np.where(rows.response.weights > 0, squares, 0.0) / (fitted.scale * fitted.edf.sum())


def working_weights(fitted: Fitted, rows: Observations) -> Floats:
    """The rows' information, (K, K, n), with zeros in the rows of no weight."""
    information = fitted.family.information(rows.response, rows.eta, fitted.theta)
    return np.where(rows.response.weights > 0, information, 0.0)


def _eta_covariances(fitted: Fitted, rows: Observations) -> Floats:
    """Each row's part of X (X′WX + S)⁻¹ X′, as (K, K, n). Shapes that bind are held as equalities, as in the edf."""
    baseline, covariance = fitted.family.baseline, fitted.conditional.get()
    if fitted.penalised_fit and (binding := fitted.penalised_fit.binding) is not None:
        fixed = np.linalg.qr((binding @ covariance.root).T)[0]
        covariance = replace(covariance, root=covariance.root - covariance.root @ fixed @ fixed.T)

    def of_block(span: slice) -> dict[str, Floats]:
        # A partial likelihood sees a row only as it differs from those at risk with it.
        shifts = -baseline.mean_rows(rows.response.take(span))[None] if baseline else None
        return {"eta": covariance.row_covariances(predictor_rows(fitted, fitted.terms, rows.frame.take(span)), shifts)}

    width = fitted.family.n_predictors * row_width(fitted.terms, covariance) + (len(fitted.coef) if baseline else 0)
    return from_blocks(of_block, rows.frame.size, width)["eta"] / fitted.scale
