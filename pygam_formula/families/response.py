"""The response as a family works with it, and the checks that it lies in the family's support."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self, TypeGuard

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array

from pygam_formula.arrays import Bools, Floats, Ints, runs_of
from pygam_formula.columns.text import conversion_advice
from pygam_formula.data.frame import Column, Factor
from pygam_formula.errors import DataError, warn
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import Call, deparse
from pygam_formula.lazy import Caching

# Few enough rows for a loss's many intermediate arrays to stay in the processor's cache.
_ROWS_IN_CACHE = 2**14
_NODES = chebpts1(16)
_TO_LAGRANGE = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))


@dataclass(frozen=True, eq=False)
class Response(Caching):
    """The response as a family works with it. Binomial counts become proportions, with ``trials`` in the weights.

    A response of several columns is a subclass, whose further fields are also arrays with the rows on their first axis.
    """

    y: Floats
    weights: Floats
    trials: Floats | None = None

    @classmethod
    def of(cls, y: Floats, weights: Floats | None) -> Response:
        return cls(y, np.ones(len(y)) if weights is None else weights)

    @classmethod
    def joined(cls, parts: Sequence[Response]) -> Response:
        """The rows of these responses, one after another."""
        names = parts[0].arrays
        return replace(parts[0], **{name: np.concatenate([part.arrays[name] for part in parts]) for name in names})

    def take(self, rows: slice | Ints | Bools) -> Self:
        return replace(self, **{name: values[rows] for name, values in self.arrays.items()})

    def with_values(self, y: Floats) -> Response:
        """The same rows with other outcomes, such as a family's ``distribution`` draws."""
        return replace(self, y=y)

    @property
    def arrays(self) -> dict[str, Floats]:
        """The fields that are present, by name."""
        return {field.name: values for field in fields(self) if (values := getattr(self, field.name)) is not None}

    @property
    def outcomes(self) -> Floats:
        """All that was observed, as (rows, columns): y, and the fields that a subclass adds."""
        return np.column_stack([values for name, values in self.arrays.items() if name not in ("weights", "trials")])

    @property
    def is_one_number(self) -> bool:
        """Whether y is all that was observed."""
        return self.outcomes.shape[1] == 1

    @property
    def used_rows(self) -> Ints:
        """The positions of the rows of positive weight, which alone take part in a fit."""
        return np.flatnonzero(self.weights > 0)

    @property
    def prior_weights(self) -> Floats:
        """The ``weights`` argument of the fit."""
        return self.weights if self.trials is None else self.weights / np.where(self.trials > 0, self.trials, 1)

    @property
    def sizes(self) -> Floats:
        """How many observations each row averages: the ``weights`` of a family's ``distribution``."""
        return self.weights if self.trials is None else self.trials

    @cached_property
    def average(self) -> float:
        total = self.weights.sum()
        return float(self.weights @ self.y / total) if total > 0 else 0.0

    # What follows does not change during a fit, so it is worked out once.

    @cached_property
    def is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @cached_property
    def is_binary(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all())

    @cached_property
    def log_y(self) -> Floats:
        """log y, but 0 where y is 0."""
        return np.log(np.where(self.y > 0, self.y, 1.0))

    @cached_property
    def tally(self) -> tuple[Floats, Floats]:
        """The distinct values, and the total weight of each."""
        values, positions = np.unique(self.y, return_inverse=True)
        return values, np.bincount(positions, self.weights).astype(float)

    @cached_property
    def weight_tally(self) -> tuple[Floats, Ints]:
        """The distinct positive weights, and the number of rows that have each."""
        if not self.is_weighted:
            return np.ones(1), np.array([len(self.y)])
        return np.unique(self.weights[self.weights > 0], return_counts=True)

    @property
    def runs(self) -> Sequence[tuple[slice, Response]]:
        """The rows in short runs, each with its place among them."""
        return self._runs if len(self.y) > _ROWS_IN_CACHE else [(slice(None), self)]

    @cached_property
    def _runs(self) -> Sequence[tuple[slice, Response]]:
        return [(rows, self.take(rows)) for rows in runs_of(len(self.y), _ROWS_IN_CACHE)]

    def condensed_tally(self, width: float) -> tuple[Floats, Floats]:
        """A shorter ``tally`` of the positive y, for summing a function that is smooth over this width of log y."""
        if width not in self._condensed:
            values, weights = self.tally
            nodes, matrix = interpolation(np.log(values[values > 0]), width)
            self._condensed[width] = np.exp(nodes), weights[values > 0] @ matrix
        return self._condensed[width]

    @cached_property
    def _condensed(self) -> dict[float, tuple[Floats, Floats]]:
        return {}

    def weigh(self, values: Floats) -> Floats:
        """Multiply by the weights, in place."""
        if self.is_weighted:
            values *= self.weights
        return values


def interpolation(x: Floats, width: float) -> tuple[Floats, csr_array]:
    """Some nodes, and the matrix that takes a function's values there to those at x.

    The line is cut into panels of this width, each with a polynomial through Chebyshev's points. Where that would save
    nothing, the nodes are x itself.
    """
    panels, places = np.divmod(x / width, 1)
    panels, panel_of = np.unique(panels, return_inverse=True)
    count, starts = len(_NODES), np.arange(len(x) + 1)
    if count * len(panels) >= len(x):
        return x, csr_array((np.ones(len(x)), starts[:-1], starts), shape=(len(x), len(x)))
    nodes = width * (panels[:, None] + (_NODES + 1) / 2).ravel()
    shares = chebvander(2 * places - 1, count - 1) @ _TO_LAGRANGE
    columns = count * panel_of[:, None] + np.arange(count)
    return nodes, csr_array((shares.ravel(), columns.ravel(), count * starts), shape=(len(x), len(nodes)))


def is_boolean(column: Column) -> bool:
    return isinstance(column, Factor) and {level.lower() for level in column.levels} <= {"false", "true"}


def has_columns(column: Column) -> TypeGuard[Floats]:
    """Whether the response is a matrix of more than one column."""
    return not isinstance(column, Factor) and column.ndim == 2 and column.shape[1] > 1


def column_names(label: str) -> tuple[str, ...]:
    """The arguments of a response that is written cbind(...); none for any other."""
    call = parse_expression(label)
    if isinstance(call, Call) and call.function == "cbind":
        return tuple(deparse(argument.value) for argument in call.arguments)
    return ()


def finite_columns(column: Column, label: str, family: str) -> Floats:
    """A matrix response. It may have come with infinities, which only the limits of censoring can be."""
    assert has_columns(column)
    cure = "Remove those rows, or set such values to NaN to have them left out."
    require(np.isfinite(column), column, label, family, "finite", cure)
    return column


def numbers(column: Column, label: str, family: str) -> Floats:
    """The response as one column of numbers, with booleans as 0 and 1."""
    if isinstance(column, Factor):
        if is_boolean(column):
            return np.array([level.lower() == "true" for level in column.levels], dtype=float)[column.codes]
        suited = "binomial" if len(column.levels) <= 2 else "ocat (ordered classes) or multinom (unordered ones)"
        quantities = conversion_advice(label, column.levels)
        advice = f"{quantities}; or for classes, use the family {suited}" if quantities else f"Use the family {suited}"
        raise DataError(
            f"The {family} family needs a numeric response, but {label!r} is a factor with {len(column.levels)} "
            f"levels, such as {column.levels[0]!r}. {advice}."
        )
    if has_columns(column):
        raise DataError(
            f"The {family} family needs a response of one column, but {label!r} has {column.shape[1]}. "
            "For cbind(successes, failures), use the family binomial or quasibinomial; for censored values, cnorm, "
            "clog or cpois; for several responses, mvn."
        )
    return column.reshape(len(column))


def _offenders(valid: Bools, y: Floats, label: str) -> str:
    count = np.size(valid) - np.count_nonzero(valid)
    example = f"{y.flat[np.argmin(valid)]:.10g}"
    if count == 1:
        return f"1 value of {label!r} is not: {example}"
    return f"{count:,} values of {label!r} are not, such as {example}"


def require(valid: Bools, y: Floats, label: str, family: str, support: str, cure: str) -> None:
    if not valid.all():
        raise DataError(
            f"The {family} family needs responses that are {support}, but {_offenders(valid, y, label)}. {cure}"
        )


def expect(valid: Bools, y: Floats, label: str, family: str, support: str, cure: str) -> None:
    """Like ``require``, for values that the family can fit all the same."""
    if not valid.all():
        warn(f"The {family} family expects responses that are {support}, but {_offenders(valid, y, label)}. {cure}")


def are_whole(y: Floats, tolerance: float = 1e-7) -> Bools:
    return np.abs(y - np.round(y)) <= tolerance


def non_negative(column: Column, label: str, family: str) -> Floats:
    y = numbers(column, label, family)
    require(y >= 0, y, label, family, "0 or more", "The families gaussian and scat allow negative values.")
    return y


def positive(column: Column, label: str, family: str) -> Floats:
    y = non_negative(column, label, family)
    require(y > 0, y, label, family, "positive", "The family tw allows exact zeros beside positive amounts.")
    return y


def counts(column: Column, label: str, family: str) -> Floats:
    y = non_negative(column, label, family)
    cure = "For rates, model the counts with offset(log(exposure)); for amounts, use quasipoisson or tw."
    expect(are_whole(y), y, label, family, "whole numbers", cure)
    return y


def proportions(column: Column, label: str, family: str) -> Floats:
    y = numbers(column, label, family)
    cure = "Divide percentages by 100. For counts out of a total, use binomial with cbind(successes, failures)."
    require((y >= 0) & (y <= 1), y, label, family, "between 0 and 1", cure)
    return y


def class_codes(column: Factor, classes: tuple[str, ...], label: str) -> Floats:
    """Each row's position in ``classes``, whatever the order of this column's own levels."""
    positions = np.array([classes.index(level) if level in classes else -1 for level in column.levels], dtype=float)
    codes = positions[column.codes]
    if (unknown := codes < 0).any():
        raise DataError(
            f"{np.count_nonzero(unknown):,} values of {label!r} are not among the classes {list(classes)}, "
            f"such as {column.levels[column.codes[unknown.argmax()]]!r}. Remove those rows, or fit again with them."
        )
    return codes
