"""Some columns of the model matrix, held by their non-zeros, and the products of two such parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats, Ints, repeated_times, row_kronecker
from pygam_formula.design.products import Grouping, Lookup, kronecker_rows, kronecker_sums
from pygam_formula.threads import blas_for_order


class Transform(NamedTuple):
    """I ⊗ ``matrix`` ⊗ I. The first identity repeats it, as for each level of a ``by`` factor.

    The second, of the order ``stride``, passes over the later margins of a tensor product.
    """

    matrix: Floats
    stride: int = 1

    def times(self, rows: Floats, transposed: bool = False) -> Floats:
        matrix = self.matrix.T if transposed else self.matrix
        columns = rows.reshape(len(rows) // self.stride, -1)
        with blas_for_order(min(len(matrix), columns.shape[1])):
            return repeated_times(matrix, columns).reshape(-1, *rows.shape[1:])


@dataclass(frozen=True, eq=False)
class Part:
    """Adjacent columns of the model matrix.

    Each row lies in one cell: a factor's level, or an interval between knots. Its non-zeros are the Kronecker
    product of its rows of the ``factors``, times its ``scale``, and they stand in its cell's ``columns``.

    A factor's dummies have cells and no factors. A binned smooth has one cell, and its basis at the bins as a factor.
    Dense columns have one cell and are their own factor.

    Attributes:
        columns: (cells, non-zeros). The column ``raw_size`` is one that is left out, such as a reference level.
        factors: If any is a table of bins, the first is.
        transforms: The raw columns times each of these in turn are the part's own.
    """

    cells: Grouping
    columns: Ints
    raw_size: int
    factors: tuple[Lookup, ...] = ()
    scale: Floats | None = None
    transforms: tuple[Transform, ...] = ()

    @classmethod
    def dense(cls, values: Floats) -> Part:
        cells, columns = Grouping(len(values)), np.arange(values.shape[1])[None]
        if values.shape[1] == 1:
            return cls(cells, columns, 1, scale=None if (values == 1).all() else values[:, 0])
        return cls(cells, columns, values.shape[1], (Lookup(values),))

    @classmethod
    def ones(cls, size: int) -> Part:
        return cls(Grouping(size), np.zeros((1, 1), np.intp), 1)

    @property
    def size(self) -> int:
        size = self.raw_size
        for matrix, _ in self.transforms:
            size = size // len(matrix) * matrix.shape[1]
        return size

    @property
    def table(self) -> Lookup | None:
        return self.factors[0] if self.factors and self.factors[0].codes is not None else None

    @cached_property
    def is_in_order(self) -> bool:
        """Whether the cells' columns, one cell after another, are simply all the raw columns."""
        return self.columns.size == self.raw_size and bool((self.columns.ravel() == np.arange(self.raw_size)).all())

    def transformed(self, mix_rows: Callable[[Floats], Floats]) -> Part:
        """The part whose rows are linear combinations of these. Only rows of one cell may be mixed."""
        values = np.ones((self.cells.size, 1)) if self.scale is None else self.scale[:, None]
        for factor in self.factors:
            values = row_kronecker(values, factor.run(slice(None)))
        factors = (Lookup(np.ascontiguousarray(mix_rows(values))),)
        return replace(self, factors=factors, scale=None)

    def from_raw(self, rows: Floats) -> Floats:
        for transform in self.transforms:
            rows = transform.times(rows, transposed=True)
        return rows

    def to_raw(self, rows: Floats) -> Floats:
        for transform in reversed(self.transforms):
            rows = transform.times(rows)
        return rows


class Pair:
    """The products of two parts X and Z on the same rows, from sums over the cells that they share.

    Where the bins of X's table are few beside the rows, the sums are by bin too, and meet the table only afterwards
    (Li and Wood 2020).
    """

    def __init__(self, left: Part, right: Part) -> None:
        self._swapped = _table_width(right) > _table_width(left)
        self._left, self._right = left, right = (right, left) if self._swapped else (left, right)
        cells, self._occupied = _joint_cells(left, right)
        self._count, self._grouping = cells.count, cells
        self._tables: list[Floats] = []
        self._factors = [*left.factors, *right.factors]
        if (table := left.table) and table.codes is not None and _are_few(cells, len(table.matrix)):
            self._grouping = Grouping(cells.size, (*cells.keys, (table.codes, len(table.matrix))))
            shared = right.table if right.table and right.table.codes is table.codes else None
            self._tables = [table.matrix, shared.matrix] if shared else [table.matrix]
            self._factors = [*left.factors[1:], *right.factors[len(self._tables) - 1 :]]

    def cross_product(self, weights: Floats) -> Floats:
        """X′ W Z."""
        left, right, sums = self._left, self._right, self._sums(weights)
        if self._is_in_order:
            shape = left.cells.count, right.cells.count, *sums.shape[1:]
            raw = sums.reshape(shape).transpose(0, 2, 1, 3).reshape(left.raw_size, right.raw_size)
        else:
            padded = np.bincount(self._flat_positions(), sums.ravel(), (left.raw_size + 1) * (right.raw_size + 1))
            raw = np.asarray(padded, dtype=float).reshape(left.raw_size + 1, -1)[:-1, :-1]
        product = right.from_raw(left.from_raw(raw).T)
        return product if self._swapped else product.T

    def row_products(self, matrix: Floats) -> Floats:
        """diag(X M Z′)."""
        left, right = self._left, self._right
        raw = left.to_raw(right.to_raw(matrix if self._swapped else matrix.T).T)
        if self._is_in_order:
            shape = left.cells.count, left.columns.shape[1], right.cells.count, right.columns.shape[1]
            return self.row_products_of_entries(raw.reshape(shape).transpose(0, 2, 1, 3))
        padded = np.zeros((left.raw_size + 1, right.raw_size + 1))
        padded[:-1, :-1] = raw
        return self.row_products_of_entries(padded.take(self._flat_positions()))

    def positions(self) -> tuple[Ints, Ints]:
        """The rows and the columns of the entries of X′WZ that may be non-zero, for parts with no transform."""
        rows, columns = (each.ravel() for each in np.broadcast_arrays(*self._columns()))
        return (columns, rows) if self._swapped else (rows, columns)

    def entries(self, weights: Floats) -> Floats:
        """The entries of X′WZ at ``positions``."""
        return self._sums(weights).ravel()

    def row_products_of_entries(self, entries: Floats) -> Floats:
        """diag(X M Z′), from the entries of M at ``positions``."""
        blocks = entries.reshape(self._count, -1)
        if len(self._tables) == 1:
            blocks = self._tables[0] @ blocks.reshape(self._count, self._tables[0].shape[1], -1)
        elif self._tables:
            first, second = self._tables
            by_table = blocks.reshape(self._count, first.shape[1], self._rest_width, second.shape[1], -1)
            blocks = _to_shared_bins(first, second, by_table)
        return self._scaled(kronecker_rows(self._grouping, self._factors, blocks.reshape(self._grouping.count, -1)))

    def _sums(self, weights: Floats) -> Floats:
        """(joint cells, X's non-zeros, Z's non-zeros)."""
        sums = kronecker_sums(self._grouping, self._factors, self._scaled(weights))
        if len(self._tables) == 1:
            sums = self._tables[0].T @ sums.reshape(self._count, len(self._tables[0]), -1)
        elif self._tables:
            first, second = self._tables
            sums = _from_shared_bins(first, second, sums.reshape(self._count, len(first), self._rest_width, -1))
        return sums.reshape(self._count, self._left.columns.shape[1], -1)

    def _scaled(self, values: Floats) -> Floats:
        for scale in (self._left.scale, self._right.scale):
            values = values if scale is None else values * scale
        return values

    def _columns(self) -> tuple[Ints, Ints]:
        first, second = self._occupied or np.divmod(np.arange(self._count), self._right.cells.count)
        return self._left.columns[first, :, None], self._right.columns[second, None, :]

    def _flat_positions(self) -> Ints:
        rows, columns = self._columns()
        return (rows * (self._right.raw_size + 1) + columns).ravel()

    @property
    def _is_in_order(self) -> bool:
        return self._occupied is None and self._left.is_in_order and self._right.is_in_order

    @property
    def _rest_width(self) -> int:
        return self._left.columns.shape[1] // self._tables[0].shape[1]


def _joint_cells(left: Part, right: Part) -> tuple[Grouping, tuple[Ints, Ints] | None]:
    """The rows grouped by both parts' cells; and each group's two cells, unless every combination has a group."""
    first, second = left.cells, right.cells
    if not first.keys or not second.keys:
        return first if first.keys else second, None
    if first is second:
        return first, (np.arange(first.count),) * 2
    joint = Grouping(first.size, first.keys + second.keys)
    if joint.count * left.columns.shape[1] * right.columns.shape[1] <= joint.size:
        return joint, None
    index = joint.index()
    if joint.count <= 8 * joint.size:
        is_occupied = np.bincount(index) > 0
        occupied, index = np.flatnonzero(is_occupied), (np.cumsum(is_occupied) - 1).take(index)
    else:
        occupied, index = np.unique(index, return_inverse=True)
    return Grouping(joint.size, ((index, len(occupied)),)), np.divmod(occupied, second.count)


def _are_few(cells: Grouping, bins: int) -> bool:
    return not cells.keys or 2 * cells.count * bins <= cells.size


def _table_width(part: Part) -> int:
    return part.table.width if part.table else 0


def _from_shared_bins(first: Floats, second: Floats, sums: Floats) -> Floats:
    """Σ over the bins b of first[b, i] second[b, j] sums[c, b, x, y], as (c, i, x, j, y)."""
    cells, bins, across, down = sums.shape
    if cells * across * down <= first.shape[1]:
        return first.T @ (sums[:, :, :, None] * second[:, None, :, None]).reshape(cells, bins, -1)
    products = row_kronecker(first, second).T @ sums.reshape(cells, bins, -1)
    return products.reshape(cells, first.shape[1], second.shape[1], across, down).transpose(0, 1, 3, 2, 4)


def _to_shared_bins(first: Floats, second: Floats, blocks: Floats) -> Floats:
    """The transpose of ``_from_shared_bins``."""
    cells, width, across, _, down = blocks.shape
    if cells * across * down <= width:
        half = (first @ blocks.reshape(cells, width, -1)).reshape(cells, len(first), across, -1, down)
        return np.einsum("cbxjy,bj->cbxy", half, second)
    return row_kronecker(first, second) @ blocks.transpose(0, 1, 3, 2, 4).reshape(cells, -1, across * down)
