"""Single values that JSON has no form for, such as the dates that label rows."""

from __future__ import annotations

import datetime as dt
import zoneinfo
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd


class Form(NamedTuple):
    """How values of a type become simpler values, and come back."""

    kind: Any
    take_apart: Callable[[Any], Any]
    put_together: Callable[[Any], Any]


def zone_name(zone: dt.tzinfo | None) -> str | None:
    """The zone's IANA name or fixed offset, from any library; failing those UTC, which keeps the instants."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or getattr(zone, "_filename", "")
    try:
        return zoneinfo.ZoneInfo(name.rpartition("zoneinfo/")[2]).key
    except (KeyError, ValueError, OSError):
        return str(dt.timezone(zone.utcoffset(None) or dt.timedelta()))


def _instant(value: dt.datetime) -> tuple[np.datetime64, str | None]:
    return pd.Timestamp(value).to_datetime64(), zone_name(value.tzinfo)


def _timestamp(parts: tuple[np.datetime64, str | None]) -> pd.Timestamp:
    instant, zone = pd.Timestamp(parts[0]), parts[1]
    return instant.tz_localize("UTC").tz_convert(zone) if zone else instant


def _numpy_parts(value: np.generic) -> tuple[str, Any]:
    return value.dtype.str, (value.astype(np.int64) if value.dtype.kind in "mM" else value).item()


#: By tag. The first that fits is used, so a subclass comes before its base.
SCALARS: dict[str, Form] = {
    "numpy": Form(
        np.bool_ | np.integer | np.float16 | np.float32 | np.float64 | np.datetime64,
        _numpy_parts,
        lambda parts: np.array(parts[1], np.dtype(parts[0]))[()],
    ),
    "float": Form(float, repr, float),  # only for NaN and the infinities
    "na": Form(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "nat": Form(type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": Form(pd.Timestamp, _instant, _timestamp),
    "datetime": Form(dt.datetime, _instant, lambda parts: _timestamp(parts).to_pydatetime()),
    "date": Form(dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": Form(dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "duration": Form(pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
    "timedelta": Form(
        dt.timedelta, lambda span: (span.days, span.seconds, span.microseconds), lambda parts: dt.timedelta(*parts)
    ),
    "period": Form(
        pd.Period, lambda each: (each.ordinal, each.freqstr), lambda parts: pd.Period(ordinal=parts[0], freq=parts[1])
    ),
    "interval": Form(pd.Interval, lambda each: (each.left, each.right, each.closed), lambda parts: pd.Interval(*parts)),
    "decimal": Form(Decimal, str, Decimal),
    "fraction": Form(Fraction, Fraction.as_integer_ratio, lambda parts: Fraction(*parts)),
    "bytes": Form(bytes, bytes.hex, bytes.fromhex),
    "uuid": Form(UUID, str, UUID),
    "range": Form(range, lambda each: (each.start, each.stop, each.step), lambda parts: range(*parts)),
}
