"""Differences, ratios and odds ratios between pairs of estimates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import is_number
from pygam_formula.arrays import Floats
from pygam_formula.columns.times import read_time
from pygam_formula.errors import GAMError, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.marginal.averaging import Averages
from pygam_formula.inference.marginal.question import Question
from pygam_formula.inference.prediction.linear_predictor import Estimates
from pygam_formula.inference.scales import Exponential, Figures
from pygam_formula.memory import require_memory


@dataclass(frozen=True)
class Comparison:
    """A ratio is a difference of logarithms, and an odds ratio one of logits. Limits and tests are formed there."""

    kind: str
    pairs: str

    @classmethod
    def of(cls, fitted: Fitted, kind: str, pairs: str, scale: str) -> Comparison:
        require_one_of("comparison", kind, ("difference", "ratio", "odds_ratio"))
        require_one_of("pairs", pairs, ("reference", "all"))
        if kind != "difference" and scale == "link":
            raise GAMError(f'comparison="{kind}" is of means, not of linear predictors. Leave out type="link".')
        if kind == "odds_ratio" and not _predicts_probabilities(fitted):
            raise GAMError(
                f"An odds ratio is of probabilities, which this {fitted.family.name} model does not predict. "
                'Use comparison="ratio".'
            )
        if kind == "ratio" and fitted.schema.response_transform and not fitted.family.is_survival:
            warn(
                f"This is a ratio of means of {fitted.schema.response}, not of the response in its own units. "
                "Where the transformation is log, exponentiate the difference for a ratio of geometric means."
            )
        return cls(kind, pairs)

    def figures(self, question: Question, means: Averages, levels: pd.Series) -> tuple[pd.DataFrame, Figures]:
        """The pairs, and their figures. The first axis of the ``means`` is that of the ``levels``."""
        if (size := len(levels)) < 2:
            raise GAMError(f"A comparison needs two or more different values of {levels.name!r}, but there is one.")
        count = size - 1 if self.pairs == "reference" else size * (size - 1) // 2
        cure = "Choose fewer values, or compare each with a reference."
        require_memory("The comparisons' derivatives", count, means.jacobian[0].size, cure, copies=8)
        earlier, later = np.triu_indices(1 if self.pairs == "reference" else size, 1, size)
        values, jacobian = self._transformed(means)
        gaps = Estimates.with_jacobian(
            question.fitted, values[later] - values[earlier], jacobian[later] - jacobian[earlier]
        )
        scale = None if self.kind == "difference" else Exponential(question.fitted)
        figures = question.band.tests(gaps, scale, question.adjust)
        return pd.DataFrame({"level_1": levels.array[later], "level_2": levels.array[earlier]}), figures

    def _transformed(self, means: Averages) -> tuple[Floats, Floats]:
        if self.kind == "difference":
            return means.values, means.jacobian
        outside = (means.values <= 0) | ((means.values >= 1) & (self.kind == "odds_ratio"))
        if outside.any():
            allowed = "positive" if self.kind == "ratio" else "between 0 and 1"
            raise GAMError(
                f'comparison="{self.kind}" needs averages that are {allowed}, but one is '
                f'{means.values[outside][0]:.3g}. Use comparison="difference".'
            )
        if self.kind == "ratio":
            return np.log(means.values), means.jacobian / means.values[..., None]
        return special.logit(means.values), means.jacobian / (means.values * (1 - means.values))[..., None]


def read_step(fitted: Fitted, name: str, step: object) -> tuple[float, pd.Series]:
    """The step, in days for a column of times; and names for the two values that it compares."""
    duration = read_time(step) if name in fitted.schema.clocks else None
    size = 1.0 if step is None else duration.days[0] if duration and duration.clock.kind == "duration" else step
    if not is_number(size) or size == 0:
        raise GAMError(f"step must be a finite number other than zero, in the units of {name!r}, not {step!r:.60}.")
    names = [name, f"{name} {'-' if size < 0 else '+'} {abs(float(size)):g}"]
    return float(size), pd.Series(pd.Categorical(names, names), name=name)


def _predicts_probabilities(fitted: Fitted) -> bool:
    """Any family that was fitted to shares, or to zeros and ones, predicts them."""
    if fitted.family.mean_range == (0, 1) and not fitted.family.is_survival:
        return True
    quantiles = fitted.covariate_summaries.get().quantiles.get(fitted.schema.response)
    is_share = quantiles is None or (quantiles[0] >= 0 and quantiles[-1] <= 1)
    return bool(fitted.family.has_numeric_mean and fitted.family.mean_names is None and is_share)
