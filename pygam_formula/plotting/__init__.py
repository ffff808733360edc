"""Draws the tables that inference makes. No other folder imports matplotlib."""

from __future__ import annotations

from typing import Any, TypedDict


class FigureOptions(TypedDict, total=False):
    """What every plot takes and gives. ``explaining_keywords`` copies this into each one's signature and help.

    Keyword Args:
        ax: Your own Axes, one for each panel. What they already show is kept, in other colours.
        figsize: The new figure's width and height, in inches.
        ncols: How many panels it has in a row.
        color: A colour; a list of them, or a dict by level, for several curves; or a colormap's name.
        label: This plot's name in the legend, as when two models share Axes.

    Returns:
        The Figure, not yet shown.
    """

    ax: Any
    figsize: tuple[float, float] | None
    ncols: int | None
    color: Any
    label: str | None
