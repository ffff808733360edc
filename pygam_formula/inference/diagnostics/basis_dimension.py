"""Whether each smooth's basis was large enough (Wood 2017, section 5.9).

The k-index is the variance that the differences between neighbouring residuals imply, over their whole variance.
Well below one, it shows a pattern that the smooth has missed. Its p-value comes from shuffling the residuals.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints, runs_of
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.checked_rows import MOST_ROWS
from pygam_formula.inference.diagnostics.residuals import at_positions, residuals_of
from pygam_formula.terms.term import Term

SHUFFLES = 400

_NEIGHBOURS = 3
_PAIRS_AT_ONCE = 128  # their differences stay in the processor's cache


def basis_table(fitted: Fitted, rng: np.random.Generator) -> pd.DataFrame:
    """``k_index`` and ``p_value`` are NaN for a smooth of a factor or a matrix, and where the model holds no rows."""
    smooths = {
        term: edf for term, edf in zip(fitted.terms, fitted.edf, strict=True) if term.is_smooth and not term.is_mixed
    }
    tests = (
        _tests(fitted, list(smooths), rng) if fitted.observations and smooths else np.full((len(smooths), 2), np.nan)
    )
    columns = {"k": [term.size for term in smooths], "edf": list(smooths.values())}
    return pd.DataFrame(columns | {"k_index": tests[:, 0], "p_value": tests[:, 1]}, [term.label for term in smooths])


def _tests(fitted: Fitted, smooths: list[Term], rng: np.random.Generator) -> Floats:
    rows = fitted.rows("check()", sample_will_do=True)
    used = rows.response.used_rows
    if len(used) > MOST_ROWS:
        used = rng.choice(used, MOST_ROWS, replace=False)
    frame = rows.frame.take(used)
    if rows.series:
        residuals = residuals_of(fitted, rows, "normalized")[used]
    else:
        residuals = residuals_of(fitted, at_positions(rows, used), "deviance")
    by_response = [_arranged(each, rng) for each in np.atleast_2d(residuals)]
    tests = np.full((len(smooths), 2), np.nan)
    done: dict[Hashable, tuple[float, float]] = {}  # smooths of the same covariates, as under by=, have one test
    for position, term in enumerate(smooths):
        response = term.predictor if len(by_response) > 1 else 0
        if np.isfinite(by_response[response][:, 0]).all() and (names := _numeric_covariates(term, frame)):
            key = (response, *names, None if term.kind == "s" else tuple(_resolutions(term, frame).items()))
            if key not in done:
                done[key] = _test(by_response[response], _neighbours(term, frame, names))
            tests[position] = done[key]
    return tests


def _test(arranged: Floats, pairs: list[tuple[Ints, Ints]]) -> tuple[float, float]:
    """The k-index and its p-value."""
    one, other = np.hstack(pairs)
    squares = np.zeros(arranged.shape[1])
    for run in runs_of(len(one), _PAIRS_AT_ONCE):
        differences = arranged[one[run]] - arranged[other[run]]
        squares += np.einsum("ij,ij->j", differences, differences)
    return squares[0] / (2 * len(one)), np.mean(squares[1:] < squares[0])


def _arranged(residuals: Floats, rng: np.random.Generator) -> Floats:
    """The residuals over their root mean square: in the first column as observed, and in the others shuffled."""
    arranged = np.column_stack([residuals, rng.permuted(np.tile(residuals, (SHUFFLES, 1)), axis=1).T])
    return arranged / np.sqrt(np.mean(np.square(residuals)))


def _numeric_covariates(term: Term, frame: Frame) -> list[str]:
    """The covariates to test along: none if one is a factor, except that an "fs" smooth pools its groups."""
    names = [name for name in term.covariates if term.basis != ("fs",) or name not in term.random_factors]
    return [] if term.is_summed or any(isinstance(frame[name], Factor) for name in names) else names


def _neighbours(term: Term, frame: Frame, names: list[str]) -> list[tuple[Ints, Ints]]:
    """Lists of pairs of rows: each row with the next along one covariate, or with its nearest few in several."""
    points = frame.points(names)
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0], kind="stable")
        return [(order[1:], order[:-1])]
    return nearest_pairs(points if term.kind == "s" else _in_units_of_resolution(term, frame), _NEIGHBOURS)


def nearest_pairs(points: Floats, count: int) -> list[tuple[Ints, Ints]]:
    """Each point with its nearest, then each with its second nearest, and so on."""
    from scipy.spatial import KDTree  # slow to import

    own = np.arange(len(points))
    nearest = KDTree(points).query(points, min(count + 1, len(points)))[1]
    # Among tied points, a row need not come first in its own list.
    nearest = np.where(nearest == own[:, None], nearest[:, :1], nearest)
    return [(own, others) for others in nearest[:, 1:].T]


def _in_units_of_resolution(term: Term, frame: Frame) -> Floats:
    """A tensor product's covariates have no common unit, so distance is counted in basis functions.

    The test looks for patterns finer than the basis can follow. A margin with k functions of d covariates can follow
    about k^(1/d) features along each, and a covariate's ranks say what share of the data lies between two rows.
    """
    resolutions = _resolutions(term, frame).items()
    return np.hstack([k * pd.DataFrame(frame.points(names)).rank(pct=True).to_numpy() for names, k in resolutions])


def _resolutions(term: Term, frame: Frame) -> dict[tuple[str, ...], float]:
    """k^(1/d) for each margin, by its covariates."""
    row = frame.take(slice(1))
    return {tuple(each.variables): each.matrix(row).shape[1] ** (1 / len(each.variables)) for each in term.margins}
