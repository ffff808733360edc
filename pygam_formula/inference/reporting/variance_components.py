"""Smoothing parameters as the standard deviations of random effects: σⱼ² = φ/λⱼ."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_level
from pygam_formula.arrays import Floats
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.smoothness.fixed import all_penalties


def variance_components(fitted: Fitted, level: float) -> pd.DataFrame:
    """The limits are normal on the log scale, from the curvature of REML or ML."""
    penalised, penalties = fitted.penalised, all_penalties(fitted.terms)
    has_scale = fitted.penalised.settings.scale is None
    sp = penalised.sp * [penalty.scaled_by for penalty in penalties]
    deviations = np.sqrt(penalised.searched_scale / np.append(sp, [1.0] * has_scale))
    factors = np.exp(special.ndtri((1 + checked_level(level)) / 2) * _log_errors(fitted, has_scale))
    return pd.DataFrame(
        {"std_dev": deviations, "lower": deviations / factors, "upper": deviations * factors},
        index=[penalty.label for penalty in penalties] + ["scale"] * has_scale,
    )


def _log_errors(fitted: Fitted, has_scale: bool) -> Floats:
    """The standard error of each log σ; NaN where its smoothing parameter was not estimated by REML or ML."""
    penalised = fitted.penalised
    positions = np.append(penalised.sp_position, [-1] * has_scale).astype(int)
    if not penalised.uncertainty:
        return np.full(len(positions), np.nan)
    hessian = penalised.uncertainty.get().hessian
    slopes = (positions[:, None] == np.arange(len(hessian))) / -2
    slopes[:, -1] += has_scale / 2
    values, vectors = np.linalg.eigh(hessian)
    # Where the criterion is flat, as for a smooth that has become a line, the limits are zero and infinity.
    errors = np.sqrt(np.square(slopes @ vectors) @ (1 / np.maximum(np.abs(values), 1e-10)))
    errors[: len(penalised.sp)][penalised.sp_position < 0] = np.nan
    return errors
