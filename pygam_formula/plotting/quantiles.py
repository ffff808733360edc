"""Several quantiles in one plot: their predictions as a fan over the data, and their terms overlaid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.grids import Domain
from pygam_formula.inference.effects.reference_grid import ReferenceGrid
from pygam_formula.plotting import colours, labels, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.curves import draw_curves, draw_rows
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.grid import Dimension, Grid, PanelSpec
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.levels import draw_levels, strew_rows
from pygam_formula.plotting.panels import panels_of
from pygam_formula.plotting.predictions import prediction_grid
from pygam_formula.plotting.terms import PlotOptions, term_panels
from pygam_formula.plotting.ticks import Span, span_of
from pygam_formula.terms.term import Term

_TITLE = "quantile"
# The opacity of all the fan's layers together, at its middle.
_FAN_OPACITY = 0.3


def fan_panels(
    fitted: Fitted,
    quantiles: Sequence[float],
    predictions: Sequence[ReferenceGrid],
    options: PlotOptions,
    quantity: str,
    responses: Observations | None,
) -> list[Panel]:
    """A panel for each group. A surface has a panel for each quantile too."""
    grids = [prediction_grid(fitted, each, options, responses) for each in predictions]
    # The limits are put in order too, which keeps each fit between its own.
    estimates = np.sort(np.stack([each.estimates for each in grids], axis=-1), axis=-1)
    dimensions = (*grids[0].dimensions, Dimension.of_levels(_TITLE, _names(quantiles)))
    grid = replace(grids[0], dimensions=dimensions, estimates=estimates)
    spec = options.spec(quantity, null=None, points="data")
    if grid.continuous == 2:
        return panels_of(grid, spec, "all")
    return panels_of(grid.moved(-1, 1), spec, "all", _draw_fan if grid.continuous else _draw_dots)


def _draw_fan(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """The curves, with shading between each pair from the outside in, unless they have bands of their own."""
    along, fits = grid.dimensions[0], grid.estimates[0].T
    x, n_pairs = ticks.positions(along.axis, along.values), len(fits) // 2
    draw_rows(ax, grid, spec)
    style = _in_order(style, ax, len(fits))
    shade = style.series(ax, grid.dimensions[1].names)[n_pairs].colour
    for pair in range(0 if spec.band else n_pairs):
        ax.fill_between(x, fits[pair], fits[-1 - pair], color=shade, alpha=_FAN_OPACITY / n_pairs, lw=0, gid="fan")
    return _highest_first(draw_curves(replace(grid, points=None), spec, ax, span, style))


def _draw_dots(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """Over a factor, whose rows are strewn behind all of a level's quantiles."""
    across, style = grid.dimensions[0], _in_order(style, ax, len(grid.dimensions[1].values))
    legend = draw_levels(replace(grid, points=None), spec, ax, span, style)
    if shown := ticks.levels_on(ax):
        strew_rows(ax, shown[0], pd.Index(shown[1]).get_indexer(across.names), grid, spec, 2 / 3, weight=0.7)
    return _highest_first(legend)


def effect_panels(
    quantiles: Sequence[float], terms: Sequence[Term], bands: Sequence[Band], options: PlotOptions
) -> list[Panel]:
    """The quantiles share a term's panel if that is one curve, or one row of dots."""
    panels, names = [], _names(quantiles)
    for term in terms:
        has_one_axis = len(Domain.of(bands[0].fitted, [term], True).free) == 1
        for alike in zip(*(term_panels([term], band, options, "link", False, None) for band in bands), strict=True):
            if has_one_axis and term.groups is None and "mrf" not in term.basis:
                panels.append(_overlaid(names, alike))
            else:
                panels += map(_titled, names, alike)
    return panels


def _overlaid(names: Sequence[str], panels: Sequence[Panel]) -> Panel:
    """One panel that shows a term's panel of each quantile."""

    def draw(ax: Any, span: Span, style: Style) -> Legend | None:
        appearances = _in_order(style, ax, len(names)).series(ax, names)
        legends, quantities = [], []
        for panel, series, name in zip(panels, appearances, names, strict=True):
            legends.append(panel.draw(ax, span, Style(series.colour, name)))
            quantities.append(ax.get_ylabel())
        ax.yaxis.label.set_text(reduce(labels.common_label, quantities))
        return _highest_first(Legend.of(style.label, [each.handles[0] for each in legends if each], names, _TITLE))

    return replace(panels[0], draw=draw, span=span_of(*(each.span for each in panels)))


def _titled(name: str, panel: Panel) -> Panel:
    def draw(ax: Any, span: Span, style: Style) -> Legend | None:
        legend = panel.draw(ax, span, style)
        ax.title.set_text("\n".join(filter(None, (ax.get_title(), f"{_TITLE} = {name}"))))
        return legend

    return replace(panel, draw=draw)


def _names(quantiles: Sequence[float]) -> list[str]:
    return [f"{each:.10g}" for each in quantiles]


def _in_order(style: Style, ax: Any, count: int) -> Style:
    """With graded colours, unless the user has chosen some."""
    return style if style.color is not None else replace(style, color=[*map(tuple, colours.graded(ax, count))])


def _highest_first(legend: Legend | None) -> Legend | None:
    return legend and replace(legend, handles=legend.handles[::-1], names=legend.names[::-1])
