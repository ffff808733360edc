"""Partial effects: what one term adds to its linear predictor, with a band."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.data.schema import Rows
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.cox import Cox
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.bands import Band, Functional
from pygam_formula.inference.effects.grids import Domain
from pygam_formula.inference.effects.reference_values import Reference
from pygam_formula.inference.prediction.linear_predictor import ModelRows
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class Effect:
    """A table of covariates and estimates, with the complete points that it was computed at."""

    domain: Domain
    points: Frame
    table: pd.DataFrame

    @classmethod
    def of(cls, domain: Domain, points: Frame, estimates: Mapping[str, Floats], rows: Rows | None = None) -> Effect:
        """With the user's own ``rows``, the table is on their index, and the incomplete ones give NaN."""
        table = pd.DataFrame({**domain.covariates(points), **estimates})
        if rows and not rows.complete.all():
            table = table.set_axis(np.flatnonzero(rows.complete)).reindex(range(len(rows.index)))
        return cls(domain, points, table.set_axis(rows.index) if rows else table)


def points_of(domain: Domain, data: Any, n: int | None, slices: int = 3) -> tuple[Frame, Rows | None]:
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
    with_mean = type == "response" or (checked_flag("se_with_mean", se_with_mean) and _is_centred(term))
    others = _mean_of_others(fitted, domain.terms) if with_mean else None
    estimates = band.around(Functional(ModelRows.of(fitted, domain.terms, frame), shared=others))
    if type == "response":
        estimates = _on_response_scale(fitted, term, estimates)
    elif others is not None:
        estimates |= {name: estimates[name] - others @ fitted.coef for name in ("fit", "lower", "upper")}
    return Effect.of(domain, frame, estimates, rows)


def _is_centred(term: Term) -> bool:
    """Whether a constraint took the term's level away. As in mgcv, only then is the mean's uncertainty added."""
    has_own_level = term.groups or term.basis in (("re",), ("sz",)) or (term.by and term.by.level is None)
    return term.is_smooth and term.kind != "ti" and not has_own_level


def _mean_of_others(fitted: Fitted, terms: Sequence[Term]) -> Floats:
    """The row of the model matrix that averages the rest of these terms' predictor (Marra and Wood 2012)."""
    others = [term for term in fitted.terms if term.predictor == terms[0].predictor and term not in terms]
    return _mean_row(fitted, others)


def _mean_row(fitted: Fitted, terms: Sequence[Term]) -> Floats:
    means, row = fitted.covariate_summaries.get().mean_row.get(), np.zeros(len(fitted.coef))
    for term in terms:
        row[fitted.columns[term]] = means[fitted.columns[term]]
    return row


def _on_response_scale(fitted: Fitted, term: Term, estimates: Mapping[str, Floats]) -> dict[str, Floats]:
    """The response, or the parameter that this predictor governs, with any other predictors at their means."""
    family, number = fitted.family, term.predictor
    if isinstance(family, Cox) or family.has_classes:
        raise GAMError(
            f'No single response of the {family.name} family goes with {term.label}, so type="response" does not '
            "apply. Use plot_predictions or predict, which give the probabilities."
        )
    levels = [
        _mean_row(fitted, [each for each in fitted.terms if each.predictor == other]) @ fitted.coef
        for other in range(family.n_predictors)
    ]

    def predictors(values: Floats) -> Floats:
        return np.array(
            [values if other == number else np.full_like(values, level) for other, level in enumerate(levels)]
        )

    own = number if family.mean_names else ...
    fit = predictors(estimates["fit"])
    with np.errstate(all="ignore"):
        slope = family.mean_slopes(fit, fitted.theta)[number][own]
        mean, *ends = (
            family.mean(predictors(estimates[name]), fitted.theta)[own] for name in ("fit", "lower", "upper")
        )
    lower, upper = np.sort(ends, axis=0)
    return {"fit": mean, "se": np.abs(slope) * estimates["se"], "lower": lower, "upper": upper}
