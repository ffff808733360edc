"""Rounds covariates to a few thousand values, so that a basis is evaluated on those alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Column, Factor, Frame

# A basis at this many points still fits in the processor's cache. A margin with several covariates gets a grid.
BINS = 2048
GRID_CELLS = 2**14
_LOOKUP_CELLS = 2**16
_QUANTILE_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class Bins:
    """Each row's bin, and a frame with one row per bin: the mean of the rows in it."""

    index: Ints
    centres: Frame


#: Gives the bins of some variables, the same ones to every term that asks.
Binner = Callable[[tuple[str, ...]], Bins]


def bin_rows(frame: Frame, variables: Sequence[str]) -> Bins:
    numeric = sum(not isinstance(frame[variable], Factor) for variable in variables)
    each = BINS if numeric <= 1 else max(round(GRID_CELLS ** (1 / numeric)), 32)
    index, counts = _renumbered(_cells(frame[variables[0]], each))
    for variable in variables[1:]:
        index, counts = _renumbered(_cells(frame[variable], each) * len(counts) + index)
    if frame.memo is not None and 2 * len(counts) > frame.size:
        # Little would be saved, and the bases are already known at the rows themselves.
        return Bins(np.arange(frame.size), frame)
    centres = {variable: _centres(frame[variable], index, counts) for variable in variables}
    return Bins(index, Frame(centres, len(counts), memo={}))


def _cells(column: Column, count: int) -> Ints:
    if isinstance(column, Factor):
        return column.codes.astype(np.intp)
    low, high = column.min(), column.max()
    if low == high:
        return np.zeros(len(column), dtype=np.intp)
    edges = _edges(np.sort(column[:: len(column) // _QUANTILE_ROWS + 1]), low, high, count)
    spacing = (high - low) / _LOOKUP_CELLS
    if np.mean(np.diff(edges) < 2 * spacing) > 0.05:
        return np.searchsorted(edges, column)
    # Unless outliers squeeze the bins together, a fine even grid finds them without a search.
    lookup = np.bincount(np.rint((edges - low) / spacing).astype(np.intp), minlength=_LOOKUP_CELLS + 1).cumsum()
    position = np.multiply(column - low, 1 / spacing, out=np.empty(len(column), np.intp), casting="unsafe")
    return lookup.take(position, out=position, mode="clip")


def _edges(ordered: Floats, low: float, high: float, count: int) -> Floats:
    """Edges halfway between equal counts and equal widths, so that neither crowds nor tails get coarse bins."""
    values = np.unique(np.concatenate([[low], ordered, [high]]))
    mixture = np.linspace(0, 0.5, len(values)) + 0.5 * (values - low) / (high - low)
    return np.interp(np.arange(1, count) / count, mixture, values)


def _renumbered(cells: Ints) -> tuple[Ints, Ints]:
    """The same partition with no empty cell, and each cell's count."""
    counts = np.bincount(cells)
    if counts.all():
        return cells, counts
    return (np.cumsum(counts > 0) - 1).take(cells), counts[counts > 0]


def _centres(column: Column, index: Ints, counts: Ints) -> Column:
    if isinstance(column, Factor):
        codes = np.empty(len(counts), dtype=column.codes.dtype)
        codes[index] = column.codes
        return Factor(codes, column.levels, column.ordered)
    return np.bincount(index, column) / counts
