"""Partial effects: what one term adds to its linear predictor, with a band."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Frame
from pygam_formula.data.schema import CompleteRows
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.bands import Band, Functional
from pygam_formula.inference.effects.grids import Domain
from pygam_formula.inference.effects.other_terms import SetCovariates, is_centred
from pygam_formula.inference.effects.reference_values import Reference
from pygam_formula.inference.prediction.intervals import limits_of_mean, warn_if_out_of_range
from pygam_formula.inference.prediction.linear_predictor import ModelRows
from pygam_formula.inference.reporting.random_effects import effect_rows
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
    if reference:
        if type != "link":
            raise GAMError(
                'An effect against a reference is on the link scale. Leave out type="response"; transform="exp" '
                "gives a ratio."
            )
        contrast = reference.contrast(ModelRows.of(fitted, domain.terms, frame), points)
        return Effect.of(domain, frame, band.around(contrast), rows)
    if type == "response":
        return Effect.of(domain, frame, _on_response_scale(domain, frame, band), rows)
    # As in mgcv, the mean's uncertainty is added only to a smooth that has been centred.
    with_mean = checked_flag("se_with_mean", se_with_mean) and is_centred(term)
    others = _mean_of_others(fitted, domain.terms) if with_mean else None
    estimates = band.around(Functional(ModelRows.of(fitted, domain.terms, frame), shared=others))
    if others is not None:
        estimates |= {name: estimates[name] - others @ fitted.coef for name in ("fit", "lower", "upper")}
    return Effect.of(domain, frame, estimates, rows)


def group_effects(domain: Domain, band: Band) -> pd.DataFrame:
    """For a term such as (1 + x | g), a row for each effect of each group."""
    (term,) = domain.terms
    groups = replace(domain, axes=tuple(axis for axis in domain.axes if axis.label in term.random_factors))
    names, levels = term.effect_names, groups.grid()
    table = groups.covariates(levels.take(np.arange(term.size) // len(names)))
    table["effect_" if "effect" in table else "effect"] = np.tile(names, levels.size)
    return pd.DataFrame(table | band.around(Functional(effect_rows(domain.fitted, term))))


def _mean_of_others(fitted: Fitted, terms: Sequence[Term]) -> Floats:
    """The row of the model matrix that averages the rest of these terms' predictor (Marra and Wood 2012)."""
    others = [term for term in fitted.terms if terms[0].predictor in term.predictors and term not in terms]
    return _mean_row(fitted, others)


def _mean_row(fitted: Fitted, terms: Sequence[Term]) -> Floats:
    means, row = fitted.covariate_summaries.get().mean_row.get(), np.zeros(len(fitted.coef))
    for term in terms:
        row[fitted.columns[term]] = means[fitted.columns[term]]
    return row


def _on_response_scale(domain: Domain, frame: Frame, band: Band) -> dict[str, Floats]:
    """The response, or the parameter that the term's predictor governs, at the mean η with these covariates set.

    The band is that of the term's own predictor.
    """
    fitted, family, term = domain.fitted, domain.fitted.family, domain.terms[0]
    if not family.has_numeric_mean or term.shared_by:
        raise GAMError(
            f'No single response of the {family.name} family goes with {term.label}, so type="response" does not '
            "apply. Use plot_predictions or marginal_means, which give each of them."
        )
    covariates, number = SetCovariates.of(domain, frame), term.predictor

    def whole_predictor(position: int) -> Functional:
        terms = [each for each in fitted.terms if position in each.predictors]
        moving = [each for each in terms if each in domain.terms or covariates.moves(each)]
        still = _mean_row(fitted, [each for each in terms if each not in moving])
        return Functional(covariates.rows(moving), shared=still)

    predictors = list(map(whole_predictor, range(family.n_predictors)))
    estimates, eta = band.around(predictors[number]), np.array([each.value(fitted.coef) for each in predictors])
    ends = (np.where(np.arange(len(eta))[:, None] == number, estimates[name], eta) for name in ("lower", "upper"))
    own = number if family.mean_names else ...
    warn_if_out_of_range(fitted, eta)
    with np.errstate(all="ignore"):
        mean, derivative = family.mean(eta, fitted.theta)[own], family.mean_slopes(eta, fitted.theta)[number][own]
        lower, upper = (each[own] for each in limits_of_mean(fitted, eta, *ends))
    return {"fit": mean, "se": np.abs(derivative) * estimates["se"], "lower": lower, "upper": upper}
