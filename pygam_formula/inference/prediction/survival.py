"""What an estimated baseline hazard means for predictions: how far they reach, and their errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.errors import warn
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import ModelRows, in_blocks
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.terms.term import Term


def warn_of_late_times(fitted: Fitted, times: Response, is_drawn: bool = False) -> None:
    """A curve that is drawn shows where it ends, and needs no warning unless it is all blank."""
    assert fitted.family.baseline
    is_late = fitted.family.baseline.is_late(times)
    if is_late.any() and (is_late.all() or not is_drawn):
        whose = "their stratum's" if fitted.schema.variables[fitted.schema.response].suffixes else "the"
        warn(
            f"Some times, such as {times.y[is_late].min():g}, are past {whose} last follow-up, where the data say "
            "nothing of survival. It is NaN there, and so is any average that includes it. Ask about earlier times."
        )


def centred_variances(
    fitted: Fitted, terms: Sequence[Term], frame: Frame, response: Response, covariance: Covariance
) -> Floats:
    """The variance of η under a partial likelihood, which sees a row only as it differs from those at risk with it."""
    baseline, variances = fitted.family.baseline, np.empty(frame.size)
    assert baseline is not None

    def of_block(span: slice) -> Floats:
        rows = ModelRows.of(fitted, terms, frame.take(span))
        return covariance.variances(rows, -baseline.mean_rows(response.take(span)))

    for span, found in in_blocks(of_block, frame.size, len(fitted.coef)):
        variances[span] = found
    return variances
