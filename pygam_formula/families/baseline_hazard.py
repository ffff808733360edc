"""Survival times, and Breslow's estimate of the baseline hazard H₀ with its errors.

A row's log cumulative hazard is η + log H₀(t). The estimate of H₀ falls as the coefficients rise, so the derivative in
them is the row of the model matrix less a mean of the rows that were at risk. H₀ also has an error of its own, which is
independent of theirs (Klein and Moeschberger 2003, 8.8).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.errors import DataError
from pygam_formula.families.links import quietly
from pygam_formula.families.response import Response
from pygam_formula.formula.syntax import Call, Node, unwrapped


@dataclass(frozen=True, eq=False, kw_only=True)
class Lifetimes(Response):
    """Times in ``y``. A censored row counts as much as any, so the weights are all 1."""

    events: Floats
    strata: Floats

    @property
    def prior_weights(self) -> Floats:
        return self.events

    @property
    def keys(self) -> np.ndarray:
        """Complex numbers, which sort by stratum and then by time."""
        return self.strata + 1j * self.y


@dataclass(frozen=True, eq=False)
class Baseline:
    """Breslow's estimate, with an entry for each stratum's start (at the time −∞) and each of its event times.

    Attributes:
        level: The η whose hazard this is.
        hazard: The cumulative hazard Σ d/S, with d the events at a time, and S the sum of e^(η − level) then at risk.
        variance: Σ d/S², its variance given the coefficients.
        slopes: Minus its gradient in the coefficients, (entries, coefficients).
        log_risk: log S.
        ends: Each stratum's last time, of an event or not. None in a file that did not keep them.
    """

    strata: Floats
    times: Floats
    level: float
    hazard: Floats
    variance: Floats
    slopes: Floats
    log_risk: Floats
    null_deviance: float
    ends: Floats | None = None

    @property
    def n_events(self) -> int:
        steps = np.flatnonzero(np.isfinite(self.times))
        return round(float((self.hazard[steps] - self.hazard[steps - 1]) @ np.exp(self.log_risk[steps])))

    def entries(self, lifetimes: Lifetimes, *, before: bool = False) -> Ints:
        """The last entry of each row's stratum up to its time, or strictly before it."""
        keys = np.column_stack([self.strata, self.times]).view(complex)[:, 0]
        entries = np.searchsorted(keys, lifetimes.keys, side="left" if before else "right") - 1
        if (unseen := self.strata[entries] != lifetimes.strata).any():
            raise DataError(
                f"{np.count_nonzero(unseen):,} rows are in strata that the fit never saw, such as "
                f"{lifetimes.strata[unseen.argmax()]:g}, and so have no baseline hazard. Leave them out."
            )
        return entries

    @quietly
    def cumulative_hazard(self, lifetimes: Lifetimes, eta: Floats, *, before: bool = False) -> Floats:
        return np.exp(eta[0] - self.level + np.log(self.hazard[self.entries(lifetimes, before=before)]))

    def is_late(self, response: Response) -> Bools:
        """Which times are past their stratum's follow-up, by more than rounding. No one was then seen to survive."""
        lifetimes = as_lifetimes(response)
        if self.ends is None:
            return np.zeros(len(lifetimes.y), dtype=bool)
        ends = self.ends[np.cumsum(np.isinf(self.times))[self.entries(lifetimes)] - 1]
        return lifetimes.y > ends + 1e-12 * np.abs(ends)

    def covers(self, response: Response) -> Bools:
        """Which rows are in strata of the fit."""
        return np.isin(as_lifetimes(response).strata, self.strata)

    def mean_rows(self, response: Response) -> Floats:
        """For each row, the mean row of the model matrix among those at risk, over the events up to its time."""
        entries = self.entries(as_lifetimes(response))
        return self.slopes[entries] * self._reciprocals(entries)[:, None]

    def log_variances(self, response: Response) -> Floats:
        """The variance of each row's log H₀(t), given the coefficients."""
        entries = self.entries(as_lifetimes(response))
        return self.variance[entries] * np.square(self._reciprocals(entries))

    def log_derivatives(self, response: Response, weights: Any) -> Floats:
        """The derivatives of sums of the rows' log H₀(t), with a row of ``weights`` for each sum.

        They are in the coefficients, and then in the standardised error of each entry's own step.
        """
        entries = self.entries(as_lifetimes(response))
        places = (self._reciprocals(entries), entries, np.arange(len(entries) + 1))
        by_entry = sparse.csr_array(weights @ sparse.csr_array(places, (len(entries), len(self.times)))).toarray()
        # A step is part of every later hazard in its stratum.
        later = np.pad(np.cumsum(by_entry[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        by_step = later[:, :-1] - later[:, np.searchsorted(self.strata, self.strata, side="right")]
        variances = np.where(np.isfinite(self.times), np.diff(self.variance, prepend=0), 0)
        return np.hstack([-by_entry @ self.slopes, by_step * np.sqrt(variances)])

    @quietly
    def score_shifts(self, response: Response, eta: Floats) -> Floats:
        """What turns each row's gradient of the loss, given the baseline, into its part of the partial likelihood's."""
        lifetimes = as_lifetimes(response)
        entries = self.entries(lifetimes)
        steps = self.hazard[entries] - self.hazard[entries - 1]
        at_event = (self.slopes[entries] - self.slopes[entries - 1]) * np.where(lifetimes.events, 1 / steps, 0)[:, None]
        return at_event - np.exp(eta[0] - self.level)[:, None] * self.slopes[entries]

    def _reciprocals(self, entries: Ints) -> Floats:
        """1/H₀, but zero before a stratum's first event."""
        return 1 / np.where(self.hazard[entries] > 0, self.hazard[entries], np.inf)


def as_lifetimes(response: Response) -> Lifetimes:
    assert isinstance(response, Lifetimes)
    return response


def time_and_stratum(response: Node) -> tuple[Node, Node | None]:
    """The parts of a response that is written cbind(time, stratum); or else the whole, and None."""
    call = unwrapped(response)
    if isinstance(call, Call) and call.function == "cbind" and len(call.arguments) == 2:
        return call.arguments[0].value, call.arguments[1].value
    return response, None
