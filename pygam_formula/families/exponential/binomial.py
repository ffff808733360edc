"""The binomial family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column, Factor
from pygam_formula.errors import DataError, warn
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.exponential.poisson import overdispersed
from pygam_formula.families.exponential.variance_functions import BinomialVariance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.response import (
    Response,
    are_whole,
    class_codes,
    expect,
    finite_columns,
    has_columns,
    is_boolean,
    proportions,
    require,
)

# A count this near to a whole number is one: the product of its trials and a proportion printed to a few digits.
_ROUNDING = 1e-3


@dataclass(frozen=True, repr=False)
class Binomial(ExponentialFamily):
    """The proportion y of successes in m trials: P(y) = C(m, my) μ^(my) (1 − μ)^(m − my).

    Attributes:
        classes: Failure and success, where each row is a single trial. A weight then multiplies the row's
            log-likelihood; for proportions, it is their number of trials.
    """

    classes: tuple[str, ...] = ()

    name = "binomial"
    second_column = "failures"
    default_links = ("logit",)
    variance_function = BinomialVariance()

    def adapted_to(self, column: Column, label: str) -> Self:
        if not isinstance(column, Factor) or is_boolean(column):
            is_binary = isinstance(column, Factor) or (column.size == len(column) and np.isin(column, (0, 1)).all())
            return replace(self, classes=("0", "1") if is_binary else ())
        if len(column.levels) != 2:
            cure = "For more classes, use multinom or ocat." if len(column.levels) > 2 else "Both outcomes must occur."
            shown = ", ".join(map(repr, column.levels[:5])) + (", ..." if len(column.levels) > 5 else "")
            raise DataError(
                f"The {self.name} family needs a response with two classes, but {label!r} has {len(column.levels)}: "
                f"{shown}. {cure}"
            )
        return replace(self, classes=column.levels)

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        if isinstance(column, Factor) and not is_boolean(column):
            classes = self.classes or self.adapted_to(column, label).classes
            return Response.of(class_codes(column, classes, label), weights)
        if not has_columns(column):
            response = Response.of(proportions(column, label, self.name), weights)
            if not response.is_binary:
                self._expect_whole(response.y * response.weights, f"{label} × weights")
            return response
        if column.shape[1] != 2:
            raise DataError(f"{label!r} has {column.shape[1]} columns. Give two: cbind(successes, failures).")
        finite_columns(column, label, self.name)
        require(column >= 0, column, label, self.name, "0 or more", "Write cbind(successes, trials - successes).")
        self._expect_whole(column, label)
        trials = column.sum(axis=1)
        y = column[:, 0] / np.where(trials > 0, trials, 1)
        return Response(y, trials if weights is None else weights * trials, trials)

    def _expect_whole(self, successes: Floats, label: str) -> None:
        cure = "Give the numbers of trials as weights, or use quasibinomial or betar for proportions that have none."
        expect(are_whole(successes, _ROUNDING), successes, label, self.name, "whole numbers of successes", cure)

    def _start_mean(self, response: Response) -> Floats:
        return (response.weights * response.y + 0.5) / (response.weights + 1)

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        value = 0.0 if response.is_binary else _log_probability(response, response.y, 1 - response.y).sum()
        return overdispersed(value, response, scale)

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        if response.is_binary:
            return -self.loss(response, eta, theta).value
        return _log_probability(response, self.link.inverse(eta[0]), self.link.complement(eta[0]))

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        """Proportions of ``weights`` trials; or 0 and 1, whatever the weights, if that is what the fit was given."""
        trials = np.maximum(np.round(1 if self.classes else weights), 1).astype(int)
        if not self.classes and not are_whole(np.asarray(weights), _ROUNDING).all():
            warn(
                "The weights of binomial proportions are their numbers of trials, but some are not whole numbers, so "
                "they are rounded here. Use quasibinomial or betar for proportions that have no trials."
            )
        return Standard("binom", trials, n=trials, p=self.mean(eta, theta))


@quietly
def _log_probability(response: Response, mu: Floats, rest: Floats) -> Floats:
    """The weights are the trials, unless cbind() gave some. Fractional counts extend C(m, k) by the gamma function."""
    size = response.sizes
    counts = np.array([response.y, 1 - response.y]) * size
    successes, failures = np.where(are_whole(counts, _ROUNDING) & (counts > 0.5), np.round(counts), counts)
    ways = -special.betaln(successes + 1, failures + 1) - np.log1p(successes + failures)
    terms = ways + special.xlogy(successes, mu) + special.xlogy(failures, rest)
    return np.where(size > 0, response.weights / size * terms, 0.0)


def binomial(link: str | Link = "logit") -> Binomial:
    """Successes and failures, with the variance μ(1 − μ) / trials.

    The response is 0 or 1, boolean or a factor of two levels; or cbind(successes, failures); or proportions, with their
    trials as the weights.

    Args:
        link: Such as ``"logit"``, ``"probit"``, ``"cloglog"``, ``"cauchit"`` or ``"log"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("pbc")
        >>> model = gam("death ~ age", data, families.binomial("probit"))
        >>> model.family
        binomial(link=probit)
    """
    return Binomial(resolve_link(link, "binomial"))
