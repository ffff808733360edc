"""The entry point ``qgam``: additive models of quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.fitting.quantiles.pipeline import fit_quantiles
from pygam_formula.fitting.specification import Specification
from pygam_formula.models.gam import GAM
from pygam_formula.models.quantiles import QuantileModels
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.progress import Progress
from pygam_formula.threads import numerical_work


@explaining_keywords
def qgam(
    formula: str | Sequence[str],
    data: Any,
    quantile: float | ArrayLike = 0.5,
    *,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    sp: ArrayLike | None = None,
    select: bool = False,
    gamma: float = 1.0,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    control: Mapping[str, float] | None = None,
    progress: bool | None = None,
    para_pen: Mapping[str, Any] | None = None,
    min_sp: ArrayLike | None = None,
) -> Any:
    """Fit an additive model of a quantile of the response, assuming no distribution.

    It minimises a smoothed pinball loss, whose weight against the penalties is calibrated so that intervals cover.
    The arguments not listed here are those of ``gam``. ``sp``, ``min_sp`` and ``para_pen`` are for the first formula.

    Args:
        formula: Such as ``"y ~ s(x)"``. Where the response's spread varies, a second formula for its logarithm gives
            better fits and intervals: ``["y ~ s(x)", "~ s(x)"]``.
        quantile: A probability strictly between 0 and 1, or a list of them.
        method: ``"REML"``, the default, or ``"ML"``.
        weights: Multiply the rows' losses, as a column's name or an array. Only their ratios matter.

    Returns:
        For one number, a ``GAM`` whose predictions are that quantile. For a list, an object with ``models``,
        ``predict``, ``summary``, ``plot``, ``plot_predictions`` and ``save``.

    Raises:
        GAMError: If a quantile is repeated or is not between 0 and 1, or there are more than two formulas.
        DataError: If the response is not one column of numbers.

    Examples:
        >>> from pygam_formula import datasets, qgam
        >>> ozone = datasets.load("ozone")
        >>> model = qgam(["O3 ~ s(temp)", "~ s(temp)"], ozone, 0.9)
        >>> print((ozone["O3"] < model.predict()).mean().round(1))
        0.9
    """
    specification = Specification.of("qgam", {**locals(), "family": ExtendedLogF()})
    with Progress(progress) as bar, numerical_work():
        fits = fit_quantiles(specification, data, bar)
    return QuantileModels(tuple(fits), context) if pd.api.types.is_list_like(quantile) else GAM(fits[0], context)
