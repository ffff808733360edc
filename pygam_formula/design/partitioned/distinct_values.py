"""The distinct values among which knots are placed, in a size that does not grow with the rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pygam_formula.arrays import Floats, distinct_rows

#: Knots are placed among at most this many of a covariate's distinct values, and its extremes.
MOST_DISTINCT = 2**16

Variables = tuple[str, ...]

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_HALF = np.uint64(32)


def bounded_distinct(columns: Sequence[Floats]) -> Floats:
    """The distinct rows of least hash, and the extremes: the same however the data are sorted or split."""
    rows = _distinct_candidates(columns)
    if len(rows) <= MOST_DISTINCT:
        return rows
    kept = np.zeros(len(rows), bool)
    kept[np.argpartition(_hashes(rows.T), MOST_DISTINCT)[:MOST_DISTINCT]] = True
    kept[rows.argmin(axis=0)] = kept[rows.argmax(axis=0)] = True
    return rows[kept]


def merged_distinct(first: Floats, second: Floats) -> Floats:
    return bounded_distinct(list(np.vstack([first, second]).T))


def _distinct_candidates(columns: Sequence[Floats]) -> Floats:
    """Where nearly all rows are distinct, those of small hash are enough, and spare a sort of them all."""
    if (share := 1.25 * MOST_DISTINCT / len(columns[0])) < 0.5:
        kept = _hashes(columns) < np.uint64(share * 2.0**64)
        for column in columns:
            kept[[column.argmin(), column.argmax()]] = True
        at = np.flatnonzero(kept)
        if len(rows := distinct_rows([column[at] for column in columns])) > MOST_DISTINCT + 2 * len(columns):
            return rows
    return distinct_rows(columns)


def _hashes(columns: Sequence[Floats] | Floats) -> NDArray[np.uint64]:
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed ^= (column + 0.0).view(np.uint64)
        for _ in range(2):
            mixed ^= mixed >> _HALF
            mixed *= _MULTIPLIER
    return mixed
