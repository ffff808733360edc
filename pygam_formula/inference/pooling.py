"""Rubin's rules: one table of estimates from those of several imputed data sets."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_level
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, warn
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Fitted

T = TypeVar("T")

_FIGURES = ("estimate", "fit", "std_error", "se", "lower", "upper", "statistic", "p_value", "df")
# Beyond these degrees of freedom, t is the normal to all its digits.
_MOST_DF = 1e18


class _Scale(NamedTuple):
    """Where an estimate is taken as normal: the way there, the way back, and the slope of the first."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_PLAIN = _Scale(np.positive, np.positive, np.ones_like)
_LOG = _Scale(np.log, np.exp, np.reciprocal)
_LOGIT = _Scale(special.logit, special.expit, lambda p: 1 / (p * (1 - p)))


def pool(tables: Iterable[pd.DataFrame], level: float = 0.95) -> pd.DataFrame:
    """Combine the answers from several imputed data sets, by Rubin's rules.

    The estimate is the mean of the tables'. Its variance is the mean of theirs, plus 1 + 1/m times the variance between
    the m estimates. Ratios are pooled as logarithms. The degrees of freedom are Barnard and Rubin's (1999).

    Args:
        tables: The same table from the fit to each data set: ``summary().parametric``, ``conf_int``,
            ``marginal_means``, ``contrasts``, ``slopes``, ``partial_effect``, ``derivatives``, ``differences``, or
            ``predict`` with ``se=True``.
        level: That of the pooled limits.

    Returns:
        A table with the same rows and columns, and ``df``. Limits and tests are for each row alone.

    Raises:
        GAMError: If there are fewer than two tables, if they have no errors, or if their rows differ.

    Examples:
        >>> import numpy as np
        >>> from pygam_formula import datasets, gam, pool
        >>> data, rng = datasets.simulate(200, seed=0), np.random.default_rng(0)
        >>> imputed = [data.assign(x3=data["x3"].where(data.index >= 20, rng.uniform(size=200))) for _ in range(5)]
        >>> list(pool(gam("y ~ s(x2) + x3", each).conf_int() for each in imputed))
        ['estimate', 'lower', 'upper', 'df']
    """
    level, given = checked_level(level), _alike(tables)
    first = given[0]
    figures = {name: np.array([each[name] for each in given], float) for name in _FIGURES if name in first}
    if "df" not in figures:
        shape = (len(given), *[1] * (next(iter(figures.values())).ndim - 1))
        figures["df"] = np.reshape([each.attrs.get("df") or np.inf for each in given], shape)
    pooled, table = _pooled(figures, given, level), first.copy()
    for name in (name for name in figures if name in pooled):
        if isinstance(table.columns, pd.MultiIndex):
            table[[(name, outcome) for outcome in first["fit"]]] = pooled[name]
        else:
            table[name] = pooled[name]
    table.attrs = {key: value for key, value in first.attrs.items() if key == "comparison"} | {"level": level}
    return table


def poolable(table: T, fitted: Fitted, level: float | None = None, limits: str | None = None) -> T:
    """The table, with what ``pool`` must know in its ``attrs``. ``limits`` names any that are not pointwise."""
    if isinstance(table, pd.DataFrame):
        table.attrs |= {"df": fitted.error_df, "level": level} | ({"limits": limits} if limits else {})
    return table


@quietly
def _pooled(figures: dict[str, Floats], tables: list[pd.DataFrame], level: float) -> dict[str, Floats]:
    """The ``figures`` have the imputations on their first axis."""
    values, errors = figures.get("fit", figures.get("estimate")), figures.get("se", figures.get("std_error"))
    assert values is not None
    of_limits = _scale_of_limits(values, figures["lower"], figures["upper"]) if "lower" in figures else _PLAIN
    # A table of ratios either tests them or comes from conf_int. Means are pooled as they stand.
    is_ratio = tables[0].attrs.get("comparison", "difference") != "difference"
    scale = _LOG if is_ratio or (of_limits is _LOG and (errors is None or "p_value" in figures)) else _PLAIN
    if errors is None:
        levels = np.array([[each.attrs["level"]] for each in tables])
        errors = (scale.forward(figures["upper"]) - scale.forward(figures["lower"])) / 2 / _reach(figures["df"], levels)
    else:
        errors = errors * scale.slope(values)
    mean, error, df = _rubins_rules(scale.forward(values), errors, figures["df"].mean(axis=0))
    statistic = mean / np.where(error > 0, error, np.nan)
    estimate = scale.back(mean)
    error = error / scale.slope(estimate)
    centre, margin = of_limits.forward(estimate), _reach(df, level) * error * of_limits.slope(estimate)
    lower, upper = (np.where(error == 0, estimate, of_limits.back(centre + side * margin)) for side in (-1, 1))
    p_value = 2 * special.stdtr(np.minimum(df, _MOST_DF), -np.abs(statistic))
    return dict(zip(_FIGURES, (estimate, estimate, error, error, lower, upper, statistic, p_value, df), strict=True))


def _rubins_rules(values: Floats, errors: Floats, complete_df: Floats) -> tuple[Floats, Floats, Floats]:
    """The estimate, its standard error and its degrees of freedom, given those that complete data would have."""
    count = len(values)
    between = (1 + 1 / count) * values.var(axis=0, ddof=1)
    total = np.square(errors).mean(axis=0) + between
    missing = np.where(total == 0, 0, between / total)
    observed_df = complete_df * (1 - 2 / (complete_df + 3)) * (1 - missing)
    return values.mean(axis=0), np.sqrt(total), 1 / (missing**2 / (count - 1) + 1 / observed_df)


def _reach(df: Floats, level: Floats | float) -> Floats:
    return special.stdtrit(np.minimum(df, _MOST_DF), (1 + level) / 2)


def _scale_of_limits(values: Floats, lower: Floats, upper: Floats) -> _Scale:
    """That on which the limits are the most nearly symmetric, so that pooled ones keep to the same range."""
    is_known = np.isfinite(upper - lower) & (upper > lower)

    def asymmetry(scale: _Scale) -> float:
        low, middle, high = (scale.forward(each[is_known]) for each in (lower, values, upper))
        return float(np.nan_to_num(np.abs((low + high - 2 * middle) / (high - low)), nan=1).sum())

    return min((_PLAIN, _LOG, _LOGIT), key=asymmetry)


def _alike(tables: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables, if they estimate the same things and have errors."""
    given = list(tables) if isinstance(tables, Iterable) and not isinstance(tables, pd.DataFrame) else []
    if len(given) < 2 or not all(isinstance(each, pd.DataFrame) for each in given):
        raise GAMError(
            "pool takes a list of two or more tables, one from each imputation, such as "
            "[model.conf_int() for model in models]. Predictions need se=True."
        )
    first = given[0]
    has_errors = "se" in first or "std_error" in first or ("lower" in first and "upper" in first)
    if not has_errors or not ("fit" in first or "estimate" in first):
        raise GAMError(
            f"pool needs estimates with their errors, but the tables' columns are {list(first)!r:.100}. Use a table "
            "such as summary().parametric or contrasts. The tests of whole terms cannot be pooled."
        )
    if "se" not in first and "std_error" not in first and not all(each.attrs.get("level") for each in given):
        raise GAMError("These tables have limits of an unknown level, and no errors. Pool summary().parametric.")
    for number, other in enumerate(given[1:], start=2):
        if difference := _difference(first, other):
            raise GAMError(
                f"pool needs tables of the same things, but tables 1 and {number} differ in {difference}. Ask each "
                "model the same question, at the same points: give data=, values= or at= in place of the defaults."
            )
    if kinds := {each.attrs["limits"] for each in given if "limits" in each.attrs}:
        warn(f"The tables have {min(kinds)}, but pool gives confidence limits and tests of each estimate alone.")
    return given


def _difference(first: pd.DataFrame, other: pd.DataFrame) -> str | None:
    if not first.columns.equals(other.columns):
        return "their columns"
    if not first.index.equals(other.index):
        return "their rows"
    if first.attrs.get("comparison") != other.attrs.get("comparison"):
        return "their comparison"
    for name in first.columns.unique(0).difference(_FIGURES):
        if not first[name].astype(object).equals(other[name].astype(object)):
            return f"their values of {name!r}"
    return None
