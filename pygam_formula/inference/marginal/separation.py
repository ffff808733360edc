"""Answers that rest on rows which the covariates separate from the rest, such as those of a year with no catch.

Their likelihood rises for ever as η runs off, and the fit stops where the mean is about 1e-10. The mean's gradient is
then as small, so the delta method would claim to know it to six decimals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Bools, Floats, Ints, runs_of
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.families.links import REAL, quietly
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import Estimates, predictor_rows
from pygam_formula.linalg.covariance import Covariance

# A direction has run off if one standard error along it moves η this far in rows on the edge, and the other rows by
# less than this share of that.
_FAR, _UNMOVED = 10.0, 1e-4
_FLAT = 1e-4  # the slope of the mean in η, in a row that may be on the edge
_MOST_ROWS, _BLOCK_NUMBERS = 20_000, 2**21


@dataclass(frozen=True, eq=False)
class Separation:
    """The part of the coefficients' covariance in the directions that have run off; None if none has."""

    fitted: Fitted
    runaway: Covariance | None

    @classmethod
    def of(cls, fitted: Fitted) -> Separation:
        """The directions are columns of the root of the model's own covariance, since a sandwich hides them."""
        family, rows = fitted.family, fitted.observations
        is_bounded = family.mean_range != REAL or family.prediction_range != REAL
        if not (is_bounded and family.eta_range == REAL):
            return cls(fitted, None)
        covariance = fitted.conditional.get()
        has_run_off = np.zeros(covariance.width + _sparse_root(covariance).shape[1], bool)
        if rows is not None and len(edge := np.flatnonzero((is_flat := _is_flat(fitted, rows)) & _counts(rows))):
            others = np.flatnonzero(~is_flat & _counts(rows))
            far, near = (_movement(fitted, covariance, rows, each, others[:1]) for each in (edge, others))
            has_run_off = (far > _FAR) & (near < _UNMOVED * far)
        if (rows is None or rows.is_sample) and not family.has_partial_likelihood:
            mean = fitted.covariate_summaries.get().mean_row.get()  # it moves by the edge rows' share of their η
            has_run_off |= np.abs(np.concatenate([mean @ covariance.root, mean @ _sparse_root(covariance)])) > _FAR
        if not has_run_off.any():
            return cls(fitted, None)
        in_dense, in_sparse = map(np.flatnonzero, np.split(has_run_off, [covariance.width]))
        return cls(fitted, Covariance(covariance.root[:, in_dense], _sparse_root(covariance)[:, in_sparse]))

    def affects(self, values: Floats, jacobian: Floats) -> Bools:
        """Which values have most of their variance from those directions."""
        if self.runaway is None:
            return np.zeros(values.shape, bool)
        by_coef = jacobian[..., : len(self.fitted.coef)]
        sizes = np.maximum(np.abs(by_coef).max(axis=-1, keepdims=True), np.finfo(float).tiny)  # squares may underflow
        estimates = Estimates.with_jacobian(self.fitted, values, by_coef / sizes)
        part, whole = (estimates.covariances(each)[0, 0] for each in (self.runaway, self.fitted.conditional.get()))
        return (part > whole / 2).reshape(values.shape)

    def vanished(self, jacobian: Floats, kind: str) -> Bools:
        """Which means have run so far that nothing is left of their gradient."""
        family = self.fitted.family
        if self.runaway is None or kind == "link" or (family.mean_names and not family.has_classes):
            return np.zeros(jacobian.shape[:-1], bool)
        return np.abs(jacobian).max(axis=-1) < 1e-290


def _sparse_root(covariance: Covariance) -> sparse.csr_array:
    return sparse.csr_array((len(covariance.root), 0)) if covariance.sparse_root is None else covariance.sparse_root


def _counts(rows: Observations) -> Bools:
    return rows.response.weights > 0


@quietly
def _is_flat(fitted: Fitted, rows: Observations) -> Bools:
    """The rows whose mean may be on the edge. Where the link is no guide, η is a logarithm or a logit."""
    family = fitted.family
    eta = rows.eta[: family.n_formulas]
    if family.baseline:
        eta = eta - np.median(eta[:, as_lifetimes(rows.response).events > 0])
    is_flat = (np.abs(eta) > -np.log(_FLAT)).any(axis=0)
    return is_flat if family.link_of_mean is None else is_flat | (np.abs(family.link_of_mean.mu_eta(eta[0])) < _FLAT)


def _movement(fitted: Fitted, covariance: Covariance, rows: Observations, chosen: Ints, origin: Ints) -> Floats:
    """The most that each column of the root moves η in the chosen rows. A hazard is relative to that of the origin."""
    sparse_root, chosen = _sparse_root(covariance), chosen[:: 1 + len(chosen) // _MOST_ROWS]
    largest = np.zeros(covariance.width + sparse_root.shape[1])
    for run in runs_of(len(chosen), max(_BLOCK_NUMBERS // (covariance.width + 1), 16)) if len(chosen) else ():
        matrices = predictor_rows(fitted, fitted.terms, rows.frame.take(chosen[run]))
        if fitted.family.has_partial_likelihood and len(origin):
            base = predictor_rows(fitted, fitted.terms, rows.frame.take(origin))[0]
            matrices = [matrices[0] - base.take(np.zeros(matrices[0].size, np.intp))]
        for matrix in matrices:
            entries = matrix.times_sparse(sparse_root).tocoo()
            np.maximum.at(largest, covariance.width + entries.col, np.abs(entries.data))
            dense = largest[: covariance.width]
            np.maximum(dense, np.abs(matrix.times(covariance.root)).max(axis=0), out=dense)
    return largest
