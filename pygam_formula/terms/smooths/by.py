"""``by=``: the copies of a smooth that it makes, and their names."""

from __future__ import annotations

import numpy as np

from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import DataError
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.term import By

_ROUNDING = 1e-12


def by_copies(spec: SmoothSpec, sample: Frame) -> dict[str, By | None]:
    """Each copy's ``by``, under the suffix of its label. An ordered factor's first level gets no copy."""
    if spec.by is None:
        return {"": None}
    column = sample[spec.by]
    if not isinstance(column, Factor):
        return {f":{spec.by}": By(spec.by)}
    if column.ordered and len(column.levels) < 2:
        raise DataError(f"{spec.label} compares the levels of {spec.by!r} with its first, but it has only one.")
    codes = range(column.ordered, len(column.levels))
    return {f":{spec.by}{column.levels[code]}": By(spec.by, code) for code in codes}


def varies(by: str | None, statistics: CovariateStatistics) -> bool:
    """Whether ``by`` is a number that is not the same in every row, or a matrix whose rows have different sums."""
    if by is None or isinstance(column := statistics.sample[by], Factor):
        return False
    if column.ndim == 2:
        # The mean of all the rows stands in for those that the sample lacks.
        sums = np.append(column.sum(axis=1), statistics.mean(by) * column.shape[1])
        return bool(np.ptp(sums) > _ROUNDING * np.abs(column).sum(axis=1).max())
    return bool(np.ptp(column) > 0) or len(statistics.distinct([by])) > 1
