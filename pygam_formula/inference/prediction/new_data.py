"""The rows that a prediction is for: new data, or those of the fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.data.rows import argument_expression
from pygam_formula.data.table import Table, read_table
from pygam_formula.design.source import sum_offsets
from pygam_formula.errors import DataError, GAMError, warn
from pygam_formula.families.baseline_hazard import time_and_stratum
from pygam_formula.families.grouped import Grouped, GroupedResponse
from pygam_formula.families.links import Values
from pygam_formula.families.response import Response, column_names
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.formula.functions import CONSTANTS
from pygam_formula.formula.functions.lags import has_lags
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import names_in
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class NewData:
    """Rows to predict for. ``index`` and ``complete`` cover all the rows given; the rest holds the complete ones.

    Attributes:
        offset: (predictors, rows).
        sizes: The weight, or the number of trials, of a response in each row.
        response: Where a mean depends on it: the survival times, or the index of each row's family.
    """

    frame: Frame
    index: pd.Index
    complete: Bools
    offset: Floats | None = None
    sizes: Values = 1.0
    response: Response | None = None

    @property
    def new_sizes(self) -> Floats:
        """Those of new responses. A row that had no weight in the fit may still be asked about."""
        return np.broadcast_to(np.where(np.asarray(self.sizes) > 0, self.sizes, 1.0), self.frame.size)

    def take(self, rows: slice | Ints) -> NewData:
        """Some of the complete rows, for work that does not label its result."""
        offset = None if self.offset is None else self.offset[:, rows]
        sizes = self.sizes[rows] if isinstance(self.sizes, np.ndarray) else self.sizes
        response = self.response.take(rows) if self.response else None
        return NewData(self.frame.take(rows), self.index, self.complete, offset, sizes, response)

    def labelled(self, values: Floats, names: Any = None, name: str | None = None) -> Any:
        """A Series of (n,) values, or a DataFrame of (columns, n), with NaN in the incomplete rows."""
        if not self.complete.all():
            given, values = values, np.full((*values.shape[:-1], len(self.index)), np.nan)
            values[..., self.complete] = given
        if values.ndim == 1:
            return pd.Series(values, self.index, name=name, copy=False)
        return pd.DataFrame(values.T, self.index, names, copy=False)


def read_new_data(
    fitted: Fitted,
    data: Any,
    terms: Sequence[Term],
    purpose: str,
    *,
    offset: Any = None,
    with_offset: bool = True,
    with_sizes: bool = False,
    with_response: bool = False,
    variables: Sequence[str] = (),
) -> NewData:
    """Read only what the terms need, any more ``variables``, and the offset, sizes and response if asked for."""
    if with_offset and offset is not None:
        _warn_of_formula_offset(fitted, offset)
    if data is None:
        return _fitted_data(fitted, f"{purpose} without data", offset)
    schema, table = fitted.schema, read_table(data)
    absent = _absent_groupings(fitted, terms, table, with_sizes)
    labels = [variable for term in terms for variable in term.variables if variable not in absent] + list(variables)
    if with_offset:
        labels += [label for own in fitted.offsets for label in own]
        offset = _new_offset(fitted, offset)
    with_times = with_response and fitted.family.is_survival
    has_trials = with_sizes and _has_trials(fitted, table)
    if with_times:
        _require_times(fitted, table)
    if has_trials or with_times:
        labels.append(schema.response)
    weights = _weights_argument(fitted, table) if with_sizes and not has_trials else None
    unseen = random_factors(terms)
    rows = schema.read(data, labels, fitted.context, admit_unseen=unseen, weights=weights, offset=offset)
    if len(rows.index) and not rows.complete.any():
        _warn_of_lags(fitted, labels)

    total = sum_offsets(fitted.offsets, rows.frame, rows.offset) if with_offset else None
    frame = rows.frame.with_columns(
        {label: _stand_in(fitted, label, rows.frame.size, label in unseen) for label in absent}
    )
    new_data = NewData(frame, rows.index, rows.complete, total)
    if with_times:
        return replace(new_data, response=fitted.family.response(rows.frame[schema.response], None, schema.response))
    if with_response:
        new_data = replace(new_data, response=_families_of_rows(fitted, data).take(rows.complete))
    sizes = np.sum(np.asarray(rows.frame[schema.response]), axis=1) if has_trials else rows.weights
    return new_data if sizes is None else replace(new_data, sizes=sizes)


def read_observed(fitted: Fitted, data: Any, weights: Any, offset: Any) -> tuple[NewData, Response]:
    """The complete rows of new data, with their responses. Weights are by default those that the fit named."""
    schema, table = fitted.schema, read_table(data)
    if not _has_response(fitted, table):
        raise DataError(f"The data lack the response {schema.response!r}, which the predictions are compared with.")
    if weights is None:
        weights = _events_argument(fitted) if fitted.family.is_survival else _weights_argument(fitted, table)
    rows = read_new_data(fitted, data, fitted.terms, "evaluate()", offset=offset)
    observed = schema.read(data, [schema.response], fitted.context, weights=weights)
    kept = np.flatnonzero(rows.complete[observed.complete])
    column = observed.frame.take(kept)[schema.response]
    weights = None if observed.weights is None else observed.weights[kept]
    response = fitted.family.response(column, weights, schema.response)
    return rows.take(np.flatnonzero(observed.complete[rows.complete])), response


def _events_argument(fitted: Fitted) -> str | None:
    named, rows = fitted.schema.weights, fitted.observations
    if not named and not (rows and rows.response.prior_weights.all()):
        raise GAMError("The fit named no column that marks the events. Mark those of these rows with weights=.")
    return named


def _absent_groupings(fitted: Fitted, terms: Sequence[Term], table: Table, with_variance: bool) -> set[str]:
    """The variables that the data lack, and that only a mixed model's terms use, for groups that the data do not name.

    Such rows are taken to be of new groups. The covariates of their slopes matter only to the variance between groups.
    """
    unnamed = terms_without_groups(fitted, [term for term in terms if term.is_mixed], set(table.names))
    needed = {label for term in terms if term not in unnamed for label in term.variables}
    spared = {label for term in unnamed for label in (term.random_factors if with_variance else term.variables)}
    return {label for label in spared - needed if not set(fitted.schema.columns_of(label)) <= set(table.names)}


def lacks_groups(fitted: Fitted, term: Term, named: set[str]) -> bool:
    """Whether it is a random effect of groups that the ``named`` columns or variables do not identify."""
    return not all(label in named or named.issuperset(fitted.schema.columns_of(label)) for label in term.random_factors)


def terms_without_groups(fitted: Fitted, terms: Iterable[Term], present: set[str]) -> list[Term]:
    """Those that count as zero, since the ``present`` columns do not identify their groups."""
    unnamed = [term for term in terms if lacks_groups(fitted, term, present)]
    for term in unnamed:
        if term.is_mixed:
            _warn_of_partial_grouping(fitted, term, present)
    return unnamed


def _warn_of_partial_grouping(fitted: Fitted, term: Term, present: set[str]) -> None:
    """Under (1 | clinic/child), a child without a clinic names no group, and the column would be ignored unseen."""
    schema, own = fitted.schema, fitted.schema.columns_of(term.random_factors[0])
    readable = (schema.columns_of(label) for each in fitted.terms for label in each.variables)
    used = {column for columns in readable if set(columns) <= present for column in columns}
    if ignored := [column for column in own if column in present and column not in used]:
        lacking = ", ".join(repr(column) for column in own if column not in present)
        warn(
            f"The data have {ignored[0]!r} but lack {lacking}, so they name no group of {term.group_name}, and its "
            f"effects are taken as zero. Add {lacking}, or leave out {ignored[0]!r}."
        )


def _warn_of_lags(fitted: Fitted, labels: Sequence[str]) -> None:
    variables = fitted.schema.variables
    if lagged := [label for label in labels if has_lags(parse_expression(variables[label].expression))]:
        warn(
            f"No row of these data is complete, so every result is NaN. {lagged[0]} needs the earlier rows of the "
            "series too. Give them, or for the mean at a constant value use marginal_means."
        )


def _stand_in(fitted: Fitted, label: str, size: int, is_group: bool) -> Column:
    variable = fitted.schema.variables[label]
    if variable.levels is not None:
        return Factor(np.full(size, -1 if is_group else 0), variable.levels)
    return np.zeros((size, len(variable.suffixes)) if variable.suffixes else size)


def random_factors(terms: Sequence[Term]) -> set[str]:
    """The factors that every one of these terms takes as random, so that new data may have new levels of them."""
    fixed = {variable for term in terms for variable in term.variables if variable not in term.random_factors}
    return {factor for term in terms for factor in term.random_factors} - fixed


def used_columns(fitted: Fitted, terms: Sequence[Term], for_response: bool = True) -> list[str]:
    """The columns of the data that a prediction from these terms depends on."""
    labels = [label for term in terms for label in term.variables] + [label for own in fitted.offsets for label in own]
    columns = [column for label in labels for column in fitted.schema.columns_of(label)]
    if for_response and fitted.family.mean_needs_response:
        is_grouped = fitted.family.second_column == "family"
        columns += index_columns(fitted) if is_grouped else fitted.schema.columns_of(fitted.schema.response)
    return list(dict.fromkeys(columns + offset_columns(fitted)))


def index_columns(fitted: Fitted) -> list[str]:
    """The columns that the response's last column comes from: under gfam, the index of each row's family."""
    label = fitted.schema.response
    names = set(names_in(parse_expression((column_names(label) or [label])[-1])))
    return [name for name in fitted.schema.columns_of(label) if name in names]


def stratum_columns(fitted: Fitted) -> list[str]:
    """The columns that a Cox model's strata come from."""
    response = fitted.schema.variables[fitted.schema.response]
    stratum = time_and_stratum(parse_expression(response.expression))[1]
    return [name for name in response.columns if stratum and name in names_in(stratum)]


def offset_columns(fitted: Fitted) -> list[str]:
    """The columns that the fit's ``offset`` argument names."""
    named, known = fitted.schema.offset, fitted.schema.kinds
    if not named:
        return []
    return [named] if named in known else [name for name in names_in(parse_expression(named)) if name in known]


def offset_argument(fitted: Fitted, rows: Observations) -> Floats | None:
    """The values of the fit's ``offset`` argument: the rows' offset without that of the formula."""
    if rows.offset is None or not (fitted.offset_was_array or fitted.schema.offset):
        return None
    in_formula = sum_offsets(fitted.offsets, rows.frame, None)
    return rows.offset[0] if in_formula is None else rows.offset[0] - in_formula[0]


def fitted_data(fitted: Fitted, purpose: str) -> NewData:
    rows = fitted.rows(purpose)
    complete = np.ones(rows.frame.size, dtype=bool)
    response = rows.response if fitted.family.mean_needs_response else None
    return NewData(rows.frame, rows.raw.index, complete, rows.offset, rows.response.sizes, response)


def _fitted_data(fitted: Fitted, purpose: str, offset: Any) -> NewData:
    new_data = fitted_data(fitted, purpose)
    if offset is None:
        return new_data
    rows = fitted.schema.read(fitted.rows(purpose).raw, [], fitted.context, offset=offset)
    new_data = new_data.take(np.flatnonzero(rows.complete))
    return replace(new_data, complete=rows.complete, offset=sum_offsets(fitted.offsets, new_data.frame, rows.offset))


def _families_of_rows(fitted: Fitted, data: Any) -> Response:
    """Under gfam, the index of each row's family, or zero where it is missing. In cbind(y, index), y is not needed."""
    table, label, of_index = read_table(data), fitted.schema.response, index_columns(fitted)
    if lacking := [name for name in of_index if name not in table.names]:
        raise DataError(
            f"Under gfam, rows need the index of their family, but the data lack {lacking[0]!r}. Add it, or use "
            'type="link".'
        )
    ones, index = np.ones(len(table)), np.zeros(len(table))
    for name in fitted.schema.columns_of(label):
        if name not in of_index and fitted.schema.kinds[name] == "number":
            table.add(name, ones)
    rows = fitted.schema.read(table, [label], fitted.context)
    index[rows.complete] = cast(Grouped, fitted.family).groups_of(rows.frame[label], label).groups
    return GroupedResponse(ones, ones, groups=index)


def has_offset(fitted: Fitted, data: Any, given: Any) -> bool:
    """Whether the rows' offset can be found, for a call that reports it but can do without."""
    if data is None or given is not None:
        return True
    table, named = read_table(data), fitted.schema.offset
    columns = [column for own in fitted.offsets for label in own for column in fitted.schema.columns_of(label)]
    present = all(column in table.names for column in columns) and (not named or _can_read(fitted, named, table))
    return present and not fitted.offset_was_array


def _can_read(fitted: Fitted, expression: str, table: Table) -> bool:
    node = argument_expression(expression, table)
    return node is not None and all(name in {*table.names, *fitted.context, *CONSTANTS} for name in names_in(node))


def _new_offset(fitted: Fitted, given: Any) -> Any:
    if given is None and fitted.offset_was_array:
        raise GAMError(
            "The model was fitted with an array as offset=, which says nothing of new rows. Give predict(data, "
            "offset=...) their offsets, or offset=0 for none; or fit with offset= naming a column."
        )
    return fitted.schema.offset if given is None else given


def _warn_of_formula_offset(fitted: Fitted, given: Any) -> None:
    """The argument never replaces the formula's offset, though an offset of zero can have no other purpose."""
    had_argument = fitted.offset_was_array or fitted.schema.offset
    if (labels := fitted.offsets[0]) and (not had_argument or (np.isscalar(given) and given == 0)):
        columns = ", ".join(dict.fromkeys(name for label in labels for name in fitted.schema.columns_of(label)))
        warn(
            f"offset= is added to the formula's own offset, {' + '.join(labels)}, and does not replace it. To change "
            f"that one, set {columns} in the data: an exposure of 1 gives a rate."
        )


def _has_response(fitted: Fitted, table: Table) -> bool:
    return all(column in table.names for column in fitted.schema.columns_of(fitted.schema.response))


def _require_times(fitted: Fitted, table: Table) -> None:
    if lacking := [name for name in fitted.schema.columns_of(fitted.schema.response) if name not in table.names]:
        needed = "the stratum, for its baseline hazard" if lacking[0] in stratum_columns(fitted) else "a time"
        raise DataError(
            f"A survival probability needs {needed}, but the data lack {' and '.join(map(repr, lacking))}. Add the "
            'values of interest, or use type="link" for the log hazard ratio.'
        )


def _has_trials(fitted: Fitted, table: Table) -> bool:
    """Whether the response is cbind(successes, failures), and the new rows have it."""
    response = fitted.schema.response
    if fitted.family.second_column != "failures" or not fitted.schema.variables[response].suffixes:
        return False
    if not _has_response(fitted, table):
        warn(f"The data lack {response!r}, which gives the numbers of trials, so each row is taken as a single trial.")
    return _has_response(fitted, table)


def _weights_argument(fitted: Fitted, table: Table) -> str | None:
    """The weights of the fit, where they name columns that the new rows have too."""
    named, rows = fitted.schema.weights, fitted.observations
    if fitted.family.is_survival:  # its weights mark the events
        return None
    if named and _can_read(fitted, named, table):
        return named
    if named:
        warn(f"The data lack the weights {named!r}, so each new response is taken to have the weight 1.")
    elif rows and rows.response.trials is None and not np.isin(rows.response.weights, (0, 1)).all():
        warn(
            "The weights of the fit were an array, so each new response is taken to have the weight 1. "
            "To give others, fit with weights= naming a column."
        )
    return None
