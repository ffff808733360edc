"""How much each row of the fit pulls on it."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.cox import Cox, Lifetimes
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction import linear_predictor


@quietly
def leverage(fitted: Fitted, rows: Observations) -> Floats:
    """The diagonal of the influence matrix X (X′WX + S)⁻¹ X′W, summed over a row's linear predictors."""
    return np.einsum("abn,abn->n", working_weights(fitted, rows), _spread(fitted, rows))


@quietly
def cooks_distance(fitted: Fitted, rows: Observations) -> Floats:
    """The squared change in the coefficients, in standard errors and per edf, if a row were left out.

    It is one Newton step: with C the row's part of X (X′WX + S)⁻¹ X′, the change in its score g is (I − WC)⁻¹ g.
    """
    family, weights, spread = fitted.family, working_weights(fitted, rows), _spread(fitted, rows)
    if family.n_predictors == 1 and family.mean_names is None:
        hat, pearson = (weights * spread)[0, 0], family.residuals("pearson", rows.response, rows.eta, fitted.theta, 1.0)
        squares = np.square(pearson / (1 - hat)) * hat
    else:
        scores = family.loss(rows.response, rows.eta, fitted.theta).gradient.T[:, :, None]
        steps = np.linalg.pinv(np.eye(len(weights)) - np.nan_to_num(weights.T @ spread.T)) @ scores
        squares = (steps.mT @ spread.T @ steps).ravel()
    return squares / (fitted.scale * fitted.edf.sum())


def working_weights(fitted: Fitted, rows: Observations) -> Floats:
    """The rows' information, (K, K, n), with zeros in the rows of no weight."""
    information = fitted.family.information(rows.response, rows.eta, fitted.theta)
    return np.where(rows.response.weights > 0, information, 0.0)


def _spread(fitted: Fitted, rows: Observations) -> Floats:
    if isinstance(fitted.family, Cox):
        return _spread_within_risk_sets(fitted, fitted.family, rows) / fitted.scale
    return linear_predictor.predictors(fitted, fitted.terms, rows.frame, fitted.covariance())[1] / fitted.scale


def _spread_within_risk_sets(fitted: Fitted, family: Cox, rows: Observations) -> Floats:
    """A partial likelihood sees a row only as it differs from the mean of those at risk with it."""
    baseline, covariance, spread = family.baseline, fitted.covariance(), np.empty((1, 1, rows.frame.size))
    assert baseline is not None
    assert isinstance(rows.response, Lifetimes)
    entries = baseline.entries(rows.response)

    def of_block(span: slice) -> Floats:
        hazard = baseline.hazard[entries[span], None]
        means = baseline.slopes[entries[span]] / np.where(hazard > 0, hazard, 1)
        return covariance.variances(linear_predictor.ModelRows.of(fitted, fitted.terms, rows.frame.take(span)), -means)

    for span, found in linear_predictor.in_blocks(of_block, rows.frame.size, len(fitted.coef)):
        spread[0, 0, span] = found
    return spread
