"""A family as R would write it, such as ``nb(theta=2, link=sqrt)``."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real


def r_call(name: str, arguments: Mapping[str, object]) -> str:
    """The call, without the arguments that are None."""
    given = (f"{argument}={_r_value(value)}" for argument, value in arguments.items() if value is not None)
    return f"{name}({', '.join(given)})"


def unless(value: object, default: object) -> object:
    """The value; or None, which ``r_call`` leaves out, if it is the default."""
    return None if value == default else value


def theta_argument(fixed: tuple[float, ...], initial: tuple[float, ...]) -> tuple[float, ...] | None:
    """mgcv's ``theta``: positive values are fixed, and negative ones are minus the starting values."""
    return fixed or tuple(-value for value in initial) or None


def _r_value(value: object) -> str:
    if isinstance(value, list):
        return f"list({', '.join(map(_r_value, value))})"
    if isinstance(value, tuple):
        return _r_value(value[0]) if len(value) == 1 else f"c({', '.join(map(_r_value, value))})"
    if isinstance(value, Real):
        return repr(float(value)).removesuffix(".0")
    return f'"{value}"' if isinstance(value, str) else repr(value)
