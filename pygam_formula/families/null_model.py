"""The best constant for each linear predictor, from which the null deviance follows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.links import quietly

_MOST_STEPS = 100
_HALVINGS = 40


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
    for _ in range(_MOST_STEPS):
        step = sums.gradient / np.abs(sums.curvature)
        if not sums.gradient @ step > 1e-12 * abs(sums.value):
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = sums_at(levels - length * step)
            if trial.value < sums.value:
                levels, sums = levels - length * step, trial
                break
        else:
            break
    return levels
