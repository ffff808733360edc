"""The arguments that marginal means, contrasts and slopes share, and the averages that they ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Floats
from pygam_formula.columns.spelling import quote_name
from pygam_formula.data.table import read_table
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import (
    as_days_or_numbers,
    combinations_of,
    in_kind,
    read_at,
    require_vector,
    warn_if_determined,
    with_dependent_columns,
)
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.marginal.averaging import Averages, Counterfactuals
from pygam_formula.inference.marginal.grid import Grid
from pygam_formula.inference.marginal.population import (
    Needs,
    Population,
    grid_population,
    read_population,
    warn_of_incomplete_rows,
)
from pygam_formula.inference.prediction.new_data import (
    offset_columns,
    random_factors,
    terms_without_groups,
    used_columns,
)
from pygam_formula.inference.prediction.new_groups import warn_if_only_random
from pygam_formula.inference.prediction.partitioned import gathered
from pygam_formula.inference.prediction.predict import chosen_terms
from pygam_formula.inference.scales import BackTransformed, Scale, check_back_transform
from pygam_formula.terms.boundaries import bounded_margins
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class Question:
    """The checked arguments that ``marginal_means``, ``contrasts`` and ``slopes`` share."""

    fitted: Fitted
    data: Any
    by: Sequence[str]
    at: Mapping[str, pd.Series]
    kind: str
    weights: Any
    terms: Sequence[Term]
    band: Band
    random: str
    adjust: str | None
    grid: Grid | None
    total: bool
    back_transform: bool

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        data: Any,
        by: Any,
        at: Any,
        kind: str,
        weights: Any,
        exclude: Any,
        level: float,
        unconditional: bool,
        random: str,
        adjust: str | None = None,
        *,
        over: str = "rows",
        back_transform: bool = False,
        total: bool = False,
    ) -> Question:
        require_one_of("type", kind, ("response", "link"))
        require_one_of("random", random, ("population", "zero", "fitted"))
        require_one_of("adjust", adjust, (None, "holm", "simultaneous"))
        _check_over(over, weights, checked_flag("total", total))
        check_back_transform(fitted, back_transform, kind)
        if over == "grid":  # whose rows are no series
            fitted = replace(fitted, schema=replace(fitted.schema, holds_lags=True))
        band, names, settings = Band.of(fitted, level, unconditional), _read_by(by), read_at(fitted, at)
        if both := [name for name in settings if name in names]:
            raise GAMError(f"{both[0]!r} is in both by and at. by splits the rows, and at changes them: use one.")
        terms = chosen_terms(fitted, None, exclude)
        data, mixed = gathered(fitted, data, by, weights), [x for x in terms if x.is_mixed and random == "fitted"]
        grid = Grid(fitted, None if data is None else read_table(data)) if over == "grid" else None
        zero = [] if data is None or grid else terms_without_groups(fitted, mixed, {*read_table(data).names, *settings})
        terms = [term for term in terms if term not in zero]
        return cls(
            fitted, data, names, settings, kind, weights, terms, band, random, adjust, grid, total, back_transform
        )

    def variable(self, given: object, argument: str = "variable") -> str:
        name = require_vector(self.fitted, argument, given)
        if name not in used_columns(self.fitted, self.terms):
            raise GAMError(f"Every term that uses {name!r} is left out, by exclude or as the data lack its groups.")
        return name

    def counterfactuals(self, scale: Scale, values: pd.Series | None = None, **moves: Any) -> Counterfactuals:
        """Each of the variable's ``values``, with each combination in ``at``."""
        if values is not None and values.name in self.at:
            raise GAMError(f"at must not set {values.name!r}, which is the variable itself. Give values= in its place.")
        grid = with_dependent_columns(
            self.fitted, combinations_of([*([] if values is None else [values]), *self.at.values()])
        )
        asked = Counterfactuals(self.fitted, self.terms, scale, grid, 1 if values is None else len(values), **moves)
        if self.random != "fitted":
            present = self.fitted.schema.kinds if self.data is None or self.grid else read_table(self.data).names
            asked = asked.beyond_fitted_groups(self.by, present, self.random == "population")
        if (name := asked.moved if values is None else values.name) is not None and name not in self._nests(asked):
            warn_if_determined(self.fitted, name, [name, *asked.grid])
            warn_if_only_random(self.fitted, asked.terms, name)
        return asked

    def population(self, asked: Counterfactuals, every_row: bool = False) -> Population:
        data, needs = self.data, self._needs(asked)
        if self.grid:
            return self._on_grid(self.grid, asked, needs)
        all_alike = not (needs.columns(self.fitted) or needs.has_lags or self.fitted.offset_was_array)
        if data is None and all_alike and not (every_row or self.by or self.total) and self.weights is None:
            data = needs.example  # one row serves, so a slim model can answer too
        return read_population(self.fitted, data, needs, self.by, self.weights)

    def averages(self, asked: Counterfactuals) -> tuple[Averages, list[pd.DataFrame], Floats]:
        """With the keys of their axes after the first, and what each group's is multiplied by: 1, but for totals."""
        if self._nests(asked):
            averages, population = self._within_nests(asked)
        else:
            warn_of_incomplete_rows(population := self.population(asked))
            averages = asked.averages(population)
        if np.isnan(averages.values).any() and (films := [term for term in self.fitted.terms if bounded_margins(term)]):
            raise GAMError(
                f"Some of the rows to be averaged are outside the boundary of {films[0].label}, or are moved outside "
                f"it, where it has no value. Give data whose rows stay inside, or exclude={films[0].label!r}."
            )
        sizes = population.sizes if self.total else np.ones(len(population.keys))
        return averages, [population.keys, *self.keys(asked.scale)], sizes[:, None, None]

    def keys(self, scale: Scale) -> list[pd.DataFrame]:
        """A table's columns for the combinations in ``at``, and for the outcomes if there are several."""
        is_class = self.fitted.family.has_classes and self.kind == "response"
        name = self.fitted.schema.response if is_class else "parameter"
        outcomes = [pd.DataFrame({name: pd.Categorical(scale.names, scale.names)})] if scale.names else []
        return [combinations_of(self.at.values()), *outcomes]

    def quartiles(self, name: str) -> pd.Series:
        """Those of the rows to be averaged over; or of the fit, if the data lack the column."""
        if self.data is None and (rows := self.fitted.observations):
            column = rows.raw[name][rows.response.weights > 0]
        elif self.data is not None and name in (table := read_table(self.data)).names:
            column = table.series(name).dropna()
        else:
            column = in_kind(self.fitted, name, self.fitted.covariate_summaries.get().quantiles[quote_name(name)])
        if not len(column):
            raise GAMError(f"The data have no value of {name!r}, and so no quartiles. Give values=.")
        quartiles = np.quantile(as_days_or_numbers(self.fitted, name, column), [0.25, 0.5, 0.75])
        return pd.Series(in_kind(self.fitted, name, np.unique(quartiles)), name=name)

    def _needs(self, asked: Counterfactuals) -> Needs:
        return Needs(asked.labels, asked.grid[:1], random_factors(self.terms), asked.has_lags)

    def _on_grid(self, grid: Grid, asked: Counterfactuals, needs: Needs) -> Population:
        fitted, by = self.fitted, [require_vector(self.fitted, "by", name) for name in self.by]
        if both := [name for name in by if name in asked.grid]:
            raise GAMError(
                f'{both[0]!r} is set in every cell of over="grid", so it cannot split them. Drop it from by.'
            )
        if numbers := [name for name in by if grid.levels(name) is None]:
            raise GAMError(f'over="grid" holds the number {numbers[0]!r} at its mean. Give its values in at, not by.')
        parts = [*(term.variables for term in asked.terms), *([label] for own in fitted.offsets for label in own)]
        sums = [
            offset_columns(fitted),
            *({x for label in own for x in fitted.schema.columns_of(label)} for own in parts),
        ]
        is_linear = self.kind == "link" or (
            fitted.family.is_least_squares and not isinstance(asked.scale, BackTransformed)
        )
        names = list(dict.fromkeys([*by, *needs.columns(fitted)]))
        return grid_population(fitted, grid.cells(names, needs.example, by, sums if is_linear else None), needs, by)

    def _nests(self, asked: Counterfactuals) -> list[str]:
        """The factors that are set, and in which one of the grid is nested."""
        return self.grid.nests(self._needs(asked).columns(self.fitted), list(asked.grid)) if self.grid else []

    def _within_nests(self, asked: Counterfactuals) -> tuple[Averages, Population]:
        """Each setting has a grid of its own, of the levels that are nested in it."""
        settings = [replace(asked, grid=asked.grid.iloc[[row]], n_values=1) for row in range(len(asked.grid))]
        populations = [self.population(each) for each in settings]
        if not all(each.keys.equals(populations[0].keys) for each in populations):
            raise GAMError(f"The groups of by are nested in {self._nests(asked)[0]!r}, which is set. Give by alone.")
        parts = [each.averages(population) for each, population in zip(settings, populations, strict=True)]

        def joined(arrays: list[Floats], first: int = 0) -> Floats:
            by_value = np.split(np.concatenate(arrays, first + 2), asked.n_values, first + 2)
            return np.concatenate(by_value, first)

        values, jacobian = joined([each.values for each in parts]), joined([each.jacobian for each in parts])
        return Averages(values, jacobian, joined([each.extent for each in parts], 2)), populations[0]


def _check_over(over: str, weights: Any, total: bool) -> None:
    require_one_of("over", over, ("rows", "grid"))
    if over == "grid" and (total or weights is not None):
        raise GAMError(
            'weights and total are about rows, but over="grid" takes the levels of the factors, with equal weights. '
            'For a grid of your own, such as the cells of a map, give it as data= and leave out over="grid".'
        )


def _read_by(by: Any) -> list[str]:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names):
        raise GAMError(f"by must be a column's name, or a list of names, not {by!r:.60}.")
    return list(dict.fromkeys(names))
