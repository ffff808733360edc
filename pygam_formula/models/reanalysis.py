"""The coefficients' limits, other covariances of them, and refits: what the models of ``gam`` add."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag
from pygam_formula.fitting.refitting import refit
from pygam_formula.inference.covariances import with_vcov
from pygam_formula.inference.cross_validation.folds import make_folds
from pygam_formula.inference.cross_validation.result import CrossValidation, cross_validate
from pygam_formula.inference.effects.confidence_intervals import confidence_intervals
from pygam_formula.inference.reporting.history import search_history
from pygam_formula.models.base import BaseModel
from pygam_formula.progress import Progress
from pygam_formula.threads import numerical_work


class ReanalysableModel(BaseModel):
    """A fit by penalised likelihood, whose errors can be estimated in other ways and which can be fitted again."""

    @property
    def history(self) -> pd.DataFrame:
        """The search for the smoothing parameters, with a row for its start and for each step.

        ``score`` is the criterion, and ``gradient`` its steepest slope in log-likelihood units. The other columns are
        those of ``sp``. Under fREML and PQL, each row is the end of the search on one working model.
        """
        return search_history(self._fitted)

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

    def with_vcov(self, kind: str, cluster: str | ArrayLike | None = None) -> Self:
        """The same fit, with another covariance of the coefficients behind its tests and intervals.

        Args:
            kind: ``"bayes"``, which every fit starts with, and which allows for the bias of smoothing;
                ``"frequentist"``, the estimate's variance alone; or ``"sandwich"``, which takes that variance from the
                residuals, and so holds where the family's variance is wrong.
            cluster: For the sandwich, groups within which the errors may be correlated: a column's name or an array.

        Returns:
            A new model. Its coefficients, predictions and AIC are those of this one.

        Raises:
            GAMError: If the model has over 5,000 coefficients; for the sandwich, also if it has ``rho`` or lacks the
                rows of its fit.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, k=6)", datasets.load("chicks"), method="REML")
            >>> by_chick = model.with_vcov("sandwich", cluster="chick")
            >>> [round(each.contrasts("diet")["se"][0]) for each in (model, by_chick)]
            [4, 11]
        """
        with numerical_work():
            return type(self)(with_vcov(self._fitted, kind, cluster), self._fitted.context)

    def conf_int(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Wald limits for the parametric coefficients, which agree with the tests in ``summary``.

        Args:
            level: The limits' probability.
            exponentiate: Whether to give e to the power of each figure: odds ratios under the logit link, rate ratios
                under the log link, and hazard ratios under ``cox.ph``.

        Returns:
            ``estimate``, ``lower`` and ``upper``, with a row for each coefficient. An aliased one has no limits.

        Raises:
            GAMError: If the level is not between 0 and 1.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("time ~ sex + s(age)", datasets.load("pbc"), "cox.ph", weights="death")
            >>> model.conf_int(exponentiate=True).round(1)
                  estimate  lower  upper
            sexm       1.3    0.8    2.0
        """
        return confidence_intervals(self._fitted, level, checked_flag("exponentiate", exponentiate))

    def cross_validate(
        self, folds: Any = 5, *, groups: str | ArrayLike | None = None, seed: Any = 0, progress: bool | None = None
    ) -> CrossValidation:
        """Fit the model again without each fold of the rows, and score its predictions for them.

        Each fit places its own knots and chooses its own smoothness. A random effect is zero for a group held out.

        Args:
            folds: Their number; a scikit-learn splitter, such as ``TimeSeriesSplit()``; or pairs of positions to train
                and to test on. Positions count the complete rows.
            groups: Rows that are to be held out together, such as each subject's: a column's name or an array.
            seed: For dealing the rows into folds. With one seed, models of the same rows get the same folds.
            progress: Whether to show a bar on stderr. By default, after two seconds, in a terminal or a notebook.

        Returns:
            An object with ``predictions``, which are out of fold and on the data's index, and ``scores``, which has a
            row for each fold.

        Raises:
            GAMError: If the model lacks the rows of its fit, or cannot be fitted without one of the folds.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("test ~ s(age) + s(glucose)", datasets.load("pima"), "binomial", method="REML")
            >>> print(model.cross_validate(5).scores["auc"].mean().round(1))
            0.8
        """
        rows = self._fitted.rows("cross_validate()")
        with Progress(progress) as bar, numerical_work():
            return cross_validate(self._fitted, rows, make_folds(rows, folds, groups, seed), bar)
