"""Looks along each smoothing parameter for a deeper valley of the marginal likelihood than the search has found.

A term whose signal is all in its wiggles has a false minimum at λ = ∞, which Newton's method cannot leave.
"""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.objective import Objective, Point

# Of log λ, from its first value.
_OFFSETS = np.arange(-14.0, 15.0)
#: In log-likelihood. A valley that is deeper by less is as good a fit, and leaving it would only part us from mgcv.
WORTH_MOVING = 0.5


def deeper_valley(objective: Objective, point: Point, first_log_sp: Floats, gamma: float) -> Floats | None:
    """The x that promises most by moving one parameter, if any promises enough.

    With the weights held fixed, multiplying a penalty E′E by 1 + δ is a low-rank change. If E V E′ has eigenvalues m
    and E β has coordinates b along them, REML changes by Σ [δ b² / (φ (1 + δ m)) + log((1 + δ m) / (1 + δ))] / 2.
    """
    penalties, mode = objective.penalties, point.mode
    scale, split = objective.parameters.split(point.x)[2] * gamma, penalties.head_size
    best, found = -WORTH_MOVING, None
    for parameter, members in enumerate(objective.parameters.sharing.T):
        j = int(members.argmax())
        if members.sum() > 1 or not penalties.diagonals[j, :split].any():
            continue  # shared, overlapping or a large random effect
        roots = mode.penalty.roots[penalties.owners == j]
        rows = roots @ mode.inverse.root[:split]
        shares, vectors = np.linalg.eigh(rows @ rows.T)
        squares = np.square((roots @ mode.coef[:split]) @ vectors)
        trials = first_log_sp[parameter] + _OFFSETS
        factors = np.exp(trials - point.x[parameter])[:, None]
        grown = np.maximum(1 - shares, 1e-14) + factors * np.maximum(shares, 0)
        changes = np.sum((factors - 1) * squares / (scale * grown) + np.log(grown / factors), axis=1) / 2
        if changes.min() < best:
            best, found = changes.min(), point.x.copy()
            found[parameter] = trials[changes.argmin()]
    return found
