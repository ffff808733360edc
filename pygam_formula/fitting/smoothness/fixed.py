"""The ``sp`` and ``min_sp`` arguments, and the labels of smoothing parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pygam_formula.arguments import checked_numbers
from pygam_formula.errors import GAMError
from pygam_formula.terms.term import Penalty, Term


def leading_penalties(terms: Sequence[Term]) -> list[int]:
    """Positions among all the penalties, leaving out those that share an earlier one's parameter through ``id``."""
    first: dict[object, int] = {}
    for position, penalty in enumerate(all_penalties(terms)):
        first.setdefault(penalty.id or position, position)
    return list(first.values())


def all_penalties(terms: Sequence[Term]) -> list[Penalty]:
    return [penalty for term in terms for penalty in term.penalties]


def with_sp(terms: Sequence[Term], given: object) -> tuple[Term, ...]:
    """The terms with the given smoothing parameters fixed. As in mgcv, a term's own ``sp=`` comes first."""
    penalties = all_penalties(terms)
    fixed = {penalty.id or penalty: penalty.sp for penalty in reversed(penalties) if penalty.sp is not None}
    if given is not None:
        values = _numbers(given)
        leading = [penalties[position] for position in leading_penalties(terms)]
        if len(values) not in (len(penalties), len(leading)):
            labels = ", ".join(penalty.label for penalty in leading)
            raise GAMError(f"sp needs {len(leading)} values, one for each penalty ({labels}), not {len(values)}.")
        for penalty, value in zip(leading if len(values) == len(leading) else penalties, values, strict=True):
            if value >= 0:
                fixed.setdefault(penalty.id or penalty, value)
    if not fixed:
        return tuple(terms)
    return tuple(
        replace(term, penalties=tuple(replace(each, sp=fixed.get(each.id or each)) for each in term.penalties))
        for term in terms
    )


def with_min_sp(terms: tuple[Term, ...], given: object) -> tuple[Term, ...]:
    """The terms with a lower bound on each smoothing parameter. A fixed one is raised to it."""
    if given is None:
        return terms
    bounds, penalties = checked_numbers("min_sp", given), all_penalties(terms)
    if len(bounds) != len(penalties) or min(bounds, default=0) < 0:
        labels = ", ".join(penalty.label for penalty in penalties)
        raise GAMError(
            f"min_sp needs {len(penalties)} values of at least 0, one for each penalty ({labels}), not {given!r}."
        )
    bounded = {
        each: replace(each, least_sp=least, sp=None if each.sp is None else max(each.sp, least))
        for each, least in zip(penalties, bounds, strict=True)
    }
    return tuple(replace(term, penalties=tuple(bounded[each] for each in term.penalties)) for term in terms)


def _numbers(given: object) -> list[float]:
    try:
        values = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise GAMError(f"sp must be finite numbers, with a negative one wherever it is to be estimated, not {given!r}.")
    return values.tolist()
