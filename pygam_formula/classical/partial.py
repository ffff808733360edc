"""``partially_linear``: root-n inference for the linear part of an additive model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_positive, is_number
from pygam_formula.arrays import Floats
from pygam_formula.classical.integration import MOST_ROWS, additive_part
from pygam_formula.classical.least_squares import LeastSquares, independent_columns, triangle_of
from pygam_formula.classical.partial_model import PartiallyLinearModel, PartialRecord
from pygam_formula.classical.problem import Problem, design_of, fitting, per_term, warn_of_aliasing
from pygam_formula.classical.series import series_terms
from pygam_formula.classical.smoothers.bandwidths import robust_scale
from pygam_formula.errors import DataError, GAMError, require_one_of
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import Term

_SIZES = (3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40)
_PATIENCE = 4


@explaining_keywords
def partially_linear(
    formula: str,
    data: Any,
    *,
    method: str = "series",
    bandwidth: float | Sequence[float] | None = None,
    trim: float | None = None,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> PartiallyLinearModel:
    """Estimate β in y = x′β + Σ gₗ(zₗ) + u, with a covariance that is robust to unequal variances.

    Either way, the gₗ are then fitted to y − x′β̂ by unpenalised splines, whose size is cross-validated wherever the
    formula gives no k. The arguments are those of ``gam``, and these.

    Args:
        formula: Such as ``"y ~ x + s(a) + s(b)"``.
        method: ``"series"`` (Li 2000) projects y and x off the splines. ``"kernel"`` (Fan and Li 2003) takes off
            their additive parts by marginal integration, for at most 5,000 rows.
        bandwidth: For the kernel method: one for all the smooths, or one for each, in its covariate's units. By
            default n^(−1/5) / 2 times the covariate's spread.
        trim: For the kernel method: the share of the rows left out at each end of each z; by default 0.025.

    Returns:
        A fitted model with ``summary``, ``plot`` and ``predict``, and also ``coef`` and ``vcov`` for β.

    Raises:
        FormulaError: If the formula cannot be read, or uses an unknown name.
        DataError: If the data do not suit the formula or the family.
        GAMError: If the formula lacks a linear term or a smooth.

    Examples:
        >>> from pygam_formula import datasets, partially_linear
        >>> model = partially_linear("y ~ x1 + s(x2)", datasets.simulate(200, seed=0))
        >>> print(model.coef["x1"] > 0)
        True
    """
    require_one_of("method", method, ("series", "kernel"))
    if method == "series" and (bandwidth is not None or trim is not None):
        raise GAMError('bandwidth and trim belong to method="kernel". For the series, set k= in the formula.')
    with fitting():
        arguments = {"weights": weights, "offset": offset, "missing": missing, "context": context}
        problem = Problem.read("partially_linear", formula, data, "gaussian", **arguments)
        problem.require_intercept("partially_linear")
        if not (problem.predictor.parametric and problem.predictor.smooths):
            raise GAMError('partially_linear needs a linear term and a smooth, as in "y ~ x + s(z)".')
        kernel = _kernel_settings(problem, bandwidth, trim) if method == "kernel" else None
        y = (problem.response.y - problem.offset)[:, None]
        series = _cross_validated(problem, y)
        _check_identified(series, problem)
        if kernel:
            to_beta, rows_used = _kernel_estimator(series, problem, *kernel)
        else:
            to_beta, rows_used = _estimator(series.whole)[-series.x.shape[1] :], len(y)
        record = PartialRecord(method, kernel[1] if kernel else np.empty(0), rows_used)
        return _model(problem, series, to_beta, y, record, context)


class _Series(NamedTuple):
    """The series regression. ``whole`` is least squares on ``basis``, the intercept and splines, and then ``x``."""

    terms: list[Term]
    basis: Floats
    x: Floats
    whole: LeastSquares

    @property
    def linear_terms(self) -> list[Term]:
        return [term for term in self.terms[1:] if not term.is_smooth]

    @property
    def x_kept(self) -> np.ndarray:
        return self.whole.kept[self.basis.shape[1] :]


def _cross_validated(problem: Problem, y: Floats) -> _Series:
    """The size of basis with the least leave-one-out error."""
    best, least, since = None, np.inf, 0
    is_fixed = all("k" in spec.options for spec in problem.predictor.smooths)
    for size in _SIZES[:1] if is_fixed else _SIZES:
        terms = series_terms(problem, size)
        if best and sum(term.size for term in terms) > len(y) / 3:
            break
        basis = design_of([terms[0], *(term for term in terms if term.is_smooth)], problem.frame)
        x = design_of([term for term in terms[1:] if not term.is_smooth], problem.frame)
        whole = LeastSquares(np.column_stack([basis, x]), problem.response.weights)
        free = 1 - whole.leverage
        # A row that has a factor's level to itself cannot be predicted, whatever the size.
        errors = ((whole.root_weights * whole.residuals(y))[:, 0] / free)[free > 1e-9]
        error = float(errors @ errors) / max(len(errors), 1)
        since += 1
        if best is None or error < least:
            best, least, since = _Series(terms, basis, x, whole), error, 0
        if since == _PATIENCE:
            break
    assert best is not None
    return best


def _check_identified(series: _Series, problem: Problem) -> None:
    if series.whole.design.shape[1] >= problem.frame.size:
        raise DataError(
            f"The model has {series.whole.design.shape[1]} coefficients and only {problem.frame.size} rows. "
            "Use fewer terms, or a smaller k."
        )
    without_splines = independent_columns(np.column_stack([series.basis[:, 0], series.x]))[1:]
    absorbed = per_term(series.linear_terms, without_splines & ~series.x_kept)
    if absorbed.any():
        label = series.linear_terms[int(np.argmax(absorbed > 0))].label
        raise DataError(
            f"The coefficient of {label} cannot be estimated, because the smooths can reproduce that term. "
            "A linear covariate must vary apart from the smooths' covariates: remove one or the other."
        )
    warn_of_aliasing(series.linear_terms, series.x_kept)


def _estimator(least_squares: LeastSquares) -> Floats:
    """The matrix that takes a response to its coefficients."""
    return least_squares.to_coef @ (least_squares.basis * least_squares.root_weights).T


def _kernel_settings(problem: Problem, bandwidth: Any, trim: Any) -> tuple[Floats, Floats, float]:
    """The covariates, their bandwidths and the trimming."""
    rows, smooths = problem.frame.size, problem.predictor.smooths
    if rows > MOST_ROWS:
        raise DataError(
            f'method="kernel" takes at most {MOST_ROWS:,} rows, since its time grows as their cube, and there are '
            f'{rows:,}. Use method="series".'
        )
    for spec in smooths:
        if len(spec.variables) > 1 or spec.by or problem.frame.width(spec.variables) > 1:
            raise spec_error(spec, 'method="kernel" takes smooths of one column, without by=. Use method="series".')
    series_terms(problem, _SIZES[0])  # refuses covariates that cannot be smoothed
    z = problem.frame.points(tuple(spec.variables[0] for spec in smooths))
    trim = 0.025 if trim is None else trim
    if not (is_number(trim) and 0 <= trim < 0.5):
        raise GAMError(f"trim must be a share from 0 to under 0.5, not {trim!r}.")
    if bandwidth is None:
        return z, robust_scale(z) * rows**-0.2 / 2, float(trim)
    given = list(bandwidth) if isinstance(bandwidth, list | tuple | np.ndarray) else [bandwidth]
    if len(given) not in (1, len(smooths)):
        raise GAMError(f"bandwidth needs one value, or one for each of the {len(smooths)} smooths, not {len(given)}.")
    return z, np.resize([checked_positive("bandwidth", value) for value in given], len(smooths)), float(trim)


def _kernel_estimator(
    series: _Series, problem: Problem, z: Floats, bandwidths: Floats, trim: float
) -> tuple[Floats, int]:
    """The matrix that takes y to β̂, by least squares of (I − M) y on 1 and (I − M) x, and the rows left for that."""
    low, high = np.quantile(z, [trim, 1 - trim], axis=0)
    inner = np.flatnonzero(((z >= low) & (z <= high)).all(axis=1))
    removal = -additive_part(z, bandwidths)[inner]
    removal[np.arange(len(inner)), inner] += 1
    x, kept = series.x - series.x.mean(axis=0), np.append(True, series.x_kept)
    if len(inner) <= len(kept) or not independent_columns(np.column_stack([np.ones(len(inner)), x[inner]]))[kept].all():
        raise DataError(f"Trimming leaves {len(inner):,} rows, too few or too alike to estimate β. Lower trim.")
    design = np.column_stack([np.ones(len(inner)), removal @ x])
    return _estimator(LeastSquares(design, problem.response.weights[inner], kept))[1:] @ removal, len(inner)


def _model(
    problem: Problem,
    series: _Series,
    to_beta: Floats,
    y: Floats,
    record: PartialRecord,
    context: Mapping[str, Any] | None,
) -> PartiallyLinearModel:
    """Every coefficient is linear in y, say L y, so their covariance is L diag(û² / (1 − h)) L′."""
    splines = LeastSquares(series.basis, problem.response.weights)
    to_splines = _estimator(splines)
    to_splines -= to_splines @ series.x @ to_beta
    to_coef = np.vstack([to_splines[:1], to_beta, to_splines[1:]])
    coef = to_coef @ (y[:, 0] - y.mean())
    coef[0] += y.mean()
    means = np.column_stack([series.basis[:, :1], series.x, series.basis[:, 1:]]) @ coef
    errors = (y[:, 0] - means) / np.sqrt(np.maximum(1 - series.whole.leverage, 1e-8))
    root = triangle_of((to_coef * errors).T).T
    edf = per_term(series.terms, np.concatenate([splines.kept[:1], series.x_kept, splines.kept[1:]]))
    fitted = problem.conclude(series.terms, coef, edf, means + problem.offset, root)
    return PartiallyLinearModel(fitted, record, context)
