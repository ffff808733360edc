"""Variance components: each smoothing parameter as a standard deviation, σⱼ² = φ/λⱼ, and a mixed model's own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_level
from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.errors import warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.reporting.random_effects import covariance_of, error_variance
from pygam_formula.linalg.correlated import covariance_derivatives
from pygam_formula.terms.term import Term

_COLUMNS = ["std_dev", "lower", "upper"]
_STEP = 1e-4


class _Component(NamedTuple):
    """An estimate, with the derivatives of its logarithm, or of a correlation's Fisher z, in some parameters.

    ``positions`` are those parameters' places in the search, where −1 is a parameter that was fixed.
    """

    label: str
    estimate: float
    positions: Ints
    slopes: Floats
    is_correlation: bool = False


def variance_components(fitted: Fitted, level: float) -> pd.DataFrame:
    """The limits are by the delta method, from the curvature of REML or ML."""
    components, reach = list(_components(fitted)), special.ndtri((1 + checked_level(level)) / 2)
    if not fitted.penalised.settings.is_marginal:
        warn(
            f"The limits are NaN: they need REML or ML, and this model was fitted by "
            f'{fitted.penalised.settings.criterion}. Fit it with method="REML".'
        )
    rows = []
    for each, error in zip(components, _errors(fitted, components), strict=True):
        forward, back = (np.arctanh, np.tanh) if each.is_correlation else (np.log, np.exp)
        rows.append([each.estimate, *back(forward(each.estimate) + np.array([-reach, reach]) * error)])
    table = pd.DataFrame(rows, [each.label for each in components], _COLUMNS, float)
    if (errors := correlation_intervals(fitted, level)).empty:
        return table
    before_scale = len(table) - (fitted.penalised.settings.scale is None)
    return pd.concat([table.iloc[:before_scale], errors, table.iloc[before_scale:]])


def correlation_intervals(fitted: Fitted, level: float) -> pd.DataFrame:
    """The estimated parameters of the errors, with normal limits on the unbounded scale of the search.

    Where a value depends on several free parameters, as in ARMA, they move along their regression on it. That is the
    delta method, but for keeping the process stationary.
    """
    structure, penalised = fitted.correlation, fitted.penalised
    if not (structure and structure.n_estimated and penalised.curvature):
        return pd.DataFrame(columns=_COLUMNS)
    hessian, free = penalised.curvature.get().hessian, structure.free
    root = _inverse_root(hessian)[penalised.curvature.get().positions("correlation")]
    steps = _STEP * np.eye(len(free))
    slopes = np.array([structure.at(free + step).values - structure.at(free - step).values for step in steps]).T
    reach, rows = special.ndtri((1 + checked_level(level)) / 2), []
    with np.errstate(all="ignore"):
        for position, direction in enumerate(slopes @ root):
            move = reach * root @ direction / np.linalg.norm(direction)
            rows.append([structure.at(free + side * move).reported[position] for side in (0, -1, 1)])
    table = pd.DataFrame(rows, list(structure.parameter_names), _COLUMNS)
    return table.assign(std_dev=structure.reported).mul(np.where(np.isnan(structure.estimates), np.nan, 1), axis=0)


def _components(fitted: Fitted) -> Iterator[_Component]:
    penalised, spans = fitted.penalised, slices_of([len(term.penalties) for term in fitted.terms])
    for term, span in zip(fitted.terms, spans, strict=True):
        positions = penalised.sp_position[span]
        known = np.nan if term.label in fitted.unidentified else 1.0
        if term.is_mixed:
            yield from _of_mixed_term(fitted, term, positions)
            continue
        for penalty, sp, position in zip(term.penalties, penalised.sp[span], positions, strict=True):
            deviation = np.sqrt(penalised.searched_scale / (sp * penalty.scaled_by))
            yield _Component(penalty.label, known * deviation, np.array([position]), np.array([-0.5]))
    if penalised.settings.scale is None:
        yield _Component("scale", np.sqrt(error_variance(fitted)), np.empty(0, int), np.empty(0))


def _of_mixed_term(fitted: Fitted, term: Term, sp_positions: Ints) -> Iterator[_Component]:
    names, covariance, own = term.effect_names, covariance_of(fitted, term), fitted.angle_positions[term]
    suffix = f" | {term.group_name})" + (f".{term.predictor}" if term.predictor else "")
    positions = np.append(sp_positions, fitted.penalised.sp_position.max() + 1 + own)
    # The derivatives of the covariance, over the products of its standard deviations.
    deviations = np.sqrt(covariance.diagonal())
    root = np.sqrt(fitted.penalised.searched_scale / fitted.sp[term]) / deviations[:, None]
    root = root if term.constraint is None else root * term.constraint
    slopes = root @ covariance_derivatives(fitted.penalised.angles[own], len(names))[0] @ root.T
    of_logs = slopes.diagonal(axis1=1, axis2=2).T / 2
    for name, deviation, of_log in zip(names, deviations, of_logs, strict=True):
        yield _Component(f"sd({name}{suffix}", deviation, positions, of_log)
    for later, earlier in zip(*np.tril_indices(len(names), -1), strict=True):
        value = np.clip(covariance[later, earlier] / (deviations[later] * deviations[earlier]), -1 + 1e-15, 1 - 1e-15)
        of_z = (slopes[:, later, earlier] - value * (of_logs[later] + of_logs[earlier])) / (1 - value**2)
        yield _Component(f"cor({names[earlier]}, {names[later]}{suffix}", value, positions, of_z, is_correlation=True)


def _errors(fitted: Fitted, components: list[_Component]) -> Floats:
    """Standard errors; NaN for what REML or ML did not estimate."""
    penalised = fitted.penalised
    if not penalised.curvature:
        return np.full(len(components), np.nan)
    hessian = penalised.curvature.get().hessian
    slopes = np.zeros((len(components), len(hessian)))
    for row, each in zip(slopes, components, strict=True):
        row[each.positions] = np.where((each.positions < 0).any(), np.nan, each.slopes)
        row[penalised.curvature.get().positions("scale")] += (not each.is_correlation) / 2
    return np.linalg.norm(slopes @ _inverse_root(hessian), axis=1)


def _inverse_root(hessian: Floats) -> Floats:
    """R with RR′ the inverse Hessian. Where the criterion is flat, it gives limits of zero and infinity."""
    values, vectors = np.linalg.eigh(hessian)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-10))
