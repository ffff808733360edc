"""Rows with the same covariates, as in a designed experiment or on a grid of times, which need one row of X."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.design.matrix import Design
from pygam_formula.linalg.selected import SelectedEntries
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.routes import capped, takes
from pygam_formula.terms.term import Term

# Collapsing pays from this many rows, if each distinct one occurs so many times on average.
FEWEST_ROWS = 2000
_LEAST_REPEATS = 3
_PROBE_ROWS = 1000


@dataclass(frozen=True, eq=False)
class RepeatedRows:
    """A model matrix whose row i is the row ``index[i]`` of the ``distinct`` ones."""

    distinct: Design
    index: Ints

    def times(self, coef: Floats) -> Floats:
        return self.distinct.times(coef).take(self.index, axis=-1)

    def transpose_times(self, values: Floats) -> Floats:
        return self.distinct.transpose_times(self._summed(values))

    def gram(self, weights: Floats) -> SymmetricMatrix:
        return self.distinct.gram(self._summed(weights))

    def quadratic(self, matrix: SelectedEntries) -> Floats:
        return self.distinct.quadratic(matrix).take(self.index, axis=-1)

    def _summed(self, values: Floats) -> Floats:
        sums = [np.bincount(self.index, each) for each in values.reshape(-1, len(self.index))]
        return np.reshape(sums, (*values.shape[:-1], -1))


def repeated_rows(frame: Frame, terms: Sequence[Term]) -> tuple[Ints, Ints] | None:
    """A row for each combination of the terms' variables, and each row's combination; None if they are too many."""
    if not takes("collapsed", frame.size >= FEWEST_ROWS):
        return None
    columns = [frame[name] for name in dict.fromkeys(name for term in terms for name in term.variables)]
    probed = np.random.default_rng(0).integers(frame.size, size=_PROBE_ROWS)
    if not columns or not takes("collapsed", all(_has_repeats(column, probed) for column in columns)):
        return None
    index, count = np.zeros(frame.size, np.intp), 1
    for column in columns:
        for values in [column.codes] if isinstance(column, Factor) else column.reshape(frame.size, -1).T:
            index, combinations = pd.factorize(pd.factorize(values)[0] * count + index)
            if (count := len(combinations)) * capped("collapsed", _LEAST_REPEATS, 1) > frame.size:
                return None
    examples = np.empty(count, np.intp)
    examples[index] = np.arange(frame.size)
    return examples, index


def _has_repeats(column: Column, probed: Ints) -> bool:
    """A quick look that rules out a continuous covariate."""
    if isinstance(column, Factor):
        return True
    probe = column.reshape(len(column), -1)[probed, 0]
    expected = len(column) * -np.expm1(-_PROBE_ROWS / len(column))  # if no value repeats
    return len(pd.unique(probe)) < 0.97 * expected
