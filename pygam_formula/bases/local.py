"""A spline basis in its B-spline form, in which a row has only degree + 1 non-zeros however large ``k`` is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.bspline import bspline_pieces
from pygam_formula.bases.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """The B-splines on some ``breaks``, continued as straight lines beyond them or else repeated periodically."""

    breaks: Floats
    degree: int
    is_periodic: bool

    def __call__(self, x: Floats) -> tuple[Ints, Floats]:
        """Each value's interval between the breaks, and the values there of that interval's ``columns``."""
        x = self._pieces.wrapped(x) if self.is_periodic else x
        return np.clip(self._pieces.locate(x) - 1, 0, len(self.breaks) - 2), self._pieces(x)

    @property
    def columns(self) -> Ints:
        """The B-splines that are non-zero in each interval, in order of their remainders modulo degree + 1."""
        first, order = np.arange(len(self.breaks) - 1)[:, None], self.degree + 1
        return first + (np.arange(order) - first) % order

    def coefficients(self, splines: Callable[[Floats], Floats]) -> Floats:
        """The B-spline coefficients of some splines on these breaks, from their values at the Greville points."""
        greville = np.convolve(self._knots[1:-1], np.ones(self.degree) / self.degree, mode="valid")
        greville[[0, -1]] = self.breaks[[0, -1]]
        return make_interp_spline(greville, splines(greville), self.degree, self._knots).c

    @property
    def _knots(self) -> Floats:
        return np.pad(self.breaks, self.degree, mode="edge")

    @cached_property
    def _pieces(self) -> Piecewise:
        """B-splines of the same remainder never meet, so one function serves for them all."""
        order = self.degree + 1
        return bspline_pieces(self._knots, self.degree, np.eye(order)[np.arange(len(self._knots) - order) % order])
