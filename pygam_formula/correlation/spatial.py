"""Spatial correlation: a function of distance over a range, less a nugget. Each group's matrix is dense."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, special

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.correlation.base import NEGLIGIBLE, Structure, Whitening
from pygam_formula.correlation.series import Series
from pygam_formula.correlation.steps import TimeStep
from pygam_formula.errors import DataError
from pygam_formula.memory import require_memory

#: The most rows in one group. Each step of the search factorises the group's matrix several times.
MAX_GROUP_ROWS = 4000
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "corExp": lambda ratio: np.exp(-ratio),
    "corGaus": lambda ratio: np.exp(-np.square(ratio)),
    "corSpher": lambda ratio: np.square(np.maximum(1 - ratio, 0)) * (1 + ratio / 2),
}
#: nlme's names for distances, with the order of each one's norm.
METRICS = {"euclidean": 2, "manhattan": 1, "maximum": np.inf}


@dataclass(frozen=True, eq=False, kw_only=True)
class Spatial(Structure):
    """``corExp``, ``corGaus`` or ``corSpher``. The free parameters are the log range and the logit of any nugget."""

    kernel: str
    has_nugget: bool
    metric: str

    @property
    def name(self) -> str:
        return self.kernel

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("range", "nugget") if self.has_nugget else ("range",)

    @property
    def values(self) -> Floats:
        return np.append(np.exp(self.free[0]), special.expit(self.free[1:]))

    def starts(self, series: Series) -> list[Self]:
        self._require_small_groups(series)
        if not self.has_nugget:
            self._require_distinct(series, "places", "Give nugget=TRUE, or name the groups, as in form=~x+z|site.")
        nearest = [np.where(each > 0, each, np.inf).min(axis=-1).ravel() for _, each in self._distances(series)]
        apart = [distance for distance in np.concatenate(nearest) if np.isfinite(distance)]
        if not apart:
            raise DataError(
                f"The rows of each group are all at one place, so {self.name} has no range. Use corCompSymm."
            )
        nugget = special.logit((self.given or ())[1:] or [0.1] * self.has_nugget)
        placed = replace(self, step=self.step or TimeStep(float(np.median(apart)), is_regular=False))
        # corSpher's likelihood is flat in any range that falls short of the neighbours, so none of its starts does.
        multiples = (1.1, 1.4, 2, 4, 8, 16) if self.kernel == "corSpher" else (0.5, 1, 2, 4, 8, 16)
        starts = [placed.at([np.log(each * np.median(apart)), *nugget]) for each in multiples]
        return self._given_or([placed.at([np.log(self.given[0]), *nugget])], starts) if self.given else starts

    def _require_small_groups(self, series: Series) -> None:
        cure = 'Name smaller groups, as in form=~x+z|site; or model the field as a smooth, such as s(x, z, bs="gp").'
        sizes, counts = np.unique(series.sizes, return_counts=True)
        if sizes[-1] > MAX_GROUP_ROWS:
            raise DataError(
                f"{self.name} takes at most {MAX_GROUP_ROWS:,} rows in a group, and the largest has "
                f"{sizes[-1]:,}. {cure}"
            )
        # Every group's factor is kept, while the groups of one size take two more matrices for each coordinate.
        entries = counts * sizes**2
        most = entries.argmax()
        copies = entries.sum() / entries[most] + 2 * series.coordinates.shape[1] + 1
        require_memory(f"The matrices of {self.name}", counts[most] * sizes[most], sizes[most], cure, copies)

    def correlation_at(self, steps: float) -> float:
        reach, *nugget = self.values
        distance = steps * (self.step.length if self.step else 1)
        return float(KERNELS[self.kernel](distance / reach) * (1 - sum(nugget)))

    def _at_limits(self) -> Bools:
        """A range has no limits. Only a nugget of zero is an estimate, and only if something is correlated."""
        return np.append(False, (self.values[1:] < NEGLIGIBLE) & (self.of_neighbours > NEGLIGIBLE))

    def whitening(self, series: Series) -> Whitening:
        triangles = list(self._triangles(series))

        def apply(matrix: Floats) -> Floats:
            result = matrix.copy()
            for rows, triangle in triangles:
                result[rows] = _forward_solve(triangle, matrix[rows])
            return result

        return Whitening(apply, 2 * sum(np.log(each.diagonal(axis1=1, axis2=2)).sum() for _, each in triangles))

    def draw(self, series: Series, rng: np.random.Generator, count: int) -> Floats:
        errors = rng.standard_normal((len(series.groups), count))
        for rows, triangle in self._triangles(series):
            errors[rows] = triangle @ errors[rows]
        return errors

    def _triangles(self, series: Series) -> Iterator[tuple[Ints, Floats]]:
        """For each size of group, the groups' rows and the Cholesky factors of their correlation matrices."""
        reach, *nugget = self.values
        for rows, distances in self._distances(series):
            matrices = KERNELS[self.kernel](distances / reach) * (1 - sum(nugget))
            np.einsum("gii->gi", matrices)[:] = 1
            yield rows, np.linalg.cholesky(matrices)

    def _distances(self, series: Series) -> Iterator[tuple[Ints, Floats]]:
        """For each size of group, the groups' rows and their matrices of distances."""
        starts = np.flatnonzero(series.opens)
        for size in np.unique(series.sizes[series.sizes > 1]):
            rows = starts[series.sizes == size, None] + np.arange(size)
            places = series.coordinates.T[:, rows]
            yield rows, np.linalg.norm(places[..., None] - places[..., None, :], METRICS[self.metric], axis=0)


def _forward_solve(triangles: Floats, right: Floats) -> Floats:
    """L⁻¹ B for a stack of each: matrix by matrix if they are large, and row by row if they are many."""
    if len(triangles) <= triangles.shape[1]:
        pairs = zip(triangles, right, strict=True)
        return np.stack([linalg.solve_triangular(*pair, lower=True, check_finite=False) for pair in pairs])
    for row in range(triangles.shape[1]):
        right[:, row] -= (triangles[:, row, None, :row] @ right[:, :row])[:, 0]
        right[:, row] /= triangles[:, row, row, None]
    return right
