"""``by=``: the copies of a smooth that it makes, and their names."""

from __future__ import annotations

import numpy as np

from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.errors import DataError, warn
from pygam_formula.formula.specs import PredictorSpec, SmoothSpec
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.term import By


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
    """Whether ``by`` is a number that is not the same in every row."""
    if by is None or isinstance(column := statistics.sample[by], Factor):
        return False
    return bool(np.ptp(column) > 0) or len(statistics.distinct([by])) > 1


def lacks_main_effect(by: str, predictor: PredictorSpec, sample: Frame) -> bool:
    """Whether ``by`` is a factor whose levels get means of their own from no other term."""
    column = sample[by]
    if not isinstance(column, Factor) or len(column.levels) < 2:
        return False
    terms = [term for term in predictor.parametric if all(isinstance(sample[name], Factor) for name in term)]
    if any(_determines(sample[name], column) for term in terms for name in term):
        return False
    return not any(by in spec.variables for spec in predictor.smooths)


def _determines(finer: Column, coarser: Factor) -> bool:
    """Whether each level of one factor lies in one level of another, as those of g do in ``ordered(g)``."""
    if not isinstance(finer, Factor):
        return False
    implied = np.zeros(len(finer.levels), coarser.codes.dtype)
    implied[finer.codes] = coarser.codes
    return bool((implied[finer.codes] == coarser.codes).all())


def warn_of_missing_main_effect(spec: SmoothSpec) -> None:
    warn(
        f"Each curve of {spec.label} by {spec.by} is centred, so the levels of {spec.by} are forced to have the same "
        f"mean. Add {spec.by} to the formula as a term of its own."
    )
