"""The differences between the curves, or surfaces, of a factor's levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import level_codes
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.grids import Axis, Domain, base_label, named_terms, terms_using
from pygam_formula.inference.effects.other_terms import SetCovariates
from pygam_formula.inference.effects.partial_effects import Effect, points_of
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows
from pygam_formula.terms.term import Term

_MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Difference:
    """The effect at the ``first`` level of the factor less that at the ``second``."""

    factor: Axis
    first: str
    second: str
    effect: Effect

    @property
    def table(self) -> pd.DataFrame:
        table, levels = self.effect.table.copy(), list(self.factor.levels or ())
        for position, (name, level) in enumerate({"level_1": self.first, "level_2": self.second}.items()):
            table.insert(position, name, pd.Categorical([level] * len(table), levels), allow_duplicates=True)
        return table


def differences(
    term: object,
    band: Band,
    data: Any = None,
    n: int | None = None,
    *,
    group_means: bool = False,
    levels: Sequence[object] | None = None,
) -> list[Difference]:
    fitted = band.fitted
    terms, factor = _compared(fitted, term)
    whole = Domain.of(fitted, terms)
    domain = replace(whole, axes=tuple(axis for axis in whole.axes if axis.label != factor.label))
    points, rows = points_of(domain, data, n)
    frame = domain.variables(points)
    others = _other_terms_of(factor, whole) if checked_flag("group_means", group_means) else []

    def at_level(code: int) -> ModelRows:
        own = frame.with_columns({factor.label: whole.filled(factor, code, frame.size)})
        curves = ModelRows.of(fitted, [each for each in terms if not each.by or each.by.level in (None, code)], own)
        return curves + SetCovariates.of(whole, own).rows(others) if others else curves

    def between(first: str, second: str) -> Difference:
        figures = band.around(Estimates.of(fitted, chosen[first] - chosen[second]))
        return Difference(factor, first, second, Effect.of(domain, frame, figures, rows))

    chosen = {name: at_level(code) for name, code in _codes(factor, levels).items()}
    return [between(*pair) for pair in combinations(chosen, 2)]


def _other_terms_of(factor: Axis, domain: Domain) -> list[Term]:
    """The terms beside the curves that change with the factor's level, and so belong to the gap between levels."""
    fitted = domain.fitted
    factors = {label for term in fitted.terms for label in term.variables if fitted.schema.variables[label].levels}
    if factor.label not in fitted.values_by_level and len(factors) > 1:
        warn(
            f"This slim file is too old to say which other columns go with {factor.name}, so group_means counts only "
            "the terms of that very variable. Refit and save the model again if it has the factor under another name."
        )
    level = SetCovariates.of(replace(domain, axes=(factor,)), Frame({factor.label: domain.filled(factor, 0, 1)}, 1))
    others = [
        term for term in fitted.terms if domain.terms[0].predictor in term.predictors and term not in domain.terms
    ]
    return list(filter(level.moves, others))


def _compared(fitted: Fitted, given: object) -> tuple[tuple[Term, ...], Axis]:
    """The terms that hold the levels' curves, and the factor."""
    # A column may be in other terms too, if only one smooth of it has levels to compare.
    by_level = [each for each in terms_using(fitted, given) if each.by and each.by.level is not None]
    term = by_level[0] if len({base_label(each, fitted) for each in by_level}) == 1 else named_terms(fitted, given)[0]
    if term.by and term.by.level is not None:
        label = base_label(term, fitted)
        return tuple(each for each in fitted.terms if base_label(each, fitted) == label), Axis.of(
            fitted, term.by.variable
        )
    domain = Domain.of(fitted, [term])
    if len(domain.factors) == 1 and domain.quantities:
        return (term,), domain.factors[0]
    # In s(x) + s(x, by=g), "s(x)" is the common curve's own label, but only one thing can be meant.
    varying = [each for each in fitted.terms if each.by and each.by.level is not None]
    labels = {base_label(each, fitted) for each in varying if each.label.startswith(f"{term.label}:")}
    if len(labels) == 1:
        return _compared(fitted, labels.pop())
    raise GAMError(
        f"{term.label} does not have a curve for each level of one factor, so there is nothing to compare. "
        'Use a term such as s(x, by=g), s(x, g, bs="fs") or s(g, x, bs="sz").'
    )


def _codes(factor: Axis, levels: Sequence[object] | None) -> dict[str, int]:
    known = factor.levels or ()
    if levels is not None and not pd.api.types.is_list_like(levels):
        raise GAMError(f"levels must be a list of two or more levels of {factor.name}, not {levels!r}.")
    codes = range(len(known)) if levels is None else level_codes(factor.name, known, "levels", list(levels))
    names = {known[code]: code for code in codes}
    if not 2 <= len(names) <= _MOST_LEVELS:
        raise GAMError(
            f"From 2 to {_MOST_LEVELS} levels of {factor.name} can be compared, not {len(names):,}. "
            f"Choose them, as in levels={list(known[:2])}."
        )
    return names
