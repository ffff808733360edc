"""Clean data: complete rows of finite numbers and coded factors, keyed by each variable's label."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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

    def with_columns(self, columns: Mapping[str, Column]) -> Frame:
        return replace(self, columns={**self.columns, **columns})

    def take(self, rows: slice | Ints) -> Frame:
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        columns = {variable: column[rows] for variable, column in self.columns.items()}
        return Frame(columns, size, suffixes=self.suffixes)


def numbers(column: Column) -> Floats:
    """A column as a basis receives it: numbers as they are, a factor as its codes."""
    return column.codes.astype(float) if isinstance(column, Factor) else column


def stacked(columns: Sequence[Any]) -> Column:
    """Columns of one variable, one after another."""
    if isinstance(columns[0], Factor):
        return replace(columns[0], codes=np.concatenate([column.codes for column in columns]))
    return np.concatenate(columns)
