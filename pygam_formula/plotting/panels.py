"""Splits a grid into panels, and chooses dots, curves or a surface by how many of its covariates are continuous."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pygam_formula.errors import warn
from pygam_formula.plotting.curves import curve_span, draw_curves, has_bands
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.grid import Grid, PanelSpec
from pygam_formula.plotting.levels import draw_levels, level_size, level_span
from pygam_formula.plotting.surfaces import draw_surface, needs_logarithmic_colours, surface_span
from pygam_formula.plotting.ticks import LARGEST_RATIO, Span, span_of

MOST_FACETS = 36
SURFACE_SIZE = (3.2, 2.9)
# Limits are vast if they span this many times the range of the estimates and a narrow interval together.
_VAST = 50


def panels_of(grid: Grid, spec: PanelSpec, scale: Hashable, draw: Any = None, kept: int = 2) -> list[Panel]:
    """A panel shows up to ``kept`` dimensions, and each combination of the others gets one."""
    if (count := int(np.prod(grid.estimates.shape[1 + kept :]))) > MOST_FACETS:
        warn(f"{spec.quantity} would take {count:,} panels, so only the first {MOST_FACETS} are drawn.")
    if grid.continuous == 2 and needs_logarithmic_colours(grid, spec):
        spec = replace(spec, is_ratio=True)
    facets, bounds = grid.facets(kept), _bounds_of_scale(grid, spec)
    if count > 1 and grid.continuous < 2 and not grid.is_empty:
        # Of nested factors, each panel shows the levels that it has.
        facets = (
            (text, own if own.continuous else own.without_empty_levels(0)) for text, own in facets if not own.is_empty
        )
    return [_panel(own, spec.captioned(caption), scale, draw, bounds) for caption, own in islice(facets, MOST_FACETS)]


def _panel(grid: Grid, spec: PanelSpec, scale: Hashable, draw: Any, bounds: Span) -> Panel:
    default = (draw_levels, draw_curves, draw_surface)[grid.continuous]
    drawn = _within_logarithmic_range(grid) if spec.is_ratio else grid
    is_ordinary = (grid.estimates >= bounds[0]) & (grid.estimates <= bounds[1])
    spanned = replace(drawn, estimates=np.where(is_ordinary, grid.estimates, np.nan))
    drawing = partial(draw or default, drawn, spec)
    if grid.continuous == 2:
        note = spec.significance and f"Hatched where the {spec.significance} includes {spec.null_name}"
        return Panel(drawing, surface_span(drawn, spec), scale, spec.kind == "perspective", SURFACE_SIZE, note)
    if grid.continuous == 1:
        is_marked = spec.significance and has_bands(grid)
        note = f"Heavy where the {spec.significance} excludes {spec.null_name}" if is_marked else ""
        return Panel(drawing, curve_span(spanned, spec), scale, note=note)
    return Panel(drawing, level_span(spanned, spec), scale, size=level_size(grid, spec))


def _bounds_of_scale(grid: Grid, spec: PanelSpec) -> Span:
    """Under separation some limits are vast, and would flatten the rest. Values past these bounds set no scale."""
    is_in_range = (grid.estimates > 1 / LARGEST_RATIO) & (grid.estimates < LARGEST_RATIO)
    with np.errstate(all="ignore"):
        values = np.log(np.where(is_in_range, grid.estimates, np.nan)) if spec.is_ratio else grid.estimates
        widths = values[2] - values[1]
        widths = widths[np.isfinite(widths) & (widths > 0)]
        (low, high), (lowest, highest) = span_of(values[0]), span_of(values)
        usual = high - low + (np.quantile(widths, 0.25, method="lower") if len(widths) else 0)
    if usual and highest - lowest > _VAST * usual:
        lowest, highest = max(lowest, low - 2 * usual), min(highest, high + 2 * usual)
    # The room is for rounding.
    return (np.exp(lowest - 1e-9), np.exp(highest + 1e-9)) if spec.is_ratio else (lowest, highest)


def _within_logarithmic_range(grid: Grid) -> Grid:
    """Under separation a ratio may be 0 or ∞, which a logarithmic scale has no place for."""
    points = None if grid.points is None else np.clip(grid.points, 1 / LARGEST_RATIO, LARGEST_RATIO)
    return replace(grid, estimates=np.clip(grid.estimates, 1 / LARGEST_RATIO, LARGEST_RATIO), points=points)
