"""The errors of a linear predictor that stands beside an estimated baseline hazard."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import ModelRows, in_blocks
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.terms.term import Term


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
