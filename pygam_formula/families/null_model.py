"""The best constant for each linear predictor, from which the null deviance follows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.links import quietly
from pygam_formula.step_halving import halve_step

_MOST_STEPS = 100


class LossSums(NamedTuple):
    """The loss over all the rows, with its first and second derivatives in each constant."""

    value: float
    gradient: Floats
    curvature: Floats


@quietly
def best_constants(sums_at: Callable[[Floats], LossSums], starts: Iterable[Floats]) -> Floats:
    """Newton's method with step halving, from the first of the starts that is in the family's range."""
    for levels in starts:
        sums = sums_at(levels)
        if np.isfinite(sums.value):
            break

    def attempt(length: float) -> tuple[Floats, LossSums] | None:
        trial = sums_at(moved := levels - length * step)
        return (moved, trial) if trial.value < sums.value else None

    for _ in range(_MOST_STEPS):
        step = sums.gradient / np.abs(sums.curvature)
        if not sums.gradient @ step > 1e-12 * abs(sums.value) or (better := halve_step(attempt)) is None:
            break
        levels, sums = better
    return levels
