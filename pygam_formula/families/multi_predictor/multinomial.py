"""Multinomial logistic regression: each predictor is the log odds of one class against the first."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pygam_formula.arguments import checked_count
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.families import jets
from pygam_formula.families.categorical import Categorical, code_classes, find_classes
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, UNIT, Link, Values
from pygam_formula.families.options import MOST_CLASSES
from pygam_formula.families.response import Response


@dataclass(frozen=True, repr=False)
class Multinomial(ExtendedFamily):
    """P(y = k) is proportional to exp(ηₖ), for classes coded from 0, and η₀ = 0."""

    stated_classes: int | None = None
    classes: tuple[str, ...] = ()

    name = "multinom"
    mean_range = UNIT
    has_classes = True

    def _arguments(self) -> dict[str, object]:
        return {"K": self.n_predictors if self.classes or self.stated_classes else None}

    @property
    def links(self) -> tuple[Link, ...]:
        return (IDENTITY,) * ((len(self.classes) or self.stated_classes or 2) - 1)

    @property
    def mean_names(self) -> tuple[str, ...]:
        return self.classes

    def adapted_to(self, column: Column, label: str) -> Self:
        return replace(self, classes=find_classes(column, label, self.name, self.first_code, self.stated_classes))

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(code_classes(column, label, self.name, self.first_code, self.classes), weights)

    def start(self, response: Response) -> Floats:
        sizes = np.bincount(response.y.astype(int), minlength=len(self.classes)) + 0.5
        return np.repeat(np.log(sizes[1:] / sizes[0])[:, None], len(response.y), axis=1)

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        return sum((odds * -1.0 * (response.y == code) for code, odds in enumerate(eta, start=1)), _log_total(eta))

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        log_total = _log_total(eta)
        return [jets.exp(odds - log_total) for odds in (Jet(0.0), *eta)]

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Categorical(self.mean(eta, theta), self.first_code)

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Positive where the observed class is the most probable one."""
        return np.where(self.mean(eta, theta).argmax(axis=0) == response.y, 1.0, -1.0)

    # Codes of unordered classes cannot be subtracted, so these residuals are of the observed class's indicator.

    def _response_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return -np.expm1(-self._loss_value(response, eta, theta))

    def _pearson_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        size = np.sqrt(response.weights * np.expm1(self._loss_value(response, eta, theta)))
        return size * self._residual_signs(response, eta, theta)


def _log_total(eta: list[Jet]) -> Jet:
    """log(1 + Σ e^η)."""
    largest = np.max([odds.value for odds in eta], axis=0, initial=0.0)
    return jets.log(sum((jets.exp(odds - largest) for odds in eta), Jet(np.exp(-largest)))) + largest


def multinom(K: int | None = None) -> Multinomial:
    """Unordered classes, as a categorical or coded 0 to K, with a formula for each class but the first.

    Each formula gives the log odds of its class against the first.

    Args:
        K: The number of classes less one. By default it is taken from the data.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("pbc")
        >>> model = gam(["factor(edema) ~ age", "~ age"], data, families.multinom())
        >>> model.family
        multinom(K=2)
    """
    return Multinomial(None if K is None else checked_count("K of multinom", K, 1, MOST_CLASSES - 1) + 1)
