"""The censored Poisson family."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np
from scipy import special

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import warn
from pygam_formula.families import jets
from pygam_formula.families.censored.base import CENSORED_LINKS, Censored, CensoredFamily, censored
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import POSITIVE, Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response, are_whole, counts, require

# A row far inside its interval has no curvature, yet a working model divides by it. It gets this much of μ.
_LEAST_CURVATURE = 1e-12
_UNDERFLOW = 1e-280


@dataclass(frozen=True, repr=False)
class CensoredPoisson(CensoredFamily):
    """Counts with P(y) = μʸ exp(−μ) / y!. A weight multiplies the row's log-likelihood."""

    name = "cpois"
    mean_range = POSITIVE
    is_count = True
    _long_name = "cpois"
    default_links = ("log",)

    def title(self, theta: Floats) -> str:
        return self.name

    def adapted_to(self, column: Column, label: str) -> Self:
        response = self.response(column, None, label)
        limits = np.stack([response.lower, response.upper])[:, response.lower < response.upper]
        if len(whole := [limit for limit in np.unique(limits) if 0 < limit < np.inf and are_whole(limit)]):
            warn(
                f"Some censoring limits of {label!r} are whole numbers, such as {whole[0]:g}, and are taken to be "
                f"inside their intervals. To leave no doubt, write {whole[0] - 0.5:g} or {whole[0] + 0.5:g}."
            )
        return super().adapted_to(column, label)

    def response(self, column: Column, weights: Floats | None, label: str) -> Censored:
        response = super().response(column, weights, label)
        counts(response.y[response.exact_rows], label, self.name)
        fewest, most = _count_limits(response)
        cure = "Each interval must hold a whole number that is 0 or more."
        require(fewest <= most, response.upper, label, self.name, "possible counts", cure)
        return response

    def start(self, response: Response) -> Floats:
        return self.link.link(np.maximum(response.y, 0) + 0.1)[None]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        return _loss(censored(response), jets.log_through(self.link, eta[0]))

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The likeliest mean is the geometric mean of the counts in the interval; an open one can be made certain."""
        fewest, most = _count_limits(censored(response))
        is_open = (fewest == 0) | np.isinf(most)
        log_mu = (special.gammaln(most + 1) - special.gammaln(fewest)) / (most + 1 - fewest)
        return np.where(is_open, 0.0, _loss(censored(response), Jet(np.where(is_open, 0.0, log_mu))).value)

    @quietly
    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """From the observed curvature in log μ, which for an exact count is the expected one."""
        mu = self.link.inverse(eta[0])
        curvature = _loss(censored(response), Jet.variable(np.log(mu), 0, 2)).derivative(0, 0)
        log_slope = self.link.mu_eta(eta[0]) / mu
        return (response.weights * log_slope**2 * np.maximum(curvature, _LEAST_CURVATURE * mu))[None, None]

    def _conditional_mean(self, response: Censored, eta: Floats, theta: Floats) -> Floats:
        mu = self.mean(eta, theta)
        return mu - _loss(response, Jet.variable(np.log(mu), 0, 1)).derivative(0)

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Standard("poisson", mu=self.mean(eta, theta))


def _count_limits(response: Censored) -> tuple[Floats, Floats]:
    """The least and greatest count that each row allows."""
    is_exact = response.lower == response.upper
    fewest, most = np.maximum(np.ceil(response.lower), 0), np.floor(response.upper)
    return np.where(is_exact, response.y, fewest), np.where(is_exact, response.y, most)


def _loss(response: Censored, log_mu: Jet) -> Jet:
    exact, others = response.exact_rows, np.append(response.one_sided_rows, response.interval_rows)
    y, at_exact, at_others = response.y[exact], log_mu.take(exact), log_mu.take(others)
    log_mass = y * at_exact - jets.exp(at_exact) - special.gammaln(y + 1)
    fewest, most = (limits[others] for limits in _count_limits(response))
    log_interval = at_others.apply(_log_interval(fewest, most, np.exp(at_others.value)))
    return -jets.assembled(len(response.y), [(exact, log_mass), (others, log_interval)])


def _log_interval(fewest: Floats, most: Floats, mu: Floats) -> Iterator[Floats]:
    """log P(fewest ≤ Y ≤ most), and its derivatives in log μ.

    The first derivative is the flow of probability in at the lower end, less that out at the upper, over P.
    """
    is_open = np.isinf(most)
    beyond = np.where(is_open, 0, most + 1)
    in_upper_tail = (mu < fewest) | is_open
    nearer = _log_tail(np.where(in_upper_tail, fewest, beyond), mu, in_upper_tail)
    farther = _log_tail(np.where(in_upper_tail, beyond, fewest), mu, in_upper_tail)
    yield (value := nearer + np.log(-np.expm1(np.where(is_open, -np.inf, farther - nearer))))
    cuts = np.array([fewest, beyond])
    flows = np.array([[1], [-1]]) * np.exp(np.log(cuts) + _log_mass(cuts, mu) - value)
    yield (first := flows.sum(axis=0))
    gaps = cuts - mu - first
    yield (second := (flows * gaps).sum(axis=0))
    yield (flows * (gaps**2 - mu - second)).sum(axis=0)


def _log_mass(y: Floats, mu: Floats) -> Floats:
    return special.xlogy(y, mu) - mu - special.gammaln(y + 1)


def _log_tail(cut: Floats, mu: Floats, is_upper: Bools) -> Floats:
    """log P(Y ≥ cut) where ``is_upper``, and log P(Y < cut) elsewhere."""
    tail = is_upper.astype(float)  # as they are where the cut is 0
    for rows, function in ((is_upper & (cut > 0), special.gammainc), (~is_upper & (cut > 0), special.gammaincc)):
        tail[rows] = function(cut[rows], mu[rows])
    log_tail = np.log(tail)
    # So far out, each probability is a small multiple of the one before it.
    is_far = (tail < _UNDERFLOW) & (cut > 0) & np.isfinite(mu)
    if is_far.any():
        cut, mu, is_upper = cut[is_far], mu[is_far], is_upper[is_far]
        total = _sum_of_products(lambda step: np.where(is_upper, mu / (cut + step), np.maximum(cut - step, 0) / mu))
        log_tail[is_far] = _log_mass(np.where(is_upper, cut, cut - 1), mu) + np.log(total)
    return log_tail


def _sum_of_products(ratio: Callable[[int], Floats]) -> Floats:
    """1 + r₁ + r₁r₂ + ..., for ratios below 1."""
    term = ratio(1)
    total = 1 + term
    for step in count(2):
        if not (term > np.finfo(float).eps).any():
            break
        term = term * ratio(step)
        total += term
    return total


def cpois(link: str | Link = "log") -> CensoredPoisson:
    """Censored Poisson counts.

    The response is one column of exact values, or two: cbind(y, y) for an exact value, cbind(y, Inf) for at least y,
    cbind(y, -Inf) for at most y, and cbind(lower, upper) for an interval, in which a missing limit is open.
    Put limits between whole numbers: "20 or more" is cbind(19.5, Inf).

    Args:
        link: ``"log"``, ``"identity"`` or ``"sqrt"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("cbind(pmin(O3, 19.5), ifelse(O3 < 20, O3, Inf)) ~ temp", data, families.cpois())
        >>> model.family
        cpois()
    """
    return CensoredPoisson(resolve_link(link, "cpois", CENSORED_LINKS))
