"""Pictures of predictions over one or two columns."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.data.frame import Frame
from pygam_formula.families.cox import Cox
from pygam_formula.fitting.results.covariate_summaries import Footprint, days_or_numbers
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.formula.values import level_name
from pygam_formula.inference.effects.reference_grid import OUTCOME, PARAMETER, Scenario
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.lattice import Lattice
from pygam_formula.plotting.marks import number
from pygam_formula.plotting.panels import panels_of
from pygam_formula.plotting.terms import Choices


def prediction_panels(fitted: Fitted, scenario: Scenario, choices: Choices, quantity: str) -> list[Panel]:
    seen = _observed(fitted, scenario)
    lattice = Lattice.of(scenario.axes, scenario.continuous, scenario.points, scenario.table, seen)
    if scenario.continuous == 2 and choices.too_far:
        lattice = _blanked(fitted, lattice, choices.too_far)
    look = choices.look(quantity, about_zero=False)
    if scenario.axes[-1].label != OUTCOME:
        return panels_of(lattice, look, "all")
    if scenario.axes[-1].name != PARAMETER:
        # The classes share a panel, as curves or dots; any groups get a panel each.
        return panels_of(lattice.moved(-1, 1) if lattice.continuous < 2 else lattice, look, "all")
    names = lattice.dimensions[-1].names
    parts = zip(names, lattice.facets(len(lattice.dimensions) - 1), strict=True)
    return [panel for name, (_, own) in parts for panel in panels_of(own, replace(look, quantity=name), name)]


def response_name(fitted: Fitted, type: str = "response", back_transform: bool = False) -> str:
    schema = fitted.schema
    if type == "link":
        return "linear predictor"
    if isinstance(fitted.family, Cox):
        return "survival probability"
    if fitted.family.has_classes:
        return "probability"
    if schema.variables[schema.response].suffixes:
        return f"share of {schema.response}"
    if levels := schema.variables[schema.response].levels:
        return f"probability that {schema.response} = {levels[-1]}"
    return schema.transformed[0] if back_transform and schema.response_transform else schema.response


def conditions(fitted: Fitted, scenario: Scenario) -> str:
    """A sentence on where the other columns are held."""
    parts = [f"{name} = {_shown(value)}" for name, value in scenario.held.items()]
    parts += [f"{label} = 0" for label in scenario.left_out]
    if fitted.offset_was_array:
        parts.append("offset = 0")
    return "At " + ", ".join(part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts) if parts else ""


def _shown(value: Any) -> str:
    if isinstance(value, Real) and float(value) % 1:
        return number(float(value), max(4, len(f"{abs(value):.0f}")))
    return level_name(value.replace(microsecond=0) if isinstance(value, pd.Timestamp) else value)


def _observed(fitted: Fitted, scenario: Scenario) -> Frame | None:
    if (rows := fitted.observations) is None:
        return None
    at = rows.response.used_rows
    fine = scenario.axes[: scenario.continuous]
    return Frame({axis.label: days_or_numbers(rows.raw[axis.name])[at] for axis in fine}, len(at))


def _blanked(fitted: Fitted, lattice: Lattice, too_far: float) -> Lattice:
    """A slim model knows where its data lie only for the pairs that are its terms' own."""
    across, up = lattice.dimensions[:2]
    grid = np.stack(np.meshgrid(across.values, up.values, indexing="ij"), axis=-1)
    if across.observed is not None and up.observed is not None:
        data = np.column_stack([across.observed, up.observed])
        for side, each in enumerate((across, up)):
            if each.axis.is_logarithmic:
                data[:, side], grid[..., side] = np.log(data[:, side]), np.log(grid[..., side])
        distance = Footprint.of(data).distance(grid)
    else:
        pair, known = (across.axis.label, up.axis.label), fitted.covariate_summaries.get().footprints
        terms = [term for term in fitted.terms if term.label in known and set(term.covariates) == set(pair)]
        found = [known[term.label].distance(grid if term.covariates == pair else grid[..., ::-1]) for term in terms]
        distance = np.min(found, axis=0) if found else np.zeros(grid.shape[:2])
    estimates = lattice.estimates.copy()
    estimates[:, distance > too_far] = np.nan
    return replace(lattice, estimates=estimates)
