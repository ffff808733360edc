"""Where the search for smoothing parameters starts.

A coefficient with the information h and the penalty λs keeps roughly h / (h + λs) of a degree of freedom, which is a
half at λ = h / s. Below the least of those ratios the penalty does nothing, and above the greatest it leaves nothing:
either way the criterion is flat, and Newton's method has little to go by. So each λ starts near their median.
"""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.penalty import Penalties

# How far below it, in log λ. GCV and REML fall steeply from a rough fit toward their minimum, but often have a false
# one at λ = ∞, GCV the more often. Both shifts were chosen by trial.
_MARGINAL_SHIFT, _GCV_SHIFT = -0.25, -0.5
# A smaller share of a penalty's largest entry is the rounding of a zero.
_ROUNDING = 1e-12


def first_log_sp(
    information: Floats, penalties: Penalties, sharing: Floats, layout: Layout, is_marginal: bool
) -> Floats:
    """The first log λ, given the diagonal of X′WX. Penalties that share a λ take the mean of theirs."""
    diagonals = penalties.diagonals.copy()
    for overlap in penalties.overlaps:
        diagonals[overlap.members, overlap.columns] = overlap.membership @ np.square(overlap.roots)
    own = layout.diagonals_in_term_coordinates(np.vstack([information, diagonals]))
    shift = _MARGINAL_SHIFT if is_marginal else _GCV_SHIFT
    each = [balancing_log_sp(own[0], penalty, shift) for penalty in own[1:]]
    return np.array(each) @ sharing / sharing.sum(axis=0)


def balancing_log_sp(information: Floats, penalty: Floats, shift: float = 0.0) -> float:
    """Zero where nothing is penalised or nothing is known: for the angle of a correlation, or a level with no rows."""
    acts = (penalty > _ROUNDING * penalty.max()) & (information > 0)
    if not acts.any():
        return 0.0
    ratios = np.sort(information[acts] / penalty[acts])
    return float(np.log(ratios[(len(ratios) - 1) // 2]) + np.log(ratios[len(ratios) // 2])) / 2 + shift
