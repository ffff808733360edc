"""What the user should hear about a fit that has nonetheless been made."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import ConvergenceWarning, counted, warn
from pygam_formula.families.links import quietly
from pygam_formula.families.response import Response, are_whole
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.results.goodness import Totals
from pygam_formula.terms.term import Term

# Whole weights pass for frequencies, unless at least this many rows have a median weight that is at least as large.
_LARGE = 100


def give_warnings(fitted: Fitted, y: Floats, totals: Totals, on_boundary: int) -> None:
    convergence = fitted.penalised.convergence
    # Prediction error overfits more readily than a marginal likelihood does.
    reml = [] if fitted.penalised.settings.is_marginal else ['use method="REML"']
    _of_aliasing(fitted.terms, fitted.penalised.aliased)
    _of_survey_weights(fitted)
    size = sum(term.size for term in fitted.terms if term.groups is None)
    if size > fitted.nobs:
        warn(
            f"The model has {size:,} coefficients and only {fitted.nobs:,} rows, so it rests on its penalties. "
            f"{_either(['Lower k', 'drop some terms', *reml])}."
        )
    is_constant = y.min() == y.max() and _is_constant(fitted.rows("gam()", sample_will_do=True).response)
    if on_boundary and not is_constant:
        link = fitted.family.links[0].name
        warn(
            f"In {counted(on_boundary, 'row')} the fitted mean is on the boundary of the {fitted.family.name} family's "
            f"range, which the {link} link can reach. The fit is the best one within the range, but its standard "
            "errors and tests assume a maximum inside it, and predictions for new rows may fall outside. To avoid "
            "the edge of the range, use a link that cannot reach it: log for counts and amounts, logit for proportions."
        )
    elif totals.on_edge and not is_constant:
        cures = ["merge sparse levels", "make the factor a random effect"]
        if any(term.is_smooth and term.groups is None for term in fitted.terms):
            cures += ["lower k", *reml]
        warn(
            f"In {counted(totals.on_edge, 'row')} the fitted probability or mean is numerically 0 or 1. If the "
            "covariates separate those rows from the rest, the coefficients concerned and their tests mean little: "
            f"{_either(cures)}."
        )
    elif is_constant or _is_perfect(fitted, totals):
        warn(
            "The response is constant or is fitted perfectly, so standard errors and tests mean nothing. "
            "Check that it varies, and that no covariate is a copy of it."
        )
        return
    if not fitted.converged:
        control = fitted.penalised.settings.control
        more = {name: max(5 * getattr(control, name), 500) for name in ("max_iterations", "max_inner_iterations")}
        cures = ["Simplify the model", "lower k", *reml, f"give control={json.dumps(more)}"]
        if any(term.inequalities is not None for term in fitted.terms):
            cures.insert(1, "see whether the data contradict a shape by fitting without it")
        warn(
            f"The fit did not converge: after {counted(convergence.iterations, 'step')} the criterion's gradient is "
            f"{convergence.gradient:.2g}. {_either(cures)}.",
            ConvergenceWarning,
        )


def _either(cures: Sequence[str]) -> str:
    return f"{', '.join(cures[:-1])}, or {cures[-1]}"


def _of_aliasing(terms: Sequence[Term], aliased: Ints) -> None:
    if aliased.any():
        named = ", ".join(
            term.label if count == term.size else f"{term.label} ({count} of its {term.size})"
            for term, count in zip(terms, aliased, strict=True)
            if count
        )
        warn(
            f"The model is rank deficient: earlier terms, or a lack of data, leave nothing for coefficients of "
            f"{named} to explain, so those are held at zero. Remove the terms that repeat others."
        )


def _of_survey_weights(fitted: Fitted) -> None:
    """Where the scale is known, a weight is a number of observations. Survey weights then inflate the sample."""
    family, response = fitted.family, fitted.rows("gam()", sample_will_do=True).response
    if family.known_scale is None or not fitted.scale_is_known or not response.is_weighted:
        return
    is_single = family.has_classes or family.is_count or (family.mean_range == (0, 1) and response.is_binary)
    weights = response.prior_weights[response.used_rows]
    if not is_single or not weights.size or not are_whole(response.y[response.used_rows]).all():
        return
    is_whole = are_whole(weights, 1e-3).all()
    if min(len(weights), float(np.median(weights))) >= _LARGE if is_whole else weights.mean() > 2:
        quasi = "quasipoisson" if family.is_count else "quasibinomial"
        warn(
            f"The {family.name} family reads weights as numbers of {'rows' if family.is_count else 'trials'}, so each "
            f"row counts {weights.mean():,.0f} times on average. If they are survey weights, the errors are far too "
            f"small and the smooths too rough: divide them by their mean{f' or use {quasi}' * family.is_exponential}, "
            'and give the design to with_vcov("sandwich", cluster=..., strata=...).'
        )


def _is_constant(response: Response) -> bool:
    outcomes = response.outcomes[response.weights > 0] if response.is_weighted else response.outcomes
    return bool((outcomes == outcomes[:1]).all())


@quietly
def _is_perfect(fitted: Fitted, totals: Totals) -> bool:
    """Whether the deviance is no more than the fit's own error would leave, in whatever units the response has."""
    family = fitted.family
    if family.known_scale is not None:
        return False
    if np.isnan(fitted.scale):
        return True
    mean = totals.weighted_y / totals.weights
    if family.is_least_squares:
        about_mean = totals.weighted_y2 - mean * totals.weighted_y
        return totals.deviance <= 1e-16 * about_mean + 1e-28 * totals.weighted_y2
    # An iteration finds each mean to about seven digits, and a relative error e has the deviance e²μ²/V(μ).
    variance = family.unit_variance(family.links[0].link(np.array([[mean]])), fitted.theta).item()
    return bool(totals.deviance < 1e-14 * totals.weights * mean**2 / variance)
