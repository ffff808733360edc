"""R's ways to write down several constants: ``c``, ``list``, ``a:b``, ``seq`` and ``rep``; and to index them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.columns.times import CalendarDay
from pygam_formula.columns.values import Matrix, Misuse, PerRow, constants_of, describe, listed, number_of, whole_of
from pygam_formula.errors import did_you_mean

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


def index(x: object, i: object, j: object = None) -> Any:
    """``v[i]`` of constants, or ``X[, j]`` of a matrix covariate."""
    if isinstance(x, Matrix) and j is not None:
        columns = _positions(j, len(x.names))
        taken = replace(Matrix.numbered(x.values[:, columns]), levels=x.levels)
        return taken if len(columns) > 1 else taken.flattened()
    if j is not None:
        raise Misuse(f"Only a matrix with a row for each row of the data has columns to take, not {describe(x)}.")
    if isinstance(x, PerRow):
        raise Misuse("A formula cannot pick rows. Pass those rows as the data; for a matrix's column, write X[, 1].")
    if isinstance(x, Mapping) and isinstance(i, str):
        if i not in x:
            hint = did_you_mean(i, map(str, x))
            raise Misuse(f"There is no entry {i!r}.{hint} The entries are {listed(list(x))}.")
        return x[i]
    items = tuple(x.values()) if isinstance(x, Mapping) else x if isinstance(x, tuple) else (x,)
    return _vector(items[position] for position in _positions(i, len(items)))


def _positions(given: object, count: int) -> list[int]:
    """R's positions, which count from 1 and leave out the negative ones, as Python's."""
    items = constants_of(given, "An index")
    if any(isinstance(item, bool) or item == 0 for item in items):
        raise Misuse(f"An index counts from 1, as in R: here from 1 to {count:,}.")
    numbers = [whole_of(item, "An index", -count, count) for item in items]
    if all(number < 0 for number in numbers):
        numbers = sorted(set(range(1, count + 1)).difference(-number for number in numbers))
    if not numbers or min(numbers) < 0:
        raise Misuse("Negative indices leave those entries out. They cannot be all of them, nor stand beside others.")
    return [number - 1 for number in numbers]


def colon(start: object, stop: object) -> Any:
    if isinstance(start, PerRow) and isinstance(stop, PerRow):
        raise Misuse("Inside a call, write interaction(a, b) to cross two factors, or a * b for a product.")
    return seq(number_of(start, "The left side of :"), number_of(stop, "The right side of :"))


def seq(from_: object = 1, to: object = None, by: object = None, length_out: object = None) -> Any:
    values = _steps(from_, to, by, length_out)
    return _vector(map(CalendarDay, values) if isinstance(from_, CalendarDay) else values)


def _steps(from_: object, to: object, by: object, length_out: object) -> list[float]:
    start = number_of(from_, "from")
    if length_out is not None:
        count = whole_of(length_out, "length.out", 1, MAX_VALUES)
        if to is None:
            return (start + number_of(1 if by is None else by, "by") * np.arange(count)).tolist()
        if by is not None:
            raise Misuse("Give seq() at most two of to, by and length.out.")
        return np.linspace(start, number_of(to, "to"), count).tolist()
    start, stop = (1.0, start) if to is None else (start, number_of(to, "to"))
    step = math.copysign(1, stop - start) if by is None else number_of(by, "by")
    if step == 0 or (stop - start) / step < 0:
        raise Misuse(f"Steps of {step:g} do not lead from {start:g} to {stop:g}.")
    steps = (stop - start) / step + 1e-10
    _require_few(steps + 1)
    return (start + step * np.arange(int(steps) + 1)).tolist()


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
