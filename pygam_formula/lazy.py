"""Values that are worked out when first asked for."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Lazy(Generic[T]):
    """Calls ``compute`` once and then lets go of it. A pickle, a copy or a saved model holds the value alone."""

    _value: T

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute: Callable[[], T] | None = compute
        self._lock = threading.Lock()

    @classmethod
    def ready(cls, value: T) -> Lazy[T]:
        lazy = cls(lambda: value)
        lazy.get()
        return lazy

    def get(self) -> T:
        with self._lock:
            if self._compute is not None:
                self._value, self._compute = self._compute(), None
            return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return Lazy.ready, (self.get(),)


class Caching:
    """Leaves cached properties out of pickles and copies, which another thread may be filling in meanwhile."""

    __slots__ = ()

    def __getstate__(self) -> Any:
        state = super().__getstate__()
        return without_cached(type(self), state) if isinstance(state, dict) else state


def without_cached(kind: type, attributes: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an instance of ``kind``, but for those that it can work out again."""
    pairs = attributes.copy().items()
    return {name: value for name, value in pairs if not isinstance(getattr(kind, name, None), cached_property)}
