"""The progress bar of a long fit."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

from pygam_formula.arguments import checked_flag

T = TypeVar("T")

_DELAY_SECONDS = 2.0
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
# What stderr raises if it is None, closed, or a bare writer such as a logger's. None is a reason to lose a fit.
_STREAM_FAULTS = (AttributeError, OSError, ValueError)


class Progress:
    """Names the stage of the fit, and shows how far the current pass over the rows has come.

    With ``show=None`` it appears on stderr after about two seconds, in a terminal or a notebook only.
    """

    def __init__(self, show: bool | None = False) -> None:
        show = None if show is None else checked_flag("progress", show)
        self._due = time.monotonic() + (_DELAY_SECONDS if show is None else 0)
        self._wanted = _someone_is_watching() if show is None else show and _stderr_is_open()
        self._bar: Any = None
        self._stage = "Fitting"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._wanted = False
        if self._bar is not None:
            self._bar.close()

    def stage(self, name: str) -> None:
        self._stage = name
        self.show(0)

    def track(self, items: Iterable[T], count: int) -> Iterator[T]:
        for done, item in enumerate(items, 1):
            self.show(done / count)
            yield item

    def show(self, share: float) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._stage, total=1, bar_format=_FORMAT, leave=False, miniters=0, file=sys.stderr)
        self._bar.set_description_str(self._stage, refresh=False)
        self._bar.n = share
        self._bar.update(0)


def _someone_is_watching() -> bool:
    try:
        return bool(sys.stderr.isatty()) or "ipykernel" in sys.modules
    except _STREAM_FAULTS:
        return False


def _stderr_is_open() -> bool:
    try:
        sys.stderr.write("")
    except _STREAM_FAULTS:
        return False
    return True
