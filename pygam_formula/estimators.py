"""The entry points: ``gam``, and ``bam`` for large data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag
from pygam_formula.data.training import read_training
from pygam_formula.design.partitioned.passes import is_dask_frame
from pygam_formula.design.partitioned.source import PartitionedSource
from pygam_formula.design.source import LocalSource, Source
from pygam_formula.errors import GAMError
from pygam_formula.families.base import Family
from pygam_formula.families.registry import resolve_family
from pygam_formula.fitting.pipeline import fit
from pygam_formula.fitting.settings import Settings
from pygam_formula.formula.model import formula_texts, has_random_terms
from pygam_formula.models.calls import refittable
from pygam_formula.models.gam import GAM
from pygam_formula.progress import Progress
from pygam_formula.threads import numerical_work

# The bytes of model matrix that are kept between passes over the rows. A larger one is rebuilt block by block.
_GAM_MEMORY = 2**29
_BAM_MEMORY = 2**27
_BINNED_MEMORY = 2**29


@refittable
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
) -> GAM:
    """Fit a generalized additive model, choosing its smoothness from the data.

    Args:
        formula: Such as ``"log(price) ~ s(income) + s(lon, lat)"``; a list, for several linear predictors.
        data: A pandas or Polars frame, an Arrow table or a dict of columns. It is never modified.
        family: R's spelling, such as ``"poisson"`` or ``"Gamma(link=log)"``, or an object from ``families``.
        method: ``"GCV.Cp"``, ``"REML"``, ``"ML"`` or ``"OCV"``. By default GCV.Cp for the exponential families, and
            REML for the others and for a formula with terms such as ``(1 | g)``.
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
    """
    family = resolve_family(family, context)
    settings = Settings.of(
        family, method or ("REML" if has_random_terms(formula) else None), gamma, scale, 0.0, control
    )
    with Progress(progress) as bar, numerical_work():
        training = read_training(formula, data, weights=weights, offset=offset, missing=missing, context=context)
        source = LocalSource(training, family, bar, _GAM_MEMORY)
        return _model(formula, source, settings, bar, knots, sp, select, context)


@refittable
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
    rho: float = 0.0,
    ar_start: str | ArrayLike | None = None,
) -> GAM:
    """Fit the models of ``gam`` to large data, in memory that does not grow with the model matrix.

    The arguments are those of ``gam``, and these.

    Args:
        data: May also be a Dask frame, whose rows are never gathered.
        method: By default ``"fREML"``: REML on each step's working model, which takes few passes over the rows.
        discrete: Whether to round each smooth's covariates to about two thousand values, which is much faster.
        rho: The correlation of AR(1) errors, in the order of the rows.
        ar_start: True for each row that starts a new series, as a column's name or an array.
    """
    family = resolve_family(family, context)
    settings = Settings.of(family, method or "fREML", gamma, scale, rho, control)
    if ar_start is not None and not rho:
        raise GAMError("ar_start marks where each AR(1) series starts, so it needs a rho other than zero.")
    discrete = checked_flag("discrete", discrete)
    with Progress(progress) as bar, numerical_work():
        reading: dict[str, Any] = {"weights": weights, "offset": offset, "missing": missing, "context": context}
        source: Source
        if is_dask_frame(data):
            source = PartitionedSource(formula, data, family, bar, discrete, rho, ar_start, **reading)
        else:
            memory = _BINNED_MEMORY if discrete else _BAM_MEMORY
            source = LocalSource(read_training(formula, data, **reading), family, bar, memory, discrete, rho, ar_start)
        return _model(formula, source, settings, bar, knots, sp, select, context)


def _model(
    formula: str | Sequence[str],
    source: Source,
    settings: Settings,
    progress: Progress,
    knots: object,
    sp: object,
    select: bool,
    context: Mapping[str, Any] | None,
) -> GAM:
    texts, select = tuple(formula_texts(formula)), checked_flag("select", select)
    return GAM(fit(texts, source, settings, progress, knots=knots, sp=sp, select=select, context=context), context)
