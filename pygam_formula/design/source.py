"""Where a fit gets its rows: first their covariates' statistics, to build the terms, then their design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Protocol

import numpy as np

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.correlation.base import Structure
from pygam_formula.correlation.series import Series
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.data.rows import read_argument
from pygam_formula.data.schema import CompleteRows
from pygam_formula.data.table import Table
from pygam_formula.data.training import Training
from pygam_formula.design.block import Block
from pygam_formula.design.coordinates import Segment
from pygam_formula.design.indexed import IndexedTerms
from pygam_formula.design.layout import Layout
from pygam_formula.design.parts import Pair, Part
from pygam_formula.design.rows import BINNED_BLOCK_ROWS, LocalRows, Rows, add
from pygam_formula.errors import DataError
from pygam_formula.families.base import Family
from pygam_formula.formula.specs import ModelSpec
from pygam_formula.progress import Progress
from pygam_formula.routes import capped
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.covariate_statistics import (
    SAMPLE_SIZE,
    CovariateStatistics,
    FrameStatistics,
    exact_column_sums,
)
from pygam_formula.terms.term import Term
from pygam_formula.threads import map_in_threads

#: The rows on which terms are scaled and constrained, by whether the covariates are binned.
SAMPLE_SIZES = {False: SAMPLE_SIZE, True: 10_000}


class Source(Protocol):
    """The rows of a fit, in memory or in a Dask frame.

    Attributes:
        training: The data, or a sample of them where they are too many to hold.
        observed: Those same rows with their response and offset, any of zero weight included.
        series: Those of correlated errors, if the rows are in memory.
    """

    training: Training
    family: Family
    observed: Block
    discrete: bool
    n_dropped: int
    series: Series | None

    @property
    def statistics(self) -> CovariateStatistics: ...

    def rows(self, layout: Layout) -> Rows: ...


class LocalSource:
    """Rows in memory. Those of zero weight take no part in the fit, not even in placing the knots."""

    def __init__(
        self,
        training: Training,
        family: Family,
        progress: Progress,
        memory: float,
        discrete: bool = False,
        correlation: Structure | None = None,
        series: Series | None = None,
    ) -> None:
        """``series`` are those of all the complete rows."""
        label = training.spec.response
        family = family.with_formulas(len(training.spec.offsets))
        self.training, self.family = training, family.adapted_to(training.response, label)
        self.discrete, self.n_dropped = discrete, training.n_dropped
        self._progress, self._memory = progress, memory
        self.observed = observed_rows(training, self.family)
        block = usable_rows(self.observed)
        self.series = series and series.take(self.observed.response.weights > 0)
        require_rows(block, label)
        if self.series and isinstance(correlation, Autoregressive):
            before = block.take(self.series.unsorted(np.roll(self.series.order, 1)))
            block = replace(block, gaps=self.series.unsorted(self.series.gaps), before=before)
        if block.size <= capped("sampled", SAMPLE_SIZES[discrete], 80):
            block = replace(block, frame=replace(block.frame, memo={}))
        blocks = [block] if self.series and not block.before else _split(block)
        covariates = [name for smooth in training.spec.smooths for name in smooth.variables]
        self.statistics = _BlockStatistics(block.frame, blocks, covariates, discrete, memory, progress)

    def rows(self, layout: Layout) -> Rows:
        self.statistics.keep_costly_bases(layout.terms)
        return LocalRows(self.statistics.blocks, layout, self._memory, self._progress)


def _split(block: Block) -> list[Block]:
    """At least two blocks, once the rows are enough to keep two threads busy."""
    return block.split(min(max(-(-block.size // 2), capped("blocks", BINNED_BLOCK_ROWS // 4, 0)), BINNED_BLOCK_ROWS))


class _BlockStatistics(FrameStatistics):
    """Takes the means of the very columns that the design will have, binned or not, with the blocks in threads."""

    def __init__(
        self,
        frame: Frame,
        blocks: Sequence[Block],
        covariates: Sequence[str],
        discrete: bool,
        memory: float,
        progress: Progress,
    ) -> None:
        super().__init__(frame, capped("sampled", SAMPLE_SIZES[discrete], 80))
        self.blocks, self._discrete, self._memory, self._progress = blocks, discrete, memory, progress
        self._unsorted = [name for name in covariates if numbers(self.sample[name]).ndim == 1]
        self._sorted: dict[str, Floats] = {}

    def distinct(self, variables: Sequence[str]) -> Floats:
        """With many rows, the covariate that will be asked for next is sorted meanwhile, on another core."""
        if len(variables) > 1 or len(self.blocks) == 1:
            return super().distinct(variables)
        (name,) = variables
        if name not in self._sorted:
            others = [other for other in self._unsorted if other != name]
            names, self._unsorted = [name, *others[:1]], others[1:]
            found = map_in_threads(super().distinct, [[each] for each in names])
            self._sorted = dict(zip(names, found, strict=True))
        return self._sorted.pop(name)

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        self.keep_costly_bases(terms)
        sums = map_in_threads(partial(column_sums, terms, self._discrete), self.blocks)
        return [total / self.size for total in reduce(add, self._progress.track(sums, len(self.blocks)))]

    def keep_costly_bases(self, terms: Sequence[Term]) -> None:
        """Leave their values with the blocks, so that the sample, the means and the design share one evaluation."""
        # A block that keeps one basis keeps them all.
        width = sum(values.shape[1] for values in (self.sample.memo or {}).values())
        if self._discrete or self._sampled is None or 8 * self.size * width > self._memory:
            return
        margins = [margin for term in terms if not term.is_summed for margin in term.margins]
        for margin in margins:
            if isinstance(margin, BasisMargin) and margin.basis.is_costly:
                self._keep(margin, self._sampled)

    def _keep(self, margin: BasisMargin, sampled: Ints) -> None:
        if margin.key in (self.blocks[0].frame.memo or {}):
            return
        known, others = margin.raw(self.sample), np.delete(np.arange(self.size), sampled)
        values = np.empty((self.size, known.shape[1]))
        values[sampled], values[others] = known, margin.raw(self._frame.take(others))
        values.flags.writeable = False
        spans = slices_of([block.size for block in self.blocks])
        self.blocks = [
            replace(block, frame=replace(block.frame, memo={**(block.frame.memo or {}), margin.key: values[span]}))
            for block, span in zip(self.blocks, spans, strict=True)
        ]


def column_sums(terms: Sequence[Term], discrete: bool, block: Block) -> tuple[Floats, ...]:
    if discrete and any(term.is_summed for term in terms):
        return tuple(column_sums([term], not term.is_summed, block)[0] for term in terms)
    if discrete:
        indexed = (IndexedTerms.of((Segment((term,)),), block.frame, discrete) for term in terms)
        pairs = (Pair(each.part(block.frame, block.binned), Part.ones(block.size)) for each in indexed)
        return tuple(pair.cross_product(np.ones(block.size))[:, 0] for pair in pairs)
    return exact_column_sums(terms, block.frame)


def observed_rows(training: Training, family: Family) -> Block:
    return block_of(training.spec, family, training)


def block_of(spec: ModelSpec, family: Family, rows: Training | CompleteRows) -> Block:
    response = family.response(rows.frame[spec.response], rows.weights, spec.response)
    return Block(rows.frame, response, sum_offsets(offsets_of(spec, family), rows.frame, rows.offset))


def require_rows(block: Block, label: str) -> Block:
    if not block.size:
        raise DataError(f"No row of {label!r} has a positive weight or any trials, so there is nothing to fit.")
    return block


def offsets_of(spec: ModelSpec, family: Family) -> tuple[tuple[str, ...], ...]:
    """The variables that are offsets of each linear predictor. Those with no formula have none."""
    return spec.offsets + ((),) * len(family.constant_names)


def sum_offsets(offsets: Sequence[Sequence[str]], frame: Frame, argument: Floats | None) -> Floats | None:
    """The formulas' offsets, as (predictors, rows), with the ``offset`` argument added to the first."""
    if argument is None and not any(offsets):
        return None
    total = np.zeros((len(offsets), frame.size))
    total[0] += 0 if argument is None else argument
    for own, labels in zip(total, offsets, strict=True):
        for label in labels:
            own += np.asarray(frame[label])
    return total


def series_numbers(ar_start: object, table: Table) -> Ints | None:
    """How many AR(1) series have started by each row. Rows that are later dropped count too."""
    return None if ar_start is None else np.cumsum(read_argument(ar_start, "ar_start", table) != 0)


def usable_rows(block: Block) -> Block:
    """The rows of positive weight."""
    used = block.response.weights > 0
    return block if used.all() else block.take(np.flatnonzero(used))
