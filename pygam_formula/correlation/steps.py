"""The step in which a series' time moves: a number, a duration, or months or business days of the calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.columns.times import Clock, read_time, read_times
from pygam_formula.errors import DataError, GAMError

# The share of a step by which a gap may miss a whole number of them: of a step that is given, and of one inferred.
_GIVEN_SLACK, _INFERRED_SLACK = 0.25, 0.1
# Times that are not whole numbers have a step only if their usual gap is at most this many of them.
_MOST_USUAL_STEPS = 12
_MONTH = 365.25 / 12
#: Each name of a step, as a size and a unit.
_NAMED = {
    "year": (12, "month"),
    "quarter": (3, "month"),
    "month": (1, "month"),
    "business day": (1, "business day"),
    "week": (7, "day"),
    "day": (1, "day"),
    "hour": (1 / 24, "day"),
    "minute": (1 / 1440, "day"),
    "second": (1 / 86_400, "day"),
    "millisecond": (1 / 86_400_000, "day"),
}
_SHORT = {name[0]: name for name in _NAMED if name[0] != "m"} | {"mo": "month", "min": "minute", "ms": "millisecond"}


@dataclass(frozen=True)
class TimeStep:
    """So many of a unit: "day", "month", "business day", "row", or "" for the time's own.

    Attributes:
        zone: The time zone on whose wall clock the step is taken. With none, a day is 24 hours.
        usual: The median gap between neighbours, in steps.
        is_regular: False if the times have no step, so that this is only their usual gap.
    """

    size: float
    unit: str = ""
    zone: str | None = None
    usual: float = 1.0
    is_regular: bool = True

    def __str__(self) -> str:
        if not self.unit:
            return f"{self.size:.6g}"
        counts = {name: round(self.size / size, 4) for name, (size, unit) in _NAMED.items() if unit == self.unit}
        fits = [name for name, count in counts.items() if count >= 1 and (count % 1 == 0 or not self.is_regular)]
        name = fits[0] if fits else self.unit
        count = counts[name] if fits else self.size
        return f"{count:.4g} {name}{'s' * (count != 1)}"

    @property
    def length(self) -> float:
        """In the time's own unit, which for dates is the day."""
        return self.size * (_MONTH if self.unit == "month" else 1)

    @property
    def is_whole(self) -> bool:
        """Whether it is always the same whole number of the time's own unit."""
        return self.unit in ("", "day", "row") and self.size % 1 == 0

    def between(self, earlier: Floats, later: Floats) -> Floats:
        """The number of steps, which is whole wherever it is nearly so."""
        counts = (self.reading(later) - self.reading(earlier)) / self.size
        whole = np.maximum(counts.round(), 1)
        return np.where(np.abs(counts - whole) <= _GIVEN_SLACK, whole, counts)

    def reading(self, times: Floats) -> Floats:
        """The times in this step's unit, from any origin."""
        if self.zone:
            times = read_times(Clock("date", self.zone).times(times).tz_localize(None)).days
        if self.unit not in ("month", "business day"):
            return times
        days = np.floor(times).astype(np.int64).view("datetime64[D]")
        if self.unit == "month":
            return days.astype("datetime64[M]").astype(float)
        if (weekend := days[~np.is_busday(days)]).size:
            raise DataError(f'The step is in business days, but {weekend[0]} is at a weekend. Give step="1d".')
        return np.busday_count(np.datetime64(0, "D"), days).astype(float)

    def on(self, clock: Clock | None) -> TimeStep:
        """A step that was given, for times of this kind."""
        if clock is None:
            if self.unit:
                raise DataError(f'step="{self}" needs dates or durations in form=. For numbers, give a number.')
            return self
        if clock.kind == "duration" and self.unit not in ("", "day"):
            raise DataError(f'Durations have no calendar for step="{self}". Give a fixed length, such as "30d".')
        return replace(self, unit=self.unit or "day", zone=clock.zone if self.size % 1 == 0 else None)


def read_time_step(given: object) -> TimeStep | None:
    if given is None:
        return None
    if not isinstance(given, str):
        duration = read_time(given)
        if duration is not None and duration.clock.kind == "duration":
            return TimeStep(checked_number("step", float(duration.days[0]), above=0), "day")
        return TimeStep(checked_number("step", given, above=0))
    match = re.fullmatch(r"([0-9]*\.?[0-9]+)? *([a-z ]+)", given.strip().lower())
    # To pandas, "MS" is the start of a month.
    if not match or "MS" in given or (name := _SHORT.get(match[2], match[2].removesuffix("s"))) not in _NAMED:
        raise GAMError(
            f'step must be a number, or text such as "15min", "1h", "1d", "1 week", "1 month", "1 quarter", "1 year" '
            f'or "1 business day", not {given!r}.'
        )
    size, unit = _NAMED[name]
    return TimeStep(checked_number("step", float(match[1] or 1), above=0) * size, unit)


def inferred_step(earlier: Floats, later: Floats, clock: Clock | None) -> TimeStep:
    """The longest step of which every gap between neighbours is a whole number."""
    if clock and clock.kind == "date" and (months := _calendar_months(earlier, later, clock.zone)):
        return months
    found = []
    for zone in dict.fromkeys([None, clock.zone if clock else None]):
        step = TimeStep(1, "day" if clock else "", zone)
        if size := _common_measure(step.reading(later) - step.reading(earlier)):
            found.append(replace(step, size=_to_the_second(size) if clock else size))
    typical = TimeStep(float(np.median(later - earlier)), "day" if clock else "", is_regular=False)
    return max(found, key=lambda each: each.size, default=typical)


def _calendar_months(earlier: Floats, later: Floats, zone: str | None) -> TimeStep | None:
    """If neighbours fall on the same day of their months, or all near the start, the middle or the end of theirs."""
    step = TimeStep(1, "month", zone)
    months = step.reading(later) - step.reading(earlier)
    if months.min() < 1:
        return None
    dates = pd.DatetimeIndex(Clock("date", zone).times(np.append(earlier, later)))
    day, left = (each.to_numpy().reshape(2, -1) for each in (dates.day, dates.days_in_month - dates.day))
    is_same = (day[0] == day[1]) | ((left == 0) & (day < day[::-1])).any(axis=0)
    # Weekends and holidays move the first and last working days.
    if is_same.all() or day.max() <= 4 or left.max() < 4 or np.abs(day - 15).max() <= 2:
        return replace(step, size=float(np.gcd.reduce(months.astype(np.int64))))
    return None


def _common_measure(gaps: Floats) -> float | None:
    """The gaps' greatest common divisor: exactly if they are whole numbers, and otherwise up to rounding."""
    if gaps.min() <= 0 or gaps.max() > 2**53 * gaps.min():
        return None
    if (gaps % 1 == 0).all() and gaps.max() < 2**63:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    for parts in range(1, int(_MOST_USUAL_STEPS * gaps.min() / np.median(gaps) + 0.5) + 1):
        size, reach = gaps.min() / parts, 1.4 * gaps.min()
        # Short gaps give the size well enough to count the steps in longer ones, which then give it better.
        while reach < 3 * gaps.max():
            short = gaps[gaps <= reach]
            size, reach = short.sum() / (short / size).round().sum(), 2 * reach
        # The finer the step, the more easily it fits by chance.
        if np.abs(gaps / size - (gaps / size).round()).max() <= _INFERRED_SLACK / parts**2:
            return float(round(size) if abs(size - round(size)) < 1e-6 * size else size)
    return None


def _to_the_second(days: float) -> float:
    """The duration in whole days, hours, minutes or seconds, if it is within a thousandth of one of them."""
    for a_day in (1, 24, 1440, 86_400):
        if (count := round(days * a_day)) and abs(days * a_day - count) < 1e-3:
            return count / a_day
    return days
