"""Panels, and the figure that lays them out."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any, TypeAlias

import numpy as np
from matplotlib import get_backend, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pygam_formula.errors import GAMError, counted
from pygam_formula.plotting.marks import PLAIN

Span: TypeAlias = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Panel:
    """
    Attributes:
        draw: Takes the axes, and the span of values that its scale must cover.
        span: The span of its own values.
        scale: Panels with the same one share their spans; None is shared with no other.
        size: Its width and height in inches, when it is one of several.
    """

    draw: Callable[[Any, Span], None]
    span: Span = (0.0, 0.0)
    scale: Hashable = None
    is_solid: bool = False
    size: tuple[float, float] = (3.3, 2.7)


class ShownOnce(Figure):
    """A notebook shows a cell's result, and then each figure that is still open. So a result closes itself."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in get_backend():
            pyplot.close(self)


def span_of(*arrays: Any) -> Span:
    """The least and greatest finite values."""
    values = np.concatenate([np.ravel(each) for each in arrays if each is not None])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def figure_of(panels: Sequence[Panel], ax: Any = None, note: str = "") -> Figure:
    """Draw on the user's axes, or on a new figure that pyplot knows of, so that ``plt.show()`` shows it."""
    axes = _new_axes(panels, note) if ax is None else _given_axes(panels, ax)
    for panel, each in zip(panels, axes, strict=True):
        peers = [panel] if panel.scale is None else [other for other in panels if other.scale == panel.scale]
        panel.draw(each, span_of(*(other.span for other in peers)))
    figure = axes[0].figure
    return figure.figure  # the whole figure, where the axes are in a subfigure


def _new_axes(panels: Sequence[Panel], note: str) -> list[Any]:
    count = len(panels)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4 if count <= 20 else 5
    rows = math.ceil(count / columns)
    width, height = np.max([panel.size for panel in panels], axis=0) * {1: 1.5, 2: 1.2}.get(columns, 1)
    figure = pyplot.figure(
        FigureClass=ShownOnce, figsize=(columns * width, rows * height + 0.25 * bool(note)), layout="constrained"
    )
    if note:
        text = fill(note, int(15 * columns * width), max_lines=3, placeholder=" …")
        figure.supxlabel(text, fontsize="small", color="0.4", **PLAIN)
    grid = figure.add_gridspec(rows, columns, wspace=0.04, hspace=0.04)
    return [
        figure.add_subplot(grid[position], projection="3d" if panel.is_solid else None)
        for position, panel in enumerate(panels)
    ]


def _given_axes(panels: Sequence[Panel], given: Any) -> list[Any]:
    axes = list(np.ravel(np.array(given, dtype=object)))
    if not all(isinstance(each, Axes) for each in axes):
        raise GAMError(f"ax must be matplotlib Axes, or a list of them, not {given!r:.60}.")
    if len(axes) != len(panels):
        raise GAMError(
            f"This plot has {counted(len(panels), 'panel')}, but ax has {len(axes)}. "
            "Give Axes for each panel, choose fewer panels, or leave ax out."
        )
    for panel, each in zip(panels, axes, strict=True):
        if panel.is_solid != (each.name == "3d"):
            raise GAMError('A perspective plot, and no other, needs Axes made by add_subplot(projection="3d").')
    return axes
