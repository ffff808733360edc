"""Whether the figures of several fits can be set side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted, Observations


def require_same_data(fits: Sequence[Fitted], caller: str) -> None:
    if len(fits) > 1 and any(each.family.fits_quantile for each in fits):
        raise GAMError(
            f"{caller} compares likelihoods, but a quantile model has only a loss, on a scale of its own. Compare the "
            "pinball scores of cross_validate(), or test the terms of the larger model with anova(model)."
        )
    for number, other in enumerate(fits[1:], start=2):
        if difference := _difference(fits[0], other):
            raise GAMError(
                f"{caller} needs models fitted to the same rows and response, but models 1 and {number} {difference}"
            )


def _difference(first: Fitted, other: Fitted) -> str | None:
    if first.family.has_partial_likelihood != other.family.has_partial_likelihood:
        return "are not both cox.ph, whose partial likelihood is of the order of the times alone."
    if first.nobs != other.nobs:
        cure = "Drop the rows that are incomplete for either, and refit." if first.n_dropped + other.n_dropped else ""
        return f"have {first.nobs:,} and {other.nobs:,} rows. {cure or 'Fit both to one frame.'}"
    if _same_outcomes(first, other):
        return None
    if first.schema.response != other.schema.response:
        return (
            f"have the responses {first.schema.response!r} and {other.schema.response!r}. "
            "In place of a transformed response, try a link, as in Gamma(link=log)."
        )
    return f"differ in their rows, their weights or their values of {first.schema.response!r}. Fit both to one frame."


def _same_outcomes(first: Fitted, other: Fitted) -> bool:
    if not (first.observations and other.observations) or first.observations.is_sample or other.observations.is_sample:
        return first.schema.response == other.schema.response and _same_null_deviance(first, other)
    one, two = _outcomes(first, first.observations), _outcomes(other, other.observations)
    if one.shape != two.shape:
        return False
    # The same rows may come in another order.
    return _close(one.to_numpy(), two.to_numpy()) or (
        one.index.is_unique and one.index.nlevels == two.index.nlevels and _close(*_aligned(one, two))
    )


def _outcomes(fitted: Fitted, rows: Observations) -> pd.DataFrame:
    response = rows.response
    # Each family numbers its classes in its own way.
    first_code = response.y.min() if fitted.family.has_classes else 0
    columns = [response.outcomes - first_code, response.weights]
    return pd.DataFrame(np.column_stack(columns), rows.raw.index)[response.weights > 0]


def _aligned(one: pd.DataFrame, two: pd.DataFrame) -> tuple[Floats, Floats]:
    return one.reindex(two.index).to_numpy(), two.to_numpy()


def _close(one: Floats, two: Floats) -> bool:
    return bool((np.abs(one - two) <= 1e-7 * np.ptp(two, axis=0) + 1e-12 * np.abs(two)).all())


def _same_null_deviance(first: Fitted, other: Fitted) -> bool:
    """Whether the null deviances agree: the only check of the response when a model lacks its rows."""
    alike = first.family == other.family and not len(first.theta) and first.family.n_predictors == 1
    for fitted in (first, other):
        has_offset = any(fitted.offsets) or fitted.schema.offset or fitted.offset_was_array
        alike = alike and not has_offset and not fitted.terms[0].variables
    one, two = (each.goodness.get().null_deviance for each in (first, other))
    return not alike or bool(np.isclose(one, two, atol=0))


def has_comparable_scores(fits: Sequence[Fitted]) -> bool:
    """REML integrates out the unpenalised coefficients, so it compares only models that have the same ones."""
    criteria = {
        (each.penalised.settings.criterion, each.penalised.settings.gamma, each.penalised.settings.scale)
        for each in fits
    }
    families = {(each.family.name, each.family.links) for each in fits}
    # Under PQL each score is that of the fit's own working response.
    is_pql = any(each.penalised.settings.uses_working_models and not each.family.is_least_squares for each in fits)
    if len(criteria) > 1 or len(families) > 1 or (is_pql and any(_is_mixed(each) for each in fits)):
        return False
    return not fits[0].penalised.settings.method.endswith("REML") or len(set(map(_fixed_effects, fits))) == 1


def _is_mixed(fitted: Fitted) -> bool:
    return fitted.penalised.settings.is_mixed or fitted.correlation is not None


def _fixed_effects(fitted: Fitted) -> frozenset[object]:
    return frozenset(
        (term.coef_names, term.basis, term.null_dimension)
        for term in fitted.terms
        if not term.is_smooth or term.null_dimension or any(penalty.sp == 0 for penalty in term.penalties)
    )
