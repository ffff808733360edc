"""Fitting again: a model's own specification, edited, on its own rows or on others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pygam_formula.arrays import Bools
from pygam_formula.data.original import OriginalData
from pygam_formula.data.rows import read_context
from pygam_formula.data.table import Table, read_table
from pygam_formula.design.partitioned.passes import is_dask_frame
from pygam_formula.errors import FormulaError, GAMError
from pygam_formula.fitting.pipeline import fit
from pygam_formula.fitting.quantiles.pipeline import fit_quantiles
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.specification import Specification
from pygam_formula.formula.functions import CONSTANTS
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import names_in
from pygam_formula.formula.updating import updated_formula
from pygam_formula.other_spellings import keyword_advice
from pygam_formula.progress import Progress


def refit(
    fitted: Fitted,
    progress: Progress,
    formula: str | Sequence[str] | None = None,
    data: Any = None,
    subset: Bools | None = None,
    /,
    **options: Any,
) -> Fitted:
    """The model with these changes, starting from its own smoothness. Rows outside ``subset`` count as incomplete."""
    specification = _edited(fitted, formula, options)
    data = own_data(fitted) if data is None else data
    if lacking := [name for name in specification.given_by_row if name not in options]:
        specification = replace(specification, **_values_by_row(fitted, data, lacking))
    if specification.estimator != "qgam":
        return fit(specification, data, progress, subset, fitted)
    if pd.api.types.is_list_like(specification.quantile):
        raise GAMError("update() gives one model, of one quantile. For several, call qgam().")
    return fit_quantiles(specification, data, progress, subset)[0]


def original_data(fitted: Fitted) -> OriginalData:
    if fitted.observations is None or fitted.observations.is_sample:
        held = "was saved with slim=True" if fitted.observations is None else "was fitted to a Dask frame"
        raise GAMError(f"This model {held}, so it lacks the rows to be fitted to again. Give update() the data.")
    if (original := fitted.observations.original) is None:
        raise GAMError("The file that this model came from lacks the rows behind its lags. Give update() the data.")
    return original


def own_data(fitted: Fitted) -> Table:
    """All the rows that the fit was given, incomplete ones too."""
    table = original_data(fitted).table()
    named = {name for text in fitted.formula for side in parse_formula(text) if side for name in names_in(side)}
    # Columns that the formula takes away from a dot, as in y ~ . - id, are not saved.
    for name in named - {".", *table.names, *fitted.context, *CONSTANTS} if "." in named else ():
        table.add(name, 0.0)
    return table


def _edited(fitted: Fitted, formula: str | Sequence[str] | None, options: dict[str, Any]) -> Specification:
    if (specification := fitted.specification) is None:
        raise GAMError("The file that this model came from has no record of how it was fitted. Fit it again first.")
    for name in options:
        if name not in specification.options:
            advice = keyword_advice(name, specification.options)
            raise TypeError(f"This model is from {specification.estimator}(), which has no argument {name!r}.{advice}")
    if formula is not None:
        specification = replace(specification, formula=_updated_formula(specification, formula))
    added = read_context(options.get("context"))
    return specification.edited(**options | {"context": {**fitted.context, **added} if added else fitted.context})


def _updated_formula(specification: Specification, edit: str | Sequence[str]) -> tuple[str, ...]:
    """The model's ``formula`` shows the terms of ``random=`` too, but they are not this edit's to take away."""
    try:
        return updated_formula(specification.formula, edit)
    except FormulaError:
        updated_formula(specification.full_formula, edit)  # raises, unless such a term is the only trouble
    raise GAMError(f"That term comes from random={specification.random!r}. Give random= anew, or random=None.")


def _values_by_row(fitted: Fitted, data: Any, names: Sequence[str]) -> dict[str, Any]:
    """Arguments that were given as arrays serve again if the data have the same rows, by their index."""
    original = fitted.observations and fitted.observations.original
    if not original or is_dask_frame(data) or not read_table(data).index.equals(original.table().index):
        raise GAMError(
            f"{names[0]}= had a value for each row of the fit, but these data have other rows. Give it again, or "
            f"give {names[0]}=None."
        )
    return {name: original.arguments[name] for name in names}
