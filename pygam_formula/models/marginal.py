"""The marginal means, contrasts and slopes that every fitted model offers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.inference.marginal import tables
from pygam_formula.inference.marginal.question import Question
from pygam_formula.inference.pooling import poolable
from pygam_formula.models.base import BaseModel, TermChoice
from pygam_formula.threads import numerical_work


class MarginalModel(BaseModel):
    """A fitted model that can set a column of the data, predict, and average over the rows."""

    def marginal_means(
        self,
        variable: str | None = None,
        values: Any = None,
        data: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str = "response",
        weights: str | ArrayLike | None = None,
        exclude: TermChoice = None,
        level: float = 0.95,
        unconditional: bool = False,
        random: str = "population",
        over: str = "rows",
        back_transform: bool = False,
        total: bool = False,
    ) -> pd.DataFrame:
        """The average prediction if every row had each of some values of a variable.

        These are also called predictive margins, adjusted predictions or standardised means. The other columns, and
        the offsets, stay as they are in each row. Limits are formed on the link scale, as in ``predict``.

        Args:
            variable: A column of the data, however the formula transforms it. With None, the rows are left as they are.
            values: By default a factor's levels, 0 and 1 for a column of those, or any other number's quartiles.
            data: The rows to average over. By default, those of the fit.
            by: Columns that split the rows into groups, each of which is averaged on its own.
            at: Values for other columns, such as ``{"age": [20, 40]}``. Each combination has its own result.
            type: The scale of what is averaged: ``"response"`` or ``"link"``.
            weights: The rows' weights in the average, as a column's name or an array. By default they are equal.
            exclude: Terms to count as zero.
            level: The limits' probability.
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.
            random: Whom a model with random effects describes: the ``"population"`` that the groups came from; the
                typical group, whose effects are ``"zero"``; or the very groups that were ``"fitted"``. A group that
                ``variable``, ``by`` or ``at`` names keeps its own effect.
            over: ``"rows"``; or ``"grid"``, every combination of the factors' levels with numbers at their means, as in
                emmeans. ``data`` then gives only those levels and means.
            back_transform: Whether to undo the response's logarithm or square root. That is done to the average, so
                a logarithm gives geometric means. A total or a slope is of each row's back-transformed prediction.
            total: Whether to sum the predictions, times any ``weights``. Over the cells of a map, with their areas as
                weights, that is an index of abundance.

        Returns:
            The variable, the ``by`` and ``at`` columns, and ``fit``, ``se``, ``lower`` and ``upper``. A family with
            several classes or parameters has a row for each, named in one more column.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("test ~ s(age) + s(glucose)", datasets.load("pima"), "binomial", method="REML")
            >>> model.marginal_means("age", [25, 50])[["age", "fit"]].round(2)
                age   fit
            0  25.0  0.28
            1  50.0  0.49
        """
        with numerical_work():
            fitted = self._for_bands()
            shared = data, by, at, type, weights, exclude, level, unconditional, random
            question = Question.of(fitted, *shared, over=over, back_transform=back_transform, total=total)
            return poolable(tables.marginal_means(question, variable, values), fitted, level)

    def contrasts(
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        *,
        step: Any = None,
        comparison: str = "difference",
        pairs: str | Mapping[str, Any] = "reference",
        adjust: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str = "response",
        weights: str | ArrayLike | None = None,
        exclude: TermChoice = None,
        level: float = 0.95,
        unconditional: bool = False,
        random: str = "population",
        over: str = "rows",
        back_transform: bool = False,
        total: bool = False,
        between: str | None = None,
    ) -> pd.DataFrame:
        """Compare marginal means: a risk difference, a rate ratio, an odds ratio or a hazard ratio.

        Limits for two values of a smooth are too narrow where weak data have flattened it, but not with ``fx=TRUE``.
        The arguments not listed here are those of ``marginal_means``.

        Args:
            values: By default a factor's levels, or 0 and 1 for a column of those. Any other number x is compared with
                x + ``step`` in each row.
            step: By default 1, which for a date is a day.
            comparison: ``"difference"``, ``"ratio"`` or ``"odds_ratio"``, of the averages. Under ``cox.ph`` the ratio
                is of hazards. A ratio's limits and test are formed on the log scale.
            pairs: ``"reference"``, for each later value against the first; ``"consecutive"``; ``"all"``; or named
                weights for the values, such as ``{"trend": [-1, 0, 1]}``. Under a ratio, the weights are powers.
            adjust: ``"holm"`` adjusts the p-values for the number of rows in the table. ``"simultaneous"`` gives
                limits and p-values that hold for the whole table at once.
            between: A factor, or a column of ``at``. The table then compares the contrasts at its values: the
                difference of differences, or the ratio of ratios.

        Returns:
            ``level_1`` and ``level_2``, of which the first is compared with the second, or else the ``contrast``'s
            name; a like pair, such as ``sex_1`` and ``sex_2``, for ``between``; the ``by`` and ``at`` columns; and
            ``fit``, ``se``, ``lower``, ``upper`` and ``p_value``. A contrast that the model's form fixes has an
            ``se`` of zero and a ``p_value`` of NaN, with a warning.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("test ~ s(age) + s(glucose)", datasets.load("pima"), "binomial", method="REML")
            >>> model.contrasts("age", [25, 50], comparison="odds_ratio")[["level_1", "level_2", "fit"]].round(1)
               level_1  level_2  fit
            0     50.0     25.0  2.5
        """
        with numerical_work():
            fitted = self._for_bands()
            shared = data, by, at, type, weights, exclude, level, unconditional, random
            question = Question.of(fitted, *shared, adjust, over=over, back_transform=back_transform, total=total)
            table = tables.contrasts(question, variable, values, step, comparison, pairs, between)
            return poolable(table, fitted, level, adjust and "adjusted p-values")

    def slopes(
        self,
        variable: str,
        data: Any = None,
        *,
        average: bool = True,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str = "response",
        weights: str | ArrayLike | None = None,
        exclude: TermChoice = None,
        level: float = 0.95,
        unconditional: bool = False,
        random: str = "population",
        between: str | None = None,
        pairs: str | Mapping[str, Any] = "reference",
        adjust: str | None = None,
        over: str = "rows",
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """The prediction's derivative in a column, through every term that uses it: the (average) marginal effect.

        It is per unit of the raw column, or per day. The arguments not listed here are those of ``contrasts``.

        Args:
            average: Whether to average over the rows. If not, each row has its own slope, on the data's index.
            at: It may set the variable too, for the slopes at those values.
            between: A factor, or a column of ``at``. The table then has the differences in slope between its values,
                which are the slopes of the differences.

        Returns:
            The ``by`` and ``at`` columns, and ``fit``, ``se``, ``lower``, ``upper`` and ``p_value``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("test ~ s(age) + s(glucose)", datasets.load("pima"), "binomial", method="REML")
            >>> model.slopes("glucose")[["fit", "se"]].round(4)
                  fit      se
            0  0.0062  0.0004
        """
        with numerical_work():
            fitted = self._for_bands()
            shared = data, by, at, type, weights, exclude, level, unconditional, random
            question = Question.of(fitted, *shared, adjust, over=over, back_transform=back_transform)
            table = tables.slopes(question, variable, average, between, pairs)
            return poolable(table, fitted, level, adjust and "adjusted p-values")
