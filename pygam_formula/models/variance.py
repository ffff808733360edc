"""A model of the response's variance, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from pygam_formula.errors import require_one_of
from pygam_formula.models.effects import EffectsModel
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.plotting import FigureOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VarianceFunction:
    """σ²(x), the variance of a response of unit weight. It is always positive.

    Attributes:
        model: The GAM of the squared residuals, whose ``summary()`` tests whether the variance changes.
    """

    def __init__(self, model: EffectsModel, rows: pd.DataFrame) -> None:
        self.model: Any = model
        self._rows = rows

    def __repr__(self) -> str:
        return f"Variance function: log σ² ~{self.model.formula.partition('~')[2]}"

    def predict(
        self, data: Any = None, *, se: bool = False, interval: str | None = None, level: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """The variance in each row of the data.

        Args:
            data: By default, the rows of the fit.
            se: Whether to give the standard error too.
            interval: ``"confidence"``, for limits on the variance.
            level: The interval's probability.

        Returns:
            A Series; with ``se`` or ``interval``, a DataFrame as from a ``GAM``'s ``predict``.

        Raises:
            DataError: If the data lack a column that is needed.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.variance_function().predict({"times": [5, 30]}).name
            'variance'
        """
        require_one_of("interval", interval, (None, "confidence"))
        rows = self._rows if data is None else data
        variances = self.model.predict(rows, se=se, interval=interval, level=level)
        return variances.rename("variance") if isinstance(variances, pd.Series) else variances

    @explaining_keywords
    def plot(self, *, level: float = 0.95, **figure: Unpack[FigureOptions]) -> Figure:
        """Draw the variance against each covariate, with the others at typical values.

        Args:
            level: The band's probability.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.variance_function().plot()
        """
        from pygam_formula.plotting import figures, predictions

        return figures.draw(predictions.variance_panels(self.model._fitted, level), figure)
