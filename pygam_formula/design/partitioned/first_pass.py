"""The first pass, which finds all that can be known before there are terms: a sample, sums and distinct values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints, slices_of
from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.values import Categories, Matrix, PerRow, as_numbers
from pygam_formula.data.rows import OFFSET, WEIGHTS, Evaluation, kept
from pygam_formula.design.partitioned.expressions import AR_START, Expressions
from pygam_formula.design.partitioned.passes import Partition, Partitions
from pygam_formula.design.partitioned.sample import Sample, value_table
from pygam_formula.design.partitioned.summaries import Labels, bounded_distinct, merged_distinct
from pygam_formula.design.partitioned.whole_column_calls import (
    NeedsAllRows,
    OpenCall,
    answered,
    open_calls,
    stop_if_unanswered,
)
from pygam_formula.errors import DataError
from pygam_formula.families.base import Family
from pygam_formula.formula.specs import ModelSpec

K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True, eq=False)
class DataSummary:
    """What the first pass finds in one or more partitions. A usable row is complete and has a positive weight.

    Attributes:
        size: The number of usable rows, of which ``sums`` and ``distinct`` are.
        ends: Under AR(1) errors, by partition: its last usable row, and whether a new series starts after that.
        open_calls: Whole-column calls to be answered first. If there are any, the rest is of no use.
    """

    sample: Sample | None = None
    size: int = 0
    n_dropped: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    distinct: dict[Labels, Floats] = field(default_factory=dict)
    ends: dict[int, tuple[pd.DataFrame, bool]] = field(default_factory=dict)
    open_calls: dict[str, OpenCall] = field(default_factory=dict)

    def merged(self, other: DataSummary) -> DataSummary:
        if self.sample is None or other.sample is None:
            return DataSummary(open_calls=_union(self.open_calls, other.open_calls, OpenCall.merged))
        return DataSummary(
            self.sample.merged(other.sample),
            self.size + other.size,
            self.n_dropped + other.n_dropped,
            _union(self.sums, other.sums, float.__add__),
            _union(self.distinct, other.distinct, merged_distinct),
            self.ends | other.ends,
        )


def _union(first: dict[K, V], second: dict[K, V], merge: Callable[[V, V], V]) -> dict[K, V]:
    return first | {key: merge(first[key], value) if key in first else value for key, value in second.items()}


@dataclass(frozen=True, eq=False)
class FirstPass:
    """How to summarise a partition. It needs no schema, since it keeps levels by their names."""

    expressions: Expressions
    family: Family
    missing: str
    sample_size: int
    is_autocorrelated: bool

    def run(self, partitions: Partitions) -> tuple[Expressions, DataSummary]:
        """One pass, after one for each depth of whole-column calls. The expressions come back with the answers."""
        summary = partitions.combine(self._summarise, DataSummary.merged)
        if summary is None:
            raise DataError("The data have no rows.")
        if summary.open_calls:
            return replace(self, expressions=answered(self.expressions, summary.open_calls, partitions)).run(partitions)
        return self.expressions, summary

    def _summarise(self, partition: Partition) -> DataSummary:
        try:
            evaluation = self.expressions.evaluate(partition.table, stop_if_unanswered)
            series = self.expressions.series(partition.table, stop_if_unanswered)
        except NeedsAllRows:
            return DataSummary(open_calls=open_calls(self.expressions, partition))
        if self.family.second_column == "limit":
            evaluation.open_limits(self.expressions.spec.response)
        complete = evaluation.complete_rows(self.expressions.spec.response, self.missing)
        arguments = {
            label: kept(evaluation.values[label], complete) for label in self.expressions.arguments.keys() - {AR_START}
        }
        weights, _ = (evaluation.pop_argument(label, complete) for label in (WEIGHTS, OFFSET))
        values = {label: kept(value, complete) for label, value in evaluation.values.items()}
        usable = self._usable(values, weights, int(np.count_nonzero(complete)))
        vectors = {label: kept(as_numbers(each), usable) for label, each in values.items() if _is_vector(each)}
        row_means = {
            label: kept(each.values, usable).mean(axis=1)
            for label, each in values.items()
            if isinstance(each, Matrix) and label != self.expressions.spec.response
        }
        wanted = _covariate_sets(self.expressions.spec, vectors) if usable.any() else ()
        return DataSummary(
            self._sample(partition, evaluation, values | arguments, complete, usable),
            int(np.count_nonzero(usable)),
            len(complete) - len(usable),
            {label: float(vector.sum()) for label, vector in (vectors | row_means).items()},
            {key: bounded_distinct([vectors[label] for label in key]) for key in wanted},
            _end(partition, np.flatnonzero(complete)[usable], series) if self.is_autocorrelated else {},
        )

    def _usable(self, values: Mapping[str, PerRow], weights: Floats | None, size: int) -> Bools:
        """Which of the complete rows have a positive weight; under ``cbind(successes, failures)``, some trials."""
        label = self.expressions.spec.response
        if size and self.family.second_column == "failures" and isinstance(response := values[label], Matrix):
            weights = self.family.response(response.values, weights, label).weights
        return np.ones(size, bool) if weights is None else weights > 0

    def _sample(
        self, partition: Partition, evaluation: Evaluation, values: Mapping[str, PerRow], complete: Bools, usable: Bools
    ) -> Sample:
        """Plots also need the ranges and levels of the columns behind the variables, unless those are free text."""
        sources = {
            f"column {name}": kept(column, complete)
            for label in values
            for name, column in evaluation.sources[label].items()
            if quote_name(name) not in values
            and not (isinstance(column, Categories) and len(column.levels) > self.sample_size)
        }
        keys = np.random.default_rng(partition.number).random(len(usable)) + ~usable
        table = value_table({**values, **sources}, len(keys))
        return Sample(kept(partition.rows, complete), table, keys, self.sample_size).thinned()


def _is_vector(value: PerRow) -> bool:
    return not isinstance(value, Categories | Matrix)


def _covariate_sets(spec: ModelSpec, numeric: Collection[str]) -> set[Labels]:
    """The sets of covariates whose distinct values a basis may ask for: each alone, and those of each margin."""
    sets: set[Labels] = set()
    for smooth in spec.smooths:
        names = tuple(name for name in smooth.variables if name in numeric)
        sets.update((name,) for name in names)
        if smooth.kind == "s" and names and smooth.options.get("bs") != "re":
            sets.add(names)
        elif smooth.kind != "s":
            sets.update(
                margin for margin in _margins(smooth.variables, smooth.options.get("d")) if {*margin} <= {*names}
            )
    return sets


def _margins(variables: Sequence[str], dimensions: object) -> list[Labels]:
    """A tensor's margins under ``d=``. A faulty ``d`` is refused later, when the term is built."""
    sizes = dimensions if isinstance(dimensions, tuple) else (dimensions,)
    if not all(isinstance(size, int) and size > 0 for size in sizes) or sum(sizes) != len(variables):
        return []
    return [tuple(variables[span]) for span in slices_of(sizes)]


def _end(partition: Partition, usable: Ints, series: Ints | None) -> dict[int, tuple[pd.DataFrame, bool]]:
    started_by_last = series[usable[-1]] if series is not None and len(usable) else 0
    return {partition.number: (partition.rows.iloc[usable[-1:]], series is not None and series[-1] > started_by_last)}
