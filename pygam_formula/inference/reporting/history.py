"""The steps of the search for smoothing parameters, as a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.smoothness.fixed import all_penalties, leading_penalties


def search_history(fitted: Fitted) -> pd.DataFrame:
    penalised, penalties, leading = fitted.penalised, all_penalties(fitted.terms), leading_penalties(fitted.terms)
    if (steps := penalised.convergence.history) is None:
        raise GAMError("The file that this model came from does not hold its history. Fit the model again.")
    positions = penalised.sp_position[leading]
    sp = np.where(positions < 0, penalised.sp[leading], np.exp(steps[:, 2 + positions]))
    columns = ["score", "gradient", *(penalties[each].label for each in leading)]
    return pd.DataFrame(np.hstack([steps[:, :2], sp]), columns=columns).rename_axis("step")
