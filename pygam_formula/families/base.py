"""The interface of a family.

The log-likelihood is ``saturated(θ, φ) − Σ loss(η, θ) / φ``, where η are the linear predictors, θ the family's own
parameters on an unbounded scale, and φ the scale. For an exponential family the loss is half the deviance; where
φ is 1 it may simply be minus the log-likelihood. Arrays put the row last: η has the shape (predictors, rows).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Column


@dataclass(frozen=True, eq=False)
class Response:
    """The response as a family works with it. Binomial counts become shares, with ``trials`` in the weights."""

    y: Floats
    weights: Floats
    trials: Floats | None = None

    def take(self, rows: slice | Ints) -> Response:
        return Response(self.y[rows], self.weights[rows], None if self.trials is None else self.trials[rows])


@dataclass(frozen=True, eq=False)
class Loss:
    """Each row's weighted loss, with its derivatives in the K linear predictors."""

    value: Floats  # (n,); not finite where η is outside the family's range
    gradient: Floats  # (K, n)
    curvature: Floats  # (K, K, n)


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

    @property
    @abstractmethod
    def name(self) -> str:
        """R's name for it, such as "poisson"."""

    @property
    def n_predictors(self) -> int:
        return 1

    @property
    def known_scale(self) -> float | None:
        """φ, or None where it is estimated."""
        return 1.0

    def adapted_to(self, column: Column, label: str) -> Self:
        """This family with whatever it learns from the response, such as its classes."""
        return self

    @abstractmethod
    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        """Check and code the response. Works row by row, so that it serves any part of the data."""

    @abstractmethod
    def start(self, response: Response) -> Floats:
        """Valid linear predictors near the data, to which the first coefficients are fitted."""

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
    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes: ...

    @abstractmethod
    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The curvature, (K, K, n), on which mgcv bases the covariance and edf: the expected one where it has it."""

    @abstractmethod
    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        """The part of the log-likelihood that is free of η, summed, with its gradient and Hessian in (θ, log φ)."""

    @abstractmethod
    def mean(self, eta: Floats, theta: Floats) -> Floats:
        """What ``predict`` calls the response: (n,), or (columns, n) where there are several."""

    @abstractmethod
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Each row's weighted deviance, as mgcv reports it."""

    @abstractmethod
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        """Each row's log-likelihood, as it enters the AIC. NaN for a quasi-likelihood."""
