"""Confidence intervals for the parametric coefficients."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pygam_formula.fitting.results.fitted import Fitted


def confidence_intervals(fitted: Fitted, level: float, exponentiate: bool) -> pd.DataFrame:
    chosen = np.repeat([not term.is_smooth for term in fitted.terms], [term.size for term in fitted.terms])
    estimates, errors = fitted.coef[chosen], np.sqrt(fitted.covariance()[chosen].diagonal())
    reach = fitted.multiplier(level) * np.where(errors > 0, errors, np.nan)
    figures = np.column_stack([estimates, estimates - reach, estimates + reach])
    names = [name for name, is_chosen in zip(fitted.coef_names, chosen, strict=True) if is_chosen]
    with np.errstate(over="ignore"):
        return pd.DataFrame(np.exp(figures) if exponentiate else figures, names, ["estimate", "lower", "upper"])
