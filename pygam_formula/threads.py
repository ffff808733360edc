"""Who uses the cores.

A fit is thousands of small matrix products, for which waking BLAS's threads costs more than it saves. So BLAS is
held to one thread while any fit runs, and the cores go to blocks of rows instead.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

A = TypeVar("A")
T = TypeVar("T")

_MOST_WORKERS = 8


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """Counts the fits under way, so that the last one to end restores what the first one found."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._restore = ExitStack()
        self._holders = 0
        self._found = 1

    def allowed_threads(self) -> int:
        """The user's own limit on BLAS, which is respected as the limit on workers."""
        with self._lock:
            return self._found if self._holders else self._current()

    @staticmethod
    def _current() -> int:
        return max((library.num_threads for library in _blas().lib_controllers), default=1)

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._found = self._current()
                self._restore.enter_context(_blas().limit(limits=1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._restore.close()


_LIMIT = _BlasLimit()
single_threaded_blas = _LIMIT.held


@contextmanager
def numerical_work() -> Iterator[None]:
    """The setting of a fit and of what follows it: BLAS on one thread, and no warnings from NumPy."""
    with np.errstate(all="ignore"), single_threaded_blas():
        yield


def map_in_threads(task: Callable[[A], T], items: Sequence[A]) -> Iterator[T]:
    """The task's results in order. Few are under way at once, so memory stays small and Ctrl-C is prompt."""
    workers = min(len(items), _MOST_WORKERS, _LIMIT.allowed_threads()) if len(items) > 1 else 1
    if workers == 1:
        yield from map(task, items)
        return
    pending: deque[Future[T]] = deque()
    with single_threaded_blas(), ThreadPoolExecutor(workers) as pool:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
