"""How much each row of the fit pulls on it."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.cox import Cox, Lifetimes
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Observations
from pygam_formula.inference.prediction import linear_predictor
from pygam_formula.inference.state import State


@quietly
def leverage(state: State, rows: Observations) -> Floats:
    """The diagonal of the influence matrix X (X′WX + S)⁻¹ X′W, summed over a row's linear predictors."""
    return np.einsum("abn,abn->n", working_weights(state, rows), _spread(state, rows))


@quietly
def cooks_distance(state: State, rows: Observations) -> Floats:
    """The squared change in the coefficients, in standard errors and per edf, if a row were left out.

    It is one Newton step: with C the row's part of X (X′WX + S)⁻¹ X′, the change in its score g is (I − WC)⁻¹ g.
    """
    family, weights, spread = state.family, working_weights(state, rows), _spread(state, rows)
    if family.n_predictors == 1 and family.mean_names is None:
        hat, pearson = (weights * spread)[0, 0], family.residuals("pearson", rows.response, rows.eta, state.theta, 1.0)
        squares = np.square(pearson / (1 - hat)) * hat
    else:
        scores = family.loss(rows.response, rows.eta, state.theta).gradient.T[:, :, None]
        steps = np.linalg.pinv(np.eye(len(weights)) - np.nan_to_num(weights.T @ spread.T)) @ scores
        squares = (steps.mT @ spread.T @ steps).ravel()
    return squares / (state.scale * state.edf.sum())


def working_weights(state: State, rows: Observations) -> Floats:
    """The rows' information, (K, K, n), with zeros in the rows of no weight."""
    information = state.family.information(rows.response, rows.eta, state.theta)
    return np.where(rows.response.weights > 0, information, 0.0)


def _spread(state: State, rows: Observations) -> Floats:
    if isinstance(state.family, Cox):
        return _spread_within_risk_sets(state, state.family, rows) / state.scale
    return linear_predictor.predictors(state, state.terms, rows.frame, state.covariance())[1] / state.scale


def _spread_within_risk_sets(state: State, family: Cox, rows: Observations) -> Floats:
    """A partial likelihood sees a row only as it differs from the mean of those at risk with it."""
    baseline, root, spread = family.baseline, state.covariance().root, np.empty((1, 1, rows.frame.size))
    assert baseline is not None
    assert isinstance(rows.response, Lifetimes)
    entries = baseline.entries(rows.response)

    def of_block(span: slice) -> Floats:
        hazard = baseline.hazard[entries[span], None]
        means = baseline.slopes[entries[span]] / np.where(hazard > 0, hazard, 1)
        centred = linear_predictor.ModelRows.of(state, state.terms, rows.frame.take(span)).times(root) - means @ root
        return np.einsum("ij,ij->i", centred, centred)

    for span, found in linear_predictor.in_blocks(of_block, rows.frame.size, len(state.coef)):
        spread[0, 0, span] = found
    return spread
