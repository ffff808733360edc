"""A few sums that tell whether a partition is the same from one pass to the next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import Categories, Matrix, PerRow, as_numbers
from pygam_formula.data.table import Table

# A frame that is computed afresh for each pass may differ by rounding.
_TOLERANCE = 1e-10


class Checksum(NamedTuple):
    """The number of rows, each column's sum, and its sum of products with the one before; with a bound on each."""

    sums: Floats
    bounds: Floats

    @classmethod
    def of(cls, table: Table, names: Sequence[str], in_order: bool) -> Checksum:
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

    def differs_from(self, other: Checksum) -> bool:
        return bool((np.abs(self.sums - other.sums) > _TOLERANCE * self.bounds).any())


def _as_finite_numbers(column: PerRow) -> tuple[Floats, float]:
    """With their sum. A level counts by its name, since its code depends on the other rows."""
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
