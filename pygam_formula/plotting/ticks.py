"""Scales, limits and ticks for numbers, logarithms, dates and levels. Ticks thin out until their labels have room."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib import dates, ticker

from pygam_formula.arrays import Floats
from pygam_formula.inference.effects.grids import Axis
from pygam_formula.plotting import labels
from pygam_formula.plotting.colours import grey

Span: TypeAlias = tuple[float, float]

MOST_TICKS = 120
LARGEST_RATIO = 1e30
# Round numbers that are about evenly spaced on a logarithmic scale, within each power of ten.
ROUND_MULTIPLES = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))
_DIGIT_WIDTH = 0.62  # as a share of the font's size
_STEPS = (1, 2, 2.5, 5, 10)


class UncrowdedLocator(ticker.Locator):
    """The ticks of the first of several locators whose labels do not collide, at the size that the Axes are drawn."""

    def __init__(self, candidates: Sequence[ticker.Locator], most: int = 8) -> None:
        self.candidates, self.most = list(candidates), most

    def set_axis(self, axis: Any) -> None:
        super().set_axis(axis)
        for each in self.candidates:
            each.set_axis(axis)

    def set_params(self, **params: Any) -> None:
        """The user's own wish, as from ``ax.locator_params``, goes to the first locator, and the others are dropped."""
        self.candidates, self.most = self.candidates[:1], MOST_TICKS
        self.candidates[0].set_params(**params)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self.candidates[0].nonsingular(v0, v1)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return self.candidates[0].tick_values(vmin, vmax)

    def __call__(self) -> Any:
        """Three ticks are enough to read a scale by. Failing that, as many as have room, even if only one."""
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        offers, best = [], np.empty(0)
        for candidate in self.candidates:
            ticks = np.asarray(candidate(), dtype=float)
            offers.append(ticks[(ticks >= low) & (ticks <= high)])
            if len(best) < len(offers[-1]) <= self.most and _have_room(axis, offers[-1]):
                best = offers[-1]
            if len(best) >= 3:
                return best
        if len(best) >= 2:
            return best
        sparse = [ticks for ticks in offers if len(ticks) <= self.most]
        thinned = (ticks[::stride] for ticks in sparse for stride in range(2, len(ticks) + 1))
        return max([best, *(each for each in thinned if _have_room(axis, each))], key=len)


class NumberFormatter(ticker.Formatter):
    """Writes all the numbers of a scale alike. With ``of_logarithm``, the axis holds their logarithms to base 10."""

    def __init__(self, digits: int = 8, of_logarithm: bool = False) -> None:
        self.digits, self.of_logarithm = digits, of_logarithm

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        shown = self.axis.get_view_interval() if self.axis else values  # contours have no axis
        if self.of_logarithm:
            values, shown = np.power(10.0, values), np.power(10.0, shown)
        return [number(each, self.digits, shown) for each in values]


class LevelFormatter(ticker.Formatter):
    """Writes the names of a factor's levels at 0, 1, 2, … It keeps them in full, for a later plot on the same Axes."""

    def __init__(self, names: Sequence[str], texts: Sequence[str]) -> None:
        self.names, self.texts = list(names), texts

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.texts[round(x)] if 0 <= round(x) < len(self.texts) else ""


def _have_room(axis: Any, ticks: Floats) -> bool:
    text, scaled = axis.majorTicks[0].label1, axis.get_transform().transform
    share = np.abs(np.diff(scaled(ticks))) / np.ptp(scaled(np.array(axis.get_view_interval())))
    gaps = share * labels.length_of(axis.axes, axis.axis_name) / text.get_fontsize()
    if (axis.axis_name == "y") != (text.get_rotation() > 0):
        return bool((gaps >= 1.1).all())
    widths = _DIGIT_WIDTH * np.array([len(each) for each in axis.get_major_formatter().format_ticks(ticks)])
    return bool((gaps >= (widths[1:] + widths[:-1]) / 2 + 0.5).all())


def number(value: float, digits: int = 3, among: Any = ()) -> str:
    """A number of four figures may be a year, so unless it is among larger ones it gets no comma and one more digit."""
    group_from = 1e3 if np.any(np.abs(among) >= 1e4) else 1e4
    rounded = float(f"{value:.{digits + (1e3 <= abs(value) < group_from)}g}") + 0.0
    comma = "," if abs(rounded) >= group_from else ""
    return (f"{rounded:{comma}.15g}" if 1e-4 <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}").replace("-", "−")


def distinct_numbers(values: Any, digits: int) -> list[str]:
    """With as many more digits as keep different values apart."""
    span = span_of(np.asarray(values, dtype=float))
    for more in range(digits, 17):
        texts = [number(each, more, span) for each in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def span_of(*arrays: Any) -> Span:
    """The least and greatest finite values."""
    values = np.concatenate([np.ravel(each) for each in arrays if each is not None])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def positions(axis: Axis, values: Any, is_3d: bool = False) -> Floats:
    """A covariate's values as coordinates. Matplotlib counts dates in days too, but its epoch is a setting."""
    if is_3d and axis.is_logarithmic:  # 3-D axes have no logarithmic scale
        return np.log10(values)
    is_date = axis.clock and axis.clock.kind == "date"
    return np.asarray(values) + (dates.date2num(np.datetime64("1970-01-01")) if is_date else 0)


def set_scale(ax: Any, side: str, covariate: Axis) -> None:
    """Ticks in the covariate's own units, on the ``side`` "x" or "y"."""
    axis = getattr(ax, f"{side}axis")
    if covariate.clock and covariate.clock.kind == "date":
        zone = covariate.clock.zone
        calendars = [dates.AutoDateLocator(zone, minticks=3, maxticks=7), dates.AutoDateLocator(zone, 2, 5)]
        axis.set_major_locator(calendars[1] if ax.name == "3d" else UncrowdedLocator(calendars, most=12))
        axis.set_major_formatter(dates.ConciseDateFormatter(calendars[0], zone))
    elif covariate.is_logarithmic and ax.name == "3d":
        axis.set_major_locator(ticker.MaxNLocator(4, integer=True))
        axis.set_major_formatter(NumberFormatter(3, of_logarithm=True))
    elif covariate.is_logarithmic:
        set_logarithmic(ax, side)
    else:
        set_linear(ax, side, *covariate.quantiles[[0, -1]])


def set_linear(ax: Any, side: str, low: float, high: float) -> None:
    """Round ticks, which are whole for a short run of whole numbers."""
    axis, is_whole = getattr(ax, f"{side}axis"), high - low >= 2 and low % 1 == high % 1 == 0
    locators = [ticker.MaxNLocator(bins, steps=_STEPS, integer=is_whole) for bins in (6, 4, 3, 2, 1)]
    axis.set_major_locator(locators[1] if ax.name == "3d" else UncrowdedLocator(locators))
    group_digits(axis, low, high)


def group_digits(axis: Any, low: float, high: float) -> None:
    """Write 250,000 in place of 250000, and a year in full, never as an offset."""
    if 1e3 <= max(abs(low), abs(high)) < 1e7:
        axis.set_major_formatter(NumberFormatter(12))


def set_logarithmic(ax: Any, side: str) -> None:
    """Ticks at 1, 2 and 5, or at powers of ten; or evenly, over less than a decade."""
    getattr(ax, f"set_{side}scale")("log")
    axis = getattr(ax, f"{side}axis")
    locators: list[ticker.Locator] = [ticker.LogLocator(subs=subs, numticks=9) for subs in ROUND_MULTIPLES]
    locators += [ticker.LogLocator(numticks=count) for count in (9, 6, 4, 3)]
    locators += [ticker.MaxNLocator(bins, steps=(1, 2, 5, 10)) for bins in (7, 4, 2)]
    axis.set_major_locator(UncrowdedLocator(locators))
    axis.set_major_formatter(NumberFormatter())
    axis.set_minor_locator(ticker.NullLocator())


def set_levels(ax: Any, side: str, names: Sequence[str]) -> None:
    """Name every level that there is room for. Down the side they read from the top; along the foot they may turn."""
    axis, room = getattr(ax, f"{side}axis"), labels.characters_along(ax, "x", "small")
    has_two_lines = side == "y" and labels.length_of(ax, "y") > 2.6 * labels.font_size("small") * len(names)
    width = int(np.clip(room * (0.65 if has_two_lines else 0.9), 16, 48))
    formatter = LevelFormatter(names, (labels.in_two_lines if has_two_lines else labels.shortened)(names, width))
    least = -(-len(names) // MOST_TICKS)
    strides = (least * each for each in (1, 2, 3, 5, 10, 20, 50))
    axis.set_major_locator(
        UncrowdedLocator([ticker.FixedLocator(range(0, len(names), by)) for by in strides], MOST_TICKS)
    )
    axis.set_major_formatter(formatter)
    is_turned = side == "x" and 1.2 * (max(map(len, formatter.texts)) + 1) * len(names) > room
    axis.set_tick_params(labelsize="x-small" if len(names) > 14 else "small", labelrotation=90 * is_turned)
    for tick in axis.get_major_ticks(min(len(names), MOST_TICKS)):
        tick.label1.set(**labels.PLAIN)
        tick.label2.set(**labels.PLAIN)
    margin = max(0.6, 0.015 * len(names))
    ends = (-margin, len(names) - 1 + margin)
    getattr(ax, f"set_{side}lim")(ends if side == "x" else ends[::-1])


def levels_on(ax: Any) -> tuple[str, list[str]] | None:
    """The side on which an earlier plot has named levels, and their names."""
    formatters = {side: getattr(ax, f"{side}axis").get_major_formatter() for side in "xy"}
    return next(((side, each.names) for side, each in formatters.items() if isinstance(each, LevelFormatter)), None)


def set_limits(ax: Any, span: Span, side: str = "y", logarithmic: bool = False, room_for_rug: bool = False) -> None:
    """Scale the axis of the estimates to cover the span, with a margin."""
    low, high = np.log(np.clip(span, 1 / LARGEST_RATIO, LARGEST_RATIO)) if logarithmic else span
    margin = 0.05 * (high - low) if high - low > 1e-12 * max(abs(low), abs(high), 1e-280) else 0.05 * abs(high) or 1.0
    limits = (low - margin * (1 + room_for_rug), high + margin)
    if logarithmic:
        set_logarithmic(ax, side)
    elif side == "x":
        set_linear(ax, side, *limits)
    else:
        group_digits(ax.yaxis, low, high)
    getattr(ax, f"set_{side}lim")(np.exp(limits) if logarithmic else limits)


def drawable(limits: Any, span: Span, logarithmic: bool = False) -> Floats:
    """Matplotlib leaves out what is infinite or vast, so such limits are put far beyond the edge of the panel."""
    if logarithmic:
        return np.clip(limits, 1 / LARGEST_RATIO, LARGEST_RATIO)
    far = 100 * (span[1] - span[0] or abs(span[1]) or 1.0)
    return np.clip(limits, span[0] - far, span[1] + far)


def reference_line(ax: Any, value: float | None = 0.0, side: str = "y") -> None:
    """A faint line at the value of no effect, if there is one."""
    if value is not None:
        (ax.axhline if side == "y" else ax.axvline)(value, color=grey(ax, 0.3), linewidth=0.6, zorder=0.5)
