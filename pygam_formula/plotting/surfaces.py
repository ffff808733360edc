"""Surfaces over two covariates: heat maps, contours, perspective, and the globe."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from pygam_formula.arrays import Floats
from pygam_formula.plotting import marks
from pygam_formula.plotting.figures import Span, span_of
from pygam_formula.plotting.lattice import Lattice, Look

KINDS = ("heatmap", "contour", "perspective")

_MOST_DOTS = 25_000


def colour_scale(span: Span, about_zero: bool, count: int = 12) -> tuple[Floats, Colormap, Normalize]:
    """Round levels, with a colour for each interval between them; about zero, red above it and blue below."""
    levels = _round_levels(span, count)
    middles = (levels[1:] + levels[:-1]) / 2
    if about_zero:
        shades = colormaps[marks.DIVERGING](0.5 + 0.46 * middles / np.abs(levels).max())
    else:
        shades = colormaps[marks.SEQUENTIAL](np.linspace(0.2, 1, len(middles)))
    return levels, ListedColormap(shades), BoundaryNorm(levels, len(middles))


def surface_span(lattice: Lattice, look: Look) -> Span:
    """An effect's colours reach at least as far as its typical limits, so that one shrunk to nothing looks it."""
    fit, lower, upper = lattice.estimates
    widths = (upper - lower)[np.isfinite(upper - lower)]
    reach = np.median(widths) / 2 if look.about_zero and len(widths) else np.nan
    low, high = span_of(fit)
    return (low, high) if not max(-low, high) < reach else (-reach, reach)


def draw_surface(lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    across, up = lattice.dimensions
    x, y = np.meshgrid(*(marks.positions(each.axis, each.values) for each in (across, up)), indexing="ij")
    marks.set_scale(ax, "x", across.axis)
    marks.set_scale(ax, "y", up.axis)
    marks.label(ax, marks.axis_title(across.axis), marks.axis_title(up.axis), _title(look), boxed=True)
    if look.kind == "perspective":
        x, y = (np.log10(values) if each.axis.is_logarithmic else values for values, each in ((x, across), (y, up)))
        _perspective(ax, x, y, lattice.estimates[0], look, span)
    else:
        _flat(ax, x, y, lattice.estimates, look, span)
        if look.rug and across.observed is not None and up.observed is not None:
            _data(ax, marks.positions(across.axis, across.observed), marks.positions(up.axis, up.observed))
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def draw_globe(lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    """Longitude and latitude, in Hammer's equal-area projection."""
    across, up = lattice.dimensions
    middle = 180.0 if across.values.max() > 180 else 0.0
    lon, lat = np.meshgrid(across.values - middle, up.values, indexing="ij")
    reach = f"{marks.number(middle - 180)}° to {middle + 180:g}°"
    marks.label(ax, f"{across.axis.name}, {reach}", up.axis.name, _title(look))
    _flat(ax, *_hammer(lon, lat), lattice.estimates, look, span)
    if look.rug and across.observed is not None and up.observed is not None:
        _data(ax, *_hammer(across.observed - middle, up.observed))
    sweep = np.linspace(-1, 1, 91)
    for meridian in range(-180, 181, 60):
        is_edge = abs(meridian) == 180
        ax.plot(*_hammer(meridian + 0 * sweep, 90 * sweep), color="0.3", linewidth=0.7, alpha=1 if is_edge else 0.25)
    for parallel in range(-60, 61, 30):
        x, y = _hammer(180 * sweep, parallel + 0 * sweep)
        ax.plot(x, y, color="0.3", linewidth=0.7, alpha=0.25)
        ax.text(
            x[0] - 0.06 - 0.12 * y[0] ** 2,
            y[0] * 1.1,
            f"{marks.number(parallel)}°",
            ha="right",
            va="center",
            fontsize="x-small",
        )
    ax.set(xlim=(-3.3, 2.86), ylim=(-1.5, 1.5), aspect="equal", xticks=[], yticks=[], frame_on=False)


def _hammer(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    half, lat = np.radians(lon) / 2, np.radians(lat)
    shrink = np.sqrt(2 / (1 + np.cos(lat) * np.cos(half)))
    return 2 * shrink * np.cos(lat) * np.sin(half), shrink * np.sin(lat)


def _title(look: Look) -> str:
    return "\n".join(filter(None, (look.quantity, look.title)))


def _round_levels(span: Span, count: int) -> Floats:
    low, high = span
    if high - low <= 1e-10 * max(abs(low), abs(high), 1e-200):
        low, high = np.array([-1, 1]) * (0.05 * abs(high) or 1.0) + high
    return np.asarray(ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _flat(ax: Any, x: Floats, y: Floats, estimates: Floats, look: Look, span: Span) -> None:
    fit, lower, upper = np.ma.masked_invalid(estimates)
    if not fit.count():
        return
    if look.kind == "contour":
        _contours(ax, x, y, fit, (lower, upper) if look.band else None, look, span)
    else:
        levels, colours, norm = colour_scale(span, look.about_zero)
        filled = ax.contourf(x, y, fit, levels, cmap=colours, norm=norm, zorder=0.5)
        ax.contour(x, y, fit, levels, colors="0.2", linewidths=0.35, linestyles="solid", alpha=0.7)
        marks.colour_bar(ax, filled, ticks=ticker.MaxNLocator(8, steps=[1, 2, 5, 10]))
    doubt = np.ma.minimum(-lower, upper)
    if look.flags_zero and doubt.max() > 0:
        veil = ax.contourf(x, y, doubt, [0, doubt.max()], colors=[(1, 1, 1, 0.35)], hatches=["//"], zorder=2.5)
        veil.set(edgecolor="0.7", linewidth=0, gid="includes zero")


def _contours(ax: Any, x: Floats, y: Floats, fit: Any, limits: tuple[Any, Any] | None, look: Look, span: Span) -> None:
    """Wide limits get fewer levels, lest one level's lines run into the next one's."""
    width = float(np.ma.median(limits[1] - limits[0])) if limits else 0.0
    levels = _round_levels(span, int(np.clip((span[1] - span[0]) / width, 4, 10)) if width > 0 else 12)
    if np.ma.is_masked(fit):
        # A tint tells where the surface is known but level from where it is blank.
        ax.contourf(x, y, 0 * fit, [-1, 1], colors="0.95", zorder=0.5)
    lines = ax.contour(x, y, fit, levels, colors="0.1", linewidths=1.0, linestyles="solid", zorder=3)
    ax.clabel(lines, fmt=marks.number, fontsize="x-small", inline_spacing=2)
    if limits:
        styles: list[tuple[str, Any]] = [(marks.PALETTE[0], "dashed"), (marks.ACCENT, "dotted")]
        for limit, (colour, style) in zip(limits, styles, strict=True):
            ax.contour(x, y, limit, levels, colors=colour, linewidths=0.8, linestyles=style, zorder=2.8)
        handles = [Line2D([], [], color=colour, linestyle=style, linewidth=1) for colour, style in styles]
        names = [look.band.replace("±", sign) for sign in "−+"] if "±" in look.band else ["lower", "upper"]
        marks.key_above(ax, handles, names, handlelength=1.8)


def _perspective(ax: Any, x: Floats, y: Floats, fit: Floats, look: Look, span: Span) -> None:
    levels, colours, norm = colour_scale(span, look.about_zero, 60)
    mesh = {"edgecolor": (0.15, 0.15, 0.15, 0.45), "linewidth": 0.2}
    corners = [np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:]]
    cells = np.stack([np.stack([x, y, fit], axis=-1)[corner] for corner in corners], axis=2)
    # A cell that lacks one corner becomes a triangle, so that the edge of what is blank is not a saw.
    cells = cells[np.isfinite(cells[..., 2]).sum(axis=2) >= 3]
    cells = np.where(np.isfinite(cells[..., 2:]), cells, np.roll(cells, 1, axis=1))
    if len(cells):
        ax.add_collection(Poly3DCollection(cells, facecolors=colours(norm(cells[..., 2].mean(axis=1))), **mesh), False)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), zlim=(levels[0], levels[-1]))
    ax.view_init(elev=30, azim=_azimuth(fit))
    ax.set_box_aspect((1, 1, 0.7), zoom=0.98)
    for ruler in (ax.xaxis, ax.yaxis, ax.zaxis):
        ruler.pane.set(facecolor="none", edgecolor="0.85")
        if isinstance(ruler.get_major_locator(), ticker.MaxNLocator):
            ruler.get_major_locator().set_params(nbins=4)
    ax.grid(False)
    ax.tick_params(pad=0)


def _azimuth(fit: Floats) -> float:
    """From the corner where the surface is lowest, so that little of it hides behind the rest."""
    known = np.ma.masked_invalid(fit)
    rise_x, rise_y = (np.ma.filled(np.ma.diff(known, axis=side).sum(), 0) for side in (0, 1))
    return (125 if rise_x >= 0 else 55) * (-1 if rise_y >= 0 else 1)


def _data(ax: Any, x: Floats, y: Floats) -> None:
    stride = 1 + len(x) // _MOST_DOTS
    marks.cloud(ax, x[::stride], y[::stride], "0.2", weight=0.55, zorder=2, gid="rug")
