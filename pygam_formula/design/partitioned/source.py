"""A Dask frame as the source of a fit's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats, distinct_rows
from pygam_formula.correlation.series import Series
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.data.rows import read_context
from pygam_formula.data.table import read_table
from pygam_formula.data.training import read_training
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout
from pygam_formula.design.partitioned.expressions import AR_START, Expressions
from pygam_formula.design.partitioned.first_pass import DataSummary, FirstPass
from pygam_formula.design.partitioned.passes import Partitions
from pygam_formula.design.partitioned.row_by_row import refuse_lags, require_same_values
from pygam_formula.design.partitioned.rows import PartitionedBlocks, PartitionedRows, Reader
from pygam_formula.design.partitioned.summaries import Labels, bounded_distinct, merged_distinct
from pygam_formula.design.rows import BINNED_BLOCK_ROWS, add
from pygam_formula.design.source import SAMPLE_SIZES, column_sums, observed_rows, usable_rows
from pygam_formula.errors import DataError, GAMError, collected_warnings, require_one_of
from pygam_formula.families.base import Family
from pygam_formula.progress import Progress
from pygam_formula.terms.term import Term


class PartitionedSource:
    """The ``Source`` for a Dask frame. Its ``training`` and ``observed`` are a sample of the rows."""

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Any,
        family: Family,
        progress: Progress,
        discrete: bool,
        is_autoregressive: bool,
        ar_start: Any,
        *,
        weights: Any,
        offset: Any,
        missing: str,
        context: Mapping[str, Any] | None,
    ) -> None:
        require_one_of("missing", missing, ("drop", "raise"))
        if family.is_survival:
            raise GAMError(f"The {family.name} family cannot be fitted to a Dask frame. Call the frame's compute().")
        context = read_context(context)
        expressions = Expressions.of(formula, data, context, weights=weights, offset=offset, ar_start=ar_start)
        refuse_lags(expressions.nodes.values(), context)
        used = data[list(expressions.keys.values())]
        partitions = Partitions(used, expressions.source_names, is_autoregressive, progress)

        progress.stage("Reading the partitions")
        first_pass = FirstPass(expressions, family, missing, SAMPLE_SIZES[discrete], is_autoregressive)
        expressions, summary = first_pass.run(partitions)
        sample = summary.sample
        if sample is None or not len(sample.rows):
            raise DataError(
                "No partition has a row that is complete in the columns used. Fill in or leave out the gaps."
            )
        if not summary.size:
            raise DataError("No complete row has a positive weight or any trials, so there is nothing to fit.")
        checked = {label: node for label, node in expressions.nodes.items() if label != AR_START}
        with collected_warnings() as messages:
            require_same_values(checked, context, expressions.learnt, sample.rows, sample.values)
            self.training = training = read_training(
                formula,
                sample.rows,
                weights=weights,
                offset=offset,
                context=context,
                learnt=expressions.learnt,
                also_used=expressions.series_names,
                second_column=family.second_column,
            )
            family = family.with_formulas(len(training.spec.offsets))
            self.family = family.adapted_to(training.response, training.spec.response)
            self.observed = observed_rows(training, self.family)
        for message in messages:
            partitions.warn_once("In a sample of the rows: " if len(sample.rows) < summary.size else "", message)
        self.discrete, self.n_dropped = discrete, summary.n_dropped
        self.series: Series | None = None
        self._usable = usable_rows(self.observed)
        reader = Reader(training.schema, expressions, self.family, is_autoregressive)
        self._blocks = PartitionedBlocks(partitions, reader, _rows_continued(reader, summary, used.npartitions))
        self.statistics = _Statistics(self._blocks, summary, self._usable.frame, discrete)

    def rows(self, layout: Layout) -> PartitionedRows:
        return PartitionedRows(self._blocks, layout, self.statistics.size, self._usable)


def _rows_continued(reader: Reader, summary: DataSummary, count: int) -> list[Block | None]:
    """For each partition, the row that its first AR(1) series continues."""
    rows: list[Block | None] = [None]
    for number in range(count - 1):
        last, ends_series = summary.ends.get(number, ((), False))
        if ends_series or not len(last):
            rows.append(None if ends_series else rows[-1])
        else:
            with collected_warnings():  # its partition gives them too
                rows.append(replace(reader, is_autoregressive=False).read(read_table(last)))
    return rows


class _Statistics:
    """The ``CovariateStatistics`` of a Dask frame. The first pass has found all but the terms' column means."""

    def __init__(self, blocks: PartitionedBlocks, summary: DataSummary, sample: Frame, discrete: bool) -> None:
        self._blocks, self._discrete = blocks, discrete
        self._sums, self._distinct = summary.sums, dict(summary.distinct)
        self.size, self.sample = summary.size, replace(sample, memo={})

    def distinct(self, variables: Sequence[str]) -> Floats:
        if (key := tuple(variables)) not in self._distinct:
            if self._sample_has_every_value(key):
                self._distinct[key] = distinct_rows(self.sample.entry_values(key))
            else:
                self._distinct[key] = self._blocks.combine(partial(_distinct, key), merged_distinct)
        return self._distinct[key]

    def mean(self, variable: str) -> float:
        return self._sums[variable] / self.size

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        sums = self._blocks.combine(partial(_column_sums, terms, self._discrete)) if terms else ()
        return [total / self.size for total in sums]

    def _sample_has_every_value(self, variables: Labels) -> bool:
        """It has each factor's levels, and each number's extremes."""
        column = self.sample[variables[0]]
        return len(variables) == 1 and (isinstance(column, Factor) or not np.ptp(column))


def _distinct(variables: Labels, block: Block) -> Floats:
    return bounded_distinct(block.frame.entry_values(variables))


def _column_sums(terms: Sequence[Term], discrete: bool, block: Block) -> tuple[Floats, ...]:
    return reduce(add, (column_sums(terms, discrete, part) for part in block.split(BINNED_BLOCK_ROWS)))
