"""The one way through: a source of rows to terms, to a design, to a fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.data.knots import read_knots
from pygam_formula.design.layout import Layout, lay_out
from pygam_formula.design.source import Source, usable_rows
from pygam_formula.errors import FitError, GAMError, counted
from pygam_formula.families.base import Family
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.fitting.cox import without_intercept
from pygam_formula.fitting.cox_checks import check_cox_model
from pygam_formula.fitting.plan import plan_fit
from pygam_formula.fitting.results.estimate import fitted_model
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.fixed import with_min_sp, with_sp
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import read_neighbourhoods
from pygam_formula.fitting.solver import solve
from pygam_formula.linalg.cholesky import Indefinite
from pygam_formula.progress import Progress
from pygam_formula.terms.boundaries import naming_rows_outside
from pygam_formula.terms.build import build_terms
from pygam_formula.terms.parametric_penalties import with_parametric_penalties
from pygam_formula.terms.term import Term


def fit(
    formula: tuple[str, ...],
    source: Source,
    settings: Settings,
    progress: Progress,
    neighbours: object = None,
    **options: Any,
) -> Fitted:
    """``options`` are those of ``terms_and_layout``."""
    family, neighbourhoods = source.family, read_neighbourhoods(neighbours, source, settings)
    layout = terms_and_layout(source, settings, progress, **options)[1]
    progress.stage("Summing over the rows")
    theta = family.start_theta(source.observed.response)
    plan = plan_fit(source.rows(layout), family, settings, progress, theta, source.series, neighbourhoods)
    warm = settings.control.warm_start
    if len(warm):
        start = plan.log_sp.copy()
        start[: len(warm)] = warm[: len(start)]
        plan = replace(plan.starting_at(sp=np.minimum(start, plan.log_sp + 10)), is_warm=True)
    with explaining_singularity():
        return fitted_model(solve(plan), formula, source, source.observed)


@contextmanager
def explaining_singularity() -> Iterator[None]:
    try:
        yield
    except (Indefinite, np.linalg.LinAlgError):
        raise FitError("The model is numerically singular. Use fewer terms or a smaller k, or rescale.") from None


def terms_and_layout(
    source: Source,
    settings: Settings,
    progress: Progress,
    *,
    knots: object,
    sp: object,
    select: bool,
    context: Mapping[str, Any] | None,
    para_pen: object = None,
    min_sp: object = None,
) -> tuple[tuple[Term, ...], Layout]:
    training, family = source.training, source.family
    predictors = training.spec.predictors
    _check_formula_count(len(training.spec.offsets), source)
    progress.stage("Building the terms")
    knots = read_knots(knots, training.schema)
    with naming_rows_outside(training.frame, training.raw.index):
        terms = build_terms(predictors, source.statistics, knots=knots, select=select, context=context)
    terms = with_min_sp(with_sp(with_parametric_penalties(terms, para_pen), sp), min_sp)
    if family.is_survival:
        terms = without_intercept(terms)
        check_cox_model(training, as_lifetimes(source.observed.response))
        if settings.correlation:
            raise GAMError("cox.ph has no errors to be correlated. For related subjects, add a frailty: (1 | g).")
    terms += _constant_terms(source.family)
    _check_terms(terms, source)
    _check_mixed_terms(terms, settings)
    sample, size = source.statistics.sample, source.statistics.size
    return terms, lay_out(
        terms,
        sample,
        size,
        discrete=source.discrete and not family.is_survival,
        indexable=_sparse_when_whitened(terms, source, settings),
    )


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
