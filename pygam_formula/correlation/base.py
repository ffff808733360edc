"""The interface of a correlation structure."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.correlation.series import Series
from pygam_formula.correlation.steps import TimeStep
from pygam_formula.errors import DataError, counted

#: A correlation this near to zero or to one is as good as there.
NEGLIGIBLE = 0.01
# The data say nothing of a free parameter whose standard error is larger than this.
_LARGEST_ERROR = 30.0


class Whitening(NamedTuple):
    """For a correlation matrix R = L L′: L⁻¹ times a matrix, and log|R|. Rows are in the series' order."""

    apply: Callable[[Floats], Floats]
    log_det: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(ABC):
    """A model of the errors' correlation within a series.

    Attributes:
        given: The values that the user gave for the parameters, to start from or else to keep.
        free: The parameters on an unbounded scale, once the structure has met the data.
        step: The step of the times, or the usual distance between neighbouring places.
        is_per_step: Whether φ is given and reported for one step, and not for one unit of time.
        unidentified: The names of the parameters that the data proved to say nothing about.
    """

    given: tuple[float, ...] | None = None
    is_fixed: bool = False
    free: Floats = field(default_factory=lambda: np.empty(0))
    step: TimeStep | None = None
    is_per_step: bool = False
    unidentified: tuple[str, ...] = ()

    #: Whether its time moves in whole steps.
    is_discrete = False

    @property
    @abstractmethod
    def name(self) -> str:
        """nlme's name for it, such as "corAR1"."""

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def values(self) -> Floats:
        """The parameters, on the scale and in the order that nlme prints; in discrete time, for one step."""

    @abstractmethod
    def starts(self, series: Series) -> list[Self]:
        """This structure at the given values, or else at a few to choose from. Refuses series that cannot have it."""

    @abstractmethod
    def whitening(self, series: Series) -> Whitening:
        """Raises LinAlgError if the correlation matrix is numerically singular."""

    @abstractmethod
    def draw(self, series: Series, rng: np.random.Generator, count: int) -> Floats:
        """Standard normal errors with this correlation, as (rows in the series' order, draws)."""

    @abstractmethod
    def correlation_at(self, steps: float) -> float:
        """The correlation of two errors so many steps apart."""

    @property
    def of_neighbours(self) -> float:
        return self.correlation_at(self.step.usual if self.step else 1)

    @property
    def reported(self) -> Floats:
        """``values``, but for one unit of time unless ``is_per_step``."""
        if not self.is_discrete or self._units_in_step == 1:
            return self.values
        return (
            np.array(self.given)
            if self.is_fixed
            else np.sign(self.values) * np.abs(self.values) ** (1 / self._units_in_step)
        )

    @property
    def estimates(self) -> Floats:
        """``reported``, with NaN for those that the data say nothing about."""
        return np.where(np.isin(self.parameter_names, self.unidentified), np.nan, self.reported)

    def concluded(self, errors: Floats) -> Self:
        """As it is reported at the end of a search, which gave the free parameters these standard errors."""
        is_flat = (errors > _LARGEST_ERROR) & ~self._at_limits()
        names = tuple(name for name, flat in zip(self.parameter_names, is_flat, strict=True) if flat)
        # Two steps of any φ make a positive correlation, so a negative one may have no value for the unit of time.
        has_no_root = self.is_discrete and self._units_in_step % 2 != 1 and self.free[0] < 0
        return replace(self, unidentified=names, is_per_step=self.is_per_step or has_no_root)

    def _at_limits(self) -> Bools:
        """Which parameters are at an end of their range. The criterion is flat there too, but they are estimates."""
        return np.abs(to_correlation(self.free)) > 1 - NEGLIGIBLE

    @property
    def _units_in_step(self) -> float:
        return self.step.length if self.step and not self.is_per_step else 1.0

    @property
    def _given_per_step(self) -> Floats:
        phi = np.array(self.given)
        return np.sign(phi) ** round(self._units_in_step) * np.abs(phi) ** self._units_in_step

    @property
    def n_estimated(self) -> int:
        return 0 if self.is_fixed else len(self.free)

    def at(self, free: Floats | list[float]) -> Self:
        return replace(self, free=np.asarray(free, dtype=float))

    def whiten(self, series: Series, rows: Floats) -> Floats:
        """A matrix with a row for each row of the series, in the data's order, with the correlation taken out."""
        return series.unsorted(self.whitening(series).apply(rows[series.order]))

    def _given_or(self, given: list[Self], usual: list[Self]) -> list[Self]:
        """No search could leave a given value at which neighbours are independent, or identical: all is flat there."""
        return given if self.is_fixed or NEGLIGIBLE < abs(given[0].of_neighbours) < 1 - NEGLIGIBLE**2 else usual

    def _require_distinct(self, series: Series, what: str, cure: str) -> None:
        if repeated := np.flatnonzero(series.gaps == 0).tolist():
            example = ", ".join(f"{value:g}" for value in series.coordinates[repeated[0]])
            raise DataError(
                f"{self.name} needs distinct {what} within a series, but {counted(len(repeated), 'row')} repeat an "
                f"earlier one's, such as {example}. {cure}"
            )

    def _require_times(self, series: Series) -> None:
        if series.coordinates.shape[1] > 1:
            raise DataError(f"{self.name} takes one time in form=, as in ~t|g. For places, use corExp or corGaus.")
        self._require_distinct(series, "times", "Name the series after a bar, as in form=~t|subject.")
        if self.is_discrete and (uneven := series.gaps[series.gaps != np.round(series.gaps)]).size:
            found = f"one gap is {uneven[0]:.3g} steps of {series.step}" if series.step else "these have no step"
            raise DataError(
                f"{self.name} needs times that are a whole number of steps apart, but {found}. Use corCAR1, which "
                'takes any times; or if they are nearly regular, give their step, as in step=0.5 or step="1h".'
            )


def to_correlation(free: Floats) -> Floats:
    return np.tanh(free / 2)


def from_correlation(values: Floats | tuple[float, ...]) -> Floats:
    return 2 * np.arctanh(values)
