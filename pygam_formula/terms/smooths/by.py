"""``by=``: the copies of a smooth that it makes, and their names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import DataError, warn
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.specs import PredictorSpec, SmoothSpec
from pygam_formula.formula.syntax import names_in
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.term import By

_ROUNDING = 1e-12
_ASKS_FOR_ORDER = re.compile(r"\bordered(\(|(_result)? ?=)")


def with_differences(predictors: Sequence[PredictorSpec], sample: Frame) -> list[PredictorSpec]:
    """Mark the smooths by an ordered factor that leave out its first level, as all do in mgcv.

    Stata files and ``pandas.cut`` give ordered factors unasked, so a level is left out only if another term serves it.
    """
    marked = list(predictors)
    for number, predictor in enumerate(predictors):
        own = set(predictor.shared_by or [number])
        beside = [each for at, each in enumerate(predictors) if own.intersection(each.shared_by or [at])]
        others = [smooth for each in beside for smooth in each.smooths if not _is_by_ordered(smooth, sample)]
        smooths = []
        for smooth in predictor.smooths:
            if not _is_by_ordered(smooth, sample):
                smooths.append(smooth)
            elif _is_difference(smooth, others, beside, sample):
                smooths.append(replace(smooth, is_difference=True))
            else:
                smooths.append(smooth)
                others.append(smooth)
        marked[number] = replace(predictor, smooths=tuple(smooths))
    return marked


def _is_by_ordered(spec: SmoothSpec, sample: Frame) -> bool:
    return spec.by is not None and isinstance(column := sample[spec.by], Factor) and column.ordered


def _is_difference(
    spec: SmoothSpec, smooths: Sequence[SmoothSpec], predictors: Sequence[PredictorSpec], sample: Frame
) -> bool:
    """Whether the formula asks for an ordered factor, the first level has nothing to smooth, or other terms do that."""
    assert spec.by is not None
    first = sample.take(np.flatnonzero(sample.factor(spec.by).codes == 0))
    is_constant = first.size > 1 and first.width(spec.variables) == 1 and first.has_equal_rows(spec.variables)
    if is_constant or _ASKS_FOR_ORDER.search(spec.by):
        return True
    columns = _columns(spec.variables)

    def are_common(labels: Sequence[str]) -> bool:
        """Not so for the effects of groups that this smooth does not have, which are centred on zero."""
        return _columns(label for label in labels if isinstance(sample[label], Factor)) <= columns

    random = [(term.group, *sum(term.effects.parametric, ())) for each in predictors for term in each.random]
    mains = [smooth.variables for smooth in smooths if smooth.by != spec.by]
    covered = [_columns(labels) for labels in (*mains, *random) if are_common(labels)]
    if any(columns <= each for each in covered):
        return True
    linear = [_columns(term) for each in predictors for term in each.parametric]
    if not any(columns & each for each in (*covered, *linear)):
        return False
    warn(
        f"{spec.by!r} is an ordered factor, so its first level, {sample.factor(spec.by).levels[0]!r}, gets no "
        f"{spec.label}, and other terms stand in for only a part of it. For differences from that level, add "
        f"{spec.label} without by=. For a smooth at every level, write by=factor({spec.by}, ordered=FALSE). "
        f"If it is meant, write by=ordered({spec.by})."
    )
    return True


def _columns(labels: Iterable[str]) -> set[str]:
    return {name for label in labels for name in names_in(parse_expression(label))}


def by_copies(spec: SmoothSpec, sample: Frame) -> dict[str, By | None]:
    """Each copy's ``by``, under the suffix of its label. Among differences, the first level gets no copy."""
    if spec.by is None:
        return {"": None}
    column = sample[spec.by]
    if not isinstance(column, Factor):
        return {f":{spec.by}": By(spec.by)}
    if spec.is_difference and len(column.levels) < 2:
        raise DataError(f"{spec.label} compares the levels of {spec.by!r} with its first, but it has only one.")
    codes = range(spec.is_difference, len(column.levels))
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
