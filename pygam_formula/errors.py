"""The errors and warnings that users see. Each message says what is wrong and what to do."""

from __future__ import annotations

import difflib
import functools
import inspect
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import SupportsInt

# A cached property is called through functools, which is no more the user's line than our own files are.
_OWN_CODE = (os.path.dirname(__file__) + os.sep, functools.__file__)
_SHOWN = 200


@dataclass(frozen=True)
class Span:
    """A stretch of a formula's text."""

    text: str
    start: int
    end: int

    def underlined(self) -> str:
        """The text with carets under the span. A very long text is cut to what surrounds the span's start."""
        first = max(self.start - _SHOWN // 2, 0) if len(self.text) > _SHOWN else 0
        shown = "".join(" " if character.isspace() else character for character in self.text[first : first + _SHOWN])
        before = "..." if first else ""
        after = "..." if first + _SHOWN < len(self.text) else ""
        carets = "^" * max(min(self.end, first + _SHOWN) - self.start, 1)
        return f"    {before}{shown}{after}\n    {' ' * (len(before) + self.start - first)}{carets}"


class GAMError(ValueError):
    """The base of every error that this package raises."""


class FormulaError(GAMError):
    """A mistake in a formula, shown with carets under its cause."""

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(f"{message}\n{span.underlined()}" if span else message)


class DataError(GAMError):
    """Data that the model cannot use."""


class FitError(GAMError):
    """A model that cannot be fitted to these data."""


class GAMWarning(UserWarning):
    """The base of every warning that this package gives."""


class ConvergenceWarning(GAMWarning):
    """An iteration stopped before it had converged."""


_held_back: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of giving them. Unlike ``warnings.catch_warnings``, it is thread-safe."""
    messages: list[str] = []
    token = _held_back.set(messages)
    try:
        yield messages
    finally:
        _held_back.reset(token)


def warn(message: str, category: type[GAMWarning] = GAMWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (messages := _held_back.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_CODE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 row" and "2,500 rows"."""
    return f"1 {noun}" if count == 1 else f"{int(count):,} {noun}s"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest known name; empty if none is near."""
    nearest = nearest_name(name, known)
    return "" if nearest is None else f" Did you mean {nearest!r}?"


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name of which this one could be a misspelling or an abbreviation, whatever its case and punctuation."""
    typed, options = _letters(name), {_letters(option): option for option in known}
    candidates = difflib.get_close_matches(typed, options, n=10, cutoff=0.5)
    near = [each for each in candidates if _is_near(typed, each)]
    return options[min(near, key=lambda each: _edit_distance(typed, each))] if near else None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name[:_SHOWN]).casefold())) or name[:_SHOWN]


def _is_near(typed: str, option: str) -> bool:
    """One slip in about four letters, a letter typed twice, an abbreviation, or another ending."""
    if typed.isdigit():
        return typed.lstrip("0") == option.lstrip("0")  # 2021 is no misspelling of 2020
    shorter, longer = sorted(map(len, (typed, option)))
    shared = next((at for at in range(shorter) if typed[at] != option[at]), shorter)
    return (
        _edit_distance(typed, option) <= (longer + 1) // 4
        or re.sub(r"(.)\1", r"\1", typed) == option
        or shared >= max(4, min(shorter, 0.7 * longer))
    )


def _edit_distance(a: str, b: str) -> int:
    """How many letters must be added, dropped, changed or swapped with a neighbour."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a):
        row = [i + 1]
        for j, other in enumerate(b):
            cost = min(rows[i][j + 1] + 1, row[j] + 1, rows[i][j] + (letter != other))
            is_swap = i and j and (letter, a[i - 1]) == (b[j - 1], other)
            row.append(min(cost, rows[i - 1][j - 1] + 1) if is_swap else cost)
        rows.append(row)
    return rows[-1][-1]


def require_one_of(argument: str, value: object, allowed: Iterable[object]) -> None:
    """Refuse a value that is not among the allowed ones, listing them."""
    options = list(allowed)
    if not any(isinstance(value, type(option)) and value == option for option in options):
        hint = did_you_mean(value, map(str, options)) if isinstance(value, str) else ""
        raise GAMError(f"{argument} must be one of {', '.join(map(repr, options))}, not {value!r}.{hint}")
