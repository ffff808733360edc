"""Surfaces over two covariates: heat maps, contours, perspective, the globe, and maps of regions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize, is_color_like
from matplotlib.contour import ContourSet
from matplotlib.lines import Line2D
from matplotlib.path import Path
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.ndimage import distance_transform_edt

from pygam_formula.arrays import Floats
from pygam_formula.plotting import colours, labels, points, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.grid import Grid, PanelSpec
from pygam_formula.plotting.legends import Legend, colour_bar
from pygam_formula.plotting.ticks import Span, span_of

KINDS = ("heatmap", "contour", "perspective")

_MOST_DOTS = 25_000
_WIDEST_RATIO = 1e4


@dataclass(frozen=True, eq=False)
class ColourScale:
    """Round contour levels, with a colour for each interval between them."""

    levels: Floats
    colormap: Colormap
    is_ratio: bool

    @classmethod
    def of(cls, span: Span, spec: PanelSpec, given: Colormap | None, count: int = 12) -> ColourScale:
        """Where there is a null value, it has the middle colour: by default, red is above it and blue below."""
        levels = _round_levels(span, count, spec.is_ratio)
        if spec.null is None:
            shares = np.linspace(0 if given else 0.2, 1, len(levels) - 1)
        else:
            distances = np.log(levels / spec.null) if spec.is_ratio else levels - spec.null
            shares = 0.5 + 0.23 * (distances[1:] + distances[:-1]) / np.abs(distances).max()
        colormap = given or colormaps[colours.SEQUENTIAL if spec.null is None else colours.DIVERGING]
        return cls(levels, ListedColormap(colormap(shares)), spec.is_ratio)

    @property
    def norm(self) -> Normalize:
        return BoundaryNorm(self.levels, len(self.levels) - 1)

    def draw_bar(self, ax: Any, mappable: Any) -> None:
        if self.is_ratio:
            stride = 1 + len(self.levels) // 9
            at = self.levels[np.abs(self.levels - 1).argmin() % stride :: stride]
            colour_bar(ax, mappable, ticks=at, format=ticks.NumberFormatter())
        else:
            colour_bar(ax, mappable, ticks=ticker.MaxNLocator(8, steps=[1, 2, 5, 10]))


def needs_logarithmic_colours(grid: Grid, spec: PanelSpec) -> bool:
    """Whether a positive prediction is so skewed that even classes would give most of the surface one colour."""
    fit = grid.estimates[0][np.isfinite(grid.estimates[0])]
    if spec.null is not None or spec.kind == "perspective" or not len(fit) or fit.min() <= 0:
        return False
    return bool(fit.max() > 4 * fit.min() and np.quantile(fit, 0.75) - fit.min() < np.ptp(fit) / 12)


def surface_span(grid: Grid, spec: PanelSpec) -> Span:
    """An effect's colours reach at least as far as its typical limits, so that one shrunk to nothing looks it."""
    if spec.null is None:
        (low, high), whole = span_of(grid.estimates[0]), span_of(grid.estimates[0], grid.points)
        if spec.is_ratio:
            return max(low, high / _WIDEST_RATIO), high
        # Rows far from the surface would leave it only a colour or two. They take the end colours.
        return whole if whole[1] - whole[0] <= 4 * (high - low) or low == high else (low, high)
    fit, lower, upper = np.log(grid.estimates) if spec.is_ratio else grid.estimates - spec.null
    widths = (upper - lower)[np.isfinite(upper - lower)]
    reach = np.median(widths) / 2 if len(widths) else np.nan
    if not np.abs(span_of(fit)).max() < reach:
        return span_of(grid.estimates[0])
    return (math.exp(-reach), math.exp(reach)) if spec.is_ratio else (spec.null - reach, spec.null + reach)


def _title(spec: PanelSpec, style: Style) -> str:
    """A surface has no axis for its quantity and no line for a legend, so the title names both."""
    return "\n".join(filter(None, (style.label, spec.quantity, spec.title)))


def draw_surface(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    across, up = grid.dimensions
    ticks.set_scale(ax, "x", across.axis)
    ticks.set_scale(ax, "y", up.axis)
    titles = (labels.axis_title(across.axis), labels.axis_title(up.axis), _title(spec, style))
    labels.set_labels(ax, *titles, boxed=True)

    def coordinates(*columns: Any) -> list[Floats]:
        return [
            ticks.positions(own.axis, at, ax.name == "3d") for own, at in zip(grid.dimensions, columns, strict=True)
        ]

    x, y = np.meshgrid(*coordinates(across.values, up.values), indexing="ij")
    is_seen = across.observed is not None and up.observed is not None
    rows = coordinates(across.observed, up.observed) if is_seen else None
    legend = None
    if spec.kind == "perspective":
        _perspective(ax, x, y, grid.estimates[0], ColourScale.of(span, spec, style.colormap(ax), 60))
        for loop in grid.boundary:
            ax.plot(*loop.T, ax.get_zlim()[0], color=colours.grey(ax, 0.85), linewidth=1, gid="boundary")
        if rows and grid.points is not None:
            ax.plot(*rows, grid.points, ".", color=colours.grey(ax, 0.7), markersize=2, zorder=9, gid=spec.points)
    else:
        legend = _flat(ax, x, y, _extended(grid.estimates) if grid.boundary else grid.estimates, spec, span, style)
        if grid.boundary:
            _draw_boundary(ax, grid.boundary)
        if rows and grid.points is not None:
            _responses(ax, rows, grid.points, ColourScale.of(span, spec, style.colormap(ax)), spec)
        elif rows and spec.rug:
            _locations(ax, rows[0], rows[1], spec)
    corners = np.vstack([[x.min(), y.min()], [x.max(), y.max()], *grid.boundary])
    ax.set(xlim=span_of(corners[:, 0]), ylim=span_of(corners[:, 1]))
    return legend


def draw_globe(grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style) -> Legend | None:
    """Longitude and latitude, in Hammer's equal-area projection."""
    across, up = grid.dimensions
    middle = 180.0 if across.values.max() > 180 else 0.0
    lon, lat = np.meshgrid(across.values - middle, up.values, indexing="ij")
    reach = f"{ticks.number(middle - 180)}° to {middle + 180:g}°"
    labels.set_labels(ax, f"{across.axis.name}, {reach}", up.axis.name, _title(spec, style))
    legend = _flat(ax, *_hammer(lon, lat), grid.estimates, spec, span, style)
    if spec.rug and across.observed is not None and up.observed is not None:
        _locations(ax, *_hammer(across.observed - middle, up.observed), spec)
    _graticule(ax)
    ax.set(xlim=(-3.3, 2.86), ylim=(-1.5, 1.5), aspect="equal", xticks=[], yticks=[], frame_on=False)
    return legend


def draw_regions(
    outlines: Mapping[str, Floats], grid: Grid, spec: PanelSpec, ax: Any, span: Span, style: Style
) -> None:
    """Regions without data are left grey."""
    effects = dict(zip(grid.dimensions[0].names, grid.estimates[0], strict=True))
    scale = ColourScale.of(span, spec, style.colormap(ax))
    shapes = PathCollection([_region(_loops_of(each)) for each in outlines.values()], edgecolors="0.3", linewidths=0.4)
    values = [effects.get(name, np.nan) for name in outlines]
    shapes.set(array=values, cmap=scale.colormap.with_extremes(bad="0.8"), norm=scale.norm)
    ax.add_collection(shapes)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    labels.set_labels(ax, title=_title(spec, style))
    ax.set_axis_off()
    scale.draw_bar(ax, shapes)


def _loops_of(vertices: Floats) -> list[Floats]:
    """Rows of NaN separate the loops of an outline."""
    pieces = np.split(vertices, np.flatnonzero(np.isnan(vertices).any(axis=1)))
    return [loop for piece in pieces if len(loop := piece[~np.isnan(piece).any(axis=1)]) > 2]


def _region(loops: Sequence[Floats]) -> Path:
    """Matplotlib fills by winding number, so a loop that is a hole must run against the one around it."""
    paths = []
    for loop in loops:
        is_hole = sum(Path(other).contains_points(loop).all() for other in loops if other is not loop) % 2 == 1
        closed = np.vstack([loop, loop[:1]])
        x, y = (closed - loop[0]).T
        is_clockwise = x[:-1] @ y[1:] < x[1:] @ y[:-1]
        paths.append(Path(closed if is_clockwise == is_hole else closed[::-1], closed=True))
    return Path.make_compound_path(*paths)


def _extended(estimates: Floats) -> Floats:
    """The nearest values carried two steps into the blank, so that the colours reach the boundary before it clips."""
    blank = np.isnan(estimates[0])
    if blank.all():
        return estimates
    distances, (rows, columns) = distance_transform_edt(blank, return_indices=True)
    return np.where(distances < 2.5, estimates[:, rows, columns], np.nan)


def _draw_boundary(ax: Any, loops: Sequence[Floats]) -> None:
    """Clip the contours that are on the axes, and draw the loops."""
    region = _region(loops)
    for contours in (each for each in ax.collections if isinstance(each, ContourSet)):
        contours.set_clip_path(region, ax.transData)
    for loop in loops:
        ax.plot(*loop.T, color=colours.grey(ax, 0.85), linewidth=1.2, zorder=3.5, clip_on=False, gid="boundary")


def _graticule(ax: Any) -> None:
    sweep, look = np.linspace(-1, 1, 91), {"color": colours.grey(ax, 0.65), "linewidth": 0.7}
    for meridian in range(-180, 181, 60):
        ax.plot(*_hammer(meridian + 0 * sweep, 90 * sweep), alpha=1 if abs(meridian) == 180 else 0.25, **look)
    for parallel in range(-60, 61, 30):
        x, y = _hammer(180 * sweep, parallel + 0 * sweep)
        ax.plot(x, y, alpha=0.25, **look)
        place = (x[0] - 0.06 - 0.12 * y[0] ** 2, y[0] * 1.1)
        ax.text(*place, f"{ticks.number(parallel)}°", ha="right", va="center", fontsize="x-small")


def _hammer(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    half, lat = np.radians(lon) / 2, np.radians(lat)
    shrink = np.sqrt(2 / (1 + np.cos(lat) * np.cos(half)))
    return 2 * shrink * np.cos(lat) * np.sin(half), shrink * np.sin(lat)


def _round_levels(span: Span, count: int, is_ratio: bool) -> Floats:
    """At most about ``count`` levels that cover the span. A ratio's are about evenly spaced in their logarithms."""
    low, high = np.clip(span, 1e-100, 1e100) if is_ratio else span
    if high - low <= 1e-10 * max(abs(low), abs(high), 1e-200):
        low, high = np.array([-1, 1]) * (0.05 * abs(high) or 1.0) + high
    locator = ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
    if not is_ratio or high < 4 * low:
        return np.maximum(locator.tick_values(low, high), low / 2 if is_ratio else -np.inf)
    if count > 20:
        return np.geomspace(low, high, count)
    decades = 10.0 ** np.arange(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), *ticks.ROUND_MULTIPLES):
        levels = np.outer(decades, multiples).ravel()
        levels = levels[np.searchsorted(levels, low, "right") - 1 : np.searchsorted(levels, high) + 1]
        if len(levels) <= count + 2:
            return levels
    return np.power(10.0, ticker.MaxNLocator(count, integer=True).tick_values(*np.log10([low, high])))


def _flat(ax: Any, x: Floats, y: Floats, estimates: Floats, spec: PanelSpec, span: Span, style: Style) -> Legend | None:
    fit = np.ma.masked_invalid(estimates[0])
    lower, upper = np.ma.masked_invalid(ticks.drawable(estimates[1:], span, spec.is_ratio))
    if not fit.count():
        return None
    legend = None
    if spec.kind == "contour":
        legend = _contours(ax, x, y, fit, (lower, upper) if spec.band else None, spec, span, style)
    else:
        scale = ColourScale.of(span, spec, style.colormap(ax))
        within = fit.clip(*scale.levels[[0, -1]])
        filled = ax.contourf(x, y, within, scale.levels, cmap=scale.colormap, norm=scale.norm, zorder=0.5)
        ax.contour(x, y, fit, scale.levels, colors="0.2", linewidths=0.35, linestyles="solid", alpha=0.7)
        scale.draw_bar(ax, filled)
    if spec.significance and spec.null is not None:
        doubt = np.ma.minimum(spec.null - lower, upper - spec.null)
        if doubt.max() > 0:
            veil = ax.contourf(x, y, doubt, [0, doubt.max()], colors=[(1, 1, 1, 0.35)], hatches=["//"], zorder=2.5)
            veil.set(edgecolor="0.7", linewidth=0, gid="includes zero")
    return legend


def _contours(
    ax: Any, x: Floats, y: Floats, fit: Any, limits: tuple[Any, Any] | None, spec: PanelSpec, span: Span, style: Style
) -> Legend | None:
    """Wide limits get fewer levels, lest one level's lines run into the next one's."""
    width = float(np.ma.median(limits[1] - limits[0])) if limits else 0.0
    count = int(np.clip((span[1] - span[0]) / width, 4, 10)) if width > 0 else 12
    levels = _round_levels(span, count, spec.is_ratio)
    if np.ma.is_masked(fit):
        # A tint tells where the surface is known but level from where it is blank.
        tint = colours.grey(ax, 0.12 if colours.is_dark(ax) else 0.05)
        ax.contourf(x, y, 0 * fit, [-1, 1], colors=[tint], zorder=0.5)
    colour = colours.grey(ax, 0.9) if style.color is None else style.color
    look = {"colors": [colour]} if is_color_like(colour) else {"cmap": style.colormap(ax)}
    lines = ax.contour(x, y, fit, levels, linewidths=1.0, linestyles="solid", zorder=3, **look)
    ax.clabel(lines, fmt=ticks.NumberFormatter(), fontsize="x-small", inline_spacing=2)
    if not limits:
        return None
    edges: list[tuple[str, Any]] = [(colours.PALETTE[0], "dashed"), (colours.ACCENT, "dotted")]
    for limit, (shade, dashes) in zip(limits, edges, strict=True):
        ax.contour(x, y, limit, levels, colors=shade, linewidths=0.8, linestyles=dashes, zorder=2.8)
    handles = [Line2D([], [], color=shade, linestyle=dashes, linewidth=1) for shade, dashes in edges]
    return Legend(handles, [spec.band.replace("±", sign) for sign in "−+"] if "±" in spec.band else ["lower", "upper"])


def _perspective(ax: Any, x: Floats, y: Floats, fit: Floats, scale: ColourScale) -> None:
    mesh = {"edgecolor": (0.15, 0.15, 0.15, 0.45), "linewidth": 0.2}
    corners = [np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:]]
    cells = np.stack([np.stack([x, y, fit], axis=-1)[corner] for corner in corners], axis=2)
    # A cell that lacks one corner becomes a triangle, so that the edge of what is blank is not a saw.
    cells = cells[np.isfinite(cells[..., 2]).sum(axis=2) >= 3]
    cells = np.where(np.isfinite(cells[..., 2:]), cells, np.roll(cells, 1, axis=1))
    if len(cells):
        faces = scale.colormap(scale.norm(cells[..., 2].mean(axis=1)))
        ax.add_collection(Poly3DCollection(cells, facecolors=faces, **mesh), False)
    ax.set_zlim(scale.levels[0], scale.levels[-1])
    ax.view_init(elev=30, azim=_azimuth(fit))
    ax.set_box_aspect((1, 1, 0.7), zoom=0.9)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.pane.set(facecolor="none", edgecolor=colours.grey(ax, 0.2))
    ax.zaxis.get_major_locator().set_params(nbins=4)
    ax.grid(False)
    ax.tick_params(pad=0)


def _azimuth(fit: Floats) -> float:
    """From the corner where the surface is lowest, so that little of it hides behind the rest."""
    known = np.ma.masked_invalid(fit)
    rise_x, rise_y = (np.ma.filled(np.ma.diff(known, axis=side).sum(), 0) for side in (0, 1))
    return (125 if rise_x >= 0 else 55) * (-1 if rise_y >= 0 else 1)


def _locations(ax: Any, x: Floats, y: Floats, spec: PanelSpec) -> None:
    """A surface's rug: a dot where each row lies."""
    stride, colour = 1 + len(x) // _MOST_DOTS, colours.grey(ax, 0.8) if spec.kind == "contour" else "0.2"
    points.scatter(ax, x[::stride], y[::stride], colour, weight=0.55, zorder=2, gid="rug")


def _responses(ax: Any, rows: list[Floats], values: Floats, scale: ColourScale, spec: PanelSpec) -> None:
    """The rows in the surface's own colours, so that those which it fits badly stand out."""
    size, is_large = float(np.clip(400 / max(len(values), 1) ** 0.55, 2, 24)), len(values) > points.MOST_VECTOR_POINTS
    look = {"cmap": scale.colormap, "norm": scale.norm, "edgecolors": "0.2", "linewidths": 0 if is_large else 0.3}
    dots = ax.scatter(*rows, s=size, c=values, rasterized=is_large, zorder=2, gid=spec.points, **look)
    if spec.kind == "contour":
        scale.draw_bar(ax, dots)
