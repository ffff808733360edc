"""A smooth's arguments, checked and spread over its margins."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pygam_formula.arguments import checked_choice, checked_count, checked_number, checked_r_flag, is_number, is_whole
from pygam_formula.errors import FormulaError, GAMError, did_you_mean
from pygam_formula.formula.specs import SmoothSpec

_COMMON = ("k", "bs", "m", "by", "xt", "id", "sp", "pc", "center")
ARGUMENTS = {
    "s": (*_COMMON, "fx", "shape"),
    "te": (*_COMMON, "d", "fx", "np"),
    "ti": (*_COMMON, "d", "fx", "np", "mc"),
    "t2": (*_COMMON, "d", "full", "ord"),
}
SHAPES = ("increasing", "decreasing", "convex", "concave")
# A tensor's margin of several covariates is a thin plate spline if it names one of these, as in mgcv.
_CURVES_ONLY = ("cr", "cs", "ps", "cp")

SOAP_FILMS = ("so", "sf", "sw")

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class MarginOptions:
    """What one margin asks for. An ``s()`` has a single margin."""

    variables: tuple[str, ...]
    bs: str
    k: int | None = None
    default_k: int | None = None
    m: tuple[float | None, ...] | None = None
    xt: Any = None
    fx: bool = False
    centred: bool = False
    further_k: tuple[int | None, ...] = ()


@dataclass(frozen=True, eq=False)
class SmoothOptions:
    """A smooth's checked arguments. ``point`` is ``pc``, ``reparameterise`` is ``np`` and ``orders`` is ``ord``."""

    spec: SmoothSpec
    margins: tuple[MarginOptions, ...]
    id: str | None
    sp: tuple[float, ...] | None
    point: Mapping[str, float] | None
    center: str | None
    shape: tuple[str, ...]
    reparameterise: bool
    full: bool
    orders: tuple[int, ...] | None

    @property
    def bases(self) -> tuple[str, ...]:
        return tuple(margin.bs for margin in self.margins)


def spec_error(spec: SmoothSpec, message: str, argument: str | None = None) -> FormulaError:
    """An error that names the smooth, with carets under the argument if it was written, else under the call."""
    return FormulaError(f"{spec.label}: {message}", spec.option_spans.get(argument or "", spec.span))


def read_options(spec: SmoothSpec) -> SmoothOptions:
    _refuse_unknown_arguments(spec)
    read = OptionReader(spec)
    shape = _shape(read)
    if read.get("pc") is not None and read.get("center") is not None:
        raise read.error("center", "give either pc= or center=, since each fixes the smooth's level.")
    return SmoothOptions(
        spec=spec,
        margins=(_only_margin(read, "bs" if shape else "tp"),) if spec.kind == "s" else _tensor_margins(read),
        id=read.one("id", _identifier),
        sp=read.several("sp", _smoothing_parameter),
        point=_point(read),
        center=read.one("center", partial(checked_choice, allowed=("data", "integral"))),
        shape=shape,
        reparameterise=read.one("np", checked_r_flag) is not False,
        full=bool(read.one("full", checked_r_flag)),
        orders=read.several("ord", partial(checked_count, least=0)),
    )


def _refuse_unknown_arguments(spec: SmoothSpec) -> None:
    allowed = ARGUMENTS[spec.kind]
    for name in spec.options:
        if name not in allowed:
            hint = did_you_mean(name, allowed)
            raise spec_error(spec, f"unknown argument {name!r}.{hint} {spec.kind}() takes {', '.join(allowed)}.", name)


@dataclass(frozen=True)
class OptionReader:
    """Reads a smooth's arguments through the checks of ``arguments``, and points its errors at the argument."""

    spec: SmoothSpec

    def error(self, name: str, message: str) -> FormulaError:
        return spec_error(self.spec, message, name)

    def get(self, name: str) -> Any:
        return _plain(self.spec.options.get(name))

    def convert(self, name: str, value: Any, check: Callable[[str, Any], T]) -> T:
        try:
            return check(name, value)
        except GAMError as error:
            raise self.error(name, str(error)) from None

    def one(self, name: str, check: Callable[[str, Any], T]) -> T | None:
        value = self.get(name)
        if isinstance(value, tuple) and len(value) == 1:
            (value,) = value
        return None if value is None else self.convert(name, value, check)

    def several(self, name: str, check: Callable[[str, Any], T]) -> tuple[T, ...] | None:
        value = self.get(name)
        return None if value is None else tuple(self.convert(name, item, check) for item in _items(value))

    def per_margin(self, name: str, count: int, check: Callable[[str, Any], T]) -> list[T | None]:
        values = _items(self.get(name))
        if len(values) not in (1, count):
            raise self.error(name, f"{name} needs one value, or one for each of {count} margins, not {len(values)}.")
        converted = [None if value is None else self.convert(name, value, check) for value in values]
        return converted * (count // len(converted))


def _only_margin(read: OptionReader, default_basis: str) -> MarginOptions:
    variables, bs = read.spec.variables, read.one("bs", _basis_name) or default_basis
    if bs in SOAP_FILMS:  # a k for each loop of the boundary
        k, *further_k = read.several("k", _basis_size) or (None,)
    elif (bs, len(variables)) == ("ad", 2):  # a k for each covariate
        k, *further_k = read.per_margin("k", 2, _basis_size)
    else:
        k, further_k = read.one("k", _basis_size), []
    return MarginOptions(
        variables,
        bs,
        k,
        further_k=tuple(further_k),
        m=read.one("m", _penalty_order),
        xt=read.spec.options.get("xt"),
        fx=bool(read.one("fx", checked_r_flag)),
    )


def _tensor_margins(read: OptionReader) -> tuple[MarginOptions, ...]:
    variables = read.spec.variables
    dimensions = read.several("d", checked_count) or (1,) * len(variables)
    if sum(dimensions) != len(variables):
        raise read.error("d", f"d must add up to the number of covariates, {len(variables)}, not {sum(dimensions)}.")
    count = len(dimensions)
    orders = [read.one("m", _penalty_order)] if count == 1 else read.per_margin("m", count, _penalty_order)
    margins, start = [], 0
    for d, bs, k, m, xt, fx, centred in zip(
        dimensions,
        read.per_margin("bs", count, _basis_name),
        read.per_margin("k", count, _basis_size),
        orders,
        _extras(read.spec, count),
        read.per_margin("fx", count, checked_r_flag),
        read.per_margin("mc", count, checked_r_flag),
        strict=True,
    ):
        name = "tp" if d > 1 and (bs or "cr") in _CURVES_ONLY else bs or "cr"
        centred = read.spec.kind == "ti" and centred is not False
        margins.append(MarginOptions(variables[start : start + d], name, k, 5**d, m, xt, bool(fx), centred))
        start += d
    return tuple(margins)


def _extras(spec: SmoothSpec, count: int) -> list[Any]:
    """A tensor's ``xt``: one entry for each margin, in order and named or not, or else one object for all."""
    xt = spec.options.get("xt")
    if isinstance(xt, Mapping) and len(xt) == count > 1 and set(xt) <= set(spec.variables):
        return list(xt.values())
    if isinstance(xt, list | tuple) and len(xt) in (1, count):
        return list(xt) * (count // len(xt))
    return [xt] * count


def _point(read: OptionReader) -> dict[str, float] | None:
    variables, value = read.spec.variables, read.get("pc")
    if value is None:
        return None
    if isinstance(value, Mapping):
        value = tuple(_plain(value[name]) for name in variables) if set(value) == set(variables) else ()
    if len(_items(value)) != len(variables):
        raise read.error("pc", f"pc needs one value for each of {', '.join(variables)}.")
    return {name: read.convert("pc", item, checked_number) for name, item in zip(variables, _items(value), strict=True)}


def _shape(read: OptionReader) -> tuple[str, ...]:
    shape = read.several("shape", partial(checked_choice, allowed=SHAPES)) or ()
    for first, second in (SHAPES[:2], SHAPES[2:]):
        if first in shape and second in shape:
            raise read.error("shape", f"a curve cannot be both {first} and {second}. Keep one of them.")
    return tuple(name for name in SHAPES if name in shape)


def _plain(value: Any) -> Any:
    """Python's own types for what may have come from the context as NumPy's; None for R's NA."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return None if isinstance(value, float) and math.isnan(value) else value


def _items(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _basis_size(name: str, value: Any) -> int | None:
    return None if is_whole(value, -1, -1) else checked_count(name, value)


def _penalty_order(name: str, value: Any) -> tuple[float | None, ...] | None:
    orders = tuple(None if item is None else checked_number(name, item) for item in _items(value))
    return None if all(order is None for order in orders) else orders


def _smoothing_parameter(name: str, value: Any) -> float:
    return -1.0 if value is None else checked_number(name, value)


def _basis_name(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise GAMError(f'{name} must be the name of a basis in quotes, such as "cr", not {value!r:.60}.')
    return value


def _identifier(name: str, value: Any) -> str:
    if not isinstance(value, str) and not is_number(value):
        raise GAMError(f"{name} must be a number or a name in quotes, not {value!r:.60}.")
    return value if isinstance(value, str) else f"{value:.15g}"
