"""Summaries of columns that can be merged, in a size that does not grow with the rows.

They give exact statistics of a whole column, and the distinct values among which knots are placed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

from pygam_formula.arrays import Floats, Ints, distinct_rows
from pygam_formula.formula.functions.statistics import recurrence
from pygam_formula.formula.whole_column import WholeColumn

Keys = NDArray[np.uint64]

#: The most bins in a histogram. A column with no more distinct values than this is known exactly from one pass.
MOST_BINS = 2**16
_SIGN = np.uint64(2**63)
#: Knots are placed among at most this many of a covariate's distinct values, and its extremes.
MOST_DISTINCT = 2**16

Labels = tuple[str, ...]

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_HALF = np.uint64(32)


class Histogram(NamedTuple):
    """Counts of values by the leading bits of their sort keys, with as many bits as the limit on bins allows.

    Attributes:
        shift: How many bits were dropped. At zero, each bin is one value.
    """

    bins: Keys
    counts: Ints
    shift: int
    most_bins: int

    @classmethod
    def of(cls, values: Floats, within: Histogram | None = None) -> Histogram:
        """The histogram of all the values, or of those in the bins of a coarser histogram."""
        keys, most_bins = _sort_keys(values), MOST_BINS
        if within is not None:
            keys = keys[np.isin(keys >> np.uint64(within.shift), within.bins)]
            most_bins = max(most_bins, 16 * len(within.bins))
        return cls(np.sort(keys), np.ones(len(keys), np.int64), 0, most_bins)._coarsened()

    def merged(self, other: Histogram) -> Histogram:
        shift = max(self.shift, other.shift)
        bins = np.concatenate([each.bins >> np.uint64(shift - each.shift) for each in (self, other)])
        order = np.argsort(bins, kind="stable")
        counts = np.concatenate([self.counts, other.counts])[order]
        return Histogram(bins[order], counts, shift, self.most_bins)._coarsened()

    def _coarsened(self) -> Histogram:
        """With equal bins joined. Two neighbours stay apart as long as a bit in which they differ is kept."""
        if not len(self.bins):
            return self
        differences, dropped = self.bins[1:] ^ self.bins[:-1], 0
        if np.count_nonzero(differences) >= self.most_bins:
            dropped = int(np.partition(differences, -self.most_bins)[-self.most_bins]).bit_length()
        starts = np.append(0, 1 + np.flatnonzero(differences >> np.uint64(dropped)))
        bins, counts = self.bins[starts] >> np.uint64(dropped), np.add.reduceat(self.counts, starts)
        return Histogram(bins, counts, self.shift + dropped, self.most_bins)


def _sort_keys(values: Floats) -> Keys:
    """Unsigned integers in the order of the doubles."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _values_of(keys: Keys) -> Floats:
    return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(float)


@dataclass(frozen=True, eq=False)
class ColumnSummary(WholeColumn):
    """The finite values of one or more partitions.

    Attributes:
        rule: Points and weights with the values' moments up to ``2 * degree + 1``.
        refine: Takes a pass for the histogram of the values within some bins. It is set once all are merged.
    """

    histogram: Histogram
    degree: int
    rule: tuple[Floats, Floats]
    refine: Callable[[Histogram], Histogram] | None = None

    @classmethod
    def of(cls, values: Floats, degree: int) -> ColumnSummary:
        rule = _gauss_rule(values, np.ones(len(values)), degree + 1) if degree else (np.empty(0), np.empty(0))
        return cls.of_values(values, Histogram.of(values), degree, rule)

    def merged(self, other: ColumnSummary) -> ColumnSummary:
        if not (self.count and other.count):
            return self if self.count else other
        count, gap = self.count + other.count, self.sum / self.count - other.sum / other.count
        points, weights = (np.concatenate(pair) for pair in zip(self.rule, other.rule, strict=True))
        return replace(
            self,
            count=count,
            sum=self.sum + other.sum,
            min=min(self.min, other.min),
            max=max(self.max, other.max),
            sum_of_squares=self.sum_of_squares + other.sum_of_squares + gap * gap * self.count * other.count / count,
            histogram=self.histogram.merged(other.histogram),
            rule=_gauss_rule(points, weights, self.degree + 1),
        )

    def order_statistics(self, ranks: Ints) -> Floats:
        """Radix selection: each further pass looks only within the bins that hold the ranks. One is usually enough."""
        histogram = self.histogram
        while True:
            ends = np.cumsum(histogram.counts)
            holding = np.searchsorted(ends, ranks, side="right")
            if not histogram.shift:
                return _values_of(histogram.bins[holding])
            kept = np.unique(holding)
            kept_ends = np.cumsum(histogram.counts[kept])
            ranks = ranks - ends[holding] + kept_ends[np.searchsorted(kept, holding)]
            assert self.refine is not None
            histogram = self.refine(histogram._replace(bins=histogram.bins[kept], counts=histogram.counts[kept]))

    def quadrature(self) -> tuple[Floats, Floats]:
        if self.histogram.shift:
            return self.rule
        return _values_of(self.histogram.bins), self.histogram.counts.astype(float)


def _gauss_rule(points: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The Gauss quadrature rule of so many points, from the eigenvectors of the Jacobi matrix."""
    if len(np.unique(points[:1000])) <= size:
        distinct, index = np.unique(points, return_inverse=True)
        if len(distinct) <= size:
            return distinct, np.bincount(index, weights, len(distinct)).astype(float)
    mean, diagonal, (root_of_total, *beside, _) = recurrence(points, weights, size)
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
    return mean + nodes, (root_of_total * vectors[0]) ** 2


def bounded_distinct(columns: Sequence[Floats]) -> Floats:
    """The distinct rows of least hash, and the extremes: the same however the data are sorted or split."""
    rows = _distinct_candidates(columns)
    if len(rows) <= MOST_DISTINCT:
        return rows
    kept = np.zeros(len(rows), bool)
    kept[np.argpartition(_hashes(rows.T), MOST_DISTINCT)[:MOST_DISTINCT]] = True
    kept[rows.argmin(axis=0)] = kept[rows.argmax(axis=0)] = True
    return rows[kept]


def merged_distinct(first: Floats, second: Floats) -> Floats:
    return bounded_distinct(list(np.vstack([first, second]).T))


def _distinct_candidates(columns: Sequence[Floats]) -> Floats:
    """Where nearly all rows are distinct, those of small hash are enough, and spare a sort of them all."""
    if (share := 1.25 * MOST_DISTINCT / len(columns[0])) < 0.5:
        kept = _hashes(columns) < np.uint64(share * 2.0**64)
        for column in columns:
            kept[[column.argmin(), column.argmax()]] = True
        at = np.flatnonzero(kept)
        if len(rows := distinct_rows([column[at] for column in columns])) > MOST_DISTINCT + 2 * len(columns):
            return rows
    return distinct_rows(columns)


def _hashes(columns: Sequence[Floats] | Floats) -> NDArray[np.uint64]:
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed ^= (column + 0.0).view(np.uint64)
        for _ in range(2):
            mixed ^= mixed >> _HALF
            mixed *= _MULTIPLIER
    return mixed
