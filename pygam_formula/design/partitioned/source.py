"""A Dask frame as the source of a fit's rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.data.rows import read_context
from pygam_formula.data.training import read_training
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout
from pygam_formula.design.partitioned.covariate_statistics import PartitionStatistics
from pygam_formula.design.partitioned.passes import Partitions
from pygam_formula.design.partitioned.reader import Reader
from pygam_formula.design.partitioned.sample import read_sample, used_columns
from pygam_formula.design.rows import LaidOut, add, block_rows
from pygam_formula.design.source import observed_rows
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.base import Family
from pygam_formula.families.cox import Cox
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.null_model import LossSums, best_constants
from pygam_formula.progress import Progress

T = TypeVar("T")


class PartitionedSource:
    def __init__(
        self,
        formula: str | Sequence[str],
        data: Any,
        family: Family,
        progress: Progress,
        discrete: bool,
        rho: float,
        ar_start: Any,
        *,
        weights: Any,
        offset: Any,
        missing: str,
        context: Mapping[str, Any] | None,
    ) -> None:
        require_one_of("missing", missing, ("drop", "raise"))
        _check_arguments(family, weights=weights, offset=offset, ar_start=ar_start)
        context = read_context(context)
        options: dict[str, Any] = {"weights": weights, "offset": offset, "context": context}
        self._partitions = Partitions(data[used_columns(formula, data, context, [weights, offset, ar_start])], progress)
        progress.stage("Sampling the partitions")
        self.training = training = read_sample(formula, self._partitions, **options)
        self.family = family.adapted_to(training.response, training.spec.response)
        self.observed = observed_rows(training, self.family)
        self._reader = Reader(training.schema, training.spec.predictors, self.family, context, rho, ar_start)
        smooths = [smooth for predictor in training.spec.predictors for smooth in predictor.smooths]
        wanted: list[tuple[str, ...]] = [(name,) for smooth in smooths for name in smooth.variables]
        wanted += [smooth.variables for smooth in smooths if smooth.kind == "s" and smooth.options.get("bs") != "re"]
        progress.stage("Surveying the partitions")
        self.statistics = PartitionStatistics(self._partitions, self._reader, training.frame, wanted, discrete)
        self.discrete, self.n_dropped = discrete, self.statistics.n_dropped
        if missing == "raise" and self.n_dropped:
            self._partitions.combine(partial(_refuse_gaps, self._reader, formula, options))

    def rows(self, layout: Layout) -> PartitionedRows:
        return PartitionedRows(
            self._partitions, self._reader, self.statistics.previous_rows(), layout, self.statistics.size
        )


def _check_arguments(family: Family, **per_row: object) -> None:
    for name, given in per_row.items():
        if not (given is None or isinstance(given, str)):
            raise GAMError(f"With a Dask frame, {name} must be the name of one of its columns, not an array.")
    if family.n_predictors > 1 or isinstance(family, Cox):
        raise GAMError(f"The {family.name} family cannot be fitted to a Dask frame. Call the frame's compute().")


def _refuse_gaps(reader: Reader, formula: Any, options: Mapping[str, Any], partition: pd.DataFrame, _: int) -> None:
    if reader.read(partition).n_dropped:
        read_training(formula, partition, missing="raise", **options)


@dataclass(frozen=True, eq=False)
class PartitionedRows:
    partitions: Partitions
    reader: Reader
    previous_rows: Sequence[Block | None]
    layout: Layout
    size: int

    def total(self, task: Callable[[LaidOut], T]) -> T:
        return self.partitions.combine(partial(_total, self.reader, self.layout, task), each=self.previous_rows)

    def outcomes(self, coef: Floats) -> PartitionedOutcomes:
        return PartitionedOutcomes(self, coef)

    def release(self) -> None:
        """No design outlives its pass."""


def _total(
    reader: Reader, layout: Layout, task: Callable[[LaidOut], Any], partition: pd.DataFrame, previous: Block | None
) -> Any:
    block = reader.read(partition, previous).block
    if block is None:
        return None
    return reduce(add, (task(LaidOut(part, layout)) for part in block.split(block_rows(layout))))


@dataclass(frozen=True, eq=False)
class PartitionedOutcomes:
    rows: PartitionedRows
    coef: Floats
    eta: None = None

    def total(self, task: Callable[[Block, Floats], T]) -> T:
        return self.rows.total(partial(_with_eta, task, self.coef))

    def null_deviance(self, family: Family, theta: Floats, intercept: bool) -> float:
        """Each level that is tried takes a pass, which needs no design, and finds its deviance on the way."""

        @cache
        def at_level(level: float) -> tuple[LossSums, float]:
            return self.rows.total(partial(_at_level, family, theta, level))

        level = 0.0
        if intercept:
            level = best_constants(lambda levels: at_level(levels.item())[0], self._first_levels(family)).item()
        return at_level(level)[1]

    def _first_levels(self, family: Family) -> Floats:
        """The link of the mean, less the offset's mean; or less its extremes, should that leave the family's range.

        For an exponential family with no offset, the first is the answer itself.
        """
        (weights, y, start, offset), extremes = self.rows.total(partial(_level_sums, family))
        level = float(family.links[0].link(np.array(y / weights))) if isinstance(family, ExponentialFamily) else np.nan
        offsets = np.array([[offset / self.rows.size], [min(extremes)], [max(extremes)]])
        return (level if np.isfinite(level) else start / self.rows.size) - offsets


def _with_eta(task: Callable[[Block, Floats], T], coef: Floats, rows: LaidOut) -> T:
    return task(rows.block, rows.eta(coef))


def _level_sums(family: Family, rows: LaidOut) -> tuple[Floats, list[float]]:
    """The offset's extremes come in a list, so that the sum over the blocks gathers them."""
    response = rows.block.response
    offset = np.zeros(1) if rows.block.offset is None else rows.block.offset
    sums = response.weights.sum(), response.weights @ response.y, family.start(response).sum()
    return np.array([*sums, offset.sum()]), [offset.min(), offset.max()]


def _at_level(family: Family, theta: Floats, level: float, rows: LaidOut) -> tuple[LossSums, float]:
    response, offset = rows.block.response, rows.block.offset
    eta = np.full((1, rows.block.size), level) + (0 if offset is None else offset)
    return family.loss(response, eta, theta).sums(), float(family.deviance(response, eta, theta).sum())
