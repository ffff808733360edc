"""From the end of a search to the fitted model, in the model's own coordinates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout
from pygam_formula.design.rows import LocalRows
from pygam_formula.design.source import Source, offsets_of
from pygam_formula.families.base import Family
from pygam_formula.families.cox import Cox
from pygam_formula.fitting.cox import PartialLikelihood
from pygam_formula.fitting.curvature import clipped_curvature
from pygam_formula.fitting.penalty import penalty_sources
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.results.goodness import goodness_of_fit, totals_of
from pygam_formula.fitting.results.penalised_fit import Convergence, PenalisedFit
from pygam_formula.fitting.results.warnings import give_warnings
from pygam_formula.fitting.smoothness.ncv.covariance import neighbourhood_covariance
from pygam_formula.fitting.smoothness.ncv.criterion import NeighbourhoodCrossValidation
from pygam_formula.fitting.smoothness.selection import Solution
from pygam_formula.fitting.smoothness.uncertainty import CriterionCurvature, SmoothingUncertainty, smoothing_uncertainty
from pygam_formula.fitting.specification import Specification
from pygam_formula.fitting.theta import ThetaErrors
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.linalg.inverse import Inverse, damped_inverse
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.linalg.traces import Traces
from pygam_formula.terms.build import with_mapped_regions
from pygam_formula.threads import numerical_work


def fitted_model(solution: Solution, specification: Specification, source: Source, observed: Block) -> Fitted:
    """The estimate with the rows that it was fitted to. Gives the warnings that it deserves."""
    plan, point, training = solution.plan, solution.search.point, source.training
    rows, layout, settings, mode = plan.rows, plan.rows.layout, plan.settings, point.mode
    information, inverse = _information(solution)
    aliased = _per_term(layout, ~plan.free)
    edf, ref_df = _degrees_of_freedom(layout, mode, inverse) - aliased

    family, outcomes = _fitted_family(plan, mode), rows.outcomes(mode.coef)
    totals = totals_of(outcomes, family, mode, settings)
    scale, searched_scale = totals.scales(plan, point.x, float(edf.sum()))
    criterion, cross_validated = solution.objective.criterion, None
    if isinstance(criterion, NeighbourhoodCrossValidation) and settings.is_ncv and family.has_r_squared:
        cross_validated = criterion.unexplained(mode)
    theta_errors = None
    if len(mode.theta) and not family.has_orthogonal_theta:
        theta_errors = ThetaErrors.at(plan.likelihood, mode.coef, mode.theta, inverse, layout)
    rows.release()
    likelihood, plan = solution.objective.pirls.likelihood, replace(plan, family=family)
    goodness = Lazy(
        partial(
            goodness_of_fit, outcomes, totals, plan, likelihood, mode.theta, searched_scale, edf.sum(), cross_validated
        )
    )
    if outcomes.eta is None:
        goodness.get()  # now, while the cluster and the files are surely there

    specification, by_row = specification.recorded(training.table)
    observations = _observations(solution, source, observed, outcomes.eta, by_row)
    # After fREML, mgcv reports t and F for the extended families, although their scale is one.
    is_fast_and_extended = settings.method == "fREML" and not family.is_exponential
    fitted = Fitted(
        formula=specification.full_formula,
        schema=with_mapped_regions(training.schema, layout.terms),
        terms=layout.terms,
        offsets=offsets_of(training.spec, family),
        offset_was_array=training.offset_was_array,
        family=family.fitted_to(observations.eta),
        coef=layout.to_model(mode.coef),
        edf=edf,
        scale=scale,
        scale_is_known=settings.scale is not None and not is_fast_and_extended,
        conditional=Lazy(partial(_covariance, layout, inverse, scale)),
        deviance=totals.deviance,
        goodness=goodness,
        converged=solution.converged,
        nobs=rows.size,
        n_dropped=source.n_dropped,
        observations=observations,
        covariate_summaries=observations.covariate_summaries(training.schema, layout.terms),
        theta=mode.theta,
        penalised_fit=_penalised_fit(solution, information, inverse, scale, searched_scale, ref_df, aliased),
        chosen_vcov=neighbourhood_covariance(criterion, mode.unbound),
        specification=specification,
        theta_errors=theta_errors,
    )
    give_warnings(fitted, observed.response.y, totals, solution.on_boundary)
    return fitted


def _fitted_family(plan: Plan, mode: Mode) -> Family:
    """With the baseline hazard that a partial likelihood leaves out."""
    if isinstance(plan.likelihood, PartialLikelihood):
        return Cox(plan.likelihood.baseline(mode.coef, plan.rows.layout))
    return plan.family


def _observations(
    solution: Solution, source: Source, observed: Block, eta: Floats | None, by_row: dict[str, Any]
) -> Observations:
    """``eta`` is that of the rows of positive weight, or None if they are not in memory."""
    plan, training, is_sample = solution.plan, source.training, eta is None
    if eta is None or eta.shape[1] != observed.size:
        eta = LocalRows([observed], plan.rows.layout, 0, plan.progress).outcomes(solution.search.point.mode.coef).eta
    return Observations(
        training.raw,
        training.frame,
        observed.response,
        observed.offset,
        eta,
        is_sample,
        training.original and replace(training.original, arguments=by_row),
        series=source.series,
    )


def _penalised_fit(
    solution: Solution,
    information: SymmetricMatrix,
    inverse: Inverse,
    scale: float,
    searched_scale: float,
    ref_df: Floats,
    aliased: Ints,
) -> PenalisedFit:
    plan, point, chosen = solution.plan, solution.search.point, solution.without_shapes or solution
    layout, parameters = plan.rows.layout, chosen.plan.parameters

    @Lazy
    def curvature() -> CriterionCurvature:
        with numerical_work():
            result = CriterionCurvature.at(chosen.objective, chosen.search.point, layout)
        plan.rows.release()
        return result

    @Lazy
    def uncertainty() -> SmoothingUncertainty:
        hessian = curvature.get().hessian
        with numerical_work():
            return smoothing_uncertainty(
                chosen.objective, chosen.search.point, hessian, layout, information, inverse, scale
            )

    sp, sp_position = _smoothing_parameters(plan, point.x)
    has_errors = plan.settings.is_marginal and (parameters.count("sp") or parameters.count("correlation"))
    return PenalisedFit(
        settings=replace(plan.settings, correlation=plan.errors.structure) if plan.errors else plan.settings,
        sp=sp,
        sp_position=sp_position,
        searched_scale=searched_scale,
        score=float(point.reported),
        information=Lazy(partial(layout.gram_to_model, information)),
        ref_df=ref_df,
        aliased=aliased,
        convergence=_convergence(solution),
        uncertainty=uncertainty if has_errors else None,
        angles=plan.parameters.split(point.x)[0][np.count_nonzero(sp) :],
        curvature=curvature if has_errors else None,
        binding=point.mode.binding.shapes.in_model if point.mode.binding else None,
        null_space=_null_space(plan, information, inverse, scale),
    )


def _null_space(plan: Plan, information: SymmetricMatrix, inverse: Inverse, scale: float) -> Floats | None:
    """Each aliased column less its regression on the others, in units of the error that it would have alone."""
    if not len(aliased := np.flatnonzero(~plan.free)):
        return None
    units, sizes = np.equal.outer(np.arange(len(plan.free)), aliased).astype(float), information.diagonal()
    errors = np.sqrt(scale / np.where(sizes[aliased] > 0, sizes[aliased], plan.rows.size))
    return plan.rows.layout.to_model(units - inverse @ (information @ units)) * errors


def _information(solution: Solution) -> tuple[SymmetricMatrix, Inverse]:
    """X′WX and (X′WX + S)⁻¹. The ridge, which tests would take for information, stays only where it holds the fit."""
    plan, mode = solution.plan, solution.search.point.mode.unbound
    layout, information, inverse = plan.rows.layout, mode.expansion.hessian, mode.inverse
    if expected := solution.objective.pirls.likelihood.information(mode.coef, mode.theta):
        information, inverse = expected, damped_inverse(expected, mode.penalty, plan.free)[0]
    if plan.ridge_diagonal.any() and plan.ridge_diagonal[: inverse.n_dense] @ inverse.dense_diagonal() < 1e-4:
        information = information.with_ridge(-plan.ridge_diagonal)
        inverse, _ = damped_inverse(information, mode.penalty, plan.free)
    if plan.family.n_predictors > 1 and (clipped := clipped_curvature(information, mode.penalty, layout)):
        return clipped, damped_inverse(clipped, mode.penalty, plan.free)[0]
    return information, inverse


def _per_term(layout: Layout, marked: Bools) -> Ints:
    return np.array([np.count_nonzero(marked[layout.columns[term]]) for term in layout.terms])


def _degrees_of_freedom(layout: Layout, mode: Mode, inverse: Inverse) -> Floats:
    """Each term's size less its part of tr(V S), and of tr(V S V S). A binding inequality takes one away too."""
    terms = layout.terms
    sizes = np.array([term.size for term in terms], float)
    if mode.binding:
        inverse = mode.inverse if inverse is mode.binding.inverse else mode.bound(inverse)
        sizes -= [np.count_nonzero(mode.binding.shapes.rows[:, layout.columns[term]].any(axis=1)) for term in terms]
    traces = mode.traces if inverse is mode.inverse else Traces(inverse)
    owners = np.array([terms.index(term) for term, _ in penalty_sources(layout)], int)
    own = slice(len(owners))
    lost = [np.bincount(owners, each, len(terms)) for each in (traces.single[own], traces.double[own, own].sum(axis=1))]
    return np.maximum(sizes - lost, 0)


def _smoothing_parameters(plan: Plan, x: Floats) -> tuple[Floats, Ints]:
    given = [penalty.sp for term in plan.rows.layout.terms for penalty in term.penalties]
    active = np.array([sp != 0 for sp in given], bool)
    sp, position = np.array([sp or 0.0 for sp in given]), np.full(len(given), -1)
    penalties, parameters = np.nonzero(plan.parameters.sharing[: np.count_nonzero(active)])
    searched = np.flatnonzero(active)[penalties]
    sp[searched], position[searched] = np.exp(x[parameters]), parameters
    return sp, position


def _covariance(layout: Layout, inverse: Inverse, scale: float) -> Covariance:
    with numerical_work():
        root, sparse_root, size = inverse.root, inverse.sparse_root, np.sqrt(scale)
        return Covariance(
            size * layout.to_model(root), None if sparse_root is None else size * sparse_root[layout.positions]
        )


def _convergence(solution: Solution) -> Convergence:
    search = solution.search
    least = float(np.linalg.eigvalsh(search.point.hessian)[0]) if len(search.point.x) else np.nan
    own = solution.plan.parameters.spans["sp"]
    history = [[visit.score, visit.gradient, *visit.x[own]] for visit in search.history]
    return Convergence(search.iterations, search.gradient, least, np.array(history))
