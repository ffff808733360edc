"""Where the search for smoothing parameters starts."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.fitting.penalty import penalty_sources
from pygam_formula.fitting.smoothness.objective import Parameters
from pygam_formula.linalg.symmetric import SymmetricMatrix

# The share of a typical penalised coefficient that the first smoothing parameters leave it.
_SHARE_KEPT = 0.4


def first_log_sp(gram: SymmetricMatrix, layout: Layout, parameters: Parameters) -> Floats:
    """Smoothing parameters at which each penalty is about as large as the data's hold on the same coefficients.

    They are judged in the terms' own coordinates, so that where a criterion has several minima the search tends to
    reach the one that mgcv reaches.
    """
    if not parameters.n_sp:
        return np.empty(0)
    hold = layout.in_term_coordinates(gram).diagonal()
    sources = penalty_sources(layout)
    balanced, total = np.empty(len(sources)), np.zeros(layout.size)
    for j, (term, penalty) in enumerate(sources):
        diagonal = np.resize(penalty.matrix.diagonal(), term.size)
        acts = diagonal > 1e-12 * diagonal.max()
        columns = layout.columns[term].start + np.flatnonzero(acts)
        balanced[j] = (hold[columns].mean() or hold.mean() or 1.0) / diagonal[acts].mean()
        total[columns] += balanced[j] * diagonal[acts]
    hold, total = hold[total > 0], total[total > 0]
    factors = 10.0 ** np.arange(-6, 7)
    shares = np.mean(hold / (hold + factors[:, None] * total), axis=1)
    factor = factors[max(int(np.sum(shares >= _SHARE_KEPT)) - 1, 0)]
    return np.log(factor * balanced) @ parameters.sharing / parameters.sharing.sum(axis=0)
