"""Checks of a smooth's ``m``, ``xt`` and ``knots``, in the same words for every basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.errors import DataError, FormulaError, did_you_mean, warn

_XT_KEYS = ("max.knots", "seed", "bs", "nb", "penalty", "polys", "bnd", "nmax", "bndSpec")


def read_m(request: BasisRequest, count: int, meaning: str) -> tuple[float | None, ...]:
    """``m`` padded with None to ``count`` values. ``meaning`` says what the basis allows."""
    given = tuple(None if value is None or np.isnan(value) else value for value in request.m or ())
    if len(given) > count or any(value is not None and np.isinf(value) for value in given):
        raise wrong_m(request, meaning)
    return given + (None,) * (count - len(given))


def wrong_m(request: BasisRequest, meaning: str) -> FormulaError:
    values = ["NA" if value is None else f"{value:g}" for value in request.m or ()]
    shown = values[0] if len(values) == 1 else f"c({', '.join(values)})"
    return request.error(f"m must be {meaning}, not {shown}.")


def ignore_options(request: BasisRequest) -> None:
    """For a basis without options. A tensor product hands ``m`` and ``xt`` to all its margins, so they are no error."""
    read_xt(request, ())
    if request.m not in (None, (2,)):
        warn(
            f'{request.label}: m has no effect on a cubic spline. For another penalty use bs="tp", "bs", "ps" or "cp".'
        )


def read_xt(request: BasisRequest, used: Sequence[str]) -> Mapping[str, Any]:
    """``xt`` as a dict. Besides the keys that this basis uses, it may hold those meant for another margin."""
    if request.xt is None:
        return {}
    takes = f"xt must be a list with {' or '.join(used)}" if used else "this basis takes no xt"
    if not isinstance(request.xt, Mapping):
        raise request.error(f"{takes}, but it is {request.xt!r:.60}.")
    for key in request.xt:
        if key not in _XT_KEYS:
            raise request.error(f"{takes}, but it holds {key!r:.60}.{did_you_mean(str(key), used)}")
    return request.xt


def sorted_knots(request: BasisRequest) -> Floats | None:
    """The user's knots for a basis of one covariate, sorted."""
    if request.knots is None:
        return None
    knots = np.sort(np.ravel(request.knots).astype(float))
    if not np.isfinite(knots).all():
        raise request.error("the knots must be finite numbers.")
    return knots


def require_distinct(request: BasisRequest, knots: Floats) -> Floats:
    repeated = knots[1:][np.diff(knots) <= 0]
    if len(repeated):
        raise request.error(f"the knots must all differ, but {repeated[0]:g} is repeated.")
    return knots


def require_covered(request: BasisRequest, lower: float, upper: float) -> None:
    least, greatest = request.points[0, 0], request.points[-1, 0]
    if least < lower or greatest > upper:
        raise request.error(
            f"the knots must cover the data, which run from {least:g} to {greatest:g}, "
            f"but they cover only {lower:g} to {upper:g}."
        )


def require_moderate_scale(request: BasisRequest, power: int) -> None:
    """Refuse distances whose given power could not be squared without overflow or underflow."""
    spread = request.spread
    if not 10 ** (-140 / power) < spread < 10 ** (140 / power):
        raise DataError(f"{request.label}: values {spread:.2g} apart are beyond this basis's arithmetic. Rescale them.")


def warn_of_outliers(request: BasisRequest, resolution: float) -> None:
    """For a basis that cannot resolve what happens within this share of the covariates' range."""
    points = request.points[:: len(request.points) // 1000 + 1]
    ordered, tail = np.sort(points, axis=0), len(points) // 10
    bulk = (ordered[-1 - tail] - ordered[tail]).max()
    if 0 < bulk < resolution * request.spread:
        warn(
            f"{request.label}: outliers stretch the range to {request.spread / bulk:.2g} times that of most values, "
            'so this basis cannot follow the rest. Check them, transform the covariate, or use bs="tp" or "cr".'
        )


def spread_through(values: Floats, count: int) -> Floats:
    """Evenly spaced quantiles of sorted values, from the first to the last, equal to R's in every bit."""
    positions = 1 + (len(values) - 1) * np.linspace(0, 1, count)
    below, share = np.floor(positions).astype(np.intp), positions % 1
    return (1 - share) * values[below - 1] + share * values[np.minimum(below, len(values) - 1)]
