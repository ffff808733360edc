"""Clean data: complete rows of finite numbers and coded factors, keyed by each variable's label."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from pygam_formula.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Factor:
    """Positions in ``levels``. The code -1 is a level that the fit never saw, which only random effects admit."""

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    # Named in the formula, as in C(g, contr.sum). None is R's default.
    contrasts: str | None = None

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Ints | Bools) -> Factor:
        return replace(self, codes=self.codes[rows])


# Numbers are a vector, or a matrix with a row per observation for poly() and cbind().
Column: TypeAlias = Floats | Factor


@dataclass(frozen=True, eq=False)
class Frame:
    columns: Mapping[str, Column]
    size: int
    # While a model is being built, bases leave their values here so that each is evaluated once.
    memo: dict[object, Floats] | None = field(default=None, repr=False)
    # What R appends to a matrix variable's label for each of its columns.
    suffixes: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    def __getitem__(self, variable: str) -> Column:
        return self.columns[variable]

    def take(self, rows: slice | Ints) -> Frame:
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        columns = {variable: column[rows] for variable, column in self.columns.items()}
        return Frame(columns, size, suffixes=self.suffixes)
