"""Turns one partition into a block, in the same way on every worker."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygam_formula.arrays import Ints
from pygam_formula.data.schema import Schema
from pygam_formula.data.table import Table
from pygam_formula.design.block import Block
from pygam_formula.design.partitioned.expressions import Expressions
from pygam_formula.design.source import offsets_of, sum_offsets, usable_rows
from pygam_formula.families.base import Family


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to read a partition as the sample was read."""

    schema: Schema
    expressions: Expressions
    family: Family
    is_autoregressive: bool

    def read(self, table: Table, previous: Block | None = None) -> Block | None:
        """The usable rows, if any. ``previous`` is the earlier row that the first AR(1) series continues."""
        schema, context = self.schema, self.expressions.context
        rows = schema.read(table, schema.variables, context, weights=schema.weights, offset=schema.offset)
        if not rows.frame.size:
            return None
        response = self.family.response(rows.frame[schema.response], rows.weights, schema.response)
        if not response.weights.any():
            return None
        block = Block(
            rows.frame, response, sum_offsets(offsets_of(self.expressions.spec, self.family), rows.frame, rows.offset)
        )
        if not self.is_autoregressive:
            return usable_rows(block)
        series = self.expressions.series(table)
        numbers = np.zeros(block.size, int) if series is None else series[rows.complete]
        return _linked(usable_rows(block), numbers[response.weights > 0], previous)


def _linked(block: Block, series: Ints, previous: Block | None) -> Block:
    """The rows, each linked to the one before it in its series. Series number zero continues from ``previous``."""
    continues = np.diff(series, prepend=0 if previous else -1) == 0
    before = Block.joined([previous or block.take(slice(1)), block.take(slice(-1))])
    return replace(block, gaps=np.where(continues, 1, np.inf), before=before)
