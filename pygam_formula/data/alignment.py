"""Pairing values that come apart from the data with the data's rows."""

from __future__ import annotations

from typing import TypeVar

import pandas as pd

from pygam_formula.errors import warn

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)


def in_order_of(index: pd.Index, values: Labelled, name: str) -> Labelled:
    """Values with the same labels are put in the index's order, as in pandas. Any others stay as they are."""
    own = values.index
    if len(own) != len(index) or own.equals(index):
        return values
    if own.is_unique and own.nlevels == index.nlevels:
        positions = own.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
        is_comparable = (positions >= 0).any()
    else:
        is_comparable = own.nlevels == index.nlevels
    # Row numbers beside labels of another kind, such as dates, can only mean positions.
    if is_comparable or not (_is_row_numbers(own) or _is_row_numbers(index)):
        row = next((row for row in range(len(own)) if str(own[row]) != str(index[row])), 0)
        warn(
            f"{name!r} cannot be matched to the data by its index, so it was paired with them by position: in row "
            f"{row + 1:,}, its label {own[row]} with their {index[row]}. To match by label, put the columns in one "
            "pandas.DataFrame first. If position is meant, pass its to_numpy()."
        )
    return values


def _is_row_numbers(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
