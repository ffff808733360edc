"""The summary of several quantiles of one response."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from pygam_formula.inference.reporting.report import PrintedTable, Report, Summary


@dataclass(frozen=True, eq=False, repr=False)
class QuantileSummary(Report):
    """Each quantile's summary in turn. Its tables are theirs, stacked under the index level ``quantile``."""

    _summaries: Mapping[float, Summary]

    @property
    def parametric(self) -> pd.DataFrame:
        """``estimate``, ``std_error``, ``statistic`` and ``p_value`` of each parametric coefficient."""
        return pd.concat({key: each.parametric for key, each in self._summaries.items()}, names=["quantile", "term"])

    @property
    def smooths(self) -> pd.DataFrame:
        """``edf``, ``ref_df``, ``statistic`` and ``p_value`` of each smooth."""
        return pd.concat({key: each.smooths for key, each in self._summaries.items()}, names=["quantile", "term"])

    @property
    def deviance_explained(self) -> pd.Series:
        """The share of a constant's loss that each model saves, from 0 to 1."""
        shares = {key: each.deviance_explained for key, each in self._summaries.items()}
        return pd.Series(shares, name="deviance_explained").rename_axis("quantile")

    def _items(self) -> Iterator[str | PrintedTable]:
        for position, summary in enumerate(self._summaries.values()):
            yield from ("", "") if position else ()
            yield from summary._items()
