"""The censored response, and what its families share.

A censored row's likelihood is the probability of its interval. Predictions and draws are of the uncensored response.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Column
from pygam_formula.errors import DataError, counted
from pygam_formula.families.extended.base import OnePredictorFamily
from pygam_formula.families.links import quietly
from pygam_formula.families.response import Response, has_columns, numbers

CENSORED_LINKS = ("identity", "log", "sqrt")
_FORMS = (
    "Write cbind(y, y) for an exact value, cbind(y, Inf) for at least y, cbind(y, -Inf) for at most y, and "
    "cbind(lower, upper) for an interval. With a status column, that is cbind(y, ifelse(status == 1, y, Inf))."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Response):
    """Values between ``lower`` and ``upper``. ``y`` is the exact value, the one finite limit, or the midpoint."""

    lower: Floats
    upper: Floats

    @cached_property
    def exact_rows(self) -> Ints:
        return np.flatnonzero(self.lower == self.upper)

    @cached_property
    def one_sided_rows(self) -> Ints:
        return np.flatnonzero(np.isinf(self.upper - self.lower))

    @cached_property
    def interval_rows(self) -> Ints:
        return np.flatnonzero((self.lower < self.upper) & np.isfinite(self.upper - self.lower))

    @cached_property
    def positive_weights(self) -> Floats:
        """1 in place of 0: a row that had no weight in the fit may still be asked about."""
        return np.where(self.weights > 0, self.weights, 1.0)

    @property
    def is_censored(self) -> bool:
        return len(self.exact_rows) < len(self.y)

    @property
    def outcomes(self) -> Floats:
        """y and, if any row is censored, its distance from each limit, with −1 where there is none."""
        if not self.is_censored:
            return self.y[:, None]
        return np.nan_to_num(np.column_stack([self.y, self.y - self.lower, self.upper - self.y]), posinf=-1)

    def with_values(self, y: Floats) -> Censored:
        return Censored(y, self.weights, lower=y, upper=y)


class CensoredFamily(OnePredictorFamily):
    """A family whose response is one column of exact values, or two columns of limits."""

    has_working_model = True
    has_r_squared = False
    second_column = "limit"

    def adapted_to(self, column: Column, label: str) -> Self:
        lower, upper = _limits(column, label, self.name)
        for side, limits in (("right", upper), ("left", lower)):
            if np.isinf(limits).all():
                raise DataError(f"Every value of {label!r} is {side} censored, so nothing bounds the mean. {_FORMS}")
        return self

    @quietly
    def response(self, column: Column, weights: Floats | None, label: str) -> Censored:
        lower, upper = _limits(column, label, self.name)
        y = np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2))
        return Censored(y, np.ones(len(y)) if weights is None else weights, lower=lower, upper=upper)

    def can_simulate(self, response: Response) -> bool:
        """Not where there is censoring, since the model does not say which new values would be censored."""
        return not censored(response).is_censored

    @abstractmethod
    def _conditional_mean(self, response: Censored, eta: Floats, theta: Floats) -> Floats:
        """The expectation of each row's response, given that it lies between its limits."""

    def _log_tails(self, response: Response, eta: Floats, theta: Floats, scale: float) -> tuple[Floats, Floats]:
        limits = censored(response)
        distribution = self.distribution(eta, theta, scale, limits.positive_weights)
        return distribution.log_tails(limits.lower, below=True), distribution.log_tails(limits.upper)

    def _response_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The expectation of y − μ given the row's limits, which averages zero however many rows are censored."""
        return self._conditional_mean(censored(response), eta, theta) - self.mean(eta, theta)

    def _pearson_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        errors = self._response_residuals(response, eta, theta)
        return errors * np.sqrt(response.weights / self.unit_variance(eta, theta))

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return np.sign(self._response_residuals(response, eta, theta))


def censored(response: Response) -> Censored:
    assert isinstance(response, Censored)
    return response


def _limits(column: Column, label: str, family: str) -> tuple[Floats, Floats]:
    """As in mgcv, a second column of −∞ means that the first is an upper limit."""
    if not has_columns(column):
        y = numbers(column, label, family)
        return y, y
    if column.shape[1] != 2:
        raise DataError(f"The {family} family takes one or two columns, but {label!r} has {column.shape[1]}. {_FORMS}")
    first, second = column.T
    is_left = second == -np.inf
    lower, upper = np.where(is_left, second, first), np.where(is_left, first, second)
    faults = {"has no finite limit": np.isinf(column).all(axis=1), "has its lower limit above its upper": lower > upper}
    for fault, rows in faults.items():
        if rows.any():
            example = ", ".join(f"{limit:g}" for limit in column[rows.argmax()])
            raise DataError(f"{label!r} {fault} in {counted(rows.sum(), 'row')}, such as ({example}). {_FORMS}")
    return lower, upper
