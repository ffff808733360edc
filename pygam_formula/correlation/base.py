"""The interface of a correlation structure."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.correlation.series import Series
from pygam_formula.errors import DataError, counted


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
    """

    given: tuple[float, ...] | None = None
    is_fixed: bool = False
    free: Floats = field(default_factory=lambda: np.empty(0))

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
        """The parameters, on the scale and in the order that nlme prints."""

    @abstractmethod
    def starts(self, series: Series) -> list[Self]:
        """This structure at the given values, or else at a few to choose from. Refuses series that cannot have it."""

    @abstractmethod
    def whitening(self, series: Series) -> Whitening:
        """Raises LinAlgError if the correlation matrix is numerically singular."""

    @abstractmethod
    def draw(self, series: Series, rng: np.random.Generator, count: int) -> Floats:
        """Standard normal errors with this correlation, as (rows in the series' order, draws)."""

    @property
    def n_estimated(self) -> int:
        return 0 if self.is_fixed else len(self.free)

    def at(self, free: Floats | list[float]) -> Self:
        return replace(self, free=np.asarray(free, dtype=float))

    def whiten(self, series: Series, rows: Floats) -> Floats:
        """A matrix with a row for each row of the series, in the data's order, with the correlation taken out."""
        return series.unsorted(self.whitening(series).apply(rows[series.order]))

    def _require_distinct(self, series: Series, what: str, cure: str) -> None:
        if repeated := np.flatnonzero(series.gaps == 0).tolist():
            example = ", ".join(f"{value:g}" for value in series.coordinates[repeated[0]])
            raise DataError(
                f"{self.name} needs distinct {what} within a series, but {counted(len(repeated), 'row')} repeat an "
                f"earlier one's, such as {example}. {cure}"
            )

    def _require_times(self, series: Series, whole: bool) -> None:
        if series.coordinates.shape[1] > 1:
            raise DataError(f"{self.name} takes one time in form=, as in ~t|g. For places, use corExp or corGaus.")
        self._require_distinct(series, "times", "Name the series after a bar, as in form=~t|subject.")
        if whole and (series.gaps != np.round(series.gaps)).any():
            raise DataError(f"{self.name} needs times that differ by whole numbers. For others, use corCAR1.")


def to_correlation(free: Floats) -> Floats:
    return np.tanh(free / 2)


def from_correlation(values: Floats | tuple[float, ...]) -> Floats:
    return 2 * np.arctanh(values)
