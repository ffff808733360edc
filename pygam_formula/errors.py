"""The errors and warnings that users see. Each message says what is wrong and what to do."""

from __future__ import annotations

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import SupportsInt

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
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


def warn(message: str, category: type[GAMWarning] = GAMWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 row" and "2,500 rows"."""
    return f"1 {noun}" if count == 1 else f"{int(count):,} {noun}s"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest known name; empty if none is near."""
    folded = {option.strip().casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def require_one_of(argument: str, value: object, allowed: Iterable[object]) -> None:
    """Refuse a value that is not among the allowed ones, listing them."""
    options = list(allowed)
    if not any(isinstance(value, type(option)) and value == option for option in options):
        hint = did_you_mean(value, map(str, options)) if isinstance(value, str) else ""
        raise GAMError(f"{argument} must be one of {', '.join(map(repr, options))}, not {value!r}.{hint}")
