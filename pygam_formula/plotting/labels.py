"""Titles, axis labels and the names of levels: plain text, wrapped or shortened to the room that there is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from matplotlib.font_manager import FontProperties

from pygam_formula.inference.effects.grids import Axis

# Names come from users' data, in which a dollar sign starts no formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_NAME = 32
# The mean width of a character of running text, as a share of the font's size.
_CHARACTER_WIDTH = 0.55


def set_labels(ax: Any, x: str = "", y: str = "", title: str = "", boxed: bool = False) -> None:
    """Label a panel. An empty title leaves any that the user has set."""
    across, up = (characters_along(ax, side, getattr(ax, f"{side}axis").label.get_fontsize()) for side in "xy")
    ax.set_xlabel(wrapped(x, across), **PLAIN)
    ax.set_ylabel(wrapped(y, up), **PLAIN)
    if title:
        ax.set_title(wrapped(title, characters_along(ax, "x", "medium") + 4), fontsize="medium", **PLAIN)
    ax.tick_params(labelsize="small")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("small")
    if not boxed:
        ax.spines[["top", "right"]].set_visible(False)


def axis_title(axis: Axis) -> str:
    return f"{axis.name} (days)" if axis.clock and axis.clock.kind == "duration" else axis.name


def length_of(ax: Any, side: str) -> float:
    """The panel's width ("x") or height ("y"), in points."""
    return float((ax.bbox.width if side == "x" else ax.bbox.height) * 72 / ax.figure.dpi)


def font_size(size: str | float) -> float:
    return float(FontProperties(size=size).get_size_in_points())


def characters_along(ax: Any, side: str, size: str | float) -> int:
    return max(int(length_of(ax, side) / (_CHARACTER_WIDTH * font_size(size))), 12)


def wrapped(text: str, width: int) -> str:
    """The text in lines of about equal length: broken at a colon if that will do, else between words, else anywhere."""
    if "\n" in text:
        return "\n".join(wrapped(line, width) for line in text.split("\n"))
    if len(text) <= width:
        return text
    return wrapped(_broken(text, width), width)


def _broken(text: str, width: int) -> str:
    def awkwardness(place: int) -> tuple[bool, int, int]:
        is_too_long = max(place, len(text) - place) > width
        kind_of_pause = 0 if is_too_long else ":,_".find(text[place - 1].replace(" ", ","))
        return is_too_long, kind_of_pause, abs(2 * place - len(text))

    pauses = [place for place in range(4, len(text) - 3) if text[place - 1] in ":, _"]
    place = min(pauses, key=awkwardness, default=len(text) // 2)
    return f"{text[:place].rstrip()}\n{text[place:].lstrip()}"


def shortened(names: Sequence[str], width: int = LONGEST_NAME) -> list[str]:
    """Long names without their middles, as far as different names stay different."""
    while True:
        tail = width // 3
        short = [name if len(name) <= width else f"{name[: width - tail - 1]}…{name[-tail:]}" for name in names]
        if len(set(short)) == len(set(names)):
            return short
        width += 4


def in_two_lines(names: Sequence[str], width: int) -> list[str]:
    """Names that are longer than the width go on two lines, and are shortened only if that is not enough."""
    short = shortened(names, 2 * width)
    return [name if len(name) <= width or "\n" in name else _broken(name, width) for name in short]


def common_label(earlier: str, later: str) -> str:
    """An axis label that is true of two overlaid effects: without their edf, and without their levels of ``by``."""
    if earlier == later:
        return later
    first, second = (re.sub(r",\s?[\d.]+\)", ")", each) for each in (earlier, later))
    if first == second:
        return first
    head = second.partition("):")[0].removesuffix(")") + ")"
    return head if first.startswith(head) else later
