"""One pass over a Dask frame's partitions, on whichever scheduler is current."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar
from uuid import uuid4

import pandas as pd

from pygam_formula.arrays import runs_of
from pygam_formula.design.rows import add
from pygam_formula.progress import Progress
from pygam_formula.threads import numerical_work

T = TypeVar("T")

_FAN_IN = 8


def is_dask_frame(data: object) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "map_partitions") and hasattr(data, "columns")


class Partitions:
    """Nothing is held on the workers between passes, so a lost worker costs only the tasks that it was running."""

    def __init__(self, data: Any, progress: Progress) -> None:
        self._parts = data.to_delayed()
        self._progress = progress

    def __len__(self) -> int:
        return len(self._parts)

    def combine(
        self,
        task: Callable[[pd.DataFrame, Any], T | None],
        merge: Callable[[T, T], T] = add,
        each: Sequence[object] | None = None,
    ) -> T:
        """Merge ``task(partition, each[i])`` over the partitions, in order and as a tree.

        ``each`` defaults to i. A task gives None for a partition that has nothing to add; if all do, so does this.
        """
        from dask import delayed

        name = f"gam-pass-{uuid4().hex}"
        shared = delayed(Sealed(task), name=f"{name}-task", traverse=False)
        results = [
            delayed(_run)(shared, part, Sealed(i if each is None else each[i]), dask_key_name=(name, i))
            for i, part in enumerate(self._parts)
        ]
        while len(results) > 1:
            groups = (results[run] for run in runs_of(len(results), _FAN_IN))
            results = [delayed(_merge)(Sealed(merge), *group) for group in groups]
        done = set()

        def on_task(key: object, *_: object) -> None:
            if isinstance(key, tuple) and key[0] == name:
                done.add(key)
                self._progress.show(len(done) / len(self))

        return results[0].compute(callbacks=[(None, None, None, on_task, None)]).value


class Sealed:
    """Keeps Dask from taking dataclasses and tuples apart in search of collections."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._token = uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token


def _run(task: Sealed, partition: pd.DataFrame, own: Sealed) -> Sealed:
    with numerical_work():
        return Sealed(task.value(partition, own.value))


def _merge(merge: Sealed, *results: Sealed) -> Sealed:
    values = [result.value for result in results if result.value is not None]
    return Sealed(reduce(merge.value, values) if values else None)
