"""``by=``: the copies of a smooth that it makes, their names, and the other terms that they need beside them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import DataError, warn
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.specs import PredictorSpec, SmoothSpec
from pygam_formula.formula.syntax import names_in
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.smooths.options import SmoothOptions
from pygam_formula.terms.term import By, Groups, Term

_ROUNDING = 1e-12
_ASKS_FOR_ORDER = re.compile(r"\bordered(\(|(_result)? ?=)")
_ROWS_PER_COLUMN = 20
_SAME_SPAN = 1e-8


def with_differences(predictors: Sequence[PredictorSpec], sample: Frame) -> list[PredictorSpec]:
    """Mark the smooths by an ordered factor that leave out its first level, as all do in mgcv.

    Stata files and ``pandas.cut`` give ordered factors unasked, so a level is left out only if another term serves it.
    """
    marked = list(predictors)
    for number, predictor in enumerate(predictors):
        own = set(predictor.shared_by or [number])
        beside = [each for at, each in enumerate(predictors) if own.intersection(each.shared_by or [at])]
        others = [smooth for each in beside for smooth in each.smooths if not _is_by_ordered(smooth, sample)]
        smooths = list(predictor.smooths)
        for at, smooth in enumerate(predictor.smooths):
            if _is_by_ordered(smooth, sample):
                if _is_difference(smooth, others, beside, sample):
                    smooths[at] = replace(smooth, is_difference=True)
                else:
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
        """Whether a term is common to all groups but this smooth's own. Others' effects are centred on zero."""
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


def warn_of_missing_main_effects(smooths: Sequence[SmoothOptions], terms: Sequence[Term], sample: Frame) -> None:
    """Warn of each smooth by a factor whose levels no term of the same linear predictor can give different means.

    That is decided from the model's columns, and not from their names.
    """
    for options in smooths:
        spec = options.spec
        # Curves that meet at a point are free to have different means.
        if spec.by is None or options.point is not None or not isinstance(sample[spec.by], Factor):
            continue
        if len(sample.factor(spec.by).levels) > 1 and not _means_can_differ(spec.by, terms, sample):
            warn(
                f"Each curve of {spec.label} by {spec.by} is centred, so the levels of {spec.by} are forced to have "
                f"the same mean. Add {spec.by} to the formula as a term of its own."
            )


def _means_can_differ(by: str, terms: Sequence[Term], sample: Frame) -> bool:
    """Whether the terms can make a function that is constant within each level, but not the same in all."""
    if any(not term.is_smooth and term.variables == (by,) for term in terms):
        return True
    levels = sample.factor(by).codes
    cells = {term: _cells(term, sample) for term in terms}
    if any(_separates(codes, levels) for codes in cells.values() if codes is not None):
        return True
    numeric = [term for term in terms if not term.is_smooth and cells[term] is None]
    # The copies that a factor makes of a smooth differ only in their level, so one stands for all.
    smooths = {(term.margins, term.by and term.by.variable): term for term in terms if term.is_smooth}
    candidates = ([numeric] if numeric else []) + [[term] for term in smooths.values()]
    return any(_spans_a_contrast(together, by, sample) for together in candidates)


def _cells(term: Term, sample: Frame) -> Ints | None:
    """Each row's combination of the term's factors, if the term gives every combination a constant of its own."""
    if not term.is_smooth:
        if not all(isinstance(sample[name], Factor) for name in term.variables):
            return None
        return Groups(term.variables, 0).codes(sample)
    if term.groups is None:
        return None
    values = term.within_group(sample)
    has_constant = np.allclose(values @ np.linalg.lstsq(values, np.ones(sample.size))[0], 1)
    return term.groups.codes(sample) if has_constant else None


def _separates(cells: Ints, levels: Ints) -> bool:
    """Whether the levels fall into two or more sets that have no cell in common."""
    count = int(levels.max()) + 1
    size = count + int(cells.max()) + 1
    links = coo_array((np.ones(len(cells)), (levels, count + cells)), shape=(size, size))
    return np.ptp(connected_components(links, directed=False)[1][levels]) > 0


def _spans_a_contrast(terms: Sequence[Term], by: str, sample: Frame) -> bool:
    """Whether the greatest canonical correlation between the terms' columns and the factor is one."""
    levels = sample.factor(by).codes
    columns = sum(term.size // (term.groups.count if term.groups else 1) for term in terms)
    rows = _spread_within(levels, _ROWS_PER_COLUMN * columns)
    frame = sample.take(rows)
    values = np.hstack([term.within_group(frame) for term in terms])
    span = _centred_span(values)
    sums = np.zeros((int(levels.max()) + 1, span.shape[1]))
    np.add.at(sums, levels[rows], span)
    between = sums / np.sqrt(np.maximum(np.bincount(levels[rows]), 1))[:, None]
    return bool(span.size) and bool(np.linalg.norm(between, 2) > 1 - _SAME_SPAN)


def _spread_within(levels: Ints, count: int) -> Ints:
    """An even spread of the rows of each level, of about ``count`` rows or all that it has."""
    order, totals = np.argsort(levels, kind="stable"), np.bincount(levels)
    positions = np.arange(len(levels)) - np.repeat(totals.cumsum() - totals, totals)
    return order[positions % np.repeat(np.maximum(totals // count, 1), totals) == 0]


def _centred_span(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    varying = norms > 1e-12 * np.linalg.norm(values, axis=0)
    return orth(centred[:, varying] / norms[varying], _SAME_SPAN)
