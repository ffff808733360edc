"""``bs`` and ``ns``: the unpenalised regression splines of R's splines package, with the same columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import Matrix, Misuse, as_numbers, column_of, flag_of, whole_of
from pygam_formula.errors import counted, warn
from pygam_formula.formula.functions.arithmetic import in_zone_of
from pygam_formula.formula.whole_column import Statistic, WholeColumn, quantiles

MAX_DF = 1000
MAX_DEGREE = 20


def bs(
    remember: Callable[..., Any],
    /,
    x: object,
    df: object = None,
    knots: object = None,
    degree: object = 3,
    intercept: object = False,
    Boundary_knots: object = None,
) -> Any:
    """B-splines. Beyond the boundary knots, the outermost polynomial pieces continue."""
    power, first = whole_of(degree, "degree", 1, MAX_DEGREE), int(not flag_of(intercept, "intercept"))
    ends, inner = _knots(remember, x, df, knots, Boundary_knots, power + 1 - first)
    values = column_of(x)
    if beyond := np.count_nonzero((values < ends[0]) | (values > ends[1])):
        warn(
            f"bs() is extrapolated as a polynomial in {counted(beyond, 'row')} beyond its boundary knots, "
            f"{ends[0]:g} and {ends[1]:g}, and may run wild there. ns() continues as a straight line."
        )
    return _numbered(_b_splines(ends, inner, power)(values)[:, first:])


def ns(
    remember: Callable[..., Any],
    /,
    x: object,
    df: object = None,
    knots: object = None,
    intercept: object = False,
    Boundary_knots: object = None,
) -> Any:
    """Natural cubic splines: the combinations of B-splines with no curvature at the boundary knots, linear beyond."""
    first = int(not flag_of(intercept, "intercept"))
    ends, inner = _knots(remember, x, df, knots, Boundary_knots, 2 - first)
    if np.isin(inner, ends).any():
        raise Misuse("A knot of ns() falls on a boundary knot, as happens with many ties. Lower df, or give knots=.")
    splines, values = _b_splines(ends, inner, 3), column_of(x)
    inside = np.clip(values, *ends)
    basis = splines(inside)
    beyond = np.flatnonzero(np.abs(values - inside) > 0)
    basis[beyond] += splines(inside[beyond], nu=1) * (values - inside)[beyond, None]
    without_curvature = np.linalg.qr(splines(ends, nu=2)[:, first:].T, mode="complete").Q[:, 2:]
    return _numbered(basis[:, first:] @ without_curvature)


def _knots(
    remember: Callable[..., Any], x: object, df: object, knots: object, boundary: object, least_df: int
) -> tuple[Floats, Floats]:
    """The two boundary knots, and the interior ones: by default at quantiles of the values between the two."""
    values = column_of(x)
    ends, inner = (None if each is None else _sorted(in_zone_of(each, x)) for each in (boundary, knots))
    if ends is not None and len(ends) != 2:
        raise Misuse(f"Boundary.knots must be 2 numbers, not {len(ends)}.")
    count = 0 if df is None or inner is not None else whole_of(df, "df", least_df, MAX_DF) - least_df

    def placed(column: WholeColumn) -> tuple[float, ...]:
        return column.min, column.max, *quantiles(column, np.arange(1, count + 1) / (count + 1)).tolist()

    if ends is None or count:
        within = values if ends is None else np.where((values >= ends[0]) & (values <= ends[1]), values, np.nan)
        found = np.array(remember(Statistic(placed, (within,))))
        ends, inner = found[:2] if ends is None else ends, found[2:] if inner is None else inner
    inner = np.empty(0) if inner is None else inner
    if ends[0] == ends[1]:
        raise Misuse(f"A spline needs a range of values, but both its boundary knots are {ends[0]:g}.")
    if len(inner) > MAX_DF or (inner < ends[0]).any() or (inner > ends[1]).any():
        raise Misuse(
            f"knots must be at most {MAX_DF:,} values between the boundary knots, {ends[0]:g} and {ends[1]:g}. "
            "Leave out the others, or widen Boundary.knots."
        )
    return ends, inner


def _sorted(knots: object) -> Floats:
    numbers = np.sort(np.ravel(as_numbers(knots)))
    if not np.isfinite(numbers).all():
        raise Misuse("The knots must be finite numbers.")
    return numbers


def _b_splines(ends: Floats, inner: Floats, degree: int) -> BSpline:
    """Knots on the upper boundary only add columns of zeros, and would leave the last piece no width."""
    below = inner[inner < ends[1]]
    knots = np.concatenate([np.repeat(ends[0], degree + 1), below, np.repeat(ends[1], degree + 1)])
    return BSpline(knots, np.eye(len(below) + degree + 1, len(inner) + degree + 1), degree)


def _numbered(columns: Floats) -> Any:
    return columns[:, 0] if columns.shape[1] == 1 else Matrix.numbered(columns)
