"""The tables and lines of a model's summary."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.reporting.report import Summary
from pygam_formula.inference.significance.random_effects import random_effect_test
from pygam_formula.inference.significance.wald import UNTESTABLE, Outcome, smooth_test
from pygam_formula.inference.state import State
from pygam_formula.terms.term import Term


def summarise(fitted: Fitted, state: State) -> Summary:
    r_squared, explained = fitted.estimate.goodness.get().r_squared, deviance_explained(fitted)
    footer = (*rank_lines(fitted), *goodness_lines(r_squared, explained), _score_line(fitted), *notes(fitted))
    parametric, smooths = parametric_table(state), smooth_tests(fitted, state)
    return Summary(header(state), parametric, smooths, footer, r_squared, explained, state.scale_is_known)


def header(state: State) -> tuple[str, ...]:
    links = " ".join(link.name for link in state.family.links)
    return f"Family: {state.family.title(state.theta)}", f"Link function: {links}", "", "Formula:", *state.formula


def parametric_table(state: State) -> pd.DataFrame:
    """Wald tests from the Bayesian covariance. An aliased coefficient is zero, and has no test."""
    terms = [term for term in state.terms if not term.is_smooth]
    chosen = np.repeat([not term.is_smooth for term in state.terms], [term.size for term in state.terms])
    estimates, errors = state.coef[chosen], np.sqrt(state.covariance().diagonal()[chosen])
    statistics = np.divide(estimates, errors, out=np.full(len(errors), np.nan), where=errors > 0)
    below = -np.abs(statistics)
    tails = special.ndtr(below) if state.scale_is_known else special.stdtr(state.residual_df, below)
    return pd.DataFrame(
        np.column_stack([estimates, errors, statistics, 2 * tails]),
        index=[name for term in terms for name in term.coef_names],
        columns=["estimate", "std_error", "statistic", "p_value"],
    )


def smooth_tests(fitted: Fitted, state: State) -> pd.DataFrame:
    estimate = fitted.estimate
    rows = {
        term.label: (edf, *_test(fitted, term, ref_df, tests_residual_df(state)))
        for term, edf, ref_df in zip(fitted.terms, estimate.edf, estimate.ref_df, strict=True)
        if term.is_smooth
    }
    values = np.array(list(rows.values()), dtype=float).reshape(len(rows), 4)
    return pd.DataFrame(values, index=list(rows), columns=["edf", "ref_df", "statistic", "p_value"])


def tests_residual_df(state: State) -> float | None:
    return None if state.scale_is_known else state.residual_df


def _test(fitted: Fitted, term: Term, rank: float, residual_df: float | None) -> Outcome:
    estimate, columns = fitted.estimate, fitted.columns[term]
    try:
        if not term.null_dimension:
            return random_effect_test(fitted, term, residual_df)
        gram = estimate.information.head[np.ix_(estimate.positions[columns], estimate.positions[columns])]
        return smooth_test(estimate.coef[columns], estimate.covariance.root[columns], gram, rank, residual_df)
    except np.linalg.LinAlgError:
        return UNTESTABLE


def deviance_explained(fitted: Fitted) -> float:
    null = fitted.estimate.goodness.get().null_deviance
    return 1 - fitted.estimate.deviance / null if null > 0 else np.nan


def rank(fitted: Fitted) -> tuple[int, int]:
    """The number of coefficients that can be estimated, and the number in all."""
    size = len(fitted.estimate.coef)
    return size - int(fitted.estimate.aliased.sum()), size


def rank_lines(fitted: Fitted) -> list[str]:
    return ["Rank: {}/{}".format(*rank(fitted))] if fitted.estimate.aliased.any() else []


def goodness_lines(r_squared: float, explained: float) -> list[str]:
    """One line, with the figures that the family has."""
    parts = [f"R-sq.(adj) =  {r_squared:5.3g}"] if np.isfinite(r_squared) else []
    parts += [f"Deviance explained = {100 * explained:4.3g}%"] if np.isfinite(explained) else []
    return ["   ".join(parts)] if parts else []


def _score_line(fitted: Fitted) -> str:
    name, estimate = fitted.settings.criterion, fitted.estimate
    name = f"-{name}" if name in ("REML", "ML") else name
    return f"{name} = {estimate.score:6.5g}  Scale est. = {estimate.scale:<8.5g}  n = {estimate.nobs}"


def dropped_lines(count: int) -> list[str]:
    return [f"({count} {'row' if count == 1 else 'rows'} with missing values left out)"] if count else []


def notes(fitted: Fitted) -> list[str]:
    lines = dropped_lines(fitted.n_dropped)
    if fitted.settings.rho:
        lines.append(f"AR(1) errors with rho = {fitted.settings.rho:g}")
    if not fitted.estimate.convergence.converged:
        lines.append("The fit did not converge, so these figures may be wrong. See check().")
    return lines


def describe(fitted: Fitted, state: State) -> str:
    """What mgcv prints of a fitted model."""
    edf = [f"{term.label} {edf:.2f}" for term, edf in zip(state.terms, state.edf, strict=True) if term.is_smooth]
    total = f"total = {fitted.edf_total:.2f}"
    score = f"{fitted.settings.criterion} score: {fitted.estimate.score:.7g}  n = {state.nobs}"
    body = ["", "Estimated degrees of freedom:", "  ".join([*edf, total]), "", score]
    return "\n".join([*header(state), *body, *rank_lines(fitted), *notes(fitted)])
