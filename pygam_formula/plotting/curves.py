"""Curves along one covariate: a few with their bands, or many as thin lines."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from pygam_formula.arrays import Floats
from pygam_formula.plotting import colours, labels, points, ticks
from pygam_formula.plotting.colours import Appearance, Style
from pygam_formula.plotting.grid import Grid, PanelSpec
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.ticks import Span, span_of

# More bands than these would hide the curves, and more curves than these cannot be told apart by colour and dashes.
MOST_BANDS, MOST_NAMED = 8, 24


def has_bands(grid: Grid) -> bool:
    return int(np.sum(~np.isnan(grid.estimates[0]).all(axis=0))) <= MOST_BANDS


def curve_span(grid: Grid, spec: PanelSpec) -> Span:
    shown = grid.estimates if spec.band and has_bands(grid) else grid.estimates[0]
    return span_of(shown, grid.points, [spec.null] if spec.significance and spec.null is not None else None)


def draw_curves(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """A second dimension gives a curve for each of its values."""
    along = grid.dimensions[0]
    x = ticks.positions(along.axis, along.values)
    ticks.set_scale(ax, "x", along.axis)
    labels.set_labels(ax, labels.axis_title(along.axis), spec.quantity, spec.title)
    if grid.estimates[0, 0].size > MOST_NAMED:
        grid = grid.without_empty_levels(1)
    fit, limits = grid.estimates[:1], ticks.drawable(grid.estimates[1:], span, spec.is_ratio)
    grid = replace(grid, estimates=np.concatenate([fit, limits]))
    draw = _spaghetti if grid.estimates[0, 0].size > MOST_NAMED else _named_curves
    legend = draw(ax, x, grid, spec, style)
    has_rug = spec.rug and along.observed is not None
    if has_rug:
        points.rug(ax, ticks.positions(along.axis, along.observed), along.axis.is_logarithmic)
    ticks.reference_line(ax, spec.null)
    ax.margins(x=0.02)
    ticks.set_limits(ax, span, logarithmic=spec.is_ratio, room_for_rug=has_rug)
    return legend


def _named_curves(ax: Any, x: Floats, grid: Grid, spec: PanelSpec, style: Style) -> Legend | None:
    if len(grid.dimensions) == 1:
        is_overlaid, (series,) = colours.series_on(ax) > 0, style.series(ax)
        draw_rows(ax, grid, spec, series.colour if is_overlaid else None)
        return Legend.of(style.label, [_curve(ax, x, grid.estimates, spec, series, 0.22)])
    groups, lines, banded = grid.dimensions[1], {}, has_bands(grid)
    appearances = style.series(ax, groups.names, ordered=not groups.is_factor)
    for name, (_, own), series in zip(groups.names, grid.facets(1), appearances, strict=True):
        if own.is_empty:
            continue
        draw_rows(ax, own, spec, series.colour, 0 if grid.points is None else len(grid.points))
        if banded:
            lines[name] = _curve(ax, x, own.estimates, spec, series, 0.16 if len(appearances) <= 4 else 0.1)
        else:
            lines[name] = _line(ax, x, own.estimates[0], series, 1.1)
    return Legend.of(style.label, list(lines.values()), list(lines), groups.axis.name)


def _line(ax: Any, x: Floats, fit: Floats, series: Appearance, width: float) -> Any:
    look = {"color": series.colour, "linestyle": series.linestyle, "linewidth": width}
    return ax.plot(x, fit, zorder=3, gid=colours.ESTIMATE, **look)[0]


def _curve(ax: Any, x: Floats, estimates: Floats, spec: PanelSpec, series: Appearance, opacity: float) -> Any:
    fit, lower, upper = np.where(np.isfinite(estimates), estimates, np.nan)
    line, colour = _line(ax, x, fit, series, 1.0 if spec.significance else 1.6), series.colour
    if spec.band and spec.shade:
        opacity *= 1.5 if colours.is_dark(ax) else 1
        ax.fill_between(x, lower, upper, color=colour, alpha=opacity, linewidth=0, zorder=2)
    elif spec.band:
        ax.plot(x, np.column_stack([lower, upper]), color=colour, linewidth=0.8, linestyle=(0, (4, 2)), zorder=3)
    if spec.significance and spec.null is not None:
        away = np.where((lower > spec.null) | (upper < spec.null), fit, np.nan)
        heavy = {"linewidth": 3.2, "linestyle": series.linestyle, "solid_capstyle": "butt"}
        ax.plot(x, away, color=colour, zorder=4, gid="excludes zero", **heavy)
    return line


def _spaghetti(ax: Any, x: Floats, grid: Grid, spec: PanelSpec, style: Style) -> Legend | None:
    """Each curve is coloured by its rank, or by its value of a number. The legend names a few, from the top down."""
    groups, fits = grid.dimensions[1], grid.estimates[0].T
    order = np.argsort(np.nanmean(fits, axis=1)) if groups.is_factor else np.arange(len(fits))
    shades = np.empty((len(fits), 4))
    shades[order] = [each.colour for each in style.series(ax, np.array(groups.names)[order].tolist(), ordered=True)]
    opacity = float(np.clip(5 / len(fits) ** 0.5, 0.15, 0.9))
    lines = list(np.stack(np.broadcast_arrays(x, fits), axis=-1))
    draw_rows(ax, grid, spec)
    ax.add_collection(
        LineCollection(lines, colors=shades, linewidths=0.8, alpha=opacity, zorder=3, gid=colours.ESTIMATE)
    )
    ax.autoscale_view()
    named = order[np.linspace(len(order) - 1, 0, MOST_BANDS).round().astype(int)]
    handles = [Line2D([], [], color=shades[each], linewidth=1.2) for each in named]
    title = f"{groups.axis.name}\n({len(named)} of {len(fits):,})"
    return Legend.of(style.label, handles, np.array(groups.names)[named].tolist(), title)


def draw_rows(ax: Any, grid: Grid, spec: PanelSpec, colour: Any = None, among: int = 0) -> None:
    along = grid.dimensions[0]
    if grid.points is not None and along.observed is not None:
        shown = np.isfinite(grid.points)
        x = ticks.positions(along.axis, along.observed[shown])
        points.scatter(ax, x, grid.points[shown], colour, among, gid=spec.points)
