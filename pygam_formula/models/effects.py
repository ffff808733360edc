"""The effects and plots that every fitted model offers. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.inference.effects.bands import BANDS, Band
from pygam_formula.inference.effects.derivatives import derivatives
from pygam_formula.inference.effects.differences import differences
from pygam_formula.inference.effects.grids import Domain, named_terms
from pygam_formula.inference.effects.partial_effects import partial_effect
from pygam_formula.inference.effects.reference_grid import scenario
from pygam_formula.inference.effects.robust import Sandwich
from pygam_formula.models.base import BaseModel, TermChoice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EffectsModel(BaseModel):
    """A fitted model with its effects and plots.

    A ``term`` is a label, in which spaces don't matter, or a position among the smooths. Each plot returns the Figure
    without showing it, and takes as ``ax`` one Axes for each of its panels.
    """

    def partial_effect(
        self,
        term: str | int,
        data: Any = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        *,
        type: str = "link",
        se_with_mean: bool = False,
        unconditional: bool = False,
        raw: bool = True,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """What one term adds to its linear predictor: a table of the covariates, fit, se, lower and upper.

        Args:
            term: ``"s(x):g"`` gives the curves of all the levels of g.
            data: The points to evaluate it at. By default, a grid over the range of the data.
            n: The grid's points along a covariate. By default at least 200 for a curve, and 50 for a surface.
            level: The band's probability.
            simultaneous: Whether the band is to hold the whole function, rather than each point of it.
            band: ``"bayes"``, mgcv's; ``"robust"``, which allows for unequal variances; or ``"bootstrap"``, which
                does too, and is always simultaneous.
            type: ``"response"`` adds the mean of the other terms, without offsets, and applies the inverse link.
            se_with_mean: Whether a centred smooth's band includes the uncertainty of the overall mean.
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.
            raw: Whether ``s(log(x))`` is taken as a function of x, rather than of log(x).
            seed: For the draws behind a simultaneous or bootstrap band.
        """
        limits = self._band(level, simultaneous, band, unconditional, seed)
        return partial_effect(_domain(limits, term, raw), limits, data, n, type=type, se_with_mean=se_with_mean).table

    def derivatives(
        self,
        term: str | int,
        order: int = 1,
        *,
        wrt: str | None = None,
        data: Any = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        raw: bool = True,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """A term's slope, or its second derivative, on the link scale: per unit of the raw covariate, or per day.

        The table and the other arguments are those of ``partial_effect``.

        Args:
            order: 1 or 2.
            wrt: For a term of several covariates, the one to differentiate along.
        """
        limits = self._band(level, simultaneous, band, unconditional, seed)
        return derivatives(_domain(limits, term, raw), limits, order, data, n, wrt).table

    def differences(
        self,
        term: str | int,
        *,
        group_means: bool = False,
        levels: Sequence[Any] | None = None,
        data: Any = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """For each pair of a factor's levels, the curve of ``level_1`` less that of ``level_2``, on the link scale.

        The table's other columns, and the other arguments, are those of ``partial_effect``.

        Args:
            term: A smooth with a factor ``by``, as ``"s(x)"``, ``"s(x):g"`` or one level's label; or a factor smooth.
            group_means: Whether to add the difference in the factor's own term, which the centred curves leave out.
            levels: The levels to compare, in order. By default, all.
        """
        limits = self._band(level, simultaneous, band, unconditional, seed)
        pairs = differences(term, limits, data, n, group_means=group_means, levels=levels)
        return pd.concat([pair.table for pair in pairs], ignore_index=data is None)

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
        """
        from pygam_formula.plotting import figures, terms

        limits, name = self._reaching(se, simultaneous, band, unconditional, seed)
        choices = terms.Choices(name, rug, residuals, shade, shared_scale, kind, too_far, n, slices, raw)
        chosen = terms.chosen(limits.fitted, select, all_terms)
        return figures.figure_of(terms.term_panels(chosen, limits, choices, type, se_with_mean), ax)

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
    ) -> Figure:
        """Draw ``derivatives``, by default of every curve, with a heavy line where the band excludes zero."""
        from pygam_formula.plotting import figures, terms

        limits = self._band(level, simultaneous, band, unconditional, seed)
        chosen = None if term is None else terms.chosen(limits.fitted, term)
        choices = terms.Choices("limits", rug, too_far=too_far, n=n, raw=raw)
        panels = terms.derivative_panels(chosen, limits, choices, order, wrt)
        return figures.figure_of(panels, ax, terms.zero_note(panels, limits))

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
    ) -> Figure:
        """Draw ``differences``, a panel for each pair, with a heavy line where the band excludes zero."""
        from pygam_formula.plotting import figures, terms

        limits = self._band(level, simultaneous, band, unconditional, seed)
        choices = terms.Choices("limits", rug, too_far=too_far, n=n)
        pairs = differences(term, limits, n=n, group_means=group_means, levels=levels)
        panels = terms.difference_panels(pairs, choices)
        return figures.figure_of(panels, ax, terms.zero_note(panels, limits))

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
    ) -> Figure:
        """Draw the predictions over one or two columns of the data, like mgcv's ``vis.gam``.

        The other columns are held at their medians or commonest levels, and other groups' random effects at zero.
        The arguments not listed here are those of ``predict`` and of ``plot``.

        Args:
            x: A column's name, as is ``y``. Two numeric ones give a surface.
            by: A column with a curve, or a panel, for each level; or for three values, if it is numeric.
            at: Values by column: one to hold it at; a list, for ``by``; the two ends, for ``x`` or ``y``.
        """
        from pygam_formula.plotting import figures, predictions, terms

        require_one_of("type", type, ("response", "link"))
        choices = terms.Choices("" if interval is None else "limits", rug, kind=kind, too_far=too_far, n=n)
        options = {"level": level, "unconditional": unconditional, "back_transform": back_transform}
        n = terms.MESH_POINTS if n is None and y and kind == "perspective" else n
        limits = "confidence" if interval is None else interval
        table = scenario(self._for_bands(), x, y, by, at, n, type=type, interval=limits, **options)
        quantity = predictions.response_name(self._fitted, type, back_transform)
        panels = predictions.prediction_panels(self._fitted, table, choices, quantity)
        return figures.figure_of(panels, ax, predictions.conditions(self._fitted, table))

    def plot_fit(
        self,
        interval: str | None = "confidence",
        *,
        level: float | None = None,
        back_transform: bool = False,
        ax: Any = None,
    ) -> Figure:
        """Draw the actual responses against the predicted ones, with the diagonal.

        For a binary response or classes, that is the actual share in bins of the predicted probability. For
        survival times, it is the actual and expected events in bins of the linear predictor.

        Args:
            interval: A bar for each row: ``"confidence"``, ``"prediction"`` or None.
            level: The bars' probability. By default, confidence bars are ±2 SE and prediction bars 95%.
            back_transform: Whether to undo the response's logarithm or square root.
        """
        from pygam_formula.plotting import diagnostics, figures

        fitted = self._fitted if interval is None else self._for_bands()
        return figures.figure_of([diagnostics.fit_panel(fitted, interval, level, back_transform)], ax)

    def plot_diagnostics(self, type: str = "deviance", *, level: float = 0.95, seed: Any = 0, ax: Any = None) -> Figure:
        """Draw a QQ plot, the residuals against the linear predictor, their histogram, and actual against predicted.

        Args:
            type: The kind of residual, as in ``residuals``.
            level: The probability of the QQ plot's pointwise envelope, which is simulated from the model.
            seed: For that simulation.
        """
        from pygam_formula.plotting import diagnostics, figures

        return figures.figure_of(diagnostics.diagnostic_panels(self._fitted, type, level, seed), ax)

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
    ) -> Figure:
        """Draw the rows of the fit at their places, in coloured classes.

        Args:
            x: A column's name, such as the longitude; ``y`` too.
            what: ``"data"``, ``"fit"`` or ``"residuals"`` (the data less the fit); or a list, for a map of each.
            breaks: The classes' edges. By default the deciles of the data, for the fit too; or of the residuals.
            data: The frame that was fitted, if the model does not itself use ``x`` and ``y``.
            back_transform: Whether to undo the response's logarithm or square root.
        """
        from pygam_formula.plotting import figures, maps

        back_transform = checked_flag("back_transform", back_transform)
        return figures.figure_of(maps.map_panels(self._fitted, x, y, what, breaks, data, back_transform), ax)

    def _band(self, level: float, simultaneous: bool, band: str, unconditional: bool, seed: Any) -> Band:
        require_one_of("band", band, BANDS)
        return Band.of(self._for_bands(band), self._sandwich, level, simultaneous, band, unconditional, seed)

    def _reaching(self, se: Any, simultaneous: bool, band: str, unconditional: bool, seed: Any) -> tuple[Band, str]:
        """The band of ±``se`` standard errors, with its name; no name if it is not to be drawn."""
        reach = 2 * int(se) if isinstance(se, bool | np.bool_) else 0 if se is None else se
        if not isinstance(reach, Real) or not 0 <= float(reach) < np.inf:
            raise GAMError(f"se must be a number of standard errors, such as 2, or False for no band, not {se!r}.")
        if not reach:
            require_one_of("band", band, BANDS)
            return Band.none(self._fitted), ""
        # A simultaneous band has the level that so many standard errors have at each point.
        level = min(math.erf(float(reach) / 2**0.5), 1 - 1e-12)
        limits = replace(self._band(level, simultaneous, band, unconditional, seed), reach=float(reach))
        return limits, f"±{reach:g} SE" if limits.errors is None else "limits"

    def _sandwich(self, band: str) -> Sandwich:
        """How the rows' noise passes into the coefficients, for an estimator that knows."""
        raise GAMError(f'band="{band}" is for the models of gam and bam. Leave it out, for this model\'s own band.')


def _domain(band: Band, term: object, raw: bool) -> Domain:
    return Domain.of(band.fitted, named_terms(band.fitted, term), checked_flag("raw", raw))
