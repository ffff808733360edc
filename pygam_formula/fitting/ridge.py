"""Keeps every mode finite.

Under separation, or where a level has only zero counts, the likelihood has no maximum, and its Hessian sinks into
rounding as the coefficients run off. A ridge that draws the unpenalised ones toward their start, a hundred-billionth of
the first Hessian, stops them where probabilities are about 1e-10. It moves any other fit by less than its tolerance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pygam_formula.arrays import Floats
from pygam_formula.fitting.likelihood import Expansion, Likelihood, Slopes
from pygam_formula.linalg.arrow import Arrow

STIFFNESS = 1e-11


@dataclass(frozen=True, eq=False)
class Tether:
    anchor: Floats
    stiffness: Floats

    def added_to(self, expansion: Expansion, coef: Floats) -> Expansion:
        pull = self.stiffness * (coef - self.anchor)
        value = expansion.value + float(pull @ (coef - self.anchor)) / 2
        return Expansion(value, expansion.gradient + pull, expansion.hessian.with_added_diagonal(self.stiffness))


@dataclass(frozen=True, eq=False)
class Tethered:
    likelihood: Likelihood
    tether: Tether

    @property
    def nobs(self) -> int:
        return self.likelihood.nobs

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        return self.tether.added_to(self.likelihood.expand(coef, theta), coef)

    def slopes(self, coef: Floats, theta: Floats, inverse: Arrow) -> Slopes:
        return self.likelihood.slopes(coef, theta, inverse)

    def information(self, coef: Floats, theta: Floats) -> Arrow | None:
        information = self.likelihood.information(coef, theta)
        return None if information is None else information.with_added_diagonal(self.tether.stiffness)

    def information_by_coef(self, coef: Floats, matrix: Callable[[], Arrow]) -> Floats:
        return self.likelihood.information_by_coef(coef, matrix)

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return self.likelihood.saturated(theta, scale)
