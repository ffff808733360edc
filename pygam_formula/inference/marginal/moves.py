"""Ways to shift a numeric column from where it is in each row: by a fixed step, or to find a derivative.

What is averaged is then Σ c × the prediction at x′, over a move's ``points`` (x′, c). If it ``holds_factors``, those
that are made from the column, such as cut(x), stay as they were.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.values import Matrix, as_numbers
from pygam_formula.errors import GAMError
from pygam_formula.families.links import Values
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import in_kind
from pygam_formula.inference.effects.derivatives import step_sizes
from pygam_formula.inference.effects.grids import Axis

# A difference on two points needs a shorter step than one on five, for the same accuracy.
_SHORTER = 2.0**-6


@dataclass(frozen=True)
class Step:
    """The prediction at x + ``size``."""

    size: float
    holds_factors = False

    def points(self, x: Floats, columns: Mapping[str, Any]) -> list[tuple[Floats, Values]]:
        return [(x + self.size, 1.0)]


@dataclass(frozen=True, eq=False)
class Derivative:
    """The prediction's derivative in the column ``name``: a central difference, or a one-sided one beside a jump.

    Attributes:
        labels: The variables that the predictions need.
        has_lags: Then a row sees the steps of earlier rows too, so all must take the same one.
    """

    fitted: Fitted
    name: str
    labels: Sequence[str]
    has_lags: bool
    holds_factors = True

    def points(self, x: Floats, columns: Mapping[str, Any]) -> list[tuple[Floats, Values]]:
        step = _SHORTER * np.min([step_sizes(self.fitted, axis, x) for axis in self._axes], axis=0)
        step = np.maximum(step, 2.0**-24 if self.name in self.fitted.schema.clocks else 4 * np.spacing(np.abs(x)))
        if self.has_lags:
            least = float(np.nanmin(step))
            return [(x + least, 0.5 / least), (x - least, -0.5 / least)]
        lower, upper = x - step, x + step
        if self._transformations:
            lower, upper = (np.where(self._jumps(x, end, columns), x, end) for end in (lower, upper))
        if (stuck := lower == upper).any():
            raise GAMError(
                f"{' or '.join(self._transformations)} has no finite slope at {self.name} = {x[stuck][0]:g}. "
                "Use contrasts, for the effect of a step."
            )
        return [(upper, 1 / (upper - lower)), (lower, -1 / (upper - lower))]

    @cached_property
    def _transformations(self) -> list[str]:
        """The numeric variables that are computed from the column."""
        variables = self.fitted.schema.variables
        numeric = [label for label in self.labels if variables[label].levels is None]
        return [label for label in numeric if self.name in variables[label].columns and label != quote_name(self.name)]

    @cached_property
    def _axes(self) -> list[Axis]:
        monotone = [label for label in self._transformations if label in self.fitted.covariate_summaries.get().monotone]
        axes = [Axis.of_column(self.fitted, self.name, label) for label in monotone]
        return axes or [Axis.of_column(self.fitted, self.name)]

    def _jumps(self, x: Floats, end: Floats, columns: Mapping[str, Any]) -> Bools:
        """Where a transformation, such as floor(x), makes much of its change over a sliver of the step, or ends."""

        def values(share: float) -> Floats:
            moved = {**columns, self.name: in_kind(self.fitted, self.name, x + share * (end - x))}
            found = self.fitted.schema.evaluate(moved, self._transformations, self.fitted.context).values.values()
            return np.column_stack([each.values if isinstance(each, Matrix) else as_numbers(each) for each in found])

        here = values(0)
        sliver, whole = np.abs(values(1 / 16) - here), np.abs(values(1) - here)
        is_steep = (sliver > whole / 5) & (sliver > 1e-9 * np.abs(here).max(axis=0))
        return (is_steep | ~np.isfinite(whole)).any(axis=1)
