"""Cox's proportional hazards family: the hazard is a baseline times e^η.

The partial likelihood is no sum over rows, so ``fitting.cox`` maximises it, and then gives this family its baseline.
With that, every figure is again a matter of one row. Formulae are from Klein and Moeschberger (2003), 8.8 and 11.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import DataError, GAMError, warn
from pygam_formula.families import jets
from pygam_formula.families.base import NO_DEVIANCE
from pygam_formula.families.baseline_hazard import Baseline, Lifetimes, as_lifetimes
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, UNIT, Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response, finite_columns, has_columns, numbers, require


@dataclass(frozen=True, repr=False)
class Cox(ExtendedFamily):
    """The hazard h₀(t) e^η, with a baseline h₀ of any form in each stratum."""

    baseline: Baseline | None = None

    name = "cox.ph"
    mean_range = UNIT
    links = (IDENTITY,)
    has_r_squared = False
    is_survival = True
    second_column = "stratum"
    has_partial_likelihood = True
    residual_kinds = (*ExtendedFamily.residual_kinds, "martingale")

    def title(self, theta: Floats) -> str:
        return "Cox PH"

    def response(self, column: Column, weights: Floats | None, label: str) -> Lifetimes:
        """Times, or cbind(time, stratum), with the event indicator as the weights."""
        if has_columns(column):
            if column.shape[1] > 2:
                raise DataError(
                    f"{label!r} has {column.shape[1]} columns. For cox.ph, give time or cbind(time, stratum)."
                )
            times, strata = finite_columns(column, label, self.name).T
        else:
            times, strata = numbers(column, label, self.name), np.zeros(len(column))
        if weights is None and self.baseline is None and _looks_like_status(strata):
            warn(
                f"The second column of {label!r} is taken as the stratum, and with no weights every time is an event. "
                'If it marks the events, make the time alone the response, and give weights="status == 1" or the like. '
                "If it is a stratum, give weights of 1."
            )
        events = np.ones(len(times)) if weights is None else weights
        cure = "Give 1 for an event and 0 for a censored time."
        require((events == 0) | (events == 1), events, "weights", self.name, "marked by weights of 0 or 1", cure)
        return Lifetimes(times, np.ones(len(times)), events=events, strata=strata)

    def start(self, response: Response) -> Floats:
        return np.zeros((1, len(response.y)))

    def start_weights(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return np.full(eta.shape, max(as_lifetimes(response).events.mean(), 1e-3))

    def fitted(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The probability of surviving beyond each row's own time; NaN past its stratum's follow-up."""
        return np.where(self._baseline.is_late(response), np.nan, np.exp(-self._hazard(response, eta)))

    @quietly
    def fitted_slopes(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        hazard = self._hazard(response, eta)
        return -np.nan_to_num(hazard, posinf=0)[None] * self.fitted(response, eta, theta)

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        """Given the baseline, the event indicator has a Poisson likelihood."""
        hazard = self._hazard(response, eta[0].value[None])
        return hazard * jets.exp(eta[0] - eta[0].value) - as_lifetimes(response).events * eta[0]

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        """Each event's factor of the partial likelihood."""
        baseline, lifetimes = self._baseline, as_lifetimes(response)
        return lifetimes.events * (eta[0] - baseline.level - baseline.log_risk[baseline.entries(lifetimes)])

    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return event_deviance(as_lifetimes(response).events, self._hazard(response, eta))

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        return (as_lifetimes(response).events == 0) & (deviances > 0) & (deviances < NO_DEVIANCE)

    def null_deviance(
        self, response: Response, eta: Floats, theta: Floats, offset: Floats | None = None, intercept: bool = True
    ) -> float:
        return self._baseline.null_deviance

    def mean(self, eta: Floats, theta: Floats) -> Floats:
        raise _needs_times()

    def mean_slopes(self, eta: Floats, theta: Floats) -> Floats:
        raise _needs_times()

    def can_simulate(self, response: Response) -> bool:
        return False

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        raise GAMError(
            "cox.ph leaves the distribution of the times unknown beyond the last event, so it has no prediction "
            "intervals or random draws. Predict survival probabilities at the times of interest."
        )

    def _log_tails(self, response: Response, eta: Floats, theta: Floats, scale: float) -> tuple[Floats, Floats]:
        """An event lies within the estimate's step at its time; a censored one anywhere after."""
        lifetimes = as_lifetimes(response)
        before, up_to = (self._baseline.cumulative_hazard(lifetimes, eta, before=each) for each in (True, False))
        first, last = np.where(lifetimes.events, before, up_to), np.where(lifetimes.events, up_to, np.inf)
        return np.stack([np.log(-np.expm1(-first)), -first]), np.stack([np.log(-np.expm1(-last)), -last])

    def _response_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Martingale residuals: the event indicator less the cumulative hazard."""
        return as_lifetimes(response).events - self._hazard(response, eta)

    def _pearson_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self._response_residuals(response, eta, theta) / np.sqrt(np.maximum(self._hazard(response, eta), 1e-300))

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return np.sign(self._response_residuals(response, eta, theta))

    def _hazard(self, response: Response, eta: Floats) -> Floats:
        return self._baseline.cumulative_hazard(as_lifetimes(response), eta)

    @property
    def _baseline(self) -> Baseline:
        assert self.baseline is not None
        return self.baseline


@quietly
def event_deviance(events: Floats, hazard: Floats) -> Floats:
    return 2 * (hazard - np.where(events, 1 + np.log(hazard), 0))


def _looks_like_status(strata: Floats) -> bool:
    """Whether these are the codes that R's Surv(time, status) takes."""
    codes = set(np.unique(strata))
    return len(codes) > 1 and codes <= {0, 1, 2}


def _needs_times() -> GAMError:
    return GAMError(
        "The response of cox.ph is a survival probability, which needs a time for each row. Use predict() on rows "
        'that hold the time, or the "link" scale, which is the log hazard ratio.'
    )


def cox_ph(link: str | Link = "identity") -> Cox:
    """Cox's proportional hazards model for survival times: the hazard is a baseline times e^η.

    The response is the time, or cbind(time, stratum). ``weights`` is 1 for an event and 0 for a censored time.

    Args:
        link: Only ``"identity"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("pbc")
        >>> model = gam("time ~ age", data, families.cox_ph(), weights="death")
        >>> model.family
        cox.ph()
    """
    resolve_link(link, "cox.ph", ("identity",))
    return Cox()
