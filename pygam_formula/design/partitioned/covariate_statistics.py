"""What building the terms needs to know of all the partitions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, distinct_rows
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.design.block import Block
from pygam_formula.design.partitioned.passes import Partitions
from pygam_formula.design.partitioned.reader import Reader
from pygam_formula.design.rows import BINNED_BLOCK_ROWS, add
from pygam_formula.design.source import column_sums
from pygam_formula.terms.term import Term

#: Knots are placed among at most this many of a covariate's distinct values, and its extremes.
MOST_DISTINCT = 2**16

Variables = tuple[str, ...]


class _Census(NamedTuple):
    """``ends`` has, for each partition, its last usable row and whether the series stops there."""

    size: int
    n_dropped: int
    sums: dict[str, float]
    distinct: dict[Variables, Floats]
    ends: list[tuple[Block | None, bool]]


class PartitionStatistics:
    def __init__(
        self, partitions: Partitions, reader: Reader, sample: Frame, wanted: Iterable[Variables], discrete: bool
    ) -> None:
        """Takes one pass, which finds the distinct values of the ``wanted`` variables along the way."""
        self._partitions, self._reader, self._discrete = partitions, reader, discrete
        self._census = self._count(wanted)
        self.size, self.n_dropped = self._census.size, self._census.n_dropped
        self.sample = replace(sample, memo={})

    def distinct(self, variables: Sequence[str]) -> Floats:
        if (key := tuple(variables)) not in self._census.distinct:
            self._census.distinct.update(self._count([key]).distinct)
        return self._census.distinct[key]

    def mean(self, variable: str) -> float:
        return self._census.sums[variable] / self.size

    def column_means(self, terms: Sequence[Term]) -> list[Floats]:
        sums = self._partitions.combine(partial(_column_sums, self._reader, terms, self._discrete)) if terms else ()
        return [total / self.size for total in sums]

    def previous_rows(self) -> list[Block | None]:
        """For each partition, the row that its first AR(1) series continues."""
        rows: list[Block | None] = [None]
        for last, ends_series in self._census.ends[:-1]:
            rows.append(None if ends_series else last or rows[-1])
        return rows

    def _count(self, wanted: Iterable[Variables]) -> _Census:
        return self._partitions.combine(partial(_census, self._reader, set(wanted)), _merged)


def _census(reader: Reader, wanted: set[Variables], partition: pd.DataFrame, _: int) -> _Census:
    block, n_dropped, ends_series = reader.read(partition)
    if block is None:
        return _Census(0, n_dropped, {}, {}, [(None, ends_series)])
    columns = {label: values for label, each in block.frame.columns.items() if (values := numbers(each)).ndim == 1}
    distinct = {key: _sketch([columns[label] for label in key]) for key in wanted if columns.keys() >= set(key)}
    last = replace(block.take(np.array([block.size - 1])), correlation=None, before=None) if reader.rho else None
    sums = {label: float(values.sum()) for label, values in columns.items()}
    return _Census(block.size, n_dropped, sums, distinct, [(last, ends_series)])


def _merged(first: _Census, second: _Census) -> _Census:
    sums = {label: first.sums.get(label, 0) + second.sums.get(label, 0) for label in first.sums | second.sums}
    distinct = first.distinct | second.distinct
    for key in first.distinct.keys() & second.distinct.keys():
        distinct[key] = _sketch(list(np.vstack([first.distinct[key], second.distinct[key]]).T))
    return _Census(
        first.size + second.size, first.n_dropped + second.n_dropped, sums, distinct, first.ends + second.ends
    )


def _sketch(columns: Sequence[Floats]) -> Floats:
    """The distinct rows of least hash, and the extremes: the same however the data are sorted or split."""
    rows = distinct_rows(columns)
    if len(rows) <= MOST_DISTINCT:
        return rows
    hashes = reduce(
        lambda mixed, column: pd.util.hash_array(mixed ^ (column + 0.0).view(np.uint64)), rows.T, np.uint64(0)
    )
    least = np.argpartition(hashes, MOST_DISTINCT)[:MOST_DISTINCT]
    return rows[np.unique(np.concatenate([least, rows.argmin(axis=0), rows.argmax(axis=0)]))]


def _column_sums(
    reader: Reader, terms: Sequence[Term], discrete: bool, partition: pd.DataFrame, _: int
) -> tuple[Floats, ...] | None:
    block = reader.read(partition).block
    if block is None:
        return None
    return reduce(add, (column_sums(terms, discrete, part) for part in block.split(BINNED_BLOCK_ROWS)))
