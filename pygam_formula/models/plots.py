"""Every model's plots, and ``plot_forest``. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag, is_number
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.inference.diagnostics.autocorrelation import autocorrelation
from pygam_formula.inference.diagnostics.standard_residuals import standard_kind
from pygam_formula.inference.effects.bands import BANDS, Band
from pygam_formula.inference.effects.differences import differences
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from pygam_formula.inference.effects.transformations import Transformation
from pygam_formula.models.base import TermChoice
from pygam_formula.models.effects import EffectsModel, Transform
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.plotting import FigureOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlottingModel(EffectsModel):
    """What ``GAM`` and the classical models share: predictions, tables of effects, and these plots."""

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
        transform: Transform = None,
        reference: Any = None,
        term: TermChoice = None,
        level: float | None = None,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw each term's partial effect. The arguments not listed here are those of ``partial_effect``.

        Args:
            select: A term, or a list of them. By default, every smooth; of a sparse model, those selected.
            se: How many standard errors the band reaches to each side; 0 or False for no band.
            rug: Whether to mark where the data lie.
            residuals: Whether to add partial residuals to the curves.
            shade: Whether the band is shaded, rather than dashed.
            shared_scale: Whether the smooths of one linear predictor have the same vertical scale.
            kind: For surfaces, ``"heatmap"`` (the default), ``"contour"`` or ``"perspective"``.
            all_terms: Whether to draw the parametric terms too.
            too_far: A surface is blank further than this from the data, with their range as the unit square.
            slices: How many values a third and a fourth covariate are shown at.
            term: Another name for ``select``.
            level: The band's probability, in place of ``se``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.plot(residuals=True)
            >>> figure.axes[0].get_xlabel()
            'times'
        """
        from pygam_formula.plotting import figures, terms

        limits, name = self._reaching(se, level, simultaneous, band, unconditional, seed)
        transformation = Transformation.of(transform)
        options = terms.PlotOptions(
            name, rug, residuals, shade, shared_scale, kind, too_far, n, slices, raw, transformation
        )
        selected = terms.selected_terms(limits.fitted, self._terms_asked(select, term), all_terms)
        return figures.draw(terms.term_panels(selected, limits, options, type, se_with_mean, reference), figure)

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
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw ``derivatives``, by default of every curve, with a heavy line where the band excludes zero.

        The arguments are those of ``derivatives`` and of ``plot``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.plot_derivatives("s(times)")
        """
        from pygam_formula.plotting import figures, terms

        limits = self._band(level, simultaneous, band, unconditional, seed)
        selected = None if term is None else terms.selected_terms(limits.fitted, term)
        options = terms.PlotOptions("limits", rug, too_far=too_far, n=n, raw=raw)
        return figures.draw(terms.derivative_panels(selected, limits, options, order, wrt), figure)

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
        transform: Transform = None,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw ``differences``, a panel for each pair, with a heavy line where the band excludes zero.

        The arguments are those of ``differences`` and of ``plot``.

        Raises:
            GAMError: If the term does not have a curve for each level of a factor, or a level is unknown.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, by=diet, k=4)", datasets.load("chicks"))
            >>> figure = model.plot_differences("s(time)", levels=["d1", "d3"])
        """
        from pygam_formula.plotting import figures, terms

        limits = self._band(level, simultaneous, band, unconditional, seed)
        options = terms.PlotOptions("limits", rug, too_far=too_far, n=n, transformation=Transformation.of(transform))
        pairs = differences(term, limits, n=n, group_means=group_means, levels=levels)
        return figures.draw(terms.difference_panels(pairs, limits, options, group_means), figure)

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
        facet: str | None = None,
        points: bool = False,
        random: str = "population",
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw the predictions over one or two columns of the data, like mgcv's ``vis.gam``.

        The other columns are held at their medians or commonest levels.
        The arguments not listed here are those of ``predict`` and of ``plot``.

        Args:
            x: A column's name, as is ``y``. Two numeric ones give a surface.
            by: A column with a curve, or a panel, for each level; or for three values, if it is numeric.
            at: Values by column: one to hold it at; a list, for ``by`` or ``facet``; two ends, for ``x`` or ``y``.
            facet: A column with a panel for each level; or for three values, if it is numeric.
            points: Whether to draw the data too, each row in its own panel and colour.
            random: As in ``marginal_means``: the ``"population"`` of groups, or the typical one, at ``"zero"``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, by=diet, k=4)", datasets.load("chicks"))
            >>> figure = model.plot_predictions("time", by="diet", points=True)
        """
        from pygam_formula.plotting import figures, predictions, terms

        require_one_of("type", type, ("response", "link"))
        fitted, has_points = self._fitted, checked_flag("points", points)
        band = "" if interval is None else "limits"
        options = terms.PlotOptions(band, checked_flag("rug", rug) and not has_points, kind=kind, too_far=too_far, n=n)
        asked = {"type": type, "level": level, "unconditional": unconditional, "back_transform": back_transform}
        n = terms.MESH_POINTS if n is None and y and kind == "perspective" else n
        limits = "confidence" if interval is None else interval
        table = predict_on_grid(self._for_bands(), x, y, by, at, n, facet, random, interval=limits, **asked)
        rows = predictions.rows_to_draw(fitted, type, back_transform) if has_points else None
        quantity = predictions.response_name(fitted, type, back_transform)
        panels = predictions.prediction_panels(fitted, table, options, quantity, facet is not None, rows)
        return figures.draw(panels, figure, predictions.conditions(fitted, table))

    def plot_fit(
        self,
        interval: str | None = "confidence",
        *,
        level: float | None = None,
        back_transform: bool = False,
        binned: bool | None = None,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw the actual responses against the predicted ones, with the diagonal.

        For a binary response, classes or small counts, that is the actual mean in bins of the predicted one. For
        survival times, it is the actual and expected events in bins of the linear predictor.

        Args:
            interval: A bar for each row: ``"confidence"``, ``"prediction"`` or None.
            level: The bars' probability. By default, confidence bars are ±2 SE and prediction bars 95%.
            back_transform: Whether to undo the response's logarithm or square root.
            binned: Whether to draw means in bins, rather than rows. By default, if most rows share a few values.

        Raises:
            GAMError: If the model lacks the rows of its fit.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> figure = model.plot_fit("prediction")
        """
        from pygam_formula.plotting import diagnostics, figures

        fitted = self._fitted if interval is None else self._for_bands()
        return figures.draw([diagnostics.fit_panel(fitted, interval, level, back_transform, binned)], figure)

    def plot_diagnostics(
        self, type: str | None = None, *, level: float = 0.95, seed: Any = 0, **figure: Unpack[FigureOptions]
    ) -> Figure:
        """Draw a QQ plot, the residuals against the linear predictor, their histogram, and actual against predicted.

        Args:
            type: The kind of residual, as in ``residuals``. By default ``"deviance"``; but for correlated errors
                ``"normalized"``, whose autocorrelation then takes the histogram's place.
            level: The probability of the QQ plot's pointwise envelope, which is simulated from the model.
            seed: For that simulation.

        Raises:
            GAMError: If the model lacks the rows of its fit, or its family has no such residuals.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> len(model.plot_diagnostics().axes)
            4
        """
        from pygam_formula.plotting import diagnostics, figures

        return figures.draw(diagnostics.diagnostic_panels(self._fitted, type, level, seed), figure)

    def plot_residuals(self, x: str | ArrayLike, *, level: float = 0.95, **figure: Unpack[FigureOptions]) -> Figure:
        """Draw the quantile residuals against a column, with their mean and standard deviation in bins or levels.

        A quasi family has Pearson's in their place, and correlated errors the normalized ones, scaled to variance 1.

        Args:
            x: Numbers, dates or a factor, in the model or not: a column's name, or values such as ``model.fitted``.
                Rows in which it is missing are left out.
            level: The probability of the bands, in each bin, that a right model would keep to.

        Raises:
            GAMError: If the model lacks the rows of its fit, or its family has no such residuals.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> figure = gam("accel ~ s(times)", datasets.load("mcycle")).plot_residuals("times")
        """
        from pygam_formula.plotting import figures, residuals

        return figures.draw(residuals.column_panels(self._fitted, x, level), figure)

    def plot_rootogram(self, *, level: float = 0.95, **figure: Unpack[FigureOptions]) -> Figure:
        """Hang each count's observed frequency from its expected one, on the scale of square roots.

        A bar that ends below zero is of a count that is commoner than the model expects. A long tail is drawn in ranges
        that widen with the count. Under ``binomial``, it is the successes that are counted.

        Args:
            level: The probability of the band, at each bar, in which it would end if the model were right.

        Raises:
            GAMError: If the model lacks the rows of its fit, or is not a distribution of exact counts.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> figure = gam("stations ~ s(mag)", datasets.load("quakes"), "poisson").plot_rootogram()
        """
        from pygam_formula.plotting import figures, residuals

        return figures.draw([residuals.rootogram_panel(self._fitted, level)], figure)

    def plot_variogram(
        self,
        x: str | ArrayLike,
        y: str | ArrayLike,
        *,
        bins: int = 12,
        max_distance: float | None = None,
        type: str | None = None,
        level: float = 0.95,
        seed: Any = 0,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw ``variogram``, whose arguments it takes, over the band that independent residuals would keep to.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> figure = gam("depth ~ s(mag)", datasets.load("quakes")[:300]).plot_variogram("lon", "lat")
        """
        from pygam_formula.plotting import figures, residuals

        table = self.variogram(x, y, bins=bins, max_distance=max_distance, type=type, level=level, seed=seed)
        return figures.draw(residuals.variogram_panels(table, type or standard_kind(self._fitted), level), figure)

    def plot_autocorrelation(
        self,
        max_lag: int | None = None,
        by: str | ArrayLike | None = None,
        type: str = "normalized",
        *,
        level: float = 0.95,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw ``autocorrelation``, whose arguments it takes, over the band that independent residuals would keep to.

        Args:
            level: The band's probability, at each lag.

        Raises:
            GAMError: If the model lacks the rows of its fit, or no series has two rows.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> figure = gam("temp ~ s(month)", datasets.load("nottingham")).plot_autocorrelation()
        """
        from pygam_formula.plotting import diagnostics, figures

        table = autocorrelation(self._fitted, max_lag, by, type, level)
        return figures.draw(diagnostics.autocorrelation_panels(table, type), figure)

    def plot_map(
        self,
        x: str,
        y: str,
        what: str | Sequence[str] = "fit",
        *,
        breaks: ArrayLike | None = None,
        data: Any = None,
        back_transform: bool = False,
        facet: str | None = None,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw the rows of the fit at their places, or the predictions on a grid, in coloured classes.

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

        Raises:
            GAMError: If the model lacks the rows of its fit, or a column cannot be found.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("depth ~ s(lon, lat, k=15)", datasets.load("quakes")[:200])
            >>> figure = model.plot_map("lon", "lat", "residuals")
        """
        from pygam_formula.plotting import figures, maps

        back_transform = checked_flag("back_transform", back_transform)
        fitted = self._for_bands() if {"se", "cv"} & set(maps.asked_for(what)) else self._fitted
        return figures.draw(maps.map_panels(fitted, x, y, what, breaks, data, back_transform, facet), figure)

    def _terms_asked(self, select: TermChoice, term: TermChoice) -> TermChoice:
        if select is not None and term is not None:
            raise GAMError("select and term are two names for one argument. Give only one of them.")
        asked = term if select is None else select
        return self._terms_to_plot() if asked is None else asked

    def _terms_to_plot(self) -> TermChoice:
        """Those drawn when none is named, if they are not every smooth."""
        return None

    def _reaching(
        self,
        se: Any,
        level: float | None,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        seed: Any = 0,
    ) -> tuple[Band, str]:
        """The band of ±``se`` standard errors or of that level, with its name; none if it is not to be drawn."""
        reach = 2 * int(se) if isinstance(se, bool | np.bool_) else 0 if se is None else se
        if not (is_number(reach) and reach >= 0):
            raise GAMError(f"se must be a number of standard errors, such as 2, or False for no band, not {se!r}.")
        if level is not None:
            if reach != 2:
                raise GAMError(f"se={se!r} and level={level!r} both set the band's width. Give only one of them.")
            return self._band(level, simultaneous, band, unconditional, seed), "limits"
        if not reach:
            require_one_of("band", band, BANDS)
            return Band.none(self._fitted), ""
        # A simultaneous band has the level that so many standard errors have at each point.
        level = min(math.erf(float(reach) / 2**0.5), 1 - 1e-12)
        limits = replace(self._band(level, simultaneous, band, unconditional, seed), reach=float(reach))
        return limits, f"±{reach:g} SE" if limits.errors is None else "limits"


@explaining_keywords
def plot_forest(
    table: pd.DataFrame,
    *,
    by: str | None = None,
    facet: str | None = None,
    sort: bool = False,
    null: float | str | None = "auto",
    log: bool | None = None,
    level: float | None = None,
    **figure: Unpack[FigureOptions],
) -> Figure:
    """Draw each row of a table of estimates as a dot with a bar, one under another.

    Args:
        table: From ``marginal_means``, ``contrasts``, ``slopes`` or ``conf_int``; or any with the columns ``fit``
            (or ``estimate``), ``lower`` and ``upper``. Its other columns, and any index of names, label the rows.
        by: A column whose values are set side by side, in colours.
        facet: A column with a panel for each value.
        sort: Whether to order the rows by their estimates, the highest first, as in a caterpillar plot.
        null: Where to draw the line of no effect, or None. By default at 0 for differences, slopes and coefficients,
            at 1 for ratios, and nowhere for means.
        log: Whether the axis is logarithmic. By default it is for ratios.
        level: For a table that has ``se`` and no limits, the probability of its normal ones. By default 0.95.

    Raises:
        GAMError: If the table lacks estimates or limits, or two of its rows would have the same label.

    Examples:
        >>> from pygam_formula import datasets, gam, plot_forest
        >>> model = gam("stations ~ s(mag)", datasets.load("quakes"), "poisson")
        >>> ratios = model.partial_effect("s(mag)", {"mag": [4.5, 5, 6]}, transform="exp", reference=4)
        >>> figure = plot_forest(ratios, null=1, log=True)
    """
    from pygam_formula.plotting import figures, forest

    return figures.draw(forest.forest_panels(table, by, facet, sort, null, log, level), figure)
