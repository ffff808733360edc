"""The one way through: a source of rows to terms, to a design, to a fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.data.knots import read_knots
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout, lay_out
from pygam_formula.design.rows import LocalRows
from pygam_formula.design.source import Source, offsets_of, usable_rows
from pygam_formula.errors import FitError, GAMError, counted
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.barrier import BoundaryReached
from pygam_formula.fitting.boundary import BoundarySolver
from pygam_formula.fitting.correlated_errors.solver import CorrelatedSolver
from pygam_formula.fitting.cox import CoxSolver, without_intercept
from pygam_formula.fitting.results.estimate import Estimate, conclude
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.results.goodness import Totals
from pygam_formula.fitting.results.warnings import give_warnings
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.fixed import with_min_sp, with_sp
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import read_neighbourhoods
from pygam_formula.fitting.solver import Solver
from pygam_formula.linalg.cholesky import Indefinite
from pygam_formula.progress import Progress
from pygam_formula.terms.boundaries import naming_rows_outside
from pygam_formula.terms.build import build_terms
from pygam_formula.terms.parametric_penalties import with_parametric_penalties
from pygam_formula.terms.regions import with_mapped_regions
from pygam_formula.terms.term import Term

_TAKE_SHAPES = ("nb", "tw", "betar", "scat", "cnorm", "clog", "cpois", "elf")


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
    terms, layout = terms_and_layout(source, settings, progress, **options)
    progress.stage("Summing over the rows")
    theta = family.start_theta(source.observed.response)
    independent = partial(Solver, neighbourhoods=neighbourhoods)
    kind = partial(CorrelatedSolver, series=source.series) if settings.correlation else independent
    solver = (CoxSolver if family.is_survival else kind)(source.rows(layout), family, settings, theta, progress)
    with explaining_singularity():
        conclusion, on_boundary = _solved(solver)
    return fitted_model(formula, source, source.observed, terms, solver, conclusion, on_boundary)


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


def fitted_model(
    formula: tuple[str, ...],
    source: Source,
    observed: Block,
    terms: tuple[Term, ...],
    solver: Solver,
    conclusion: tuple[Estimate, Totals, Floats | None],
    on_boundary: int = 0,
) -> Fitted:
    """The estimate with the rows that it was fitted to. Gives the warnings that it deserves."""
    training, family, layout, progress = source.training, solver.family, solver.rows.layout, solver.progress
    estimate, totals, eta = conclusion
    is_sample = eta is None
    if is_sample:
        estimate.goodness.get()  # now, while the cluster and the files are surely there
    if eta is None or eta.shape[1] != observed.size:
        eta = LocalRows([observed], layout, 0, progress).outcomes(layout.to_working(estimate.coef)).eta
    observations = Observations(
        training.raw,
        training.frame,
        observed.response,
        observed.offset,
        eta,
        is_sample,
        training.original,
        series=source.series,
    )
    fitted = Fitted(
        formula=formula,
        schema=with_mapped_regions(training.schema, terms),
        terms=terms,
        offsets=offsets_of(training.spec, family),
        offset_was_array=training.offset_was_array,
        family=family.fitted_to(eta),
        n_dropped=source.n_dropped,
        observations=observations,
        covariate_summaries=observations.covariate_summaries(training.schema, terms),
        **estimate._asdict(),
    )
    give_warnings(fitted, observed.response.y, totals, on_boundary)
    return fitted


def _solved(solver: Solver) -> tuple[tuple[Estimate, Totals, Floats | None], int]:
    """The fit, and how many rows it has on the boundary of the mean's range. To reach those it needs a barrier."""
    try:
        return conclude(solver, solver.solve()), 0
    except BoundaryReached:
        solver.stops_at_boundary = False
    # A working model's weights are infinite on the boundary, so the exact criterion stands in for fREML.
    settings = replace(solver.settings, method="REML") if solver.settings.method == "fREML" else solver.settings
    bounded = BoundarySolver(solver.rows, solver.family, settings, solver.theta, solver.progress, solver.neighbourhoods)
    solution = bounded.solve()
    with_barrier = conclude(bounded, solution)
    if bounded.on_boundary:
        return with_barrier, bounded.on_boundary
    # The boundary was only on the way.
    point = solution.search.point
    solver.start_from(point.x[: solver.parameters.n_sp], point.mode.theta, point.mode.coef)
    without = estimate, _, _ = conclude(solver, solver.solve())
    return without if estimate.converged else with_barrier, 0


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
    shaped = [term.label for term in terms if term.inequalities is not None]
    if shaped and not (isinstance(source.family, ExponentialFamily) or source.family.name in _TAKE_SHAPES):
        raise GAMError(
            f"{shaped[0]}: shape= needs an exponential family or one of {', '.join(_TAKE_SHAPES)}, which "
            f"{source.family.name} is not. Drop the shape, or change the family."
        )


def _check_mixed_terms(terms: Sequence[Term], settings: Settings) -> None:
    for term in terms:
        if term.n_correlations and not settings.is_marginal:
            raise GAMError(
                f"The correlations of {term.label} cannot be estimated by {settings.method}. Use "
                'method="REML", or write || for uncorrelated effects.'
            )
        if term.is_mixed and any(penalty.sp == 0 for penalty in term.penalties):
            raise GAMError(f"sp cannot be zero for {term.label}: its variance would be infinite. Use a fixed effect.")
