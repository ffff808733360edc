"""The interface of a family.

The log-likelihood is ``saturated(θ, φ) − Σ loss(η, θ) / φ``, where η are the linear predictors, θ the family's own
parameters on an unbounded scale, and φ the scale. For an exponential family the loss is half the deviance; where
φ is 1 it may simply be minus the log-likelihood. Arrays put the row last: η has the shape (predictors, rows).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import require_one_of
from pygam_formula.families.baseline_hazard import Baseline
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.links import REAL, Link, Range, Values, overlap, quietly
from pygam_formula.families.options import r_call
from pygam_formula.families.response import Response as Response
from pygam_formula.families.response import numbers
from pygam_formula.step_halving import halve_step

# A row whose outcome has a fitted probability this near to 1 is a sign of separation.
NO_DEVIANCE = 1e-8
# An outcome that the fit rules out gets the quantile residual of this probability, since plots need a finite one.
_LOG_IMPOSSIBLE = np.log(1e-300)
_MOST_STEPS = 100

NullModel: TypeAlias = Literal["constants", "average"] | None


class LossSums(NamedTuple):
    """The loss over all the rows, with its first and second derivatives in each constant."""

    value: float
    gradient: Floats
    curvature: Floats


@dataclass(frozen=True, eq=False)
class Loss:
    """Each row's weighted loss, with its derivatives in the K linear predictors."""

    value: Floats  # (n,); not finite where η is outside the family's range
    gradient: Floats  # (K, n)
    curvature: Floats  # (K, K, n)

    def sums(self) -> LossSums:
        return LossSums(float(self.value.sum()), self.gradient.sum(axis=1), np.diag(self.curvature.sum(axis=2)))


@dataclass(frozen=True, eq=False)
class LossSlopes:
    """The further derivatives that the gradient of a smoothness criterion needs, with q parameters θ."""

    curvature_by_eta: Floats  # (K, K, K, n)
    value_by_theta: Floats  # (q, n)
    value_by_theta2: Floats  # (q, q, n)
    gradient_by_theta: Floats  # (q, K, n)
    curvature_by_theta: Floats  # (q, K, K, n)


class Family(ABC):
    """A response distribution with its links: a frozen dataclass, which a fit never changes."""

    default_links: ClassVar[tuple[str, ...] | None] = None  # their names, where the constructor offers a choice
    #: What the second column of a response cbind(y, ...) holds.
    second_column: ClassVar[Literal["failures", "limit", "stratum", "family"] | None] = None
    #: Checks a response of one column, given its label and the family's name.
    support: ClassVar[Callable[[Column, str, str], Floats]] = numbers
    residual_kinds: ClassVar[tuple[str, ...]] = ("deviance", "pearson", "working", "response", "quantile")

    def __repr__(self) -> str:
        return r_call(self.name, self._arguments())

    def _arguments(self) -> dict[str, object]:
        """The constructor's arguments under R's names, with None for those at their defaults."""
        if self.default_links in (None, tuple(link.name for link in self.links)):
            return {}
        return {"link": self.links[0] if len(self.links) == 1 else list(self.links)}

    @property
    @abstractmethod
    def name(self) -> str:
        """R's name for it, such as "poisson"."""

    @property
    @abstractmethod
    def links(self) -> tuple[Link, ...]:
        """One for each linear predictor."""

    @property
    def n_predictors(self) -> int:
        return len(self.links)

    @property
    def n_formulas(self) -> int:
        """How many of the linear predictors the user writes. Any after those are constants."""
        return self.n_predictors - len(self.constant_names)

    @property
    def constant_names(self) -> tuple[str, ...]:
        """The coefficients that are the whole of the last linear predictors, such as those of a covariance matrix."""
        return ()

    @property
    def n_responses(self) -> int:
        """With more than one, residuals and the results of ``distribution`` have a first axis for them."""
        return 1

    @property
    def is_exponential(self) -> bool:
        """Whether it is that of a GLM: the variance is φV(μ), the loss is half the deviance, and there is no θ."""
        return False

    @property
    def is_canonical(self) -> bool:
        """Whether it is an exponential family whose observed curvature is the expected one."""
        return False

    @property
    def has_likelihood(self) -> bool:
        """Not so for a quasi-likelihood."""
        return True

    @property
    def has_variance(self) -> bool:
        return True

    @property
    def null_model(self) -> NullModel:
        """What the null deviance is about: the best constants, or the average response with the fitted spread."""
        return "constants"

    @property
    def is_count(self) -> bool:
        return False

    @property
    def has_orthogonal_theta(self) -> bool:
        """Whether the estimate of θ is all but independent of the coefficients, and has no part in the mean."""
        return True

    @property
    def theta_scales_predictor(self) -> bool:
        """Whether θ multiplies η. It can then undo any shrinkage, so only a marginal likelihood can choose it."""
        return False

    @property
    def is_least_squares(self) -> bool:
        """Whether the loss is half the weighted squared error of η."""
        return False

    @property
    def has_working_model(self) -> bool:
        """Whether a scoring step is a weighted least-squares problem, with positive weights. fREML needs that."""
        return False

    @property
    def has_r_squared(self) -> bool:
        """Whether the predictor is a link of the response's mean, which is when mgcv reports R²."""
        return self.mean_names is None

    @property
    def has_classes(self) -> bool:
        """Whether the mean is a probability for each class."""
        return False

    @property
    def fits_quantile(self) -> bool:
        """Whether the linear predictor is a quantile of the response, fitted by a loss that is no likelihood."""
        return False

    @property
    def is_survival(self) -> bool:
        """Whether the response is a time, with events marked by the weights, and predicted as the chance to pass it."""
        return False

    @property
    def mean_needs_response(self) -> bool:
        """Whether a prediction of the mean reads the response's columns, as for a survival time or a row's family."""
        return self.is_survival or self.second_column == "family"

    @property
    def has_numeric_mean(self) -> bool:
        """Whether what is predicted is in the response's own units, and so can be set beside it."""
        return not (self.has_classes or self.is_survival)

    @property
    @abstractmethod
    def mean_range(self) -> Range:
        """The bounds of the response's mean, or of a probability that is predicted. Not every link keeps to them."""

    @property
    def link_of_mean(self) -> Link | None:
        """What takes the response's mean or location to the first predictor, if anything does."""
        return self.links[0] if self.has_numeric_mean else None

    @property
    def eta_range(self) -> Range:
        """The values of the first predictor that give a mean in range."""
        return self.link_of_mean.eta_range(self.mean_range) if self.link_of_mean else REAL

    @property
    def prediction_range(self) -> Range:
        """The bounds of every column of ``mean``, under these links."""
        if self.mean_names is not None and not self.has_classes:
            return REAL
        return overlap(self.mean_range, self.link_of_mean.mean_range if self.link_of_mean else REAL)

    def within_range(self, eta: Floats, moved: Floats) -> Floats:
        """Linear predictors that have moved from η, stopped at the end of their range or at a pole of their link."""
        stopped = np.array([link.stopped(*pair) for link, *pair in zip(self.links, eta, moved, strict=True)])
        stopped[0] = np.clip(moved[0], *self.eta_range) if self.eta_range != REAL else stopped[0]
        return stopped

    @property
    def has_partial_likelihood(self) -> bool:
        """Whether rows are compared within risk sets, so that the likelihood is no sum over independent rows."""
        return False

    @property
    def baseline(self) -> Baseline | None:
        """The hazard that a partial likelihood leaves out, once a fit has estimated it."""
        return None

    @property
    def first_code(self) -> int:
        """Where there are classes, the response's value for the first. The others count up from it."""
        return 0

    def title(self, theta: Floats) -> str:
        """The family as the header of mgcv's summary gives it."""
        return self.name

    def natural_theta(self, theta: Floats) -> Floats:
        """The family's own parameters, estimated or fixed, as mgcv's ``getTheta(TRUE)``."""
        return theta

    @property
    def known_scale(self) -> float | None:
        """φ, or None where it is estimated."""
        return 1.0

    def with_formulas(self, count: int) -> Self:
        """This family with the predictors after so many as constants, if it allows that."""
        return self

    def with_code(self, context: Mapping[str, Any]) -> Self:
        """This family, as read from a file, with any functions of the user's."""
        return self

    def adapted_to(self, column: Column, label: str) -> Self:
        """This family with whatever it learns from the response, such as its classes."""
        return self

    def fitted_to(self, eta: Floats) -> Self:
        """This family with whatever it keeps of the fitted linear predictors. It may warn of them."""
        return self

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        """Check and code the response. Works row by row, so that it serves any part of the data."""
        return Response.of(type(self).support(column, label, self.name), weights)

    @abstractmethod
    def start(self, response: Response) -> Floats:
        """Valid linear predictors near the data, to which the first coefficients are fitted."""

    def start_weights(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Positive weights, (K, n), with which the first coefficients are fitted to the start η."""
        if self.n_predictors > 1:
            # With the location on the data, the other predictors seem to matter little or not at all.
            eta = np.broadcast_to(eta.mean(axis=1, keepdims=True), eta.shape)
        curvature = np.abs(np.nan_to_num(self.information(response, eta, theta).diagonal().T))
        typical = curvature.mean(axis=1, keepdims=True)
        if self.n_predictors == 1:
            return curvature + 1e-3 * typical
        return typical * response.weights / response.weights.mean()

    def start_theta(self, response: Response) -> Floats:
        """First values of the parameters to be estimated; empty if there are none."""
        return np.empty(0)

    def theta_bounds(self) -> tuple[Floats, Floats]:
        """The lowest and highest θ worth trying: beyond them the family has reached its limiting form."""
        return np.empty(0), np.empty(0)

    @abstractmethod
    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss:
        """The loss with its observed curvature, which may be negative."""

    @abstractmethod
    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes:
        """The third derivatives of the loss in η, and its derivatives in θ."""

    def loss_in_theta(self, response: Response, eta: Floats, theta: Floats) -> tuple[float, Floats, Floats]:
        """The summed loss with its gradient and Hessian in θ alone."""
        value, slopes = self.loss(response, eta, theta).value, self.loss_slopes(response, eta, theta)
        return float(value.sum()), slopes.value_by_theta.sum(axis=-1), slopes.value_by_theta2.sum(axis=-1)

    @abstractmethod
    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The curvature, (K, K, n), on which mgcv bases the covariance and edf: the expected one where it has it."""

    def information_by_eta(self, response: Response, eta: Floats) -> Floats:
        """The derivative in η of an exponential family's expected curvature, (n,)."""
        raise NotImplementedError

    def pearson_sums(self, response: Response, eta: Floats) -> Floats:
        """The three sums from which an exponential family's φ is estimated."""
        raise NotImplementedError

    @abstractmethod
    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        """The part of the log-likelihood that is free of η, summed, with its gradient and Hessian in (θ, log φ)."""

    @abstractmethod
    def mean(self, eta: Floats, theta: Floats) -> Floats:
        """What ``predict`` calls the response: (n,), or (columns, n) where there are several."""

    def fitted(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The fitted values, which may depend on the response: on a survival time, or on a row's family."""
        return self.mean(eta, theta)

    def fitted_slopes(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The derivatives of ``fitted`` in the linear predictors, in the shape of ``mean_slopes``."""
        return self.mean_slopes(eta, theta)

    @abstractmethod
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Each row's weighted deviance, as mgcv reports it."""

    @abstractmethod
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        """Each row's log-likelihood. NaN for a quasi-likelihood."""

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        """The rows whose fitted mean is numerically at the end of its range, as under separation."""
        is_at_end = self.has_classes or np.isin(response.y, self.mean_range) & (self.mean_names is None)
        return is_at_end & (deviances < NO_DEVIANCE * response.weights)

    def likelihood_scale(self, estimate: float, deviance: float, n_rows: int) -> float:
        """The φ at which the log-likelihood is reported, where the fit has an ``estimate`` of it."""
        return estimate

    @property
    def mean_names(self) -> tuple[str, ...] | None:
        """The names of the columns of ``mean``; None where it is a vector."""
        return None

    @abstractmethod
    def mean_slopes(self, eta: Floats, theta: Floats) -> Floats:
        """The derivatives of ``mean`` in the linear predictors: (K, n), or (K, columns, n)."""

    @abstractmethod
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        """The distribution of each row's response. η may have further axes between its first and last."""

    def interval_distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values) -> Distribution:
        """The one from which prediction intervals are made."""
        return self.distribution(eta, theta, scale, weights)

    def can_simulate(self, response: Response) -> bool:
        """Whether ``simulate`` gives responses of the same kind as this one."""
        return self.has_likelihood

    def simulate(
        self, response: Response, eta: Floats, theta: Floats, scale: float, rng: np.random.Generator
    ) -> Response:
        """New outcomes for the same rows."""
        return response.with_values(self.distribution(eta, theta, scale, response.sizes).draw(rng))

    def null_deviance(
        self, response: Response, eta: Floats, theta: Floats, offset: Floats | None = None, intercept: bool = True
    ) -> float:
        """The deviance of the ``null_model``, given the fitted η; NaN if the family has none."""
        if self.null_model is None:
            return np.nan
        if self.null_model == "average":
            averages = np.average(response.outcomes, axis=0, weights=response.weights)
            return self.deviance_about(averages, response, eta, theta)
        offset = np.zeros_like(eta) if offset is None else offset
        null = self._fit_constants(response, eta, theta, offset) if intercept else offset
        return float(self.deviance(response, null, theta).sum())

    def deviance_about(self, averages: Floats, response: Response, eta: Floats, theta: Floats) -> float:
        """With one mean for each response in place of the fitted ones."""
        assert self.link_of_mean
        null = eta.copy()
        null[: len(averages)] = self.link_of_mean.link(averages)[:, None]
        return float(self.deviance(response, null, theta).sum())

    @quietly
    def _fit_constants(self, response: Response, eta: Floats, theta: Floats, offset: Floats) -> Floats:
        """The null model's predictors, sought from a level that the fit shows to be in range."""

        def sums_at(levels: Floats) -> LossSums:
            return self.loss(response, offset + levels[:, None], theta).sums()

        starts = (summary(eta - offset, axis=1) for summary in (np.mean, np.max, np.min))
        return offset + best_constants(sums_at, starts)[:, None]

    @quietly
    def residuals(
        self,
        kind: str,
        response: Response,
        eta: Floats,
        theta: Floats,
        scale: float,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Residuals as mgcv defines them, or the quantile residuals of Dunn and Smyth (1996).

        Those are random for a discrete response; without ``rng`` they are the same at every call.
        """
        require_one_of("type", kind, self.residual_kinds)
        residuals = self._residuals(kind, response, eta, theta, scale, rng)
        # The fit ignores a row of no weight, which may therefore lie outside the distribution's support.
        return np.where(np.isnan(residuals) & (response.weights == 0), 0.0, residuals)

    def _residuals(
        self, kind: str, response: Response, eta: Floats, theta: Floats, scale: float, rng: np.random.Generator | None
    ) -> Floats:
        if kind == "quantile":
            below, up_to = self._log_tails(response, eta, theta, scale)
            # Not the generator's own stream: data simulated from the same seed would be correlated with it.
            seed = (rng or np.random.default_rng(0)).integers(2**63)
            share = np.random.default_rng(seed).uniform(size=len(response.y))
            tails = np.logaddexp(np.log1p(-share) + below, np.log(share) + up_to)
            lower, upper = np.where(tails == -np.inf, _LOG_IMPOSSIBLE, tails)
            return np.where(lower < upper, special.ndtri_exp(lower), -special.ndtri_exp(upper))
        if kind == "working":
            return self._working_residuals(response, eta, theta)
        if kind == "deviance":
            size = np.sqrt(np.maximum(self.deviance(response, eta, theta), 0))
            return size * self._residual_signs(response, eta, theta)
        if kind == "pearson":
            return self._pearson_residuals(response, eta, theta)
        return self._response_residuals(response, eta, theta)

    def _log_tails(self, response: Response, eta: Floats, theta: Floats, scale: float) -> tuple[Floats, Floats]:
        """``Distribution.log_tails`` just below each response, and at it."""
        distribution = self.distribution(eta, theta, scale, response.sizes)
        return distribution.log_tails(response.y, below=True), distribution.log_tails(response.y)

    def _response_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return response.y - self._expected(eta, theta)

    def _pearson_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        errors = response.y - self._expected(eta, theta)
        return np.where(errors == 0, 0.0, errors * np.sqrt(response.weights / self.unit_variance(eta, theta)))

    def _working_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The Newton step that each row asks of the first predictor; the scoring step where the loss is straight."""
        unweighted = replace(response, weights=np.ones(len(response.y)))
        loss, expected = self.loss(unweighted, eta, theta), self.information(unweighted, eta, theta)[0, 0]
        observed = loss.curvature[0, 0]
        steps = -loss.gradient[0] / np.where(np.abs(observed) > 1e-10 * expected, observed, expected)
        return np.where(np.isinf(steps) | (loss.gradient[0] == 0), 0.0, steps)

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return np.sign(response.y - self._expected(eta, theta))

    def _expected(self, eta: Floats, theta: Floats) -> Floats:
        """E(y), even where ``mean`` lists parameters or probabilities."""
        return self.mean(eta, theta) if self.mean_names is None else self.distribution(eta, theta, 1.0).mean()

    def unit_variance(self, eta: Floats, theta: Floats) -> Floats:
        """The variance of a response of weight 1, where φ is 1."""
        return self.distribution(eta, theta, 1.0).variance()


@quietly
def best_constants(sums_at: Callable[[Floats], LossSums], starts: Iterable[Floats]) -> Floats:
    """The best constant for each predictor: Newton's method, from the first of the starts that is in range."""
    for levels in starts:
        sums = sums_at(levels)
        if np.isfinite(sums.value):
            break

    def attempt(length: float) -> tuple[Floats, LossSums] | None:
        trial = sums_at(moved := levels - length * step)
        return (moved, trial) if trial.value < sums.value else None

    for _ in range(_MOST_STEPS):
        step = sums.gradient / np.abs(sums.curvature)
        if not sums.gradient @ step > 1e-12 * abs(sums.value) or (better := halve_step(attempt)) is None:
            break
        levels, sums = better
    return levels
