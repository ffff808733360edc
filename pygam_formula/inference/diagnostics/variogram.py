"""The residuals' semivariogram, with limits from shuffling them among the places."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pygam_formula.arguments import checked_count, checked_level, checked_positive, generator
from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.residuals import MOST_ROWS, residuals_of
from pygam_formula.inference.diagnostics.standard_residuals import standard_residuals
from pygam_formula.inference.row_values import row_coordinates

_SHUFFLES = 399
# All the pairs of so many rows are about as many as are ever used.
_ROWS_IN_FULL = 2000
_MOST_BINS = 100


def variogram(
    fitted: Fitted, x: Any, y: Any, bins: int, max_distance: float | None, kind: str | None, level: float, seed: Any
) -> pd.DataFrame:
    rows, rng = fitted.rows("variogram()", sample_will_do=True), generator(seed)
    bins, tail = checked_count("bins", bins, 1, _MOST_BINS), (1 - checked_level(level)) / 2
    residuals = standard_residuals(fitted, rows) if kind is None else np.atleast_2d(residuals_of(fitted, rows, kind))
    places = np.column_stack([row_coordinates(rows, "x", x), row_coordinates(rows, "y", y)])
    counted = (rows.response.weights > 0) & np.isfinite(places).all(axis=1)
    places, residuals = places[counted], residuals[:, counted]
    if not (len(places) and (diagonal := float(np.hypot(*np.ptp(places, axis=0))))):
        raise GAMError("A variogram needs rows at two places or more. Check that x and y are the coordinates.")
    reach = diagonal / 3 if max_distance is None else checked_positive("max_distance", max_distance)
    chosen, pairs = _near_pairs(places, reach, rng)
    if not len(pairs):
        raise GAMError(f"No two rows lie within {reach:g} of each other. Give a larger max_distance.")
    places, residuals = places[chosen], residuals[:, chosen]
    distances = np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T)
    # Rows at one place have the bin 0 to themselves. Rounding keeps a lattice's equal distances together.
    codes = np.where(distances > 0, np.clip(np.ceil(np.round(distances / reach * bins, 9)), 1, bins), 0).astype(np.int8)
    members = [np.flatnonzero(codes == code) for code in np.unique(codes)]
    common = {"distance": [distances[each].mean() for each in members], "pairs": list(map(len, members))}
    tables = []
    for own in residuals - residuals.mean(axis=1, keepdims=True):
        shuffled = np.column_stack([own, *(rng.permutation(own) for _ in range(_SHUFFLES))])
        found = np.array([_semivariances(shuffled, pairs[each]) for each in members])
        lower, upper = np.quantile(found[:, 1:], [tail, 1 - tail], axis=1, method="weibull")
        tables.append(pd.DataFrame(common | {"semivariance": found[:, 0], "lower": lower, "upper": upper}))
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables, keys=fitted.family.mean_names, names=["response"]).reset_index(0).reset_index(drop=True)


def _near_pairs(places: Floats, reach: float, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """As many random rows as keep the work bounded; and every pair within reach, as positions among those."""
    from scipy.spatial import KDTree  # slow to import

    chosen = np.arange(len(places))
    if len(places) > _ROWS_IN_FULL:
        chosen = rng.permutation(chosen)
        pilot = KDTree(places[chosen[:_ROWS_IN_FULL]])
        near = max(pilot.count_neighbors(pilot, reach) - _ROWS_IN_FULL, 1)
        chosen = chosen[: min(int(_ROWS_IN_FULL**2 / near**0.5), MOST_ROWS)]
    return chosen, KDTree(places[chosen]).query_pairs(reach * (1 + 1e-12), output_type="ndarray")


def _semivariances(values: Floats, pairs: Ints) -> Floats:
    """Half the mean squared difference within the pairs of rows, for each column, without forming the differences."""
    links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(values), len(values)))
    squares = np.einsum("i,ij,ij->j", np.bincount(pairs.ravel(), minlength=len(values)), values, values)
    return (squares / 2 - np.einsum("ij,ij->j", values, links @ values)) / len(pairs)
