"""The rows of a Dask frame as blocks, which each pass reads anew in the same way on every worker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.schema import Schema
from pygam_formula.data.table import Table
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout
from pygam_formula.design.partitioned.expressions import Expressions
from pygam_formula.design.partitioned.passes import Partition, Partitions
from pygam_formula.design.partitioned.side_sums import LeastSquaresSums, NullModel, Task
from pygam_formula.design.rows import LaidOut, add, parts_of
from pygam_formula.design.source import block_of, usable_rows
from pygam_formula.families.base import Family

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to read a partition as the sample was read."""

    schema: Schema
    expressions: Expressions
    family: Family
    is_autoregressive: bool

    def read(self, table: Table, previous: Block | None = None) -> Block | None:
        """The usable rows, if any. ``previous`` is the earlier row that the first AR(1) series continues."""
        schema, context = self.schema, self.expressions.context
        rows = schema.read(table, schema.variables, context, weights=schema.weights, offset=schema.offset)
        if not rows.frame.size:
            return None
        block = block_of(self.expressions.spec, self.family, rows)
        if not (weights := block.response.weights).any():
            return None
        if not self.is_autoregressive:
            return usable_rows(block)
        series = self.expressions.series(table)
        numbers = np.zeros(block.size, int) if series is None else series[rows.complete]
        return _linked(usable_rows(block), numbers[weights > 0], previous)


def _linked(block: Block, series: Ints, previous: Block | None) -> Block:
    """The rows, each linked to the one before it in its series. Series number zero continues from ``previous``."""
    continues = np.diff(series, prepend=0 if previous else -1) == 0
    before = Block.joined([previous or block.take(slice(1)), block.take(slice(-1))])
    return replace(block, gaps=np.where(continues, 1, np.inf), before=before)


class PartitionedBlocks(NamedTuple):
    """A frame's partitions as blocks. ``previous_rows`` has the row that each one's first AR(1) series continues."""

    partitions: Partitions
    reader: Reader
    previous_rows: Sequence[Block | None]

    def combine(self, task: Callable[[Block], T], merge: Callable[[T, T], T] = add) -> T:
        """One pass, over the partitions that have usable rows."""
        return self.partitions.combine(partial(_with_block, self.reader, task), merge, self.previous_rows)


def _with_block(reader: Reader, task: Callable[[Block], Any], partition: Partition, previous: Block | None) -> Any:
    return None if (block := reader.read(partition.table, previous)) is None else task(block)


class PartitionedRows:
    """The ``Rows`` of a Dask frame. The passes of the fit also take its ``side_sums``."""

    def __init__(self, blocks: PartitionedBlocks, layout: Layout, size: int, sample: Block) -> None:
        self._blocks, self.layout, self.size, family = blocks, layout, size, blocks.reader.family
        self.side_sums: LeastSquaresSums | NullModel | None = None
        if family.null_model == "constants":
            is_gaussian = family.is_least_squares and family.has_likelihood
            self.side_sums = LeastSquaresSums(sample) if is_gaussian else NullModel(family, size)

    def total(self, task: Callable[[LaidOut], T]) -> T:
        if self.side_sums is None or (extra := self.side_sums.next_task()) is None:
            return self.plain_total(task)
        result, sums = self.plain_total(partial(_both, task, extra))
        self.side_sums.record(sums)
        return result

    def plain_total(self, task: Callable[[LaidOut], T]) -> T:
        return self._blocks.combine(partial(_total, self.layout, task))

    def outcomes(self, coef: Floats) -> PartitionedOutcomes:
        return PartitionedOutcomes(self, coef)

    def release(self) -> None:
        """No design outlives its pass."""


def _total(layout: Layout, task: Task, block: Block) -> Any:
    return reduce(add, (task(LaidOut(part, layout)) for part in parts_of(block, layout)))


def _both(first: Task, second: Task, rows: LaidOut) -> tuple[Any, Any]:
    return first(rows), second(rows)


@dataclass(frozen=True, eq=False)
class PartitionedOutcomes:
    """The ``Outcomes`` of a Dask frame, whose linear predictors are computed again wherever they are needed."""

    rows: PartitionedRows
    coef: Floats
    eta: None = None

    def total(self, task: Callable[[Block, Floats], T]) -> T:
        return self.rows.total(partial(_with_eta, task, self.coef))

    def null_deviance(self, family: Family, theta: Floats, intercept: bool) -> float:
        if isinstance(sums := self.rows.side_sums, LeastSquaresSums):
            return sums.null_deviance(intercept)
        if sums is not None:
            return sums.deviance(theta, intercept, self.rows.plain_total)
        if family.null_model is None:
            return np.nan
        # As for gaulss: one pass finds the average of each response, and another the deviance about it.
        weights, weighted = self.rows.total(_response_sums)
        return self.total(partial(_deviance_about, family, weighted / weights, theta))


def _with_eta(task: Callable[[Block, Floats], T], coef: Floats, rows: LaidOut) -> T:
    return task(rows.block, rows.eta(coef))


def _response_sums(rows: LaidOut) -> tuple[float, Floats]:
    response = rows.block.response
    return float(response.weights.sum()), response.weights @ response.outcomes


def _deviance_about(family: Family, averages: Floats, theta: Floats, block: Block, eta: Floats) -> float:
    return family.deviance_about(averages, block.response, eta, theta)
