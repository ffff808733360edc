"""The plots that compare a model with the rows of its fit. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag
from pygam_formula.inference.diagnostics.autocorrelation import autocorrelation
from pygam_formula.models.base import BaseModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DiagnosticPlotsModel(BaseModel):
    """The methods that draw fitted values and residuals."""

    def plot_fit(
        self,
        interval: str | None = "confidence",
        *,
        level: float | None = None,
        back_transform: bool = False,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
        binned: bool | None = None,
    ) -> Figure:
        """Draw the actual responses against the predicted ones, with the diagonal.

        For a binary response, classes or small counts, that is the actual mean in bins of the predicted one. For
        survival times, it is the actual and expected events in bins of the linear predictor.

        ``ax``, ``figsize``, ``ncols``, ``color`` and ``label`` are those of ``plot``.

        Args:
            interval: A bar for each row: ``"confidence"``, ``"prediction"`` or None.
            level: The bars' probability. By default, confidence bars are ±2 SE and prediction bars 95%.
            back_transform: Whether to undo the response's logarithm or square root.
            binned: Whether to draw means in bins, rather than rows. By default, if most rows share a few values.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model lacks the rows of its fit.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.plot_fit("prediction")
        """
        from pygam_formula.plotting import diagnostics, figures

        layout = figures.Layout(ax, figsize, ncols, color, label)
        fitted = self._fitted if interval is None else self._for_bands()
        return layout.draw([diagnostics.fit_panel(fitted, interval, level, back_transform, binned)])

    def plot_diagnostics(
        self,
        type: str | None = None,
        *,
        level: float = 0.95,
        seed: Any = 0,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw a QQ plot, the residuals against the linear predictor, their histogram, and actual against predicted.

        ``ax``, ``figsize``, ``ncols``, ``color`` and ``label`` are those of ``plot``.

        Args:
            type: The kind of residual, as in ``residuals``. By default ``"deviance"``; but for correlated errors
                ``"normalized"``, whose autocorrelation then takes the histogram's place.
            level: The probability of the QQ plot's pointwise envelope, which is simulated from the model.
            seed: For that simulation.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model lacks the rows of its fit, or its family has no such residuals.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> len(model.plot_diagnostics().axes)
            4
        """
        from pygam_formula.plotting import diagnostics, figures

        layout = figures.Layout(ax, figsize, ncols, color, label)
        return layout.draw(diagnostics.diagnostic_panels(self._fitted, type, level, seed))

    def plot_autocorrelation(
        self,
        max_lag: int | None = None,
        by: str | ArrayLike | None = None,
        type: str = "normalized",
        *,
        level: float = 0.95,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw ``autocorrelation``, whose arguments it takes, over the band that independent residuals would keep to.

        ``ax``, ``figsize``, ``ncols``, ``color`` and ``label`` are those of ``plot``.

        Args:
            level: The band's probability, at each lag.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model lacks the rows of its fit, or no series has two rows.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> figure = gam("temp ~ s(month)", datasets.load("nottingham")).plot_autocorrelation()
        """
        from pygam_formula.plotting import diagnostics, figures

        layout = figures.Layout(ax, figsize, ncols, color, label)
        table = autocorrelation(self._fitted, max_lag, by, type, level)
        return layout.draw(diagnostics.autocorrelation_panels(table, type))

    def plot_map(
        self,
        x: str,
        y: str,
        what: str | Sequence[str] = "fit",
        *,
        breaks: ArrayLike | None = None,
        data: Any = None,
        back_transform: bool = False,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
        facet: str | None = None,
    ) -> Figure:
        """Draw the rows of the fit at their places, or the predictions on a grid, in coloured classes.

        ``ax``, ``figsize``, ``ncols``, ``color`` and ``label`` are those of ``plot``.

        Args:
            x: A column's name, such as the longitude; ``y`` too.
            what: ``"data"``, ``"fit"``, ``"residuals"`` (the data less the fit), ``"se"`` (the fit's standard error)
                or ``"cv"`` (that over the fit); or a list, for a map of each.
            breaks: The classes' edges. By default deciles, of the data for the fit too; for residuals, the quintiles
                of each sign.
            data: A grid, or any new rows, to predict for. Or the frame that was fitted, if the model does not itself
                use ``x``, ``y`` or ``facet``.
            back_transform: Whether to undo the response's logarithm or square root.
            facet: A column, such as the year, with a map for each of its values. They share their colours.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model lacks the rows of its fit, or a column cannot be found.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("depth ~ s(lon, lat, k=15)", datasets.load("quakes")[:200])
            >>> figure = model.plot_map("lon", "lat", "residuals")
        """
        from pygam_formula.plotting import figures, maps

        layout = figures.Layout(ax, figsize, ncols, color, label)
        back_transform = checked_flag("back_transform", back_transform)
        fitted = self._for_bands() if {"se", "cv"} & set(maps.asked_for(what)) else self._fitted
        return layout.draw(maps.map_panels(fitted, x, y, what, breaks, data, back_transform, facet))
