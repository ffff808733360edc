"""The coefficients from which P-IRLS starts. They must keep every mean in the family's range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family
from pygam_formula.fitting.barrier import ends_of_range
from pygam_formula.fitting.working_model import Quadratic, first_working_model


@dataclass(frozen=True, eq=False)
class StartingValues:
    """Finds coefficients in the family's range, given its parameters ``theta``.

    Attributes:
        minimum_of: Solves a least-squares problem under the first penalty.
    """

    rows: Rows
    family: Family
    theta: Floats
    minimum_of: Callable[[Quadratic], Floats]

    def from_scoring_step(self, first: Quadratic) -> Floats:
        """The solution of the first working model, drawn toward a constant if it leaves the range."""
        coef = self.minimum_of(first)
        if self.family.is_least_squares or self.is_in_range(coef):
            return coef
        for share in (0.5, 0.2, 0.05):
            if self.is_in_range(trial := self.constant + share * (coef - self.constant)):
                return trial
        return self.checked(self.constant)

    @cached_property
    def level(self) -> Floats:
        """A typical value of each linear predictor."""
        return self.rows.total(partial(_start_sums, self.family)) / self.rows.size

    @cached_property
    def constant(self) -> Floats:
        """The fit to that level. Where an offset takes it out of the range, to a level further from the range's end."""
        (first, *others), ends = self.level, ends_of_range(self.family)
        further = [np.array([end + (first - end) * 4**power, *others]) for end in ends for power in range(1, 11)]
        for level in (self.level, *further):
            coef = self.minimum_of(first_working_model(self.rows, self.family, self.theta, level))
            if not further or self.is_in_range(coef):
                break
        return coef

    def is_in_range(self, coef: Floats) -> bool:
        """Whether the loss and its derivatives are finite."""
        return bool(np.isfinite(self.rows.total(partial(_loss_sum, self.family, coef, self.theta))))

    def checked(self, coef: Floats) -> Floats:
        """The coefficients, or an error if they put a mean outside its range."""
        if not self.is_in_range(coef):
            raise range_error(self.family)
        return coef


def range_error(family: Family) -> FitError:
    links = " and ".join(link.name for link in family.links)
    return FitError(
        f"No coefficients were found that keep every mean in the range of the {family.name} family under "
        f"the {links} link. Use a link that cannot leave the range, such as log or logit, or add an intercept."
    )


def _loss_sum(family: Family, coef: Floats, theta: Floats, rows: LaidOut) -> float:
    loss = family.loss(rows.block.response, rows.eta(coef), theta)
    return float(loss.value.sum() + loss.gradient.sum() + loss.curvature.sum())


def _start_sums(family: Family, rows: LaidOut) -> Floats:
    return family.start(rows.block.response).sum(axis=1)
