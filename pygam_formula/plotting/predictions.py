"""Plots of predictions over one or two columns, with the data drawn in."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import level_name
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError
from pygam_formula.families.base import Family
from pygam_formula.families.response import column_names
from pygam_formula.fitting.results.covariate_summaries import Footprint, days_or_numbers
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import deparse, walk
from pygam_formula.inference.diagnostics.residuals import with_shown_rows
from pygam_formula.inference.effects.grids import Axis
from pygam_formula.inference.effects.reference_grid import OUTCOME, PARAMETER, ReferenceGrid, predict_on_grid
from pygam_formula.inference.reporting.random_effects import grouping_name
from pygam_formula.inference.scales import back_transformed
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.grid import Grid
from pygam_formula.plotting.panels import panels_of
from pygam_formula.plotting.terms import PlotOptions
from pygam_formula.plotting.ticks import number


def prediction_panels(
    fitted: Fitted,
    reference_grid: ReferenceGrid,
    options: PlotOptions,
    quantity: str,
    has_facet: bool = False,
    responses: Observations | None = None,
) -> list[Panel]:
    """With ``has_facet``, the last varied column gets panels. ``responses`` are rows to draw as points."""
    grid = prediction_grid(fitted, reference_grid, options, responses)
    spec = options.spec(quantity, null=None, points="data")
    has_outcomes = reference_grid.axes[-1].label == OUTCOME
    kept = min(len(reference_grid.axes) - has_outcomes - has_facet, 2)
    if not has_outcomes:
        return panels_of(grid, spec, "all", kept=kept)
    if reference_grid.axes[-1].name != PARAMETER:
        # The classes share a panel, as curves or dots; any groups get a panel each.
        return panels_of(grid.moved(-1, 1) if grid.continuous < 2 else grid, spec, "all")
    panels: list[Panel] = []
    for name, (_, own) in zip(grid.dimensions[-1].names, grid.facets(len(grid.dimensions) - 1), strict=True):
        # Only the first parameter is in the response's units.
        panels += panels_of(replace(own, points=None) if panels else own, replace(spec, quantity=name), name, kept=kept)
    return panels


def variance_panels(fitted: Fitted, level: float) -> list[Panel]:
    """For each term of the model of the squared residuals, the variance over its first one or two columns."""
    columns = (
        [name for label in term.variables for name in fitted.schema.columns_of(label)] for term in fitted.effects
    )
    views = dict.fromkeys(tuple(dict.fromkeys(names))[:2] for names in columns)
    if not views:
        raise GAMError("This variance function is a constant, so there is nothing to draw it against. Use predict.")
    panels = []
    for names in views:
        table = predict_on_grid(
            fitted, names[0], names[1] if len(names) > 1 else None, interval="confidence", level=level
        )
        own = prediction_panels(fitted, table, PlotOptions("limits"), "variance")
        is_surface = table.continuous == 2
        panels += [
            replace(each, scale=names) if is_surface else replace(each, span=(0.0, each.span[1])) for each in own
        ]
    return panels


def prediction_grid(
    fitted: Fitted, reference_grid: ReferenceGrid, options: PlotOptions, responses: Observations | None
) -> Grid:
    """The predictions to draw, blank where the data say nothing of them."""
    grid = _without_absent_groups(fitted, reference_grid, _grid(fitted, reference_grid, responses))
    if reference_grid.continuous == 2 and options.too_far:
        grid = _blank_far_from_data(fitted, grid, options.too_far)
    return grid.bounded_by(fitted.terms)


def rows_to_draw(fitted: Fitted, type: str, back_transform: bool) -> Observations:
    """The rows for ``points=True``, with their responses in the units of the predictions."""
    family, names = fitted.family, fitted.family.mean_names
    is_in_response_units = not names or family.n_responses > 1 or names[0] in ("mean", "location")
    if not family.has_numeric_mean or not is_in_response_units:
        raise GAMError(
            f"The {family.name} family's predictions are not in the units of {fitted.schema.response}, so the data "
            "cannot be drawn among them. Leave out points; plot_fit() compares the two."
        )
    if type == "link" and (family.links[0].name != "identity" or names):
        raise GAMError('The data are on the response\'s scale. Leave out points, or type="link".')
    rows = with_shown_rows(fitted, "points=True")[1]
    if not back_transform:
        return rows
    return replace(rows, response=replace(rows.response, y=back_transformed(fitted, rows.response.y)))


def response_name(fitted: Fitted, type: str = "response", back_transform: bool = False) -> str:
    schema = fitted.schema
    if type == "link":
        return "linear predictor"
    if fitted.family.is_survival:
        return "survival probability"
    if fitted.family.has_classes:
        return "probability"
    if schema.variables[schema.response].suffixes:
        return _name_of_columns(fitted.family, schema.response)
    if levels := schema.variables[schema.response].levels:
        return f"probability that {schema.response} = {levels[-1]}"
    return schema.transformed[0] if back_transform and schema.response_transform else schema.response


def _name_of_columns(family: Family, response: str) -> str:
    """What is predicted, where the response has several columns."""
    if family.second_column == "failures":
        return f"share of {response}"
    if not (columns := column_names(response)):
        return response
    if family.second_column != "limit":
        return columns[0]
    # One limit is often written in terms of the other, as in cbind(y, ifelse(status == 1, y, Inf)).
    inner, outer = sorted(columns, key=len)
    is_inside = inner in map(deparse, walk(parse_expression(outer)))
    return inner if is_inside else f"value between {columns[0]} and {columns[1]}"


def conditions(fitted: Fitted, reference_grid: ReferenceGrid) -> str:
    """A sentence on where the other columns are held, and on whom the predictions describe."""
    parts = [f"{name} = {_shown(value)}" for name, value in reference_grid.held.items()]
    parts += [f"{term.label} = 0" for term in reference_grid.unnamed if not reference_grid.is_population]
    if fitted.offset_was_array:
        parts.append("offset = 0")
    held = "At " + ", ".join(part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts) if parts else ""
    if not (reference_grid.is_population and reference_grid.unnamed):
        return held
    groups = ", ".join(dict.fromkeys(map(grouping_name, reference_grid.unnamed)))
    return (f"{held}; averaged" if held else "Averaged") + f" over the population of {groups}"


def _shown(value: Any) -> str:
    if isinstance(value, Real) and (float(value) % 1 or abs(float(value)) >= 1e7):
        return number(float(value), max(4, len(f"{abs(value):.0f}")) if abs(float(value)) < 1e7 else 4)
    return level_name(value.replace(microsecond=0) if isinstance(value, pd.Timestamp) else value)


def _grid(fitted: Fitted, reference_grid: ReferenceGrid, responses: Observations | None) -> Grid:
    """The predictions, with those rows of the data that lie within the ranges and at the levels that are shown."""
    grid = Grid.of(reference_grid.axes, reference_grid.continuous, reference_grid.points, reference_grid.table)
    if (rows := responses or fitted.observations) is None:
        return grid
    columns = {axis.label: _on_axis(axis, rows) for axis in reference_grid.axes if axis.label != OUTCOME}
    is_shown = rows.response.weights > 0
    for position, each in enumerate(grid.dimensions[: len(columns)]):
        if each.is_factor or position < grid.continuous:
            values = columns[each.axis.label]
            is_shown &= (values >= each.values.min()) & (values <= each.values.max())
    seen = Frame(columns, len(is_shown)).take(np.flatnonzero(is_shown))
    grid = Grid.of(reference_grid.axes, reference_grid.continuous, reference_grid.points, reference_grid.table, seen)
    return replace(grid, points=rows.response.y[is_shown] if responses else None)


def _on_axis(axis: Axis, rows: Observations) -> Floats:
    """Each row's value, or its level's code, which is -1 if the axis lacks that level."""
    if axis.levels is None:
        return days_or_numbers(rows.raw[axis.name])
    codes, values = pd.factorize(rows.raw[axis.name])
    return pd.Index(axis.levels).get_indexer([level_name(each) for each in values])[codes].astype(float)


def _without_absent_groups(fitted: Fitted, reference_grid: ReferenceGrid, grid: Grid) -> Grid:
    """A random group, such as a subject, is drawn only at those levels of other factors at which it was seen."""
    rows = fitted.observations
    factors = {
        at: axis for at, axis in enumerate(reference_grid.axes) if axis.levels is not None and axis.label != OUTCOME
    }
    random = {name for term in fitted.terms for each in term.random_factors for name in fitted.schema.columns_of(each)}
    if rows is None or rows.is_sample or len(factors) < 2 or random.isdisjoint(axis.name for axis in factors.values()):
        return grid
    seen = grid.where_observed({at: _on_axis(axis, rows)[rows.response.used_rows] for at, axis in factors.items()})
    return grid if seen.is_empty else seen


def _blank_far_from_data(fitted: Fitted, grid: Grid, too_far: float) -> Grid:
    """A slim model knows where its data lie only for the pairs that are its terms' own."""
    across, up = grid.dimensions[:2]
    mesh = np.stack(np.meshgrid(across.values, up.values, indexing="ij"), axis=-1)
    if rows := fitted.observations:
        data = np.column_stack([_on_axis(each.axis, rows) for each in (across, up)])[rows.response.used_rows]
        for side, each in enumerate((across, up)):
            if each.axis.is_logarithmic:
                data[:, side], mesh[..., side] = np.log(data[:, side]), np.log(mesh[..., side])
        distance = Footprint.of(data).distance(mesh)
    else:
        pair, known = (across.axis.label, up.axis.label), fitted.covariate_summaries.get().footprints
        terms = [term for term in fitted.terms if term.label in known and set(term.covariates) == set(pair)]
        found = [known[term.label].distance(mesh if term.covariates == pair else mesh[..., ::-1]) for term in terms]
        distance = np.min(found, axis=0) if found else np.zeros(mesh.shape[:2])
    estimates = grid.estimates.copy()
    estimates[:, distance > too_far] = np.nan
    return replace(grid, estimates=estimates)
