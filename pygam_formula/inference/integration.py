"""A scale's outcomes, averaged over the normal distribution of random effects: the means of a population of groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.errors import warn
from pygam_formula.families.links import Values, quietly
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows
from pygam_formula.inference.prediction.new_groups import NewGroups, prior_root, random_terms
from pygam_formula.inference.scales import Limits, Scale
from pygam_formula.inference.variance_parameters import VarianceParameters
from pygam_formula.routes import takes
from pygam_formula.terms.term import Term

#: From η and σ, the η′ at which f(η′) = E f(η + σZ), with its derivatives in both.
ClosedForm = Callable[[Floats, Floats], tuple[Floats, Values, Values]]

# The trapezoid rule's error falls exponentially with its step in η. At this one it is at most about 1e-6.
_STEP = 0.6
_REACH = 5.5
# A bias of so many standard errors takes the coverage of 95% limits down to 87%.
_MOST_BIAS = 0.8
_KNOT_SPACING = 2.0**-5
_LARGEST_DEVIATION = 64.0
_MOST_NODES = 2**13
_NUMBERS_AT_ONCE = 2**14


def _linear(eta: Floats, deviation: Floats) -> tuple[Floats, Values, Values]:
    return eta, 1.0, 0.0


def _lognormal(eta: Floats, deviation: Floats) -> tuple[Floats, Values, Values]:
    return eta + deviation**2 / 2, 1.0, deviation


def _probit(eta: Floats, deviation: Floats) -> tuple[Floats, Values, Values]:
    factor = 1 / np.hypot(1, deviation)
    return eta * factor, factor, -eta * deviation * factor**3


_CLOSED_FORMS = ((np.positive, _linear), (np.exp, _lognormal), (special.ndtr, _probit))


@dataclass(frozen=True, eq=False)
class Integrated(Scale):
    """Its predictors are those of ``scale``, and then the standard deviation of each set's effect in ``groups``."""

    scale: Scale
    groups: NewGroups

    @classmethod
    def of(cls, scale: Scale, terms: Sequence[Term], unnamed: Sequence[Term]) -> Integrated | None:
        """None where the outcomes at effects of zero are the answer already, or are all that can be given."""
        fitted, terms = scale.fitted, curved_terms(scale, terms)
        if objection := next(filter(None, (_objection(fitted, term) for term in terms)), None):
            if set(terms) & set(unnamed):
                warn(
                    f'{objection} Meanwhile this describes the typical group, as random="zero" does, and not the '
                    "population."
                )
            return None
        return cls(fitted, scale, NewGroups(fitted, terms, unnamed, VarianceParameters.of(fitted))) if terms else None

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.scale.names

    def with_deviations(self, eta: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Our predictors, from the scale's; and the slopes of the deviations, as (sets, n, errors)."""
        deviations = np.sqrt(variances[0])
        slopes = np.divide(variances[1:], 2 * deviations, out=np.zeros_like(variances[1:]), where=deviations > 0)
        return np.vstack([eta, deviations]), np.moveaxis(slopes, 0, -1)

    def of_rows(self, estimates: Estimates, variances: Floats) -> Estimates:
        """From the scale's own ``estimates``, ours."""
        eta, slopes = self.with_deviations(estimates.values, variances)
        (count, size), known = eta.shape, len(estimates.rows)

        def padded(gradients: Floats) -> Floats:
            return np.pad(gradients, ((0, count - len(gradients)), (0, 0), (0, 0)))

        further = np.zeros((count, size, self.groups.n_errors))
        further[:known], further[-len(slopes) :] = list(estimates.changes(self.coef_moves)), slopes
        further *= variances[0].any(axis=0)[:, None]
        if estimates.further is not None:
            own = padded(estimates.further)
            further = np.concatenate([np.broadcast_to(own, (count, size, own.shape[2])), further], axis=2)
        rows = [*estimates.rows, *[ModelRows(size, ())] * (count - known)]
        return Estimates(eta, rows, None if estimates.dense is None else padded(estimates.dense), further)

    @cached_property
    def coef_moves(self) -> Floats:
        """How the coefficients' estimates move with the variances' errors. That often cancels much of their effect."""
        parameters = self.groups.parameters
        return parameters.coef_moves() if parameters else np.zeros((len(self.fitted.coef), 0))

    def warn_if_biased(self, jacobian: Floats, se: Floats) -> None:
        """Of averages with these derivatives, which are as ``Counterfactuals`` gives them.

        The coefficients are at the joint mode, where the fitted groups' effects reproduce the data as if they were
        known. The integral then counts their remaining variance a second time, and more groups do not mend that.
        """
        if self.fitted.family.is_least_squares or not (moves := self.coef_moves).size:
            return
        jacobian = jacobian.reshape(len(se), -1)
        further = jacobian[:, -moves.shape[1] :]
        by_variances = further.any(axis=1, keepdims=True) * (further - jacobian[:, : len(moves)] @ moves)
        ratios = np.abs(by_variances @ self.groups.error_left_in_groups()) / np.where(se > 0, se, np.nan)
        if (ratios > _MOST_BIAS).any():
            warn(
                "Each group says little about its own effect, so the population's mean is biased, by roughly "
                f'{np.nanmax(ratios):.1f} standard errors. random="fitted" has no such bias, though its error leaves '
                "out the variation between groups. Contrasts are less affected."
            )

    def values(self, eta: Floats) -> Floats:
        return self.values_and_slopes(eta)[0]

    def slopes(self, eta: Floats) -> Floats:
        return self.values_and_slopes(eta)[1]

    def limits(self, eta: Floats, eta_margin: Floats, fit: Floats, margin: Floats) -> Limits:
        return self.scale.limits_of_averages(fit, margin, self.extent(eta))

    def extent(self, eta: Floats) -> Floats:
        """Bounds on the scale's predictors at which it has our outcomes, as (2, K, n)."""
        own, deviations = np.split(eta, [self.scale.n_predictors])
        reach = self._loadings @ (deviations * (deviations + 2))
        extent = np.array([own - reach, own + reach])
        extent[:, 0] = np.clip(extent[:, 0], *self.fitted.family.eta_range)
        return extent

    @quietly
    def values_and_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        """Closed forms first move the predictors that have them. Quadrature does the rest."""
        own, deviations = np.split(eta.copy(), [self.scale.n_predictors])
        sets, chain = self.groups.predictors, []
        for position, (first, *_) in enumerate(sets):
            if form := self._closed_forms[position]:
                own[first], by_eta, by_deviation = form(own[first], eta[len(own) + position])
                chain.append((first, len(own) + position, by_eta, by_deviation))
                deviations[position] = 0
        values, slopes = self._interpolated(np.vstack([own, deviations]))
        for predictor, deviation, by_eta, by_deviation in chain:
            slopes[deviation] = slopes[predictor] * by_deviation
            slopes[predictor] *= by_eta
        return values, slopes

    def _interpolated(self, eta: Floats) -> tuple[Floats, Floats]:
        """Where many rows differ in their first predictor alone, as under random intercepts, a spline in it serves."""
        ends = np.round(np.array([eta[0].min(), eta[0].max()]) / _KNOT_SPACING) + np.array([-16, 16])
        applies = np.isfinite(ends).all() and eta[self.scale.n_predictors :].any() and not np.ptp(eta[1:], axis=1).any()
        if not (applies and takes("kernels", np.ptp(ends) < eta.shape[1] / 2)):
            return self._by_quadrature(eta)
        knots = _KNOT_SPACING * np.arange(*ends)
        values, slopes = self._by_quadrature(np.vstack([knots, np.repeat(eta[1:, :1], len(knots), axis=1)]))
        if not np.isfinite(both := np.concatenate([values[None], slopes])).all():
            return self._by_quadrature(eta)
        both = CubicSpline(knots, both, axis=2)(eta[0])
        return both[0], both[1:]

    def _by_quadrature(self, eta: Floats) -> tuple[Floats, Floats]:
        eta, deviations = np.split(eta, [self.scale.n_predictors])
        largest = np.minimum(np.fmax.reduce(deviations, axis=1, initial=0), _LARGEST_DEVIATION)
        # Rounded up, so that neighbouring points, whose difference is a slope, have the same nodes.
        nodes, weights = _nodes(tuple(np.ceil(4 * largest) / 4))
        (count, size), width = eta.shape, len(self.names or [0])
        values, slopes = np.empty((width, size)), np.zeros((count + len(deviations), width, size))
        for run in runs_of(size, _NUMBERS_AT_ONCE // len(weights) + 1):
            shifts = np.einsum("ks,sn,sq->knq", self._loadings, deviations[:, run], nodes)
            points, shape = (eta[:, run, None] + shifts).reshape(count, -1), shifts.shape[1:]
            values[:, run] = self.scale.values(points).reshape(width, *shape) @ weights
            found = self.scale.slopes(points)
            found = np.broadcast_to(found, (len(found), width, points.shape[1])).reshape(len(found), width, *shape)
            moments = found @ np.vstack([weights, nodes * weights]).T
            slopes[: len(found), :, run] = moments[..., 0]
            slopes[count:, :, run] = np.einsum("ks,kmns->smn", self._loadings[: len(found)], moments[..., 1:])
        return values, slopes

    @cached_property
    def _loadings(self) -> Floats:
        """Which of the scale's predictors each set has, as (K, sets)."""
        return np.array([[k in own for own in self.groups.predictors] for k in range(self.scale.n_predictors)], float)

    @cached_property
    def _closed_forms(self) -> list[ClosedForm | None]:
        return [_closed_form(self.scale, own[0]) if len(own) == 1 else None for own in self.groups.predictors]


def curved_terms(scale: Scale, terms: Sequence[Term]) -> list[Term]:
    """The random effects in which the outcomes are not linear, so that their variance moves the mean."""
    terms = random_terms(scale.fitted, terms)
    return [term for term in terms if any(_closed_form(scale, each) is not _linear for each in term.predictors)]


def _objection(fitted: Fitted, term: Term) -> str | None:
    """Why the term cannot be integrated over, with the cure."""
    links = [fitted.family.links[number] for number in term.predictors]
    for link in (member for each in links for member in getattr(each, "links", [each])):
        if not link.has_mean_over_normal:
            return (
                f'Under the {link.name} link, normal random effects give the population no mean. Fit with link="log".'
            )
    settings, edf = fitted.penalised.settings, fitted.edf[fitted.terms.index(term)]
    if settings.is_marginal or all(penalty.sp is not None for penalty in term.penalties) or edf < 1:
        return None
    # Under REML the standardised effects' squares add up to the edf. A prediction error hardly minds a variance far
    # too large, which enters the population's mean as its exponential.
    root = prior_root(fitted, term)
    squares = np.square(np.linalg.lstsq(root, fitted.coef[fitted.columns[term]].reshape(-1, len(root)).T)[0]).sum()
    if abs(np.log(squares / edf)) > 2 * np.sqrt(2 / edf):
        return f'{settings.criterion} gave {term.label} a variance that its effects belie. Fit with method="REML".'
    return None


@quietly
def _closed_form(scale: Scale, predictor: int) -> ClosedForm | None:
    """If the predictor governs its own outcome alone, through a function that has one.

    The scale is tried at a few points, as a link's name does not say whether the outcome is its inverse.
    """
    eta = np.full((scale.n_predictors, 3), 0.3)
    eta[predictor] = -1.1, 0.4, 1.7
    values = scale.values(eta)
    if np.flatnonzero(np.ptp(values, axis=1)).tolist() != [predictor]:
        return None
    matches = (form for curve, form in _CLOSED_FORMS if np.allclose(values[predictor], curve(eta[predictor]), 1e-12, 0))
    return next(matches, None)


@lru_cache(maxsize=32)
def _nodes(deviations: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Points, (dimensions, q), and weights for standard normal deviates that will be multiplied by these.

    The trapezoid rule keeps its accuracy at any deviation, where Gauss–Hermite's needs the square of it in nodes.
    It reaches further for large ones, since a small probability grows as eᶻ. Many dimensions get Sobol's points.
    """
    steps, reach = 1 / np.hypot(1, np.array(deviations) / _STEP), _REACH + min(max(deviations), 4)
    counts = np.where(np.array(deviations) > 0, reach // steps, 0)
    if np.prod(2 * counts + 1) > 4 * _MOST_NODES:
        from scipy.stats import qmc  # slow to import

        half = special.ndtri(qmc.Sobol(len(counts), seed=0).random(_MOST_NODES // 2).T)
        return np.hstack([half, -half]) / np.sqrt(np.mean(half**2, axis=1))[:, None], np.ones(_MOST_NODES) / _MOST_NODES
    axes = [step * np.arange(-count, count + 1) for step, count in zip(steps, counts, strict=True)]
    nodes = np.reshape(np.meshgrid(*axes), (len(axes), -1))
    squares = np.square(nodes).sum(axis=0)
    weights = np.exp(-squares[squares <= reach**2] / 2)
    return nodes[:, squares <= reach**2], weights / weights.sum()
