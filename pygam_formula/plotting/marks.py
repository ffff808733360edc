"""What all plots share: colours, plain text, scales for dates and logarithms, rugs, clouds of points and keys."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, ticker
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from pygam_formula.arrays import Floats
from pygam_formula.inference.effects.grids import Axis

INK = "#1b4f86"
ACCENT = "#d55e00"
GREY = "0.58"
# Okabe and Ito's colours, which stay distinct for the colour-blind.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
# Names come from users' data, in which a dollar sign starts no formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_RUG_POSITIONS = 500
_LONGEST_NAME = 26
_KEY_CHARACTERS = 42
_MOST_VECTOR_POINTS = 2000


def colours(count: int, ordered: bool = False) -> Any:
    if count == 1:
        return to_rgba_array([INK])
    if ordered or count > len(PALETTE):
        return colormaps[SEQUENTIAL](np.linspace(0, 0.85, count))
    return to_rgba_array(PALETTE[:count])


def label(ax: Any, x: str = "", y: str = "", title: str = "", boxed: bool = False) -> None:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(_folded(y), **PLAIN)
    ax.set_title(title, fontsize="medium", **PLAIN)
    ax.tick_params(labelsize="small")
    for side in (ax.xaxis, ax.yaxis):
        side.get_offset_text().set_fontsize("small")
    if not boxed:
        ax.spines[["top", "right"]].set_visible(False)


def _folded(text: str) -> str:
    """A label that is longer than a panel is tall goes on two lines, broken at a colon, or else near its middle."""
    pauses = [place for place, character in enumerate(text[:-1], 1) if character in ":, "]
    if len(text) <= _LONGEST_NAME or not pauses or "\n" in text:
        return text
    place = min(pauses, key=lambda place: (text[place - 1] != ":", abs(2 * place - len(text))))
    return f"{text[:place].rstrip()}\n{text[place:].lstrip()}"


def axis_title(axis: Axis) -> str:
    return f"{axis.name} (days)" if axis.clock and axis.clock.kind == "duration" else axis.name


def positions(axis: Axis, values: Any) -> Floats:
    """Matplotlib counts dates in days too, but its epoch is a setting."""
    is_date = axis.clock and axis.clock.kind == "date"
    return np.asarray(values) + (dates.date2num(np.datetime64("1970-01-01")) if is_date else 0)


def set_scale(ax: Any, side: str, axis: Axis) -> None:
    """Ticks in the covariate's own units, on the ``side`` "x" or "y"."""
    ruler = getattr(ax, f"{side}axis")
    if axis.clock and axis.clock.kind == "date":
        locator = dates.AutoDateLocator(axis.clock.zone, minticks=3, maxticks=7)
        ruler.set_major_locator(locator)
        ruler.set_major_formatter(dates.ConciseDateFormatter(locator, axis.clock.zone))
    elif axis.is_logarithmic and ax.name == "3d":
        # Solid axes have no logarithmic scale, so they are given the logarithms.
        ruler.set_major_locator(ticker.MaxNLocator(4, integer=True))
        ruler.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(10**value, 3)))
    elif axis.is_logarithmic:
        set_logarithmic(ax, side, *axis.quantiles[[0, -1]])
    else:
        set_linear(ruler, *axis.quantiles[[0, -1]])


def set_linear(ruler: Any, low: float, high: float) -> None:
    """Fewer ticks for longer numbers, and whole ones for a short run of whole numbers."""
    is_long = max(abs(low), abs(high)) >= 1e4 or high - low < 0.05
    is_whole = high - low >= 2 and low % 1 == high % 1 == 0
    ruler.set_major_locator(ticker.MaxNLocator(4 if is_long else 6, steps=[1, 2, 2.5, 5, 10], integer=is_whole))
    group_digits(ruler, low, high)


def group_digits(ruler: Any, low: float, high: float) -> None:
    if 1e4 <= max(abs(low), abs(high)) < 1e7:
        ruler.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 12)))


def set_logarithmic(ax: Any, side: str, low: float, high: float) -> None:
    getattr(ax, f"set_{side}scale")("log")
    ruler, decades = getattr(ax, f"{side}axis"), math.log10(high / low)
    if decades < 0.9:
        ruler.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        ruler.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,), numticks=7))
    ruler.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 6)))
    ruler.set_minor_locator(ticker.NullLocator())


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    return (f"{rounded:,.15g}" if 1e-4 <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}").replace("-", "−")


def set_limits(ax: Any, span: tuple[float, float], room_for_rug: bool = False) -> None:
    low, high = span
    margin = 0.05 * (high - low) if high - low > 1e-12 * max(abs(low), abs(high), 1e-280) else 0.05 * abs(high) or 1.0
    ax.set_ylim(low - margin * (1 + room_for_rug), high + margin)
    group_digits(ax.yaxis, low, high)


def zero_line(ax: Any) -> None:
    ax.axhline(0, color="0.75", linewidth=0.6, zorder=0.5)


def rug(ax: Any, x: Floats, logarithmic: bool = False) -> None:
    """Ticks too close to tell apart are drawn as one, darker for more rows. So any number of rows is quick to draw."""
    if not len(x):
        return
    even = np.log(x) if logarithmic else x
    slots = np.rint((even - even.min()) / (np.ptp(even) or 1) * _RUG_POSITIONS).astype(np.intp)
    counts = np.bincount(slots)
    places, counts = np.bincount(slots, x)[counts > 0] / counts[counts > 0], counts[counts > 0]
    shades = to_rgba_array(["0.15"] * len(places), alpha=0.4 + 0.6 * np.log(counts) / np.log(max(counts.max(), 4)))
    segments = np.stack(np.broadcast_arrays(places[:, None], [0.0, 0.03]), axis=-1)
    ticks = LineCollection(list(segments), colors=shades, linewidths=0.5, transform=ax.get_xaxis_transform(), gid="rug")
    ax.add_collection(ticks, autolim=False)


def cloud(ax: Any, x: Floats, y: Floats, colour: Any = GREY, among: int = 0, weight: float = 1.0, **more: Any) -> None:
    """Points that get smaller and fainter as they, or all those that they are ``among``, get more numerous."""
    count = max(len(x), among, 1)
    style = {
        "markersize": weight * float(np.clip(17 / count**0.26, 1.4, 3.6)),
        "alpha": float(np.clip(weight * 2.2 / count**0.2, 0.15, 0.7)),
        "rasterized": count > _MOST_VECTOR_POINTS,
        "zorder": 1,
    }
    ax.plot(x, y, "o", color=colour, markeredgewidth=0, **style | more)


def key(ax: Any, handles: Sequence[Any], names: Sequence[str], title: str = "", **more: Any) -> None:
    """The names are set afterwards, since a legend would drop one that starts with an underscore."""
    style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "frameon": False}
    style |= {"handlelength": 1.2, "handletextpad": 0.5, "labelspacing": 0.25, "columnspacing": 1}
    legend = ax.legend(handles, ["."] * len(names), title=title or None, **style | more)
    legend.get_title().set(**PLAIN)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def key_above(ax: Any, handles: Sequence[Any], names: Sequence[str], title: str = "", **more: Any) -> None:
    """A key in a row or two between the panel and its title, where it hides nothing."""
    names = [shortened(name) for name in names]
    fitting = max((_KEY_CHARACTERS - len(title)) // (max(map(len, names)) + 5), 1)
    rows = math.ceil(len(names) / fitting)
    if title:
        handles = [*(Line2D([], [], linestyle="none") for _ in range(rows)), *handles]
        names = [f"{shortened(title)}:", *[""] * (rows - 1), *names]
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0.1, "borderpad": 0.1}
    key(ax, handles, names, ncols=math.ceil(len(names) / rows), **place | more)
    ax.set_title(ax.get_title(), fontsize="medium", pad=7 + 11 * rows, **PLAIN)


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def colour_bar(ax: Any, mappable: Any, **more: Any) -> Any:
    """Inset, so that a figure's axes are its panels and the user's own layout is not disturbed."""
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.03, 0.0, 0.04, 1.0)), **more)
    bar.minorticks_off()
    group_digits(bar.ax.yaxis, bar.vmin, bar.vmax)
    bar.ax.tick_params(labelsize="small", length=2)
    bar.ax.yaxis.get_offset_text().set(fontsize="small", horizontalalignment="left")
    bar.outline.set_linewidth(0.5)
    return bar
