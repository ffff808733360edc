"""Residuals that have the mean 0 and the variance 1 under a right model, and how far they stray from those in bins."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_level
from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.residuals import residuals_of

_ROWS_IN_A_BIN = 25


def standard_kind(fitted: Fitted) -> str:
    """The kind of residual that comes nearest to being independent and standard normal."""
    if fitted.family.fits_quantile:
        raise GAMError("A quantile's residuals have no known mean or spread. Use plot(residuals=True) to see them.")
    return "normalized" if fitted.correlation else "quantile" if fitted.family.has_likelihood else "pearson"


def standard_residuals(fitted: Fitted, rows: Observations) -> Floats:
    """Those of ``standard_kind``, with the variance 1, as (responses, rows)."""
    kind = standard_kind(fitted)
    return np.atleast_2d(residuals_of(fitted, rows, kind)) / (1 if kind == "quantile" else np.sqrt(fitted.scale))


def even_bins(values: Floats) -> Ints:
    """Codes for up to twelve runs of about as many values each. Equal values stay together."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    bins = np.clip(len(values) // _ROWS_IN_A_BIN, 3, 12)
    return (
        positions
        if len(counts) <= bins
        else ((np.cumsum(counts) - counts / 2) * bins // len(values)).astype(int)[positions]
    )


def binned_moments(x: Floats, residuals: Floats, bins: Ints, level: float, is_normal: bool) -> pd.DataFrame:
    """In each bin, the residuals' ``mean``, and that with their standard deviation ``above`` and ``below``.

    Each has limits, such as ``mean_lower``, for independent residuals of mean 0 and variance 1. Unless they are normal,
    their skewness and kurtosis are taken from all the bins together.
    """
    groups = pd.DataFrame({"x": x, "r": residuals}).groupby(bins)
    table = groups.agg(x=("x", "mean"), first=("x", "min"), last=("x", "max"), n=("r", "size"))
    mean, deviation, z = groups["r"].mean(), groups["r"].std(), special.ndtri((1 + checked_level(level)) / 2)
    for name, sign in {"mean": 0, "above": 1, "below": -1}.items():
        variance = 1 + sign**2 / 2 if is_normal or not sign else np.var(residuals + sign * residuals**2 / 2)
        # The standard deviation of n values is expected to be short by about 1 / 4n.
        middle, reach = sign * (1 - 0.25 / table["n"]), z * np.sqrt(variance / table["n"])
        table[name] = mean + sign * deviation if sign else mean
        table[f"{name}_lower"], table[f"{name}_upper"] = middle - reach, middle + reach
    return table
