"""The data that a smooth is built from: its own covariates, pooled with those of the smooths that share its id."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import chain
from operator import add
from typing import Any, TypeAlias

import numpy as np

from pygam_formula.arrays import Floats, Ints, distinct_rows
from pygam_formula.columns.text import conversion_advice
from pygam_formula.data.frame import Factor, Frame, stacked
from pygam_formula.errors import DataError
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.covariate_statistics import SAMPLE_SIZE, CovariateStatistics, FrameStatistics
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import Term

#: Terms, each with the rows over which its columns are to be averaged.
MeanRequest: TypeAlias = list[tuple[CovariateStatistics, Term]]

# Matched to mgcv's output.
_MOSTLY_DISTINCT = 0.9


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
        """The rows that penalties are scaled on. Matrix covariates give a row for each of their entries."""
        if self._distinct_entries:
            return self._distinct_entries.sample
        parts = [self._entries(list(alias.values())) for alias in self._aliases]
        if len(parts) == 1:
            return parts[0]
        pairs = list(zip(parts, self._aliases, strict=True))
        columns = {name: stacked([part[alias[name]] for part, alias in pairs]) for name in self.spec.variables}
        return Frame(columns, sum(part.size for part in parts), memo={})

    @cached_property
    def _distinct_entries(self) -> CovariateStatistics | None:
        return self._distinct_entries_of(self.spec.variables)

    def _distinct_entries_of(self, names: Sequence[str]) -> CovariateStatistics | None:
        """Where many of the matrices' entries repeat, each distinct one counts once, as it does in mgcv."""
        rows = self.statistics.sample
        count = self.statistics.size * sum(rows.width(alias[name] for name in names) for alias in self._aliases)
        if rows.width(names) == 1 or len(points := self.distinct(names)) >= _MOSTLY_DISTINCT * count:
            return None
        columns = {
            name: replace(column, codes=values.astype(np.intp)) if isinstance(column := rows[name], Factor) else values
            for name, values in zip(names, points.T, strict=True)
        }
        return FrameStatistics(Frame(columns, len(points), memo={} if len(points) <= SAMPLE_SIZE else None))

    def _entries(self, variables: Sequence[str]) -> Frame:
        rows = self.statistics.sample
        if (width := rows.width(variables)) == 1:
            return rows
        count = width * rows.size
        # An even spread could fall in step with the columns, and miss some.
        at = np.random.default_rng(0).choice(count, SAMPLE_SIZE, replace=False) if count > SAMPLE_SIZE else slice(count)
        return replace(rows.entries(variables, at), memo={})

    def is_summed(self, spec: SmoothSpec) -> bool:
        return self.statistics.sample.width(spec.variables) > 1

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
        if self._distinct_entries:
            return self._distinct_entries.mean(variable)
        return sum(self.statistics.mean(alias[variable]) for alias in self._aliases) / len(self._aliases)

    def pooled_terms(self, builder: SmoothBuilder) -> MeanRequest:
        """Terms whose column means average to the smooth's over the pooled data."""
        names = [name for margin in builder.margins for name in margin.variables]
        is_margin = len(names) < len(self.spec.variables)
        if entries := self._distinct_entries or (self._distinct_entries_of(names) if is_margin else None):
            return [(entries, builder.as_term())]
        terms = [renamed(builder, alias).as_term() for alias in self._aliases]
        return [(self.statistics, replace(term, is_summed=_width(term, self.statistics) > 1)) for term in terms]

    def check_types(self) -> None:
        for spec in (self.spec, *self.linked):
            _check_widths(spec, self.statistics.sample)
            for ours, theirs in zip(self.spec.variables, spec.variables, strict=True):
                if self.levels(ours) != self.levels(theirs):
                    message = f"{theirs} and {ours} share a basis through id=, so they need the same type and levels."
                    raise spec_error(spec, message, "id")

    def require_numbers(self, variables: Sequence[str]) -> None:
        for name in variables:
            if (levels := self.levels(name)) is not None:
                advice = (
                    conversion_advice(name, levels) or 'For groups, use it as a plain term, in by=, or with bs="re"'
                )
                raise DataError(
                    f"{self.spec.label} needs numbers, but {name!r} is text or a factor, with {len(levels)} levels "
                    f"such as {levels[0]!r}. {advice}."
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


def _check_widths(spec: SmoothSpec, sample: Frame) -> None:
    widths = {name: width for name in filter(None, [*spec.variables, spec.by]) if (width := sample.width([name])) > 1}
    if len(set(widths.values())) > 1:
        found = ", ".join(f"{name} has {width:,}" for name, width in widths.items())
        raise spec_error(spec, f"it is summed over its matrices' columns, so they need equally many, but {found}.")
    if spec.by in widths and isinstance(sample[spec.by], Factor):
        raise spec_error(spec, "by= may be a matrix of numbers, or a factor with one value for each row.", "by")
    if spec.by in widths and sample.width(spec.variables) == 1:
        message = (
            f"by= is a matrix of {widths[spec.by]:,} columns, so a covariate must be one too, or a value for each "
            f"column, as in s(1:{widths[spec.by]}, by={spec.by})."
        )
        raise spec_error(spec, message, "by")


def _width(term: Term, statistics: CovariateStatistics) -> int:
    return statistics.sample.width(name for margin in term.margins for name in margin.variables)


def renamed(builder: SmoothBuilder, names: Mapping[str, str]) -> SmoothBuilder:
    """The smooth with its variables replaced, as ``id=`` needs for each smooth that shares its basis."""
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


def pooled_means(requests: Sequence[MeanRequest]) -> list[Floats | None]:
    """The average column means of each request's terms, in one pass over the data; None for an empty request.

    Of matrix covariates they are the means over the entries, whatever their weights in ``by=``, as in mgcv.
    """
    asked: dict[CovariateStatistics, list[Term]] = {}
    for statistics, term in chain.from_iterable(requests):
        asked.setdefault(statistics, []).append(term)
    means = {
        term: sums / _width(term, statistics)
        for statistics, terms in asked.items()
        for term, sums in zip(terms, statistics.column_means(terms), strict=True)
    }
    return [
        reduce(add, (means[term] for _, term in request)) / len(request) if request else None for request in requests
    ]
