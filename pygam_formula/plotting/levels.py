"""Estimates at a factor's levels: dots with bars, a normal plot of random effects, or a map of regions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb
from matplotlib.path import Path
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.plotting import marks
from pygam_formula.plotting.figures import Span, span_of
from pygam_formula.plotting.lattice import Lattice, Look
from pygam_formula.plotting.surfaces import colour_scale

MOST_NAMED = 25
_MANY = 300


def level_span(lattice: Lattice, look: Look) -> Span:
    return span_of(lattice.estimates if look.band else lattice.estimates[0], lattice.residuals)


def draw_levels(lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    """A second dimension sets its dots side by side."""
    across, *grouping = lattice.dimensions
    groups = [own for _, own in lattice.facets(1)]
    width, handles = min(0.2, 0.7 / len(groups)), []
    colours = marks.colours(len(groups), ordered=any(each.axis.levels is None for each in grouping))
    for position, (own, colour) in enumerate(zip(groups, colours, strict=True)):
        x = np.arange(len(across.values)) + width * (position - (len(groups) - 1) / 2)
        if own.residuals is not None and (codes := own.dimensions[0].observed) is not None:
            shown = np.flatnonzero(np.isfinite(own.residuals))
            jitter = width * np.random.default_rng(0).uniform(-0.45, 0.45, len(shown)) * (2 - bool(grouping))
            marks.cloud(ax, x[codes[shown].astype(int)] + jitter, own.residuals[shown], gid="residuals")
        handles.append(_dots(ax, x, own.estimates, look, colour))
    _finish(ax, look, span, across.axis.name)
    if grouping and len(groups) <= len(marks.PALETTE):
        marks.key_above(ax, handles, grouping[0].names, grouping[0].axis.name)
    _name_levels(ax, across.names)


def draw_ranked(lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    """Levels that have no order of their own, from the lowest effect to the highest."""
    (across,), order = lattice.dimensions, np.argsort(lattice.estimates[0], kind="stable")
    _dots(ax, np.arange(len(order), dtype=float), lattice.estimates[:, order], look, marks.INK)
    names = across.names
    if len(order) <= MOST_NAMED:
        _finish(ax, look, span, across.axis.name)
        _name_levels(ax, [names[each] for each in order])
    else:
        _finish(ax, look, span, f"{across.axis.name}, by rank")


def draw_normal_plot(lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    """Random effects against normal quantiles, with a line through their quartiles."""
    estimates = lattice.estimates[:, np.argsort(lattice.estimates[0])]
    count = estimates.shape[1]
    _dots(ax, special.ndtri((np.arange(count) + 0.5) / count), estimates, look, marks.INK)
    low, high = np.quantile(estimates[0], [0.25, 0.75])
    ax.axline((special.ndtri(0.25), low), (special.ndtri(0.75), high), color=marks.ACCENT, linewidth=0.9, zorder=2.5)
    _finish(ax, look, span, "normal quantiles")


def draw_regions(outlines: Mapping[str, Floats], lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    """Regions without data are left grey."""
    effects = dict(zip(lattice.dimensions[0].names, lattice.estimates[0], strict=True))
    _, colours, norm = colour_scale(span, look.about_zero)
    shapes = PathCollection([_path(each) for each in outlines.values()], edgecolors="0.3", linewidths=0.4)
    shapes.set(array=[effects.get(name, np.nan) for name in outlines], cmap=colours.with_extremes(bad="0.8"), norm=norm)
    ax.add_collection(shapes)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    marks.label(ax, title="\n".join(filter(None, (look.quantity, look.title))))
    ax.set_axis_off()
    marks.colour_bar(ax, shapes)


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


def _dots(ax: Any, x: Floats, estimates: Floats, look: Look, colour: Any) -> Any:
    fit, lower, upper = np.where(np.isfinite(estimates), estimates, np.nan)
    is_crowded = len(x) > MOST_NAMED
    if look.band:
        # Crowded bars are pale, not translucent, which would pile up and hide the dots.
        shade = 1 - (1 - np.array(to_rgb(colour))) * (0.3 if is_crowded else 1)
        style = {"color": shade, "linewidth": 0.8 if is_crowded else 1.3, "rasterized": len(x) > 10 * _MANY}
        ax.vlines(x, lower, upper, zorder=2, **style)
    size = 4.5 if not is_crowded else 3 if len(x) <= _MANY else 2
    return ax.plot(x, fit, "o", color=colour, markersize=size, markeredgewidth=0, zorder=3)[0]


def _finish(ax: Any, look: Look, span: Span, name: str) -> None:
    if look.about_zero:
        marks.zero_line(ax)
    marks.set_limits(ax, span)
    marks.label(ax, name, look.quantity, look.title)


def _name_levels(ax: Any, names: list[str]) -> None:
    """Every name that there is room for, turned if need be."""
    shown = range(0, len(names), -(-len(names) // MOST_NAMED))
    texts = [marks.shortened(names[at]) for at in shown]
    style: dict[str, Any] = {"fontsize": "x-small" if len(texts) > 14 else "small"}
    if (max(map(len, texts)) + 1) * len(texts) > 38:
        style |= {"rotation": 90} if len(texts) > 10 else {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(shown, texts, **style, **marks.PLAIN)
    ax.set_xlim(-0.6, len(names) - 0.4)
