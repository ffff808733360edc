"""Plots of how well a model fits: actual against predicted, and those of the residuals."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy import special

from pygam_formula.arguments import checked_flag, checked_level, generator
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.autocorrelation import autocorrelation
from pygam_formula.inference.diagnostics.residuals import (
    actual_and_predicted,
    at_positions,
    binned_means,
    calibration,
    event_counts,
    has_simulated_reference,
    independent_kind,
    residual_quantiles,
    residuals_of,
    shown_positions,
    with_shown_rows,
)
from pygam_formula.plotting import colours, labels, points, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.legends import Legend
from pygam_formula.plotting.predictions import response_name
from pygam_formula.plotting.ticks import Span, span_of

_SQUARE = (3.3, 3.1)
_MOST_BARS = 3000
_FEWEST_TO_BIN = 100
_QUANTILES_SHOWN = 2000


def fit_panel(
    fitted: Fitted, interval: str | None, level: float | None, back_transform: bool, binned: bool | None
) -> Panel:
    require_one_of("interval", interval, (None, "confidence", "prediction"))
    is_for_rows = checked_flag("back_transform", back_transform) or interval == "prediction"
    whole = fitted.rows("plot_fit()", sample_will_do=True)
    if binned is None:
        binned = _has_classes_or_events(fitted, whole) or (_has_few_values(fitted, whole) and not is_for_rows)
    if checked_flag("binned", binned):
        if is_for_rows:
            raise GAMError(
                "The response is compared with the model in bins of rows, which have no prediction limits and no "
                "back-transformation. Leave interval and back_transform out."
            )
        return Panel(_binned(fitted, whole, 0.95 if level is None else level, interval is not None), size=_SQUARE)
    if not fitted.family.has_numeric_mean:
        raise GAMError("A class or a survival time cannot be set beside its prediction row by row. Leave binned out.")
    fitted, rows = with_shown_rows(fitted, "plot_fit()")
    if interval == "confidence" and level is None:
        below = special.stdtr(fitted.residual_df, 2) if fitted.uses_t else special.ndtr(2)
        level, limits = float(2 * below - 1), "±2 SE of the fit"
    else:
        level = checked_level(0.95 if level is None else level)
        limits = f"their {100 * level:g}% {interval} limits" if interval else ""
    table = actual_and_predicted(fitted, rows, back_transform, interval=interval, level=level)
    return Panel(partial(_agreement, table, response_name(fitted, back_transform=back_transform), limits), size=_SQUARE)


def diagnostic_panels(fitted: Fitted, kind: str | None, level: float, seed: Any) -> list[Panel]:
    whole = fitted.rows("plot_diagnostics()", sample_will_do=True)
    kind = independent_kind(whole) if kind is None else kind
    shown, rows = with_shown_rows(fitted, "plot_diagnostics()")
    if kind == "normalized" and fitted.correlation:
        residuals = residuals_of(fitted, whole, kind)[shown_positions(whole)]
        (third,) = autocorrelation_panels(autocorrelation(fitted, None, None, kind, level), kind)
    else:
        residuals = residuals_of(fitted, rows, kind, generator(seed))
        third = Panel(partial(_histogram, residuals.ravel(), residual_name(kind)))
    quantiles, name = residual_quantiles(fitted, rows, residuals, kind, level, seed), residual_name(kind)
    reference = "simulated" if has_simulated_reference(fitted, rows, kind) else "normal"
    if _has_classes_or_events(fitted, whole) or _has_few_values(fitted, whole):
        last = _binned(fitted, whole, level, True)
    else:
        last = partial(_agreement, actual_and_predicted(shown, rows), response_name(fitted), "")
    return [
        Panel(partial(_quantiles, quantiles, f"{reference} quantiles", name)),
        Panel(partial(_against_predictor, rows.eta[: fitted.family.n_responses].ravel(), residuals.ravel(), name)),
        third,
        Panel(partial(_titled, last, "actual against predicted")),
    ]


def autocorrelation_panels(table: pd.DataFrame, kind: str) -> list[Panel]:
    """A panel for each response."""
    name = residual_name(kind)
    return [
        Panel(partial(_spikes, own, name, str(key)), span_of(own["acf"], own[["lower", "upper"]].clip(-1, 1)), "acf")
        for key, own in by_response(table).items()
    ]


def by_response(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(list(table.groupby("response", sort=False))) if "response" in table else {"": table}


def step_band(ax: Any, edges: Floats, lower: Any, upper: Any) -> None:
    """A band of limits, with a step for each bin."""
    across, ends = np.repeat(edges, 2)[1:-1], np.repeat([lower, upper], 2, axis=1)
    ax.fill_between(across, *ends, color=colours.grey(ax, 0.2), linewidth=0, zorder=0.5, gid="limits")


def residual_name(kind: str) -> str:
    return f"{kind.replace('pearson', 'Pearson')} residuals"


def _has_classes_or_events(fitted: Fitted, rows: Observations) -> bool:
    is_binary = fitted.family.mean_range == (0, 1) and rows.response.is_binary
    return is_binary or not fitted.family.has_numeric_mean


def _has_few_values(fitted: Fitted, rows: Observations) -> bool:
    """Whether the rows would lie in a few stripes, as small counts do, or mostly in one, as insurance claims do."""
    if fitted.family.fits_quantile:  # means in bins say nothing of a quantile
        return False
    y = rows.response.y[rows.response.used_rows]
    shares = np.sort(np.unique(y, return_counts=True)[1]) / len(y)
    return (
        rows.response.is_one_number and len(y) >= _FEWEST_TO_BIN and bool(shares[-1] >= 0.5 or shares[-5:].sum() >= 0.8)
    )


def _binned(fitted: Fitted, rows: Observations, level: float, with_limits: bool) -> partial[Legend | None]:
    rows = at_positions(rows, rows.response.used_rows)
    if fitted.family.is_survival:
        table = event_counts(fitted, rows, level)
        names = ("expected events, in bins of risk", "actual events")
    elif _has_classes_or_events(fitted, rows):
        table, names = calibration(fitted, rows, level), ("predicted probability, in bins", "actual share")
    else:
        name = response_name(fitted)
        table, names = binned_means(fitted, rows, level), (f"predicted {name}, in bins", f"mean of actual {name}")
    return partial(_calibration, table, names, with_limits)


def _titled(draw: partial[Legend | None], title: str, ax: Any, span: Span, style: Style) -> Legend | None:
    legend = draw(ax, span, style)
    labels.set_labels(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    return legend


def _diagonal(ax: Any, at: float) -> None:
    ax.axline((at, at), slope=1, color=colours.grey(ax, 0.75), linewidth=0.9, zorder=3)


def _square_with_diagonal(ax: Any, span: Span) -> None:
    _diagonal(ax, span[0])
    for side in "xy":
        ticks.set_limits(ax, span, side)
        ticks.set_linear(ax, side, *span)


def _agreement(table: pd.DataFrame, name: str, limits: str, ax: Any, _: Span, style: Style) -> Legend | None:
    """A bar that crosses the diagonal holds its actual value. Of very many bars, a sample stands for all."""
    (series,), title, span = style.series(ax), "", span_of(table["fit"], table["actual"])
    if limits:
        some = table if len(table) <= _MOST_BARS else table.sample(_MOST_BARS, random_state=0)
        look = {"linewidth": 0.6, "alpha": float(np.clip(9 / len(some) ** 0.55, 0.1, 0.7)), "zorder": 0.8}
        pale = colours.faded(ax, series.colour, 0.55)
        lower, upper = ticks.drawable(some[["lower", "upper"]].to_numpy().T, span)
        ax.hlines(some["actual"], lower, upper, [pale], rasterized=len(some) > 1000, **look)
        inside = table["actual"].between(table["lower"], table["upper"]).mean()
        title = f"{inside:.1%} lie within {limits}"
    dots = points.scatter(ax, table["fit"].to_numpy(), table["actual"].to_numpy(), series.colour, gid=colours.ROWS)
    _square_with_diagonal(ax, span)
    labels.set_labels(ax, f"predicted {name}", f"actual {name}", title)
    return Legend.of(style.label, [dots])


def _calibration(
    table: pd.DataFrame, names: tuple[str, str], with_limits: bool, ax: Any, _: Span, style: Style
) -> Legend | None:
    classes, lines = dict(list(table.groupby("class", sort=False))), []
    class_names = list(map(str, classes)) if len(classes) > 1 else [""]
    for own, series in zip(classes.values(), style.series(ax, class_names), strict=True):
        look = {"color": series.colour, "marker": series.marker, "linestyle": series.linestyle, "gid": colours.ESTIMATE}
        lines += ax.plot(own["fit"], own["actual"], markersize=4, linewidth=0.8, zorder=4, **look)
        if with_limits:
            ax.vlines(own["fit"], own["lower"], own["upper"], [series.colour], linewidth=1, alpha=0.5)
    span = span_of(table[["fit", "lower", "upper"]])
    _square_with_diagonal(ax, span)
    labels.set_labels(ax, *names)
    return Legend.of(style.label, lines, class_names)


def _quantiles(table: pd.DataFrame, reference: str, name: str, ax: Any, _: Span, style: Style) -> Legend | None:
    """The points overlap in the middle, so only the tails are drawn in full."""
    ends = np.arange(min(len(table), _QUANTILES_SHOWN // 4))
    middle = np.linspace(0, len(table) - 1, _QUANTILES_SHOWN // 2).astype(int)
    table = table.iloc[np.unique(np.concatenate([ends, middle, len(table) - 1 - ends]))]
    (expected, actual), (series,) = table[["expected", "actual"]].to_numpy().T, style.series(ax)
    ax.fill_between(expected, table["lower"], table["upper"], color=colours.grey(ax, 0.2), linewidth=0, zorder=0.5)
    dots = points.scatter(ax, expected, actual, series.colour, alpha=0.8, zorder=4, gid=colours.ROWS)
    _diagonal(ax, float(np.median(expected)))
    _finish(ax, reference, name, "QQ plot")
    return Legend.of(style.label, [dots])


def _against_predictor(eta: Floats, residuals: Floats, name: str, ax: Any, _: Span, style: Style) -> Legend | None:
    """With the mean in each of some bins, which shows a trend that a cloud or the stripes of counts would hide."""
    dots = points.scatter(ax, eta, residuals, style.series(ax)[0].colour, gid=colours.ROWS)
    bins = np.array_split(np.argsort(eta), np.clip(len(eta) // 40, 1, 20))
    if len(bins) > 2:
        means = np.array([(eta[each].mean(), residuals[each].mean()) for each in bins])
        ax.plot(*means.T, color=colours.ACCENT, linewidth=1.2)
    ticks.reference_line(ax)
    _finish(ax, "linear predictor", name, "residuals against the predictor")
    return Legend.of(style.label, [dots])


def _histogram(residuals: Floats, name: str, ax: Any, _: Span, style: Style) -> None:
    values, (series,) = residuals[np.isfinite(residuals)], style.series(ax)
    count = int(np.clip(2.5 * len(values) ** (1 / 3), 5, 60))
    bars = ax.hist(values, count, color=series.colour, alpha=0.6, edgecolor=colours.background(ax), linewidth=0.3)[2]
    bars[0].set_gid(colours.ROWS)
    _finish(ax, name, "rows", "histogram of residuals")


def _spikes(table: pd.DataFrame, name: str, title: str, ax: Any, span: Span, style: Style) -> Legend | None:
    """A later plot on the same Axes has its spikes just to the right of the earlier one's."""
    lags, earlier = table["lag"].to_numpy(), colours.series_on(ax)
    step, (series,) = np.diff(lags).min() if len(lags) > 1 else 1, style.series(ax)
    if not earlier:
        edges = np.append(lags[0] - step / 2, np.append((lags[1:] + lags[:-1]) / 2, lags[-1] + step / 2))
        step_band(ax, edges, table["lower"], table["upper"])
    places = lags + step * min(0.25 * earlier, 0.75)
    ax.vlines(places, 0, table["acf"], [series.colour], linewidth=1.2, zorder=2)
    look = {"color": series.colour, "markersize": 4 if len(lags) < 60 else 2, "markeredgewidth": 0}
    dots = ax.plot(places, table["acf"], series.marker, gid=colours.ESTIMATE, zorder=3, **look)
    ticks.reference_line(ax)
    ticks.set_limits(ax, span)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    labels.set_labels(ax, "lag", "autocorrelation", f"{name} of {title}" if title else name)
    return Legend.of(style.label, dots)


def _finish(ax: Any, x: str, y: str, title: str) -> None:
    ticks.set_linear(ax, "x", *ax.get_xlim())
    ticks.group_digits(ax.yaxis, *ax.get_ylim())
    labels.set_labels(ax, x, y, title)
