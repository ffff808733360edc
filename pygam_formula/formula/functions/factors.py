"""The functions that make factors, and turn them back into numbers.

A function whose first parameter is ``remember`` learns something from the data of the fit, and is given that again
for new data. What it learns from numbers must be a ``Statistic``; anything else may depend only on the levels.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.columns.text import PLAIN_NUMBER, conversion_advice
from pygam_formula.columns.times import CalendarDay, Clock, Times, days_of_text, read_time
from pygam_formula.columns.values import (
    Categories,
    Matrix,
    Misuse,
    PerRow,
    as_categories,
    as_numbers,
    at_precision_of,
    column_of,
    constants_of,
    describe,
    flag_of,
    from_names,
    level_name,
    listed,
    whole_of,
    word_of,
)
from pygam_formula.errors import DataError, did_you_mean
from pygam_formula.formula.functions.arithmetic import elementwise, in_zone_of, require_seen
from pygam_formula.formula.whole_column import Statistic, WholeColumn

CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS")
MAX_INTERVALS = 10_000


def _names(value: object, argument: str) -> list[str]:
    return [level_name(item) for item in constants_of(value, argument)]


def factor(
    remember: Callable[..., Any], /, x: object, levels: object = None, labels: object = None, ordered: object = None
) -> Any:
    if isinstance(x, Matrix):
        return x.with_entries(factor(remember, x.flattened(), levels, labels, ordered))
    column = as_categories(x)
    is_ordered = column.ordered if ordered is None else flag_of(ordered, "ordered")
    if levels is not None:
        wanted = _names(levels, "levels")
        if len(set(wanted)) < len(wanted):
            raise Misuse("levels must not repeat.")
        column = column.recoded(wanted)
    if labels is not None:
        known = column.levels if levels is not None else remember(lambda: column.without_unused().levels)
        require_seen(column, known)
        column = _relabelled(column.recoded(known), labels)
    return Categories(column.codes, column.levels, ordered=is_ordered)


def _relabelled(column: Categories, labels: object) -> Categories:
    names = _names(labels, "labels")
    if len(names) != len(column.levels):
        raise Misuse(f"There are {len(names)} labels for {len(column.levels)} levels.")
    return from_names(column.codes, names)


def ordered(remember: Callable[..., Any], /, x: object, levels: object = None, labels: object = None) -> Any:
    return factor(remember, x, levels, labels, True)


def with_contrasts(x: object, contr: object = None) -> Categories:
    name = contr.removeprefix("contr.").lower().replace("sas", "SAS") if isinstance(contr, str) else contr
    if name is not None and not (isinstance(name, str) and name in CONTRASTS):
        raise Misuse(f"The contrasts must be one of {listed(CONTRASTS)}, not {describe(contr)}.")
    return replace(as_categories(x), kind="factor", contrasts=name)


def relevel(remember: Callable[..., Any], /, x: object, ref: object) -> Categories:
    column = as_categories(x)

    def reference() -> tuple[str]:
        # As in R, a number is a position. One that cannot be is taken for a name.
        is_position = isinstance(ref, int | float) and ref in range(1, len(column.levels) + 1)
        name = column.levels[whole_of(ref, "ref", 1, len(column.levels)) - 1] if is_position else word_of(ref)
        if name not in column.levels:
            raise Misuse(f"ref must be one of {listed(column.levels)}.{did_you_mean(name, column.levels)}")
        return (name,)

    return replace(column.recoded(list(dict.fromkeys([*remember(reference), *column.levels]))), kind="factor")


def interaction(first: object, /, *others: object, sep: object = ".", drop: object = True) -> Categories:
    """The combinations that occur, the first factor varying fastest. A fit drops the others whatever ``drop`` says."""
    flag_of(drop, "drop")
    if not isinstance(sep, str):
        raise Misuse(f"sep must be a string, not {describe(sep)}.")
    result = as_categories(first)
    for other in map(as_categories, others):
        result = _combinations(result, other, sep)
    return Categories(result.codes, result.levels)


def _combinations(first: Categories, second: Categories, sep: str) -> Categories:
    count = max(len(first.levels), 1)
    pairs = np.where((first.codes < 0) | (second.codes < 0), -1, first.codes + count * second.codes)
    found = np.unique(pairs[pairs >= 0])
    names = [f"{first.levels[pair % count]}{sep}{second.levels[pair // count]}" for pair in found]
    if len(set(names)) < len(names):
        raise Misuse(f"Different combinations get the same name when joined by {sep!r}. Choose another sep.")
    return Categories(np.where(pairs < 0, -1, np.searchsorted(found, pairs)), tuple(names))


def cut(
    remember: Callable[..., Any],
    /,
    x: object,
    breaks: object,
    labels: object = None,
    include_lowest: object = False,
    right: object = True,
    dig_lab: object = 3,
    ordered_result: object = False,
) -> Any:
    numbers = column_of(x)
    closed_right, closed_end = flag_of(right, "right"), flag_of(include_lowest, "include.lowest")
    if not isinstance(breaks, tuple):
        count = whole_of(breaks, "breaks", 2, MAX_INTERVALS)
        breaks = remember(Statistic(lambda column: _even_breaks(column, count), (numbers,)))
    if isinstance(x, Times):
        breaks = tuple(each if read_time(each) is None else float(as_numbers(each)) for each in in_zone_of(breaks, x))
    edges = np.sort(as_numbers(breaks))
    if not (2 <= len(edges) <= MAX_INTERVALS + 1 and (np.diff(edges) > 0).all()):
        raise Misuse(f"breaks must be from 2 to {MAX_INTERVALS + 1:,} distinct numbers.")
    limits = np.array(at_precision_of(tuple(edges), x))
    codes = np.searchsorted(limits, numbers, side="left" if closed_right else "right") - 1
    if closed_end:
        codes[numbers == limits[0 if closed_right else -1]] = 0 if closed_right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    column = Categories(codes, _intervals(edges, closed_right, closed_end, whole_of(dig_lab, "dig.lab", 1, 17)))
    column = column if labels is None else _relabelled(column, labels)
    return replace(column, ordered=flag_of(ordered_result, "ordered_result"))


def _even_breaks(column: WholeColumn, count: int) -> tuple[float, ...]:
    """Equal intervals, with the ends moved out by a thousandth of the range, as ?cut says."""
    low, high = column.min, column.max
    if low == high:
        raise Misuse("A column needs two distinct values to be cut into intervals.")
    edges = np.linspace(low, high, count + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    return tuple(edges.tolist())


def _intervals(edges: np.ndarray, closed_right: bool, closed_end: bool, least_digits: int) -> tuple[str, ...]:
    for digits in range(least_digits, 18):
        ends = [f"{edge + 0:.{digits}g}" if math.isfinite(edge) else " Inf" if edge > 0 else "-Inf" for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening, closing = "(]" if closed_right else "[)"
    names = [f"{opening}{ends[i]},{ends[i + 1]}{closing}" for i in range(len(ends) - 1)]
    if closed_end:
        end = 0 if closed_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return tuple(names)


def as_numeric(remember: Callable[..., Any], /, x: object) -> Any:
    """As in R, text is read as numbers, and a factor gives the positions of its levels, from 1."""
    if not isinstance(x, Categories) or x.kind == "logical":
        return elementwise(np.positive, x)
    levels = remember(lambda: x.levels if x.kind == "factor" else ())
    if levels:
        require_seen(x, levels)
        return x.recoded(levels).spread(range(1, len(levels) + 1), np.nan)
    numbers = {level: float(level) for level in x.levels if PLAIN_NUMBER.fullmatch(level)}
    if words := x.describe_outside(list(numbers)):
        advice = conversion_advice(x.name, x.levels) or f"To number its groups, write as.numeric(factor({x.name}))"
        raise DataError(f"{x.name!r} is not a plain number in {words}. {advice}.")
    return x.spread([numbers.get(level, np.nan) for level in x.levels], np.nan)


def as_integer(remember: Callable[..., Any], /, x: object) -> Any:
    return elementwise(np.trunc, as_numeric(remember, x))


def as_character(x: object) -> Categories:
    column = as_categories(x)
    return from_names(column.codes, column.levels, "text", sort=True)


def paste(*parts: object, sep: object = " ") -> Any:
    """Text joined row by row. Unlike R's, it is missing where a part is."""
    if not isinstance(sep, str):
        raise Misuse(f"sep must be a string, not {describe(sep)}.")
    size = next((len(part) for part in parts if isinstance(part, PerRow)), None)
    if size is None:
        words = [_names(part, "What is pasted") for part in parts]
        joined = [
            sep.join(each[i % len(each)] for each in words if each) for i in range(max(map(len, words), default=0))
        ]
        return joined[0] if len(joined) == 1 else tuple(joined)
    first, *others = (
        as_categories(part) if isinstance(part, PerRow) else Categories(np.zeros(size, np.intp), (word_of(part),))
        for part in parts
    )
    for other in others:
        first = _combinations(first, other, sep)
    return from_names(first.codes, first.levels, "text", sort=True)


def as_date(x: object) -> Any:
    """ISO text as a date, or a time as its day on the local calendar."""
    clock = Clock("date")
    if isinstance(x, Times) and x.clock.kind == "date":
        local = x.clock.times(x.days).tz_localize(None).to_numpy().astype("datetime64[D]")
        return Times(np.where(np.isnat(local), np.nan, local.astype(float)), clock)
    if isinstance(x, Categories):
        days = {level: day for level in x.levels if (day := _day_written(level)) is not None}
        if words := x.describe_outside(list(days)):
            advice = conversion_advice(x.name, x.levels) or "Correct those values"
            raise DataError(f"{x.name!r} is not a date such as '2024-12-31' in {words}. {advice}.")
        return Times(x.spread([days.get(level, np.nan) for level in x.levels], np.nan), clock)
    if isinstance(x, tuple):
        return tuple(map(as_date, x))
    text = x if read_time(x) is None else str(x)
    if isinstance(text, str) and (day := _day_written(text)) is not None:
        return CalendarDay(day)
    raise Misuse(f"Expected dates, or text such as '2024-12-31', not {describe(x)}.")


def _day_written(text: str) -> float | None:
    """The day that ISO text names, whatever time and zone follow it."""
    if days_of_text(text, Clock("date")) is None:
        return None
    return days_of_text(re.split("[T ]", text.strip())[0], Clock("date"))
