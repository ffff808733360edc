"""The sums of a working model whose standardised errors are correlated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.correlation.base import Structure
from pygam_formula.correlation.series import Series
from pygam_formula.design.matrix import Design
from pygam_formula.design.rows import LaidOut
from pygam_formula.errors import DataError
from pygam_formula.fitting.likelihood import Expansion


class Working(NamedTuple):
    """X β less the working response, and the working weights, each as (predictors, rows); with η and the loss."""

    errors: Floats
    weights: Floats
    eta: Floats
    loss: float


@dataclass(frozen=True, eq=False)
class CorrelatedErrors:
    """A structure at given parameters, with the series that it applies to; those are None on a Dask frame.

    Attributes:
        other_starts: Further values of the parameters from which their search may begin.
    """

    structure: Structure
    series: Series | None
    other_starts: tuple[Floats, ...] = ()

    @classmethod
    def at_start(cls, structure: Structure, series: Series | None) -> CorrelatedErrors:
        if series is not None and series.opens.all() and not structure.is_fixed:
            raise DataError(
                "Every series has only one row, so no errors are correlated. Check the groups of the errors."
            )
        if series is None:
            assert isinstance(structure, Autoregressive)
            first, *others = list[Structure](structure.usual_starts())
        else:
            first, *others = structure.starts(series)
        return cls(first, series, tuple(each.free for each in others))

    def at(self, free: Floats) -> CorrelatedErrors:
        return replace(self, structure=self.structure.at(free))

    def sums(self, rows: LaidOut, now: Working, working: Callable[[LaidOut], Working]) -> tuple[Expansion, float]:
        """Half of r′ W^½ R⁻¹ W^½ r with its derivatives, and log|R|. ``working`` gives ``now`` for other rows."""
        if isinstance(self.structure, Autoregressive):
            assert rows.block.gaps is not None
            return _by_pairs(rows, now, working(rows.before), self.structure.correlations(rows.block.gaps))
        assert self.series is not None
        series, whitening, roots = self.series, self.structure.whitening(self.series), np.sqrt(now.weights).T

        def whiten(matrix: Floats) -> Floats:
            return series.unsorted(whitening.apply((roots * matrix)[series.order]))

        design, errors = _design(rows).transformed(whiten), whiten(now.errors.T).T
        hessian = design.gram(np.ones((1, *errors.shape)))
        return Expansion(float(np.vdot(errors, errors)) / 2, design.transpose_times(errors), hessian), whitening.log_det


def _by_pairs(rows: LaidOut, now: Working, before: Working, correlations: Floats) -> tuple[Expansion, float]:
    """AR(1) errors leave (√wᵢ rᵢ − ρᵢ √wᵢ₋₁ rᵢ₋₁) / √(1 − ρᵢ²) independent, so every term keeps its sparsity.

    The sums are over pairs of rows (Wood, Li, Shaddick and Augustin 2017), and may be taken block by block.
    """
    variances = 1 - correlations**2
    own, lagged = np.sqrt(now.weights / variances), -correlations * np.sqrt(before.weights / variances)
    errors = own * now.errors + lagged * before.errors
    design, earlier = _design(rows), _design(rows.before)
    hessian = design.gram(own[None] ** 2) + earlier.gram(lagged[None] ** 2)
    hessian += design.symmetric_cross(earlier, (own * lagged)[None])
    gradient = design.transpose_times(own * errors) + earlier.transpose_times(lagged * errors)
    return Expansion(float(np.vdot(errors, errors)) / 2, gradient, hessian), float(np.log(variances).sum())


def _design(rows: LaidOut) -> Design:
    assert isinstance(rows.design, Design)
    return rows.design
