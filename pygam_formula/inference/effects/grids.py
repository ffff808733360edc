"""The points at which a term is shown: its axes, a grid over them, and the table of their values."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count
from pygam_formula.arrays import Floats
from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.times import Clock
from pygam_formula.columns.values import as_numbers, row_of
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.data.schema import CompleteRows, Variable
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.covariate_summaries import SHARES, surface_covariates
from pygam_formula.fitting.results.fitted import Fitted, without_spaces
from pygam_formula.formula.evaluate import Scope
from pygam_formula.formula.functions.lags import lags_of
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import Name, deparse
from pygam_formula.inference.column_values import read_numbers
from pygam_formula.terms.boundaries import bounded_margins
from pygam_formula.terms.term import Term

ESTIMATES = ("fit", "se", "lower", "upper")
MOST_POINTS = 5_000_000
_LAG = "lag"


@dataclass(frozen=True, eq=False)
class Axis:
    """A factor, or a quantity: a column of the data where that determines the variable, else the variable itself.

    Attributes:
        name: As users see it.
        label: As the formula spells it.
        variable: The variable that is computed from it, such as log(x); None if it is one itself.
        held: Its one value, or level's code, if it does not vary: a term is shown with its ``by`` at one.
    """

    name: str
    label: str
    levels: tuple[str, ...] | None = None
    quantiles: Floats = field(default_factory=lambda: np.empty(0))
    clock: Clock | None = None
    variable: str | None = None
    held: float | None = None

    @classmethod
    def of(cls, fitted: Fitted, label: str, held: float | None = None) -> Axis:
        variable = fitted.schema.variables[label]
        name = next((column for column in variable.columns if quote_name(column) == label), label)
        name = _name_of_entries(fitted, label) or name if variable.suffixes else name
        quantiles = fitted.covariate_summaries.get().quantiles.get(label, np.empty(0))
        return cls(name, label, variable.levels, quantiles, variable.clock, held=held)

    @classmethod
    def of_column(cls, fitted: Fitted, column: str, variable: str | None = None) -> Axis:
        label = quote_name(column)
        return cls(
            column,
            label,
            None,
            fitted.covariate_summaries.get().quantiles[label],
            fitted.schema.clocks.get(column),
            variable,
        )

    @property
    def column(self) -> str:
        """Its name in a table, where it must not hide an estimate."""
        return f"{self.name}_" if self.name in ESTIMATES else self.name

    @property
    def is_logarithmic(self) -> bool:
        return bool(re.fullmatch(rf"(np\.)?log(2|10)?\({re.escape(self.label)}\)", self.variable or ""))

    def spanned(self, count: int) -> Floats:
        low, high = self.quantiles[[0, -1]]
        return np.geomspace(low, high, count) if self.is_logarithmic else np.linspace(low, high, count)

    def sliced(self, count: int) -> Floats:
        """A few round values that lie among the data."""
        if len(distinct := np.unique(self.quantiles)) <= count:
            return distinct
        values = np.interp(np.linspace(0.1, 0.9, count) if count > 1 else [0.5], SHARES, self.quantiles)
        values = np.unique(values)
        gap = np.diff(values).min(initial=self.quantiles[-1] - self.quantiles[0])
        rounded = values.round(-math.floor(math.log10(gap / 2)))
        return np.where((rounded >= self.quantiles[0]) & (rounded <= self.quantiles[-1]), rounded, values)

    def numbers(self, argument: str, values: list[Any]) -> Floats:
        """The numbers or times that the user gave in an argument, in the axis's own units."""
        numbers = read_numbers(self.name, self.clock, argument, values)
        if self.is_logarithmic and numbers.min() <= 0:
            raise GAMError(f"{argument} must give {self.name!r} finite values that the formula can use, not {values}.")
        return numbers

    def shown(self, values: Column) -> Any:
        if isinstance(values, Factor):
            return pd.Categorical.from_codes(values.codes, list(values.levels), values.ordered)
        return self.clock.times(values).array if self.clock else values


@dataclass(frozen=True, eq=False)
class Domain:
    """The covariates of one or more terms, as axes. Points in it are frames with a column per axis."""

    fitted: Fitted
    terms: tuple[Term, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, fitted: Fitted, terms: Sequence[Term], raw: bool = True) -> Domain:
        """The domain of one term, or of the terms that a factor ``by`` makes of one smooth."""
        term = terms[0]
        if not term.variables:
            raise GAMError(f"{term.label} is a constant, with no covariate to show it against. It is in model.coef.")
        axes = [axis for label in surface_covariates(term) for axis in _axes(fitted, term, label, raw)]
        if term.by and term.by.variable not in term.covariates:
            held = 1.0 if term.by.level is None else term.by.level if len(terms) == 1 else None
            axes.append(Axis.of(fitted, term.by.variable, held))
        axes = list({axis.label: axis for axis in axes}.values())
        names = [axis.name for axis in axes]
        axes = [replace(axis, name=axis.label) if names.count(axis.name) > 1 else axis for axis in axes]
        return cls(fitted, tuple(terms), tuple(axes))

    @cached_property
    def quantities(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.levels is None and axis.held is None]

    @cached_property
    def factors(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.levels is not None and axis.held is None]

    @property
    def free(self) -> list[Axis]:
        """The axes that a grid varies, the fastest first."""
        return self.quantities + self.factors

    def grid(self, n: int | None = None, slices: int = 3) -> Frame:
        """``n`` values of the first two quantities, a few of the next two, and every level; the first axis fastest."""
        count = self._default_count() if n is None else checked_count("n", n)
        sizes = [count, count, slices, slices]
        if (total := math.prod([*sizes[: len(self.quantities)], self._combinations])) > MOST_POINTS:
            raise GAMError(
                f"A grid for {self.terms[0].label} would have {total:,} points, past the limit of {MOST_POINTS:,}. "
                "Use a smaller n, or give partial_effect the points that you want as data."
            )
        values: dict[str, Column] = {}
        for position, axis in enumerate(self.quantities):
            values[axis.label] = (
                self._spaced(axis, count) if position < 2 else axis.sliced(slices if position < 4 else 1)
            )
        for axis in self.axes:
            if axis.label not in values:
                values[axis.label] = self.filled(axis, axis.held, 1) if axis.held is not None else self._levels(axis)
        return crossed(values)

    def read(self, data: Any) -> CompleteRows:
        """The user's own points. They may leave out ``by``, which is then held as on a grid.

        A summed smooth is summed only over what is a matrix here: one that they give, or a row of constants such as
        the lags, which they leave out.
        """
        fitted, table = self.fitted, read_table(data)
        lags = self._add_lagged_covariates(table)
        present = set(table.names)
        columns = {
            axis.label: Variable(axis.label, (axis.name,), clock=axis.clock) for axis in self.axes if axis.variable
        }
        schema = replace(fitted.schema, variables={**columns, **fitted.schema.variables}, holds_lags=True)
        for axis in self.axes:
            if not axis.variable and (variable := schema.variables[axis.label]).suffixes and axis.name in present:
                given_itself = replace(variable, expression=quote_name(axis.name), columns=(axis.name,), is_summed=True)
                variables, kinds = {**schema.variables, axis.label: given_itself}, {**schema.kinds, axis.name: "matrix"}
                schema = replace(schema, variables=variables, kinds=kinds)
        is_cumulative = any(not schema.columns_of(axis.label) for axis in self.free)
        held = {
            axis: axis.held
            for axis in self.axes
            if axis.held is not None
            and not (present.issuperset(names) if (names := schema.columns_of(axis.label)) else is_cumulative)
        }
        given = [axis.label for axis in self.axes if axis not in held]
        rows = schema.read(table, given, fitted.context, admit_unseen=self.terms[0].random_factors)
        filled = {axis.label: self.filled(axis, value, rows.frame.size) for axis, value in held.items()}
        if lags is not None:
            filled[_LAG] = lags[rows.complete]
        return replace(rows, frame=rows.frame.with_columns(filled))

    def _add_lagged_covariates(self, table: Table) -> Floats | None:
        """Turn a column of lags into the covariates that have a value for each lag, such as log(1 + 0:5).

        Returns:
            The lags, if there are such covariates.
        """
        schema, names = self.fitted.schema, [axis.name for axis in self.axes]
        matrices = [axis for axis in self.axes if not axis.variable and schema.variables[axis.label].suffixes]
        rows = [axis for axis in matrices if axis.held is None and not schema.columns_of(axis.label)]
        by_lag = [axis for axis in rows if axis.name not in table.names]
        if _LAG not in table.names or _LAG in (*names, *schema.kinds) or not by_lag:
            return None
        calls = [lags_of(parse_expression(schema.variables[axis.label].expression)) for axis in matrices]
        scope = Scope(self.fitted.context)
        steps = {scope.evaluate(call[1]) for call in calls if call}
        if len(steps) != 1:
            raise GAMError(f"{self.terms[0].label} has no one set of lags. Give {by_lag[0].name!r} in place of 'lag'.")
        known, lags = pd.Index(as_numbers(steps.pop())), as_numbers(table.column(_LAG))
        if ((positions := known.get_indexer(lags)) < 0)[~np.isnan(lags)].any():
            raise GAMError(f"'lag' must be among the lags of the fit. For other points, give {by_lag[0].name!r}.")
        for axis in by_lag:
            row = row_of(scope.evaluate(parse_expression(schema.variables[axis.label].expression)))
            table.add(axis.name, np.append(np.asarray(row), np.nan)[positions])
        return lags

    def filled(self, axis: Axis, value: float, size: int) -> Column:
        """One value, or one level by its code, in every row."""
        return np.full(size, value) if axis.levels is None else self._levels(axis)[np.full(size, int(value))]

    def variables(self, points: Frame) -> Frame:
        """The points with the variables that are computed from them, as terms take them."""
        sources = [axis for axis in self.axes if axis.variable]
        if not sources:
            return points
        labels = [axis.variable for axis in sources if axis.variable]
        table = {axis.name: axis.shown(points[axis.label]) for axis in sources}
        rows = replace(self.fitted.schema, holds_lags=True).read(table, labels, self.fitted.context)
        if not rows.complete.all():
            raise GAMError(f"{labels[0]} is missing at some of these points. Give points where it has a value as data.")
        return points.with_columns(rows.frame.columns)

    def covariates(self, frame: Frame) -> dict[str, Any]:
        """A table's columns: each axis, with the variable made from it, or the numbers made into its levels."""
        table = {}
        for axis in self.axes:
            if frame.width([axis.label]) > 1:
                continue
            values = frame[axis.label]
            if isinstance(values, Factor) and (column := self._numbers_behind(axis)):
                table[column] = np.append(np.array(values.levels, dtype=float), np.nan)[values.codes]
            table.setdefault(axis.column, axis.shown(values))
            if axis.variable and (transformed := np.asarray(frame[axis.variable])).ndim == 1:
                table[axis.variable] = transformed
        if _LAG in frame.columns and _LAG not in self.fitted.schema.variables:
            table.setdefault(_LAG, np.asarray(frame[_LAG]))
        return table

    @property
    def _combinations(self) -> int:
        return math.prod(len(axis.levels or ()) for axis in self.factors)

    def _default_count(self) -> int:
        if len(self.quantities) > 1:
            return 50 if self._combinations <= 20 else 15
        if self._combinations > 20:
            return 100 if self._combinations <= 500 else 30
        edf = self.fitted.edf[self.fitted.terms.index(self.terms[0])]
        return int(np.clip(8 * np.nan_to_num(edf) // self._combinations, 200, 2000))

    def _levels(self, axis: Axis) -> Factor:
        variable, levels = self.fitted.schema.variables[axis.label], axis.levels or ()
        return Factor(np.arange(len(levels)), levels, variable.ordered, variable.contrasts)

    def _spaced(self, axis: Axis, count: int) -> Floats:
        """Under a transformation such as sqrt(x), the points are also close wherever that changes fast."""
        if axis.is_logarithmic or axis.variable not in self.fitted.covariate_summaries.get().monotone:
            return axis.spanned(count)
        fine = np.union1d(axis.spanned(2000), np.interp(np.linspace(0, 1, 2000), SHARES, axis.quantiles))
        values = self.transformed(axis, fine)
        travelled = np.cumsum(np.abs(np.diff(values, prepend=values[0])))
        length = travelled / travelled[-1] + (fine - fine[0]) / (fine[-1] - fine[0])
        return np.interp(np.linspace(0, 2, count), length, fine)

    def transformed(self, axis: Axis, values: Floats) -> Floats:
        """The variable that one axis determines."""
        frame = replace(self, axes=(axis,)).variables(Frame({axis.label: values}, len(values)))
        return np.asarray(frame[axis.variable or axis.label])

    def _numbers_behind(self, axis: Axis) -> str | None:
        column, *others = self.fitted.schema.columns_of(axis.label)
        is_relabelled = re.fullmatch(rf"(as\.factor|factor|ordered|C)\({re.escape(quote_name(column))}\)", axis.label)
        is_number = self.fitted.schema.kinds[column] == "number"
        return column if is_relabelled and is_number and not others and column not in ESTIMATES else None


def _name_of_entries(fitted: Fitted, label: str) -> str | None:
    """The entries of ``lags(x, 0:5)`` are values of x, and those of the ``0:5`` beside it are lags."""
    lagged = {
        each: lags_of(parse_expression(each)) for each, variable in fitted.schema.variables.items() if variable.suffixes
    }
    if own := lagged[label]:
        return own[0].name if isinstance(own[0], Name) else deparse(own[0])
    is_lag = any(each and deparse(each[1]) == label for each in lagged.values())
    return _LAG if is_lag and not isinstance(parse_expression(label), Name) else None


def _axes(fitted: Fitted, term: Term, label: str, raw: bool) -> list[Axis]:
    variable, summaries = fitted.schema.variables[label], fitted.covariate_summaries.get()
    if variable.suffixes and not term.is_summed:
        if not all(fitted.schema.kinds[column] in ("number", "time") for column in variable.columns):
            raise GAMError(f'{term.label} has no single covariate to show it against. Use predict(type="terms").')
        return [Axis.of_column(fitted, column, label) for column in variable.columns]
    if term.is_mixed and label in term.random_factors:
        return [replace(Axis.of(fitted, label), name=term.group_name)]
    if term.basis == ("re",) and variable.levels is None and term.random_factors and not term.is_mixed:
        return [Axis.of(fitted, label, held=1.0)]
    for margin in bounded_margins(term):
        if label in margin.variables:
            axis, shore = Axis.of(fitted, label), np.vstack(margin.basis.boundary)[:, margin.variables.index(label)]
            return [replace(axis, quantiles=np.concatenate([[shore.min()], axis.quantiles[1:-1], [shore.max()]]))]
    shared = {column for other in term.variables if other != label for column in fitted.schema.columns_of(other)}
    if raw and label in summaries.monotone and variable.columns[0] not in shared:
        return [Axis.of_column(fitted, variable.columns[0], label)]
    return [Axis.of(fitted, label)]


def crossed(values: Mapping[str, Column]) -> Frame:
    """Every combination, with the first column varying fastest."""
    sizes = [len(each) for each in values.values()]
    positions = np.unravel_index(np.arange(math.prod(sizes)), sizes, order="F")
    return Frame(
        {label: each[at] for (label, each), at in zip(values.items(), positions, strict=True)}, math.prod(sizes)
    )


def base_label(term: Term, fitted: Fitted) -> str:
    """The label without the level of its factor ``by``: s(x):g for s(x):ga."""
    if term.by is None or term.by.level is None:
        return term.label
    level = (fitted.schema.variables[term.by.variable].levels or ())[term.by.level]
    head, _, tail = term.label.rpartition(f":{term.by.variable}{level}")
    return f"{head}:{term.by.variable}{tail}"


def named_terms(fitted: Fitted, given: object) -> tuple[Term, ...]:
    """The term with this label or position, or the only one that uses this column.

    "s(x):g", "s(x)" and "x" also name the smooths of all the levels of g.
    """
    try:
        return (fitted.term(given),)
    except GAMError:
        found = _smooths_by_level(fitted, given) or terms_using(fitted, given)
        if not found:
            raise
    if len(labels := list(dict.fromkeys(base_label(term, fitted) for term in found))) > 1:
        raise GAMError(f"{given!r} could mean {' or '.join(labels)}. Name one of them.")
    return found


def terms_using(fitted: Fitted, column: object) -> tuple[Term, ...]:
    def uses(term: Term) -> bool:
        return any(column in fitted.schema.columns_of(label) for label in term.variables)

    return tuple(filter(uses, fitted.terms)) if isinstance(column, str) else ()


def _smooths_by_level(fitted: Fitted, given: object) -> tuple[Term, ...]:
    def is_named(term: Term) -> bool:
        if term.by is None or term.by.level is None:
            return False
        label = base_label(term, fitted)
        names = (label, label.rpartition(f":{term.by.variable}")[0])
        return without_spaces(str(given)) in map(without_spaces, names)

    return tuple(filter(is_named, fitted.terms))
