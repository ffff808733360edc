"""Step halving, which every iteration in the package uses to make sure of its progress."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# By then a step is a trillionth of its length, and no test could tell it from rounding.
_SHORTEST = 2.0**-40


def halve_step(attempt: Callable[[float], T | None], shortest: float = _SHORTEST) -> T | None:
    """The first result of ``attempt`` at the step lengths 1, 1/2, 1/4, …; None if there is none by ``shortest``."""
    length = 1.0
    while (result := attempt(length)) is None and length > shortest:
        length /= 2
    return result
