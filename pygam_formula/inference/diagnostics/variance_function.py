"""The response's variance as a function of the covariates, from a smooth of the squared residuals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.spelling import quote_name
from pygam_formula.data.table import read_table
from pygam_formula.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    GAMError,
    GAMWarning,
    collected_warnings,
    warn,
)
from pygam_formula.families.registry import resolve_family
from pygam_formula.fitting.pipeline import fit
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.specification import Specification
from pygam_formula.formula.functions.lags import has_lags
from pygam_formula.formula.parser import parse_expression
from pygam_formula.inference.diagnostics.influence import leverage
from pygam_formula.progress import Progress

_MOST_FIXED_LEVELS = 12
_ROWS_PER_COEFFICIENT = 4


def covariates(fitted: Fitted, data: Any) -> pd.DataFrame:
    """The columns that a variance function may use, on the rows of the fit."""
    rows = fitted.rows("variance_function()")
    return rows.raw if data is None else on_rows_of_fit(data, rows)


def fit_variance(fitted: Fitted, table: pd.DataFrame, formula: str | None, residuals: Floats, method: str) -> Fitted:
    """A gamma model of the squares with a log link, since a squared normal error is a multiple of χ²₁."""
    rows, name = fitted.rows("variance_function()"), "squared_residual"
    while name in table:
        name += "_"
    text = f"{name} ~ {_default_terms(fitted, rows) if formula is None else _right_side(formula)}"
    specification = Specification("gam", (text,), resolve_family("Gamma(link=log)"), method, context=fitted.context)
    try:
        return _converged_fit(specification, table.assign(**{name: _squares(fitted, rows, residuals)}))
    except FormulaError as error:
        if table is rows.raw and "have no column" in str(error):
            raise FormulaError(
                f"{error}\nThe model keeps only the columns that it uses. Give others by data=."
            ) from None
        raise


def _converged_fit(specification: Specification, data: pd.DataFrame) -> Fitted:
    """On a response as skewed as squares are, fREML can swing between two fits. REML is slower, but cannot."""
    with collected_warnings() as messages:
        fitted = fit(specification, data, Progress(False))
    if not fitted.converged and specification.method == "fREML":
        return fit(replace(specification, method="REML"), data, Progress(False))
    for message in messages:
        warn(message, GAMWarning if fitted.converged else ConvergenceWarning)
    return fitted


def unit_residuals(fitted: Fitted) -> Floats:
    """The response less its mean, as for a row of unit weight."""
    family, rows = fitted.family, fitted.rows("variance_function()")
    if family.fits_quantile:
        raise GAMError("variance_function() needs residuals from a mean, not a quantile. Fit the model with gam().")
    if family.has_classes or not rows.response.is_one_number:
        raise GAMError(f"variance_function() needs a measured number as the response, which {family.name} lacks.")
    residuals = family.residuals("response", rows.response, rows.eta, fitted.theta, fitted.scale)
    return np.sqrt(rows.response.weights) * residuals


def standard_scores(fitted: Fitted) -> Floats:
    """Each row's score over the root of its information: in an exponential family, Pearson's residual."""
    family, rows = fitted.family, fitted.rows("A robust band")
    information = family.information(rows.response, rows.eta, fitted.theta)[0, 0]
    scores = -family.loss(rows.response, rows.eta, fitted.theta).gradient[0]
    return np.divide(scores, np.sqrt(np.abs(information)), out=np.zeros_like(scores), where=information != 0)


def _squares(fitted: Fitted, rows: Observations, residuals: Floats) -> Floats:
    """The squared residuals over 1 − leverage, which makes them unbiased; NaN in uninformative rows."""
    spare = 1 - leverage(fitted, rows) if fitted.family.n_predictors == 1 else np.ones(len(residuals))
    used = (rows.response.weights > 0) & (spare > 1e-6) & np.isfinite(residuals)
    squares = np.where(used, np.square(residuals) / spare, np.nan)
    if not squares[used].any():
        raise GAMError("The response is fitted perfectly, so there is no variance to model.")
    return np.maximum(squares, 1e-10 * squares[used].mean())


def on_rows_of_fit(data: Any, rows: Observations) -> pd.DataFrame:
    """Further columns, for the rows that the fit kept."""
    table, index = read_table(data), rows.raw.index
    frame = pd.DataFrame({name: table.series(name).array for name in table.names}, table.index)
    if frame.index.equals(index):
        return frame
    if not frame.index.is_unique or not index.isin(frame.index).all():
        raise DataError("data must hold the rows of the fit, under the same labels, with no label twice.")
    return frame.loc[index]


def _right_side(formula: object) -> str:
    if not isinstance(formula, str) or ("~" in formula and not formula.lstrip().startswith("~")):
        raise GAMError(f'The formula of a variance function has no response, as in "~ s(x)", unlike {formula!r}.')
    return formula.strip().removeprefix("~").strip()


def _default_terms(fitted: Fitted, rows: Observations) -> str:
    """Each covariate of the model additively, but a pair that a surface joins stays joined."""
    schema, frame, terms = fitted.schema, rows.frame, []
    random = {factor for term in fitted.terms for factor in term.random_factors}
    labels = list(dict.fromkeys(label for term in fitted.terms for label in term.variables if label not in random))
    numbers: dict[str, Any] = {}
    for label in labels:
        variable = schema.variables[label]
        if variable.suffixes or has_lags(parse_expression(variable.expression)):
            plain = [column for column in variable.columns if schema.kinds[column] in ("number", "time")]
            numbers |= {quote_name(column): rows.raw[column] for column in plain}
        elif variable.levels is not None:
            many = len(variable.levels) > _MOST_FIXED_LEVELS
            terms.append(f's({variable.expression}, bs="re")' if many else variable.expression)
        else:
            numbers[variable.expression] = frame[label]
    room = fitted.nobs // (_ROWS_PER_COEFFICIENT * max(len(numbers), 1))
    sizes = {name: min(10, room, pd.Series(values).nunique()) for name, values in numbers.items()}
    for term in fitted.terms:
        pair = [schema.variables[label].expression for label in term.covariates]
        if term.kind in ("s", "te", "t2") and len(pair) == 2 and all(sizes.get(name) == 10 for name in pair):
            terms.append(f"{'s' if term.kind == 's' else 'te'}({', '.join(pair)})")
            del sizes[pair[0]], sizes[pair[1]]
    terms += [_curve(name, k) for name, k in sizes.items()]
    return " + ".join(terms) or "1"


def _curve(name: str, k: int) -> str:
    if k < 4:
        return name
    return f"s({name}, k={k})" if k < 10 else f"s({name})"
