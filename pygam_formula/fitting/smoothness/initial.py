"""Where the search for smoothing parameters starts.

In working coordinates a penalty is nearly always diagonal, and X′WX is not far from it. A coefficient with the
information h and the penalty λs then keeps h / (h + λs) of a degree of freedom, which is a half at λ = h / s. Below the
least of those ratios the penalty does nothing, and above the greatest it leaves nothing: either way the criterion is
flat, and Newton's method has little to go by. So each λ starts near their geometric mean.
"""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.smoothness.objective import Parameters
from pygam_formula.linalg.penalty import Penalties

# How far below it, in log λ. GCV and REML fall steeply from a rough fit toward their minimum, but often have a false
# one at λ = ∞. This leaves a balanced random effect 92% of its degrees of freedom. It was chosen by trial.
_SHIFT = -2.5
# With fewer than two rows for each coefficient so rough a fit nearly interpolates, where GCV has a false minimum too.
_SHIFT_WITH_FEW_ROWS = -1.0
_ROUNDING = np.finfo(float).eps / 2


def first_log_sp(information: Floats, penalties: Penalties, parameters: Parameters, n_rows: int) -> Floats:
    """The first log λ, given the diagonal of X′WX. Penalties that share a λ take the mean of theirs.

    It is zero where nothing is penalised or nothing is known: for the angle of a correlation, or a level with no rows.
    """
    diagonals = penalties.diagonals.copy()
    for overlap in penalties.overlaps:
        diagonals[overlap.members, overlap.columns] = overlap.membership @ np.square(overlap.roots)
    rows, columns = np.nonzero((diagonals > _ROUNDING * diagonals.max(axis=1, keepdims=True)) & (information > 0))
    shift = _SHIFT if n_rows >= 2 * len(information) else _SHIFT_WITH_FEW_ROWS
    log_ratios = np.log(information[columns] / diagonals[rows, columns]) + shift
    sums, counts = (np.bincount(rows, each, len(diagonals)) for each in (log_ratios, None))
    return sums / np.maximum(counts, 1) @ parameters.sharing / parameters.sharing.sum(axis=0)
