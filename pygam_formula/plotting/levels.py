"""Estimates at a factor's levels: dots with bars, or a normal plot of random effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.plotting import colours, labels, points, ticks
from pygam_formula.plotting.colours import Appearance, Style
from pygam_formula.plotting.figures import PANEL_SIZE
from pygam_formula.plotting.grid import Grid, PanelSpec
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.ticks import Span, span_of

_CROWDED, _MANY = 40, 300
_CHARACTERS_ACROSS = 34
_ROW_INCHES = 0.16


def level_span(grid: Grid, spec: PanelSpec) -> Span:
    null = [spec.null] if spec.is_forest and spec.null is not None else None
    return span_of(grid.estimates if spec.band else grid.estimates[0], grid.points, null)


def level_size(grid: Grid, spec: PanelSpec) -> tuple[float, float]:
    """Levels that run down the side each get a row, unless there are too many to name."""
    names, groups = grid.dimensions[0].names, grid.estimates[0, 0].size
    if _side_for(names, spec) == "x":
        return PANEL_SIZE
    rows = len(names) * min(1 + 0.4 * (groups - 1), 3) if len(names) <= ticks.MOST_TICKS else _CROWDED
    return PANEL_SIZE[0], max(0.8 + _ROW_INCHES * min(rows, ticks.MOST_TICKS), 1.3 if spec.is_forest else PANEL_SIZE[1])


def draw_levels(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """A second dimension sets its dots side by side. Levels that an earlier plot has named keep their places."""
    across, *grouping = grid.dimensions
    side, known = ticks.levels_on(ax) or (_side_for(across.names, spec), [])
    names = list(dict.fromkeys(known + across.names))
    places = pd.Index(names).get_indexer(across.names)
    groups = grouping[0].names if grouping else [""]
    width = min(0.2, 0.7 / len(groups))
    shifts = width * (np.arange(len(groups)) - (len(groups) - 1) / 2) + _overlay_shift(ax, len(groups), width)
    appearances, handles = style.series(ax, groups, ordered=any(not each.is_factor for each in grouping)), {}
    for name, (_, own), shift, series in zip(groups, grid.facets(1), shifts, appearances, strict=True):
        pale = colours.faded(ax, series.colour, 0.5) if grouping else None
        strew_rows(ax, side, places + shift, own, spec, width if grouping else 2 * width, colour=pale)
        if not own.is_empty:
            handles[name] = _dots(ax, side, places + shift, own.estimates, spec, span, series)
    _finish(ax, side, spec, span, across.axis.name)
    ticks.set_levels(ax, side, names)
    return Legend.of(style.label, list(handles.values()), list(handles), grouping[0].axis.name if grouping else "")


def draw_ranked(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """Levels that have no order of their own, from the lowest effect to the highest."""
    return draw_levels(grid.taken(0, np.argsort(grid.estimates[0], kind="stable")), spec, ax, span, style)


def draw_normal_plot(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """Random effects against normal quantiles, with a line through their quartiles."""
    estimates, (series,) = grid.estimates[:, np.argsort(grid.estimates[0])], style.series(ax)
    count = estimates.shape[1]
    dots = _dots(ax, "x", special.ndtri((np.arange(count) + 0.5) / count), estimates, spec, span, series)
    _finish(ax, "x", spec, span, "normal quantiles")
    first, third = zip(special.ndtri([0.25, 0.75]), np.quantile(estimates[0], [0.25, 0.75]), strict=True)
    ax.axline(first, third, color=colours.grey(ax, 0.7), linewidth=0.8, zorder=2.5)
    return Legend.of(style.label, [dots])


def _side_for(names: list[str], spec: PanelSpec) -> str:
    """Long names read best down the side. Short ones, such as months or years, stay along the foot."""
    longest = max(map(len, names))
    return "y" if spec.is_forest or (longest > 5 and (longest + 1) * len(names) > _CHARACTERS_ACROSS) else "x"


def _overlay_shift(ax: Any, groups: int, width: float) -> float:
    """Later plots on the same Axes go to one side of the first and then to the other."""
    earlier = colours.series_on(ax) // groups
    return (width if groups == 1 else width / 3) * ((earlier + 1) // 2) * (1 if earlier % 2 else -1)


def strew_rows(ax: Any, side: str, places: Any, grid: Grid, spec: PanelSpec, width: float, **look: Any) -> None:
    """The grid's points, each moved at random within a width about its level's place."""
    across = grid.dimensions[0]
    if grid.points is not None and across.observed is not None:
        levels = pd.Index(across.values).get_indexer(across.observed)
        shown = np.isfinite(grid.points) & (levels >= 0)
        at = places[levels[shown]] + width * np.random.default_rng(0).uniform(-0.45, 0.45, shown.sum())
        points.scatter(ax, *_across_and_up(side, at, grid.points[shown]), gid=spec.points, **look)


def _across_and_up(side: str, of_levels: Any, of_estimates: Any) -> tuple[Any, Any]:
    return (of_levels, of_estimates) if side == "x" else (of_estimates, of_levels)


def _dots(
    ax: Any, side: str, places: Floats, estimates: Floats, spec: PanelSpec, span: Span, series: Appearance
) -> Any:
    fit = np.where(np.isfinite(estimates[0]), estimates[0], np.nan)
    is_crowded = len(places) >= (ticks.MOST_TICKS if spec.is_forest else _CROWDED)
    if spec.band:
        # Crowded bars are pale, not translucent, which would pile up and hide the dots.
        colour = colours.faded(ax, series.colour, 0.3 if is_crowded else 1)
        bars = {"linewidth": 0.8 if is_crowded else 1.3, "rasterized": len(fit) > 10 * _MANY, "zorder": 2}
        _bars(ax, side, places, estimates[1:], span, colour, spec.is_ratio, **bars)
    size = 4.5 if not is_crowded else 3 if len(places) <= _MANY else 2
    look = {"color": series.colour, "markersize": size, "markeredgewidth": 0, "gid": colours.ESTIMATE}
    return ax.plot(*_across_and_up(side, places, fit), series.marker, zorder=3, **look)[0]


def _bars(ax: Any, side: str, places: Any, limits: Any, span: Span, colour: Any, is_ratio: bool, **look: Any) -> None:
    """A bar between the limits at each place on that side. One that runs past the span ends in an arrowhead."""
    lower, upper = ticks.drawable(limits, span, is_ratio)
    (ax.vlines if side == "x" else ax.hlines)(places, lower, upper, [colour], **look)
    arrow = {"color": colour, "markersize": 5, "clip_on": False, "scalex": False, "scaley": False, "gid": "runs off"}
    for edge, at in enumerate((places[lower < span[0]], places[upper > span[1]])):
        if len(at):
            marker, transform = ("v^" if side == "x" else "<>")[edge], getattr(ax, f"get_{side}axis_transform")()
            ax.plot(*_across_and_up(side, at, np.full(len(at), edge)), marker, transform=transform, **arrow)


def _finish(ax: Any, side: str, spec: PanelSpec, span: Span, name: str) -> None:
    """``side`` is that of the levels, and the estimates are on the other."""
    other = "y" if side == "x" else "x"
    ticks.reference_line(ax, spec.null, other)
    ticks.set_limits(ax, span, other, spec.is_ratio)
    labels.set_labels(ax, *_across_and_up(side, name, spec.quantity), spec.title)
