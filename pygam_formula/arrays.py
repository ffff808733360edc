"""The array types used throughout, and the few operations on arrays that NumPy lacks."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, combinations_with_replacement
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


def row_kronecker(left: np.ndarray, right: Floats) -> Floats:
    """The Kronecker product of each pair of rows; the right factor's columns vary fastest."""
    # Built column by column, so that the inner loop runs over the rows.
    product = np.multiply(left.T[:, None, :], right.T[None, :, :], order="C")
    return product.reshape(left.shape[1] * right.shape[1], len(left)).T


@cache
def monomial_powers(dimension: int, order: int) -> tuple[tuple[int, ...], ...]:
    """The exponents of the monomials of degree below ``order``, the first covariate's varying fastest."""
    choices = combinations_with_replacement(range(dimension + 1), order - 1)
    powers = [tuple(choice.count(axis) for axis in range(dimension)) for choice in choices]
    return tuple(sorted(powers, key=lambda exponents: exponents[::-1]))
