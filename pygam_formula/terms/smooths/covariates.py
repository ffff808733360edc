"""The data that a smooth is built from: its own covariates, pooled with those of the smooths that share its id."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats, Ints, distinct_rows
from pygam_formula.data.frame import Factor, Frame, stacked
from pygam_formula.errors import DataError
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class Covariates:
    """A smooth's covariates, each pooled with its counterparts in the ``linked`` smooths."""

    statistics: CovariateStatistics
    spec: SmoothSpec
    linked: tuple[SmoothSpec, ...] = ()

    @cached_property
    def _aliases(self) -> list[dict[str, str]]:
        every = dict.fromkeys(spec.variables for spec in (self.spec, *self.linked))
        return [dict(zip(self.spec.variables, variables, strict=True)) for variables in every]

    @cached_property
    def sample(self) -> Frame:
        rows = self.statistics.sample
        if len(self._aliases) == 1:
            return rows
        columns = {name: stacked([rows[alias[name]] for alias in self._aliases]) for name in self.spec.variables}
        return Frame(columns, rows.size * len(self._aliases), memo={})

    def levels(self, variable: str) -> tuple[str, ...] | None:
        """A factor's levels; None for a number."""
        column = self.statistics.sample[variable]
        return column.levels if isinstance(column, Factor) else None

    def counts(self, variable: str) -> Ints | None:
        """The sample's number of rows at each level of a factor; None for a number."""
        column = self.sample[variable]
        return np.bincount(column.codes, minlength=len(column.levels)) if isinstance(column, Factor) else None

    def distinct(self, variables: Sequence[str]) -> Floats:
        parts = [self.statistics.distinct([alias[name] for name in variables]) for alias in self._aliases]
        return parts[0] if len(parts) == 1 else distinct_rows(list(np.vstack(parts).T))

    def range(self, variable: str) -> tuple[float, float]:
        values = self.distinct([variable])
        return values[0, 0], values[-1, 0]

    def mean(self, variable: str) -> float:
        return sum(self.statistics.mean(alias[variable]) for alias in self._aliases) / len(self._aliases)

    def pooled_terms(self, builder: SmoothBuilder) -> list[Term]:
        """Terms whose column means average to the smooth's over the pooled data."""
        return [renamed(builder, alias).as_term() for alias in self._aliases]

    def check_types(self) -> None:
        sample = self.statistics.sample
        for spec in (self.spec, *self.linked):
            for name in (*spec.variables, *filter(None, [spec.by])):
                column = sample[name]
                if not isinstance(column, Factor) and column.ndim > 1:
                    raise spec_error(spec, f"{name} has {column.shape[1]} columns, but a smooth's variables have one.")
            for ours, theirs in zip(self.spec.variables, spec.variables, strict=True):
                if self.levels(ours) != self.levels(theirs):
                    message = f"{theirs} and {ours} share a basis through id=, so they need the same type and levels."
                    raise spec_error(spec, message, "id")

    def require_numbers(self, variables: Sequence[str]) -> None:
        for name in variables:
            if (levels := self.levels(name)) is not None:
                raise DataError(
                    f"{self.spec.label} needs numbers, but {name!r} is text or a factor, with {len(levels)} levels "
                    f'such as {levels[0]!r}. Convert it to numbers, or use it as a plain term, in by=, or with bs="re".'
                )

    def require_variation(self, variables: Sequence[str], points: Floats) -> None:
        for name, values in zip(variables, points.T, strict=True):
            if values[0] == values[-1] and values.min() == values.max():
                raise DataError(
                    f"{self.spec.label} cannot be fitted: {name!r} is constant, {values[0]:g} in all "
                    f"{self.statistics.size:,} rows. Leave it out of the formula."
                )
        if len(variables) == 1 and len(points) == 2:
            raise DataError(
                f"{self.spec.label} cannot be fitted: {variables[0]!r} has only 2 distinct values, {points[0, 0]:g} "
                f"and {points[1, 0]:g}. Use it as a plain term or in by= instead."
            )


def renamed(builder: SmoothBuilder, names: Mapping[str, str]) -> SmoothBuilder:
    """The same functions of other variables."""
    if all(old == new for old, new in names.items()):
        return builder

    def moved(part: Any) -> Any:
        if hasattr(part, "variable"):
            return replace(part, variable=names[part.variable])
        return replace(part, variables=tuple(names[name] for name in part.variables))

    return replace(
        builder,
        margins=tuple(map(moved, builder.margins)),
        groups=None if builder.groups is None else moved(builder.groups),
        random_factors=tuple(names[name] for name in builder.random_factors),
    )


def pooled_means(statistics: CovariateStatistics, requests: Sequence[list[Term]]) -> list[Floats | None]:
    """The average column means of each list of terms, in one pass over the data; None for an empty list."""
    terms = [term for request in requests for term in request]
    means = iter(statistics.column_means(terms) if terms else ())
    return [np.mean([next(means) for _ in request], axis=0) if request else None for request in requests]
