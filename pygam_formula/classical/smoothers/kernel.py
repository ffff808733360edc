"""Kernel regression: Nadaraya–Watson and local linear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from pygam_formula.arrays import Floats
from pygam_formula.classical.smoothers.bandwidths import choose_bandwidths
from pygam_formula.classical.smoothers.base import PartialResiduals
from pygam_formula.classical.smoothers.local import LocalSmoother
from pygam_formula.classical.smoothers.planes import Planes


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel(LocalSmoother):
    """A constant (degree 0) or a plane (degree 1), fitted at each place under a product of Gaussian kernels.

    Attributes:
        bandwidths: The kernels' standard deviations, in the covariates' units.
    """

    bandwidths: Floats
    degree: int

    @property
    def exact_degree(self) -> int:
        return self.degree

    @property
    def settings(self) -> dict[str, Any]:
        widths = tuple(self.bandwidths.tolist())
        return {"bandwidth": widths if len(widths) > 1 else widths[0], "degree": self.degree}

    def resolution(self, place: Floats) -> float:
        return float(self.bandwidths[0]) / 25

    def rows(self, x: Floats) -> Floats:
        planes = self._planes
        places = planes.scaled(x)
        kernel, _ = planes.kernel(places)
        (leverage,) = planes.solve(kernel, planes.design_at(places))
        kernel *= leverage @ planes.design.T
        return kernel

    def tuned(self, residuals: PartialResiduals, *, afresh: bool) -> Self:
        start = None if afresh else self.bandwidths
        return replace(self, bandwidths=choose_bandwidths(self.x, residuals, self.degree, start))

    @cached_property
    def _planes(self) -> Planes:
        return Planes(self.x, self.weights, self.bandwidths, self.degree)
