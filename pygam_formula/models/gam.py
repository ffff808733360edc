"""The fitted model, as users see it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag, generator
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.fitting.refitting import refit
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.smoothness.fixed import all_penalties, leading_penalties
from pygam_formula.inference.covariances import RobustCovariances, require_robust_band, with_vcov
from pygam_formula.inference.cross_validation import CrossValidation, cross_validate, make_folds
from pygam_formula.inference.diagnostics import influence
from pygam_formula.inference.diagnostics.check import Check, check
from pygam_formula.inference.diagnostics.concurvity import concurvity
from pygam_formula.inference.diagnostics.variance_function import (
    covariates,
    fit_variance,
    standard_scores,
    unit_residuals,
)
from pygam_formula.inference.effects.bands import Band, confidence_intervals
from pygam_formula.inference.prediction.partitioned import gathered
from pygam_formula.inference.prediction.posterior import sample, simulate
from pygam_formula.inference.reporting import random_effects
from pygam_formula.inference.reporting.history import search_history
from pygam_formula.inference.reporting.report import Summary
from pygam_formula.inference.reporting.summary import overview, summarise
from pygam_formula.inference.reporting.variance_components import variance_components
from pygam_formula.inference.scores import evaluate
from pygam_formula.lazy import Caching
from pygam_formula.models.base import TermChoice
from pygam_formula.models.plots import PlottingModel
from pygam_formula.models.variance import VarianceFunction
from pygam_formula.plotting import FigureOptions
from pygam_formula.progress import Progress
from pygam_formula.saving.models import ModelKind
from pygam_formula.threads import numerical_work

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GAM(PlottingModel, Caching):
    """A fitted generalized additive model, as ``gam``, ``bam``, ``gamm`` and ``qgam`` return it.

    Examples:
        >>> from pygam_formula import datasets, gam
        >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
        >>> model.nobs, model.method, model.converged
        (133, 'REML', True)
    """

    _kind = ModelKind("gam")

    def __repr__(self) -> str:
        return overview(self._fitted)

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

    @property
    def correlation(self) -> pd.Series:
        """The parameters of the errors' correlation, on the scale and in the order that nlme prints; else empty.

        ``summary()`` says for what time they are stated. One that the data say nothing about is NaN.
        """
        structure = self._fitted.correlation
        names, values = (structure.parameter_names, structure.estimates) if structure else ((), ())
        return pd.Series(values, list(names), float, "correlation")

    @property
    def history(self) -> pd.DataFrame:
        """The search for the smoothing parameters, with a row for its start and for each step.

        ``score`` is the criterion, and ``gradient`` its steepest slope in log-likelihood units. The other columns are
        those of ``sp``. Under fREML and PQL, each row is the end of the search on one working model.
        """
        return search_history(self._fitted)

    def vcov(self, unconditional: bool = False) -> pd.DataFrame:
        """The covariance of the coefficients: the Bayesian one, unless ``with_vcov`` chose another.

        Args:
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.

        Returns:
            A row and a column for each coefficient.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.vcov(unconditional=True).shape
            (10, 10)
        """
        covariance = self._fitted.covariance(checked_flag("unconditional", unconditional))
        return pd.DataFrame(covariance.dense(), self._fitted.coef_names, self._fitted.coef_names, copy=False)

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
        """Test the fit and its assumptions, and say what to change.

        It checks convergence, rank and each ``k``, as mgcv's ``gam.check`` does; and then separation, the variances of
        random effects, and the residuals' dispersion, zeros, spread, tails and correlation in time and space.

        Args:
            seed: For the k-index's shuffles, the tests' simulations, and the choice of 5,000 rows from more.

        Returns:
            A report with ``converged``, ``rank``, ``n_coef``, the table ``smooths``, and ``advice``.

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

    def simulate(
        self, data: Any = None, n: int = 1, seed: Any = None, *, offset: str | ArrayLike | None = None
    ) -> pd.DataFrame:
        """Draw responses from the fitted distribution, as R's ``simulate`` does.

        Unlike ``sample(what="response")``, this takes the estimates as the truth, each group's own effect among them.
        The errors have their correlation in the rows of the fit, and are independent in any ``data``.

        Args:
            data: As for ``predict``, as is ``offset``. By default, the rows of the fit.
            n: The number of draws.
            seed: A whole number or a NumPy Generator.

        Returns:
            A column for each draw, on the data's index. Classes have their names, and nothing is censored. For
            ``cbind(successes, failures)`` or several responses, the columns are (name, draw).

        Raises:
            GAMError: If the family has no distribution to draw from, as a quasi family or ``cox.ph`` has none.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("stations ~ s(mag)", datasets.load("quakes"), "nb")
            >>> model.simulate(n=3, seed=0).shape
            (1000, 3)
        """
        return simulate(self._fitted, gathered(self._fitted, data, offset), n, seed, offset)

    def update(self, formula: str | Sequence[str] | None = None, data: Any = None, **options: Any) -> Self:
        """Fit the model again with some changes, as R's ``update`` does. The search starts from this fit's smoothness.

        Args:
            formula: A dot stands for the same side of the present formula, as in ``". ~ . + s(z)"``, ``". ~ . - s(x)"``
                or ``"log(.) ~ ."``. Of several formulas it changes the first; a list has an entry for each.
            data: By default, those of the fit, with their incomplete rows.
            options: Any other argument of the function that fitted the model. A ``context`` is added to the model's.

        Returns:
            A new model, with the default covariance whatever ``with_vcov`` chose for this one.

        Raises:
            GAMError: If the formula takes away a term that is not there; or if the model lacks the rows or columns
                that are needed, as it may after saving, and ``data`` is not given.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("O3 ~ s(temp, k=5) + s(wind)", datasets.load("ozone"))
            >>> model.update("log(.) ~ . - s(wind) + s(humidity)", method="REML").formula
            'log(O3) ~ s(temp, k=5) + s(humidity)'
        """
        with Progress(options.pop("progress", None)) as bar, numerical_work():
            fitted = refit(self._fitted, bar, formula, data, **options)
        return type(self)(fitted, {**self._fitted.context, **(options.get("context") or {})})

    def with_vcov(
        self, kind: str, cluster: str | ArrayLike | None = None, strata: str | ArrayLike | None = None
    ) -> Self:
        """The same fit, with another covariance of the coefficients behind its tests and intervals.

        Args:
            kind: ``"bayes"``, which every fit starts with, and which allows for the bias of smoothing;
                ``"frequentist"``, the estimate's variance alone; ``"sandwich"``, which takes that variance from the
                residuals, and so holds where the family's variance is wrong; or ``"jackknife"``, which takes it from
                leaving out each cluster or row, and so holds with fewer of them.
            cluster: For those two, groups within which the errors may be correlated: a column's name or an array.
                Tests and limits then have one degree of freedom fewer than there are clusters.
            strata: For the sandwich, a survey's strata, within which the clusters or rows were sampled. Each takes
                one degree of freedom.

        Returns:
            A new model. Its coefficients, predictions and AIC are those of this one.

        Raises:
            GAMError: If the model has over 5,000 coefficients; for the sandwich and the jackknife, also if it has
                ``rho`` or lacks the rows of its fit; or if a stratum has only one cluster.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, k=6)", datasets.load("chicks"), method="REML")
            >>> by_chick = model.with_vcov("jackknife", cluster="chick")
            >>> [round(each.contrasts("diet")["se"][0]) for each in (model, by_chick)]
            [4, 12]
        """
        with numerical_work():
            return type(self)(with_vcov(self._fitted, kind, cluster, strata), self._fitted.context)

    def conf_int(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Wald limits for the parametric coefficients, which agree with the tests in ``summary``.

        Args:
            level: The limits' probability.
            exponentiate: Whether to give e to the power of each figure: odds ratios under the logit link, rate ratios
                under the log link, and hazard ratios under ``cox.ph``.

        Returns:
            ``estimate``, ``lower`` and ``upper``, with a row for each coefficient. An aliased one has no limits.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("time ~ sex + s(age)", datasets.load("pbc"), "cox.ph", weights="death")
            >>> model.conf_int(exponentiate=True).round(1)
                  estimate  lower  upper
            sexm       1.3    0.8    2.0
        """
        return confidence_intervals(self._fitted, level, checked_flag("exponentiate", exponentiate))

    def cross_validate(
        self,
        folds: Any = 5,
        *,
        groups: str | ArrayLike | None = None,
        seed: Any = 0,
        progress: bool | None = None,
        blocks: Mapping[str, float] | None = None,
    ) -> CrossValidation:
        """Fit the model again without each fold of the rows, and score its predictions for them.

        Each fit places its own knots and chooses its own smoothness. A random effect is zero for a group held out.

        Args:
            folds: Their number; a scikit-learn splitter, such as ``TimeSeriesSplit()``; or pairs of positions to train
                and to test on. Positions count the complete rows.
            groups: Rows that are to be held out together, such as each subject's: a column's name or an array.
            seed: For dealing the rows into folds. With one seed, models of the same rows get the same folds.
            progress: Whether to show a bar on stderr. By default, after two seconds, in a terminal or a notebook.
            blocks: In place of ``groups``, the cells of a map. Each number is their width along a column, in its own
                units, or in days for dates: ``{"lon": 2, "lat": 2}`` makes cells of two degrees.

        Returns:
            An object with ``predictions``, which are out of fold and on the data's index; ``overall``, the scores of
            all of them together; and ``scores``, which has a row for each fold.

        Raises:
            GAMError: If the model lacks the rows of its fit, or cannot be fitted without one of the folds.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("test ~ s(age) + s(glucose)", datasets.load("pima"), "binomial", method="REML")
            >>> print(model.cross_validate(5).overall["auc"].round(1))
            0.8
        """
        rows = self._fitted.rows("cross_validate()")
        with Progress(progress) as bar, numerical_work():
            return cross_validate(self._fitted, rows, make_folds(rows, folds, groups, blocks, seed), bar)

    def evaluate(
        self, data: Any, *, weights: str | ArrayLike | None = None, offset: str | ArrayLike | None = None
    ) -> pd.Series:
        """Score the predictions for new rows against their responses. Incomplete rows are left out.

        Args:
            data: As for ``predict``, as is ``offset``; but they need the response too.
            weights: A column's name or an array. By default, the columns that the fit's own ``weights`` named.

        Returns:
            ``n``, the number of rows scored; the scores of ``cross_validate``; and ``calibration_slope``, which is 1
            where the predictions vary as much as they should, and less where they are too extreme.

        Raises:
            DataError: If the data lack a column that is needed, or have no complete row.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> pima = datasets.load("pima")
            >>> model = gam("test ~ s(age) + s(glucose)", pima[:400], "binomial", method="REML")
            >>> print(model.evaluate(pima[400:])["auc"] > 0.8)
            True
        """
        with numerical_work():
            return evaluate(self._fitted, gathered(self._fitted, data, weights, offset), weights, offset)

    def random_effects(self, group: str, *, se: bool = False) -> pd.DataFrame:
        """Each group's estimated effects, as lme4's ``ranef`` gives them.

        Args:
            group: What follows the bar, such as ``"subject"`` or ``"plot:site"``; or the factor of ``s(g, bs="re")``. A
                nested grouping may also go by its innermost factor, ``"plot"``.
            se: Whether to give their posterior standard deviations too. Unlike lme4's, these allow for the
                uncertainty of the other coefficients.

        Returns:
            A row for each level and a column for each effect. With ``se=True``, one such table under ``"fit"`` and
            another under ``"se"``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ s(time) + (1 + time | chick)", datasets.load("chicks"))
            >>> list(model.random_effects("chick").columns)
            ['(Intercept)', 'time']
        """
        with numerical_work():
            return random_effects.random_effects(self._fitted, group, checked_flag("se", se))

    def random_covariance(self, group: str) -> pd.DataFrame:
        """The estimated covariance matrix of one group's effects, as lme4's ``VarCorr`` gives it.

        Args:
            group: As for ``random_effects``.

        Returns:
            A row and a column for each effect. Effects from separate terms have a covariance of zero.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ s(time) + (1 + time | chick)", datasets.load("chicks"))
            >>> model.random_covariance("chick").shape
            (2, 2)
        """
        return random_effects.random_covariance(self._fitted, group)

    def plot_random_effects(
        self, group: str | None = None, *, level: float = 0.95, sort: bool = True, **figure: Unpack[FigureOptions]
    ) -> Figure:
        """Draw a caterpillar plot of ``random_effects``: a row for each level, and a panel for each effect.

        Args:
            group: As for ``random_effects``. By default, every grouping.
            level: The bars' probability.
            sort: Whether to order the levels by their first effect, the highest first, in all of a grouping's panels.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ s(time) + (1 + time | chick)", datasets.load("chicks"))
            >>> len(model.plot_random_effects("chick").axes)
            2
        """
        from pygam_formula.plotting import figures, forest

        fitted = self._fitted
        reach, sort = float(Band.of(fitted, level).critical_value(fitted.error_df)), checked_flag("sort", sort)
        tables = [self.random_effects(each, se=True) for each in random_effects.group_names(fitted, group)]
        return figures.draw(
            [panel for table in tables for panel in forest.caterpillar_panels(table, reach, sort)], figure
        )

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

    def _robust(self, band: str) -> RobustCovariances:
        require_robust_band(self._fitted, band)
        return self._robust_errors

    @cached_property
    def _robust_errors(self) -> RobustCovariances:
        with numerical_work():
            if self.family.fits_quantile:  # its information varies too much from row to row to smooth
                return RobustCovariances(self._fitted, standard_scores(self._fitted) ** 2)
            table = covariates(self._fitted, None)
            dispersion = self._variance_of(standard_scores(self._fitted), table, None)
        return RobustCovariances(self._fitted, dispersion.predict().to_numpy())
