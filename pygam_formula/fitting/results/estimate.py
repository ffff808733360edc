"""What a fit has found, in the model's own coordinates."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.design.layout import Layout
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.curvature import clipped_curvature
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.results.goodness import Goodness, Totals, goodness_of_fit, totals_of
from pygam_formula.fitting.results.penalised_fit import Convergence, PenalisedFit
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.smoothness.ncv.covariance import neighbourhood_covariance
from pygam_formula.fitting.smoothness.ncv.criterion import NeighbourhoodCrossValidation
from pygam_formula.fitting.smoothness.selection import Solution
from pygam_formula.fitting.smoothness.uncertainty import SmoothingUncertainty, smoothing_uncertainty
from pygam_formula.fitting.solver import Solver
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.linalg.inverse import Inverse, damped_inverse
from pygam_formula.linalg.matrices import submatrix
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.linalg.traces import Traces
from pygam_formula.threads import numerical_work


class Estimate(NamedTuple):
    """The fields of ``Fitted`` that come from the solver."""

    coef: Floats
    edf: Floats
    scale: float
    scale_is_known: bool
    conditional: Lazy[Covariance]
    deviance: float
    goodness: Lazy[Goodness]
    converged: bool
    nobs: int
    theta: Floats
    penalised_fit: PenalisedFit
    chosen_vcov: tuple[str, Covariance] | None


def conclude(solver: Solver, solution: Solution) -> tuple[Estimate, Totals, Floats | None]:
    """The estimate, some sums over the rows, and their linear predictors if the rows are in memory."""
    rows, layout, objective, point = solver.rows, solver.rows.layout, solution.objective, solution.search.point
    mode, shapes = point.mode, Shapes.of(layout)
    mode, new_scale = solver.constrained(solution, shapes) if shapes else (mode, None)
    likelihood = objective.pirls.likelihood
    information, inverse = _information(solver, likelihood, mode)
    aliased = _per_term(layout, ~solver.free)
    edf, ref_df = _degrees_of_freedom(solver, mode, inverse, shapes) - aliased

    outcomes = rows.outcomes(mode.coef)
    totals = totals_of(outcomes, solver.family, mode, solver.settings)
    scale, searched_scale = (new_scale, new_scale) if new_scale else totals.scales(solver, point.x, float(edf.sum()))
    criterion, cross_validated = objective.criterion, None
    if isinstance(criterion, NeighbourhoodCrossValidation) and solver.settings.is_ncv and solver.family.has_r_squared:
        cross_validated = criterion.unexplained(point.mode)
    rows.release()

    def uncertainty() -> SmoothingUncertainty:
        with numerical_work():
            result = smoothing_uncertainty(objective, point, layout, information, inverse, scale)
        rows.release()
        return result

    sp, sp_position = _smoothing_parameters(solver, point.x)
    settings = replace(solver.settings, correlation=solver.errors.structure) if solver.errors else solver.settings
    has_variance_parameters = solver.parameters.n_sp or (solver.errors and solver.parameters.n_theta)
    penalised_fit = PenalisedFit(
        settings=settings,
        sp=sp,
        sp_position=sp_position,
        angles=solver.parameters.split(point.x)[0][len(solver.sources) :],
        searched_scale=searched_scale,
        score=float(point.reported),
        information=Lazy(lambda: submatrix(layout.in_term_coordinates(information).assembled(), layout.positions)),
        ref_df=ref_df,
        aliased=aliased,
        convergence=_convergence(solution),
        uncertainty=Lazy(uncertainty) if settings.is_marginal and has_variance_parameters else None,
    )
    # After fREML, mgcv reports t and F for the extended families, although their scale is one.
    is_fast_and_extended = settings.method == "fREML" and not isinstance(solver.family, ExponentialFamily)
    estimate = Estimate(
        coef=layout.to_model(mode.coef),
        edf=edf,
        scale=scale,
        scale_is_known=settings.scale is not None and not is_fast_and_extended,
        conditional=Lazy(lambda: _covariance(layout, inverse, scale)),
        deviance=totals.deviance,
        goodness=Lazy(
            lambda: goodness_of_fit(
                outcomes, totals, solver, likelihood, mode.theta, searched_scale, edf.sum(), cross_validated
            )
        ),
        converged=bool(solution.search.converged and mode.converged),
        nobs=rows.size,
        theta=mode.theta,
        penalised_fit=penalised_fit,
        chosen_vcov=neighbourhood_covariance(criterion, point.mode),
    )
    return estimate, totals, outcomes.eta


def _information(solver: Solver, likelihood: Likelihood, mode: Mode) -> tuple[SymmetricMatrix, Inverse]:
    """X′WX and (X′WX + S)⁻¹. The ridge, which tests would take for information, stays only where it holds the fit."""
    layout, information, inverse = solver.rows.layout, mode.expansion.hessian, mode.inverse
    if expected := likelihood.information(mode.coef, mode.theta):
        information, inverse = expected, damped_inverse(expected, mode.penalty, solver.free)[0]
    if solver.ridge.any() and solver.ridge[: inverse.n_dense] @ inverse.dense_diagonal() < 1e-4:
        information = information.with_ridge(-solver.ridge)
        inverse, _ = damped_inverse(information, mode.penalty, solver.free)
    if solver.family.n_predictors > 1 and (clipped := clipped_curvature(information, mode.penalty, layout)):
        return clipped, damped_inverse(clipped, mode.penalty, solver.free)[0]
    return information, inverse


def _per_term(layout: Layout, marked: Bools) -> Ints:
    return np.array([np.count_nonzero(marked[layout.columns[term]]) for term in layout.terms])


def _degrees_of_freedom(solver: Solver, mode: Mode, inverse: Inverse, shapes: Shapes | None) -> Floats:
    """Each term's size less its part of tr(V S), and of tr(V S V S). A binding inequality takes one away too."""
    terms = solver.rows.layout.terms
    sizes = np.array([term.size for term in terms], float)
    if shapes:
        target = mode.coef - inverse @ (mode.expansion.gradient + mode.penalty @ mode.coef)
        inverse, active = shapes.on_active_face(target, inverse)
        sizes -= np.bincount([terms.index(term) for term in shapes.owners], active, len(terms))
    traces = mode.traces if inverse is mode.inverse else Traces(inverse)
    owners = np.array([terms.index(term) for term, _ in solver.sources], int)
    own = slice(len(owners))
    lost = [np.bincount(owners, each, len(terms)) for each in (traces.single[own], traces.double[own, own].sum(axis=1))]
    return np.maximum(sizes - lost, 0)


def _smoothing_parameters(solver: Solver, x: Floats) -> tuple[Floats, Ints]:
    given = [penalty.sp for term in solver.rows.layout.terms for penalty in term.penalties]
    active = np.array([sp != 0 for sp in given], bool)
    sp, position = np.array([sp or 0.0 for sp in given]), np.full(len(given), -1)
    penalties, parameters = np.nonzero(solver.parameters.sharing[: len(solver.sources)])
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
    return Convergence(search.iterations, search.gradient, least)
