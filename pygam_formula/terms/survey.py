"""What building terms needs to know of the data. Nothing here requires all the rows at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.terms.term import Term


class Survey(Protocol):
    @property
    def size(self) -> int:
        """The number of rows."""

    @property
    def sample(self) -> Frame:
        """All the rows, or an even spread of them if there are very many. Its factors list every level."""

    def distinct(self, variables: Sequence[str]) -> Floats:
        """The distinct combinations of the variables' values, sorted, with a column each. Factors give codes."""

    def mean(self, variable: str) -> float:
        """A numeric variable's mean over all the rows."""

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        """The mean over all the rows of each column of each term. One call is one pass over the data."""
