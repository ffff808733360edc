"""Checks of the plain arguments that many calls take. Each returns the value in Python's own type."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from pygam_formula.errors import GAMError


def checked_flag(name: str, flag: object) -> bool:
    if not isinstance(flag, bool | np.bool_):
        raise GAMError(f"{name} must be True or False, not {flag!r}.")
    return bool(flag)


def checked_count(name: str, count: object, least: int = 1) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
        raise GAMError(f"{name} must be a whole number of at least {least}, not {count!r}.")
    return int(count)


def checked_positive(name: str, number: object) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < np.inf:
        raise GAMError(f"{name} must be a positive number, not {number!r}.")
    return float(number)


def checked_level(level: object) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise GAMError(f"level must be a number strictly between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise GAMError(f"seed must be None, a whole number of at least 0 or a NumPy Generator, not {seed!r}.") from None
