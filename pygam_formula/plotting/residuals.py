"""Plots that look for one kind of fault: in the frequencies of counts, along a column, or between places."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.times import Times
from pygam_formula.columns.values import Categories, as_numbers
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.residuals import MOST_ROWS
from pygam_formula.inference.diagnostics.rootogram import count_frequencies
from pygam_formula.inference.diagnostics.standard_residuals import (
    binned_moments,
    even_bins,
    standard_kind,
    standard_residuals,
)
from pygam_formula.inference.effects.grids import Axis
from pygam_formula.inference.row_values import row_column
from pygam_formula.plotting import colours, labels, points, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.diagnostics import by_response, residual_name, step_band
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.ticks import Span, span_of

_WIDE = (4.0, 2.7)
# Among more levels than these, their spreads would hide their means.
_MOST_SPREADS = 30


def rootogram_panel(fitted: Fitted, level: float) -> Panel:
    table = count_frequencies(fitted, level)
    name = "successes" if fitted.family.second_column == "failures" else fitted.schema.response
    note = f"Observed hangs from expected, with {100 * level:g}% limits under the model in grey"
    return Panel(partial(_hanging_bars, table, name), size=_WIDE, note=note)


def _hanging_bars(table: pd.DataFrame, name: str, ax: Any, _: Span, style: Style) -> Legend | None:
    """Each range of counts has one place, however wide it is."""
    (series,), is_by_count = style.series(ax), table["first"].equals(table["last"])
    places = table["first"].to_numpy() if is_by_count else np.arange(len(table))
    expected, observed, lower, upper = np.sqrt(table[["expected", "observed", "lower", "upper"]].to_numpy().T)
    step_band(ax, np.append(places, places[-1] + 1) - 0.5, expected - upper, expected - lower)
    ax.bar(places, observed, 0.8, expected - observed, color=series.colour, alpha=0.5, linewidth=0, zorder=2)
    look = {"color": series.colour, "marker": series.marker, "markersize": 3, "linewidth": 1.2}
    line = ax.plot(places, expected, gid=colours.ESTIMATE, zorder=3, **look)
    ax.axhline(color=colours.grey(ax, 0.75), linewidth=0.8, zorder=3)
    if is_by_count:
        ticks.set_linear(ax, "x", places[0], places[0] + max(len(places), 2))
    else:
        ranges = table[["first", "last"]].to_numpy()
        ticks.set_levels(ax, "x", ["–".join(f"{end:.0f}" for end in np.unique(ends)) for ends in ranges])
    ticks.set_limits(ax, span_of(expected, expected - observed, expected - upper))
    labels.set_labels(ax, name, "√frequency")
    return Legend.of(style.label, line)


def column_panels(fitted: Fitted, x: Any, level: float) -> list[Panel]:
    """The residuals against a column, with a panel for each response."""
    rows = fitted.rows("plot_residuals()", sample_will_do=True)
    column, name = row_column(rows, "x", x), x if isinstance(x, str) else str(getattr(x, "name", None) or "x")
    used = rows.response.used_rows
    if isinstance(column, Categories):
        column = column[used].without_unused()
        axis, values = Axis(name, name, column.levels), np.where(column.codes < 0, np.nan, column.codes)
    else:
        values, clock = as_numbers(column)[used], column.clock if isinstance(column, Times) else None
        axis = Axis(name, name, quantiles=np.array(span_of(values)), clock=clock)
    if not (known := np.isfinite(values)).any():
        raise GAMError(f"{name!r} is missing in every row of the fit, so there is nothing to draw.")
    kind, values = standard_kind(fitted), values[known]
    bins = values.astype(int) if axis.levels else even_bins(values)
    note = f"Mean{' ± SD' * bool(bins.max() < _MOST_SPREADS)}, with {100 * level:g}% limits under the model in grey"
    titles, panels = (fitted.family.mean_names or ()) if fitted.family.n_responses > 1 else ("",), []
    for title, own in zip(titles, standard_residuals(fitted, rows)[:, used[known]], strict=True):
        table = binned_moments(values, own, bins, level, is_normal=kind == "quantile")
        panels.append(
            Panel(partial(_along, axis, values, own, table, residual_name(kind), title), size=_WIDE, note=note)
        )
    return panels


def _along(
    axis: Axis, x: Floats, y: Floats, table: pd.DataFrame, name: str, title: str, ax: Any, _: Span, style: Style
) -> Legend | None:
    rng, (series,) = np.random.default_rng(0), style.series(ax)
    # The most extreme rows are always among those drawn.
    shown = np.sort(np.argsort(np.where(np.abs(y) > 4, -1, rng.random(len(y))))[:MOST_ROWS])
    strewn = rng.uniform(-0.3, 0.3, len(shown)) if axis.levels else 0
    dots = points.scatter(ax, ticks.positions(axis, x[shown]) + strewn, y[shown], series.colour, gid=colours.ROWS)
    dots.set(alpha=0.6 * dots.get_alpha())
    middle, first, last = ticks.positions(axis, table[["x", "first", "last"]].to_numpy().T)
    margin = 0.5 if axis.levels else 0.03 * (last[-1] - first[0]) or 0.5
    edges = np.concatenate([[first[0] - margin], (first[1:] + last[:-1]) / 2, [last[-1] + margin]])
    is_crowded = len(table) > _MOST_SPREADS
    for guide in ("mean",) if is_crowded else ("mean", "above", "below"):
        step_band(ax, edges, table[f"{guide}_lower"], table[f"{guide}_upper"])
        marker, size, line = ("o", 2.5 if is_crowded else 4, "-") if guide == "mean" else ("_", 8, "--")
        look = {"marker": marker, "markersize": size, "linestyle": "none" if axis.levels else line}
        ax.plot(middle, table[guide], color=colours.ACCENT, linewidth=1.1, markeredgewidth=1.4, gid=guide, **look)
    if axis.levels:
        ticks.set_levels(ax, "x", axis.levels)
    else:
        ticks.set_scale(ax, "x", axis)
        ax.set_xlim(edges[[0, -1]])
    labels.set_labels(ax, labels.axis_title(axis), name, title)
    return Legend.of(style.label, [dots])


def variogram_panels(table: pd.DataFrame, kind: str, level: float) -> list[Panel]:
    """A panel for each response."""
    name = residual_name(kind)
    note = f"With {100 * level:g}% limits under independence in grey"
    return [
        Panel(partial(_semivariances, own, f"{name} of {key}" if key else name), size=_WIDE, note=note)
        for key, own in by_response(table).items()
    ]


def _semivariances(table: pd.DataFrame, title: str, ax: Any, _: Span, style: Style) -> Legend | None:
    (series,), distances = style.series(ax), table["distance"].to_numpy()
    between, farthest = (distances[1:] + distances[:-1]) / 2, 1.05 * distances[-1] or 1.0
    if not colours.series_on(ax):
        step_band(ax, np.concatenate([[0], between, [farthest]]), table["lower"], table["upper"])
    look = {"color": series.colour, "marker": series.marker, "linestyle": series.linestyle, "markersize": 4}
    line = ax.plot(distances, table["semivariance"], linewidth=1.2, gid=colours.ESTIMATE, **look)
    ticks.set_limits(ax, (0, farthest), "x")
    # The limits of a bin with very few pairs would flatten the rest.
    well_filled = table[table["pairs"] >= min(30, table["pairs"].max())]
    ticks.set_limits(ax, span_of(table["semivariance"], well_filled[["lower", "upper"]]))
    labels.set_labels(ax, "distance", "semivariance", title)
    return Legend.of(style.label, line)
