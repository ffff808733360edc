"""The operators, and the functions that work on each row by itself. Missing values spread as they do in R."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from pygam_formula.columns.text import conversion_advice, what_text_holds
from pygam_formula.columns.times import CalendarDay, Times, days_of_text, in_zone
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
    is_missing,
    level_name,
    logical,
    whole_of,
    word_of,
)
from pygam_formula.errors import DataError
from pygam_formula.formula.functions.vectors import nested

ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_NUMPY_NAMES = "log1p log2 log10 exp expm1 sqrt abs sign floor trunc sin cos tan sinh cosh tanh"
OF_ONE_NUMBER: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    "square": np.square,
    "cbrt": np.cbrt,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
}


def elementwise(function: Callable[..., Any], *values: object) -> Any:
    """A NumPy function of matrices, columns and single numbers, or of constants alone."""
    arrays = _conformable(values)
    result = function(*arrays)
    if matrices := [value for value in values if isinstance(value, Matrix)]:
        return Matrix(result, matrices[0].names)
    if any(isinstance(value, PerRow) for value in values):
        return result
    if all(np.isfinite(array).all() for array in arrays) and not np.isfinite(result).all():
        raise Misuse("This has no finite value: it is undefined, or too large to hold.")
    return tuple(result.tolist()) if result.ndim else result.item()


def _conformable(values: tuple[object, ...]) -> list[np.ndarray]:
    lengths = {len(value) for value in values if isinstance(value, tuple)}
    if lengths and any(isinstance(value, PerRow) for value in values):
        raise Misuse("A column can be combined with other columns and single values, but not with a list of values.")
    if len(lengths) > 1:
        raise Misuse("These lists of values have different lengths.")
    if len(widths := {len(value.names) for value in values if isinstance(value, Matrix)}) > 1:
        raise Misuse(f"These matrices have different numbers of columns: {' and '.join(map(str, sorted(widths)))}.")
    arrays = [each.numbers() if isinstance(each, Matrix) else as_numbers(in_zone_of(each, *values)) for each in values]
    return [array[:, None] if widths and array.ndim == 1 else array for array in arrays]


def in_zone_of(value: object, *others: object) -> Any:
    """A date without a zone is read in the zone of the column that it meets."""
    return in_zone(
        value, next((each.clock.zone for each in others if isinstance(each, Times) and each.clock.zone), None)
    )


def operate(symbol: str, left: object, right: object) -> Any:
    """Arithmetic. A calendar day that is moved by some days is still one."""
    if symbol in ("/", "*") and _is_words(left) and _is_words(right):
        _refuse_arithmetic_of_groups(left, right)
    result = elementwise(ARITHMETIC[symbol], left, right)
    is_day = [isinstance(each[0] if isinstance(each, tuple) and each else each, CalendarDay) for each in (left, right)]
    if isinstance(result, PerRow) or sum(is_day) != 1 or not (symbol == "+" or (symbol == "-" and is_day[0])):
        return result
    return tuple(map(CalendarDay, result)) if isinstance(result, tuple) else CalendarDay(result)


def _refuse_arithmetic_of_groups(left: object, right: object) -> None:
    if not (isinstance(left, Categories) and isinstance(right, Categories)):
        return
    if what_text_holds(left.levels) == "names" or "factor" in (left.kind, right.kind):
        a, b = left.name, right.name
        raise Misuse(
            f"Inside a call, / and * are arithmetic, but {a} and {b} name groups. For nested random effects, write "
            f's({a}, bs="re") + s({a}, {b}, bs="re"); for one factor of their combinations, interaction({a}, {b}).'
        )


def _truth(function: Callable[..., Any], *values: object) -> Any:
    """``function`` gives 0, 1 or NaN, which become logical values. In a matrix they stay numbers."""
    result = elementwise(function, *values)
    if isinstance(result, np.ndarray):
        return logical(result == 1, np.isnan(result))
    return result if isinstance(result, tuple | Matrix) or np.isnan(result) else bool(result)


def negate(value: object) -> Any:
    return _truth(lambda x: np.where(np.isnan(x), np.nan, x == 0), value)


def both(left: object, right: object) -> Any:
    return _truth(lambda x, y: np.where((x == 0) | (y == 0), 0, np.abs(np.sign(x) * np.sign(y))), left, right)


def either(left: object, right: object) -> Any:
    return negate(both(negate(left), negate(right)))


def compare(remember: Callable[..., Any], symbol: str, left: object, right: object) -> Any:
    left, right = _as_days(left, right), _as_days(right, left)
    left, right = at_precision_of(left, right), at_precision_of(right, left)
    if _is_words(left) or _is_words(right):
        left, right = _ranks(remember, symbol, left, right)
    return _truth(lambda x, y: np.where(np.isnan(x) | np.isnan(y), np.nan, COMPARISONS[symbol](x, y)), left, right)


def _is_words(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, Categories) and value.kind != "logical")


def _as_days(value: object, other: object) -> object:
    """Text that is compared with times is a time. Like a date without a zone, it is read in the column's zone."""
    value = value.isoformat() if isinstance(value, datetime.date) else value
    if not (isinstance(value, str) and isinstance(other, Times)):
        return value
    days = days_of_text(value, other.clock)
    if days is None:
        raise Misuse(f"{value!r} cannot be compared with {other.clock}. Write a date as '2024-12-31', a span as '36h'.")
    return days


def _ranks(remember: Callable[..., Any], symbol: str, *sides: object) -> list[Any]:
    """Both sides as positions in one list of levels."""
    columns = [as_categories(side) if isinstance(side, PerRow) else side for side in sides]
    names = [each.levels if isinstance(each, Categories) else (word_of(each),) for each in columns]
    levels = list(dict.fromkeys([*names[0], *names[1]]))
    if symbol not in ("==", "!="):
        levels = remember(lambda: _order_of(columns))
        for column in columns:
            if isinstance(column, Categories):
                require_seen(column, levels)
            elif word_of(column) not in levels:
                raise Misuse(f"{word_of(column)!r} is not a level of the factor that it is compared with.")
    rank = {level: float(position) for position, level in enumerate(levels)}
    return [
        each.spread([rank.get(name, np.nan) for name in own], np.nan) if isinstance(each, Categories) else rank[own[0]]
        for each, own in zip(columns, names, strict=True)
    ]


def _order_of(sides: list[Any]) -> tuple[str, ...]:
    columns = [side for side in sides if isinstance(side, Categories)]
    for column in columns:
        if column.ordered:
            return column.levels
    for column in columns:
        if advice := conversion_advice(column.name, column.levels):
            raise Misuse(f"{column.name!r} is text or an unordered factor, which has no order. {advice}.")
    raise Misuse("Text and unordered factors have no order. Compare them with ==, != or %in%, or use ordered().")


def require_seen(value: Categories, levels: tuple[str, ...]) -> None:
    if unseen := value.describe_outside(levels):
        raise DataError(f"{value.name!r} has a level that the fit never saw in {unseen}. Remove or recode them.")


def is_in(value: object, options: object) -> Categories:
    """Unlike R's ``%in%``, this leaves a missing value missing."""
    if isinstance(value, Times):
        items = nested(*options) if isinstance(options, tuple) else nested(options)
        days = [as_numbers(in_zone_of(_as_days(item, value), value)) for item in items]
        return logical(np.isin(value.days, np.hstack([[], *days])), is_missing(value))
    column = as_categories(value)
    wanted = {level_name(option) for option in constants_of(options, "The right side of %in%")}
    return logical(column.spread([level in wanted for level in column.levels], False), is_missing(column))


def is_na(x: object) -> Categories:
    if not isinstance(x, PerRow):
        raise Misuse(f"Expected a column of the data here, not {describe(x)}.")
    return logical(is_missing(x))


def ifelse(test: object, yes: object, no: object) -> Any:
    def choose(test: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))

    if not (_is_words(yes) or _is_words(no)):
        is_logical = all(isinstance(each, bool | Categories) for each in (yes, no))
        return (_truth if is_logical else elementwise)(choose, test, yes, no)
    if not isinstance(test, PerRow):
        raise Misuse("To choose between words, the test must depend on a column of the data.")
    names: list[str] = []
    codes = elementwise(choose, test, *(_appended(branch, names) for branch in (yes, no)))
    return from_names(np.nan_to_num(codes, nan=-1), names, sort=True)


def _appended(branch: object, names: list[str]) -> Any:
    """Add a branch's words to ``names``, and give their positions there."""
    start = len(names)
    if isinstance(branch, PerRow):
        column = as_categories(branch)
        names += column.levels
        return column.spread(range(start, len(names)), np.nan)
    if isinstance(branch, float) and np.isnan(branch):
        return branch
    names.append(word_of(branch))
    return start


def row_sums(x: object) -> np.ndarray:
    """R's ``rowSums``. In new data, one column may stand for the matrix."""
    return x.numbers().sum(axis=1) if isinstance(x, Matrix) else column_of(x)


def row_means(x: object) -> np.ndarray:
    return row_sums(x) / (len(x.names) if isinstance(x, Matrix) else 1)


def column_numbers(x: object) -> Matrix:
    """R's ``col``: each entry's column, from 1."""
    if not isinstance(x, Matrix):
        raise Misuse(f"Expected a matrix here, not {describe(x)}.")
    return Matrix.numbered(np.broadcast_to(np.arange(1.0, len(x.names) + 1), x.values.shape))


def log(x: object, base: object = None) -> Any:
    return elementwise(np.log, x) if base is None else elementwise(lambda x, base: np.log(x) / np.log(base), x, base)


def round_(x: object, digits: object = 0) -> Any:
    places = whole_of(digits, "digits", -300, 300)
    return elementwise(lambda x: np.round(x, places), x)


def pmin(first: object, /, *others: object, na_rm: object = False) -> Any:
    smaller = np.fmin if flag_of(na_rm, "na.rm") else np.minimum
    return elementwise(lambda *arrays: reduce(smaller, arrays), first, *others)


def pmax(first: object, /, *others: object, na_rm: object = False) -> Any:
    larger = np.fmax if flag_of(na_rm, "na.rm") else np.maximum
    return elementwise(lambda *arrays: reduce(larger, arrays), first, *others)
