"""Dates and durations as numbers of days. Dates count from 1970-01-01 in UTC, as R's do."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints

_MICROSECONDS_A_DAY = 86_400_000_000
_SECONDS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(r"(-?[0-9]+(?:\.[0-9]*)?) *(w|weeks?|d|days?|h|hours?|min|minutes?|s|seconds?)")


@dataclass(frozen=True)
class Clock:
    """What a number of days stands for: ``kind`` is "date" or "duration", and dates may have a time zone."""

    kind: str
    zone: str | None = None

    def __str__(self) -> str:
        return "durations" if self.kind == "duration" else f"dates with{'' if self.zone else 'out'} a time zone"

    def times(self, days: Floats) -> pd.Index:
        """The dates or durations, to the microsecond."""
        fraction, whole = np.modf(np.nan_to_num(days))
        ticks = whole.astype(np.int64) * _MICROSECONDS_A_DAY + np.rint(fraction * _MICROSECONDS_A_DAY).astype(np.int64)
        ticks[np.isnan(days)] = np.iinfo(np.int64).min  # NaT
        if self.kind == "duration":
            return pd.TimedeltaIndex(ticks.view("timedelta64[us]"))
        dates = pd.DatetimeIndex(ticks.view("datetime64[us]"))
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates


@dataclass(frozen=True, eq=False)
class Times:
    """A column of dates or durations, in days, with NaN where missing."""

    days: Floats
    clock: Clock

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, rows: Bools | Ints) -> Times:
        return Times(self.days[rows], self.clock)


class CalendarDay(float):
    """Days since 1970 on a wall calendar, as ``as.Date("2024-12-31")`` gives. Which instant it is depends on a zone."""


def in_zone(value: Any, zone: str | None) -> Any:
    """Dates that have no zone of their own, one or many, as instants in this zone. Anything else is left as it is."""
    if zone is None:
        return value
    if isinstance(value, tuple):
        return tuple(in_zone(item, zone) for item in value)
    times = Times(np.array([value]), Clock("date")) if isinstance(value, CalendarDay) else read_time(value) or value
    if not isinstance(times, Times) or times.clock != Clock("date"):
        return value
    first_of_two = np.ones(len(times), dtype=bool)
    local = times.clock.times(times.days).tz_localize(zone, ambiguous=first_of_two, nonexistent="shift_forward")
    return read_times(local) if isinstance(value, Times) else float(read_times(local).days[0])


def read_times(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> Times:
    """Whole days and the remainder are divided apart, so that every resolution gives the same number."""
    ticks_a_day = np.timedelta64(1, "D") // np.timedelta64(1, times.unit)
    whole, rest = np.divmod(times.asi8, ticks_a_day)
    days = np.where(times.isna(), np.nan, whole + rest / ticks_a_day)
    return Times(days, Clock("duration") if isinstance(times, pd.TimedeltaIndex) else Clock("date", _zone(times)))


def read_time(value: object) -> Times | None:
    """One date or duration, such as a Timestamp from the context; None for anything else."""
    if isinstance(value, datetime.date | np.datetime64):
        return read_times(pd.DatetimeIndex([value]))
    return read_times(pd.TimedeltaIndex([value])) if isinstance(value, datetime.timedelta | np.timedelta64) else None


def days_of_text(text: str, clock: Clock) -> float | None:
    """An ISO date, read in the clock's zone unless it has its own, or a duration such as "36h"; else None."""
    if clock.kind == "duration":
        match = _DURATION.fullmatch(text.strip().lower())
        return float(match[1]) * _SECONDS[match[2][0]] / _SECONDS["d"] if match else None
    try:
        dates = pd.to_datetime([text], format="ISO8601")
        if dates.tz is None and clock.zone:
            dates = dates.tz_localize(clock.zone, ambiguous="NaT", nonexistent="NaT")
    except (ValueError, OverflowError):
        return None
    return float(read_times(dates).days[0]) if text.strip()[:1].isdigit() and not dates.hasnans else None


def _zone(dates: pd.DatetimeIndex) -> str | None:
    """The zone's name, or UTC for a zone that has none that can be saved."""
    if dates.tz is None:
        return None
    try:
        pd.DatetimeTZDtype(tz=str(dates.tz))
    except (KeyError, ValueError, TypeError, OSError):
        return "UTC"
    return str(dates.tz)
