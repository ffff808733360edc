"""The choice of picture for a lattice, by how many of its dimensions are quantities."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from itertools import islice
from math import prod
from typing import Any

from pygam_formula.errors import warn
from pygam_formula.plotting.curves import curve_span, draw_curves
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.lattice import Lattice, Look
from pygam_formula.plotting.levels import draw_levels, level_span
from pygam_formula.plotting.surfaces import draw_surface, surface_span

MOST_FACETS = 36
SURFACE_SIZE = (3.5, 2.9)


def panels_of(lattice: Lattice, look: Look, scale: Hashable, draw: Any = None, kept: int = 2) -> list[Panel]:
    """A panel shows up to ``kept`` dimensions, and each combination of the others gets one."""
    if (count := prod(len(each.values) for each in lattice.dimensions[kept:])) > MOST_FACETS:
        warn(f"{look.quantity} would take {count:,} panels, so only the first {MOST_FACETS} are drawn.")
    facets = islice(lattice.facets(kept), MOST_FACETS)
    return [_panel(own, look.captioned(caption), scale, draw) for caption, own in facets]


def _panel(lattice: Lattice, look: Look, scale: Hashable, draw: Any) -> Panel:
    if lattice.continuous == 2:
        drawing, span = partial(draw or draw_surface, lattice, look), surface_span(lattice, look)
        return Panel(drawing, span, scale, look.kind == "perspective", SURFACE_SIZE)
    if lattice.continuous == 1:
        return Panel(partial(draw or draw_curves, lattice, look), curve_span(lattice, look), scale)
    return Panel(partial(draw or draw_levels, lattice, look), level_span(lattice, look), scale)
