"""Checks of the arguments that a family's constructor takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pygam_formula.errors import GAMError, counted, require_one_of
from pygam_formula.families.links import link_name

MOST_CLASSES = 100


def number(value: Any, what: str, low: float = -np.inf, high: float = np.inf, *, or_low: bool = False) -> float:
    """One number strictly between the limits."""
    if isinstance(value, list | tuple | np.ndarray) and np.shape(np.array(value, dtype=object)) == (1,):
        value = value[0]
    is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if is_number and abs(value) < 1e300 and (low < value < high or (or_low and value == low)):
        return float(value)
    limits = []
    if low > -np.inf:
        limits.append(f" of at least {low:g}" if or_low else f" above {low:g}")
    if high < np.inf:
        limits.append(f" below {high:g}")
    raise GAMError(f"{what} must be a number{' and'.join(limits)}, not {value!r:.60}.")


def whole_number(value: Any, what: str, low: int, high: int) -> int:
    if not number(value, what, low, high + 1, or_low=True).is_integer():
        raise GAMError(f"{what} must be a whole number, not {value!r}.")
    return int(number(value, what))


def several(values: Any, what: str, count: int | None = None) -> tuple[float, ...]:
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    listed = listed if isinstance(listed, list | tuple) else [listed]
    if count is not None and len(listed) != count:
        raise GAMError(f"{what} must be {counted(count, 'number')}, not {values!r:.60}.")
    return tuple(number(value, what) for value in listed)


def fixed_or_start(theta: Any, family: str, count: int | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """mgcv's convention: positive values are fixed; with any negative one, their sizes are where the search starts."""
    values = () if theta is None else several(theta, f"theta of {family}", count)
    if not any(values):
        return (), ()
    if not all(values):
        raise GAMError(f"theta of {family} must be positive (fixed) or negative (starting values), not {theta!r}.")
    return (values, ()) if min(values) > 0 else ((), tuple(map(abs, values)))


def link_names(links: Any, family: str, *allowed: Sequence[str]) -> list[str]:
    """The name of one link for each predictor, given the names that each allows, its default first."""
    if not isinstance(links, list | tuple) or len(links) != len(allowed):
        defaults = ", ".join(f'"{names[0]}"' for names in allowed)
        raise GAMError(f"{family} needs {len(allowed)} links, such as link=list({defaults}), not {links!r:.60}.")
    names = [link_name(link) for link in links]
    for position, (name, options) in enumerate(zip(names, allowed, strict=True), start=1):
        require_one_of(f"Link {position} of {family}", name, options)
    return names
