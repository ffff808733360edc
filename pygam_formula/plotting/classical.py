"""The convergence of backfitting, and the path of a sparse additive model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from pygam_formula.plotting import marks
from pygam_formula.plotting.figures import Panel, Span, figure_of


def plot_convergence(history: pd.DataFrame, ax: Any = None) -> Figure:
    return figure_of([Panel(partial(_draw_convergence, history))], ax)


def plot_path(path: pd.DataFrame, validation: pd.DataFrame, penalty: float, ax: Any = None) -> Figure:
    panels = [Panel(partial(_draw_norms, path, penalty))]
    if ax is None and validation["deviance"].notna().any():
        panels.append(Panel(partial(_draw_validation, validation, penalty)))
    return figure_of(panels, ax)


def _draw_convergence(history: pd.DataFrame, ax: Any, _: Span) -> None:
    """A line for each step, since new weights or a new smoothness start the cycle afresh."""
    for _step, cycles in history.groupby("step"):
        ax.plot(cycles.index, np.maximum(cycles["change"], np.finfo(float).eps), "o-", color=marks.INK, markersize=3)
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    marks.label(ax, "cycle", "change (standard deviations)")


def _draw_norms(path: pd.DataFrame, penalty: float, ax: Any, _: Span) -> None:
    """The largest of the selected terms are coloured and named; any other that ever enters is grey."""
    chosen = path.loc[penalty]
    named = chosen[chosen > 0].nlargest(len(marks.PALETTE)).index
    others = path.loc[:, path.any()].drop(columns=named)
    ax.plot(path.index, others.to_numpy(), color="0.75", linewidth=0.6)
    lines = [
        ax.plot(path.index, path[name], color=colour)[0] for name, colour in zip(named, marks.PALETTE, strict=False)
    ]
    if lines:
        marks.key(ax, lines, list(named), loc="upper left")
    _penalty_axis(ax, path.index, penalty, "root mean square of the term")


def _draw_validation(validation: pd.DataFrame, penalty: float, ax: Any, _: Span) -> None:
    deviance, se = (validation[name].where(np.isfinite(validation[name])) for name in ("deviance", "se"))
    ax.fill_between(validation.index, deviance - se, deviance + se, color=marks.INK, alpha=0.2, linewidth=0)
    ax.plot(validation.index, deviance, color=marks.INK)
    _penalty_axis(ax, validation.index, penalty, "held-out deviance per row")


def _penalty_axis(ax: Any, penalties: pd.Index, chosen: float, y_label: str) -> None:
    """The penalty falls to the right, so that terms enter in reading order."""
    ax.axvline(chosen, color=marks.GREY, linestyle="--", linewidth=0.8)
    marks.set_logarithmic(ax, "x", penalties.min(), penalties.max())
    ax.set_xlim(penalties.max() * 1.05, penalties.min() / 1.05)
    marks.label(ax, "penalty", y_label)
