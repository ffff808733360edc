"""What the rest of a linear predictor does when some covariates are set.

A term's covariates seldom enter that term alone. An interaction has main effects, and the curves of ``by=g`` have the
levels' means beside them, perhaps under another spelling of g or in a copy of it. Which terms move is found from the
columns that they are computed from, and from what each factor determines in the data. Their other covariates are
averaged over the rows of the fit, as in a marginal mean.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints, indexed_rows, runs_of
from pygam_formula.columns.spelling import quote_name
from pygam_formula.data.frame import Column, Factor, Frame, numbers
from pygam_formula.errors import GAMError, warn
from pygam_formula.fitting.results.covariate_summaries import days_or_numbers
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.column_values import typical_value
from pygam_formula.inference.effects.grids import Domain
from pygam_formula.inference.prediction.linear_predictor import ModelRows, TermRows
from pygam_formula.inference.prediction.new_data import lacks_groups, random_factors
from pygam_formula.terms.term import Term

# A term is evaluated on at most about this many pairs of a point and a row, though never on fewer rows than the next.
_MOST_PAIRS = 2**18
_LEAST_ROWS = 200
_BLOCK_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class SetCovariates:
    """The variables and the raw columns that are known at each of some points."""

    fitted: Fitted
    variables: Frame
    columns: Mapping[str, Any]

    @classmethod
    def of(cls, domain: Domain, frame: Frame) -> SetCovariates:
        """From the points of a domain, with the variables that are computed from them."""
        fitted, schema = domain.fitted, domain.fitted.schema
        variables: dict[str, Column] = {}
        columns: dict[str, Any] = {}
        for axis in domain.axes:
            factor = frame[axis.label]
            if isinstance(factor, Factor) and axis.label in fitted.values_by_level and (factor.codes >= 0).all():
                raw, determined = fitted.values_by_level[axis.label]
                columns |= {name: raw[name].array[factor.codes] for name in raw}
                variables |= determined.take(factor.codes).columns
        own = {axis.name: axis for axis in domain.axes if axis.name in schema.kinds}
        own = {name: axis for name, axis in own.items() if axis.label == quote_name(name)}
        # Where a level would fix a column that the points themselves give, the points prevail.
        given = own.keys() & columns.keys()
        variables = {label: each for label, each in variables.items() if given.isdisjoint(schema.columns_of(label))}
        columns |= {name: axis.shown(frame[axis.label]) for name, axis in own.items()}
        variables |= {label: each for label, each in frame.columns.items() if label in schema.variables}
        return cls(fitted, Frame(variables, frame.size), columns)

    def moves(self, term: Term) -> bool:
        """Whether the term depends on what is set. A random effect of other groups is left at its mean."""
        if lacks_groups(self.fitted, term, {*self.variables.columns, *self.columns}):
            return False
        sources = (name for label in term.variables for name in self.fitted.schema.columns_of(label))
        return any(map(self._is_known, term.variables)) or any(name in self.columns for name in sources)

    def rows(self, terms: Sequence[Term]) -> ModelRows:
        """The terms' columns at each point, averaged over the covariates that are not set."""
        return ModelRows(self.variables.size, tuple(map(self._term_rows, terms)))

    def _is_known(self, label: str) -> bool:
        return label in self.variables.columns or all(name in self.columns for name in self._sources([label]))

    def _sources(self, labels: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(name for label in labels for name in self.fitted.schema.columns_of(label)))

    def _term_rows(self, term: Term) -> TermRows:
        known = [label for label in term.variables if self._is_known(label)]
        at_points = self._computed(self.variables, self.columns, [x for x in known if x not in self.variables.columns])
        if len(known) == len(term.variables):
            return TermRows.of(self.fitted, term, at_points)
        free = [label for label in term.variables if label not in known]
        set_columns = {name: self.columns[name] for name in self._sources(free) if name in self.columns}
        first, position = _distinct([*(at_points[label] for label in known), *set_columns.values()])
        columns = {name: values[first] for name, values in set_columns.items()}
        values = self._averaged(term, free, at_points.take(first), columns)[position]
        return TermRows.of(self.fitted, term, at_points, values)

    def _averaged(self, term: Term, free: list[str], points: Frame, columns: Mapping[str, Any]) -> Floats:
        """Each point is paired with each row, and the ``free`` variables come from the row."""
        mixed = [label for label in free if not columns.keys().isdisjoint(self._sources([label]))]
        if self.fitted.observations is None and _averages_to_zero(term, free):
            return np.zeros((points.size, term.size))
        rows, raw, shares = self._rows_to_average(term, free, mixed, _MOST_PAIRS // points.size)
        totals = np.zeros((points.size, term.size // (term.groups.count if term.groups else 1)))
        for run in runs_of(points.size * rows.size, _BLOCK_ROWS):
            point, row = np.divmod(np.arange(run.start, run.stop), rows.size)
            pairs = {name: raw[name].array[row] for name in raw} | {name: each[point] for name, each in columns.items()}
            frame = self._computed(points.take(point).with_columns(rows.take(row).columns), pairs, mixed)
            starts = np.flatnonzero(np.diff(point, prepend=-1))
            totals[point[starts]] += np.add.reduceat(term.within_group(frame) * shares[row, None], starts)
        return totals

    def _rows_to_average(
        self, term: Term, free: list[str], mixed: list[str], most: int
    ) -> tuple[Frame, pd.DataFrame, Floats]:
        """The free variables, the columns that the ``mixed`` ones need, and each row's share of the average."""
        plain = [label for label in free if label not in mixed]
        needed = [name for name in self._sources(mixed) if name not in self.columns]
        if self.fitted.observations is None:
            typical = self._typical_row(term, self._sources(plain) + needed)
            return self._computed(Frame({}, 1), typical, plain), typical[needed], np.ones(1)
        rows = self.fitted.observations
        at, shares = _representative_rows(rows, plain, needed, max(most, _LEAST_ROWS))
        return Frame({label: rows.frame[label][at] for label in plain}, len(at)), rows.raw[needed].iloc[at], shares

    def _typical_row(self, term: Term, names: list[str]) -> pd.DataFrame:
        if not set(names) <= self.fitted.covariate_summaries.get().typical.keys():
            raise GAMError(
                f"Averaging {term.label} needs the rows of the fit, which a slim model lacks. Save it whole."
            )
        warn(
            f"A slim model has no rows to average {term.label} over, so it is taken at the typical value of "
            f"{', '.join(names)}. For an average, use marginal_means or contrasts with data=."
        )
        return pd.DataFrame({name: [typical_value(self.fitted, name)] for name in names})

    def _computed(self, frame: Frame, columns: Any, labels: list[str]) -> Frame:
        if not labels:
            return frame
        fitted = self.fitted
        rows = fitted.schema.read(columns, labels, fitted.context, admit_unseen=random_factors(fitted.terms))
        if not rows.complete.all():
            raise GAMError(f"{' or '.join(labels)} is missing at some of these points. Give other points as data.")
        return frame.with_columns(rows.frame.columns)


def is_centred(term: Term) -> bool:
    """Whether the term has a centring constraint."""
    has_own_level = term.groups or term.basis in (("re",), ("sz",)) or (term.by and term.by.level is None)
    return term.is_smooth and term.kind != "ti" and not has_own_level


def _averages_to_zero(term: Term, free: list[str]) -> bool:
    """Centring makes a smooth average to zero over its covariates, and an interaction over any of them."""
    is_whole = is_centred(term) and set(term.covariates) <= set(free)
    return is_whole or (term.kind == "ti" and not term.random_factors and not set(term.covariates).isdisjoint(free))


def _representative_rows(rows: Observations, labels: list[str], names: list[str], most: int) -> tuple[Ints, Floats]:
    """The distinct rows with their shares; or, if they are too many, some at even steps through their order."""
    used = rows.response.used_rows
    first, position = _distinct(
        [*(rows.frame[label][used] for label in labels), *(rows.raw[x].array[used] for x in names)]
    )
    counts = np.bincount(position)
    if len(first) <= most:
        return used[first], counts / len(used)
    chosen = np.searchsorted(np.cumsum(counts), (np.arange(most) + 0.5) * len(used) / most)
    return used[first[chosen]], np.full(most, 1 / most)


def _distinct(columns: Sequence[Any]) -> tuple[Ints, Ints]:
    """A position for each distinct row, in their sorted order; and for each row, which of those it equals."""
    position = indexed_rows(np.column_stack(list(map(_sortable, columns))))[1]
    return np.unique(position, return_index=True)[1], position


def _sortable(column: Any) -> Floats:
    if isinstance(column, Factor | np.ndarray):
        return numbers(column)
    series = pd.Series(column)
    return days_or_numbers(series) if series.dtype.kind in "iufMm" else pd.factorize(series)[0].astype(float)
