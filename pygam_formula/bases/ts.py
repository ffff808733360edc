"""``bs="ts"``: the thin plate regression spline with shrinkage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.tp import ThinPlate

SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class ShrunkThinPlate(ThinPlate):
    """A thin plate spline whose polynomials are penalised too, so that the whole term can shrink to zero.

    The penalty's zero eigenvalues become a tenth of its least positive one (Marra and Wood 2011).
    """

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        """The polynomials always stay, since they are what shrinks."""
        return super().build(replace(request, m=None if request.m is None else request.m[:1]))

    def penalties(self) -> tuple[Floats, ...]:
        return self.scaled_penalties(np.ones(self.ranks()[0]))

    def scaled_penalties(self, factors: Floats) -> tuple[Floats, ...]:
        penalty = super().penalties()[0] * np.outer(factors, factors)
        rank = self.weights.shape[1]
        polynomials = np.arange(rank, len(penalty))
        penalty[polynomials, polynomials] = SHRINKAGE * np.abs(np.linalg.eigvalsh(penalty[:rank, :rank])).min()
        return (penalty,)

    def ranks(self) -> tuple[int, ...]:
        return (self.weights.shape[1] + self._polynomial_count,)
