"""The warning that a factor ``by=`` has no main effect, decided from the model's columns and not from their names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import warn
from pygam_formula.terms.smooths.options import SmoothOptions
from pygam_formula.terms.term import Groups, Term

_ROWS_PER_COLUMN = 20
_ROUNDING = 1e-8


def warn_of_missing_main_effects(smooths: Sequence[SmoothOptions], terms: Sequence[Term], sample: Frame) -> None:
    """Warn of each smooth by a factor whose levels no term of the same linear predictor can give different means."""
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
    return bool(span.size) and bool(np.linalg.norm(between, 2) > 1 - _ROUNDING)


def _spread_within(levels: Ints, count: int) -> Ints:
    """An even spread of the rows of each level, of about ``count`` rows or all that it has."""
    order, totals = np.argsort(levels, kind="stable"), np.bincount(levels)
    positions = np.arange(len(levels)) - np.repeat(totals.cumsum() - totals, totals)
    return order[positions % np.repeat(np.maximum(totals // count, 1), totals) == 0]


def _centred_span(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    varying = norms > 1e-12 * np.linalg.norm(values, axis=0)
    return orth(centred[:, varying] / norms[varying], _ROUNDING)
