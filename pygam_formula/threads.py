"""How a fit uses the cores.

A fit is thousands of small matrix products, for which waking BLAS's threads costs more than it saves. So BLAS is
held to one thread during a fit, and the cores go to blocks of rows instead. Only large matrices get BLAS's threads.

Some BLAS libraries have one limit for the process, and others one for each thread. For the first kind, threadpoolctl
obeys only the *controlling thread*, the first to set a limit, and silently ignores the others. One rule is safe under
all of these: a thread lowers only the libraries that it finds above one thread, and itself puts back what it found.
So no limit depends on another thread to undo it, and a limit of one is never mistaken for the user's own.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from itertools import islice
from threading import get_ident
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

from pygam_formula.routes import takes

A = TypeVar("A")
T = TypeVar("T")
ThreadCounts = dict[LibController, int]

_MOST_WORKERS = 8
# Products and factorisations of square matrices were measured to gain from BLAS's threads from about this order.
_LEAST_THREADED_ORDER = 800

# For each thread that is holding BLAS down, the counts that it has to put back.
_lowered: dict[int, ThreadCounts] = {}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _no_libraries() -> ThreadpoolController:
    """A limit on these sets nothing, but on leaving it a thread ceases to be the controlling one."""
    return _blas().select(internal_api=[])


def _counts_above_one() -> ThreadCounts:
    return {library: count for library in _blas().lib_controllers if (count := library.num_threads or 1) > 1}


def _set(counts: ThreadCounts) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. It may be nested, but must not span a generator's ``yield``."""
    thread = get_ident()
    if thread in _lowered or not (found := _counts_above_one()):
        yield
        return
    with _no_libraries().limit():
        try:
            _lowered[thread] = found
            _set(dict.fromkeys(found, 1))
            yield
        finally:
            _set(found)
            _lowered.pop(thread, None)


@contextmanager
def multithreaded_blas() -> Iterator[None]:
    """Give BLAS back the user's own thread count, for a large dense product or factorisation inside a fit.

    It does nothing in a thread that did not itself lower the count, such as a worker on a block of rows.
    """
    thread = get_ident()
    if not (found := _lowered.get(thread)) or _counts_above_one():
        yield
        return
    try:
        _set(found)
        yield
    finally:
        if thread in _lowered:
            _set(dict.fromkeys(found, 1))


def blas_for_order(order: int) -> AbstractContextManager[None]:
    """The threads that suit dense algebra on square matrices of this order."""
    return multithreaded_blas() if order >= _LEAST_THREADED_ORDER else nullcontext()


@contextmanager
def numerical_work() -> Iterator[None]:
    """The setting of a fit and of what follows it: BLAS on one thread, and no warnings from NumPy."""
    with np.errstate(all="ignore"), single_threaded_blas():
        yield


def _restore_after_fork() -> None:
    """The child has none of the threads that would have put the counts back."""
    while _lowered:
        with _no_libraries().limit():
            _set(_lowered.popitem()[1])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore_after_fork)


def _allowed_threads() -> int:
    """The user's own limit on BLAS, which is respected as the limit on workers."""
    known = [_counts_above_one(), *_lowered.copy().values()]
    return max((count for counts in known for count in counts.values()), default=1)


def map_in_threads(task: Callable[[A], T], items: Sequence[A]) -> Iterator[T]:
    """The task's results in order. Few are under way at once, so memory stays small and Ctrl-C is prompt.

    BLAS is held down only while a task runs or is waited for, so the caller may abandon the results at any point.
    """
    workers = min(len(items), _MOST_WORKERS, _allowed_threads()) if len(items) > 1 else 1
    if not takes("threads", workers > 1):
        yield from map(task, items)
        return
    run, waiting = single_threaded_blas()(task), iter(items)
    pending: deque[Future[T]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for _ in items:
            with single_threaded_blas():
                pending += [pool.submit(run, item) for item in islice(waiting, workers + 1 - len(pending))]
                result = pending.popleft().result()
            yield result
