"""Which rows each fold fits and which it predicts."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from pygam_formula.arguments import checked_count, generator
from pygam_formula.arrays import Ints
from pygam_formula.errors import GAMError, counted
from pygam_formula.fitting.results.fitted import Observations
from pygam_formula.inference.row_values import row_groups

# The positions, among the rows of the fit, of those to train on and those to test on.
Fold: TypeAlias = tuple[Ints, Ints]


def make_folds(rows: Observations, folds: Any, groups: Any, seed: Any) -> list[Fold]:
    codes, rng = None if groups is None else row_groups(rows, "groups", groups), generator(seed)
    if isinstance(folds, str) or not (hasattr(folds, "split") or hasattr(folds, "__iter__")):
        return _random_folds(checked_count("folds", folds, 2), rows.frame.size, codes, rng)
    if hasattr(folds, "split"):
        pairs = folds.split(rows.raw, rows.response.y, codes)
    elif codes is None:
        pairs = folds
    else:
        raise GAMError("folds already says which rows go together. Leave out groups, or give a number of folds.")
    try:
        listed = list(pairs)
    except ValueError as error:
        raise GAMError(f"The splitter in folds could not split the rows: {error}") from error
    if not listed:
        raise GAMError("folds gives no fold. If it is an iterator, it may have been used up.")
    return [_checked(pair, rows.frame.size) for pair in listed]


def _random_folds(count: int, size: int, codes: Ints | None, rng: np.random.Generator) -> list[Fold]:
    """Groups are dealt out in random order, but the largest first, which keeps the folds alike in size."""
    units = np.arange(size) if codes is None else np.unique(codes, return_inverse=True)[1]
    sizes = np.bincount(units)
    if len(sizes) < count:
        there = counted(len(sizes), "row" if codes is None else "group")
        raise GAMError(f"folds is {count}, which is more than the {there} that there are to hold out. Use fewer.")
    shuffled, fold_of = rng.permutation(len(sizes)), np.empty(len(sizes), dtype=np.intp)
    turns = np.arange(len(sizes)) % (2 * count)
    fold_of[shuffled[np.argsort(-sizes[shuffled], kind="stable")]] = np.minimum(turns, 2 * count - 1 - turns)
    return [(np.flatnonzero(fold_of[units] != fold), np.flatnonzero(fold_of[units] == fold)) for fold in range(count)]


def _checked(pair: Any, size: int) -> Fold:
    try:
        train, test = (np.unique(np.arange(size)[np.asarray(each)]) for each in pair)
    except (TypeError, ValueError, IndexError):
        raise GAMError(
            "folds must be a number, a scikit-learn splitter, or pairs (train, test) of positions among the "
            f"{counted(size, 'complete row')} of the fit. To hold out groups of your own, give them as groups."
        ) from None
    if not (len(train) and len(test)) or np.intersect1d(train, test, assume_unique=True).size:
        raise GAMError("Each fold needs rows to train on and others to test on, with none in both.")
    return train, test
