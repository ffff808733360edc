"""``sparse_additive``: additive models in which whole terms can be exactly zero."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from pygam_formula.arguments import checked_count, checked_positive
from pygam_formula.arrays import Bools, Floats, slices_of
from pygam_formula.classical.group_lasso import ColumnGroups, GroupLasso
from pygam_formula.classical.least_squares import triangle_of
from pygam_formula.classical.path import Path, follow_path
from pygam_formula.classical.problem import Problem, fitting
from pygam_formula.classical.scoring import working_problem
from pygam_formula.classical.series import series_terms
from pygam_formula.classical.sparse_model import SparseModel
from pygam_formula.errors import ConvergenceWarning, DataError, GAMError, require_one_of, warn
from pygam_formula.families.base import Family
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.terms.term import Term


@explaining_keywords
def sparse_additive(
    formula: str,
    data: Any,
    family: str | Family = "gaussian",
    *,
    penalty: float | None = None,
    folds: int = 5,
    rule: str = "1se",
    seed: int = 0,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> SparseModel:
    """Fit a sparse additive model (Ravikumar, Lafferty, Liu and Wasserman 2009).

    It minimises deviance / 2n + penalty × Σ ‖fⱼ‖, where ‖fⱼ‖ is the root mean square of term j over the rows. Every
    term but the intercept is penalised, parametric ones too. There may be more covariates than rows.

    The arguments are those of ``gam``, and these.

    Args:
        formula: Such as ``"y ~ s(.)"``. A smooth is an unpenalised spline, with k about 2 n^(1/5) by default.
        penalty: By default chosen by cross-validation.
        folds: Of that cross-validation.
        rule: ``"1se"`` takes the largest penalty whose error is within a standard error of the least, which selects
            fewer false terms. ``"min"`` takes the least error, which predicts better.
        seed: Deals the rows into folds.

    Returns:
        A fitted model with ``summary``, ``plot`` and ``predict``, and also ``selected``, ``penalty`` and ``path``.

    Raises:
        FormulaError: If the formula cannot be read, or uses an unknown name.
        DataError: If the data do not suit the formula or the family.

    Examples:
        >>> from pygam_formula import datasets, sparse_additive
        >>> model = sparse_additive("y ~ s(x1) + s(x2) + s(x3)", datasets.simulate(seed=0), penalty=0.6)
        >>> model.selected
        ['s(x1)', 's(x2)']
    """
    if penalty is not None:
        checked_positive("penalty", penalty)
    checked_count("folds", folds, 2)
    checked_count("seed", seed, 0)
    require_one_of("rule", rule, ("1se", "min"))
    with fitting(progress) as bar:
        arguments = {"weights": weights, "offset": offset, "missing": missing, "context": context}
        problem = Problem.read("sparse_additive", formula, data, family, **arguments)
        problem.require_intercept("sparse_additive")
        terms = series_terms(problem, int(np.clip(round(2 * problem.frame.size**0.2), 4, 12)))
        if len(terms) == 1:
            raise GAMError('sparse_additive has no terms to choose among. Give it some, as in "y ~ s(.)".')
        basis = _Orthonormal(terms, problem)
        lasso = partial(GroupLasso, basis.columns, basis.groups, problem.family, problem.response.y, problem.offset)
        held_out = _folds(problem, folds, seed) if penalty is None else np.empty((0, problem.frame.size), dtype=bool)
        bar.stage("Following the path")
        path, final, converged = follow_path(lasso, problem, held_out, penalty, rule, bar)
        if not converged:
            warn("The group lasso did not converge. Raise the penalty, or lower k.", ConvergenceWarning)
        return _model(problem, terms, basis, final, path, converged, context)


class _Orthonormal:
    """Each term's columns, centred and made orthonormal over the rows, so that ‖fⱼ‖ is the norm of its coefficients."""

    def __init__(self, terms: Sequence[Term], problem: Problem) -> None:
        shares = problem.response.weights / problem.response.weights.sum()
        blocks, self._means, self._maps = [np.ones((1, len(shares)))], [np.zeros(1)], [np.ones((1, 1))]
        for term in terms[1:]:
            values = term.matrix(problem.frame)
            centred = values - values[0]
            centred -= shares @ centred
            sizes = np.sqrt(shares @ centred**2)
            if not sizes.any():
                raise DataError(f"{term.label} is constant in all {len(shares):,} rows. Leave it out of the formula.")
            sizes[sizes == 0] = np.inf
            variances, axes = np.linalg.eigh((centred.T * shares) @ centred / np.outer(sizes, sizes))
            used = variances > 1e-10 * variances[-1]
            self._maps.append(axes[:, used] / np.sqrt(variances[used]) / sizes[:, None])
            self._means.append(shares @ values)
            blocks.append(self._maps[-1].T @ centred.T)
        self.columns, self.groups = np.vstack(blocks), ColumnGroups(np.array([len(block) for block in blocks]))

    def to_model(self, coef: Floats) -> Floats:
        """The terms' own coefficients; ``coef`` may have columns."""
        places = slices_of(self.groups.sizes.tolist())
        model = np.concatenate([each @ coef[place] for each, place in zip(self._maps, places, strict=True)])
        model[0] -= np.concatenate(self._means) @ model
        return model


def _folds(problem: Problem, count: int, seed: int) -> Bools:
    """For each fold, the rows that it holds out. Each gets an even spread of the response, so both classes too."""
    rows = problem.frame.size
    if count > rows:
        raise DataError(f"{count} folds need as many rows, and there are {rows}. Lower folds, or give the penalty.")
    rng = np.random.default_rng(seed)
    ranked = np.lexsort([rng.random(rows), problem.response.y])
    fold = np.empty(rows, dtype=int)
    fold[ranked] = rng.permuted(np.tile(np.arange(count), (rows // count + 1, 1)), axis=1).ravel()[:rows]
    return fold == np.arange(count)[:, None]


def _model(
    problem: Problem,
    terms: list[Term],
    basis: _Orthonormal,
    lasso: GroupLasso,
    path: Path,
    converged: bool,
    context: Mapping[str, Any] | None,
) -> SparseModel:
    coef, eta = lasso.coef[0].copy(), lasso.eta[0] + lasso.level
    coef[0] += lasso.level
    df, root = _linearised(problem, basis, coef, eta, path.penalties[path.chosen])
    edf = np.add.reduceat(df, np.cumsum(basis.groups.sizes) - basis.groups.sizes)
    root = basis.to_model(root) * np.sqrt(problem.scale(eta, len(eta) - edf.sum()))
    return SparseModel(problem.conclude(terms, basis.to_model(coef), edf, eta, root, converged), path, context)


def _linearised(
    problem: Problem, basis: _Orthonormal, coef: Floats, eta: Floats, penalty: float
) -> tuple[Floats, Floats]:
    """Each coefficient's degrees of freedom, and the root of their covariance at unit scale, given the selection.

    With H = X'WX on the selected terms and P the penalty's curvature, they are the diagonal of (H + P)⁻¹ H, and
    (H + P)⁻¹ H (H + P)⁻¹ (Vaiter et al. 2017).
    """
    norms = basis.groups.norms(coef)
    selected = np.append(True, norms[1:] > 0)
    active, curvatures = basis.groups.expand(selected), [np.zeros((1, 1))]
    for place, norm in zip(slices_of(basis.groups.sizes.tolist())[1:], norms[1:], strict=True):
        if norm:
            direction = coef[place] / norm
            curvatures.append((np.eye(len(direction)) - np.outer(direction, direction)) * (penalty / norm))
    _, weights = working_problem(problem.family, problem.response, eta)
    triangle = triangle_of((basis.columns[active] * np.sqrt(weights)).T)
    curvature = triangle.T @ triangle + problem.response.weights.sum() * linalg.block_diag(*curvatures)
    df, root = np.zeros(len(coef)), np.zeros((len(coef), len(triangle)))
    root[active] = linalg.lstsq(curvature, triangle.T, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0]
    df[active] = np.einsum("ij,ji->i", root[active], triangle)
    return df, root
