"""The functions that look at a whole column. Each remembers what it saw in the fit, and skips missing values."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pygam_formula.arrays import Floats, monomial_powers
from pygam_formula.columns.text import what_text_holds
from pygam_formula.columns.values import (
    Categories,
    Matrix,
    Misuse,
    PerRow,
    as_numbers,
    column_of,
    constants_of,
    flag_of,
    number_of,
    whole_of,
)
from pygam_formula.formula.whole_column import Statistic, WholeColumn, quantiles

Recurrence: TypeAlias = tuple[float, tuple[float, ...], tuple[float, ...]]

MAX_DEGREE = 50
MAX_POLYNOMIALS = 1000

SUMMARIES: dict[str, Callable[[WholeColumn], Any]] = {
    "mean": lambda x: x.sum / x.count,
    "median": lambda x: quantiles(x, np.array([0.5]))[0],
    "sum": lambda x: x.sum,
    "min": lambda x: x.min,
    "max": lambda x: x.max,
    "var": lambda x: x.sum_of_squares / np.float64(x.count - 1),
    "sd": lambda x: np.sqrt(SUMMARIES["var"](x)),
    "np.var": lambda x: x.sum_of_squares / x.count,
    "np.std": lambda x: np.sqrt(x.sum_of_squares / x.count),
}


def _pooled(x: object) -> object:
    return x.numbers().ravel() if isinstance(x, Matrix) else x


def summary(statistic: Callable[[WholeColumn], Any]) -> Callable[..., float]:
    def summarise(remember: Callable[..., Any], /, x: object, *, na_rm: object = True) -> float:
        flag_of(na_rm, "na.rm")
        return remember(Statistic(lambda column: (float(statistic(column)),), (_pooled(x),)))[0]

    return summarise


def quantile(
    remember: Callable[..., Any], /, x: object, probs: object = (0, 0.25, 0.5, 0.75, 1), *, na_rm: object = True
) -> Any:
    flag_of(na_rm, "na.rm")
    shares = as_numbers(constants_of(probs, "probs"))
    if not ((shares >= 0) & (shares <= 1)).all():
        raise Misuse("probs must lie between 0 and 1.")
    values = remember(Statistic(lambda column: tuple(quantiles(column, shares).tolist()), (_pooled(x),)))
    return values[0] if len(values) == 1 else values


def scale(remember: Callable[..., Any], /, x: object, center: object = True, scale: object = True) -> Any:
    """Each column less its mean, over its standard deviation."""
    numbers = x.numbers() if isinstance(x, Matrix) else column_of(x)[:, None]

    def shift_and_divisor(column: WholeColumn) -> tuple[float, float]:
        mean = column.sum / column.count
        shift = mean if center is True else number_of(center, "center")
        squares = column.sum_of_squares + column.count * np.square(mean - shift)
        spread = math.sqrt(squares / max(column.count - 1, 1))
        divisor = spread if scale is True else 1.0 if scale is False else number_of(scale, "scale")
        if divisor == 0 or (scale is True and center is True and column.min == column.max):
            raise Misuse("This would divide by zero: a constant column cannot be scaled.")
        return shift, divisor

    def for_each(*columns: WholeColumn) -> tuple[float, ...]:
        return tuple(number for column in columns for number in shift_and_divisor(column))

    shifts, divisors = np.reshape(remember(Statistic(for_each, tuple(numbers.T))), (-1, 2)).T
    if len(shifts) != numbers.shape[1]:
        raise Misuse(f"This had {len(shifts)} columns in the fit, and has {numbers.shape[1]} here.")
    scaled = (numbers - shifts) / divisors
    return Matrix(scaled, x.names) if isinstance(x, Matrix) else scaled[:, 0]


def poly(remember: Callable[..., Any], /, x: object, *others: object, degree: object = 1, raw: object = False) -> Any:
    """R's orthonormal polynomials, or raw powers; of several variables, their products up to a total degree."""
    if len(others) == 1 and not isinstance(others[0], PerRow):
        degree, others = others[0], ()
    columns, order = [column_of(each) for each in (x, *others)], whole_of(degree, "degree", 1, MAX_DEGREE)
    if math.comb(order + len(columns), order) > MAX_POLYNOMIALS:
        raise Misuse(f"This would make more than {MAX_POLYNOMIALS:,} polynomials, which is the limit.")
    if flag_of(raw, "raw"):
        bases = [column[:, None] ** np.arange(order + 1) for column in columns]
    else:
        learnt = remember(Statistic(partial(_recurrences, order), tuple(columns), order))
        bases = [_orthonormal(column, *each) for column, each in zip(columns, learnt, strict=True)]
    powers = monomial_powers(len(columns), order + 1)[1:]
    products = [math.prod(basis[:, power] for basis, power in zip(bases, each, strict=True)) for each in powers]
    return _matrix(products, [".".join(map(str, each)) for each in powers])


def _recurrences(degree: int, *columns: WholeColumn) -> tuple[Recurrence, ...]:
    rules = [column.quadrature() for column in columns]
    for x, _ in rules:
        if len(np.unique(x[:1000])) <= degree and (distinct := len(np.unique(x))) <= degree:
            raise Misuse(f"The degree must be less than the number of distinct values, which is {distinct}.")
    return tuple(recurrence(x, weights, degree) for x, weights in rules)


def recurrence(x: Floats, weights: Floats, degree: int) -> Recurrence:
    """Stieltjes's procedure for the polynomials p[j] that are orthonormal over weighted points.

    It gives the mean, and the a and b of b[j+1] p[j+1] = (x − mean − a[j]) p[j] − b[j] p[j−1], with p[0] = 1 / b[0].
    """
    mean = float(np.average(x, weights=weights))
    x, shifts, norms = x - mean, [], [math.sqrt(weights.sum())]
    previous, current = np.zeros(len(x)), np.sqrt(weights) / norms[0]
    for _ in range(degree):
        shifts.append(float(x @ current**2))
        following = (x - shifts[-1]) * current - norms[-1] * previous
        norms.append(float(np.linalg.norm(following)))
        previous, current = current, following / norms[-1]
    return mean, tuple(shifts), tuple(norms)


def _orthonormal(x: Floats, mean: float, shifts: tuple[float, ...], norms: tuple[float, ...]) -> Floats:
    columns = [np.zeros(len(x)), np.full(len(x), 1 / norms[0])]
    for j, shift in enumerate(shifts):
        columns.append(((x - mean - shift) * columns[-1] - norms[j] * columns[-2]) / norms[j + 1])
    return np.array([np.ones(len(x)), *columns[2:]]).T


def bind_columns(parts: list[tuple[str, object]]) -> Any:
    """``cbind`` of named columns, matrices and single numbers. Factors alone make a matrix of their pooled levels."""
    if any(isinstance(part, tuple) for _, part in parts):
        raise Misuse("cbind() takes columns of the data, and single numbers beside them.")
    if not any(isinstance(part, PerRow) for _, part in parts):
        return tuple(number_of(part, "Each part of cbind()") for _, part in parts)
    factors = [part for _, part in parts if isinstance(part, Categories) and _names_groups(part)]
    if len(factors) == len(parts) > 1:
        pooled = list(dict.fromkeys(level for factor in factors for level in factor.levels))
        levels = tuple(sorted(pooled) if all(factor.kind == "text" for factor in factors) else pooled)
        return Matrix.of_codes(np.column_stack([factor.recoded(levels).codes for factor in factors]), None, levels)
    columns: list[Any] = []
    names: list[str] = []
    for name, part in parts:
        columns += list(part.numbers().T) if isinstance(part, Matrix) else [as_numbers(part)]
        names += part.names if isinstance(part, Matrix) else [name]
    # R would leave several columns with one name, which could not then be told apart.
    names = [name if names.count(name) == 1 else f"{name}{i}" for i, name in enumerate(names, 1)]
    return _matrix(columns, names)


def _names_groups(column: Categories) -> bool:
    return column.kind == "factor" or (column.kind == "text" and what_text_holds(column.levels) == "names")


def _matrix(columns: list[Any], names: list[str]) -> Any:
    return columns[0] if len(columns) == 1 else Matrix(np.array(np.broadcast_arrays(*columns)).T, tuple(names))
