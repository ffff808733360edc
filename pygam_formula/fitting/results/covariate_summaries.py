"""Where the data lie: all that grids and plots need of them, in a size that does not grow with the rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints, runs_of
from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.times import read_times
from pygam_formula.data.frame import Factor, Frame, numbers
from pygam_formula.data.schema import Schema
from pygam_formula.lazy import Lazy
from pygam_formula.terms.term import Term

Value: TypeAlias = float | int | str | bool | tuple[float | str, ...]
# Some columns of the data and some variables, with a row for each level of a factor.
LevelValues: TypeAlias = tuple[pd.DataFrame, Frame]

SHARES = np.linspace(0, 1, 21)
_CELLS = 128
_BLOCK_ROWS = 2**15
_ROWS_TO_JUDGE_ORDER = 50_000


@dataclass(frozen=True, eq=False)
class Footprint:
    """Which cells of a grid over the range of two covariates hold data, as a bit for each."""

    low: Floats
    width: Floats
    bits: Ints

    @classmethod
    def of(cls, points: Floats, rows: Bools | slice = slice(None)) -> Footprint:
        """The footprint of some of the points, which have a column per covariate, within the range of them all."""
        low, width = points.min(axis=0), np.ptp(points, axis=0)
        width = np.where(width > 0, width, 1.0)
        cells = np.rint((points[rows] - low) / width * (_CELLS - 1)).astype(np.intp)
        occupied = np.zeros((_CELLS, _CELLS), dtype=bool)
        occupied[cells[:, 0], cells[:, 1]] = True
        return cls(low, width, np.packbits(occupied, axis=1))

    def distance(self, points: Floats) -> Floats:
        """How far each point is from the data, with their range scaled to the unit square. Good to 0.006."""
        from scipy.spatial import KDTree

        occupied = np.argwhere(np.unpackbits(np.asarray(self.bits, dtype=np.uint8), axis=1))
        return KDTree(occupied / (_CELLS - 1)).query((points - self.low) / self.width)[0]


@dataclass(frozen=True, eq=False)
class CovariateSummaries:
    """Summaries of the rows of positive weight, which a slim model keeps in their place.

    Attributes:
        quantiles: At ``SHARES``, of each numeric variable and column, by label. Each is a value that occurred.
            A smooth's matrix covariate has those of its entries.
        choices: The values of each column that is, or that the formula makes, a factor.
        typical: Each column's commonest choice, or else its median. Times are in days. A matrix has its mean row.
        monotone: The variables that only rise, or only fall, with the one column that they are computed from.
        footprints: For each term of several numeric covariates, by label, where the data lie in the first two.
        mean_row: The mean of each column of the model matrix.
        by_level: What each factor determines, by its label. See ``values_by_level``.
        centres: For each column of numbers or times, its ``centre``. Older files have none.
    """

    quantiles: Mapping[str, Floats]
    choices: Mapping[str, tuple[Value, ...]]
    typical: Mapping[str, Value]
    monotone: tuple[str, ...]
    footprints: Mapping[str, Footprint]
    mean_row: Lazy[Floats]
    by_level: Mapping[str, LevelValues] = field(default_factory=dict)
    centres: Mapping[str, Floats] = field(default_factory=dict)


def summarise_covariates(
    schema: Schema, terms: Sequence[Term], raw: pd.DataFrame, frame: Frame, weights: Floats
) -> CovariateSummaries:
    """Summarise the rows of positive weight."""
    by_level = values_by_level(schema, terms, raw, frame)
    if not (weights > 0).all():
        used = np.flatnonzero(weights > 0)
        raw, frame = raw.iloc[used], frame.take(used)
    columns = {name: days_or_numbers(raw[name]) for name in raw if schema.kinds[name] in ("number", "time")}
    vectors = {label: each for label, each in frame.columns.items() if isinstance(each, np.ndarray) and each.ndim == 1}
    numeric = {quote_name(name): values for name, values in columns.items()} | vectors
    summed = {label for term in terms if term.is_summed for label in term.variables}
    numeric |= {label: frame.entry_values([label])[0] for label in summed if not isinstance(frame[label], Factor)}
    quantiles = {label: np.quantile(values, SHARES, method="inverted_cdf") for label, values in numeric.items()}

    choices: dict[str, tuple[Value, ...]] = {}
    typical: dict[str, Value] = {name: float(quantiles[quote_name(name)][len(SHARES) // 2]) for name in columns}
    for name in raw:
        if schema.kinds[name] == "matrix":
            typical[name] = _typical_row(raw[name])
        elif (counts := _tally(name, raw, schema)) is not None:
            choices[name] = tuple(counts.index.tolist())
            typical[name] = choices[name][int(counts.argmax())]

    sole_sources = {label: names[0] for label in vectors if len(names := schema.columns_of(label)) == 1}
    monotone = tuple(
        label
        for label, name in sole_sources.items()
        if name in columns and label != quote_name(name) and _is_monotone(columns[name], vectors[label])
    )
    footprints = {term.label: each for term in terms if (each := _footprint(term, frame, vectors))}
    mean_row = Lazy(lambda: _mean_row(terms, frame))
    centres = {name: centre(values) for name, values in columns.items()}
    return CovariateSummaries(quantiles, choices, typical, monotone, footprints, mean_row, by_level, centres)


def centre(values: Floats) -> Floats:
    """Where a grid of levels puts a number: at its mean, or at both its values if it has only two."""
    ends = np.unique([values.min(), values.max()])
    return ends if np.isin(values, ends).all() else values.mean(keepdims=True)


def values_by_level(schema: Schema, terms: Sequence[Term], raw: pd.DataFrame, frame: Frame) -> dict[str, LevelValues]:
    """For each factor but those of random intercepts, the covariates that have one value within each level.

    They are the factor itself, any other spelling or copy of it, its dummies, and whatever it is nested in.
    """
    labels = list(dict.fromkeys(label for term in terms for label in term.variables))
    names = [name for name in raw if any(name in schema.columns_of(label) for label in labels)]
    names = [name for name in names if schema.kinds[name] != "matrix"]
    factors = {label for term in terms if term.basis != ("re",) or term.covariates for label in term.variables}
    found = {}
    for label in labels:
        if label in factors and isinstance(factor := frame[label], Factor) and factor.codes.ndim == 1:
            example = np.zeros(len(factor.levels), dtype=np.intp)
            example[factor.codes] = np.arange(frame.size)
            peers = example[factor.codes]
            columns = [name for name in names if _agrees(_comparable(raw[name]), peers)]
            variables = {each: frame[each][example] for each in labels if _agrees(numbers(frame[each]), peers)}
            found[label] = raw[columns].iloc[example].reset_index(drop=True), Frame(variables, len(example))
    return found


def _comparable(column: pd.Series) -> np.ndarray:
    return column.array.codes if isinstance(column.dtype, pd.CategoricalDtype) else days_or_numbers(column)


def _agrees(values: np.ndarray, peers: Ints) -> bool:
    """Whether each row has the value of its peer. The first few rows nearly always settle it."""
    return all(np.array_equal(values[rows], values[peers[rows]]) for rows in (slice(100), slice(None)))


def days_or_numbers(column: pd.Series) -> Floats:
    return read_times(pd.Index(column)).days if column.dtype.kind in "Mm" else column.to_numpy(dtype=float)


def surface_covariates(term: Term) -> tuple[str, ...]:
    """The covariates in the order in which they are drawn: a margin of two, such as a place, goes first."""
    first = next((margin.variables for margin in term.margins if len(margin.variables) == 2), ())
    return tuple(dict.fromkeys(first + term.covariates))


def _typical_row(cells: pd.Series) -> tuple[float | str, ...]:
    """Of a matrix of text, which has no mean, the first row."""
    first = cells.iloc[0]
    return tuple((cells.sum() / len(cells) if first.dtype.kind == "f" else first).tolist())


def _tally(name: str, raw: pd.DataFrame, schema: Schema) -> pd.Series | None:
    """The rows at each value of a column of categories; None for a quantity, even one that is cut into classes."""
    is_quantity = schema.kinds[name] in ("number", "time")
    sizes = [len(each.levels) for each in schema.variables.values() if each.levels and each.columns == (name,)]
    if is_quantity and not (sizes and raw[name].nunique() <= max(sizes)):
        return None
    column = pd.Series(days_or_numbers(raw[name])) if schema.kinds[name] == "time" else raw[name]
    counts = column.value_counts().sort_index()
    if column.dtype == np.float32:  # as the levels are named: 0.1, not 0.10000000149
        counts.index = counts.index.to_numpy().astype(str).astype(float)
    return counts[counts > 0]


def _is_monotone(column: Floats, values: Floats) -> bool:
    """Rounding may tie a few neighbours; a step function such as floor(x) ties many."""
    stride = 1 + len(column) // _ROWS_TO_JUDGE_ORDER
    steps = np.diff(values[::stride][np.unique(column[::stride], return_index=True)[1]])
    return bool(len(steps) and (steps.min() >= 0 or steps.max() <= 0) and np.mean(steps == 0) < 0.01)


def _footprint(term: Term, frame: Frame, vectors: Mapping[str, Floats]) -> Footprint | None:
    if term.is_summed:
        return _footprint_of_entries(term, frame)
    numeric = [vectors[label] for label in surface_covariates(term) if label in vectors]
    if len(numeric) < 2:
        return None
    points = np.column_stack(numeric[:2])
    if term.by and isinstance(frame[term.by.variable], Factor) and (own := term.by.values(frame) > 0).any():
        return Footprint.of(points, own)
    return Footprint.of(points)


def _footprint_of_entries(term: Term, frame: Frame) -> Footprint | None:
    """None beside a covariate such as the lag, which every row has at a few values, with no gaps to show between."""
    labels = [label for label in surface_covariates(term) if not isinstance(frame[label], Factor)][:2]
    if len(labels) < 2 or any(frame.has_equal_rows([label]) for label in labels):
        return None
    return Footprint.of(np.column_stack(frame.entry_values(labels)))


def _mean_row(terms: Sequence[Term], frame: Frame) -> Floats:
    blocks = map(frame.take, runs_of(frame.size, _BLOCK_ROWS))
    return np.asarray(sum(np.concatenate([_sums(term, block) for term in terms]) for block in blocks)) / frame.size


def _sums(term: Term, frame: Frame) -> Floats:
    if term.groups is None:
        return term.column_sums(frame)
    codes, count = term.groups.codes(frame), term.groups.count
    return np.array([np.bincount(codes, column, count) for column in term.within_group(frame).T], float).T.ravel()
