"""One pass over a Dask frame's partitions, on whichever scheduler is current."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, Generic, NamedTuple, TypeVar
from uuid import uuid4
from zlib import crc32

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.columns.values import Categories, Matrix, PerRow, as_numbers
from pygam_formula.data.table import Table, read_table
from pygam_formula.design.rows import add
from pygam_formula.errors import DataError, collected_warnings, warn
from pygam_formula.progress import Progress
from pygam_formula.threads import numerical_work

# A frame that is computed afresh for each pass may differ by rounding.
_TOLERANCE = 1e-10
T = TypeVar("T")

_FAN_IN = 8


class _Checksum(NamedTuple):
    """A few sums that tell whether a partition is the same from one pass to the next, with a bound on each.

    They are the number of rows, each column's sum, and its sum of products with the one before.
    """

    sums: Floats
    bounds: Floats

    @classmethod
    def of(cls, table: Table, names: Sequence[str], in_order: bool) -> _Checksum:
        """A shuffle may deliver a partition's rows in any order, which counts as a change only if ``in_order``."""
        sums, bounds = [float(len(table))], [0.0]
        previous, previous_norm = None, 0.0
        for name in names:
            values, total = _as_finite_numbers(table.column(name))
            norm = math.sqrt(values @ values)
            with_previous = 0.0 if previous is None else float(values @ previous)
            sums += [total, with_previous, float(values[1:] @ values[:-1]) if in_order else 0.0]
            bounds += [norm * math.sqrt(len(values)), norm * previous_norm, norm * norm]
            previous, previous_norm = values, norm
        return cls(np.array(sums), np.array(bounds))

    def differs_from(self, other: _Checksum) -> bool:
        return bool((np.abs(self.sums - other.sums) > _TOLERANCE * self.bounds).any())


def _as_finite_numbers(column: PerRow) -> tuple[Floats, float]:
    """A number for each row, and their sum. A level counts by its name, since its code depends on the other rows."""
    if isinstance(column, Matrix):
        values = _as_finite_numbers(column.flattened())[0].reshape(column.values.shape).sum(axis=1)
    elif isinstance(column, Categories):
        values = column.spread([crc32(level.encode(errors="replace")) / 2**32 for level in column.levels], -1.0)
    else:
        values = as_numbers(column)
    if not np.isfinite(total := values.sum()):
        values = np.where(np.isfinite(values), values, -1.0)
        total = values.sum()
    return values, float(total)


def is_dask_frame(data: object) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "map_partitions") and hasattr(data, "columns")


class Partition(NamedTuple):
    """One partition: its position, its rows, and the same as a table, which converts each column only once."""

    number: int
    rows: pd.DataFrame
    table: Table


class Payload(Generic[T]):
    """A value that Dask passes along as it is, without searching it for collections or hashing its contents."""

    def __init__(self, value: T) -> None:
        self.value = value
        self._token = uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token


class _Result(NamedTuple):
    """What some consecutive partitions gave, merged, with the checksum of each and their warnings."""

    value: Any
    checksums: list[_Checksum]
    warnings: list[tuple[str, str]]


class Partitions:
    """Runs passes over a frame, and refuses one whose columns ``names`` change from pass to pass.

    Nothing is held on the workers between passes, so a lost worker costs only the tasks that it was running.
    """

    def __init__(self, data: Any, names: Sequence[str], in_order: bool, progress: Progress) -> None:
        self._parts = data.to_delayed()
        self._checksum = partial(_Checksum.of, names=names, in_order=in_order)
        self._expected: Sequence[_Checksum | None] = [None] * len(self._parts)
        self._progress = progress
        self._warned: set[str] = set()

    def warn_once(self, place: str, message: str) -> None:
        """Every pass and partition would repeat a warning, each with its own counts."""
        if (wording := re.sub(r"(?<!\w)\d[\d,.]*(e[-+]\d+)?( \w+)?", "", message)) not in self._warned:
            self._warned.add(wording)
            warn(f"{place}{message}")

    def combine(
        self,
        task: Callable[..., T | None],
        merge: Callable[[T, T], T] = add,
        each: Sequence[object] | None = None,
    ) -> T:
        """Merge ``task(partition)``, or ``task(partition, each[i])``, over the partitions, in order and as a tree.

        Empty partitions are skipped. A task gives None if it has nothing to add; if all do, so does this.
        """
        from dask import delayed

        name = f"gam-pass-{uuid4().hex}"
        shared = delayed(Payload((task, self._checksum)), name=f"{name}-task", traverse=False)
        run, results = delayed(_run), []
        for i, (part, expected) in enumerate(zip(self._parts, self._expected, strict=True)):
            own = Payload((i, expected, () if each is None else (each[i],)))
            results.append(run(shared, part, own, dask_key_name=(name, i)))
        while len(results) > 1:
            groups = (results[span] for span in runs_of(len(results), _FAN_IN))
            results = [delayed(_merge)(Payload(merge), *group) for group in groups]
        value, self._expected, warnings = results[0].compute(callbacks=self._callbacks(name)).value
        for place, message in warnings:
            self.warn_once(place, message)
        return value

    def _callbacks(self, name: str) -> list[tuple[Any, ...]]:
        """The user's own, and one for the progress bar. To register ours globally would upset other threads."""
        from dask.callbacks import Callback

        done = set()

        def after_task(key: object, *_: object) -> None:
            if isinstance(key, tuple) and key[0] == name:
                done.add(key)
                self._progress.show(len(done) / len(self._parts))

        return [*Callback.active, (None, None, None, after_task, None)]


def _run(shared: Payload[Any], rows: pd.DataFrame, own: Payload[Any]) -> Payload[_Result]:
    (task, checksum_of), (number, expected, arguments) = shared.value, own.value
    place = f"In partition {number}: "
    with numerical_work(), collected_warnings() as messages:
        table = read_table(rows)
        checksum = checksum_of(table)
        if expected is not None and checksum.differs_from(expected):
            raise DataError(
                f"Partition {number} of the Dask frame changed between two passes of the fit, as it will if it is "
                "drawn at random or its files are being rewritten. Fix the rows first: data = data.persist()."
            )
        try:
            value = task(Partition(number, rows, table), *arguments) if len(rows) else None
        except DataError as error:
            raise DataError(f"{place}{error}") from None
    return Payload(_Result(value, [checksum], [(place, message) for message in messages]))


def _merge(merge: Payload[Any], *results: Payload[_Result]) -> Payload[_Result]:
    values = [result.value.value for result in results if result.value.value is not None]
    checksums = [checksum for result in results for checksum in result.value.checksums]
    warnings = [warning for result in results for warning in result.value.warnings]
    with numerical_work():
        return Payload(_Result(reduce(merge.value, values) if values else None, checksums, warnings))
