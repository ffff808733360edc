"""Clean data: complete rows of finite numbers and coded factors, keyed by each variable's label."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor, as positions in ``levels``. The code -1 is a level new since the fit, as random effects admit."""

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    # Named in the formula, as in C(g, contr.sum). None is R's default.
    contrasts: str | None = None

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Ints | Bools) -> Factor:
        return replace(self, codes=self.codes[rows])


# Numbers and codes are a vector, or a matrix with a row for each observation.
Column: TypeAlias = Floats | Factor


@dataclass(frozen=True, eq=False)
class Frame:
    """The values of a model's variables on some rows, as R's model frame holds them."""

    columns: Mapping[str, Column]
    size: int
    # While a model is being built, bases leave their values here so that each is evaluated once.
    memo: dict[object, Floats] | None = field(default=None, repr=False)
    # What R appends to a matrix variable's label for each of its columns.
    suffixes: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    def __getitem__(self, variable: str) -> Column:
        return self.columns[variable]

    def factor(self, variable: str) -> Factor:
        column = self.columns[variable]
        assert isinstance(column, Factor)
        return column

    def points(self, variables: Sequence[str]) -> Floats:
        """The variables' ``numbers``, a column for each."""
        return np.column_stack([numbers(self.columns[variable]) for variable in variables])

    def width(self, variables: Iterable[str]) -> int:
        """How many columns the widest of these variables has."""
        return max((math.prod(_array(self.columns[name]).shape[1:]) for name in variables), default=1)

    def has_equal_rows(self, variables: Iterable[str]) -> bool:
        arrays = [_array(self.columns[name]) for name in variables]
        return all((array[rows] == array[:1]).all() for rows in (slice(2), slice(None)) for array in arrays)

    def entries(self, variables: Sequence[str], at: slice | Ints = slice(None)) -> Frame:
        """Matrix covariates with a row for each of their entries, row by row, or for those ``at`` some positions.

        A vector among them is repeated to match.
        """
        shape, columns = (self.size, self.width(variables)), dict[str, Column]()
        for name in variables:
            column, array = self.columns[name], _array(self.columns[name])
            matrix = np.broadcast_to(array if array.ndim == 2 else array[:, None], shape)
            flat = matrix.ravel() if isinstance(at, slice) and at == slice(None) else matrix.flat[at]
            columns[name] = replace(column, codes=flat) if isinstance(column, Factor) else flat
        return Frame(columns, len(range(math.prod(shape))[at] if isinstance(at, slice) else at))

    def entry_values(self, variables: Sequence[str]) -> list[Floats]:
        """The variables' ``numbers`` at every entry; of one row, if that is all that there is to their matrices."""
        if self.width(variables) == 1:
            return [numbers(self.columns[name]) for name in variables]
        entries = (self.take(slice(1)) if self.has_equal_rows(variables) else self).entries(variables)
        return [numbers(entries[name]) for name in variables]

    def with_columns(self, columns: Mapping[str, Column]) -> Frame:
        return replace(self, columns={**self.columns, **columns})

    def take(self, rows: slice | Ints) -> Frame:
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        columns = {variable: column[rows] for variable, column in self.columns.items()}
        return Frame(columns, size, suffixes=self.suffixes)


def _array(column: Column) -> np.ndarray:
    return column.codes if isinstance(column, Factor) else column


def numbers(column: Column) -> Floats:
    """A column as a basis receives it: numbers as they are, a factor as its codes."""
    return column.codes.astype(float) if isinstance(column, Factor) else column


def stacked(columns: Sequence[Any]) -> Column:
    """Columns of one variable, one after another."""
    if isinstance(columns[0], Factor):
        return replace(columns[0], codes=np.concatenate([column.codes for column in columns]))
    return np.concatenate(columns)
