"""Turns one partition into a block, in the same way on every worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pygam_formula.data.schema import Schema
from pygam_formula.data.table import read_table
from pygam_formula.design.block import Block
from pygam_formula.design.source import series_numbers, total_offset, usable_rows
from pygam_formula.families.base import Family
from pygam_formula.formula.specs import PredictorSpec


class Reading(NamedTuple):
    """A partition's usable rows, if any. ``ends_series`` is whether a new series starts after the last of them."""

    block: Block | None
    n_dropped: int
    ends_series: bool


@dataclass(frozen=True, eq=False)
class Reader:
    schema: Schema
    predictors: tuple[PredictorSpec, ...]
    family: Family
    context: Mapping[str, Any]
    rho: float
    ar_start: str | None

    def read(self, partition: pd.DataFrame, previous: Block | None = None) -> Reading:
        """``previous`` is the row of an earlier partition that this one's first AR(1) series continues."""
        if not len(partition):
            return Reading(None, 0, False)
        schema = self.schema
        rows = schema.read(partition, schema.variables, self.context, weights=schema.weights, offset=schema.offset)
        series = series_numbers(self.ar_start, read_table(partition))
        n_dropped, n_started = len(partition) - rows.frame.size, 0 if series is None else series[-1]
        if not rows.frame.size:
            return Reading(None, n_dropped, bool(n_started))
        response = self.family.response(rows.frame[schema.response], rows.weights, schema.response)
        if not response.weights.any():
            return Reading(None, n_dropped, bool(n_started))
        block = Block(rows.frame, response, total_offset(self.predictors, rows.frame, rows.offset))
        series = None if series is None else series[rows.complete]
        ends_series = series is not None and series[response.used_rows[-1]] < n_started
        return Reading(usable_rows(block, self.rho, series, previous), n_dropped, bool(ends_series))
