"""The second formula of ``qgam``: a model of the logarithm of the errors' spread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.training import Training
from pygam_formula.design.source import LocalSource
from pygam_formula.families.exponential.gamma import Gamma
from pygam_formula.fitting.pipeline import KEPT_MATRIX, layout_of, terms_of
from pygam_formula.fitting.plan import plan_fit
from pygam_formula.fitting.quantiles.calibration import Residuals
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.solver import solve
from pygam_formula.fitting.specification import Specification
from pygam_formula.progress import Progress

# The sizes of the errors are held within these multiples of their median, so that zeros and outliers do little harm.
_SIZES = (1e-3, 50.0)


def fit_spread(
    specification: Specification, training: Training, residuals: Residuals, least: float, progress: Progress
) -> Floats:
    """The relative spread of each row of positive weight, by a Gamma model of the square roots of the errors' sizes.

    The roots lose little beside the squares under normal errors, and have a variance even under heavy tails.

    Args:
        training: With the spread's formula as its only predictor.
        least: An error so small that it might as well be zero.
    """
    sizes = np.maximum(np.abs(residuals.errors), least)
    roots = np.ones(training.frame.size)
    roots[slice(None) if training.weights is None else training.weights > 0] = np.sqrt(
        np.clip(sizes / np.median(sizes), *_SIZES)
    )
    # An offset is one of the log spread, which is twice the predictor.
    changed = {label: np.asarray(training.frame[label]) / 2 for label in training.spec.offsets[0]}
    frame = replace(training.frame, columns={**training.frame.columns, **changed, training.spec.response: roots})
    source = LocalSource(replace(training, frame=frame, offset=None), Gamma("log"), progress, KEPT_MATRIX)
    settings = Settings.of(source.family, "fREML", 1.0, None, None, {"tolerance": 0.01})
    terms = terms_of(replace(specification, sp=None, min_sp=None, para_pen=None), source, progress)
    rows = source.rows(layout_of(terms, source, settings))
    mode = solve(plan_fit(rows, source.family, settings, progress)).search.point.mode
    eta = rows.outcomes(mode.coef).eta
    assert eta is not None
    return np.exp(2 * (eta[0] - eta.mean()))
