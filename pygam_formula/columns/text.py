"""Telling what a column of text holds: numbers, dates, or the names of groups."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pygam_formula.columns.spelling import quote_name

PLAIN_NUMBER = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")
GAP_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null"}

# Digits with any marks for decimals and thousands, and perhaps a sign, a currency or a percent sign.
_NUMBER = re.compile(r"[-+−]?[$€£¥]?\s?[.,]?[0-9]+(?:[.,'’_\s][0-9]+)*\.?(?:[eE][-+]?[0-9]+)?\s?[%$€£¥]?")
_PADDED_CODE = re.compile(r"0[0-9]+")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR = r"[12][0-9]{3}"
_TIME_OF_DAY = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
_DATE = re.compile(
    rf"""
    (?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* ,?\s+ )?
    (?: {_YEAR} ([-/.]) [01]?[0-9] \1 [0-3]?[0-9]                          # 2024-12-31
      | [0-3]?[0-9] ([-/.]) [0-3]?[0-9] \2 (?: {_YEAR} | [0-9]{{2}} )       # 31/12/2024, 12/31/24
      | {_YEAR} [-/] (?: 0[1-9] | 1[0-2] ) | {_YEAR} -? q[1-4]             # 2024-12, 2024Q4
      | (?: [0-3]?[0-9] [-/.\s]* )? {_MONTH} [-/,\s]* (?: {_YEAR} | [0-9]{{2}} )  # 31-Dec-24, December 2024
      | {_MONTH} \s+ [0-3]?[0-9] (?:st|nd|rd|th)? ,?\s+ {_YEAR}            # Dec 31, 2024
    )
    (?: [t,\s]+ {_TIME_OF_DAY} .* )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_DURATION = re.compile(rf"(?:-?[0-9]+ days?,? \+?)?{_TIME_OF_DAY}|-?[0-9]+ days?")
_ARRAY = re.compile(r"\[\s*[-+.0-9e]+(?:[,\s]+[-+.0-9e]+){2,}\s*\]")
_LOOKED_AT = 1000


def is_gap_mark(text: str) -> bool:
    return text.strip().casefold() in GAP_MARKS


def numbers_among(levels: Sequence[str]) -> list[str]:
    """The levels that a person would read as numbers, however they are written."""
    stripped = map(str.strip, levels)
    return [text for text in stripped if _NUMBER.fullmatch(text) and not _PADDED_CODE.fullmatch(text)]


def what_text_holds(levels: Sequence[str]) -> str:
    """What most of the distinct values look like: "dates", "durations", "arrays", "numbers" or "names"."""
    texts = [level.strip() for level in levels[:: len(levels) // _LOOKED_AT + 1] if not is_gap_mark(level)]
    for kind, pattern in (("dates", _DATE), ("durations", _DURATION), ("arrays", _ARRAY)):
        if 2 * sum(bool(pattern.fullmatch(text)) for text in texts) > len(texts):
            return kind
    return "numbers" if 2 * len(numbers_among(texts)) > len(texts) else "names"


def conversion_advice(name: str, levels: Sequence[str]) -> str | None:
    """How to convert a column whose text stands for quantities; None if it holds the names of groups."""
    kind, column = what_text_holds(levels), f"data[{name!r}]" if quote_name(name) == name else "column"
    coerce = ', errors="coerce"' if any(map(is_gap_mark, levels)) else ""
    if kind == "dates":
        is_iso = all(re.match(rf"\s*{_YEAR}-[0-9]", level) or is_gap_mark(level) for level in levels[:_LOOKED_AT])
        call = f"pandas.to_datetime({column}.astype(object){coerce}"
        return f'Convert it with {call}, format="ISO8601")' if is_iso else f"Convert it with {call}, format=...)"
    if kind == "durations":
        return (
            f"Convert it with pandas.to_timedelta({column}.astype(object){coerce}), which takes hours:minutes:seconds"
        )
    if kind == "arrays":
        return (
            "Its cells were arrays before they became text. Keep a matrix in Parquet, not CSV; for Dask, first call "
            'dask.config.set({"dataframe.convert-string": False})'
        )
    if kind == "names":
        return None
    if all(map(PLAIN_NUMBER.fullmatch, numbers_among(levels))):
        odd = [level for level in levels if not PLAIN_NUMBER.fullmatch(level)]
        if not odd:
            return f"Convert it with pandas.to_numeric({column})"
        if all(map(is_gap_mark, odd)):
            return f"Convert it with pandas.to_numeric({column}{coerce}), which makes those values missing"
        return f"Correct those values, and convert it with pandas.to_numeric({column})"
    return (
        "Read the file again with read_csv's decimal=, thousands= and na_values=, or strip any units and separators "
        "with str.replace before pandas.to_numeric"
    )
