"""The rows of a Dask frame with their design, which each pass builds anew."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout
from pygam_formula.design.partitioned.least_squares import LeastSquaresFit, LeastSquaresSums
from pygam_formula.design.partitioned.null_model import NullModel
from pygam_formula.design.partitioned.passes import Partition, Partitions
from pygam_formula.design.partitioned.reader import Reader
from pygam_formula.design.rows import LaidOut, add, parts_of
from pygam_formula.families.base import Family

T = TypeVar("T")
Task = Callable[[LaidOut], Any]


class PartitionedRows:
    """The ``Rows`` of a Dask frame. Passes are dear, so those of the fit also take the sums for its summary."""

    def __init__(
        self,
        partitions: Partitions,
        reader: Reader,
        previous_rows: Sequence[Block | None],
        layout: Layout,
        size: int,
        sample: Block,
    ) -> None:
        self._partitions, self._reader, self._previous_rows = partitions, reader, previous_rows
        self.layout, self.size = layout, size
        is_gaussian = reader.family.is_least_squares and reader.family.has_likelihood
        self.side_sums = LeastSquaresSums(sample) if is_gaussian else NullModel(reader.family, size)

    def total(self, task: Callable[[LaidOut], T]) -> T:
        if (extra := self.side_sums.next_task()) is None:
            return self.plain_total(task)
        result, sums = self.plain_total(partial(_both, task, extra))
        self.side_sums.record(sums)
        return result

    def plain_total(self, task: Callable[[LaidOut], T]) -> T:
        return self._partitions.combine(partial(_total, self._reader, self.layout, task), each=self._previous_rows)

    def outcomes(self, coef: Floats) -> PartitionedOutcomes:
        return PartitionedOutcomes(self, coef)

    def release(self) -> None:
        """No design outlives its pass."""


def _total(reader: Reader, layout: Layout, task: Task, partition: Partition, previous: Block | None) -> Any:
    if (block := reader.read(partition.table, previous)) is None:
        return None
    return reduce(add, (task(LaidOut(part, layout)) for part in parts_of(block, layout)))


def _both(first: Task, second: Task, rows: LaidOut) -> tuple[Any, Any]:
    return first(rows), second(rows)


@dataclass(frozen=True, eq=False)
class PartitionedOutcomes:
    """The ``Outcomes`` of a Dask frame, whose linear predictors are computed again wherever they are needed."""

    rows: PartitionedRows
    coef: Floats
    eta: None = None

    @property
    def least_squares(self) -> LeastSquaresFit | None:
        return sums.at(self.coef) if isinstance(sums := self.rows.side_sums, LeastSquaresSums) else None

    def total(self, task: Callable[[Block, Floats], T]) -> T:
        return self.rows.total(partial(_with_eta, task, self.coef))

    def null_deviance(self, family: Family, theta: Floats, intercept: bool) -> float:
        if isinstance(sums := self.rows.side_sums, LeastSquaresSums):
            return sums.at(self.coef).null_deviance(intercept)
        return sums.deviance(theta, intercept, self.rows.plain_total)


def _with_eta(task: Callable[[Block, Floats], T], coef: Floats, rows: LaidOut) -> T:
    return task(rows.block, rows.eta(coef))
