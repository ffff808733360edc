"""Estimates at a factor's levels: dots with bars, a normal plot of random effects, or a map of regions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.plotting import colours, labels, points, ticks
from pygam_formula.plotting.colours import Appearance, Style
from pygam_formula.plotting.figures import PANEL_SIZE, Span, span_of
from pygam_formula.plotting.grid import Grid, PanelSpec
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.surfaces import ColourScale, panel_title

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
        _jittered(
            ax, side, places + shift, own, spec, width * (2 - bool(grouping)), series.colour if grouping else None
        )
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


def draw_regions(
    outlines: Mapping[str, Floats], grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style
) -> None:
    """Regions without data are left grey."""
    effects = dict(zip(grid.dimensions[0].names, grid.estimates[0], strict=True))
    scale = ColourScale.of(span, spec, style.colormap(ax))
    shapes = PathCollection([_path(each) for each in outlines.values()], edgecolors="0.3", linewidths=0.4)
    values = [effects.get(name, np.nan) for name in outlines]
    shapes.set(array=values, cmap=scale.colormap.with_extremes(bad="0.8"), norm=scale.norm)
    ax.add_collection(shapes)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    labels.set_labels(ax, title=panel_title(spec, style))
    ax.set_axis_off()
    scale.draw_bar(ax, shapes)


def _path(vertices: Floats) -> Path:
    """Rows of NaN separate the loops. One that lies inside another is a hole, and must run the other way round."""
    pieces = np.split(vertices, np.flatnonzero(np.isnan(vertices).any(axis=1)))
    loops = [loop for piece in pieces if len(loop := piece[~np.isnan(piece).any(axis=1)]) > 2]
    paths = []
    for loop in loops:
        depth = sum(Path(other).contains_points(loop).all() for other in loops if other is not loop)
        is_clockwise = np.sum(np.diff(loop[:, 0], append=loop[0, 0]) * (loop[:, 1] + np.roll(loop[:, 1], -1))) > 0
        turned = loop[::-1] if is_clockwise != depth % 2 else loop
        paths.append(Path(np.vstack([turned, turned[:1]]), closed=True))
    return Path.make_compound_path(*paths)


def _side_for(names: list[str], spec: PanelSpec) -> str:
    """Long names read best down the side. Short ones, such as months or years, stay along the foot."""
    longest = max(map(len, names))
    return "y" if spec.is_forest or (longest > 5 and (longest + 1) * len(names) > _CHARACTERS_ACROSS) else "x"


def _overlay_shift(ax: Any, groups: int, width: float) -> float:
    """Later plots on the same Axes go to one side of the first and then to the other."""
    earlier = colours.series_on(ax) // groups
    return (width if groups == 1 else width / 3) * ((earlier + 1) // 2) * (1 if earlier % 2 else -1)


def _jittered(ax: Any, side: str, places: Floats, grid: Grid, spec: PanelSpec, width: float, colour: Any) -> None:
    across = grid.dimensions[0]
    if grid.points is not None and across.observed is not None:
        levels = pd.Index(across.values).get_indexer(across.observed)
        shown = np.isfinite(grid.points) & (levels >= 0)
        at = places[levels[shown]] + width * np.random.default_rng(0).uniform(-0.45, 0.45, shown.sum())
        x, y = (at, grid.points[shown]) if side == "x" else (grid.points[shown], at)
        points.scatter(ax, x, y, colour and colours.faded(ax, colour, 0.5), gid=spec.points)


def _dots(
    ax: Any, side: str, places: Floats, estimates: Floats, spec: PanelSpec, span: Span, series: Appearance
) -> Any:
    fit = np.where(np.isfinite(estimates[0]), estimates[0], np.nan)
    lower, upper = ticks.drawable(estimates[1:], span, spec.is_ratio)
    is_crowded = len(places) >= (ticks.MOST_TICKS if spec.is_forest else _CROWDED)
    if spec.band:
        # Crowded bars are pale, not translucent, which would pile up and hide the dots.
        look = {
            "color": colours.faded(ax, series.colour, 0.3 if is_crowded else 1),
            "rasterized": len(fit) > 10 * _MANY,
        }
        bars = ax.vlines if side == "x" else ax.hlines
        bars(places, lower, upper, linewidth=0.8 if is_crowded else 1.3, zorder=2, **look)
        _arrowheads(ax, side, (places[lower < span[0]], places[upper > span[1]]), look["color"])
    size = 4.5 if not is_crowded else 3 if len(places) <= _MANY else 2
    look = {"color": series.colour, "markersize": size, "markeredgewidth": 0, "gid": colours.ESTIMATE}
    return ax.plot(*((places, fit) if side == "x" else (fit, places)), series.marker, zorder=3, **look)[0]


def _arrowheads(ax: Any, side: str, places: tuple[Floats, Floats], colour: Any) -> None:
    """Mark the bars that run off the panel, at its lower edge and at its upper one."""
    look = {"color": colour, "markersize": 5, "clip_on": False, "scalex": False, "scaley": False, "gid": "runs off"}
    for edge, (at, marker) in enumerate(zip(places, "v^" if side == "x" else "<>", strict=True)):
        if len(at):
            ends = np.full(len(at), edge)
            x, y = (at, ends) if side == "x" else (ends, at)
            ax.plot(x, y, marker, transform=getattr(ax, f"get_{side}axis_transform")(), **look)


def _finish(ax: Any, side: str, spec: PanelSpec, span: Span, name: str) -> None:
    """``side`` is that of the levels, and the estimates are on the other."""
    other = "y" if side == "x" else "x"
    ticks.reference_line(ax, spec.null, other)
    ticks.set_limits(ax, span, other, spec.is_ratio)
    x, y = (name, spec.quantity) if side == "x" else (spec.quantity, name)
    labels.set_labels(ax, x, y, spec.title)
