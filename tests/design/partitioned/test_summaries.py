"""Merged summaries of the partitions give what the whole column gives, however it is split."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from pygam_formula.design.partitioned import summaries
from pygam_formula.design.partitioned.summaries import ColumnSummary, Histogram

COLUMNS = {
    "normal": lambda rng: rng.normal(size=3000),
    "far from zero": lambda rng: rng.normal(1e9, 1, 3000),
    "wide": lambda rng: rng.choice([-1, 1], 3000) * np.exp(rng.normal(0, 3, 3000)),
    "ties": lambda rng: np.where(rng.random(3000) < 0.7, rng.choice([0.0, -0.0]), rng.normal(size=3000)),
    "few": lambda rng: rng.integers(-3, 4, 3000).astype(float),
}


def split(values, rng):
    return np.split(np.sort(values) if rng.random() < 0.5 else values, np.sort([1, 1, *rng.integers(3000, size=6)]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", COLUMNS)
def test_order_statistics_and_moments_are_exact(kind, seed, monkeypatch):
    monkeypatch.setattr(summaries, "MOST_BINS", 16)
    rng = np.random.default_rng(seed)
    values = COLUMNS[kind](rng)
    parts = split(values, rng)
    summary = reduce(ColumnSummary.merged, (ColumnSummary.of(part, 3) for part in parts))
    summary = replace(
        summary, refine=lambda within: reduce(Histogram.merged, (Histogram.of(each, within) for each in parts))
    )
    ranks = np.append(rng.integers(3000, size=5), [0, 2999])
    assert len(summary.histogram.bins) <= 16
    np.testing.assert_array_equal(summary.order_statistics(ranks), np.sort(values)[ranks])
    assert summary.sum_of_squares == pytest.approx(3000 * values.var(), rel=1e-6)
    points, weights = summary.quadrature()
    for power in range(8):
        whole, rule = (((x - values.mean()) / values.std()) ** power for x in (values, points))
        assert weights @ rule == pytest.approx(whole.sum(), abs=1e-5 * np.abs(whole).sum())


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("kind", COLUMNS)
def test_the_distinct_values_kept_do_not_depend_on_the_split(kind, width, monkeypatch):
    monkeypatch.setattr(summaries, "MOST_DISTINCT", 100)
    rng = np.random.default_rng(0)
    rows = np.column_stack([COLUMNS[kind](rng) for _ in range(width)])
    whole = summaries.bounded_distinct(list(rows.T))
    parts = (summaries.bounded_distinct(list(part.T)) for part in np.split(rng.permutation(rows), [10, 2000]))
    np.testing.assert_array_equal(reduce(summaries.merged_distinct, parts), whole)
    assert min(100, len(np.unique(rows, axis=0))) <= len(whole) <= 100 + 2 * width
    np.testing.assert_array_equal(np.ptp(whole, axis=0), np.ptp(rows, axis=0))
