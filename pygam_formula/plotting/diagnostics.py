"""Pictures of how well a model fits: actual against predicted, and the four plots of the residuals."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_flag, checked_level, generator
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.base import RESIDUAL_KINDS
from pygam_formula.families.cox import Cox
from pygam_formula.families.exponential.binomial import Binomial
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics import residuals as observed
from pygam_formula.plotting import marks
from pygam_formula.plotting.figures import Panel, Span, span_of
from pygam_formula.plotting.predictions import response_name

_SQUARE = (3.3, 3.1)
_MOST_BARS = 3000
_QUANTILES_SHOWN = 2000


def fit_panel(fitted: Fitted, interval: str | None, level: float | None, back_transform: bool) -> Panel:
    require_one_of("interval", interval, (None, "confidence", "prediction"))
    fitted, rows = observed.with_shown_rows(fitted, "plot_fit()")
    if _is_binned(fitted, rows) and not checked_flag("back_transform", back_transform):
        if interval == "prediction":
            raise GAMError(
                "Classes and events are compared with the model in bins of rows, which have no prediction limits. "
                "Leave interval out."
            )
        return Panel(_binned(fitted, rows, 0.95 if level is None else level, interval is not None), size=_SQUARE)
    if interval == "confidence" and level is None:
        below = special.stdtr(fitted.residual_df, 2) if fitted.uses_t else special.ndtr(2)
        level, limits = float(2 * below - 1), "±2 SE of the fit"
    else:
        level = checked_level(0.95 if level is None else level)
        limits = f"their {100 * level:g}% {interval} limits" if interval else ""
    table = observed.actual_and_predicted(fitted, rows, back_transform, interval=interval, level=level)
    return Panel(partial(_agreement, table, response_name(fitted, back_transform=back_transform), limits), size=_SQUARE)


def diagnostic_panels(fitted: Fitted, kind: str, level: float, seed: Any) -> list[Panel]:
    require_one_of("type", kind, RESIDUAL_KINDS)
    fitted, rows = observed.with_shown_rows(fitted, "plot_diagnostics()")
    family, name = fitted.family, f"{kind.replace('pearson', 'Pearson')} residuals"
    residuals = family.residuals(kind, rows.response, rows.eta, fitted.theta, fitted.scale, generator(seed))
    quantiles = observed.residual_quantiles(fitted, rows, kind, level, seed)
    reference = "simulated" if observed.can_simulate(fitted) else "normal"
    if _is_binned(fitted, rows):
        last = _binned(fitted, rows, level, True)
    else:
        last = partial(_agreement, observed.actual_and_predicted(fitted, rows), response_name(fitted), "")
    drawings = [
        partial(_quantiles, quantiles, f"{reference} quantiles", name),
        partial(_against_predictor, rows.eta[0], residuals, name),
        partial(_histogram, residuals, name),
        last,
    ]
    return [Panel(each) for each in drawings]


def _is_binned(fitted: Fitted, rows: Observations) -> bool:
    """Whether one row's response says too little to be set beside its prediction."""
    is_binary = isinstance(fitted.family, Binomial) and rows.response.is_binary
    return is_binary or fitted.family.has_classes or isinstance(fitted.family, Cox)


def _binned(fitted: Fitted, rows: Observations, level: float, with_limits: bool) -> partial[None]:
    if isinstance(fitted.family, Cox):
        table, names = observed.event_counts(fitted, rows, level), ("expected events, in bins of risk", "actual events")
    else:
        table, names = observed.calibration(fitted, rows, level), ("predicted probability, in bins", "actual share")
    return partial(_calibration, table, names, with_limits)


def _diagonal(ax: Any, at: float) -> None:
    ax.axline((at, at), slope=1, color=marks.ACCENT, linewidth=1, zorder=3)


def _agreement(table: pd.DataFrame, name: str, limits: str, ax: Any, _: Span) -> None:
    """A bar that crosses the diagonal holds its actual value. Of very many bars, a sample stands for all."""
    title = ""
    if limits:
        some = table if len(table) <= _MOST_BARS else table.sample(_MOST_BARS, random_state=0)
        style = {"linewidth": 0.6, "alpha": float(np.clip(9 / len(some) ** 0.55, 0.1, 0.7)), "zorder": 0.8}
        ax.hlines(some["actual"], some["lower"], some["upper"], marks.PALETTE[5], rasterized=len(some) > 1000, **style)
        inside = table["actual"].between(table["lower"], table["upper"]).mean()
        title = f"{inside:.1%} lie within {limits}"
    marks.cloud(ax, table["fit"].to_numpy(), table["actual"].to_numpy(), marks.INK, gid="rows")
    low, high = span_of(table["fit"], table["actual"])
    _diagonal(ax, low)
    marks.set_limits(ax, (low, high))
    ax.set_xlim(ax.get_ylim())
    for ruler in (ax.xaxis, ax.yaxis):
        marks.set_linear(ruler, low, high)
    marks.label(ax, f"predicted {name}", f"actual {name}", title)


def _calibration(table: pd.DataFrame, names: tuple[str, str], with_limits: bool, ax: Any, _: Span) -> None:
    classes, lines = dict(list(table.groupby("class", sort=False))), []
    for own, colour in zip(classes.values(), marks.colours(len(classes)), strict=True):
        lines += ax.plot(own["fit"], own["actual"], "o-", color=colour, markersize=4, linewidth=0.8, zorder=4)
        if with_limits:
            ax.vlines(own["fit"], own["lower"], own["upper"], colour, linewidth=1, alpha=0.5)
    if 1 < len(classes) <= len(marks.PALETTE):
        marks.key(ax, lines, list(map(str, classes)), loc="upper left")
    ax.axline((0, 0), slope=1, color=marks.GREY, linewidth=0.8)
    marks.set_limits(ax, span_of(table[["fit", "lower", "upper"]], [0.0]))
    ax.set_xlim(ax.get_ylim())
    marks.label(ax, *names)


def _quantiles(table: pd.DataFrame, reference: str, name: str, ax: Any, _: Span) -> None:
    """The points overlap in the middle, so only the tails are drawn in full."""
    ends = np.arange(min(len(table), _QUANTILES_SHOWN // 4))
    middle = np.linspace(0, len(table) - 1, _QUANTILES_SHOWN // 2).astype(int)
    table = table.iloc[np.unique(np.concatenate([ends, middle, len(table) - 1 - ends]))]
    ax.fill_between(table["expected"], table["lower"], table["upper"], color="0.85", linewidth=0, zorder=0.5)
    marks.cloud(ax, table["expected"].to_numpy(), table["actual"].to_numpy(), marks.INK, alpha=0.8, zorder=4)
    _diagonal(ax, float(table["expected"].median()))
    marks.label(ax, reference, name)


def _against_predictor(eta: Floats, residuals: Floats, name: str, ax: Any, _: Span) -> None:
    """With the mean in each of some bins, which shows a trend that a cloud or the stripes of counts would hide."""
    marks.cloud(ax, eta, residuals, marks.INK)
    bins = np.array_split(np.argsort(eta), np.clip(len(eta) // 40, 1, 20))
    if len(bins) > 2:
        ax.plot(
            *np.array([(eta[each].mean(), residuals[each].mean()) for each in bins]).T,
            color=marks.ACCENT,
            linewidth=1.2,
        )
    marks.zero_line(ax)
    marks.label(ax, "linear predictor", name)


def _histogram(residuals: Floats, name: str, ax: Any, _: Span) -> None:
    values = residuals[np.isfinite(residuals)]
    count = int(np.clip(2.5 * len(values) ** (1 / 3), 5, 60))
    ax.hist(values, count, color=marks.INK, alpha=0.6, edgecolor="white", linewidth=0.3)
    marks.label(ax, name, "rows")
