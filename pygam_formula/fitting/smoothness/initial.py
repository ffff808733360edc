"""Where the search for smoothing parameters starts."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.fitting.penalty import Penalties
from pygam_formula.fitting.smoothness.objective import Parameters
from pygam_formula.linalg.arrow import Arrow

# The share of a typical penalised coefficient that the first smoothing parameters leave it.
_SHARE_KEPT = 0.4


def first_log_sp(gram: Arrow, layout: Layout, penalties: Penalties, parameters: Parameters) -> Floats:
    """Smoothing parameters at which each penalty is about as large as the data's hold on the same coefficients.

    They are judged in the terms' own coordinates, so that where a criterion has several minima the search tends to
    reach the one that mgcv reaches.
    """
    if not parameters.n_sp:
        return np.empty(0)
    hold = np.concatenate([in_term_coordinates(gram, layout).head.diagonal(), gram.diagonal()[layout.head_size :]])
    balanced, total = np.empty(len(penalties)), np.zeros(layout.size)
    for j, (term, penalty) in enumerate(penalties.sources):
        diagonal = np.resize(penalty.matrix.diagonal(), term.size)
        acts = diagonal > 1e-12 * diagonal.max()
        columns = layout.columns[term][acts]
        balanced[j] = (hold[columns].mean() or hold.mean() or 1.0) / diagonal[acts].mean()
        total[columns] += balanced[j] * diagonal[acts]
    hold, total = hold[total > 0], total[total > 0]
    factors = 10.0 ** np.arange(-6, 7)
    shares = np.mean(hold / (hold + factors[:, None] * total), axis=1)
    factor = factors[max(int(np.sum(shares >= _SHARE_KEPT)) - 1, 0)]
    return np.log(factor * balanced) @ parameters.sharing / parameters.sharing.sum(axis=0)


def in_term_coordinates(gram: Arrow, layout: Layout) -> Arrow:
    """T⁻ᵀ G T⁻¹: the cross-product of the terms' own columns, still in working order."""
    head = layout.untransformed(layout.untransformed(gram.head, transpose=True).T, transpose=True)
    border = layout.untransformed(gram.flat_border.T, transpose=True).T.reshape(gram.border.shape)
    return Arrow(head, border, gram.corner)
