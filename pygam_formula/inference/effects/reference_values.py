"""An effect against a reference value of its covariate: f(x) − f(x₀), whose band closes to nothing at x₀."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pygam_formula.columns.values import level_name
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError, did_you_mean
from pygam_formula.inference.column_values import level_codes
from pygam_formula.inference.effects.grids import Axis, Domain
from pygam_formula.inference.prediction.linear_predictor import ModelRows


@dataclass(frozen=True, eq=False)
class Reference:
    """The values, or levels' codes, of some of a term's covariates. The others stay as they are at each point."""

    domain: Domain
    values: Mapping[Axis, float]
    description: str

    def rows(self, points: Frame) -> ModelRows:
        """The term's rows of the model matrix, with the points moved to the reference."""
        domain = self.domain
        moved = {axis.label: domain.filled(axis, value, points.size) for axis, value in self.values.items()}
        return ModelRows.of(domain.fitted, domain.terms, domain.variables(points.with_columns(moved)))


def references(domains: Sequence[Domain], given: Any) -> list[Reference | None]:
    """Read the ``reference`` argument for each of some terms. A term that has none of its covariates gets None."""
    if given is None:
        return [None] * len(domains)
    by_name = given if isinstance(given, Mapping) else {_only_covariate(domains): given}
    axes = [_axes_by_name(domain) for domain in domains]
    known = list(dict.fromkeys(name for own in axes for name in own))
    for name in by_name:
        if name not in known:
            raise GAMError(
                f"reference names {name!r:.60}, which is not a covariate of the terms shown."
                f"{did_you_mean(str(name), known)} Those are {', '.join(known)}."
            )
    chosen = [{own[name]: value for name, value in by_name.items() if name in own} for own in axes]
    return [_reference(domain, own) if own else None for domain, own in zip(domains, chosen, strict=True)]


def _axes_by_name(domain: Domain) -> dict[str, Axis]:
    """factor(month) also answers to month."""
    columns = {axis: domain.fitted.schema.columns_of(axis.label) for axis in domain.factors}
    aliases = {names[0]: axis for axis, names in columns.items() if len(names) == 1}
    return aliases | {axis.name: axis for axis in domain.free}


def _only_covariate(domains: Sequence[Domain]) -> str:
    names = list(dict.fromkeys(axis.name for domain in domains for axis in domain.quantities or domain.factors))
    if len(names) != 1:
        raise GAMError(
            f"reference could be a value of {' or '.join(names)}. Say which with a dict, as in {{{names[0]!r}: ...}}."
        )
    return names[0]


def _reference(domain: Domain, given: Mapping[Axis, Any]) -> Reference:
    values = {axis: _value(axis, value) for axis, value in given.items()}
    return Reference(domain, values, ", ".join(f"{axis.name} = {level_name(value)}" for axis, value in given.items()))


def _value(axis: Axis, given: Any) -> float:
    if pd.api.types.is_list_like(given):
        raise GAMError(f"reference must give one value for {axis.name}, not {given!r:.60}.")
    if axis.levels is None:
        return float(axis.numbers("reference", [given])[0])
    return level_codes(axis.name, axis.levels, "reference", [given])[0]
