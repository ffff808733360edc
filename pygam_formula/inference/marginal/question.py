"""The arguments that marginal means, contrasts and slopes share, and the averages that they ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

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
from pygam_formula.inference.marginal.population import Needs, Population, read_population, warn_of_incomplete_rows
from pygam_formula.inference.prediction.new_data import random_factors, terms_without_groups, used_columns
from pygam_formula.inference.prediction.partitioned import gathered
from pygam_formula.inference.prediction.predict import chosen_terms
from pygam_formula.inference.scales import Scale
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
    ) -> Question:
        require_one_of("type", kind, ("response", "link"))
        require_one_of("random", random, ("population", "zero", "fitted"))
        require_one_of("adjust", adjust, (None, "holm", "simultaneous"))
        band, names, settings = Band.of(fitted, level, unconditional), _read_by(by), read_at(fitted, at)
        if both := [name for name in settings if name in names]:
            raise GAMError(f"{both[0]!r} is in both by and at. by splits the rows, and at changes them: use one.")
        terms = chosen_terms(fitted, None, exclude)
        data, mixed = gathered(fitted, data, by, weights), [term for term in terms if term.is_mixed]
        zero = [] if data is None else terms_without_groups(fitted, mixed, {*read_table(data).names, *settings})
        terms = [term for term in terms if term not in zero]
        return cls(fitted, data, names, settings, kind, weights, terms, band, random, adjust)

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
        if (name := asked.moved if values is None else values.name) is not None:
            warn_if_determined(self.fitted, name, [name, *asked.grid])
        return asked

    def population(self, asked: Counterfactuals, every_row: bool = False) -> Population:
        data, needs = self.data, Needs(asked.labels, asked.grid[:1], random_factors(self.terms), asked.has_lags)
        all_alike = not (needs.columns(self.fitted) or needs.has_lags or self.fitted.offset_was_array)
        if data is None and all_alike and not (every_row or self.by) and self.weights is None:
            data = needs.example  # one row serves, so a slim model can answer too
        return read_population(self.fitted, data, needs, self.by, self.weights)

    def averages(self, asked: Counterfactuals) -> tuple[Averages, list[pd.DataFrame]]:
        """With the keys of their axes after the first."""
        population = self.population(asked)
        warn_of_incomplete_rows(population)
        averages = asked.averages(population)
        if np.isnan(averages.values).any() and (films := [term for term in self.fitted.terms if bounded_margins(term)]):
            raise GAMError(
                f"Some of the rows to be averaged are outside the boundary of {films[0].label}, or are moved outside "
                f"it, where it has no value. Give data whose rows stay inside, or exclude={films[0].label!r}."
            )
        return averages, [population.keys, *self.keys(asked.scale)]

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


def _read_by(by: Any) -> list[str]:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names):
        raise GAMError(f"by must be a column's name, or a list of names, not {by!r:.60}.")
    return list(dict.fromkeys(names))
