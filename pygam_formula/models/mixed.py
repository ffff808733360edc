"""What a fitted model says of its random effects and of its errors' correlation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.inference.reporting import random_effects
from pygam_formula.models.base import BaseModel
from pygam_formula.threads import numerical_work

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MixedModel(BaseModel):
    """The methods for terms such as ``(1 + t | subject)``, and for correlated errors."""

    @property
    def correlation(self) -> pd.Series:
        """The parameters of the errors' correlation, on the scale and in the order that nlme prints; else empty.

        ``summary()`` says for what time they are stated. One that the data say nothing about is NaN.
        """
        structure = self._fitted.correlation
        names, values = (structure.parameter_names, structure.estimates) if structure else ((), ())
        return pd.Series(values, list(names), float, "correlation")

    def random_effects(self, group: str, *, se: bool = False) -> pd.DataFrame:
        """Each group's estimated effects, as lme4's ``ranef`` gives them.

        Args:
            group: What follows the bar, such as ``"subject"`` or ``"plot:site"``. A nested grouping may also go by
                its innermost factor, ``"plot"``.
            se: Whether to give their posterior standard deviations too. Unlike lme4's, these allow for the
                uncertainty of the other coefficients.

        Returns:
            A row for each level and a column for each effect. With ``se=True``, one such table under ``"fit"`` and
            another under ``"se"``.

        Raises:
            GAMError: If the model has no such grouping.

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

        Raises:
            GAMError: If the model has no such grouping.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ s(time) + (1 + time | chick)", datasets.load("chicks"))
            >>> model.random_covariance("chick").shape
            (2, 2)
        """
        return random_effects.random_covariance(self._fitted, group)

    def plot_random_effects(
        self,
        group: str | None = None,
        *,
        level: float = 0.95,
        sort: bool = True,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw a caterpillar plot of ``random_effects``: a row for each level, and a panel for each effect.

        ``ax``, ``figsize``, ``ncols``, ``color`` and ``label`` are those of ``plot``.

        Args:
            group: As for ``random_effects``. By default, every grouping.
            level: The bars' probability.
            sort: Whether to order the levels by their first effect, the highest first, in all of a grouping's panels.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model has no such grouping.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ s(time) + (1 + time | chick)", datasets.load("chicks"))
            >>> len(model.plot_random_effects("chick").axes)
            2
        """
        from pygam_formula.plotting import figures, forest

        layout, fitted = figures.Layout(ax, figsize, ncols, color, label), self._fitted
        reach, sort = fitted.multiplier(level), checked_flag("sort", sort)
        tables = [self.random_effects(each, se=True) for each in random_effects.group_names(fitted, group)]
        return layout.draw([panel for table in tables for panel in forest.caterpillar_panels(table, reach, sort)])
