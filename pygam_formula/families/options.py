"""The arguments of a family's constructor: their checks, and their spelling in R, as in ``nb(theta=2, link=sqrt)``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from pygam_formula.arguments import checked_numbers
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.links import link_name

MOST_CLASSES = 100


def fixed_or_start(theta: Any, family: str, count: int | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """mgcv's convention: positive values are fixed; with any negative one, their sizes are where the search starts."""
    values = () if theta is None else checked_numbers(f"theta of {family}", theta, count)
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


def r_call(name: str, arguments: Mapping[str, object]) -> str:
    """The call, without the arguments that are None."""
    given = (f"{argument}={_r_value(value)}" for argument, value in arguments.items() if value is not None)
    return f"{name}({', '.join(given)})"


def unless(value: object, default: object) -> object:
    """The value; or None, which ``r_call`` leaves out, if it is the default."""
    return None if value == default else value


def _r_value(value: object) -> str:
    if isinstance(value, list):
        return f"list({', '.join(map(_r_value, value))})"
    if isinstance(value, tuple):
        return _r_value(value[0]) if len(value) == 1 else f"c({', '.join(map(_r_value, value))})"
    if isinstance(value, Real):
        return repr(float(value)).removesuffix(".0")
    return f'"{value}"' if isinstance(value, str) else repr(value)
