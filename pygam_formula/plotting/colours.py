"""Colours that suit light and dark backgrounds, and the colour, dashes and marker of each series on an Axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.colors import Colormap, LinearSegmentedColormap, is_color_like, to_rgb, to_rgba

from pygam_formula.columns.values import level_name, listed
from pygam_formula.errors import GAMError, counted

ACCENT = "#d55e00"
# Mostly Okabe and Ito's colours, which stay distinct for the colour-blind.
PALETTE = ("#0072b2", ACCENT, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777", "#8c6d31")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
# The gids of the artists that each stand for one series.
ESTIMATE, ROWS = "estimate", "rows"

_LINESTYLES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = "os^D"


@dataclass(frozen=True)
class Appearance:
    """The appearance of one curve, or of one set of dots."""

    colour: Any
    linestyle: Any = "-"
    marker: str = "o"


@dataclass(frozen=True, eq=False)
class Style:
    """The user's ``color`` and ``label`` arguments."""

    color: Any = None
    label: str | None = None

    def __post_init__(self) -> None:
        if self.label is not None and not isinstance(self.label, str):
            raise GAMError(f"label must be text, such as 'with smoking', not {self.label!r:.60}.")
        if self.color is None or is_color_like(self.color) or self._colormap:
            return
        colours = list(self.color.values()) if isinstance(self.color, Mapping) else self.color
        is_list = np.iterable(colours) and not isinstance(colours, str) and [*colours]
        if not (is_list and all(map(is_color_like, colours))):
            raise GAMError(
                "color must be a matplotlib colour, a list of them, a dict of them by level, or a colormap's name, "
                f"not {self.color!r:.60}."
            )

    def series(self, ax: Any, names: Sequence[str] = ("",), ordered: bool = False) -> list[Appearance]:
        """One for each name, unlike those already on the Axes. Where a colour recurs, the dashes and marker change."""
        colours = [to_rgba(each) for each in self._colours(ax, names, ordered)]
        used, result = [to_rgba(line.get_color()) for line in ax.lines if line.get_gid() in (ESTIMATE, ROWS)], []
        for colour in colours:
            turn = used.count(colour) % len(_LINESTYLES)
            result.append(Appearance(colour, _LINESTYLES[turn], _MARKERS[turn]))
            used.append(colour)
        return result

    def colormap(self, ax: Any) -> Colormap | None:
        """The user's colours as a continuous scale. A single colour fades to the background."""
        if self.color is None or self._colormap:
            return self._colormap
        given = [self.color] if is_color_like(self.color) else self.color
        colours = list(given.values() if isinstance(given, Mapping) else given)
        if len(colours) == 1:
            colours = [faded(ax, colours[0], 0.05), faded(ax, colours[0], 0.8)]
        return LinearSegmentedColormap.from_list("color", [to_rgba(each) for each in colours])

    @property
    def _colormap(self) -> Colormap | None:
        if isinstance(self.color, str) and self.color in colormaps and not is_color_like(self.color):
            return colormaps[self.color]
        return self.color if isinstance(self.color, Colormap) else None

    def _colours(self, ax: Any, names: Sequence[str], ordered: bool) -> Any:
        count, earlier = len(names), series_on(ax)
        if self._colormap:
            is_qualitative = self._colormap.N <= 20
            shares = np.linspace(0.15, 0.85, count) if count > 1 else [0.75]
            return self._colormap(np.arange(count) % self._colormap.N if is_qualitative else shares)
        if self.color is not None:
            return self._given(names)
        if ordered and count > 1:
            return graded(ax, count)
        if count == 1 and not earlier:
            return ["#6cb4ee" if is_dark(ax) else "#1b4f86"]
        return [PALETTE[position % len(PALETTE)] for position in range(earlier, earlier + count)]

    def _given(self, names: Sequence[str]) -> list[Any]:
        if is_color_like(self.color):
            return [self.color] * len(names)
        if not isinstance(self.color, Mapping):
            if len(self.color) < len(names):
                raise GAMError(f"color has {counted(len(self.color), 'colour')}, but this plot needs {len(names)}.")
            return list(self.color)[: len(names)]
        by_level = {level_name(level): colour for level, colour in self.color.items()}
        if list(names) == [""]:
            # A panel without levels, perhaps beside one that has them.
            return [PALETTE[6]]
        if missing := [name for name in names if name not in by_level]:
            raise GAMError(f"color has no entry for {listed(missing)}. Give a colour for each level.")
        return [by_level[name] for name in names]


def series_on(ax: Any) -> int:
    """How many series this package has already drawn on the Axes."""
    return sum(each.get_gid() in (ESTIMATE, ROWS) for each in ax.get_children())


def graded(ax: Any, count: int) -> Any:
    """Colours in order, without the end of the scale that would be lost in the background."""
    first, last = (0.3, 1.0) if is_dark(ax) else (0.0, 0.85)
    return colormaps[SEQUENTIAL](np.linspace(first, last, count))


def background(ax: Any) -> Any:
    """The colour behind the data. Where all is transparent, the opposite of the text's."""
    for colour in (ax.get_facecolor(), ax.figure.figure.get_facecolor()):
        if colour[3] > 0.5:
            return np.array(colour[:3])
    return 1 - np.array(to_rgb(rcParams["text.color"]))


def is_dark(ax: Any) -> bool:
    return bool(background(ax).mean() < 0.45)


def faded(ax: Any, colour: Any, strength: float) -> tuple[float, ...]:
    """An opaque mixture of the colour with the background, which is all background at a strength of 0."""
    return tuple(strength * np.array(to_rgb(colour)) + (1 - strength) * background(ax))


def grey(ax: Any, contrast: float) -> tuple[float, ...]:
    """A grey that stands out from the background by so much, from 0 to 1."""
    return faded(ax, "white" if is_dark(ax) else "black", contrast)
