"""Restarts from other minima: looks along each smoothing parameter for a lower criterion than the search has found.

V is (X′WX + S)⁻¹ and β the coefficients, at the minimum that was found.

With the weights held fixed, multiplying one penalty E′E by 1 + δ is a low-rank change. Let E V E′ have the
eigenvalues m, let b be E β along its eigenvectors Q, and let c = δ / (1 + δ m). Then V loses U diag(c) U′ and β loses
U (c b), where U = V E′ Q; so a whole line of the criterion costs less than one refit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.smoothness.gcv import PredictionError
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood

# REML has a false minimum at λ = ∞ for a term whose signal is all in its wiggles, so all smaller λ are searched.
# But a minimum that is lower by little is as good a fit, and moving to it would only part us from mgcv.
_WHOLE_RANGE = np.arange(-14.0, 15.0)
_MARGINAL_GAIN = 0.5
# GCV's distant minima are mostly overfits, so it takes just one more step in the direction that is still downhill.
_GCV_STEP = 2.0
_GCV_GAIN = 1e-3
# A line takes an eigendecomposition of the penalty's size.
_MOST_COEFFICIENTS = 500
# A gradient below the first of these is on a plateau; at the second, Newton's method has something to go by.
_FLAT = 1e-4
_STEEP = 1e-3


@dataclass(frozen=True, eq=False)
class _Line:
    """The criterion along one smoothing parameter. Its fields are U, m and b."""

    directions: Floats
    shares: Floats
    coordinates: Floats

    @classmethod
    def along(cls, mode: Mode, penalties: Ints) -> Iterator[_Line]:
        """One for each of these penalties."""
        roots = [mode.penalty.root(penalty) for penalty in penalties]
        spans = slices_of([len(root) for _, root in roots])
        placed = np.zeros((len(mode.coef), spans[-1].stop), order="F")
        for (columns, root), span in zip(roots, spans, strict=True):
            placed[columns, span] = root.T
        directions = mode.inverse @ placed
        for (columns, root), span in zip(roots, spans, strict=True):
            shares, vectors = np.linalg.eigh(root @ directions[columns, span])
            yield cls(directions[:, span] @ vectors, shares, root @ mode.coef[columns] @ vectors)

    def grown(self, factors: Floats) -> Floats:
        """1 + δ m, with a row for each factor 1 + δ."""
        return np.maximum(1 - self.shares, 1e-14) + factors * np.maximum(self.shares, 0)

    def marginal_changes(self, factors: Floats, scale: float) -> Floats:
        """Σ [c b² / φ + log((1 + δ m) / (1 + δ))] / 2, for a penalty that overlaps no other."""
        grown = self.grown(factors)
        return np.sum((factors - 1) * self.coordinates**2 / (scale * grown) + np.log(grown / factors), axis=1) / 2

    def deviance_and_edf_changes(self, factors: Floats, mode: Mode) -> tuple[Floats, Floats]:
        amounts = (factors - 1) / self.grown(factors)
        gram = self.directions.T @ (mode.expansion.hessian @ self.directions)
        moves = -amounts * self.coordinates
        deviance = np.sum(moves * (2 * mode.expansion.gradient @ self.directions + moves @ gram), axis=1)
        return deviance, -amounts @ gram.diagonal()


def restart_point(objective: Objective, point: Point, first_log_sp: Floats) -> Point | None:
    """The point that promises most by moving one parameter, if it proves better by enough."""
    criterion, penalties = objective.criterion, objective.penalties
    if isinstance(criterion, MarginalLikelihood):
        if other := off_plateau(objective, point):
            return other
        changes_along, usable, gain = _marginal_changes, penalties.stands_alone, _MARGINAL_GAIN
        trials = np.minimum(first_log_sp[:, None] + _WHOLE_RANGE, point.x[: len(first_log_sp), None])
    elif isinstance(criterion, PredictionError) and objective.is_least_squares:
        changes_along, usable, gain = _gcv_changes, np.ones(len(penalties), bool), _GCV_GAIN
        trials = (point.x - _GCV_STEP * np.sign(point.gradient))[:, None]
    else:
        return None
    usable = usable & (np.count_nonzero(penalties.diagonals, axis=1) <= _MOST_COEFFICIENTS)
    usable &= ~penalties.diagonals[:, point.mode.inverse.n_dense :].any(axis=1)
    sharing = objective.parameters.sharing
    scanned, owners = np.nonzero(sharing * usable[:, None] * (sharing.sum(axis=0) == 1))
    if not len(scanned):
        return None
    factors = np.exp(trials[owners] - point.x[owners, None])[:, :, None]
    changes = np.nan_to_num(changes_along(objective, point, _Line.along(point.mode, scanned), factors), nan=np.inf)
    if changes.min() > -gain:
        return None
    line, trial = np.unravel_index(changes.argmin(), changes.shape)
    x, parameter = point.x.copy(), owners[line]
    x[parameter] = trials[parameter, trial]
    other = objective.at(x, point)
    return other if other and other.mode.converged and other.value < point.value - gain else None


def off_plateau(objective: Objective, point: Point) -> Point | None:
    """The point, with each λ brought back that is all but infinite or zero, though the criterion falls away from there.

    A long step can land there, and so can the search on an earlier working model. Out there the criterion is its limit
    less c / λ, or less c λ where other penalties make this one redundant. So its gradient g is too small to notice, its
    curvature is −|g|, and g grows in proportion as λ comes back.
    """
    n_sp = objective.parameters.n_sp
    gradient, curvature = point.gradient[:n_sp], point.hessian.diagonal()[:n_sp]
    slope = np.abs(gradient)
    stranded = np.flatnonzero((slope < _FLAT) & (np.abs(slope + curvature) < slope / 2))
    if not len(stranded):
        return None
    x = point.x.copy()
    x[stranded] -= np.sign(gradient[stranded]) * np.log(_STEEP / slope[stranded])
    other = objective.at(x, point)
    return other if other and other.mode.converged and other.value < point.value - _FLAT else None


def _marginal_changes(objective: Objective, point: Point, lines: Iterator[_Line], factors: Floats) -> Floats:
    assert isinstance(objective.criterion, MarginalLikelihood)
    scale = objective.parameters.split(point.x)[2] * objective.criterion.gamma
    return np.array([line.marginal_changes(own, scale) for line, own in zip(lines, factors, strict=True)])


def _gcv_changes(objective: Objective, point: Point, lines: Iterator[_Line], factors: Floats) -> Floats:
    criterion, mode, n = objective.criterion, point.mode, objective.pirls.likelihood.nobs
    assert isinstance(criterion, PredictionError)
    each = [line.deviance_and_edf_changes(own, mode) for line, own in zip(lines, factors, strict=True)]
    deviance, edf = np.transpose(each, (1, 0, 2))
    if criterion.known_scale:
        return deviance / (2 * objective.parameters.split(point.x)[2]) + criterion.gamma * edf
    spare = n - criterion.gamma * criterion.edf(mode.traces, mode)
    return n * (np.log1p(deviance / (2 * mode.expansion.value)) / 2 - np.log1p(-criterion.gamma * edf / spare))
