"""Finds the coefficients that neither the data nor a penalty determine."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Bools, Floats

# Of a column's squared length, the share that must lie outside the span of the earlier ones.
_INDEPENDENT = 1e-11


def free_columns(gram: Floats, penalised: Bools) -> Bools:
    """False for each unpenalised column that the unpenalised ones before it span. As in R, the later one gives way."""
    candidates = np.flatnonzero(~penalised)
    free = penalised.copy()
    products = gram[np.ix_(candidates, candidates)]
    triangle = np.zeros_like(products)
    for i, column in enumerate(candidates):
        remainder = products[i, i:] - triangle[:i, i] @ triangle[:i, i:]
        if remainder[0] > _INDEPENDENT * products[i, i]:
            triangle[i, i:], free[column] = remainder / np.sqrt(remainder[0]), True
    return free
