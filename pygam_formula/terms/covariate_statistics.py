"""What building terms needs to know of the data. Nothing here requires all the rows at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from pygam_formula.arrays import Floats, distinct_rows, runs_of
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.terms.term import Term

SAMPLE_SIZE = 50_000
_BLOCK_ROWS = 2**15


class CovariateStatistics(Protocol):
    """The summaries of the covariates from which knots, constraints and the scales of penalties are found."""

    @property
    def size(self) -> int:
        """The number of rows."""

    @property
    def sample(self) -> Frame:
        """All the rows, or an even spread of them if there are very many. Its factors list every level."""

    def distinct(self, variables: Sequence[str]) -> Floats:
        """The distinct combinations of the variables' values, sorted, with a column each.

        Factors give codes, and matrices all their entries.
        """

    def mean(self, variable: str) -> float:
        """A numeric variable's mean over all the rows."""

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        """The mean over all the rows of each column of each term. One call is one pass over the data."""


class FrameStatistics:
    """The covariate statistics of rows that are all in memory."""

    def __init__(self, frame: Frame, sample_size: int = SAMPLE_SIZE) -> None:
        self._frame = frame
        self.size = frame.size
        self._sampled = (
            np.linspace(0, frame.size - 1, sample_size).astype(np.intp) if frame.size > sample_size else None
        )
        self.sample = frame if self._sampled is None else replace(frame.take(self._sampled), memo={})

    def distinct(self, variables: Sequence[str]) -> Floats:
        return distinct_rows(self._frame.entry_values(variables))

    def mean(self, variable: str) -> float:
        return float(numbers(self._frame[variable]).mean())

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        return [total / self.size for total in exact_column_sums(terms, self._frame)]


def exact_column_sums(terms: Sequence[Term], frame: Frame) -> tuple[Floats, ...]:
    """Block by block, unless the frame keeps its bases' values anyway."""
    blocks = [frame] if frame.memo is not None else map(frame.take, runs_of(frame.size, _BLOCK_ROWS))
    sums = tuple(np.zeros(term.size) for term in terms)
    for block in blocks:
        for total, term in zip(sums, terms, strict=True):
            total += term.column_sums(block)
    return sums
