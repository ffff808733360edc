"""The checks of plain arguments, for calls in Python, a family's text and a smooth's options alike.

Each takes the argument's name and its value, and returns the value in Python's own type or raises a ``GAMError``.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from pygam_formula.errors import GAMError, counted, require_one_of


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is one real number, finite with room to spare. A boolean is not."""
    number: Any = value.item() if isinstance(value, np.generic) else value
    return isinstance(value, Real) and not isinstance(value, bool) and bool(abs(number) < 1e300)


def is_whole(value: object, least: float = -math.inf, most: float = math.inf) -> TypeGuard[float]:
    return is_number(value) and least <= value <= most and value % 1 == 0


def checked_number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf, below: float = math.inf
) -> float:
    if is_number(number := _only_item(value)) and above < number < below and number >= least:
        return float(number)
    limits = {"above": above, "of at least": least, "below": below}
    wanted = " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit))
    raise _wrong(name, f"a number {wanted}" if wanted else "a finite number", value)


def checked_numbers(name: str, values: object, count: int | None = None) -> tuple[float, ...]:
    """One or several; exactly ``count``, if that is given."""
    items = np.asarray(values).tolist() if hasattr(values, "__array__") else values
    items = items if isinstance(items, list | tuple) else [items]
    if count is not None and len(items) != count:
        raise _wrong(name, counted(count, "number"), values)
    return tuple(checked_number(name, item) for item in items)


def checked_positive(name: str, value: object) -> float:
    if not (is_number(value) and value > 0):
        raise _wrong(name, "a positive number", value)
    return float(value)


def checked_level(level: object) -> float:
    if not (is_number(level) and 0 < level < 1):
        raise _wrong("level", "a number strictly between 0 and 1, such as 0.95", level)
    return float(level)


def checked_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    if is_whole(count := _only_item(value), least, most):
        return int(count)
    limits = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
    raise _wrong(name, f"a whole number {limits}", value)


def checked_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _wrong(name, "True or False", value)
    return bool(value)


def checked_r_flag(name: str, value: object) -> bool:
    """In R's notation, 0 and 1 will do too."""
    if not (isinstance(value, bool | np.bool_) or is_whole(value, 0, 1)):
        raise _wrong(name, "TRUE or FALSE", value)
    return bool(value)


def checked_choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    require_one_of(name, value, allowed)
    return str(value)


def _only_item(value: object) -> object:
    """R has no numbers apart from its vectors of length one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        return value.item()
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def _wrong(name: str, wanted: str, value: object) -> GAMError:
    shown = int(value) if isinstance(value, float) and is_whole(value, -1e15, 1e15) else value
    return GAMError(f"{name} must be {wanted}, not {shown!r:.60}.")


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise GAMError(f"seed must be None, a whole number of at least 0 or a NumPy Generator, not {seed!r}.") from None
