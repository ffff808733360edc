"""The path of a sparse additive model, and the cross-validation that picks a point on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.classical.group_lasso import GroupLasso
from pygam_formula.classical.problem import Problem
from pygam_formula.fitting.working_model import NO_THETA
from pygam_formula.progress import Progress

_STEPS, _LOWEST = 60, 1e-3
# The path ends this many steps after the least cross-validated error.
_PATIENCE = 6
# Optimality conditions are met to these shares of the penalty.
_ALONG_THE_WAY, _AT_THE_END = 1e-3, 1e-8


@dataclass(frozen=True, eq=False)
class Path:
    """A row for each penalty, from the least that selects nothing downward.

    Attributes:
        norms: Each term's root mean square, the intercept left out.
        errors: The cross-validated deviance per row; NaN, as are its ``standard_errors``, if the penalty was given.
    """

    penalties: Floats
    norms: Floats
    errors: Floats
    standard_errors: Floats
    chosen: int


def follow_path(
    lasso_for: Callable[[Floats], GroupLasso],
    problem: Problem,
    held_out: Bools,
    penalty: float | None,
    rule: str,
    progress: Progress,
) -> tuple[Path, GroupLasso, bool]:
    """The path, the exact solution at its chosen penalty, and whether that converged.

    The folds and the whole data go down the path together, each from its last solution.
    """
    weights = problem.response.weights
    lasso = lasso_for(np.vstack([weights, weights * ~held_out]))
    penalties = _penalties(lasso.least_empty_penalty(), penalty)
    solutions, errors = [], []
    for value in progress.track(penalties, len(penalties)):
        lasso.solve(value, _ALONG_THE_WAY * value)
        solutions.append(lasso.coef[0].copy())
        errors.append(_held_out_error(problem, lasso.eta[1:] + lasso.level, held_out))
        if penalty is None and len(errors) - 1 - np.argmin([error for error, _ in errors]) >= _PATIENCE:
            break
    means, standard_errors = np.array(errors).T
    chosen = len(penalties) - 1
    if penalty is None:
        least = np.argmin(means)
        chosen = int(np.argmax(means <= means[least] + (rule == "1se") * np.nan_to_num(standard_errors[least])))
    final = lasso_for(weights[None])
    final.start_from(solutions[chosen])
    converged = final.solve(penalties[chosen], max(_AT_THE_END * penalties[chosen], 1e-11 * penalties[0]))
    solutions[chosen] = final.coef[0]
    norms = lasso.groups.norms(np.array(solutions))[:, 1:]
    return Path(penalties[: len(solutions)], norms, means, standard_errors, chosen), final, converged


def _penalties(largest: float, given: float | None) -> Floats:
    grid = largest * np.geomspace(1, _LOWEST, _STEPS)
    return grid if given is None else np.append(grid[grid > given], given)


def _held_out_error(problem: Problem, etas: Floats, held_out: Bools) -> tuple[float, float]:
    """The mean deviance of the rows, each predicted by the fit that left it out, and that mean's standard error."""
    if not len(held_out):
        return np.nan, np.nan
    eta = etas[held_out.argmax(axis=0), np.arange(held_out.shape[1])]
    deviances = problem.family.deviance(problem.response, eta[None], NO_THETA) / problem.response.weights.mean()
    deviances = np.where(np.isnan(deviances), np.inf, deviances)
    return float(deviances.mean()), float(deviances.std(ddof=1) / np.sqrt(len(deviances)))
