"""Partial effects: what one term adds to its linear predictor, with a band."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.values import level_name
from pygam_formula.data.frame import Frame
from pygam_formula.data.schema import CompleteRows
from pygam_formula.errors import GAMError, did_you_mean, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import level_codes
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.grids import Axis, Domain
from pygam_formula.inference.effects.other_terms import SetCovariates, is_centred
from pygam_formula.inference.integration import Integrated
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows
from pygam_formula.inference.prediction.new_data import lacks_groups
from pygam_formula.inference.prediction.new_groups import random_terms
from pygam_formula.inference.reporting.random_effects import effect_rows
from pygam_formula.inference.scales import Mean, Scale, scale_of
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class Effect:
    """A table of covariates and estimates, with the complete points that it was computed at."""

    domain: Domain
    points: Frame
    table: pd.DataFrame

    @classmethod
    def of(
        cls, domain: Domain, points: Frame, estimates: Mapping[str, Floats], rows: CompleteRows | None = None
    ) -> Effect:
        """With the user's own ``rows``, the table is on their index, and the incomplete ones give NaN."""
        table = pd.DataFrame({**domain.covariates(points), **estimates})
        if rows and not rows.complete.all():
            table = table.set_axis(np.flatnonzero(rows.complete)).reindex(range(len(rows.index)))
        return cls(domain, points, table.set_axis(rows.index) if rows else table)

    @property
    def in_empty_group(self) -> Bools:
        """Which points are at a combination of levels that no row has, as where one factor is nested in another.

        A term has coefficients for these too. Their columns are zero, so their mean and their estimate are both zero,
        and a slim model knows that.
        """
        fitted, term = self.domain.fitted, self.domain.terms[0]
        if term.groups is None or len(term.groups.variables) + bool(term.by) < 2:
            return np.zeros(self.points.size, bool)
        means, sizes = fitted.covariate_summaries.get().mean_row.get(), np.abs(fitted.coef)
        columns = fitted.columns[term]
        is_used = (means[columns] != 0) | (sizes[columns] > 1e-9 * sizes[columns].max())
        return ~is_used.reshape(term.groups.count, -1).any(axis=1)[term.groups.codes(self.points)]


def points_of(domain: Domain, data: Any, n: int | None, slices: int = 3) -> tuple[Frame, CompleteRows | None]:
    """The user's points, or else a grid."""
    if data is None:
        return domain.grid(n, slices), None
    if n is not None:
        raise GAMError("n is the size of the grid that is used when there are no data. Give data or n, not both.")
    rows = domain.read(data)
    return rows.frame, rows


def partial_effect(
    domain: Domain,
    band: Band,
    data: Any = None,
    n: int | None = None,
    *,
    type: str = "link",
    se_with_mean: bool = False,
    slices: int = 3,
    reference: Reference | None = None,
) -> Effect:
    require_one_of("type", type, ("link", "response"))
    fitted, term = domain.fitted, domain.terms[0]
    points, rows = points_of(domain, data, n, slices)
    frame = domain.variables(points)
    if type == "response":
        if reference:
            raise GAMError(
                'An effect against a reference is on the link scale. Leave out type="response"; transform="exp" '
                "gives a ratio."
            )
        return Effect.of(domain, frame, _on_response_scale(domain, frame, band), rows)
    own = ModelRows.of(fitted, domain.terms, frame)
    estimates = Estimates.of(fitted, own - reference.rows(points) if reference else own)
    # As in mgcv, a centred smooth's band may have the error of the other terms' mean too (Marra and Wood 2012).
    if checked_flag("se_with_mean", se_with_mean) and is_centred(term) and not reference:
        others = [each for each in fitted.terms if term.predictor in each.predictors and each not in domain.terms]
        estimates = replace(estimates, dense=_mean_row(fitted, others)[None, None])
    return Effect.of(domain, frame, band.around(estimates), rows)


def group_effects(domain: Domain, band: Band) -> pd.DataFrame:
    """For a term such as (1 + x | g), a row for each effect of each group."""
    (term,) = domain.terms
    groups = replace(domain, axes=tuple(axis for axis in domain.axes if axis.label in term.random_factors))
    names, levels = term.effect_names, groups.grid()
    table = groups.covariates(levels.take(np.arange(term.size) // len(names)))
    table["effect_" if "effect" in table else "effect"] = np.tile(names, levels.size)
    return pd.DataFrame(table | band.around(Estimates.of(domain.fitted, effect_rows(domain.fitted, term))))


def _mean_row(fitted: Fitted, terms: Sequence[Term]) -> Floats:
    means, row = fitted.covariate_summaries.get().mean_row.get(), np.zeros(len(fitted.coef))
    for term in terms:
        row[fitted.columns[term]] = means[fitted.columns[term]]
    return row


def _on_response_scale(domain: Domain, frame: Frame, band: Band) -> dict[str, Floats]:
    """The response, or the parameter that the term's predictor governs, at the mean η with these covariates set.

    It is the population's: the random effects of groups that the covariates do not name are integrated over.
    """
    fitted, family, term = domain.fitted, domain.fitted.family, domain.terms[0]
    if not family.has_numeric_mean or term.shared_by:
        raise GAMError(
            f'No single response of the {family.name} family goes with {term.label}, so type="response" does not '
            "apply. Use plot_predictions or marginal_means, which give each of them."
        )
    covariates = SetCovariates.of(domain, frame)
    moving = [each for each in fitted.terms if each in domain.terms or covariates.moves(each)]
    named = {*covariates.variables.columns, *covariates.columns}
    unnamed = [each for each in random_terms(fitted, fitted.terms) if lacks_groups(fitted, each, named)]
    kept = [each for each in fitted.terms if each not in unnamed]
    predictors = [[each for each in kept if number in each.predictors] for number in range(family.n_predictors)]
    varied = Estimates.of(fitted, *(covariates.rows([x for x in own if x in moving]) for own in predictors))
    still = np.array([[_mean_row(fitted, [x for x in own if x not in moving])] for own in predictors])
    scale: Scale = scale_of(fitted, "response") if fitted.theta_errors else Mean(fitted)
    estimates = scale.estimates(Estimates(varied.values + still @ fitted.coef, varied.rows, still), None)
    scale.warn(estimates.values, None)
    if integrated := Integrated.of(scale, unnamed, unnamed):

        def mean_columns(term: Term, variables: Frame) -> Floats:
            return replace(covariates, variables=variables).rows([term]).parts[0].values

        variances = integrated.groups.variances(covariates.variables, columns=mean_columns)
        scale, estimates = integrated, integrated.of_rows(estimates, variances)
    return band.around(estimates, scale, term.predictor if scale.names else 0)


@dataclass(frozen=True, eq=False)
class Reference:
    """The x₀ of an effect f(x) − f(x₀): values, or levels' codes, of some covariates. The others vary with x."""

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
