"""The NCV criterion: the loss of each row at the linear predictor of the fit without its neighbourhood.

The gradient is taken in reverse, so that its cost does not grow with the number of penalties. For one neighbourhood,
in the terms of ``steps``, let d = P g be the move, c the derivative in d of the predicted rows' loss, and e = P c. That
loss then changes by c′dη + e′dg + e′dW d − tr(V M V d(H + S)), where M = X′(c + W e)(g + W d)′X.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family
from pygam_formula.fitting.likelihood import Likelihood, Slopes, row_slopes
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.criteria import Score
from pygam_formula.fitting.smoothness.gcv import PredictionError, Taylor
from pygam_formula.fitting.smoothness.ncv.steps import (
    GatheredRows,
    LeftOutRows,
    NeighbouringRows,
    SingleRows,
    padded,
    times_each,
)
from pygam_formula.linalg.symmetric import SelectedEntries, SymmetricMatrix

T = TypeVar("T")

# The share of the deviance that is added to the criterion, so that even a perfect fit has a logarithm.
_NOISE = 1e-13


class _Sums(NamedTuple):
    """The loss of the rows that are left out, and its derivatives for a fixed V. ``by_inverse`` is M."""

    value: float
    by_coef: Floats
    by_theta: Floats
    by_inverse: SymmetricMatrix


@dataclass(frozen=True, eq=False)
class NeighbourhoodCrossValidation:
    """NCV, QNCV and OCV.

    As in mgcv, γ lengthens the steps under NCV of an exponential family. Otherwise it multiplies what leaving the
    rows out adds to the loss, which to first order is the same.

    Attributes:
        gathered: The rows with their neighbourhoods; None if each is left out alone.
    """

    rows: Rows
    family: Family
    settings: Settings
    free: Bools
    gathered: GatheredRows | None

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score | None:
        is_quadratic = self.settings.method == "QNCV" or (self.family.is_least_squares and self._step_length == 1)
        sums = self._total(partial(_left_out, self.family, is_quadratic, self._step_length), mode)
        if not np.isfinite(sums.value):
            return None
        loss, coef_slopes = self._in_parameters(likelihood, mode, sums)
        if not self.family.is_exponential:
            score = _negative_log_likelihood(loss, likelihood, mode.theta, scale)
            return Score(*score, score.value, coef_slopes)
        n, (value, gradient, hessian) = likelihood.nobs, loss
        reported = 2 * value / n if self.settings.method == "OCV" else 2 * value
        if self.settings.scale is not None:
            return Score(value / scale, gradient / scale, hessian / scale, reported, coef_slopes)
        if value <= 0:
            return None
        gradient = gradient / value
        hessian = n * (hessian / value - np.outer(gradient, gradient)) / 2
        if self.family.is_least_squares and not self.gathered:
            # OCV often has several minima. With GCV's Hessian the search follows the path of GCV's own.
            gcv = PredictionError(False, self.settings.gamma, self.free)(likelihood, mode, scale)
            hessian = gcv.hessian if gcv else hessian
        return Score(n * np.log(2 * value / n) / 2, n * gradient / 2, hessian, reported, coef_slopes)

    @property
    def _step_length(self) -> float:
        is_lengthened = self.settings.method == "NCV" and self.family.is_exponential
        return self.settings.gamma if is_lengthened else 1.0

    def _total(self, task: Callable[[Floats, Floats, LeftOutRows], T], mode: Mode) -> T:
        """The sum over all the rows of a task that takes β, θ and some of them."""
        at_mode = partial(task, mode.coef, mode.theta)
        if self.gathered:
            return at_mode(NeighbouringRows(self.gathered, mode.inverse))
        return self.rows.total(partial(_alone, at_mode, mode.inverse.selected()))

    def unexplained(self, mode: Mode) -> float | None:
        """The predictions' weighted sum of squared errors, centred. As in mgcv, R² takes it only with neighbours."""
        if not self.gathered:
            return None
        total, squares = self._total(partial(_error_sums, self.family), mode)
        return squares - total**2 / self.rows.size

    def undefined_error(self) -> FitError:
        """For a criterion that has no value at any smoothness."""
        method, left_out = self.settings.method, "neighbourhood" if self.gathered else "row"
        message = (
            f"{method} is undefined for this model: some {left_out} cannot be predicted from the other rows. That "
            "happens if it holds all the rows of a factor's level. Make such a factor a random effect, "
            f'{"use smaller neighbourhoods, " if self.gathered else ""}or use method="REML".'
        )
        if method == "NCV" and not self.family.is_least_squares:
            message += f' If instead a prediction has left the range of the {self.family.name} family, use "QNCV".'
        return FitError(message)

    def _in_parameters(self, likelihood: Likelihood, mode: Mode, sums: _Sums) -> tuple[Taylor, Floats]:
        """The loss as a function of (log λ, θ), and dβ in those."""
        gamma, m = self.settings.gamma / self._step_length, len(mode.penalty.penalties)
        slopes = self._slopes(likelihood, mode, sums)
        by_coef = gamma * (sums.by_coef - slopes.trace_by_coef) + (1 - gamma) * mode.expansion.gradient
        by_theta = gamma * (sums.by_theta - slopes.trace_by_theta) + (1 - gamma) * slopes.value_by_theta
        by_penalty = gamma * mode.traces.with_each_sandwich(sums.by_inverse)
        coef_slopes = -(mode.inverse @ np.vstack([mode.penalty.each_times(mode.coef), slopes.gradient_by_theta]).T)
        gradient = by_coef @ coef_slopes + np.concatenate([-by_penalty, by_theta])

        # To steer by: the curvature of the fit's own loss, and that of tr(V M) for a fixed M.
        mixed = np.vstack([-mode.penalty.each_times(mode.inverse @ by_coef), slopes.gradient_by_theta]) @ coef_slopes
        hessian = coef_slopes.T @ (mode.expansion.hessian @ coef_slopes) + mixed + mixed.T
        hessian[:m, :m] += np.diag(gradient[:m]) + 2 * _trace_curvature(mode, by_penalty)
        hessian[m:, m:] += slopes.value_by_theta2
        value = gamma * sums.value + (1 - gamma + _NOISE) * mode.expansion.value
        return Taylor(value, gradient, hessian), coef_slopes

    def _slopes(self, likelihood: Likelihood, mode: Mode, sums: _Sums) -> Slopes:
        """How tr(V M V H) changes with the weights, which under least squares are fixed."""
        if self.family.is_least_squares:
            return likelihood.slopes(mode.coef, mode.theta, mode.inverse)
        sandwich = mode.inverse.sandwich(sums.by_inverse)
        return self.rows.total(partial(row_slopes, self.family, mode.coef, mode.theta, sandwich))


def _alone(task: Callable[[LeftOutRows], T], inverse: SelectedEntries, rows: LaidOut) -> T:
    return task(SingleRows(rows, inverse))


def _trace_curvature(mode: Mode, by_penalty: Floats) -> Floats:
    """Roughly tr(V Sⱼ V Sₖ V M): the same with H for M, scaled as tr(V Sⱼ V M) is to tr(V Sⱼ V H)."""
    traces = mode.traces
    with_information = np.maximum(traces.single - traces.double.sum(axis=1), 1e-12)
    ratios = np.sqrt(np.maximum(by_penalty, 0) / with_information)
    return (traces.double - traces.triple) * np.outer(ratios, ratios)


def _negative_log_likelihood(loss: Taylor, likelihood: Likelihood, theta: Floats, scale: float) -> Taylor:
    """loss / φ − saturated, in (log λ, θ, log φ)."""
    gradient, hessian = np.append(loss.gradient, -loss.value) / scale, np.pad(loss.hessian, (0, 1)) / scale
    hessian[-1] = hessian[:, -1] = -gradient
    saturated, own = Taylor(*likelihood.saturated(theta, scale)), slice(-1 - len(theta), None)
    gradient[own] -= saturated.gradient
    hessian[own, own] -= saturated.hessian
    return Taylor(loss.value / scale - saturated.value, gradient, hessian)


def _left_out(
    family: Family, is_quadratic: bool, length: float, coef: Floats, theta: Floats, rows: LeftOutRows
) -> _Sums:
    """A predicted row's loss is taken at ``length`` times its move, or with ``is_quadratic`` by Taylor's expansion."""
    response, eta = rows.response, rows.eta(coef)
    loss = family.loss(response, eta, theta)
    gradient, by_theta = padded(loss.gradient), np.zeros(len(theta))
    value = float(loss.value.sum()) if is_quadratic else 0.0
    by_eta, by_gradient, by_curvature = (np.zeros_like(each) for each in (eta, eta, loss.curvature))
    parts = []
    for batch, weights, step in rows.steps(loss.curvature):
        g, own = gradient[batch.members], batch.predicted[..., None]
        d = step(g)
        u = g + times_each(weights, d)
        if is_quadratic:
            c = u * own
            value += float(np.vdot(g + u, d * own)) / 2
        else:
            c, chosen = np.zeros_like(g), batch.members[batch.predicted]
            at = response.take(chosen), eta[:, chosen] + length * d[batch.predicted].T, theta
            moved = family.loss(*at)
            c[batch.predicted] = moved.gradient.T
            value += float(moved.value.sum())
            by_theta += family.loss_slopes(*at).value_by_theta.sum(axis=1) if len(theta) else 0
        e = length * step(c)
        v = c + times_each(weights, e)
        parts.append((batch, v + (length - 1) * c, u))
        _add_by_row(by_eta, batch.members, v)
        if not family.is_least_squares:
            direct = d * own * is_quadratic
            _add_by_row(by_gradient, batch.members, e + direct)
            _add_by_row(by_curvature, batch.members, (e + direct / 2)[..., None] * d[..., None, :])
    if not family.is_least_squares:
        slopes = family.loss_slopes(response, eta, theta)
        by_eta += np.einsum("abi,abci->ci", by_curvature, slopes.curvature_by_eta)
        by_theta += np.tensordot(slopes.gradient_by_theta, by_gradient, 2)
        by_theta += np.tensordot(slopes.curvature_by_theta, by_curvature, 3)
        by_theta += slopes.value_by_theta.sum(axis=1) * is_quadratic
    return _Sums(value, rows.transpose_times(by_eta), by_theta, rows.outer_sum(parts))


def _error_sums(family: Family, coef: Floats, theta: Floats, rows: LeftOutRows) -> tuple[float, float]:
    response, eta = rows.response, rows.eta(coef)
    loss = family.loss(response, eta, theta)
    gradient, moves = padded(loss.gradient), np.zeros_like(eta)
    for batch, _, step in rows.steps(loss.curvature):
        moves[:, batch.members[batch.predicted]] = step(gradient[batch.members])[batch.predicted].T
    errors = np.sqrt(response.weights) * (response.y - family.mean(eta + moves, theta))
    return float(errors.sum()), float(errors @ errors)


def _add_by_row(totals: Floats, members: Ints, values: Floats) -> None:
    """Add each member's values to its row, which is the last axis of the totals. The padding has none."""
    real = members < totals.shape[-1]
    rows, values = members[real], values[real]
    for index in np.ndindex(totals.shape[:-1]):
        np.add.at(totals[index], rows, values[:, *index])
