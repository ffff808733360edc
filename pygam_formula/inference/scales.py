"""From linear predictors to what is reported, with its standard error and limits. Every answer passes through here.

Arrays put the row last: η is (K, n), its covariances are (K, K, n), and the outcomes are (M, n).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
from scipy import special

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError, warn
from pygam_formula.families.baseline_hazard import Baseline, as_lifetimes
from pygam_formula.families.grouped import Grouped
from pygam_formula.families.links import Values, quietly
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.theta import ThetaErrors
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows

Figures = dict[str, Floats]
Limits = tuple[Floats, Floats]
Curve = Callable[[Floats], Floats]

_HALVINGS = 60
_THETA_STEP = 1e-5
# Beyond this, the exponential of a number is zero or infinite.
_EXTREME = 800.0
# The inverse of each transformation of a response, with that inverse's derivative.
_INVERSES: dict[str, tuple[Curve, Curve]] = {
    "log": (np.exp, np.exp),
    "log1p": (np.expm1, np.exp),
    "log10": (lambda y: 10**y, lambda y: np.log(10) * 10**y),
    "log2": (np.exp2, lambda y: np.log(2) * np.exp2(y)),
    "sqrt": (lambda y: np.square(np.maximum(y, 0)), lambda y: 2 * np.maximum(y, 0)),
}


def scale_of(fitted: Fitted, kind: str, back_transform: bool = False) -> Scale:
    """The scale that ``type="link"`` or ``type="response"`` asks for."""
    if back_transform:
        return BackTransformed(fitted, Mean(fitted))
    if kind == "link":
        return Linear(fitted)
    if fitted.family.second_column == "family":
        return _GroupedMean(fitted)
    if fitted.theta_errors and (fitted.family.has_classes or fitted.family.theta_scales_predictor):
        return _MeanWithTheta(fitted)
    return _Survival(fitted) if fitted.family.is_survival else Mean(fitted)


@dataclass(frozen=True, eq=False)
class Scale(ABC):
    """Outcomes that are functions of the predictors. By default, each rises or falls with a predictor of its own."""

    fitted: Fitted
    needs_response: ClassVar[bool] = False

    @abstractmethod
    def values(self, eta: Floats) -> Floats:
        """The outcomes."""

    @abstractmethod
    def slopes(self, eta: Floats) -> Floats:
        """Their derivatives in the predictors, (K, M, n)."""

    @property
    def names(self) -> tuple[str, ...] | None:
        """Those of the outcomes, where there are several."""
        return None

    @property
    def n_predictors(self) -> int:
        return self.fitted.family.n_predictors

    def response(self, frame: Frame) -> Response | None:
        """What it needs of the rows beside their linear predictors: a survival time, or the index of a family."""
        return None

    def predictors(self, eta: Floats, response: Response | None) -> Floats:
        """What the other methods take as η: the linear predictors, with whatever the response adds."""
        return eta

    def estimates(self, linear: Estimates, response: Response | None) -> Estimates:
        """The ``predictors`` of some rows, with their gradients."""
        return replace(linear, values=self.predictors(linear.values, response))

    @property
    def n_further(self) -> int:
        """How many parameters the outcomes have beside the coefficients."""
        return 0

    def further_jacobian(self, response: Response | None, weights: Sequence[Any]) -> Values:
        """What is added to the derivatives of sums of ``predictors``. Each has a row of ``weights`` for each sum."""
        return 0.0

    def warn(self, eta: Floats, response: Response | None, is_drawn: bool = False) -> None:  # noqa: B027
        """Warn of rows at which the outcomes mean nothing."""

    def in_units(self, responses: Floats) -> Floats:
        """Values of the model's response, as this scale reports them."""
        return responses

    @quietly
    def figures(self, eta: Floats, covariances: Floats, reach: Values | None) -> Figures:
        """``fit``, ``se`` and, if they are to ``reach`` some standard errors to each side, ``lower`` and ``upper``."""
        fit, eta_errors = self.values(eta), np.sqrt(np.einsum("kkn->kn", covariances))
        se = self._errors(eta, covariances, eta_errors)
        if reach is None:
            return {"fit": fit, "se": se}
        lower, upper = self.limits(eta, reach * eta_errors, fit, reach * se)
        return {"fit": fit, "se": se, "lower": lower, "upper": upper}

    def limits(self, eta: Floats, eta_margin: Floats, fit: Floats, margin: Floats) -> Limits:
        """From the margins of error of the predictors and of the outcomes."""
        ends = self.values(eta - eta_margin), self.values(eta + eta_margin)
        return np.minimum(*ends), np.maximum(*ends)

    def limits_of_averages(self, means: Floats, margin: Floats, extent: Floats) -> Limits:
        """Those of a single row with the same outcomes and errors.

        Its predictors are found by bisection within the ``extent``, the least and greatest of the rows averaged.
        """
        (low, high), own = np.nan_to_num(extent, nan=np.nan, neginf=-_EXTREME, posinf=_EXTREME), slice(len(means))
        rises = self.values(high) > self.values(low)
        for _ in range(_HALVINGS if (low < high).any() else 0):
            middle = (low + high) / 2
            is_past = (self.values(middle) > means) == rises
            low[own], high[own] = np.where(is_past, low[own], middle[own]), np.where(is_past, middle[own], high[own])
        eta_margin = np.zeros_like(low)
        eta_margin[own] = np.where(margin == 0, 0, margin / np.abs(np.einsum("kkn->kn", self.slopes(low)[own])))
        return self.limits(low, eta_margin, means, margin)

    def _errors(self, eta: Floats, covariances: Floats, eta_errors: Floats) -> Floats:
        """By the delta method."""
        slopes = self.slopes(eta)
        if len(slopes) == 1:
            return np.abs(slopes[0]) * eta_errors
        return np.sqrt(np.maximum(np.einsum("amn,abn,bmn->mn", slopes, covariances, slopes), 0))


class Linear(Scale):
    """The link scale."""

    @property
    def names(self) -> tuple[str, ...] | None:
        return tuple(self.fitted.predictor_names) if self.fitted.family.n_formulas > 1 else None

    def values(self, eta: Floats) -> Floats:
        return eta[: self.fitted.family.n_formulas]

    def slopes(self, eta: Floats) -> Floats:
        return np.eye(len(eta))[:, : self.fitted.family.n_formulas, None]

    def limits(self, eta: Floats, eta_margin: Floats, fit: Floats, margin: Floats) -> Limits:
        return fit - margin, fit + margin

    def _errors(self, eta: Floats, covariances: Floats, eta_errors: Floats) -> Floats:
        return self.values(eta_errors)


@dataclass(frozen=True, eq=False)
class Averaged(Linear):
    """Averages of another scale's outcomes, as one vector in which the outcome varies fastest."""

    scale: Scale
    extent: Floats

    def limits(self, eta: Floats, eta_margin: Floats, fit: Floats, margin: Floats) -> Limits:
        means, margins = (each.reshape(self.extent.shape[-1], -1).T for each in (fit, margin))
        lower, upper = self.scale.limits_of_averages(means, margins, self.extent)
        return lower.T.reshape(1, -1), upper.T.reshape(1, -1)


class Exponential(Scale):
    """Ratios, from their logarithms."""

    def values(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def slopes(self, eta: Floats) -> Floats:
        return np.exp(eta)[None]


class Hazard(Exponential):
    """The hazard, up to a factor that cancels from ratios."""

    def predictors(self, eta: Floats, response: Response | None) -> Floats:
        return eta - cast(Baseline, self.fitted.family.baseline).level


class Mean(Scale):
    """The family's mean, class probabilities or parameters."""

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.fitted.family.mean_names

    def values(self, eta: Floats) -> Floats:
        return np.atleast_2d(self.fitted.family.mean(eta, self.fitted.theta))

    def slopes(self, eta: Floats) -> Floats:
        slopes = self.fitted.family.mean_slopes(eta, self.fitted.theta)
        return slopes if self.names else slopes[:, None]

    def warn(self, eta: Floats, response: Response | None, is_drawn: bool = False) -> None:
        warn_if_out_of_range(self.fitted, eta)

    def limits(self, eta: Floats, eta_margin: Floats, fit: Floats, margin: Floats) -> Limits:
        """Those of η are cut down to the values that give the family a mean; NaN where none of them does."""
        if not self._has_link:
            return _limits_in_range(self.fitted.family.prediction_range, fit, margin)
        lower, upper = eta - eta_margin, eta + eta_margin
        ends = [self.fitted.family.within_range(eta, end) for end in (lower, upper)]
        is_empty = (ends[0] > upper) | (ends[1] < lower)
        means = [self.values(np.where(is_empty, np.nan, end)) for end in ends]
        return np.minimum(*means), np.maximum(*means)

    def limits_of_averages(self, means: Floats, margin: Floats, extent: Floats) -> Limits:
        if self._has_link and not self.fitted.family.is_least_squares:
            return super().limits_of_averages(means, margin, extent)
        return _limits_in_range(self.fitted.family.prediction_range, means, margin)

    @property
    def _has_link(self) -> bool:
        """Not so for a class's probability, or for one mean of several predictors."""
        family = self.fitted.family
        return not family.has_classes and (family.n_predictors == 1 or self.names is not None)


@dataclass(frozen=True, eq=False)
class BackTransformed(Scale):
    """Means of a response such as log(y), or averages of those, as values of y. Further parameters are unchanged."""

    means: Scale

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.fitted.family.mean_names

    def values(self, eta: Floats) -> Floats:
        return self.in_units(self.means.values(eta))

    def slopes(self, eta: Floats) -> Floats:
        return self.means.slopes(eta) * self.stretch(self.means.values(eta))

    def in_units(self, responses: Floats) -> Floats:
        return np.where(self._is_location(responses), back_transformed(self.fitted, responses), responses)

    def stretch(self, responses: Floats) -> Floats:
        """The derivative of ``in_units``."""
        slope = _INVERSES[str(self.fitted.schema.response_transform)][1]
        return np.where(self._is_location(responses), slope(responses), 1.0)

    def warn(self, eta: Floats, response: Response | None, is_drawn: bool = False) -> None:
        self.means.warn(eta, response, is_drawn)

    @quietly
    def figures(self, eta: Floats, covariances: Floats, reach: Values | None) -> Figures:
        figures = self.means.figures(eta, covariances, reach)
        stretch = self.stretch(figures["fit"])
        return {name: each * stretch if name == "se" else self.in_units(each) for name, each in figures.items()}

    def limits_of_averages(self, means: Floats, margin: Floats, extent: Floats) -> Limits:
        """On the log scale, counting from the least value that the inverse gives."""
        is_location, least = self._is_location(means), back_transformed(self.fitted, np.array(-np.inf))
        own = _limits_in_range((0, np.inf), means - least, margin)
        others = self.means.limits_of_averages(means, margin, extent)
        return np.where(is_location, own[0] + least, others[0]), np.where(is_location, own[1] + least, others[1])

    def _is_location(self, outcomes: Floats) -> Any:
        """The first parameter. They vary fastest, whether the array is (M, n) or one vector of averages."""
        return not self.names or np.arange(outcomes.size).reshape(outcomes.T.shape).T % len(self.names) == 0


def back_transformed(fitted: Fitted, values: Floats) -> Floats:
    """Values of the model's response, such as log(y + 1), as values of y."""
    return _INVERSES[str(fitted.schema.response_transform)][0](values) - fitted.schema.transformed[1]


def check_back_transform(fitted: Fitted, asked: object, kind: str = "response") -> None:
    if checked_flag("back_transform", asked) and (not fitted.schema.response_transform or fitted.family.is_survival):
        raise GAMError(
            f"back_transform=True undoes a response's {', '.join(_INVERSES)}, but a prediction of "
            f"{fitted.schema.response!r} has none of them to undo. Leave it out."
        )
    if asked and kind != "response":
        raise GAMError(f'back_transform=True is about the response, so it needs type="response", not {kind!r}.')


class _MeanWithTheta(Mean):
    """A mean that depends on the family's own parameters θ, such as cut points. They follow η as more predictors."""

    _has_link = False

    @property
    def n_predictors(self) -> int:
        return 1 + len(self.fitted.theta)

    def predictors(self, eta: Floats, response: Response | None) -> Floats:
        return np.vstack([eta, np.repeat(self.fitted.theta[:, None], eta.shape[1], axis=1)])

    def estimates(self, linear: Estimates, response: Response | None) -> Estimates:
        by_coef, root = (np.pad(each, ((1, 0), (0, 0)))[:, None] for each in (self._theta.by_coef, self._theta.root))
        rows = [*linear.rows, *[ModelRows(linear.values.shape[1], ())] * len(self.fitted.theta)]
        if linear.dense is not None:
            by_coef = by_coef + np.pad(linear.dense, ((0, len(self.fitted.theta)), (0, 0), (0, 0)))
        return Estimates(self.predictors(linear.values, response), rows, by_coef, root)

    @property
    def n_further(self) -> int:
        return self._theta.root.shape[1]

    def further_jacobian(self, response: Response | None, weights: Sequence[Any]) -> Values:
        return np.column_stack([each.sum(axis=1) for each in weights[1:]]) @ np.hstack(
            [self._theta.by_coef, self._theta.root]
        )

    def values(self, eta: Floats) -> Floats:
        return super().values(eta[:1])

    def slopes(self, eta: Floats) -> Floats:
        def moved(step: Floats) -> Floats:
            return np.atleast_2d(self.fitted.family.mean(eta[:1], self.fitted.theta + step))

        by_theta = [
            (moved(step) - moved(-step)) / (2 * _THETA_STEP) for step in _THETA_STEP * np.eye(len(self.fitted.theta))
        ]
        return np.concatenate([super().slopes(eta[:1]), by_theta])

    @property
    def _theta(self) -> ThetaErrors:
        return cast(ThetaErrors, self.fitted.theta_errors)


class _GroupedMean(Scale):
    """Under gfam, the mean of each row's own family. The family's index is a second predictor, which has no error."""

    needs_response = True
    n_predictors = 2

    def response(self, frame: Frame) -> Response:
        label = self.fitted.schema.response
        return cast(Grouped, self.fitted.family).groups_of(frame[label], label)

    def predictors(self, eta: Floats, response: Response | None) -> Floats:
        return np.vstack([eta, cast(Response, response).arrays["groups"]])

    def values(self, eta: Floats) -> Floats:
        values = np.full_like(eta[:1], np.nan)
        for rows, model in _members(self.fitted, eta[1]):
            values[:, rows] = Mean(model).values(eta[:1, rows])
        return values

    def slopes(self, eta: Floats) -> Floats:
        slopes = np.full_like(eta[None, :1], np.nan)
        for rows, model in _members(self.fitted, eta[1]):
            slopes[..., rows] = Mean(model).slopes(eta[:1, rows])
        return slopes

    def warn(self, eta: Floats, response: Response | None, is_drawn: bool = False) -> None:
        for rows, model in models_by_row(self.fitted, response):
            warn_if_out_of_range(model, eta[:, rows])

    def limits(self, eta: Floats, eta_margin: Floats, fit: Floats, margin: Floats) -> Limits:
        ends = np.full((2, *fit.shape), np.nan)
        for rows, model in _members(self.fitted, eta[1]):
            ends[..., rows] = Mean(model).limits(*(each[:1, rows] for each in (eta, eta_margin, fit, margin)))
        return ends[0], ends[1]

    def limits_of_averages(self, means: Floats, margin: Floats, extent: Floats) -> Limits:
        """An average over several families has no link, and its limits are symmetric."""
        ends, (first, last) = np.array([means - margin, means + margin]), extent[:, 1]
        for rows, model in _members(self.fitted, np.where(first == last, first, 0)):
            ends[..., rows] = Mean(model).limits_of_averages(means[:, rows], margin[:, rows], extent[:, :1, rows])
        return ends[0], ends[1]


class _Survival(Scale):
    """The probability of surviving beyond each row's time. Its predictor is the log of the cumulative hazard."""

    needs_response = True

    def response(self, frame: Frame) -> Response:
        label = self.fitted.schema.response
        return self.fitted.family.response(frame[label], None, label)

    @quietly
    def predictors(self, eta: Floats, response: Response | None) -> Floats:
        times = as_lifetimes(cast(Response, response))
        log_baseline = np.log(self._baseline.hazard[self._baseline.entries(times)])
        return np.where(self._baseline.is_late(times), np.nan, eta - self._baseline.level + log_baseline)

    def estimates(self, linear: Estimates, response: Response | None) -> Estimates:
        assert response is not None
        own_error = np.sqrt(self._baseline.log_variances(response))[None, :, None]
        values = self.predictors(linear.values, response)
        return Estimates(values, linear.rows, -self._baseline.mean_rows(response)[None], own_error)

    @property
    def n_further(self) -> int:
        return len(self._baseline.times)

    def further_jacobian(self, response: Response | None, weights: Sequence[Any]) -> Values:
        return self._baseline.log_derivatives(cast(Response, response), weights[0])

    def values(self, eta: Floats) -> Floats:
        return np.exp(-np.exp(eta))

    def slopes(self, eta: Floats) -> Floats:
        return -np.exp(eta - np.exp(eta))[None]

    def warn(self, eta: Floats, response: Response | None, is_drawn: bool = False) -> None:
        """A curve that is drawn shows where it ends, and needs no warning unless it is all blank."""
        assert response is not None
        is_late, schema = self._baseline.is_late(response), self.fitted.schema
        if is_late.any() and (is_late.all() or not is_drawn):
            whose = "their stratum's" if schema.variables[schema.response].suffixes else "the"
            warn(
                f"Some times, such as {response.y[is_late].min():g}, are past {whose} last follow-up, where the data "
                "say nothing of survival. It is NaN there, and so is any average that includes it. Ask about earlier "
                "times."
            )

    @property
    def _baseline(self) -> Baseline:
        return cast(Baseline, self.fitted.family.baseline)


def models_by_row(fitted: Fitted, response: Response | None) -> Iterator[tuple[Ints | slice, Fitted]]:
    """The rows of each family, with the model as if that were its only one. Only gfam has several."""
    if fitted.family.second_column != "family":
        return iter([(slice(None), fitted)])
    return _members(fitted, cast(Response, response).arrays["groups"])


def _members(fitted: Fitted, index: Floats) -> Iterator[tuple[Ints, Fitted]]:
    for position, (family, theta, scale, _) in enumerate(cast(Grouped, fitted.family).parameters(fitted.theta), 1):
        if len(rows := np.flatnonzero(index == position)):
            yield rows, replace(fitted, family=family, theta=theta, scale=scale)


def _limits_in_range(bounds: tuple[float, float], fit: Floats, margin: Floats) -> Limits:
    """On the logit scale for a probability, on the log scale for a positive mean, and otherwise symmetric."""
    if bounds == (0, 1):
        ratio = margin / np.maximum(fit * (1 - fit), 1e-300)
        return special.expit(special.logit(fit) - ratio), special.expit(special.logit(fit) + ratio)
    if bounds[0] == 0:
        factor = np.exp(margin / np.maximum(fit, 1e-300))
        return fit / factor, fit * factor
    return fit - margin, fit + margin


def warn_if_out_of_range(fitted: Fitted, eta: Floats) -> None:
    """A fit that ends on the edge of the range may pass it by rounding error."""
    (low, high), family = fitted.family.eta_range, fitted.family
    slack = 1e-8 * np.abs(fitted.coef).max()
    if eta.size and (eta[0].min() < low - slack or eta[0].max() > high + slack):
        warn(
            f"Some of these predictions are outside the range of the {family.name} family's mean, which the "
            f"{family.links[0].name} link does not keep to. They mean nothing: stay nearer the data, or use a link "
            f"such as {'logit' if family.mean_range[1] == 1 else 'log'}."
        )
