"""``backfit``: additive models with any smoother."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pygam_formula.classical.backfit_model import BackfitModel, BackfitRecord
from pygam_formula.classical.backfitting import Backfitter
from pygam_formula.classical.problem import Problem, design_of, fitting, per_term, warn_of_aliasing
from pygam_formula.classical.registry import KINDS, build_components, check_smoothers
from pygam_formula.classical.scoring import Scored, local_scoring
from pygam_formula.classical.variability import has_weights
from pygam_formula.errors import ConvergenceWarning, counted, require_one_of, warn
from pygam_formula.families.base import Family
from pygam_formula.fitting.control import Control
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.terms.parametric import parametric_terms
from pygam_formula.terms.term import Term


@explaining_keywords
def backfit(
    formula: str,
    data: Any,
    family: str | Family = "gaussian",
    *,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    smoothers: Mapping[str, Any] | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    control: Mapping[str, float] | None = None,
    progress: bool | None = None,
) -> BackfitModel:
    """Fit an additive model by backfitting, and by local scoring where the family is not Gaussian.

    Beside parametric terms, the formula may hold these. A smoothness that is left out is chosen from the data.

    | term | smoother |
    | --- | --- |
    | ``s(x, df=)``, ``s(x, sp=)`` | cubic smoothing spline; df is the smoother's trace less one |
    | ``lo(x, ..., span=0.5, degree=1)`` | loess |
    | ``kernel(x, ..., bandwidth=, degree=1)`` | local linear, or Nadaraya–Watson with degree 0 |
    | ``knn(x, ..., k=)`` | the mean of the nearest neighbours |
    | ``tf(x, order=1, sp=)`` | trend filtering |

    The arguments are those of ``gam``, and these.

    Args:
        smoothers: Further smoothers by name, such as ``{"tree": DecisionTreeRegressor(max_depth=3)}`` for
            ``tree(x)``. Each has ``fit(X, y)`` and ``predict(X)``, and is copied, never changed.
        control: ``tolerance`` (1e-7), the change in a cycle at which to stop, in standard deviations of the response;
            ``max_iterations`` (200), the most cycles for one set of weights.

    Returns:
        A fitted model with ``summary``, ``plot`` and ``predict``, and also ``smoothness`` and ``history``.

    Raises:
        FormulaError: If the formula cannot be read, or uses an unknown name.
        DataError: If the data do not suit the formula or the family.

    Examples:
        >>> from pygam_formula import backfit, datasets
        >>> model = backfit("O3 ~ s(temp, df=4) + lo(humidity)", datasets.load("ozone"))
        >>> model.converged
        True
    """
    limits, smoothers = _limits(control), check_smoothers(smoothers)
    with fitting(progress) as bar:
        arguments = {"weights": weights, "offset": offset, "missing": missing, "context": context}
        kinds = dict.fromkeys([*KINDS, *smoothers]) | {"s": "df"}
        problem = Problem.read("backfit", formula, data, family, smooth_kinds=kinds, **arguments)
        parametric = parametric_terms(problem.predictor, problem.frame)
        if not parametric:
            problem.require_intercept("backfit")
        components = build_components(problem.predictor, problem.frame, problem.response.weights, smoothers)
        backfitter = Backfitter(design_of(parametric, problem.frame), components, problem.response.weights)
        if components and not np.allclose(backfitter.parametric @ backfitter.constant, 1):
            problem.require_intercept("backfit")
        warn_of_aliasing(parametric, backfitter.linear.kept[: backfitter.parametric.shape[1]])
        scored = local_scoring(backfitter, problem.family, problem.response, problem.offset, limits, bar)
        if not scored.converged:
            _warn_of_no_convergence(scored)
        return _model(problem, parametric, scored, context)


def _limits(control: Mapping[str, float] | None) -> Control:
    for name in control if isinstance(control, Mapping) else ():
        require_one_of("A key of control", name, ("tolerance", "max_iterations"))
    limits = Control.of(control)
    return limits if control and "tolerance" in control else replace(limits, tolerance=1e-7)


def _model(problem: Problem, parametric: list[Term], scored: Scored, context: Mapping[str, Any] | None) -> BackfitModel:
    backfitter = scored.backfitter
    coef, curves, at_points = backfitter.curves(scored.working, scored.sweep)
    parts = (each.by_row(values) for each, values in zip(backfitter.components, at_points, strict=True))
    additive = (backfitter.parametric @ coef + sum(parts))[:, 0]
    smooths = [
        Term(spec.label, spec.kind, (spec.label,), spec.variables, (curve,))
        for spec, curve in zip(problem.predictor.smooths, curves, strict=True)
    ]
    edf = np.append(per_term(parametric, backfitter.linear.kept), backfitter.degrees_of_freedom(scored.sweep))
    terms, coef = [*parametric, *smooths], np.append(coef, np.ones(len(smooths)))
    unknown = np.full((len(coef), 1), np.nan)  # the model works out its errors when they are needed
    fitted = problem.conclude(terms, coef, edf, additive + problem.offset, unknown, scored.converged)
    working = scored.working[:, 0]
    record = BackfitRecord(scored.history, backfitter.weights, working, working - additive, has_weights(backfitter))
    return BackfitModel(fitted, record, context)


def _warn_of_no_convergence(scored: Scored) -> None:
    cycles, (steps, change, _) = len(scored.history), scored.history[-1].tolist()
    cure = 'Look at plot_convergence(); then raise control={"max_iterations": ...}, or drop a term that others mimic.'
    if not scored.backfitter.is_linear:
        cure += " A smoother that is random needs a fixed seed, and one that jumps, such as a tree, may never settle."
    warn(
        f"Backfitting did not converge: after {counted(cycles, 'cycle')} in {counted(steps, 'step')} the fit was "
        f"still moving, last by {change:.2g} standard deviations. {cure}",
        ConvergenceWarning,
    )
