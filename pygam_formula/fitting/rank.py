"""Rank deficiency: the coefficients that neither the data nor a penalty determine."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pygam_formula.arrays import Bools, Floats, Ints

# Of a column's squared length, the share that must lie outside the span of the earlier ones.
_INDEPENDENT = 1e-11
# That share must also exceed the rounding in the sum that gives it, which grows with the squares of the column's
# coefficients on the earlier ones. Those are large for a rare level that the intercept and the common ones span.
_ROUNDING = 1e-14


def free_columns(gram: Floats, penalised: Bools, order: Ints | None = None) -> Bools:
    """False for each unpenalised column that the unpenalised ones before it span. As in R, the later one gives way.

    ``gram`` may leave out penalised columns at the end. ``order`` lists the columns from the earliest.
    """
    order = np.arange(len(penalised)) if order is None else order
    candidates = order[~penalised[order]]
    candidates = candidates[gram.diagonal()[candidates] > 0]
    lengths = np.sqrt(gram.diagonal()[candidates])
    correlations = gram[candidates[:, None], candidates] / np.outer(lengths, lengths)
    root = np.zeros_like(correlations)
    _extend(root, correlations, 0, len(root))
    free = penalised.copy()
    free[candidates] = root.diagonal() != 0
    return free


def _extend(root: Floats, matrix: Floats, start: int, stop: int) -> None:
    """Fill in these columns of the matrix's inverse Cholesky factor, leaving the dependent ones at zero."""
    if start == stop:
        return
    earlier, own = root[:start, :start], slice(start, stop)
    projections = earlier.T @ matrix[:start, own]
    triangle, failed = lapack.dpotrf(matrix[own, own] - projections.T @ projections)
    if not failed and triangle.diagonal().min() ** 2 > _INDEPENDENT:
        inverse = lapack.dtrtri(triangle)[0]
        columns = np.vstack([-earlier @ projections @ inverse, inverse])
        if np.square(columns).sum(axis=0).max() < 1 / _ROUNDING:
            root[:stop, own] = columns
            return
    if stop - start > 1:
        middle = (start + stop) // 2
        _extend(root, matrix, start, middle)
        _extend(root, matrix, middle, stop)
