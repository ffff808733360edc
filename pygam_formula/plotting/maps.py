"""Maps of the rows of the fit, or of a grid of predictions, in coloured classes."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import level_name, listed
from pygam_formula.errors import GAMError, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.maps import (
    OF_ROWS,
    PREDICTED,
    decile_breaks,
    grid_table,
    is_grid,
    is_latent,
    responses,
    rows_table,
    signed_breaks,
)
from pygam_formula.plotting import colours, labels, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.legends import colour_bar
from pygam_formula.plotting.panels import MOST_FACETS
from pygam_formula.plotting.points import MOST_VECTOR_POINTS
from pygam_formula.plotting.predictions import response_name
from pygam_formula.plotting.ticks import Span

_ALIASES = {"observed": "data", "fitted": "fit", "residual": "residuals"}
_MOST_BREAKS = 256
_MOST_IN_A_CLASS = 0.8
_MOST_CELLS_PER_ROW = 20


def map_panels(
    fitted: Fitted, x: str, y: str, what: Any, breaks: Any, data: Any, back_transform: bool, facet: str | None
) -> list[Panel]:
    """Predictions are for the grid, if ``data`` is one. The data and the residuals are always those of the fit."""
    asked, on_grid = asked_for(what), is_grid(fitted, data)
    if "cv" in asked and is_latent(fitted, back_transform):
        raise GAMError('A linear predictor has no coefficient of variation, as its zero is arbitrary. Map "se".')
    if on_grid and set(asked) <= set(OF_ROWS):
        raise GAMError(
            f'To map {asked[0]!r}, data must hold the rows of the fit, or be left out. New rows have a "fit".'
        )
    columns = {"x": x, "y": y} | ({} if facet is None else {"facet": facet})
    titles, panels = _titles(fitted, back_transform), []
    for each in asked:
        has_cells = on_grid and each in PREDICTED
        table = (grid_table if has_cells else rows_table)(fitted, columns, data, back_transform, each in ("se", "cv"))
        table = table[np.isfinite(table[each])]
        if table.empty:
            raise GAMError(f"No row has {listed(list(columns.values()))} and a value, so there is nothing to map.")
        if has_cells and table.duplicated(list(columns)).any():
            warn("Several rows of data share a place, and hide each other. Give facet= the column that differs.")
        edges = _breaks(fitted, table, each, back_transform) if breaks is None else _checked_breaks(breaks)
        for caption, own in _facets(table, facet):
            names = (x, y, "\n".join(filter(None, (titles[each], caption))))
            panels.append(Panel(partial(_map, own, table, each, edges, names, has_cells), size=(3.9, 3.3)))
    return panels


def asked_for(what: Any) -> list[str]:
    asked = [_ALIASES.get(each, each) if isinstance(each, str) else each for each in np.ravel(np.array(what, object))]
    for each in asked or [what]:
        require_one_of("what", each, OF_ROWS + PREDICTED)
    return asked


def _titles(fitted: Fitted, back_transform: bool) -> dict[str, str]:
    name = response_name(fitted, back_transform=back_transform)
    titles = {"data": name, "fit": f"predicted {name}", "residuals": f"residuals of {name}"}
    if is_latent(fitted, back_transform):
        titles = {"data": fitted.schema.response, "fit": "linear predictor", "residuals": "deviance residuals"}
    return titles | {"se": f"SE of {titles['fit']}", "cv": f"CV of {titles['fit']}"}


def _facets(table: pd.DataFrame, facet: str | None) -> list[tuple[str, pd.DataFrame]]:
    if facet is None:
        return [("", table)]
    if (count := table["facet"].nunique()) > MOST_FACETS:
        raise GAMError(f"{facet!r} has {count:,} values, but at most {MOST_FACETS} maps are drawn. Choose or bin them.")
    return [(f"{facet} = {level_name(value)}", own) for value, own in table.groupby("facet", observed=True)]


def _breaks(fitted: Fitted, table: pd.DataFrame, what: str, back_transform: bool) -> Floats:
    """The fit takes the classes of the data, so that its maps compare with theirs, and with those of other models.

    It takes its own where it would lie mostly in one of theirs, as the mean of a rare event does.
    """
    values = table[what].to_numpy()
    if what == "residuals":
        return signed_breaks(values)
    if what == "fit" and fitted.observations and not is_latent(fitted, back_transform):
        actual = table["data"].to_numpy() if "data" in table else responses(fitted, back_transform)
        edges = decile_breaks(actual)
        if len(edges) > 5 and np.bincount(np.digitize(values, edges[1:-1])).max() <= _MOST_IN_A_CLASS * len(values):
            return edges
    return decile_breaks(values)


def _checked_breaks(given: Any) -> Floats:
    try:
        breaks = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        breaks = np.empty(0)
    is_usable = breaks.ndim == 1 and 2 <= len(breaks) <= _MOST_BREAKS and np.isfinite(breaks).all()
    if not is_usable or (np.diff(breaks) <= 0).any():
        raise GAMError(
            f"breaks must be from 2 to {_MOST_BREAKS} finite numbers in increasing order, not {given!r:.60}."
        )
    return breaks


def _map(
    table: pd.DataFrame,
    whole: pd.DataFrame,
    what: str,
    breaks: Floats,
    names: tuple[str, str, str],
    has_cells: bool,
    ax: Any,
    _: Span,
    style: Style,
) -> None:
    """``whole`` has all the facets, which share their extent. Values past the breaks take the end colours."""
    colormap = _colours(breaks, what == "residuals", style.colormap(ax))
    look = {"cmap": colormap, "norm": BoundaryNorm(breaks, len(breaks) - 1), "linewidths": 0}
    if has_cells and (edges := _cell_edges(whole)):
        cells = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)
        cells[np.digitize(table["y"], edges[1]) - 1, np.digitize(table["x"], edges[0]) - 1] = table[what]
        drawn = ax.pcolormesh(*edges, cells, rasterized=True, **look)
    else:
        table = table.sample(frac=1, random_state=0)  # lest the rows' order decide which lie on top
        size, is_large = float(np.clip(1000 / len(table) ** 0.6, 2, 30)), len(table) > MOST_VECTOR_POINTS
        drawn = ax.scatter(table["x"], table["y"], size, table[what], rasterized=is_large, **look)
        ax.update_datalim(whole[["x", "y"]].agg(["min", "max"]).to_numpy())
    shown = breaks[:: 1 + len(breaks) // 14]
    colour_bar(ax, drawn).set_ticks(shown, labels=ticks.distinct_numbers(shown, 3))
    ax.set_aspect(_aspect(whole, *names[:2]))
    for side in "xy":
        ticks.set_linear(ax, side, whole[side].min(), whole[side].max())
    labels.set_labels(ax, *names[:2], "\n".join(filter(None, (style.label, names[2]))), boxed=True)


def _cell_edges(table: pd.DataFrame) -> list[Floats] | None:
    """Across and up, if the places lie on a lattice. They need not fill it, though of an uneven one they need half."""
    lines = [_lattice_lines(table[side].to_numpy()) for side in "xy"]
    if min(map(len, lines)) < 3:
        return None
    even = [_evenly_spaced(each, len(table)) for each in lines]
    across, up = (own if filled is None else filled for own, filled in zip(lines, even, strict=True))
    if len(across) * len(up) > (2 if any(each is None for each in even) else _MOST_CELLS_PER_ROW) * len(table):
        return None
    padded = (np.pad(each, 1, "reflect", reflect_type="odd") for each in (across, up))
    return [(each[1:] + each[:-1]) / 2 for each in padded]


def _lattice_lines(values: Floats) -> Floats:
    """The distinct values, of which those that differ only by rounding error count as one."""
    values = np.unique(values)
    return values[np.diff(values, prepend=-np.inf) > 1e-6 * np.ptp(values)]


def _evenly_spaced(lines: Floats, most: int) -> Floats | None:
    """With any that are missing put in; None unless they are whole steps apart, as nearly as rounding leaves them."""
    gaps = np.diff(lines)
    steps = gaps / gaps[gaps < 1.5 * gaps.min()].mean()
    if (count := steps.round().sum()) > most:
        return None
    even = np.linspace(lines[0], lines[-1], int(count) + 1)
    misses = even[np.cumsum(steps.round()).astype(int)] - lines[1:]
    return even if np.abs(misses).max() < 0.15 * (even[1] - even[0]) else None


def _colours(breaks: Floats, about_zero: bool, given: Colormap | None) -> ListedColormap:
    if not about_zero:
        return ListedColormap((given or colormaps[colours.SEQUENTIAL])(np.linspace(0, 0.97, len(breaks) - 1)))
    # Classes are counted outwards from zero. The palest are still seen on white.
    steps = np.arange(len(breaks) - 1) + 0.5 - np.interp(0, breaks, np.arange(len(breaks)))
    return ListedColormap((given or colormaps["coolwarm"])(0.5 + 0.5 * steps / (np.abs(steps).max() or 1)))


def _aspect(table: pd.DataFrame, x: str, y: str) -> float | str:
    """True to shape for longitude and latitude, and for other coordinates that seem to share a unit."""
    if "lat" in y.casefold() and ("lon" in x.casefold() or "lng" in x.casefold()) and table["y"].abs().max() <= 90:
        return 1 / max(np.cos(np.radians((table["y"].min() + table["y"].max()) / 2)), 0.1)
    width, height = np.ptp(table[["x", "y"]].to_numpy(), axis=0)
    return 1.0 if width / 3 < height < 3 * width else "auto"
