"""Calls such as ``mean(x)``, ``poly(x, 2)`` and ``relevel(g, 2)``, whose results depend on all the partitions.

A partition that meets one cannot go on. It returns a summary of the call's arguments instead; the summaries are
merged, the call is answered, and the pass starts again. All the calls at one depth of nesting share a pass.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pygam_formula.columns.values import Matrix, Misuse, PerRow, as_categories
from pygam_formula.data.table import Table, read_table
from pygam_formula.design.partitioned.expressions import Expressions
from pygam_formula.design.partitioned.passes import Partition, Partitions
from pygam_formula.design.partitioned.sample import Sample, value_table
from pygam_formula.design.partitioned.summaries import ColumnSummary, Histogram
from pygam_formula.errors import FormulaError
from pygam_formula.formula.syntax import Call, Node, children, deparse
from pygam_formula.formula.whole_column import Statistic, finite_values

Learner = Callable[[], tuple[Any, ...]]

# Enough rows on which to evaluate a call once more, and so get its learner back.
_EXAMPLE_ROWS = 32
_TO_NUMBERS = ("as.numeric", "as.double", "as.integer")


class NeedsAllRows(Exception):
    """Stops an evaluation at a call that has not been answered yet."""

    def __init__(self, node: Node, learner: Learner) -> None:
        super().__init__(deparse(node))
        self.node, self.learner = node, learner


def stop_if_unanswered(node: Node, learner: Learner) -> tuple[Any, ...]:
    """The evaluator's ``learn`` on a partition. It goes on only where the other rows cannot matter."""
    if isinstance(learner, Statistic):
        if not any(isinstance(column, PerRow) for column in learner.columns):
            return learner()
    elif isinstance(node, Call) and node.function in _TO_NUMBERS and not learner():
        return ()  # text, which is read as numbers row by row
    raise NeedsAllRows(node, learner)


class OpenCall(NamedTuple):
    """A call with what will answer it: summaries of its numeric columns, or else a row for each of its levels."""

    node: Node
    sample: Sample
    columns: tuple[ColumnSummary, ...]

    def merged(self, other: OpenCall) -> OpenCall:
        columns = tuple(map(ColumnSummary.merged, self.columns, other.columns))
        return OpenCall(self.node, self.sample.merged(other.sample), columns)


def open_calls(expressions: Expressions, partition: Partition) -> dict[str, OpenCall]:
    """The unanswered calls whose own arguments can be evaluated, by label."""
    found: dict[str, OpenCall] = {}
    pending = list(expressions.nodes.values())
    while pending:
        node = pending.pop()
        if children(node) and (stop := _first_stop(expressions, node, partition.table)):
            if (label := deparse(stop.node)) not in found:
                found[label] = _open_call(expressions, stop, partition)
            pending += children(node)
    return found


def _first_stop(expressions: Expressions, node: Node, table: Table) -> NeedsAllRows | None:
    try:
        expressions.value(node, table, stop_if_unanswered)
    except NeedsAllRows as stop:
        return stop.with_traceback(None)
    return None


def _open_call(expressions: Expressions, stop: NeedsAllRows, partition: Partition) -> OpenCall:
    learner, size = stop.learner, len(partition.rows)
    keys = np.random.default_rng(partition.number).random(size)
    columns: tuple[ColumnSummary, ...] = ()
    factors = {}
    if isinstance(learner, Statistic):
        try:
            columns = tuple(ColumnSummary.of(finite_values(column), learner.degree) for column in learner.columns)
        except Misuse as misuse:
            raise FormulaError(str(misuse), stop.node.span) from None
    else:
        arguments = [expressions.value(node, partition.table) for node in children(stop.node)]
        per_row = [each for each in arguments if isinstance(each, PerRow) and not isinstance(each, Matrix)]
        factors = {str(position): as_categories(each) for position, each in enumerate(per_row)}
    sample = Sample(partition.rows, value_table(factors, size), keys, _EXAMPLE_ROWS)
    return OpenCall(stop.node, sample.thinned(), columns)


def answered(expressions: Expressions, calls: dict[str, OpenCall], partitions: Partitions) -> Expressions:
    """The expressions, having learnt what these calls are."""
    answers = {label: _answer(expressions, call, partitions) for label, call in calls.items()}
    return replace(expressions, learnt={**expressions.learnt, **answers})


def _answer(expressions: Expressions, call: OpenCall, partitions: Partitions) -> tuple[Any, ...]:
    def refine(position: int, within: Histogram) -> Histogram:
        return partitions.combine(partial(_histogram, expressions, call.node, position, within), Histogram.merged)

    stop = _first_stop(expressions, call.node, read_table(call.sample.rows))
    if stop is None:
        return ()
    try:
        if not isinstance(stop.learner, Statistic):
            return stop.learner()
        return stop.learner.of(*(replace(each, refine=partial(refine, i)) for i, each in enumerate(call.columns)))
    except Misuse as misuse:
        raise FormulaError(str(misuse), call.node.span) from None


def _histogram(
    expressions: Expressions, node: Node, position: int, within: Histogram, partition: Partition
) -> Histogram:
    stop = _first_stop(expressions, node, partition.table)
    statistic = stop and stop.learner
    assert isinstance(statistic, Statistic)
    return Histogram.of(finite_values(statistic.columns[position]), within)
