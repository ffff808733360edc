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
from pygam_formula.plotting.surfaces import draw_surface, surface_span
from pygam_formula.plotting.ticks import LARGEST_RATIO

MOST_FACETS = 36
SURFACE_SIZE = (3.2, 2.9)


def panels_of(grid: Grid, spec: PanelSpec, scale: Hashable, draw: Any = None, kept: int = 2) -> list[Panel]:
    """A panel shows up to ``kept`` dimensions, and each combination of the others gets one."""
    if (count := int(np.prod(grid.estimates.shape[1 + kept :]))) > MOST_FACETS:
        warn(f"{spec.quantity} would take {count:,} panels, so only the first {MOST_FACETS} are drawn.")
    facets = grid.facets(kept)
    if count > 1 and grid.continuous < 2 and not grid.is_empty:
        # Of nested factors, each panel shows the levels that it has.
        facets = (
            (text, own if own.continuous else own.without_empty_levels(0)) for text, own in facets if not own.is_empty
        )
    return [_panel(own, spec.captioned(caption), scale, draw) for caption, own in islice(facets, MOST_FACETS)]


def _panel(grid: Grid, spec: PanelSpec, scale: Hashable, draw: Any) -> Panel:
    default = (draw_levels, draw_curves, draw_surface)[grid.continuous]
    drawn, spanned = _within_logarithmic_range(grid) if spec.is_ratio else (grid, grid)
    drawing = partial(draw or default, drawn, spec)
    if grid.continuous == 2:
        note = spec.significance and f"Hatched where the {spec.significance} includes {spec.null_name}"
        return Panel(drawing, surface_span(drawn, spec), scale, spec.kind == "perspective", SURFACE_SIZE, note)
    if grid.continuous == 1:
        is_marked = spec.significance and has_bands(grid)
        note = f"Heavy where the {spec.significance} excludes {spec.null_name}" if is_marked else ""
        return Panel(drawing, curve_span(spanned, spec), scale, note=note)
    return Panel(drawing, level_span(spanned, spec), scale, size=level_size(grid, spec))


def _within_logarithmic_range(grid: Grid) -> tuple[Grid, Grid]:
    """Under separation a ratio's limits are 0 and ∞. They are drawn as running off the panel, and do not set its scale.

    Returns the grid to draw, and the one to take the scale from.
    """
    clipped = np.clip(grid.estimates, 1 / LARGEST_RATIO, LARGEST_RATIO)
    ordinary = np.where(clipped == grid.estimates, clipped, np.nan)
    points = None if grid.points is None else np.clip(grid.points, 1 / LARGEST_RATIO, LARGEST_RATIO)
    return replace(grid, estimates=clipped, points=points), replace(grid, estimates=ordinary, points=points)
