"""The plots of a model's terms and predictions. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pygam_formula.arguments import checked_flag, is_number
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.inference.effects.bands import BANDS, Band
from pygam_formula.inference.effects.differences import differences
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from pygam_formula.inference.effects.transformations import Transformation
from pygam_formula.models.base import TermChoice
from pygam_formula.models.diagnostic_plots import DiagnosticPlotsModel
from pygam_formula.models.effects import EffectsModel, Transform

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlottingModel(EffectsModel, DiagnosticPlotsModel):
    """A fitted model with its plots. Each returns the Figure without showing it; ``plot`` lists what they all take."""

    def plot(
        self,
        select: TermChoice = None,
        se: float = 2,
        rug: bool = True,
        residuals: bool = False,
        shade: bool = True,
        shared_scale: bool = True,
        kind: str | None = None,
        all_terms: bool = False,
        too_far: float = 0.1,
        *,
        band: str = "bayes",
        simultaneous: bool = False,
        type: str = "link",
        se_with_mean: bool = False,
        unconditional: bool = False,
        raw: bool = True,
        n: int | None = None,
        slices: int = 3,
        seed: Any = 0,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
        transform: Transform = None,
        reference: Any = None,
    ) -> Figure:
        """Draw each term's partial effect. The arguments not listed here are those of ``partial_effect``.

        Args:
            select: A term, or a list of them. By default, every smooth.
            se: How many standard errors the band reaches to each side; 0 or False for no band.
            rug: Whether to mark where the data lie.
            residuals: Whether to add partial residuals to the curves.
            shade: Whether the band is shaded, rather than dashed.
            shared_scale: Whether the smooths of one linear predictor have the same vertical scale.
            kind: For surfaces, ``"heatmap"`` (the default), ``"contour"`` or ``"perspective"``.
            all_terms: Whether to draw the parametric terms too.
            too_far: A surface is blank further than this from the data, with their range as the unit square.
            slices: How many values a third and a fourth covariate are shown at.
            ax: Your own Axes, one for each panel. What they already show is kept, in other colours.
            figsize: The new figure's width and height, in inches.
            ncols: How many panels it has in a row.
            color: A colour; a list of them, or a dict by level, for several curves; or a colormap's name.
            label: This plot's name in the legend, as when two models share Axes.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If a term is unknown, or ``ax`` does not have one Axes for each panel.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.plot(residuals=True)
            >>> figure.axes[0].get_xlabel()
            'times'
        """
        from pygam_formula.plotting import figures, terms

        layout = figures.Layout(ax, figsize, ncols, color, label)
        limits, name = self._reaching(se, simultaneous, band, unconditional, seed)
        transformation = Transformation.of(transform)
        options = terms.PlotOptions(
            name, rug, residuals, shade, shared_scale, kind, too_far, n, slices, raw, transformation
        )
        selected = terms.selected_terms(limits.fitted, select, all_terms)
        return layout.draw(terms.term_panels(selected, limits, options, type, se_with_mean, reference))

    def plot_derivatives(
        self,
        term: TermChoice = None,
        order: int = 1,
        *,
        wrt: str | None = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        raw: bool = True,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.1,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw ``derivatives``, by default of every curve, with a heavy line where the band excludes zero.

        The arguments are those of ``derivatives`` and of ``plot``.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model has no such term, or cannot give the band that is asked for.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.plot_derivatives("s(times)")
        """
        from pygam_formula.plotting import figures, terms

        layout = figures.Layout(ax, figsize, ncols, color, label)
        limits = self._band(level, simultaneous, band, unconditional, seed)
        selected = None if term is None else terms.selected_terms(limits.fitted, term)
        options = terms.PlotOptions("limits", rug, too_far=too_far, n=n, raw=raw)
        return layout.draw(terms.derivative_panels(selected, limits, options, order, wrt))

    def plot_differences(
        self,
        term: str | int,
        *,
        group_means: bool = False,
        levels: Sequence[Any] | None = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.1,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
        transform: Transform = None,
    ) -> Figure:
        """Draw ``differences``, a panel for each pair, with a heavy line where the band excludes zero.

        The arguments are those of ``differences`` and of ``plot``.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the term does not have a curve for each level of a factor, or a level is unknown.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, by=diet, k=4)", datasets.load("chicks"))
            >>> figure = model.plot_differences("s(time)", levels=["d1", "d3"])
        """
        from pygam_formula.plotting import figures, terms

        layout = figures.Layout(ax, figsize, ncols, color, label)
        limits = self._band(level, simultaneous, band, unconditional, seed)
        options = terms.PlotOptions("limits", rug, too_far=too_far, n=n, transformation=Transformation.of(transform))
        pairs = differences(term, limits, n=n, group_means=group_means, levels=levels)
        return layout.draw(terms.difference_panels(pairs, limits, options, group_means))

    def plot_predictions(
        self,
        x: str,
        y: str | None = None,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        *,
        type: str = "response",
        interval: str | None = "confidence",
        level: float = 0.95,
        unconditional: bool = False,
        back_transform: bool = False,
        kind: str | None = None,
        n: int | None = None,
        rug: bool = True,
        too_far: float = 0.1,
        ax: Any = None,
        facet: str | None = None,
        points: bool = False,
        figsize: tuple[float, float] | None = None,
        ncols: int | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw the predictions over one or two columns of the data, like mgcv's ``vis.gam``.

        The other columns are held at their medians or commonest levels, and other groups' random effects at zero.
        The arguments not listed here are those of ``predict`` and of ``plot``.

        Args:
            x: A column's name, as is ``y``. Two numeric ones give a surface.
            by: A column with a curve, or a panel, for each level; or for three values, if it is numeric.
            at: Values by column: one to hold it at; a list, for ``by`` or ``facet``; two ends, for ``x`` or ``y``.
            facet: A column with a panel for each level; or for three values, if it is numeric.
            points: Whether to draw the data too, each row in its own panel and colour.

        Returns:
            The Figure, not yet shown.

        Raises:
            GAMError: If the model does not use a column that is named.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, by=diet, k=4)", datasets.load("chicks"))
            >>> figure = model.plot_predictions("time", by="diet", points=True)
        """
        from pygam_formula.plotting import figures, predictions, terms

        layout = figures.Layout(ax, figsize, ncols, color, label)
        require_one_of("type", type, ("response", "link"))
        fitted, has_points = self._fitted, checked_flag("points", points)
        band = "" if interval is None else "limits"
        options = terms.PlotOptions(band, checked_flag("rug", rug) and not has_points, kind=kind, too_far=too_far, n=n)
        asked = {"type": type, "level": level, "unconditional": unconditional, "back_transform": back_transform}
        n = terms.MESH_POINTS if n is None and y and kind == "perspective" else n
        limits = "confidence" if interval is None else interval
        table = predict_on_grid(self._for_bands(), x, y, by, at, n, facet, interval=limits, **asked)
        rows = predictions.rows_to_draw(fitted, type, back_transform) if has_points else None
        quantity = predictions.response_name(fitted, type, back_transform)
        panels = predictions.prediction_panels(fitted, table, options, quantity, facet is not None, rows)
        return layout.draw(panels, predictions.conditions(fitted, table))

    def _reaching(self, se: Any, simultaneous: bool, band: str, unconditional: bool, seed: Any) -> tuple[Band, str]:
        """The band of ±``se`` standard errors, with its name; no name if it is not to be drawn."""
        reach = 2 * int(se) if isinstance(se, bool | np.bool_) else 0 if se is None else se
        if not (is_number(reach) and reach >= 0):
            raise GAMError(f"se must be a number of standard errors, such as 2, or False for no band, not {se!r}.")
        if not reach:
            require_one_of("band", band, BANDS)
            return Band.none(self._fitted), ""
        # A simultaneous band has the level that so many standard errors have at each point.
        level = min(math.erf(float(reach) / 2**0.5), 1 - 1e-12)
        limits = replace(self._band(level, simultaneous, band, unconditional, seed), reach=float(reach))
        return limits, f"±{reach:g} SE" if limits.errors is None else "limits"
