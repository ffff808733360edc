"""Smooths of matrix covariates, which are summed over the columns: row i gets Σⱼ Lᵢⱼ f(Xᵢⱼ), where L is ``by=``.

These are the linear functional terms of signal regression and distributed lag models. A vector beside the matrices
counts as a matrix whose columns are all the same.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats, Ints, indexed_rows, runs_of
from pygam_formula.data.frame import Frame, numbers

if TYPE_CHECKING:
    from pygam_formula.terms.term import Margin

# Rows are summed in runs for which the margins' values take about this many numbers.
_NUMBERS_IN_A_RUN = 2**20


def summed_matrix(margins: Sequence[Margin], weights: Floats | None, frame: Frame, width: int) -> Floats:
    """The row-wise Kronecker product of the margins, weighted and summed over the ``width`` columns.

    Each margin is evaluated only at its distinct entries, and the product is never formed entry by entry: for each
    row it is one matrix product of two halves of the margins, over the columns.
    """
    if not frame.size:
        return np.empty((0, math.prod(margin.matrix(frame.entries(margin.variables)).shape[1] for margin in margins)))
    weights = np.broadcast_to(1.0 if weights is None else weights.reshape(frame.size, -1), (frame.size, width))
    sizes = [margin.matrix(frame.entries(margin.variables, slice(1))).shape[1] for margin in margins]
    result = np.empty((frame.size, math.prod(sizes)))
    split = min(range(len(sizes)), key=lambda at: math.prod(sizes[:at]) + math.prod(sizes[at:]))
    per_row = width * (math.prod(sizes[:split]) + math.prod(sizes[split:]))
    # A margin such as the lag or the wavelength is the same in every row, and is evaluated once.
    shared = {
        margin: _values(margin, frame.take(slice(1)), width)
        for margin in margins
        if frame.has_equal_rows(margin.variables)
    }
    if len(shared) == len(margins):
        return weights @ _product(shared[margin] for margin in margins)[0]
    for rows in runs_of(frame.size, max(_NUMBERS_IN_A_RUN // per_row, 1)):
        run = frame.take(rows)
        if len(margins) == 1:
            result[rows] = _weighted_sums(*_distinct_values(margins[0], run, width), weights[rows])
            continue
        parts = [shared[margin] if margin in shared else _values(margin, run, width) for margin in margins]
        left, right = _product([weights[rows, :, None], *parts[:split]]), _product(parts[split:])
        result[rows] = (left.transpose(0, 2, 1) @ right).reshape(run.size, -1)
    return result


def _distinct_values(margin: Margin, frame: Frame, width: int) -> tuple[Floats, Ints]:
    """The margin at its distinct entries, and which of them each row has in each column."""
    entries = frame.entries(margin.variables)
    distinct, index = indexed_rows(np.column_stack([numbers(entries[name]) for name in margin.variables]))
    examples = np.empty(len(distinct), np.intp)
    examples[index] = np.arange(entries.size)
    values = np.ascontiguousarray(margin.matrix(entries.take(examples)))
    return values, np.broadcast_to(index.reshape(frame.size, -1), (frame.size, width))


def _values(margin: Margin, frame: Frame, width: int) -> Floats:
    """By row, column of the covariates and column of the margin."""
    values, index = _distinct_values(margin, frame, width)
    return values[index]


def _weighted_sums(values: Floats, index: Ints, weights: Floats) -> Floats:
    rows, width = index.shape
    parts = weights.ravel(), index.ravel(), np.arange(rows + 1) * width
    return sparse.csr_array(parts, shape=(rows, len(values))) @ values


def _product(parts: Iterable[Floats]) -> Floats:
    """The Kronecker product along the last axis. A part with one row stands for all."""

    def times(left: Floats, right: Floats) -> Floats:
        product = left[..., :, None] * right[..., None, :]
        return product.reshape(*product.shape[:2], -1)

    return reduce(times, parts)
