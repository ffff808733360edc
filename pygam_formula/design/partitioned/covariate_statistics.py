"""What building the terms needs to know of all the partitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from pygam_formula.arrays import Floats, distinct_rows
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.design.partitioned.distinct_values import Variables, bounded_distinct, merged_distinct
from pygam_formula.design.partitioned.first_pass import DataSummary
from pygam_formula.design.partitioned.passes import Partition, Partitions
from pygam_formula.design.partitioned.reader import Reader
from pygam_formula.design.rows import BINNED_BLOCK_ROWS, add
from pygam_formula.design.source import column_sums
from pygam_formula.terms.term import Term


class PartitionStatistics:
    """The ``CovariateStatistics`` of a Dask frame. The first pass has found all but the terms' column means."""

    def __init__(
        self, partitions: Partitions, reader: Reader, summary: DataSummary, sample: Frame, discrete: bool
    ) -> None:
        self._partitions, self._reader, self._discrete = partitions, reader, discrete
        self._sums, self._distinct = summary.sums, dict(summary.distinct)
        self.size, self.sample = summary.size, replace(sample, memo={})

    def distinct(self, variables: Sequence[str]) -> Floats:
        if (key := tuple(variables)) not in self._distinct:
            if self._sample_has_every_value(key):
                self._distinct[key] = distinct_rows(self.sample.entry_values(key))
            else:
                self._distinct[key] = self._partitions.combine(partial(_distinct, self._reader, key), merged_distinct)
        return self._distinct[key]

    def mean(self, variable: str) -> float:
        return self._sums[variable] / self.size

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        sums = self._partitions.combine(partial(_column_sums, self._reader, terms, self._discrete)) if terms else ()
        return [total / self.size for total in sums]

    def _sample_has_every_value(self, variables: Variables) -> bool:
        """It has each factor's levels, and each number's extremes."""
        column = self.sample[variables[0]]
        return len(variables) == 1 and (isinstance(column, Factor) or not np.ptp(column))


def _distinct(reader: Reader, variables: Variables, partition: Partition) -> Floats | None:
    block = reader.read(partition.table)
    return None if block is None else bounded_distinct(block.frame.entry_values(variables))


def _column_sums(
    reader: Reader, terms: Sequence[Term], discrete: bool, partition: Partition
) -> tuple[Floats, ...] | None:
    if (block := reader.read(partition.table)) is None:
        return None
    return reduce(add, (column_sums(terms, discrete, part) for part in block.split(BINNED_BLOCK_ROWS)))
