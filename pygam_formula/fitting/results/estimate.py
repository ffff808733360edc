"""What a fit has found, in the model's own coordinates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.curvature import clipped_curvature
from pygam_formula.fitting.inverse import Inverse, Traces
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode, damped_inverse
from pygam_formula.fitting.results.goodness import Goodness, Totals, goodness_of_fit, totals_of
from pygam_formula.fitting.results.penalised_fit import Convergence, PenalisedFit
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.smoothness.initial import in_term_coordinates
from pygam_formula.fitting.smoothness.uncertainty import SmoothingUncertainty, smoothing_uncertainty
from pygam_formula.fitting.solver import Solution, Solver
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.arrow import Arrow
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.linalg.matrices import Matrix, block_diagonal, submatrix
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


def conclude(solver: Solver, solution: Solution) -> tuple[Estimate, Totals, Floats | None]:
    """The estimate, some sums over the rows, and their linear predictors if the rows are in memory."""
    rows, layout, objective, point = solver.rows, solver.rows.layout, solution.objective, solution.search.point
    mode, shapes = point.mode, Shapes.of(layout)
    if shapes:
        mode = solver.constrained(solution, shapes)
    information, inverse = _information(solver, objective.pirls.likelihood, mode)
    aliased = _per_term(solver, ~solver.free)
    edf, ref_df = _degrees_of_freedom(solver, mode, inverse, shapes) - aliased

    outcomes = rows.outcomes(mode.coef)
    totals = totals_of(outcomes, solver.family, mode, solver.settings)
    scale, searched_scale = totals.scales(solver, point.x, float(edf.sum()))
    rows.release()

    def uncertainty() -> SmoothingUncertainty:
        with numerical_work():
            result = smoothing_uncertainty(objective, point, layout, information, inverse, scale)
        rows.release()
        return result

    sp, sp_position = _smoothing_parameters(solver, point.x)
    settings = solver.settings
    penalised_fit = PenalisedFit(
        settings=settings,
        sp=sp,
        sp_position=sp_position,
        searched_scale=searched_scale,
        score=float(point.reported),
        information=Lazy(lambda: _in_model_order(in_term_coordinates(information, layout), layout.positions)),
        ref_df=ref_df,
        aliased=aliased,
        convergence=_convergence(solution),
        uncertainty=Lazy(uncertainty) if settings.is_marginal and solver.parameters.n_sp else None,
    )
    # After fREML, mgcv reports t and F for the extended families, although their scale is one.
    is_fast_and_extended = settings.method == "fREML" and not isinstance(solver.family, ExponentialFamily)
    estimate = Estimate(
        coef=layout.to_model(mode.coef),
        edf=edf,
        scale=scale,
        scale_is_known=settings.scale is not None and not is_fast_and_extended,
        conditional=Lazy.ready(_covariance(solver, inverse, scale)),
        deviance=totals.deviance,
        goodness=Lazy(lambda: goodness_of_fit(outcomes, totals, solver, mode.theta, searched_scale, edf.sum())),
        converged=bool(solution.search.converged and mode.converged),
        nobs=rows.size,
        theta=mode.theta,
        penalised_fit=penalised_fit,
    )
    return estimate, totals, outcomes.eta


def _information(solver: Solver, likelihood: Likelihood, mode: Mode) -> tuple[Arrow, Inverse]:
    """X′WX and (X′WX + S)⁻¹. The tether, which tests would take for information, stays only where it holds the fit."""
    layout = solver.rows.layout
    information = likelihood.information(mode.coef, mode.theta) or mode.expansion.hessian
    inverse, _ = damped_inverse(information, mode.penalty, solver.free)
    if 0 < solver.stiffness @ inverse.arrow().diagonal() < 1e-4:
        information = information.with_added_diagonal(-solver.stiffness)
        inverse, _ = damped_inverse(information, mode.penalty, solver.free)
    if solver.family.n_predictors > 1 and (clipped := clipped_curvature(information, mode.penalty, layout)):
        return clipped, damped_inverse(clipped, mode.penalty, solver.free)[0]
    return information, inverse


def _per_term(solver: Solver, head_columns: Bools) -> Ints:
    layout = solver.rows.layout
    marked = np.append(head_columns, np.zeros(layout.size - layout.head_size, bool))
    return np.array([np.count_nonzero(marked[layout.columns[term]]) for term in layout.terms])


def _degrees_of_freedom(solver: Solver, mode: Mode, inverse: Inverse, shapes: Shapes | None) -> Floats:
    """Each term's size less its part of tr(V S), and of tr(V S V S). A binding inequality takes one away too."""
    terms = solver.rows.layout.terms
    sizes = np.array([term.size for term in terms], float)
    if shapes:
        target = mode.coef - inverse @ (mode.expansion.gradient + mode.penalty @ mode.coef)
        inverse, active = shapes.on_active_face(target, inverse)
        sizes -= np.bincount([terms.index(term) for term in shapes.owners], active, len(terms))
    traces = Traces(inverse, mode.penalty)
    owners = np.array([terms.index(term) for term, _ in solver.penalties.sources], int)
    lost = [np.bincount(owners, each, len(terms)) for each in (traces.single, traces.double.sum(axis=1))]
    return np.maximum(sizes - lost, 0)


def _smoothing_parameters(solver: Solver, x: Floats) -> tuple[Floats, Ints]:
    given = [penalty.sp for term in solver.rows.layout.terms for penalty in term.penalties]
    active = np.array([sp != 0 for sp in given], bool)
    sp, position = np.array([sp or 0.0 for sp in given]), np.full(len(given), -1)
    penalties, parameters = np.nonzero(solver.parameters.sharing)
    searched = np.flatnonzero(active)[penalties]
    sp[searched], position[searched] = np.exp(x[parameters]), parameters
    return sp, position


def _covariance(solver: Solver, inverse: Inverse, scale: float) -> Covariance:
    layout = solver.rows.layout
    root = np.sqrt(scale) * layout.to_model(inverse.root)
    if not inverse.corner.size:
        return Covariance(root)
    members = np.argsort(layout.positions)[layout.head_size :].reshape(layout.corner_shape)
    return Covariance(root, block_diagonal(np.sqrt(scale) * np.linalg.cholesky(inverse.corner), members, layout.size))


def _in_model_order(information: Arrow, positions: Ints) -> Matrix:
    if not information.corner.size:
        return submatrix(information.head, positions)
    border = sparse.csr_array(information.flat_border)
    places = np.arange(border.shape[0]).reshape(information.corner.shape[:2])
    corner = block_diagonal(information.corner, places, places.size)
    return submatrix(
        sparse.block_array([[sparse.csr_array(information.head), border.T], [border, corner]], format="csr"), positions
    )


def _convergence(solution: Solution) -> Convergence:
    search = solution.search
    least = float(np.linalg.eigvalsh(search.point.hessian)[0]) if len(search.point.x) else np.nan
    return Convergence(search.iterations, search.gradient, least)
