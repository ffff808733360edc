"""Panels, and the figure that lays them out. Every plot is a list of panels handed to ``draw``."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import get_backend, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pygam_formula.arguments import checked_count, checked_positive
from pygam_formula.errors import GAMError, counted
from pygam_formula.plotting import FigureOptions
from pygam_formula.plotting.colours import Style, series_on
from pygam_formula.plotting.labels import PLAIN, common_label
from pygam_formula.plotting.legends import Legend, draw_legend
from pygam_formula.plotting.ticks import Span, levels_on, span_of

PANEL_SIZE = (3.3, 2.7)
# The inches of a panel's width and height that ordinary ticks and labels take.
_ROOM_FOR_LABELS = (0.85, 0.8)


@dataclass(frozen=True, eq=False)
class Panel:
    """One Axes' worth of a plot, not yet drawn.

    Attributes:
        draw: Takes the Axes, the span of values that its scale must cover and the style. Returns its legend, if any.
        span: The least and greatest of its own values.
        scale: Panels with the same one share their spans; None is shared with no other.
        size: Its width and height in inches, when it is one of several.
        note: What the line under the figure must explain.
    """

    draw: Callable[[Any, Span, Style], Legend | None]
    span: Span = (0.0, 0.0)
    scale: Hashable = None
    is_3d: bool = False
    size: tuple[float, float] = PANEL_SIZE
    note: str = ""


class ShownOnce(Figure):
    """A figure that a notebook shows only once: it closes itself when it is displayed as a cell's result."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in get_backend():
            pyplot.close(self)


def draw(panels: Sequence[Panel], options: FigureOptions, note: str = "") -> Figure:
    """Draw on the user's Axes, or on a new figure that pyplot knows of, so that ``plt.show()`` shows it."""
    style, figsize, ncols = (
        Style(options.get("color"), options.get("label")),
        options.get("figsize"),
        options.get("ncols"),
    )
    if options.get("ax") is not None:
        if figsize is not None or ncols is not None:
            raise GAMError(
                "figsize and ncols lay out a new figure, but ax is in one of your own. Leave them or ax out."
            )
        axes = _given_axes(panels, options["ax"])
        _draw_panels(panels, axes, style, can_widen=False)
        return axes[0].figure.figure  # the whole figure, where the axes are in a subfigure
    figure, axes = _new_axes(panels, figsize, ncols)
    try:
        _draw_panels(panels, axes, style, can_widen=figsize is None)
    except GAMError:
        pyplot.close(figure)
        raise
    _name_rows_once(axes)
    if figsize is None:
        figure.set_size_inches(figure.get_size_inches() + _extra_inches(axes))
    _add_note(figure, [note, *(panel.note for panel in panels)], can_grow=figsize is None)
    return figure


def _draw_panels(panels: Sequence[Panel], axes: Sequence[Any], style: Style, can_widen: bool) -> None:
    """Panels whose legends say the same get one between them, at the top right."""
    legends: dict[tuple[str, ...], list[tuple[Any, Legend]]] = {}
    for panel, ax in zip(panels, axes, strict=True):
        peers = [panel] if panel.scale is None else [other for other in panels if other.scale == panel.scale]
        with _keeping_earlier_plots(ax):
            legend = panel.draw(ax, span_of(*(other.span for other in peers)), style)
        if legend:
            legends.setdefault((legend.title, *legend.names), []).append((ax, legend))
    for alike in legends.values():
        draw_legend(*max(alike, key=lambda pair: _place_in_grid(pair[0])), can_widen)


def _place_in_grid(ax: Any) -> tuple[int, int]:
    cell = ax.get_subplotspec()
    return (cell.colspan.stop, -cell.rowspan.start) if cell else (0, 0)


@contextmanager
def _keeping_earlier_plots(ax: Any) -> Iterator[None]:
    """What is already on the Axes, or on others that share an axis with them, stays in view and truly labelled."""
    sharing = {side: getattr(ax, f"get_shared_{side}_axes")().get_siblings(ax) for side in "xy"}
    limits = {side: getattr(ax, f"get_{side}lim")() for side in "xy" if any(map(series_on, sharing[side]))}
    texts = {each: each.get_text() for each in (ax.xaxis.label, ax.yaxis.label, ax.title)} if series_on(ax) else {}
    yield
    for side, earlier in limits.items():
        later = getattr(ax, f"get_{side}lim")()
        ends = [min(*earlier, *later), max(*earlier, *later)]
        if ends[0] > 0 or getattr(ax, f"get_{side}scale")() != "log":
            getattr(ax, f"set_{side}lim")(ends if later[0] < later[1] else ends[::-1], auto=None)
    for text, before in texts.items():
        if before and before != text.get_text():
            text.set_text("" if text is ax.title else common_label(before, text.get_text()))


def _new_axes(panels: Sequence[Panel], figsize: Any, ncols: int | None) -> tuple[Figure, list[Any]]:
    count = len(panels)
    usual = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4 if count <= 20 else 5
    columns = min(usual if ncols is None else checked_count("ncols", ncols), count)
    zoom = 1.5 if count == 1 else 1.2 if columns <= 2 and count <= 4 else 1
    width = zoom * max(panel.size[0] for panel in panels)
    tallest = [max(panel.size[1] for panel in panels[start : start + columns]) for start in range(0, count, columns)]
    heights = [max(height, zoom * min(height, 3.3)) for height in tallest]
    size = (columns * width, sum(heights)) if figsize is None else _checked_size(figsize)
    figure = pyplot.figure(FigureClass=ShownOnce, figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, wspace=0.04, hspace=0.04, height_ratios=heights)
    return figure, [
        figure.add_subplot(grid[position], projection="3d" if panel.is_3d else None)
        for position, panel in enumerate(panels)
    ]


def _checked_size(figsize: Any) -> tuple[float, ...]:
    if np.array(figsize, dtype=object).shape != (2,):
        raise GAMError(f"figsize must be a width and a height in inches, such as (7, 3), not {figsize!r}.")
    return tuple(checked_positive("Each part of figsize", inches) for inches in figsize)


def _name_rows_once(axes: Sequence[Any]) -> None:
    """A panel whose rows are those of the panel to its left does not name them again."""
    for left, right in pairwise(axes):
        levels = levels_on(right)
        if levels and levels[0] == "y" and levels == levels_on(left) and not right.get_subplotspec().is_first_col():
            right.tick_params(labelleft=False)
            right.set_ylabel("")


def _extra_inches(axes: Sequence[Any]) -> Any:
    """How much wider and taller the figure must be, so that long names and legends take nothing from the panels."""
    rows, columns = axes[0].get_gridspec().get_geometry()
    # The room that each panel needs to its left, below, to its right and above.
    margins = np.zeros((rows * columns, 4))
    for position, ax in enumerate(axes):
        if ax.name != "3d":
            margins[position] = np.abs(ax.get_tightbbox(for_layout_only=True).extents - ax.bbox.extents) / ax.figure.dpi
    margins = margins.reshape(rows, columns, 2, 2)
    needs = (margins[..., 0].max(axis=0).sum(axis=1), margins[..., 1].max(axis=1).sum(axis=1))
    return [np.maximum(need - room, 0).sum() for need, room in zip(needs, _ROOM_FOR_LABELS, strict=True)]


def _add_note(figure: Figure, notes: Sequence[str], can_grow: bool) -> None:
    if note := ". ".join(dict.fromkeys(filter(None, notes))):
        text = fill(note, math.ceil(14 * figure.get_figwidth()), max_lines=5, placeholder=" …")
        figure.supxlabel(text, fontsize="small", alpha=0.65, **PLAIN)
        if can_grow:
            figure.set_figheight(figure.get_figheight() + 0.1 + 0.15 * len(text.splitlines()))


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
        if panel.is_3d != (each.name == "3d"):
            raise GAMError('A perspective plot, and no other, needs Axes made by add_subplot(projection="3d").')
    return axes
