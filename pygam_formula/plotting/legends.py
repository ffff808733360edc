"""Legends and colour bars. They stand to the right of their panel, where they hide neither the data nor a title."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pygam_formula.plotting import labels, ticks

# The height of a legend's line, as a share of the font's size.
_LINE_HEIGHT = 1.3


@dataclass(frozen=True, eq=False)
class Legend:
    """What a panel's legend is to say: a name for each of some artists, under a title."""

    handles: Sequence[Any]
    names: Sequence[str]
    title: str = ""

    @classmethod
    def of(
        cls, label: str | None, handles: Sequence[Any], names: Sequence[str] = ("",), title: str = ""
    ) -> Legend | None:
        """The levels' names, each after the user's label; None if there is nothing to say."""
        names = [": ".join(filter(None, (label, name))) for name in names]
        for handle, name in zip(handles, names, strict=True):
            handle.set_label(name)
        return cls(handles, names, title) if any(names) else None


def draw_legend(ax: Any, legend: Legend, can_widen: bool) -> None:
    """Add to any legend that the Axes have. Unless the figure can be widened for them, names are kept narrow."""
    handles, names, title = list(legend.handles), list(legend.names), legend.title
    if earlier := ax.get_legend():
        entries = zip(earlier.legend_handles, earlier.get_texts(), strict=True)
        kept = [(handle, text.get_text()) for handle, text in entries]
        handles, names = [each for each, _ in kept] + handles, [name for _, name in kept] + names
        title = title or earlier.get_title().get_text()
    texts, size, columns = _fitted(ax, names, bool(title), can_widen)
    style: dict[str, Any] = {"fontsize": size, "title_fontsize": "small", "frameon": False, "alignment": "left"}
    style |= {"handlelength": 1.8, "handletextpad": 0.5, "labelspacing": 0.25, "columnspacing": 1, "borderpad": 0}
    style |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.5, "ncols": columns}
    title = labels.wrapped(title, max(16, columns * max(map(len, texts))))
    # The names are set afterwards, since matplotlib would drop one that starts with an underscore.
    drawn = ax.legend(handles, ["."] * len(names), title=title or None, **style)
    drawn.get_title().set(**labels.PLAIN)
    for text, name in zip(drawn.get_texts(), texts, strict=True):
        text.set(text=name, **labels.PLAIN)
    if ax.figure.figure.get_layout_engine() is None:
        _make_room(ax, drawn.get_window_extent().width - (earlier.get_window_extent().width if earlier else 0))


def _fitted(ax: Any, names: list[str], has_title: bool, can_widen: bool) -> tuple[list[str], str, int]:
    """The names as they are to be written, the font's size, and the columns that keep them in the panel's height."""
    width = labels.LONGEST_NAME if can_widen else max(labels.characters_along(ax, "x", "small") // 3, 12)
    is_tight = len(names) > 12 or (not can_widen and max(map(len, names)) > width)
    size = "x-small" if is_tight else "small"
    room = max(int(labels.length_of(ax, "y") / (_LINE_HEIGHT * labels.font_size(size))) - 2 * has_title, 3)
    texts = labels.in_two_lines(names, width)
    if sum(1 + text.count("\n") for text in texts) <= room:
        return texts, size, 1
    return labels.shortened(names, width), size, math.ceil(len(names) / room)


def _make_room(ax: Any, pixels: float) -> None:
    """Without a layout engine, the panel gives up some of its own width, as it does to a colour bar."""
    box, in_layout = ax.get_position(original=True), ax.get_in_layout()
    ax.set_position(box.shrunk(max(1 - pixels / ax.bbox.width, 0.5), 1))
    ax.set_in_layout(in_layout)


def colour_bar(ax: Any, mappable: Any, **more: Any) -> Any:
    """Inset, so that a figure's axes are its panels and the user's own layout is not disturbed."""
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.03, 0.0, 0.04, 1.0)), **more)
    bar.minorticks_off()
    ticks.group_digits(bar.ax.yaxis, bar.vmin, bar.vmax)
    bar.ax.tick_params(labelsize="small", length=2)
    bar.ax.yaxis.get_offset_text().set(fontsize="small", horizontalalignment="left")
    bar.outline.set_linewidth(0.5)
    return bar
