"""The fitted model, as users see it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag, generator
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.smoothness.fixed import all_penalties, leading_penalties
from pygam_formula.inference.diagnostics import influence
from pygam_formula.inference.diagnostics.check import Check, check
from pygam_formula.inference.diagnostics.concurvity import concurvity
from pygam_formula.inference.diagnostics.variance_function import (
    covariates,
    fit_variance,
    standard_scores,
    unit_residuals,
)
from pygam_formula.inference.effects.robust import Sandwich, require_sandwich
from pygam_formula.inference.prediction.partitioned import gathered
from pygam_formula.inference.prediction.posterior import sample
from pygam_formula.inference.reporting.report import Summary
from pygam_formula.inference.reporting.summary import describe, summarise
from pygam_formula.inference.reporting.variance_components import variance_components
from pygam_formula.lazy import Caching
from pygam_formula.models.base import TermChoice
from pygam_formula.models.mixed import MixedModel
from pygam_formula.models.plots import PlottingModel
from pygam_formula.models.reanalysis import ReanalysableModel
from pygam_formula.models.variance import VarianceFunction
from pygam_formula.saving.models import ModelKind
from pygam_formula.threads import numerical_work


class GAM(PlottingModel, MixedModel, ReanalysableModel, Caching):
    """A fitted generalized additive model, as ``gam``, ``bam``, ``gamm`` and ``qgam`` return it.

    Examples:
        >>> from pygam_formula import datasets, gam
        >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
        >>> model.nobs, model.method, model.converged
        (133, 'REML', True)
    """

    _kind = ModelKind("gam")

    def __repr__(self) -> str:
        return describe(self._fitted)

    @property
    def method(self) -> str:
        """The criterion that chose the smoothness: GCV, UBRE, GACV, OCV, NCV, QNCV, REML, ML or fREML."""
        return self._fitted.penalised.settings.criterion

    @property
    def score(self) -> float:
        """The criterion's value."""
        return self._fitted.penalised.score

    @property
    def converged(self) -> bool:
        """Whether both the coefficients and the smoothing parameters converged."""
        return self._fitted.converged

    @property
    def theta(self) -> np.ndarray:
        """The family's own parameters, as mgcv's ``getTheta(TRUE)``; empty if it has none."""
        return np.array(self.family.natural_theta(self._fitted.theta))

    @property
    def loglik(self) -> float:
        """The log-likelihood at the fitted coefficients; NaN for a quasi family."""
        return self._fitted.loglik

    @property
    def aic(self) -> float:
        """The conditional AIC, which under REML and ML allows for not knowing the smoothing parameters."""
        return self._fitted.aic

    @property
    def bic(self) -> float:
        """The BIC, with the degrees of freedom of ``aic``."""
        return -2 * self.loglik + float(np.log(self._fitted.bic_size)) * self._fitted.likelihood_df

    @property
    def coef(self) -> pd.Series:
        """The coefficients, under R's names."""
        return pd.Series(self._fitted.coef, self._fitted.coef_names, name="coef", copy=True)

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters, on mgcv's scale: one for each penalty, or for each set that shares an ``id``."""
        penalties, leading = all_penalties(self._fitted.terms), leading_penalties(self._fitted.terms)
        return pd.Series(self._fitted.penalised.sp[leading], [penalties[each].label for each in leading], name="sp")

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the influence matrix: how far each row's own response moves its fit. It sums to the edf."""
        return self._influence(influence.leverage, "leverage")

    @property
    def cooks_distance(self) -> pd.Series:
        """How far the whole fit would move, at the same smoothness, if each row were left out."""
        return self._influence(influence.cooks_distance, "cooks_distance")

    def vcov(self, unconditional: bool = False) -> pd.DataFrame:
        """The covariance of the coefficients: the Bayesian one, unless ``with_vcov`` chose another.

        Args:
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.

        Returns:
            A row and a column for each coefficient.

        Raises:
            GAMError: If ``unconditional`` is not True or False.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.vcov(unconditional=True).shape
            (10, 10)
        """
        names, covariance = (
            self._fitted.coef_names,
            self._fitted.covariance(checked_flag("unconditional", unconditional)),
        )
        return pd.DataFrame(covariance.dense(), names, names, copy=False)

    def summary(self) -> Summary:
        """Tests of the coefficients and the smooths, and how well the model fits. It prints as mgcv's does.

        Returns:
            A report with the tables ``parametric`` and ``smooths``, and with ``r_squared`` and ``deviance_explained``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> list(model.summary().smooths.index)
            ['s(times)']
        """
        with numerical_work():
            return summarise(self._fitted)

    def check(self, *, seed: Any = 0) -> Check:
        """Report on convergence and rank, test whether each ``k`` was large enough, and say what to change.

        Args:
            seed: For the shuffles that give the k-index its p-value, and for the choice of 5,000 rows from more.

        Returns:
            A report with ``converged``, ``rank``, ``n_coef``, the table ``smooths``, and ``advice``.

        Raises:
            GAMError: If the seed is not None, a whole number or a NumPy Generator.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> report = model.check()
            >>> report.converged, report.rank, report.n_coef
            (True, 10, 10)
        """
        with numerical_work():
            return check(self._fitted, generator(seed))

    def concurvity(self, full: bool = True) -> pd.DataFrame:
        """How far other terms can imitate each smooth, from 0 (not at all) to 1 (wholly), as in mgcv.

        Args:
            full: Whether to measure against all the rest of the model at once, or against each other term.

        Returns:
            ``worst``, over all the curves that the smooth could be; ``observed``, for the fitted one; and
            ``estimate``, over its basis functions. They are indexed by term, or by the pair (term, other).

        Raises:
            GAMError: If the model lacks the rows of its fit.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("O3 ~ s(temp) + s(ibt)", datasets.load("ozone"))
            >>> model.concurvity().columns.tolist()
            ['worst', 'observed', 'estimate']
        """
        with numerical_work():
            return concurvity(self._fitted, checked_flag("full", full))

    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """The standard deviation of the random effect that each penalty stands for, and that of the errors.

        The table also has any estimated correlations of random effects, and the parameters of correlated errors.

        Args:
            level: The limits' probability.

        Returns:
            ``std_dev``, ``lower`` and ``upper``, as mgcv's ``gam.vcomp``. The limits are NaN for a smoothing
            parameter that was fixed; and all are, with a warning, unless the method was REML or ML.

        Raises:
            GAMError: If the level is not between 0 and 1.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.variance_components().columns.tolist()
            ['std_dev', 'lower', 'upper']
        """
        with numerical_work():
            return variance_components(self._fitted, level)

    def variance_function(self, formula: str | None = None, *, data: Any = None) -> VarianceFunction:
        """Estimate the response's variance σ²(x) by smoothing the squared residuals.

        Args:
            formula: A right-hand side, such as ``"~ s(x)"``. By default, each of the model's covariates.
            data: The data of the fit, where the formula needs columns that the model did not use.

        Returns:
            An object with ``predict``, ``plot`` and ``model``, the GAM of the squared residuals.

        Raises:
            GAMError: If the model lacks the rows of its fit.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> before, during = model.variance_function().predict({"times": [5, 30]})
            >>> during > 10 * before
            True
        """
        with numerical_work():
            table = covariates(self._fitted, data)
            return self._variance_of(unit_residuals(self._fitted), table, formula)

    def sample(
        self,
        data: Any = None,
        n: int = 1000,
        what: str = "mean",
        seed: Any = None,
        *,
        exclude: TermChoice = None,
        offset: str | ArrayLike | None = None,
        unconditional: bool = False,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Draw from the posterior. The arguments not listed here are those of ``predict``.

        Args:
            n: The number of draws.
            what: ``"coef"``; ``"mean"``, on the response's scale and with the offset; or ``"response"``, for new
                observations. One seed gives the same coefficients under all three. Responses have the errors'
                correlation in the rows of the fit, and are independent in any ``data``.
            seed: A whole number or a NumPy Generator.

        Returns:
            A column for each draw, and a row for each coefficient or each row of the data. A mean with several
            classes or parameters has the columns (name, draw).

        Raises:
            GAMError: If ``what="coef"`` comes with ``data``, ``exclude``, ``offset`` or ``back_transform``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.sample({"times": [20, 30]}, n=500, seed=0).shape
            (2, 500)
        """
        options = {"unconditional": unconditional, "back_transform": back_transform}
        data = gathered(self._fitted, data, offset)
        return sample(self._fitted, data, n, what, seed, exclude=exclude, offset=offset, **options)

    def _influence(self, measure: Callable[[Fitted, Observations], Floats], name: str) -> pd.Series:
        rows = self._fitted.rows(name)
        if self._fitted.correlation:
            raise GAMError(
                f"{name} takes the rows as independent, but this model has correlated errors. Refit without them."
            )
        return pd.Series(measure(self._fitted, rows), rows.raw.index, name=name)

    def _variance_of(self, residuals: Floats, table: pd.DataFrame, formula: str | None) -> VarianceFunction:
        method = "fREML" if self.method == "fREML" else "REML"
        fitted = fit_variance(self._fitted, table, formula, residuals, method)
        return VarianceFunction(GAM(fitted, self._fitted.context), table)

    def _sandwich(self, band: str) -> Sandwich:
        require_sandwich(self._fitted, band)
        return self._robust_errors

    @cached_property
    def _robust_errors(self) -> Sandwich:
        with numerical_work():
            if self.family.fits_quantile:  # its information varies too much from row to row to smooth
                return Sandwich(self._fitted, standard_scores(self._fitted) ** 2)
            table = covariates(self._fitted, None)
            dispersion = self._variance_of(standard_scores(self._fitted), table, None)
        return Sandwich(self._fitted, dispersion.predict().to_numpy())
