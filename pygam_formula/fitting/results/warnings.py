"""What the user should hear about a fit that has nonetheless been made."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import ConvergenceWarning, counted, warn
from pygam_formula.families.base import Family
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.results.goodness import Totals
from pygam_formula.terms.term import Term


def give_warnings(fitted: Fitted, y: Floats, totals: Totals) -> None:
    terms, family, convergence = fitted.terms, fitted.family, fitted.penalised.convergence
    is_constant = y.min() == y.max()
    _of_aliasing(terms, fitted.penalised.aliased)
    size = sum(term.size for term in terms if term.groups is None)
    if size > fitted.nobs:
        warn(
            f"The model has {size:,} coefficients and only {fitted.nobs:,} rows, so it rests on its penalties. "
            'Prefer method="REML", or lower k.'
        )
    if totals.on_edge and family.known_scale is not None and not is_constant:
        warn(
            f"In {counted(totals.on_edge, 'row')} the fitted probability or mean is numerically 0 or 1. If the "
            "covariates separate those rows from the rest, the coefficients concerned and their tests mean little: "
            'merge sparse levels, make the factor a random effect, lower k, or use method="REML".'
        )
    elif is_constant or _is_perfect(family, fitted.scale, totals):
        warn(
            "The response is constant or is fitted perfectly, so standard errors and tests mean nothing. "
            "Check that it varies, and that no covariate is a copy of it."
        )
        return
    if not fitted.converged:
        warn(
            f"The fit did not converge: after {convergence.iterations} steps the criterion's gradient is "
            f'{convergence.gradient:.2g}. Try a simpler model, a smaller k, method="REML", or '
            'control={"max_iterations": 500, "max_inner_iterations": 500}.',
            ConvergenceWarning,
        )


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


def _is_perfect(family: Family, scale: float, totals: Totals) -> bool:
    if family.known_scale is not None:
        return False
    if not family.is_least_squares:
        return bool(np.isnan(scale)) or totals.deviance < 1e-14 * totals.weights
    spread = totals.weighted_y2 - totals.weighted_y**2 / totals.weights
    return totals.deviance <= 1e-16 * spread + 1e-28 * totals.weighted_y2 or bool(np.isnan(scale))
