"""Data on which a quantile is poorly determined: too few rows beyond it, or many tied responses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import warn
from pygam_formula.fitting.quantiles.calibration import effective_size

_FEWEST_BEYOND = 10
# Ties are many if this share of the pairs of rows are tied, and some value has this number of rows.
_TIED_PAIRS, _TIED_ROWS = 0.07, 10


@dataclass(frozen=True)
class Ties:
    """How much the response repeats its values.

    Attributes:
        value: The commonest, which has this ``share`` of the rows.
        distance: How far the rows that are not at the median typically lie from it.
    """

    value: float
    share: float
    are_many: bool
    distance: float

    @classmethod
    def of(cls, y: Floats) -> Ties:
        values, counts = np.unique(y, return_counts=True)
        value, median = values[counts.argmax()], np.quantile(y, 0.5, method="lower")
        others = y[y != median]
        distance = np.median(np.abs(others - median)) if len(others) else 1e-6 * (abs(value) or 1)
        are_many = counts.max() >= _TIED_ROWS and np.square(counts / len(y)).sum() >= _TIED_PAIRS
        return cls(float(value), counts.max() / len(y), bool(are_many), float(distance))

    @property
    def least_bandwidth(self) -> float:
        """Tied residuals have an infinite density, at which the bandwidth would shrink for ever."""
        return self.distance * (0.05 if self.are_many else 1e-7)


def warn_of_ties(ties: Ties, label: str) -> None:
    if ties.are_many and ties.share < 1:
        warn(
            f"{label!r} has many ties: {ties.share:.0%} of its values are {ties.value:.10g}. Its quantiles "
            "move in jumps, which a smooth fit and its intervals follow poorly. Add uniform noise as wide as the "
            "rounding, or use gam() with a family such as nb for counts, ocat for ratings or tw for exact zeros."
        )


def warn_of_extremes(quantiles: Sequence[float], weights: Floats) -> None:
    size = effective_size(weights)
    for quantile in quantiles:
        if (beyond := size * min(quantile, 1 - quantile)) < _FEWEST_BEYOND - 1e-6:
            nearer = "" if quantile == 0.5 else "a quantile nearer 0.5, "
            warn(
                f"The {quantile:.10g} quantile is too extreme for {len(weights):,} rows: only about {beyond:.2g} "
                f"should lie beyond it, and with fewer than {_FEWEST_BEYOND} the fit and its intervals are unreliable. "
                f"Use {nearer}more rows, or gam() with a family that describes the tail."
            )
