"""R's ways to write down several constants: ``c``, ``list``, ``a:b``, ``seq`` and ``rep``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pygam_formula.formula.values import Misuse, PerRow, constants_of, number_of, whole_of

MAX_VALUES = 10_000


def _require_few(count: float) -> None:
    if not count <= MAX_VALUES:
        raise Misuse(f"This would make {count:.6g} values, and the limit in a formula is {MAX_VALUES:,}.")


def _vector(items: Any) -> Any:
    """R has no scalars apart from its vectors of length one."""
    items = tuple(items)
    return items[0] if len(items) == 1 else items


def nested(*items: object) -> tuple[object, ...]:
    if any(isinstance(item, PerRow) for item in items):
        raise Misuse("A list holds constants, not columns. To put columns side by side, use cbind().")
    return items


def combine(*items: object, **named: object) -> Any:
    parts = [item if isinstance(item, tuple) else (item,) for item in nested(*items, *named.values())]
    _require_few(sum(map(len, parts)))
    return _vector(item for part in parts for item in part if item is not None)


def make_list(*items: object, **named: object) -> Any:
    if items and named:
        raise Misuse("Name all the entries of a list, or none of them.")
    return named if nested(*named.values()) else nested(*items)


def colon(start: object, stop: object) -> Any:
    if isinstance(start, PerRow) and isinstance(stop, PerRow):
        raise Misuse("Inside a call, write interaction(a, b) to cross two factors, or a * b for a product.")
    return seq(number_of(start, "The left side of :"), number_of(stop, "The right side of :"))


def seq(from_: object = 1, to: object = None, by: object = None, length_out: object = None) -> Any:
    start = number_of(from_, "from")
    if length_out is not None:
        count = whole_of(length_out, "length.out", 1, MAX_VALUES)
        if to is None:
            return _vector((start + number_of(1 if by is None else by, "by") * np.arange(count)).tolist())
        if by is not None:
            raise Misuse("Give seq() at most two of to, by and length.out.")
        return _vector(np.linspace(start, number_of(to, "to"), count).tolist())
    start, stop = (1.0, start) if to is None else (start, number_of(to, "to"))
    step = math.copysign(1, stop - start) if by is None else number_of(by, "by")
    if step == 0 or (stop - start) / step < 0:
        raise Misuse(f"Steps of {step:g} do not lead from {start:g} to {stop:g}.")
    steps = (stop - start) / step + 1e-10
    _require_few(steps + 1)
    return _vector((start + step * np.arange(int(steps) + 1)).tolist())


def rep(x: object, times: object = 1, each: object = 1) -> Any:
    items, copies = constants_of(x, "x"), whole_of(each, "each", 1, MAX_VALUES)
    counts = [whole_of(count, "times", 0, MAX_VALUES) for count in constants_of(times, "times")]
    _require_few(len(items) * copies * (max(counts[0], 1) if len(counts) == 1 else 1) + sum(counts[1:]))
    items = tuple(item for item in items for _ in range(copies))
    if len(counts) == 1:
        return _vector(items * counts[0])
    if len(counts) != len(items):
        raise Misuse("times must be one number, or one for each value.")
    return _vector(item for item, count in zip(items, counts, strict=True) for _ in range(count))
