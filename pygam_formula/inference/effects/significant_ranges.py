"""The stretches of a covariate over which a band excludes zero."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import is_number
from pygam_formula.errors import GAMError

_FIGURES = ("fit", "se", "lower", "upper", "p_value")


def significant_ranges(table: pd.DataFrame, *, along: str | None = None, null: float = 0.0) -> pd.DataFrame:
    """Find each run of a covariate over which a band excludes zero: where curves differ, or where one rises or falls.

    A pointwise band excludes zero somewhere by chance more often than its level says. For ranges that can all be
    reported together, make the table with ``simultaneous=True``.

    Args:
        table: From ``partial_effect``, ``derivatives`` or ``differences``; or from ``contrasts`` or ``slopes``, with a
            grid in ``at``.
        along: The covariate to run along. It is needed only if the table varies several.
        null: The value of no effect, such as 1 for ratios.

    Returns:
        A row for each run: the columns that tell the table's curves apart, such as ``level_1`` and ``level_2``;
        ``start`` and ``end``, the run's first and last points in the table; and ``sign``, which is 1 if the band is
        above ``null`` there and -1 if it is below.

    Raises:
        GAMError: If the table has no limits, or no one covariate to run along.

    Examples:
        >>> from pygam_formula import datasets, gam, significant_ranges
        >>> model = gam("accel ~ s(times, k=20)", datasets.load("mcycle"), method="REML")
        >>> significant_ranges(model.derivatives("s(times)", simultaneous=True)).round()
           start   end  sign
        0   14.0  19.0    -1
        1   23.0  30.0     1
    """
    if not isinstance(table, pd.DataFrame) or not {"lower", "upper"} <= set(table.columns):
        raise GAMError(
            "significant_ranges needs a table with the columns lower and upper, such as partial_effect, derivatives "
            "and differences give."
        )
    if not is_number(null):
        raise GAMError(f"null must be a finite number, such as 0, or 1 for ratios, not {null!r:.60}.")
    covariates = [name for name in table.columns if name not in _FIGURES]
    table = table.dropna(subset=["lower", "upper"]).reset_index(drop=True)
    along, keys = _roles(table, covariates, along)
    curves = table.groupby(keys, observed=True, sort=False, dropna=False).ngroup() if keys else np.zeros(len(table))
    order = np.lexsort((table[along].rank().to_numpy(), curves))
    table, curves = table.iloc[order], np.asarray(curves)[order]
    signs = (table["lower"] > null).to_numpy().astype(int) - (table["upper"] < null).to_numpy()
    edges = np.flatnonzero((np.diff(signs, prepend=2, append=2) != 0) | (np.diff(curves, prepend=-1, append=-1) != 0))
    is_run = signs[edges[:-1]] != 0
    first, last = edges[:-1][is_run], edges[1:][is_run] - 1
    named = {f"{name}_" if name in ("start", "end", "sign") else name: table[name].array[first] for name in keys}
    return pd.DataFrame(
        named | {"start": table[along].array[first], "end": table[along].array[last], "sign": signs[first]}
    )


def _roles(table: pd.DataFrame, covariates: list[Any], along: str | None) -> tuple[Any, list[Any]]:
    """The covariate to run along, and those that tell the curves apart. A transformation of the first is neither."""
    sizes = {name: table[name].nunique() for name in covariates if table[name].dtype.kind in "iufMm"}
    if along is not None and along not in sizes:
        raise GAMError(f"along must be one of the table's numeric covariates, {list(sizes)}, not {along!r:.60}.")
    if not sizes:
        raise GAMError("The table has no numeric covariate to run along. Select the rows whose limits exclude zero.")
    factors = [name for name in covariates if name not in sizes]

    def follows(name: Any, others: list[Any]) -> bool:
        return bool((table.groupby(others, observed=True, dropna=False)[name].nunique() <= 1).all())

    # A number that a factor fixes, as in factor(k), is no covariate to run along.
    varied = [name for name in sizes if name not in ("level_1", "level_2") and sizes[name] > 1]
    varied = [name for name in varied if not (factors and follows(name, factors))] or varied or list(sizes)
    chosen = varied[0] if along is None else along
    copies = [name for name in varied if name == chosen or follows(name, [chosen])]
    if along is None and (others := [name for name in varied if name not in copies]):
        raise GAMError(f"The table varies both {chosen} and {others[0]}. Choose one, as in along={chosen!r}.")
    return chosen, [name for name in covariates if name != chosen and name not in copies]
