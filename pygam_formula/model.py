"""The fitted model, as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.fitting.fitted import Fitted
from pygam_formula.fitting.sp import all_penalties, leading_penalties
from pygam_formula.inference.report import Summary
from pygam_formula.inference.state import State, checked_flag
from pygam_formula.inference.summary import describe, summarise
from pygam_formula.model_effects import EffectsModel
from pygam_formula.threads import single_threaded_blas


class GAM(EffectsModel):
    """A fitted generalized additive model, as ``gam`` and ``bam`` return it."""

    def __init__(self, fitted: Fitted, context: Mapping[str, Any] | None = None) -> None:
        super().__init__(State.of(fitted), context)
        self._fit = fitted

    def __repr__(self) -> str:
        return describe(self._fit, self._state)

    @property
    def method(self) -> str:
        """The criterion that chose the smoothness: GCV, UBRE, OCV, REML, ML or fREML."""
        return self._fit.settings.criterion

    @property
    def score(self) -> float:
        """The criterion's value."""
        return self._fit.estimate.score

    @property
    def converged(self) -> bool:
        return self._fit.estimate.convergence.converged

    @property
    def edf_total(self) -> float:
        """The effective degrees of freedom of all the terms."""
        return self._fit.edf_total

    @property
    def scale(self) -> float:
        """The scale φ: for Gaussian data, the variance of the errors."""
        return self._fit.estimate.scale

    @property
    def theta(self) -> np.ndarray:
        """The family's own parameters, as mgcv's ``getTheta(TRUE)``; empty if it has none."""
        return np.array(self.family.natural_theta(self._fit.estimate.theta))

    @property
    def deviance(self) -> float:
        return self._fit.estimate.deviance

    @property
    def null_deviance(self) -> float:
        return self._fit.estimate.goodness.get().null_deviance

    @property
    def loglik(self) -> float:
        return self._fit.estimate.goodness.get().loglik

    @property
    def aic(self) -> float:
        """The conditional AIC, which under REML and ML allows for not knowing the smoothing parameters."""
        return -2 * self.loglik + 2 * self._fit.likelihood_df

    @property
    def bic(self) -> float:
        return -2 * self.loglik + float(np.log(self.nobs)) * self._fit.likelihood_df

    @property
    def coef(self) -> pd.Series:
        """The coefficients, under R's names."""
        return pd.Series(self._fit.estimate.coef, self._state.coef_names, name="coef", copy=True)

    @property
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom."""
        pairs = zip(self._fit.terms, self._fit.estimate.edf, strict=True)
        return pd.Series({term.label: edf for term, edf in pairs if term.is_smooth}, name="edf", dtype=float)

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters, on mgcv's scale: one for each penalty, or for each set that shares an ``id``."""
        penalties, leading = all_penalties(self._fit.terms), leading_penalties(self._fit.terms)
        return pd.Series(self._fit.estimate.sp[leading], [penalties[each].label for each in leading], name="sp")

    def vcov(self, unconditional: bool = False) -> pd.DataFrame:
        """The Bayesian covariance of the coefficients.

        Args:
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.
        """
        names, covariance = self._state.coef_names, self._state.covariance(checked_flag("unconditional", unconditional))
        return pd.DataFrame(covariance.dense(), names, names, copy=False)

    def summary(self) -> Summary:
        """Tests of the coefficients and the smooths, and how well the model fits. It prints as mgcv's does."""
        with np.errstate(all="ignore"), single_threaded_blas():
            return summarise(self._fit, self._state)
