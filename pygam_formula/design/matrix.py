"""A block of the model matrix X, known only through the four products that a fit needs.

Per-row quantities have a leading axis for each linear predictor they belong to, and the row last.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement, groupby, product
from typing import Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.design.bins import Binner
from pygam_formula.design.coordinates import Segment
from pygam_formula.design.layout import Layout
from pygam_formula.design.parts import Pair, Part
from pygam_formula.linalg.ordering import Blocks
from pygam_formula.linalg.symmetric import SelectedEntries, SparseBlock, SymmetricMatrix
from pygam_formula.routes import capped, takes
from pygam_formula.terms.term import Term

# Collapsing pays from this many rows, if each distinct one occurs so many times on average.
FEWEST_ROWS = 2000
_LEAST_REPEATS = 3
_PROBE_ROWS = 1000


class ModelMatrix(Protocol):
    """What the fitter may ask of X."""

    def times(self, coef: Floats) -> Floats:
        """X β, as (predictors, rows)."""

    def transpose_times(self, values: Floats) -> Floats:
        """X′ v."""

    def gram(self, weights: Floats) -> SymmetricMatrix:
        """X′ W X, for weights of the shape (predictors, predictors, rows)."""

    def quadratic(self, matrix: SelectedEntries) -> Floats:
        """diag(X V X′) for each pair of linear predictors, as (predictors, predictors, rows)."""


class _Placed(NamedTuple):
    part: Part
    predictors: tuple[int, ...]
    columns: slice


class _Crossing(NamedTuple):
    """A block of X′WX."""

    pair: Pair
    down: _Placed
    across: _Placed


@dataclass(frozen=True, eq=False)
class Design:
    """X as parts side by side, each with the linear predictors that it feeds: one, unless they share it.

    Attributes:
        sparse_terms: The shapes of the last parts, the large random effects, whose block of X′WX is sparse.
    """

    parts: tuple[Part, ...]
    predictors: tuple[tuple[int, ...], ...]
    sparse_terms: tuple[Blocks, ...] = ()

    def times(self, coef: Floats) -> Floats:
        totals: dict[int, Floats] = {}
        for pair, (_, predictors, columns) in zip(self._with_ones, self._placed, strict=True):
            values = pair.row_products(coef[columns, None])
            for number in predictors:
                if number in totals:
                    totals[number] += values
                else:
                    totals[number] = values.copy() if len(predictors) > 1 else values
        return totals[0][None] if len(totals) == 1 else np.stack([totals[each] for each in range(len(totals))])

    def transpose_times(self, values: Floats) -> Floats:
        pairs = zip(self._with_ones, self.predictors, strict=True)
        return np.concatenate([pair.cross_product(_total(values[a] for a in own))[:, 0] for pair, own in pairs])

    def gram(self, weights: Floats) -> SymmetricMatrix:
        return self._assembled(self._crossings, weights, is_gram=True)

    def symmetric_cross(self, other: Design, weights: Floats) -> SymmetricMatrix:
        """X′ W Z + Z′ W X, where Z has the same columns on other rows."""
        pairs = product(self._placed, other._placed)
        ordered = (sorted(both, key=lambda placed: -placed.columns.start) for both in pairs)
        return self._assembled((_Crossing(Pair(a.part, b.part), a, b) for a, b in ordered), weights, is_gram=False)

    def transformed(self, mix_rows: Callable[[Floats], Floats]) -> Design:
        """T X, where T mixes only rows that share all their cells."""
        return replace(self, parts=tuple(part.transformed(mix_rows) for part in self.parts))

    def quadratic(self, matrix: SelectedEntries) -> Floats:
        count = max(map(max, self.predictors)) + 1
        totals = np.zeros((count, count, self.parts[0].cells.size))
        for pair, down, across in self._crossings:
            if across.columns.start < self._n_dense:
                values = pair.row_products(matrix.strip[down.columns, across.columns])
            else:
                rows, columns = pair.positions()
                entries = matrix.among_sparse(rows + down.columns.start, columns + across.columns.start)
                values = pair.row_products_of_entries(entries)
            for first, second in product(down.predictors, across.predictors):
                totals[first, second] += values
                if down is not across:
                    totals[second, first] += values
        return totals

    def _assembled(self, crossings: Iterable[_Crossing], weights: Floats, is_gram: bool) -> SymmetricMatrix:
        """The sum of the blocks, plus its transpose. In a Gram matrix the diagonal blocks count only once."""
        split, size = self._n_dense, self._placed[-1].columns.stop
        strip, triplets = np.zeros((size, split)), []
        for pair, down, across in crossings:
            between = _total(weights[both] for both in product(down.predictors, across.predictors))
            if down.predictors != across.predictors and not between.any():
                continue
            share = 0.5 if is_gram and down is across else 1.0
            if across.columns.start < split:
                strip[down.columns, across.columns] += share * pair.cross_product(between)
            else:
                rows, columns = pair.positions()
                offsets = down.columns.start - split, across.columns.start - split
                triplets.append((share * pair.entries(between), rows + offsets[0], columns + offsets[1]))
        dense = strip[:split] + strip[:split].T
        if not self.sparse_terms:
            return SymmetricMatrix(dense)
        entries, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
        lower = csr_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape=(size - split,) * 2)
        return SymmetricMatrix(dense, strip[split:], SparseBlock(lower + lower.T, self.sparse_terms))

    @cached_property
    def _placed(self) -> list[_Placed]:
        return list(map(_Placed, self.parts, self.predictors, slices_of([part.size for part in self.parts])))

    @cached_property
    def _n_dense(self) -> int:
        return self._placed[-1].columns.stop - sum(term.size for term in self.sparse_terms)

    @cached_property
    def _with_ones(self) -> list[Pair]:
        ones = Part.ones(self.parts[0].cells.size)
        return [Pair(part, ones) for part in self.parts]

    @cached_property
    def _crossings(self) -> list[_Crossing]:
        pairs = combinations_with_replacement(self._placed, 2)
        return [_Crossing(Pair(down.part, across.part), down, across) for across, down in pairs]


def _total(arrays: Iterable[Floats]) -> Floats:
    return reduce(np.add, arrays)


def block_design(layout: Layout, frame: Frame, binner: Binner, may_collapse: bool) -> ModelMatrix:
    """With ``may_collapse``, rows with the same covariates, as in a designed experiment, share one row of X."""
    if not (may_collapse and (repeats := _repeated_rows(frame, layout.terms))):
        return _side_by_side(layout, frame, binner)
    examples, index = repeats
    return RepeatedRows(_side_by_side(layout, frame.take(examples), binner), index)


def _side_by_side(layout: Layout, frame: Frame, binner: Binner) -> Design:
    by_predictor = groupby(layout.dense, key=lambda segment: segment.terms[0].predictors)
    # BLAS is quickest with each column contiguous, but sums by group take whole rows.
    dense = [(own, _dense_part(list(run), frame, "C" if layout.indexed else "F")) for own, run in by_predictor]
    predictors, parts = zip(
        *dense, *((each.term.predictors, each.part(frame, binner)) for each in layout.indexed), strict=True
    )
    return Design(parts, predictors, layout.sparse_terms)


def _dense_part(segments: list[Segment], frame: Frame, order: Literal["C", "F"]) -> Part:
    sizes = [segment.size for segment in segments]
    values = np.empty((frame.size, sum(sizes)), order=order)
    for segment, span in zip(segments, slices_of(sizes), strict=True):
        segment.write_matrix(frame, values[:, span])
    return Part.dense(values)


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


def _repeated_rows(frame: Frame, terms: Sequence[Term]) -> tuple[Ints, Ints] | None:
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
