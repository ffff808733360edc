"""What is averaged: the linear predictors, the response's mean, a survival probability or a relative hazard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError
from pygam_formula.families.grouped import Grouped
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.column_values import is_factor
from pygam_formula.inference.prediction.intervals import warn_if_out_of_range
from pygam_formula.inference.prediction.new_data import stratum_columns, used_columns
from pygam_formula.inference.prediction.survival import warn_of_late_times


@dataclass(frozen=True, eq=False)
class Scale:
    """The link scale. The others differ in how they turn linear predictors into outcomes."""

    fitted: Fitted

    @staticmethod
    def of(fitted: Fitted, kind: str, for_ratio: bool = False) -> Scale:
        if fitted.family.is_survival and for_ratio:
            return _Hazard(fitted)
        if kind == "link":
            return Scale(fitted)
        if fitted.family.second_column == "family":
            return _GroupedMean(fitted)
        return _Survival(fitted) if fitted.family.is_survival else _Mean(fitted)

    @property
    def outcomes(self) -> tuple[str, ...] | None:
        """Their names, where there are several."""
        names = self.fitted.predictor_names
        return tuple(names) if len(names) > 1 else None

    @property
    def outcome_column(self) -> str:
        return "parameter"

    @property
    def keys(self) -> pd.DataFrame:
        """A table's column that names the outcomes; none if there is only one."""
        if self.outcomes is None:
            return pd.DataFrame(index=[0])
        return pd.DataFrame({self.outcome_column: pd.Categorical(self.outcomes, self.outcomes)})

    @property
    def width(self) -> int:
        return len(self.outcomes or [None])

    @property
    def labels(self) -> tuple[str, ...]:
        """The variables that it needs beside those of the linear predictors."""
        return ()

    @property
    def extra_parameters(self) -> int:
        """How many standardised errors there are beside those of the coefficients, and independent of them."""
        return 0

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest possible outcomes, which bound their averages too."""
        return -np.inf, np.inf

    def require_effect(self, name: str, is_slope: bool = False) -> None:
        """A Cox model's time and strata act through its baseline hazard, which is in no term and has no slope."""
        fitted, schema = self.fitted, self.fitted.schema
        if not fitted.family.is_survival or name not in schema.columns_of(schema.response):
            return
        is_stratum, has_baseline = name in stratum_columns(fitted), schema.response in self.labels
        is_covariate = name in used_columns(fitted, fitted.terms, for_response=False) and not is_factor(fitted, name)
        if is_slope if has_baseline else not is_covariate:
            cause = (
                f"Each stratum has a baseline hazard of its own, so {name!r} has no slope and no hazard ratio"
                if is_stratum
                else f"The baseline hazard is estimated in steps, so {name!r} has no slope and no hazard ratio"
            )
            other = f", or take {name!r} out of the response and make it a covariate" if is_stratum else ""
            raise GAMError(f"{cause}. Compare survival probabilities by contrasts({name!r}, values=...){other}.")

    def evaluate(self, frame: Frame, eta: Floats) -> tuple[Floats, Floats]:
        """The outcomes, (outcomes, rows), and their derivatives in η, (predictors, outcomes, rows)."""
        return eta[: self.width], np.eye(len(eta))[:, : self.width, None]

    def add_baseline_derivatives(self, jacobian: Floats, frame: Frame, by_eta: Any) -> None:
        """Add what passes through an estimated baseline, given the averages' derivatives in each row's η."""


class _Mean(Scale):
    @property
    def outcomes(self) -> tuple[str, ...] | None:
        return self.fitted.family.mean_names

    @property
    def outcome_column(self) -> str:
        return self.fitted.schema.response if self.fitted.family.has_classes else "parameter"

    @property
    def bounds(self) -> tuple[float, float]:
        return self.fitted.family.prediction_range

    def evaluate(self, frame: Frame, eta: Floats) -> tuple[Floats, Floats]:
        family, theta = self.fitted.family, self.fitted.theta
        warn_if_out_of_range(self.fitted, eta)
        derivatives = family.mean_slopes(eta, theta).reshape(len(eta), self.width, -1)
        return family.mean(eta, theta).reshape(self.width, -1), derivatives


class _GroupedMean(Scale):
    """The mean under each row's own family."""

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.fitted.schema.response,)

    def evaluate(self, frame: Frame, eta: Floats) -> tuple[Floats, Floats]:
        family, label = cast(Grouped, self.fitted.family), self.fitted.schema.response
        means, derivatives = np.empty((2, *eta.shape))
        for member in family.members(family.groups_of(frame[label], label), self.fitted.theta):
            own = eta[:, member.rows], member.theta
            means[:, member.rows], derivatives[:, member.rows] = (
                member.family.mean(*own),
                member.family.mean_slopes(*own),
            )
        return means, derivatives[None]


class _Hazard(Scale):
    """The hazard, up to a factor that cancels from ratios."""

    def evaluate(self, frame: Frame, eta: Floats) -> tuple[Floats, Floats]:
        assert self.fitted.family.baseline
        hazard = np.exp(eta - self.fitted.family.baseline.level)
        return hazard, hazard[None]


class _Survival(Scale):
    """The probability of surviving beyond each row's time."""

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.fitted.schema.response,)

    @property
    def extra_parameters(self) -> int:
        assert self.fitted.family.baseline
        return len(self.fitted.family.baseline.times)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def evaluate(self, frame: Frame, eta: Floats) -> tuple[Floats, Floats]:
        family, arguments = self.fitted.family, (self._times(frame), eta, self.fitted.theta)
        warn_of_late_times(self.fitted, arguments[0])
        return family.fitted(*arguments)[None], family.fitted_slopes(*arguments)[:, None]

    def add_baseline_derivatives(self, jacobian: Floats, frame: Frame, by_eta: Any) -> None:
        assert self.fitted.family.baseline
        jacobian += self.fitted.family.baseline.log_derivatives(self._times(frame), by_eta)

    def _times(self, frame: Frame) -> Response:
        label = self.fitted.schema.response
        return self.fitted.family.response(frame[label], None, label)
