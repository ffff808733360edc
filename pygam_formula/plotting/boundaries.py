"""A surface within a boundary, such as a soap film's: clipped to it, with the boundary drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from scipy.ndimage import distance_transform_edt

from pygam_formula.arrays import Floats
from pygam_formula.plotting import colours


def extended(estimates: Floats) -> Floats:
    """The nearest values carried two steps into the blank, so that the colours reach the boundary before it clips."""
    blank = np.isnan(estimates[0])
    if blank.all():
        return estimates
    distances, (rows, columns) = distance_transform_edt(blank, return_indices=True)
    return np.where(distances < 2.5, estimates[:, rows, columns], np.nan)


def draw_boundary(ax: Any, loops: Sequence[Floats]) -> None:
    """Clip the contours that are on the axes, and draw the loops."""
    region = Path.make_compound_path(*(Path(loop, closed=True) for loop in _oriented(loops)))
    for contours in (each for each in ax.collections if isinstance(each, ContourSet)):
        contours.set_clip_path(region, ax.transData)
    for loop in loops:
        ax.plot(*loop.T, color=colours.grey(ax, 0.85), linewidth=1.2, zorder=3.5, clip_on=False, gid="boundary")


def _oriented(loops: Sequence[Floats]) -> list[Floats]:
    """Matplotlib fills by winding number, so a loop that is a hole must run against the one around it."""
    paths, oriented = [Path(loop) for loop in loops], []
    for own, loop in enumerate(loops):
        is_hole = sum(path.contains_point(loop[0]) for at, path in enumerate(paths) if at != own) % 2 == 1
        x, y = (loop - loop[0]).T
        is_clockwise = x[:-1] @ y[1:] < x[1:] @ y[:-1]
        oriented.append(loop if is_clockwise == is_hole else loop[::-1])
    return oriented
