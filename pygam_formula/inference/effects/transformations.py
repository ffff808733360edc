"""A monotone function of an effect and of its limits, such as the exponential that turns log odds into odds ratios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted


@dataclass(frozen=True)
class Transformation:
    """The user's ``transform`` argument."""

    function: Callable[[Any], Any]

    @classmethod
    def of(cls, given: Any) -> Transformation | None:
        if callable(given) or (isinstance(given, str) and given == "exp"):
            return cls(given if callable(given) else np.exp)
        if given is not None:
            raise GAMError(f'transform must be "exp" or a monotone function of an array, not {given!r:.60}.')
        return None

    def __call__(self, values: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self.function(values.copy()), dtype=float)
        except (TypeError, ValueError) as error:
            raise GAMError(f"transform must take an array and return numbers, as np.exp does: {error}") from error
        if result.shape != values.shape:
            raise GAMError("transform must return one number for each that it is given, as np.exp does.")
        return result

    @property
    def is_exp(self) -> bool:
        return self.function is np.exp

    @property
    def null(self) -> float | None:
        """What becomes of an effect of zero."""
        value = float(self(np.zeros(1))[0])
        return value if np.isfinite(value) else None

    def applied_to(self, name: str) -> str:
        """A name for the result, such as exp(s(x))."""
        own = getattr(self.function, "__name__", "")
        return f"{own}({name})" if own.isidentifier() else f"transformed {name}"

    def of_table(self, table: pd.DataFrame) -> pd.DataFrame:
        """The limits are transformed, so they keep their coverage. The standard error is by the delta method."""
        before, se = table[["lower", "fit", "upper"]].to_numpy(dtype=float).T, table["se"].to_numpy(dtype=float)
        lower, fit, upper = after = self(before.ravel()).reshape(before.shape)
        self._require_monotone(before.ravel(), after.ravel())
        with np.errstate(all="ignore"):
            se = fit * se if self.is_exp else np.abs(self(before[1] + 1e-4 * se) - self(before[1] - 1e-4 * se)) / 2e-4
        return table.assign(fit=fit, se=se, lower=np.minimum(lower, upper), upper=np.maximum(lower, upper))

    @staticmethod
    def _require_monotone(before: Floats, after: Floats) -> None:
        is_known = np.isfinite(after)
        steps = np.diff(after[is_known][np.argsort(before[is_known])])
        rounding = 1e-9 * np.abs(after[is_known]).max(initial=0)
        is_undefined = (np.isnan(after) & ~np.isnan(before)).any()
        if is_undefined or (steps.min(initial=0) < -rounding and steps.max(initial=0) > rounding):
            raise GAMError(
                f"transform must have a value, and only rise or only fall, from {np.nanmin(before):.3g} to "
                f"{np.nanmax(before):.3g}, the range of the band. Otherwise the transformed limits would be false."
            )


def ratio_name(fitted: Fitted) -> str | None:
    """What the exponential of a difference in the linear predictor is called, if it has a name."""
    family = fitted.family
    if family.is_survival:
        return "hazard ratio"
    if family.n_predictors > 1:
        return None
    of_means = "rate ratio" if family.is_count else "ratio of means"
    return {"log": of_means, "logit": "odds ratio", "cloglog": "hazard ratio"}.get(family.links[0].name)
