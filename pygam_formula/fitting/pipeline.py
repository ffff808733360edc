"""The one way through: from a specification and data to rows, to terms, to a plan, to a fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools
from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.correlation.reading import read_correlation, read_rho
from pygam_formula.correlation.series import Series
from pygam_formula.data.knots import read_knots
from pygam_formula.data.training import Training, read_training
from pygam_formula.design.layout import Layout, lay_out
from pygam_formula.design.partitioned.passes import is_dask_frame
from pygam_formula.design.partitioned.source import PartitionedSource
from pygam_formula.design.source import LocalSource, Source, series_numbers, usable_rows
from pygam_formula.errors import FitError, GAMError, counted
from pygam_formula.families.base import Family
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.fitting.cox import without_intercept
from pygam_formula.fitting.cox_checks import check_cox_model
from pygam_formula.fitting.plan import plan_fit
from pygam_formula.fitting.results.estimate import fitted_model
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.results.identifiability import with_unidentified
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.fixed import with_min_sp, with_sp
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import read_neighbourhoods
from pygam_formula.fitting.solver import solve
from pygam_formula.fitting.specification import Specification
from pygam_formula.fitting.warm_start import has_same_response, has_same_terms, warm_started
from pygam_formula.formula.random_terms import read_random
from pygam_formula.linalg.cholesky import Indefinite
from pygam_formula.progress import Progress
from pygam_formula.terms.boundaries import naming_rows_outside
from pygam_formula.terms.build import build_terms
from pygam_formula.terms.given_penalties import with_parametric_penalties
from pygam_formula.terms.term import Term

#: The bytes of model matrix that are kept between passes over the rows. A larger one is rebuilt block by block.
KEPT_MATRIX = 2**29
# The same for ``bam``, unless the covariates are binned.
_KEPT_BY_BAM = 2**27


def fit(
    specification: Specification,
    data: Any,
    progress: Progress,
    subset: Bools | None = None,
    earlier: Fitted | None = None,
) -> Fitted:
    """Fit the rows of ``subset``, or else all. A like fit made ``earlier`` gives the start, and maybe the terms."""
    source, settings = _source_and_settings(specification, data, progress, subset)
    family, neighbourhoods = source.family, read_neighbourhoods(specification.neighbours, source, settings)
    is_reused = earlier is not None and has_same_terms(earlier, specification, source)
    terms = earlier.terms if earlier and is_reused else terms_of(specification, source, progress)
    layout = layout_of(terms, source, settings)
    progress.stage("Summing over the rows")
    theta = family.start_theta(source.observed.response)
    plan = plan_fit(source.rows(layout), family, settings, progress, theta, source.series, neighbourhoods)
    if earlier:
        plan = warm_started(plan, earlier, subset is None and not has_same_response(earlier, source))
    with explaining_singularity():
        return with_unidentified(fitted_model(solve(plan), specification, source, source.observed))


def _source_and_settings(
    specification: Specification, data: Any, progress: Progress, subset: Bools | None
) -> tuple[Source, Settings]:
    asked, family = specification, specification.family
    errors = None if asked.correlation is None else read_correlation(asked.correlation, asked.context)
    settings = asked.settings(errors.structure if errors else read_rho(asked.rho))
    if asked.ar_start is not None and not settings.correlation:
        raise GAMError("ar_start marks where each AR(1) series starts, so it needs a rho other than zero.")
    if asked.estimator == "bam" and is_dask_frame(data):
        reading = {name: getattr(asked, name) for name in ("weights", "offset", "missing", "context")}
        has_rho = bool(settings.correlation)
        return PartitionedSource(
            asked.formula, data, family, progress, asked.discrete, has_rho, asked.ar_start, **reading
        ), settings
    # The variables of form= are read as one more formula, so that a row that lacks them is left out too.
    training = read_rows(asked, data, subset, [errors.formula(read_random(asked.random).nesting)] if errors else [])
    series = None
    if errors:
        structure, series = errors.applied_to(training)
        settings, training = replace(settings, correlation=structure), training.with_predictors(slice(-1))
    elif settings.correlation:
        numbers = series_numbers(asked.ar_start, training.table)
        series = Series(np.zeros(training.frame.size, np.intp) if numbers is None else numbers[training.complete])
    memory = _KEPT_BY_BAM if asked.estimator == "bam" and not asked.discrete else KEPT_MATRIX
    return LocalSource(training, family, progress, memory, asked.discrete, settings.correlation, series), settings


def read_rows(specification: Specification, data: Any, subset: Bools | None, further: Sequence[str] = ()) -> Training:
    """The data of a fit in memory, with the variables of any ``further`` formulas."""
    return read_training(
        [*specification.full_formula, *further],
        data,
        weights=specification.weights,
        offset=specification.offset,
        missing=specification.missing,
        context=specification.context,
        second_column=specification.family.second_column,
        subset=subset,
        also_used=specification.named_columns,
    )


def terms_of(specification: Specification, source: Source, progress: Progress) -> tuple[Term, ...]:
    asked, training, family = specification, source.training, source.family
    _check_formula_count(len(training.spec.offsets), source)
    progress.stage("Building the terms")
    knots = read_knots(asked.knots, training.schema)
    with naming_rows_outside(training.frame, training.raw.index):
        terms = build_terms(
            training.spec.predictors, source.statistics, knots=knots, select=asked.select, context=asked.context
        )
    terms = with_min_sp(with_sp(with_parametric_penalties(terms, asked.para_pen), asked.sp), asked.min_sp)
    return (without_intercept(terms) if family.is_survival else terms) + _constant_terms(family)


def layout_of(terms: Sequence[Term], source: Source, settings: Settings) -> Layout:
    """How the terms are to be held, once they are known to suit the family and the method."""
    if source.family.is_survival:
        check_cox_model(source.training, as_lifetimes(source.observed.response))
        if settings.correlation:
            raise GAMError("cox.ph has no errors to be correlated. For related subjects, add a frailty: (1 | g).")
    _check_terms(terms, source)
    _check_mixed_terms(terms, settings)
    return lay_out(
        terms,
        source.statistics.sample,
        source.statistics.size,
        discrete=source.discrete and not source.family.is_survival,
        indexable=_sparse_when_whitened(terms, source, settings),
    )


@contextmanager
def explaining_singularity() -> Iterator[None]:
    try:
        yield
    except (Indefinite, np.linalg.LinAlgError):
        raise FitError("The model is numerically singular. Use fewer terms or a smaller k, or rescale.") from None


def _sparse_when_whitened(terms: Sequence[Term], source: Source, settings: Settings) -> list[Term] | None:
    """The random effects whose groups hold whole series; None unless the errors call for whitened rows."""
    if source.series is None or isinstance(settings.correlation, Autoregressive):
        return None
    frame = usable_rows(source.observed).frame
    return [term for term in terms if term.groups and source.series.holds_constant(term.groups.codes(frame))]


def _check_formula_count(count: int, source: Source) -> None:
    family = source.family
    if count != (needed := family.n_formulas):
        example = ["y ~ s(x)", *["~ s(z)"] * (needed - 1)] if needed > 1 else "y ~ s(x)"
        raise GAMError(
            f"The {family.name} family takes {counted(needed, 'formula')}, one for each linear predictor, "
            f"as in {example!r}; {count} {'were' if count > 1 else 'was'} given."
        )


def _constant_terms(family: Family) -> tuple[Term, ...]:
    """The linear predictors that have no formula are each one coefficient."""
    names = enumerate(family.constant_names, start=family.n_formulas)
    return tuple(Term(name, "parametric", (name,), predictor=number) for number, name in names)


def _check_terms(terms: Sequence[Term], source: Source) -> None:
    if len({number for term in terms for number in term.predictors}) < source.family.n_predictors:
        raise GAMError("A formula has no terms, so there is nothing to estimate. Give it one, or the intercept: ~ 1.")


def _check_mixed_terms(terms: Sequence[Term], settings: Settings) -> None:
    for term in terms:
        if term.n_correlations and not settings.is_marginal:
            raise GAMError(
                f"The correlations of {term.label} cannot be estimated by {settings.method}. Use "
                'method="REML", or write || for uncorrelated effects.'
            )
        if term.is_mixed and any(penalty.sp == 0 for penalty in term.penalties):
            raise GAMError(f"sp cannot be zero for {term.label}: its variance would be infinite. Use a fixed effect.")
