"""Ordered categories: a logistic variable about η falls between two cut points, of which the first is −1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np

from pygam_formula.arguments import checked_count
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column, Factor
from pygam_formula.errors import warn
from pygam_formula.families import jets
from pygam_formula.families.categorical import Categorical, code_classes, find_classes
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.extended.base import ThetaFamily, constants
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import LOGIT, UNIT, Link, Values, resolve_link
from pygam_formula.families.options import MOST_CLASSES, fixed_or_start
from pygam_formula.families.response import Response


@dataclass(frozen=True, repr=False)
class OrderedCategorical(ThetaFamily):
    """The proportional odds model: logit P(y ≤ r) = αᵣ − η, for the cut points −1 = α₁ < α₂ < ...

    The classes are coded from 1. The search works with the logs of the gaps between the cut points.
    """

    stated_classes: int | None = None
    classes: tuple[str, ...] = ()

    name = "ocat"
    mean_range = UNIT
    has_classes = True
    has_orthogonal_theta = False
    first_code = 1
    _long_name = "Ordered Categorical"

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "R": len(self.classes) or self.stated_classes}

    @property
    def mean_names(self) -> tuple[str, ...]:
        return self.classes

    def title(self, theta: Floats) -> str:
        return f"{self._long_name}({','.join(f'{round(cut, 2):g}' for cut in self.natural_theta(theta))})"

    def adapted_to(self, column: Column, label: str) -> Self:
        classes = find_classes(column, label, self.name, self.first_code, self.stated_classes)
        if isinstance(column, Factor) and not column.ordered and _are_alphabetical(classes):
            warn(
                f"The classes of {label!r} are taken in alphabetical order: {' < '.join(classes)}. "
                "To state their order, make the column an ordered categorical."
            )
        return replace(self, classes=classes)

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(code_classes(column, label, self.name, self.first_code, self.classes), weights)

    def start(self, response: Response) -> Floats:
        cuts = self.natural_theta(self.start_theta(response))
        edges = np.concatenate([[cuts[0] - 2], cuts, [cuts[-1] + 2]])
        return ((edges[1:] + edges[:-1]) / 2)[None, response.y.astype(int) - 1]

    def _guess(self, response: Response) -> Sequence[float]:
        sizes = np.bincount(response.y.astype(int) - 1, minlength=len(self.classes)) + 0.5
        return np.diff(LOGIT.link(np.cumsum(sizes)[:-1] / sizes.sum())).tolist()

    def theta_bounds(self) -> tuple[Floats, Floats]:
        count = 0 if self.fixed else len(self.classes) - 2
        return np.full(count, -18.0), np.full(count, 8.0)

    def _gaps(self, theta: list[Jet]) -> list[Jet]:
        return constants(self.fixed) or [jets.exp(log_gap) for log_gap in theta]

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        return list(accumulate(self._gaps(theta), initial=Jet(-1.0)))

    # With F logistic, F(b) − F(a) = F(b) F(−a) (1 − e^(a−b)): two factors for the loss, and one that is free of η.

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        y = response.y
        lower, upper = Jet(np.where(y > 1, -1.0, -np.inf)), Jet(np.where(y < len(self.classes), -1.0, np.inf))
        for code, gap in enumerate(self._gaps(theta), start=2):
            lower, upper = lower + gap * (y > code), upper + gap * (y >= code)
        return jets.softplus(lower - eta[0]) + jets.softplus(eta[0] - upper)

    def _saturated_log_density(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        widths = enumerate(self._gaps(theta), start=2)
        return sum((jets.log(-jets.expm1(-gap)) * (y == code) for code, gap in widths), Jet(0.0))

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        codes = [np.array(code + 1.0) for code in range(len(self.classes))]
        return [
            jets.exp(self._saturated_log_density(y, theta, Jet(0.0)) - self._loss(Response(y, y), eta, theta))
            for y in codes
        ]

    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self.loss(response, eta, theta).curvature

    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return -2 * self.log_likelihood(response, eta, theta, 1.0)

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Categorical(self.mean(eta, theta), self.first_code)

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return -np.sign(self.loss(response, eta, theta).gradient[0])

    def _response_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """How many classes y lies above the one in which η falls."""
        return response.y - 1 - np.searchsorted(self.natural_theta(theta), eta[0])


def _are_alphabetical(classes: tuple[str, ...]) -> bool:
    """Whether the order looks like the accident of sorting words."""
    return (
        len(classes) > 2
        and list(classes) == sorted(classes)
        and all(name[:2].isalpha() and len(name) > 1 for name in classes)
    )


def ocat(
    theta: Sequence[float] | None = None, link: str | Link = "identity", R: int | None = None
) -> OrderedCategorical:
    """Ordered classes, as a categorical or coded 1 to R: logit P(y ≤ r) is the r-th cut point less η.

    Args:
        theta: The R − 2 gaps between the cut points: positive to fix them, negative to start their search from those
            sizes. By default they are estimated.
        link: Only ``"identity"``.
        R: The number of classes. By default it is taken from the data.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("pbc")
        >>> model = gam("stage ~ age", data, families.ocat())
        >>> list(model.predict().columns)
        ['1', '2', '3', '4']
    """
    count = None if R is None else checked_count("R of ocat", R, 2, MOST_CLASSES)
    fixed, initial = fixed_or_start(theta, "ocat", None if count is None else count - 2)
    if fixed or initial:
        count = len(fixed or initial) + 2
    return OrderedCategorical(resolve_link(link, "ocat", ("identity",)), fixed, initial, count)
