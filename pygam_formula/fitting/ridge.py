"""A faint ridge that keeps the coefficients finite.

Under separation, or where a level has only zero counts, the likelihood has no maximum, and its Hessian sinks into
rounding as the coefficients run off. A ridge that draws the unpenalised ones toward their start, a hundred-billionth of
the first Hessian, stops them where probabilities are about 1e-10. It moves any other fit by less than its tolerance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from pygam_formula.arrays import Floats
from pygam_formula.fitting.likelihood import Expansion, Likelihood, Slopes
from pygam_formula.fitting.working_model import Quadratic
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SelectedEntries, SymmetricMatrix

RIDGE_SHARE = 1e-11


@dataclass(frozen=True, eq=False)
class Ridge:
    """The penalty Σ ``diagonal`` (β − ``centre``)² / 2."""

    centre: Floats
    diagonal: Floats

    def added_to(self, expansion: Expansion, coef: Floats) -> Expansion:
        gradient = self.diagonal * (coef - self.centre)
        value = expansion.value + float(gradient @ (coef - self.centre)) / 2
        return Expansion(value, expansion.gradient + gradient, expansion.hessian.with_ridge(self.diagonal))

    def added_to_model(self, quadratic: Quadratic) -> Quadratic:
        if not self.diagonal.any():
            return quadratic
        return replace(quadratic, at_centre=self.added_to(quadratic.at_centre, quadratic.centre))


@dataclass(frozen=True, eq=False)
class RidgedLikelihood:
    """A likelihood whose loss includes a ridge."""

    likelihood: Likelihood
    ridge: Ridge

    @property
    def nobs(self) -> int:
        return self.likelihood.nobs

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        return self.ridge.added_to(self.likelihood.expand(coef, theta), coef)

    def slopes(self, coef: Floats, theta: Floats, inverse: Inverse) -> Slopes:
        return self.likelihood.slopes(coef, theta, inverse)

    def information(self, coef: Floats, theta: Floats) -> SymmetricMatrix | None:
        information = self.likelihood.information(coef, theta)
        return None if information is None else information.with_ridge(self.ridge.diagonal)

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        return self.likelihood.information_by_coef(coef, matrix)

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return self.likelihood.saturated(theta, scale)
