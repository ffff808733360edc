"""Compound symmetry: any two errors of a series have the same correlation, which may be negative."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.correlation.base import Structure, Whitening
from pygam_formula.correlation.series import Series
from pygam_formula.errors import DataError


@dataclass(frozen=True, eq=False, kw_only=True)
class CompoundSymmetry(Structure):
    """``corCompSymm``. ``lowest`` is the bound −1/(n − 1) that the longest series sets on the correlation."""

    lowest: float = -1.0

    name = "corCompSymm"
    parameter_names = ("Rho",)

    @property
    def values(self) -> Floats:
        return self.lowest + (1 - self.lowest) * special.expit(self.free)

    def starts(self, series: Series) -> list[Self]:
        lowest = -1 / (series.sizes.max() - 1)
        if len(series.sizes) == 1 and not self.is_fixed:
            raise DataError("corCompSymm cannot be estimated from one group. Name the groups, as in form=~1|g.")
        if self.given and self.given[0] <= lowest:
            raise DataError(f"With groups of {series.sizes.max()} rows, corCompSymm must exceed {lowest:.3g}.")
        shares = (np.array(self.given or (0.05, 0.5)) - lowest) / (1 - lowest)
        return [replace(self, lowest=lowest).at([special.logit(share)]) for share in shares]

    def correlation_at(self, steps: float) -> float:
        return float(self.values[0])

    def whitening(self, series: Series) -> Whitening:
        """Each error less its regression on the sum of those before it."""
        (rho,), earlier = self.values, series.ranks[:, None]
        slopes = np.where(earlier > 0, rho / (1 + (earlier - 1) * rho), 0)
        variances, firsts = 1 - earlier * rho * slopes, np.arange(len(earlier)) - series.ranks

        def apply(rows: Floats) -> Floats:
            sums = np.cumsum(rows, axis=0) - rows
            return (rows - slopes * (sums - sums[firsts])) / np.sqrt(variances)

        return Whitening(apply, float(np.log(variances).sum()))

    def draw(self, series: Series, rng: np.random.Generator, count: int) -> Floats:
        (rho,), sizes = self.values, np.repeat(series.sizes, series.sizes)[:, None]
        noise = rng.standard_normal((len(sizes), count))
        means = np.repeat(np.add.reduceat(noise, np.flatnonzero(series.opens)), series.sizes, axis=0) / sizes
        return np.sqrt(1 - rho) * (noise - means) + np.sqrt(1 + (sizes - 1) * rho) * means
