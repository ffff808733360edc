"""The influence of each row on the fit: leverage and Cook's distance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction import linear_predictor
from pygam_formula.inference.prediction.survival import centred_variances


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
    if family.n_predictors == 1 and family.mean_names is None:
        hat, pearson = (
            (weights * covariances)[0, 0],
            family.residuals("pearson", rows.response, rows.eta, fitted.theta, 1.0),
        )
        squares = np.square(pearson / (1 - hat)) * hat
    else:
        scores = family.loss(rows.response, rows.eta, fitted.theta).gradient.T[:, :, None]
        steps = np.linalg.pinv(np.eye(len(weights)) - np.nan_to_num(weights.T @ covariances.T)) @ scores
        squares = (steps.mT @ covariances.T @ steps).ravel()
    return squares / (fitted.scale * fitted.edf.sum())


def working_weights(fitted: Fitted, rows: Observations) -> Floats:
    """The rows' information, (K, K, n), with zeros in the rows of no weight."""
    information = fitted.family.information(rows.response, rows.eta, fitted.theta)
    return np.where(rows.response.weights > 0, information, 0.0)


def _eta_covariances(fitted: Fitted, rows: Observations) -> Floats:
    """Each row's part of X (X′WX + S)⁻¹ X′, as (K, K, n). Shapes that bind are held as equalities, as in the edf."""
    arguments, covariance = (fitted, fitted.terms, rows.frame), fitted.conditional.get()
    if fitted.penalised_fit and (binding := fitted.penalised_fit.binding) is not None:
        fixed = np.linalg.qr((binding @ covariance.root).T)[0]
        covariance = replace(covariance, root=covariance.root - covariance.root @ fixed @ fixed.T)
    if fitted.family.has_partial_likelihood:
        return centred_variances(*arguments, rows.response, covariance)[None, None] / fitted.scale
    return linear_predictor.predictors(*arguments, covariance)[1] / fitted.scale
