"""Curves along one covariate: one with its band, a few in colours, or a sheaf of many."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from pygam_formula.arrays import Floats
from pygam_formula.plotting import marks
from pygam_formula.plotting.figures import Span, span_of
from pygam_formula.plotting.lattice import Lattice, Look


def curve_span(lattice: Lattice, look: Look) -> Span:
    shown = lattice.estimates if look.band and not _is_sheaf(lattice) else lattice.estimates[0]
    return span_of(shown, lattice.residuals, [0.0] if look.flags_zero else None)


def draw_curves(lattice: Lattice, look: Look, ax: Any, span: Span) -> None:
    along = lattice.dimensions[0]
    x = marks.positions(along.axis, along.values)
    marks.set_scale(ax, "x", along.axis)
    marks.label(ax, marks.axis_title(along.axis), look.quantity, look.title)
    if _is_sheaf(lattice):
        _sheaf(ax, x, lattice)
    elif len(lattice.dimensions) > 1:
        _few(ax, x, lattice, look)
    else:
        _residuals(ax, lattice, marks.GREY)
        _curve(ax, x, lattice.estimates, look, marks.INK, marks.ACCENT)
    has_rug = look.rug and along.observed is not None
    if has_rug:
        marks.rug(ax, marks.positions(along.axis, along.observed), along.axis.is_logarithmic)
    if look.about_zero:
        marks.zero_line(ax)
    ax.margins(x=0.02)
    marks.set_limits(ax, span, has_rug)


def _is_sheaf(lattice: Lattice) -> bool:
    return lattice.estimates[0, 0].size > len(marks.PALETTE)


def _curve(ax: Any, x: Floats, estimates: Floats, look: Look, colour: Any, flagged: Any, alpha: float = 0.22) -> Any:
    fit, lower, upper = np.where(np.isfinite(estimates), estimates, np.nan)
    (line,) = ax.plot(x, fit, color=colour, linewidth=1.2 if look.flags_zero else 1.6, zorder=3)
    if look.band and look.shade:
        ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, zorder=2)
    elif look.band:
        ax.plot(x, np.column_stack([lower, upper]), color=colour, linewidth=0.8, linestyle=(0, (4, 2)), zorder=3)
    if look.flags_zero:
        away = np.where((lower > 0) | (upper < 0), fit, np.nan)
        ax.plot(x, away, color=flagged, linewidth=2.8, solid_capstyle="butt", zorder=4, gid="excludes zero")
    return line


def _few(ax: Any, x: Floats, lattice: Lattice, look: Look) -> None:
    groups, lines = lattice.dimensions[1], []
    colours = marks.colours(len(groups.values), ordered=groups.axis.levels is None)
    for (_, own), colour in zip(lattice.facets(1), colours, strict=True):
        _residuals(ax, own, colour, 0 if lattice.residuals is None else len(lattice.residuals))
        lines.append(_curve(ax, x, own.estimates, look, colour, colour, 0.16 if len(colours) <= 4 else 0.1))
    marks.key_above(ax, lines, groups.names, groups.axis.name)


def _sheaf(ax: Any, x: Floats, lattice: Lattice) -> None:
    """Bands would hide the curves. Each is coloured by its rank, which helps the eye to follow it."""
    fits = lattice.estimates[0].T
    colours = marks.colours(len(fits))[fits.mean(axis=1).argsort().argsort()]
    faintness = float(np.clip(5 / len(fits) ** 0.5, 0.15, 0.9))
    lines = np.stack(np.broadcast_arrays(x, fits), axis=-1)
    _residuals(ax, lattice, marks.GREY)
    ax.add_collection(LineCollection(list(lines), colors=colours, linewidths=0.8, alpha=faintness, zorder=3))
    ax.autoscale_view()


def _residuals(ax: Any, lattice: Lattice, colour: Any, among: int = 0) -> None:
    along = lattice.dimensions[0]
    if lattice.residuals is not None and along.observed is not None:
        shown = np.isfinite(lattice.residuals)
        x = marks.positions(along.axis, along.observed[shown])
        marks.cloud(ax, x, lattice.residuals[shown], colour, among, gid="residuals")
