"""An estimator's arguments: those that it passes on, and the record from which ``cross_validate`` fits again."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.models.base import BaseModel
from pygam_formula.other_spellings import explaining_keywords

P = ParamSpec("P")
M = TypeVar("M")

# What the fit keeps in another form, or a refit has no use for.
_NOT_RECORDED = ("formula", "data", "family", "weights", "offset", "missing", "context", "control", "progress")
_VARIANCE_FUNCTION = re.compile(r"\s*(?:nlme::)?(var(?:Ident|Power|Exp|ConstPower|ConstProp|Fixed|Comb))\s*\(")
_ESTIMATORS: dict[str, Callable[..., Any]] = {}


def row_options(weights: object, offset: object, missing: str, context: object) -> dict[str, Any]:
    """The keywords of ``read_training``."""
    if isinstance(weights, str) and (found := _VARIANCE_FUNCTION.match(weights)):
        raise GAMError(
            f"nlme's variance functions, such as {found[1]}, are not available. If the variances are known up to a "
            'factor, give their reciprocals, as in weights="1 / v". To estimate them with independent errors, use '
            'the gaulss family, whose second formula is for the spread: gam(["y ~ s(x)", "~ group"], data, "gaulss").'
        )
    return {"weights": weights, "offset": offset, "missing": missing, "context": context}


def term_options(
    knots: object, sp: object, select: object, context: object, para_pen: object, min_sp: object
) -> dict[str, Any]:
    """The keywords of ``terms_and_layout``."""
    select = checked_flag("select", select)
    return {"knots": knots, "sp": sp, "select": select, "context": context, "para_pen": para_pen, "min_sp": min_sp}


def refittable(estimator: Callable[P, M]) -> Callable[P, M]:
    """Have the estimator's models remember its name and its arguments."""
    _ESTIMATORS[estimator.__name__] = estimator
    names = list(inspect.signature(estimator).parameters)

    @wraps(estimator)
    def recording(*arguments: P.args, **keywords: P.kwargs) -> M:
        model = estimator(*arguments, **keywords)
        given = dict(zip(names, arguments, strict=False)) | keywords
        if isinstance(model, BaseModel):
            _record(model, estimator.__name__, given)
        for quantile, each in getattr(model, "_by_quantile", {}).items():
            _record(each, estimator.__name__, given | {"quantile": quantile})
        return model

    return explaining_keywords(recording)


def _record(model: BaseModel, estimator: str, given: Mapping[str, Any]) -> None:
    if (rows := model._fitted.observations) and not rows.is_sample:
        options = {name: _own_copy(value) for name, value in given.items() if name not in _NOT_RECORDED}
        model._fitted = replace(model._fitted, observations=replace(rows, call=(estimator, options)))


def refit(fitted: Fitted, data: Any, **options: Any) -> Fitted:
    """The same call on other data, with the arguments that are not recorded given anew."""
    rows = fitted.rows("Refitting")
    call = rows.call
    if call is None or call[0] not in _ESTIMATORS:
        raise GAMError(
            "This model has no record of the call that fitted it, as when it was saved by an earlier release or is "
            "part of another result. Fit it again by itself first."
        )
    estimator, formula = _ESTIMATORS[call[0]], fitted.formula[0] if len(fitted.formula) == 1 else fitted.formula
    if "family" in estimator.__annotations__:
        options["family"] = fitted.family
    if "ar_start" in call[1] and rows.series and not rows.original:  # a saved model has only its series to go by
        options["ar_start"] = np.zeros(rows.frame.size, bool)
        options["ar_start"][rows.response.used_rows] = rows.series.opens
    return estimator(formula, data, **{**call[1], **options}, progress=False)._fitted


def _own_copy(value: Any) -> Any:
    """As plain values and arrays, which later changes of the user's cannot reach, and which a file can hold."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return {key: _own_copy(value[key]) for key in getattr(value, "column_names", getattr(value, "columns", value))}
    if isinstance(value, pd.Series | np.ndarray | np.generic):
        return value.copy()
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "__array__"):
        return np.array(value)
    return tuple(map(_own_copy, value)) if pd.api.types.is_list_like(value) else value
