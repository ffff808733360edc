"""Restarts from other minima: a look along each smoothing parameter for a lower criterion than has been found.

V is (X′WX + S)⁻¹ and β the coefficients, at the minimum that was found.

With the weights held fixed, multiplying one penalty E′E by 1 + δ is a low-rank change. Let E V E′ have the
eigenvalues m, let b be E β along its eigenvectors Q, and let c = δ / (1 + δ m). Then V loses U diag(c) U′ and β loses
U (c b), where U = V E′ Q; so a whole line of the criterion costs less than one refit. Where the weights do
change, or under ML, the line is only a guide, and a refit has the last word.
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

# The log λ that are looked at, from where the search starts.
_GRID = np.arange(-14.0, 15.0)
# The least fall in the criterion that is worth a restart.
_GAIN = 0.005
# A term gives up a minimum for λ = ∞ only over a ridge lower than this. Otherwise it keeps it, as it does in mgcv.
_LOW_RIDGE = 0.1
# A line takes an eigendecomposition of the penalty's size, and a term has one for each of its penalties.
_MOST_COEFFICIENTS = 500
# A gradient below the first of these is on a plateau; at the second, Newton's method has something to go by.
_FLAT = 1e-4
_STEEP = 1e-3


@dataclass(frozen=True, eq=False)
class _Line:
    """The criterion along one smoothing parameter.

    Attributes:
        directions, shares, coordinates: U, m and b.
        prior_shares: The penalty's share of S on each of its coefficients.
    """

    directions: Floats
    shares: Floats
    coordinates: Floats
    prior_shares: Floats

    @classmethod
    def along(cls, mode: Mode, penalties: Ints) -> Iterator[_Line]:
        diagonals = mode.penalty.diagonals[penalties]
        owners, columns = np.nonzero(diagonals)
        entries = diagonals[owners, columns]
        roots, placed = np.sqrt(entries), np.zeros((len(mode.coef), len(columns)), order="F")
        placed[columns, np.arange(len(columns))] = roots
        directions, prior_shares = mode.inverse @ placed, entries / mode.penalty.diagonal[columns]
        for span in slices_of(np.bincount(owners).tolist()):
            own, root = columns[span], roots[span]
            shares, vectors = np.linalg.eigh(root[:, None] * directions[own, span])
            yield cls(directions[:, span] @ vectors, shares, root * mode.coef[own] @ vectors, prior_shares[span])

    def marginal_changes(self, factors: Floats, scale: float) -> Floats:
        """Σ [c b² / φ + log(1 + δ m) − log(1 + δ s)] / 2, where s are the prior shares."""
        grown = _grown(self.shares, factors)
        by_fit = (factors - 1) * self.coordinates**2 / (scale * grown)
        return np.sum(by_fit + np.log(grown / _grown(self.prior_shares, factors)), axis=1) / 2

    def deviance_and_edf_changes(self, factors: Floats, mode: Mode) -> tuple[Floats, Floats]:
        amounts = (factors - 1) / _grown(self.shares, factors)
        gram = self.directions.T @ (mode.expansion.hessian @ self.directions)
        moves = -amounts * self.coordinates
        deviance = np.sum(moves * (2 * mode.expansion.gradient @ self.directions + moves @ gram), axis=1)
        return deviance, -amounts @ gram.diagonal()


def _grown(shares: Floats, factors: Floats) -> Floats:
    """1 + δ m, with a row for each factor 1 + δ."""
    return np.maximum(1 - shares, 1e-14) + factors * np.maximum(shares, 0)


def restart_point(objective: Objective, point: Point, first_log_sp: Floats) -> Point | None:
    """Of the points that promise a lower criterion by moving one parameter, the first that proves to have it."""
    is_marginal = isinstance(objective.criterion, MarginalLikelihood)
    if is_marginal and (other := off_plateau(objective, point)):
        return other
    penalties, owners = _scanned(objective, point.mode)
    if not len(penalties) or not (is_marginal or isinstance(objective.criterion, PredictionError)):
        return None
    moves = (first_log_sp[owners] - point.x[owners])[:, None] + _GRID
    changes_along = _marginal_changes if is_marginal else _gcv_changes
    changes = changes_along(objective, point, _Line.along(point.mode, penalties), np.exp(moves)[:, :, None])
    changes = _worth_trying(changes, moves)
    lowest = changes.min(axis=1)
    for line in np.argsort(lowest)[: np.count_nonzero(lowest)]:
        x = point.x.copy()
        x[owners[line]] += moves[line, changes[line].argmin()]
        if other := _if_lower(objective, x, point, _GAIN):
            return other
    return None


def _worth_trying(changes: Floats, moves: Floats) -> Floats:
    """The changes, with zero for those that gain too little. Beyond a ridge they must gain on λ = ∞ too."""
    ridges = np.maximum.accumulate(np.where(moves > 0, changes, 0), axis=1)
    to_beat = np.where(ridges < _LOW_RIDGE, 0, np.minimum(changes[:, -1:], 0))
    return np.where(changes < to_beat - _GAIN, changes, 0)


def _scanned(objective: Objective, mode: Mode) -> tuple[Ints, ...]:
    """The small diagonal penalties that have a parameter to themselves, and those parameters."""
    acts, sharing = mode.penalty.diagonals > 0, objective.parameters.sharing
    sizes = acts @ acts.sum(axis=0)
    usable = (sizes > 0) & (sizes <= _MOST_COEFFICIENTS) & ~acts[:, mode.inverse.n_dense :].any(axis=1)
    return np.nonzero(sharing * usable[:, None] * (sharing.sum(axis=0) == 1))


def _if_lower(objective: Objective, x: Floats, point: Point, gain: float) -> Point | None:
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
    return _if_lower(objective, x, point, _FLAT)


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
