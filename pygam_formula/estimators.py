"""The entry points: ``gam``, ``bam`` for large data, ``gamm`` for nlme's mixed models, and ``qgam`` for quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.families.base import Family
from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.fitting.pipeline import fit
from pygam_formula.fitting.quantiles.pipeline import fit_quantiles
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import Neighbours
from pygam_formula.fitting.specification import Specification
from pygam_formula.models.gam import GAM
from pygam_formula.models.quantiles import QuantileModels
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.progress import Progress
from pygam_formula.threads import numerical_work


@explaining_keywords
def gam(
    formula: str | Sequence[str],
    data: Any,
    family: str | Family = "gaussian",
    *,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    sp: ArrayLike | None = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    control: Mapping[str, float] | None = None,
    progress: bool | None = None,
    para_pen: Mapping[str, Any] | None = None,
    min_sp: ArrayLike | None = None,
    neighbours: Neighbours | None = None,
) -> GAM:
    """Fit a generalized additive model, choosing its smoothness from the data.

    Args:
        formula: Such as ``"log(price) ~ s(income) + s(lon, lat)"``; a list, for several linear predictors.
        data: A pandas or Polars frame, an Arrow table or a dict of columns. It is never modified.
        family: R's spelling, such as ``"poisson"`` or ``"Gamma(link=log)"``, or an object from ``families``.
        method: ``"GCV.Cp"``, ``"REML"``, ``"ML"``, ``"NCV"``, ``"QNCV"``, ``"OCV"`` or ``"GACV.Cp"``. By default GCV.Cp
            for the exponential families, and REML for the others and for a formula with terms such as ``(1 | g)``.
        weights: Prior weights, as a column's name or an array.
        offset: A column's name, which ``predict`` then uses too, or an array.
        knots: Knots by covariate, such as ``{"month": [0.5, 12.5]}``.
        sp: One smoothing parameter for each penalty, on mgcv's scale. A negative one is estimated.
        select: Whether to penalise each smooth's null space too, so that whole terms can vanish.
        gamma: Multiplies the effective degrees of freedom in the criterion. Values above 1 give smoother fits; 1.4 is
            a common choice.
        scale: The scale, if it is known. A negative one is estimated even for Poisson and binomial data.
        missing: ``"drop"`` leaves out rows that are incomplete in a used column; ``"raise"`` refuses them.
        context: Further names that the formula and the family may use. They see nothing else of the caller's.
        control: Any of ``tolerance``, ``max_iterations`` and ``max_inner_iterations``.
        progress: Whether to show a bar on stderr. By default, after two seconds, in a terminal or a notebook.
        para_pen: Penalties on parametric terms, by label, such as ``{"Z": [S1, S2]}``. Each gets a smoothing parameter.
        min_sp: A lower bound on the smoothing parameter of each penalty.
        neighbours: What NCV leaves out with each row: a whole number of rows on each side; a column's name, for the
            row's whole group; ``{"t": 5}``, for the rows within that distance in each column named; or a sequence of
            positions, counted from 0, for each row. Intervals and tests then allow for correlation among neighbours.

    Returns:
        The fitted model, with ``summary``, ``check``, ``plot`` and ``predict``.

    Raises:
        FormulaError: If the formula cannot be read, or uses an unknown name.
        DataError: If the data do not suit the formula or the family.
        FitError: If the model cannot be fitted to these data.

    Examples:
        >>> from pygam_formula import datasets, gam
        >>> model = gam("O3 ~ s(temp) + s(humidity)", datasets.load("ozone"), method="REML")
        >>> list(model.edf.index)
        ['s(temp)', 's(humidity)']
    """
    return _model(Specification.of("gam", locals()), data, progress)


@explaining_keywords
def bam(
    formula: str | Sequence[str],
    data: Any,
    family: str | Family = "gaussian",
    *,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    sp: ArrayLike | None = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    control: Mapping[str, float] | None = None,
    progress: bool | None = None,
    discrete: bool = False,
    rho: float | str = 0.0,
    ar_start: str | ArrayLike | None = None,
    para_pen: Mapping[str, Any] | None = None,
    min_sp: ArrayLike | None = None,
    neighbours: Neighbours | None = None,
) -> GAM:
    """Fit the models of ``gam`` to large data, in memory that does not grow with the model matrix.

    The arguments are those of ``gam``, and these.

    Args:
        data: May also be a Dask frame, whose rows are never gathered.
        method: By default ``"fREML"``: REML on each step's working model, which takes few passes over the rows.
        discrete: Whether to round each smooth's covariates to about two thousand values, which is much faster.
        rho: The correlation of AR(1) errors, in the order of the rows; or ``"estimate"``.
        ar_start: True for each row that starts a new series, as a column's name or an array.

    Returns:
        A fitted model of the same class as ``gam``'s.

    Raises:
        FormulaError: If the formula cannot be read, or uses an unknown name.
        DataError: If the data do not suit the formula or the family.
        FitError: If the model cannot be fitted to these data.

    Examples:
        >>> from pygam_formula import bam, datasets
        >>> model = bam("y ~ s(x1) + s(x2)", datasets.simulate(2000, seed=0), discrete=True)
        >>> model.method, model.nobs
        ('fREML', 2000)
    """
    return _model(Specification.of("bam", locals()), data, progress)


@explaining_keywords
def gamm(
    formula: str | Sequence[str],
    data: Any,
    family: str | Family = "gaussian",
    *,
    random: str | None = None,
    correlation: str | None = None,
    method: str = "ML",
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    sp: ArrayLike | None = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    control: Mapping[str, float] | None = None,
    progress: bool | None = None,
    para_pen: Mapping[str, Any] | None = None,
    min_sp: ArrayLike | None = None,
) -> GAM:
    """Fit a generalized additive mixed model: ``gam`` with nlme's random effects and correlated errors.

    The arguments are those of ``gam``, and these. Families other than the Gaussian use the Laplace approximation,
    or PQL where there is a ``correlation`` or only a quasi-likelihood.

    Args:
        random: As nlme spells it, ``"list(site=~1, plot=~1+t)"``, where each grouping is nested in the one before;
            or as gamm4 does, ``"~(1|g)"``. Its terms join the first formula.
        correlation: ``corAR1``, ``corCAR1``, ``corARMA``, ``corCompSymm``, ``corExp``, ``corGaus`` or ``corSpher``,
            as in ``"corAR1(form=~t|g)"``. It applies within the innermost grouping of nlme's ``random``. The
            step of the times is inferred, or given in the call: ``'corAR1(form=~t|g, step="1h")'``.
        method: ``"ML"`` or ``"REML"``.

    Returns:
        An ordinary fitted model, with ``random_effects``, ``random_covariance`` and ``correlation``.

    Raises:
        FormulaError: If the formula, ``random`` or ``correlation`` cannot be read, or names no column.
        DataError: If a series repeats a time or a place, or a group is too large for a spatial structure.

    Examples:
        >>> from pygam_formula import datasets, gamm
        >>> chicks = datasets.load("chicks")
        >>> model = gamm("log(weight) ~ s(time)", chicks, random="list(chick=~time)", correlation="corCAR1(form=~time)")
        >>> list(model.correlation.index)
        ['Phi']
    """
    return _model(Specification.of("gamm", locals()), data, progress)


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


def _model(specification: Specification, data: Any, progress: bool | None) -> GAM:
    with Progress(progress) as bar, numerical_work():
        return GAM(fit(specification, data, bar), specification.context)
