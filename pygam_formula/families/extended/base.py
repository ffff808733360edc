"""Families beyond the exponential (Wood, Pya and Säfken 2016), whose derivatives all come from jets.

A family writes ``_loss`` for one row of unit weight and, if part of its log-likelihood is free of η,
``_saturated_log_density``. A weight multiplies the row's log-likelihood.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import ClassVar

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.base import Family, Loss, LossSlopes
from pygam_formula.families.jets import Jet, exp, through
from pygam_formula.families.links import Link, Range, quietly
from pygam_formula.families.response import Response


class ExtendedFamily(Family):
    """A family that is defined by its log-likelihood, which may have parameters θ of its own."""

    @abstractmethod
    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        """Minus the log-likelihood of each row, but for ``_saturated_log_density``."""

    def _saturated_log_density(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        """The part of the log-likelihood that is free of η. A fit evaluates it at the distinct y only."""
        return Jet(0.0)

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        """The columns of ``mean``."""
        return [through(link, predictor) for link, predictor in zip(self.links, eta, strict=True)]

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        """The family's own parameters on their natural scale, whether estimated or fixed."""
        return theta

    @quietly
    def natural_theta(self, theta: Floats) -> Floats:
        return np.array([parameter.value for parameter in self._parameters(constants(theta))], dtype=float)

    @quietly
    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss:
        k = range(len(eta))
        value, gradient, curvature = self._derivatives(response, eta, constants(theta), 2, [(), (k,), (k, k)])
        for link, predictor in zip(self.links, eta, strict=True):
            if (admitted := link.admits(predictor)) is not True:
                value = np.where(admitted, value, np.inf)
        return Loss(value, gradient, curvature)

    @quietly
    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes:
        k, q = range(len(eta)), range(-len(theta), 0)
        wanted = [(k, k, k), (q,), (q, q), (q, k), (q, k, k)]
        return LossSlopes(*self._derivatives(response, eta, _variables(theta, 3, first=q.start), 3, wanted))

    @quietly
    def loss_in_theta(self, response: Response, eta: Floats, theta: Floats) -> tuple[float, Floats, Floats]:
        """This costs far less than ``loss_slopes``."""
        q = range(len(theta))
        value, gradient, hessian = self._derivatives(response, eta, _variables(theta, 2), 0, [(), (q,), (q, q)])
        return float(value.sum()), gradient.sum(axis=-1), hessian.sum(axis=-1)

    def _derivatives(
        self, response: Response, eta: Floats, theta: list[Jet], order: int, wanted: Sequence[tuple[range, ...]]
    ) -> list[Floats]:
        """Tables of the weighted loss's derivatives, in one variable from each axis, and up to ``order`` in η."""
        tables = [np.empty((*map(len, axes), len(response.y))) for axes in wanted]
        for rows, run in response.runs:
            jet = self._loss(run, _variables(eta[:, rows], order), theta)
            for table, axes in zip(tables, wanted, strict=True):
                for index, variables in _entries(axes):
                    table[index][rows] = jet.derivative(*variables)
        return [response.weigh(table) for table in tables]

    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self.loss(response, eta, theta).curvature

    @quietly
    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        values, weights = self._tally(response, theta)
        *parameters, log_scale = _variables(np.append(theta, np.log(scale)), 2)
        saturated, axis = self._saturated_log_density(values, parameters, log_scale), range(len(theta) + 1)
        total = saturated.weighted_sum(weights)
        gradient = np.array([total.derivative(i) for i in axis])
        return float(total.value), gradient, np.array([[total.derivative(i, j) for j in axis] for i in axis])

    def _tally(self, response: Response, theta: Floats) -> tuple[Floats, Floats]:
        """The values of y, with weights, over which ``_saturated_log_density`` is summed."""
        return response.tally

    @quietly
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        saturated = self._saturated_log_density(response.y, constants(theta), Jet(np.log(scale)))
        return response.weights * (saturated.value - self._loss_value(response, eta, theta) / scale)

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        excess = [
            self._loss_value(run, eta[:, rows], theta) - self._saturated_loss(run, eta[:, rows], theta)
            for rows, run in response.runs
        ]
        return 2 * response.weights * np.concatenate(excess)

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats | float:
        """Each row's loss in the saturated model."""
        return 0.0

    def _loss_value(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self._loss(response, constants(eta), constants(theta)).value

    @quietly
    def mean(self, eta: Floats, theta: Floats) -> Floats:
        columns = [column.value for column in self._means(constants(eta), constants(theta))]
        return columns[0] if self.mean_names is None else np.array(columns)

    @quietly
    def mean_slopes(self, eta: Floats, theta: Floats) -> Floats:
        columns = self._means(_variables(eta, 1), constants(theta))
        slopes = np.array([[np.broadcast_to(c.derivative(k), eta.shape[1:]) for c in columns] for k in range(len(eta))])
        return slopes[:, 0] if self.mean_names is None else slopes


@dataclass(frozen=True, repr=False)
class OnePredictorFamily(ExtendedFamily):
    """An extended family with one linear predictor, which is a link of the mean or the location μ."""

    link: Link

    @property
    def links(self) -> tuple[Link, ...]:
        return (self.link,)

    def title(self, theta: Floats) -> str:
        return f"{self._long_name}({','.join(f'{round(value, 3):.10g}' for value in self.natural_theta(theta))})"

    @property
    @abstractmethod
    def _long_name(self) -> str:
        """The name in the header of a summary."""

    @quietly
    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        information = np.empty(len(response.y))
        for rows, _ in response.runs:
            information[rows] = self.link.mu_eta(eta[0, rows]) ** 2 * self._mean_information(eta[:, rows], theta)
        return response.weigh(information)[None, None]

    def _mean_information(self, eta: Floats, theta: Floats) -> Floats:
        """The expected curvature of the loss in μ."""
        return 1 / self.unit_variance(eta, theta)


@dataclass(frozen=True, repr=False)
class ThetaFamily(OnePredictorFamily):
    """A family whose ``theta`` argument fixes its parameters or starts their search, by default over their logs."""

    fixed: tuple[float, ...] = ()
    initial: tuple[float, ...] = ()

    #: The lowest and highest value of each θ.
    _bounds: ClassVar[tuple[Range, ...]]

    def _arguments(self) -> dict[str, object]:
        """As in mgcv, starting values are negative."""
        return {"theta": self.fixed or tuple(-value for value in self.initial) or None, **super()._arguments()}

    def start_theta(self, response: Response) -> Floats:
        return np.empty(0) if self.fixed else self._theta_of(self.initial or self._guess(response))

    def theta_bounds(self) -> tuple[Floats, Floats]:
        lowest, highest = np.reshape(() if self.fixed else self._bounds, (-1, 2)).T
        return lowest, highest

    @abstractmethod
    def _guess(self, response: Response) -> Sequence[float]:
        """What serves as ``initial`` where that was not given."""

    def _theta_of(self, parameters: Sequence[float]) -> Floats:
        return np.log(parameters)

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        return constants(self.fixed) or list(map(exp, theta))


def constants(values: Floats | Sequence[float]) -> list[Jet]:
    """Jets that carry no derivatives."""
    return [Jet(value) for value in np.asarray(values, dtype=float)]


def _variables(values: Floats, order: int, first: int = 0) -> list[Jet]:
    return [Jet.variable(value, index, order) for index, value in enumerate(values, start=first)]


@cache
def _entries(axes: tuple[range, ...]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each place in a table of derivatives, with its variables."""
    return list(zip(np.ndindex(*map(len, axes)), product(*axes), strict=True))


def row_minima(function: Callable[[Jet], Jet], start: Floats) -> tuple[Floats, Floats]:
    """Where each row of a function is least, and its value there, by Newton's method in a trust region."""

    def at(x: Floats) -> Floats:
        jet = function(Jet.variable(x, 0, 2))
        return np.array(np.broadcast_arrays(x, jet.value, jet.derivative(0), jet.derivative(0, 0)))

    best, radius = at(start), 2 + np.abs(start) / 2
    for _ in range(100):
        x, value, slope, curvature = best
        step = np.clip(np.nan_to_num(slope / np.abs(curvature)), -radius, radius)
        if not (slope * step > 1e-12).any():
            break
        trial = at(x - step)
        is_better = (trial[1] < value) & np.isfinite(trial).all(axis=0)
        best = np.where(is_better, trial, best)
        radius = np.where(is_better, np.maximum(radius, 2 * np.abs(step)), np.abs(step) / 4)
    return best[0], best[1]
