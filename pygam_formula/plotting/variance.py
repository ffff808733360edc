"""The plot of a variance function."""

from __future__ import annotations

from dataclasses import replace

from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.predictions import prediction_panels
from pygam_formula.plotting.terms import PlotOptions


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
