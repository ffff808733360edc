"""The null deviance of families such as ``gaulss``: about the average response, with the fitted spread."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.partitioned.rows import PartitionedOutcomes, PartitionedRows
from pygam_formula.design.rows import LaidOut
from pygam_formula.families.base import Family

T = TypeVar("T")


class LocationScaleRows(PartitionedRows):
    """Rows whose passes carry no search for a null model."""

    def total(self, task: Callable[[LaidOut], T]) -> T:
        return self.plain_total(task)

    def outcomes(self, coef: Floats) -> PartitionedOutcomes:
        return _Outcomes(self, coef)


class _Outcomes(PartitionedOutcomes):
    """One pass finds the average of each response, and another the deviance about it."""

    def null_deviance(self, family: Family, theta: Floats, intercept: bool) -> float:
        if family.null_model is None:
            return np.nan
        weights, weighted = self.rows.total(_response_sums)
        return self.total(partial(_deviance_about, family, weighted / weights, theta))


def _response_sums(rows: LaidOut) -> tuple[float, Floats]:
    response = rows.block.response
    return float(response.weights.sum()), response.weights @ response.outcomes


def _deviance_about(family: Family, averages: Floats, theta: Floats, block: Block, eta: Floats) -> float:
    return family.deviance_about(averages, block.response, eta, theta)
