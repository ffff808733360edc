"""Whether rows that lie near each other have like residuals: Moran's test, among each row's nearest neighbours."""

from __future__ import annotations

import json

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Factor
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.basis_dimension import nearest_pairs
from pygam_formula.inference.diagnostics.checked_rows import TEST_SIZE, CheckedRows, Finding
from pygam_formula.inference.diagnostics.cures import covariates, update_call

_TOPIC = "spatial correlation"
_NEIGHBOURS = 3
_NOTABLE = 0.1
_COORDINATES = (
    ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    ({"east", "easting", "utm_x"}, {"north", "northing", "utm_y"}),
    ({"x"}, {"y"}),
)


def spatial_findings(checked: CheckedRows) -> list[Finding]:
    """One, or none if the model has no places."""
    if checked.places is not None:
        places: dict[tuple[str, ...], Floats] = {(): checked.places}
    else:
        places = {names: _points(checked, names) for names in _coordinates(checked)}
    for names, points in places.items():
        correlation, error = _among_neighbours(checked.residuals, points)
        if correlation > max(_NOTABLE, special.ndtri(1 - TEST_SIZE / len(places)) * error):
            where = f" in {' and '.join(names)}" if names else ""
            advice = (
                f"Spatial correlation: the residuals of rows that are close{where} have a correlation of "
                f"{correlation:.2f}, so the intervals are too narrow{_variogram_hint(checked, names)}. "
                f"{_cure(checked, names)}"
            )
            return [Finding(_TOPIC, advice)]
    return [Finding(_TOPIC)] if places else []


def _coordinates(checked: CheckedRows) -> list[tuple[str, ...]]:
    """The covariates of each smooth of two numbers, and any two that are named as coordinates are."""
    numeric = [name for name, column in covariates(checked).items() if not isinstance(column, Factor)]
    pairs = [
        variables
        for term in checked.fitted.terms
        for variables in (term.covariates, *(tuple(margin.variables) for margin in term.margins))
        if term.is_smooth and not term.is_mixed and len(variables) == 2 and set(variables) <= set(numeric)
    ]
    for east, north in _COORDINATES:
        pairs += [(one, other) for one in numeric if one.lower() in east for other in numeric if other.lower() in north]
    return list({frozenset(pair): pair for pair in reversed(pairs)}.values())


def _points(checked: CheckedRows, names: tuple[str, ...]) -> Floats:
    """Only an isotropic smooth says that its covariates have one unit."""
    points = checked.rows.frame.points(names)
    is_isotropic = any(tuple(each.variables) == names for term in checked.fitted.terms for each in term.margins)
    return points if is_isotropic else points / np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1)


def _among_neighbours(residuals: Floats, points: Floats) -> tuple[float, float]:
    """The correlation, and its standard error if the rows are independent, whatever their variances."""
    # Rows at one place may be listed in the order of their responses, so the ties are broken at random.
    order = np.random.default_rng(0).permutation(len(points))
    one, other = order[np.unique(np.sort(np.hstack(nearest_pairs(points[order], _NEIGHBOURS)), axis=0), axis=1)]
    scores = np.clip((residuals - residuals.mean()) / residuals.std(), -3, 3)
    products = scores[one] * scores[other] / scores.var()
    return products.mean(), np.sqrt(max(np.mean(np.square(products)), 1) / len(products))


def _cure(checked: CheckedRows, names: tuple[str, ...]) -> str:
    fitted = checked.fitted
    if not names:
        return "The errors' structure leaves that. Try another, such as corExp, or add nugget=TRUE."
    surfaces = [term for term in fitted.terms if term.is_smooth and set(names) <= set(term.covariates)]
    size = min(100, len(np.unique(checked.rows.frame.points(names), axis=0)) // 2)
    lines = "".join(f" - {term.label}" for term in fitted.terms if term.label in names and not term.predictor)
    first = (
        f"Raise k for {surfaces[0].label}"
        if surfaces
        else f"Add a surface, with {update_call(fitted, f'. ~ .{lines} + s({names[0]}, {names[1]}, k={size})')}"
    )
    if fitted.family.n_predictors > 1 or fitted.family.is_survival or fitted.family.fits_quantile:
        return f"{first}."
    family = "" if fitted.family.is_least_squares else " model.family,"
    errors = f'correlation="corExp(form=~{names[0]}+{names[1]}, nugget=TRUE)", method="REML"'
    return f"{first}; or model the errors, with gamm(model.formula, data,{family} {errors}{_by_row(fitted)})."


def _by_row(fitted: Fitted) -> str:
    """The fit's weights and offset, which its formula does not carry. Dots stand for an array."""
    arrays = fitted.specification.given_by_row if fitted.specification else ()
    given = {"weights": fitted.schema.weights, "offset": fitted.schema.offset}
    return "".join(
        f", {name}={json.dumps(text, ensure_ascii=False) if text else '...'}"
        for name, text in given.items()
        if text or name in arrays
    )


def _variogram_hint(checked: CheckedRows, names: tuple[str, ...]) -> str:
    """It takes columns and no expressions, and a quantile model has none."""
    if not names or checked.fitted.family.fits_quantile or any(name not in checked.rows.raw for name in names):
        return ""
    return f'; see variogram("{names[0]}", "{names[1]}")'
