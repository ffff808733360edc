"""The one way in for every estimator: a formula and any data, to clean rows and the schema that made them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.times import Times
from pygam_formula.columns.values import Categories, Matrix, PerRow, to_pandas
from pygam_formula.data.checks import (
    check_columns,
    check_matrices,
    check_variables,
    group_variables,
    refuse_numbers_as_text,
    warn_of_dates_as_text,
)
from pygam_formula.data.frame import Column, Frame
from pygam_formula.data.matrices import as_cells
from pygam_formula.data.original import OriginalData
from pygam_formula.data.rows import OFFSET, WEIGHTS, Evaluation, argument_expression, kept, read_context
from pygam_formula.data.schema import Schema, Variable
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError, counted, require_one_of, warn
from pygam_formula.formula.functions.lags import series_names
from pygam_formula.formula.model import SMOOTH_KINDS, formula_texts, parse_model
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.specs import ModelSpec
from pygam_formula.formula.syntax import Call, Name, Node, children, deparse, is_call, names_in, unwrapped
from pygam_formula.lazy import Lazy

_FACTOR_FUNCTIONS = ("factor", "as.factor", "interaction", "C")


@dataclass(frozen=True, eq=False)
class Training:
    """The data of a fit. All but ``complete`` hold the kept rows only.

    Attributes:
        offset: The argument's values. Offsets in the formula are variables of the frame.
        complete: Which of the rows given were kept.
        raw: The columns that the variables come from, as numbers, booleans, categoricals and times. A matrix has
            a row in each cell.
    """

    spec: ModelSpec
    schema: Schema
    frame: Frame
    weights: Floats | None
    offset: Floats | None
    index: pd.Index
    complete: Bools
    raw: pd.DataFrame
    table: Table = field(repr=False)
    original: OriginalData | None = field(default=None, repr=False)

    @property
    def response(self) -> Column:
        return self.frame[self.spec.response]

    @property
    def offset_was_array(self) -> bool:
        return self.offset is not None and self.schema.offset is None

    @property
    def n_dropped(self) -> int:
        return len(self.complete) - self.frame.size

    def with_predictors(self, chosen: slice) -> Training:
        """The same rows, for some of the formulas."""
        return replace(self, spec=replace(self.spec, predictors=self.spec.predictors[chosen]))


def read_training(
    formula: str | Sequence[str],
    data: Any,
    *,
    weights: object = None,
    offset: object = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    smooth_kinds: Mapping[str, str | None] | None = None,
    learnt: Mapping[str, tuple[Any, ...]] | None = None,
    second_column: str | None = None,
    subset: Bools | None = None,
    also_used: Sequence[str] = (),
) -> Training:
    """Read the data for a fit.

    Args:
        smooth_kinds: The constructors of smooths that there are besides mgcv's.
        learnt: Where the data are only a sample, what calls such as ``mean(x)`` found in all the rows.
        second_column: What the response's is: a "stratum", which may be a factor, or a "limit", which may be missing.
        subset: The only rows to keep. Lags and summaries such as ``mean(x)`` still reach into the others.
        also_used: The names of any further columns that the fit will read, and so a refit will need.
    """
    require_one_of("missing", missing, ("drop", "raise"))
    table, context = read_table(data), read_context(context)
    sides = [side for text in formula_texts(formula) for side in parse_formula(text) if side]
    _add_context_columns(sides, table, context)
    arguments = [argument_expression(given, table) for given in (weights, offset)]
    reserved = [name for node in arguments if node for name in names_in(node)]
    spec = parse_model(formula, table, context, smooth_kinds, reserved, learnt is None, also_used)
    if not len(table):
        raise DataError("The data have no rows.")
    spec = _with_numbered_strata(spec, table, context) if second_column == "stratum" else spec
    evaluation = _evaluate(spec, Evaluation(table, context, learnt or {}))
    if second_column == "limit":
        _open_limits(evaluation, spec.response)
    evaluation.add_argument(WEIGHTS, weights)
    evaluation.add_argument(OFFSET, offset)
    if not (complete := evaluation.complete_rows(spec.response, missing)).any():
        found = evaluation.describe_gaps(evaluation.gaps(spec.response))
        raise DataError(f"There are no complete rows: {found}. Fill in the gaps, or leave out the emptiest variable.")
    complete = complete if subset is None else complete & subset
    weight_values, offset_values = (evaluation.pop_argument(label, complete) for label in (WEIGHTS, OFFSET))
    if weight_values is not None and not weight_values.any():
        raise DataError(
            f"The weights are zero in all {counted(len(weight_values), 'row')}, so there is nothing to fit."
        )

    used = _row_keeper(complete)
    values = {label: used(value) for label, value in evaluation.values.items()}
    sources = {name: column for each in evaluation.sources.values() for name, column in each.items()}
    check_matrices(spec, values)
    check_variables(spec, values, sides, is_sample=learnt is not None)
    columns = {name: used(column) for name, column in sources.items()}
    check_columns(spec, columns)
    smoothed = {label for smooth in spec.smooths for label in (*smooth.variables, smooth.by)}
    smoothed.difference_update(spec.parametric_variables)
    schema = Schema(
        {
            label: _variable(spec.expressions[label], evaluation.sources[label], each, label in smoothed)
            for label, each in values.items()
        },
        spec.response,
        _outer_transform(spec.expressions[spec.response], context),
        {name: _kind(column) for name, column in sources.items()},
        {name: column.clock for name, column in sources.items() if isinstance(column, Times)},
        evaluation.learnt,
        weights=weights if isinstance(weights, str) else None,
        offset=offset if isinstance(offset, str) else None,
        headings={name: each.headings for name, each in sources.items() if isinstance(each, Matrix) and each.headings},
        has_limits=second_column == "limit",
    )
    index = kept(table.index, complete)
    raw = _data_frame(columns, index)
    sources |= {name: table.groups(name) for name in also_used if name in table.names and name not in sources}
    given = Lazy(partial(_data_frame, sources, table.index))
    frame, original = schema.frame(values, len(raw)), OriginalData.of(data, table, given, complete)
    return Training(spec, schema, frame, weight_values, offset_values, index, complete, raw, table, original)


def _data_frame(columns: Mapping[str, PerRow], index: pd.Index) -> pd.DataFrame:
    arrays = (as_cells(each) if isinstance(each, Matrix) else to_pandas(each) for each in columns.values())
    frame = pd.DataFrame(dict(enumerate(arrays)), index, copy=False)
    frame.columns = _headings(tuple(columns))
    return frame


@lru_cache(maxsize=32)
def _headings(names: tuple[str, ...]) -> pd.Index:
    """pandas takes longer over an index of text than over all the rest of a small frame."""
    return pd.Index(names)


def _add_context_columns(sides: Sequence[Node], table: Table, context: Mapping[str, Any]) -> None:
    """An array in the context with a value or a row for each row is a column, which new data must then have too."""
    for side in sides:
        for name, in_function in _data_names(side, context):
            shape = getattr(context.get(name), "shape", ())
            # To the user's own function, a matrix is a table of constants.
            if name not in table.names and shape[:1] == (len(table),) and len(shape) <= 2 - in_function:
                table.add(name, context[name])


def _data_names(side: Node, context: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    """The names outside the smooths' settings, and whether each is inside a call of a function from the context."""
    pending = [(side, False)]
    while pending:
        node, in_function = pending.pop()
        if isinstance(node, Name):
            yield node.name, in_function
        elif is_call(node, *SMOOTH_KINDS):
            pending += [(each.value, in_function) for each in node.arguments if each.keyword in (None, "by")]
        else:
            in_function |= isinstance(node, Call) and callable(context.get(node.function))
            pending += [(child, in_function) for child in children(node)]


def _with_numbered_strata(spec: ModelSpec, table: Table, context: Mapping[str, Any]) -> ModelSpec:
    """``cbind(time, g)`` takes the positions of a factor's levels, as in R. The response keeps its label."""
    call = unwrapped(spec.expressions[spec.response])
    if not (is_call(call, "cbind") and len(call.arguments) == 2):
        return spec
    time, strata = call.arguments
    value = Evaluation(table, context, {}).evaluate(strata.value)
    if not isinstance(value, Categories) or value.kind == "logical":
        return spec
    for function in ("factor", "as.numeric"):
        strata = replace(strata, value=Call(function, (replace(strata, keyword=None),), strata.span))
    return replace(spec, expressions={**spec.expressions, spec.response: replace(call, arguments=(time, strata))})


def _open_limits(evaluation: Evaluation, label: str) -> None:
    """A missing upper limit may mean something else: a true gap beside Inf, or at the lowest values −Inf."""
    opened, limits = evaluation.open_limits(label)[:, 1], evaluation.values[label]
    if not (opened.any() and isinstance(limits, Matrix)):
        return
    first, second = limits.values.T
    if np.isinf(second[~opened]).any():
        warn(
            f"The second column of {label!r} has infinite values, and is missing in {evaluation.where(opened)}. A "
            "missing limit is taken as Inf. If it is unknown whether those rows are censored, remove them."
        )
    elif (exact := first[first == second]).size > 1 and np.median(first[opened]) <= exact.min():
        warn(
            f"The second column of {label!r} is missing in {evaluation.where(opened)}, so those responses are taken to "
            "be above the first column. Yet theirs are its lowest values. If they are below a limit of detection, "
            "put -Inf in the second column."
        )


def _evaluate(spec: ModelSpec, evaluation: Evaluation) -> Evaluation:
    table, groups = evaluation.table, group_variables(spec)
    smoothed = {label for smooth in spec.smooths for label in smooth.variables}
    for name in _columns_of_groups(spec, table):
        table.groups(name)
    for label, node in spec.expressions.items():
        evaluation.add(label, node)
        if isinstance(value := evaluation.values[label], Categories):
            if not is_call(node, "paste", "paste0", "as.character"):
                refuse_numbers_as_text(value, label in groups)
                if label not in groups | smoothed:  # a smooth refuses text, with the same advice
                    warn_of_dates_as_text(value)
            if label == spec.response and value.kind == "logical":
                evaluation.to_numbers(label)
    for predictor in spec.predictors:
        for label in predictor.offsets:
            evaluation.to_numbers(label)
    return evaluation


def _columns_of_groups(spec: ModelSpec, table: Table) -> set[str]:
    """The columns that give each row one group, so that a tuple in them is a level and not a row of a matrix."""
    smooths, labels = spec.smooths, [*(term.group for term in spec.random), *spec.parametric_variables]
    labels += [smooth.by for smooth in smooths if smooth.by]
    labels += [label for smooth in smooths if smooth.options.get("bs") in ("fs", "sz") for label in smooth.variables]
    names = set().union(*map(series_names, spec.expressions.values()))
    for node in map(spec.expressions.__getitem__, labels):
        if is_call(node, *_FACTOR_FUNCTIONS) or _is_text_matrix(node, table):
            names.update(names_in(node))
    # With weights, or as text, a row's entries are the several groups that it belongs to.
    for smooth in smooths:
        node, *others = map(spec.expressions.__getitem__, smooth.variables)
        is_intercept = smooth.options.get("bs") == "re" and not (others or smooth.by) and isinstance(node, Name)
        if is_intercept and not _is_text_matrix(node, table):
            names.update(names_in(node))
    return names.intersection(table.names)


def _is_text_matrix(node: Node, table: Table) -> bool:
    column = table.column(node.name) if isinstance(node, Name) and node.name in table.names else None
    return isinstance(column, Matrix) and column.levels is not None


def _row_keeper(complete: Bools) -> Callable[[Any], Any]:
    """Cuts values down to the complete rows. A column that is also a variable is cut once, and shared."""
    done: dict[int, Any] = {}

    def used(value: Any) -> Any:
        if id(value) not in done:
            rows = kept(value, complete)
            if isinstance(rows, Matrix) and isinstance(entries := rows.levels and rows.flattened(), Categories):
                rows = replace(rows.with_entries(entries.without_unused()), headings=rows.headings)
            done[id(value)] = rows.without_unused() if isinstance(rows, Categories) else rows
        return done[id(value)]

    return used


def _variable(node: Node, sources: Iterable[str], value: PerRow, only_in_smooths: bool) -> Variable:
    expression, columns = deparse(node, exact=True), tuple(sources)
    if isinstance(value, Categories):
        return Variable(expression, columns, value.levels, value.ordered, value.contrasts)
    if isinstance(value, Matrix):
        return Variable(expression, columns, value.levels, suffixes=value.names, is_summed=only_in_smooths)
    return Variable(expression, columns, clock=value.clock if isinstance(value, Times) else None)


def _kind(column: PerRow) -> str:
    if isinstance(column, Matrix):
        return "matrix"
    return column.kind if isinstance(column, Categories) else "time" if isinstance(column, Times) else "number"


def _outer_transform(response: Node, context: Mapping[str, Any]) -> str | None:
    call = unwrapped(response)
    if not isinstance(call, Call):
        return None
    name = call.function.removeprefix("np.")
    if name not in ("log", "log1p", "log10", "log2", "sqrt") or callable(context.get(call.function)):
        return None
    if len(call.arguments) == 1:
        return name
    base = call.arguments[1].value
    return f"log{deparse(base)}" if deparse(base) in ("10", "2") else None
