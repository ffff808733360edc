"""The array types used throughout, and the ways to cut rows into runs and to find the distinct ones."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pygam_formula.routes import capped

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def slices_of(sizes: Sequence[int]) -> tuple[slice, ...]:
    """Consecutive slices with these lengths."""
    return tuple(slice(stop - size, stop) for size, stop in zip(sizes, accumulate(sizes), strict=True))


def runs_of(count: int, length: int) -> list[slice]:
    """Consecutive slices of one length that cover ``count`` items. The last may be shorter."""
    length = capped("blocks", length, count // 2 + 1)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def distinct_rows(columns: Sequence[Floats]) -> Floats:
    """The distinct rows that the columns make, in lexicographic order."""
    rows = np.sort(columns[0])[:, None] if len(columns) == 1 else np.column_stack(columns)[np.lexsort(columns[::-1])]
    is_new = _differs_from_previous(rows)
    return rows if is_new.all() else rows[is_new]


def indexed_rows(x: Floats) -> tuple[Floats, Ints]:
    """The distinct rows in lexicographic order, and each row's position among them."""
    order = np.argsort(x[:, 0]) if x.shape[1] == 1 else np.lexsort(x.T[::-1])
    ordered, index = x[order], np.empty(len(x), dtype=np.intp)
    is_new = _differs_from_previous(ordered)
    index[order] = np.cumsum(is_new) - 1
    return ordered[is_new], index


def _differs_from_previous(rows: Floats) -> Bools:
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return is_new


def repeated_times(block: Floats, rows: Floats) -> Floats:
    """diag(block, block, …) @ rows, for a vector or a matrix."""
    width = rows[:1].size
    product = block @ rows.reshape(len(rows) // block.shape[1], block.shape[1], width)
    return product.reshape(len(product) * len(block), *rows.shape[1:])
