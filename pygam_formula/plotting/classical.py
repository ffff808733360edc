"""The convergence of backfitting, and the path of a sparse additive model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from scipy import special

from pygam_formula.arguments import checked_level
from pygam_formula.plotting import colours, labels, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.ticks import Span


def convergence_panel(history: pd.DataFrame) -> Panel:
    return Panel(partial(_draw_convergence, history))


def path_panels(
    path: pd.DataFrame, validation: pd.DataFrame | None, penalty: float, level: float | None
) -> list[Panel]:
    reach = 1.0 if level is None else special.ndtri((1 + checked_level(level)) / 2)
    panels = [Panel(partial(_draw_norms, path, penalty))]
    if validation is not None and validation["deviance"].notna().any():
        panels.append(Panel(partial(_draw_validation, validation.assign(se=reach * validation["se"]), penalty)))
    return panels


def _draw_convergence(history: pd.DataFrame, ax: Any, _: Span, style: Style) -> Legend | None:
    """A line for each step, since new weights or a new smoothness start the cycle afresh."""
    (series,), lines = style.series(ax), []
    for _step, cycles in history.groupby("step"):
        changes = np.maximum(cycles["change"], np.finfo(float).eps)
        lines += ax.plot(cycles.index, changes, marker=series.marker, color=series.colour, markersize=3)
    lines[0].set_gid(colours.ESTIMATE)
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    labels.set_labels(ax, "cycle", "change (standard deviations)")
    return Legend.of(style.label, lines[:1])


def _draw_norms(path: pd.DataFrame, penalty: float, ax: Any, _: Span, style: Style) -> Legend | None:
    """The largest of the selected terms are coloured and named; any other that ever enters is grey."""
    chosen = path.loc[penalty]
    named = list(chosen[chosen > 0].nlargest(len(colours.PALETTE)).index)
    others = path.loc[:, path.any()].drop(columns=named)
    ax.plot(path.index, others.to_numpy(), color=colours.grey(ax, 0.25), linewidth=0.6)
    lines = [
        ax.plot(path.index, path[name], color=series.colour, linestyle=series.linestyle, gid=colours.ESTIMATE)[0]
        for name, series in zip(named, style.series(ax, named), strict=True)
    ]
    _penalty_axis(ax, path.index, penalty, "root mean square of the term")
    return Legend.of(style.label, lines, named)


def _draw_validation(validation: pd.DataFrame, penalty: float, ax: Any, _: Span, style: Style) -> None:
    deviance, se = (validation[name].where(np.isfinite(validation[name])) for name in ("deviance", "se"))
    (series,) = style.series(ax)
    ax.fill_between(validation.index, deviance - se, deviance + se, color=series.colour, alpha=0.2, linewidth=0)
    ax.plot(validation.index, deviance, color=series.colour, gid=colours.ESTIMATE)
    _penalty_axis(ax, validation.index, penalty, "held-out deviance per row")


def _penalty_axis(ax: Any, penalties: pd.Index, chosen: float, y_label: str) -> None:
    """The penalty falls to the right, so that terms enter in reading order."""
    ax.axvline(chosen, color=colours.grey(ax, 0.45), linestyle="--", linewidth=0.8)
    ticks.set_logarithmic(ax, "x")
    ax.set_xlim(penalties.max() * 1.05, penalties.min() / 1.05)
    labels.set_labels(ax, "penalty", y_label)
