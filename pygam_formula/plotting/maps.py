"""Maps of the rows, coloured by their response, fit or residual."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.maps import MAPPED, decile_breaks, map_table
from pygam_formula.plotting import colours, labels, ticks
from pygam_formula.plotting.colours import Style
from pygam_formula.plotting.figures import Panel, Span
from pygam_formula.plotting.legends import colour_bar
from pygam_formula.plotting.points import MOST_VECTOR_POINTS
from pygam_formula.plotting.predictions import response_name

_ALIASES = {"observed": "data", "fitted": "fit", "residual": "residuals"}
_MOST_BREAKS = 256


def map_panels(fitted: Fitted, x: str, y: str, what: Any, breaks: Any, data: Any, back_transform: bool) -> list[Panel]:
    """The fit takes the deciles of the data, so that its maps compare with theirs, and with those of other models."""
    asked = [_ALIASES.get(each, each) if isinstance(each, str) else each for each in np.ravel(np.array(what, object))]
    for each in asked or [what]:
        require_one_of("what", each, MAPPED)
    table = map_table(fitted, x, y, data, back_transform)
    if table.empty:
        raise GAMError(f"No row of the fit has both {x!r} and {y!r}, so there is nothing to map.")
    name = response_name(fitted, back_transform=back_transform)
    titles = {"data": name, "fit": f"predicted {name}", "residuals": f"residuals of {name}"}
    is_latent = not fitted.family.has_numeric_mean
    if is_latent:
        titles = {"data": fitted.schema.response, "fit": "linear predictor", "residuals": "deviance residuals"}
    fit_is_alike = not is_latent and len(decile_breaks(table["data"].to_numpy())) > 5
    panels = []
    for each in asked:
        source = table["data" if each == "fit" and fit_is_alike else each].to_numpy()
        edges = decile_breaks(source) if breaks is None else _checked_breaks(breaks)
        panels.append(Panel(partial(_map, table, each, edges, (x, y, titles[each])), size=(3.9, 3.3)))
    return panels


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
    table: pd.DataFrame, what: str, breaks: Floats, names: tuple[str, str, str], ax: Any, _: Span, style: Style
) -> None:
    """The rows are shuffled, lest their order decide which lie on top. Values past the breaks take the end colours."""
    table = table.sample(frac=1, random_state=0)
    size = float(np.clip(1000 / len(table) ** 0.6, 2, 30))
    look = {
        "cmap": _colours(breaks, what == "residuals", style.colormap(ax)),
        "norm": BoundaryNorm(breaks, len(breaks) - 1),
        "linewidths": 0,
    }
    points = ax.scatter(table["x"], table["y"], size, table[what], rasterized=len(table) > MOST_VECTOR_POINTS, **look)
    shown = breaks[:: 1 + len(breaks) // 14]
    texts = ([ticks.number(each, digits) for each in shown] for digits in range(3, 18))
    colour_bar(ax, points).set_ticks(shown, labels=next((each for each in texts if len(set(each)) == len(shown)), None))
    ax.set_aspect(_aspect(table, *names[:2]))
    for side in "xy":
        ticks.set_linear(ax, side, table[side].min(), table[side].max())
    labels.set_labels(ax, *names[:2], "\n".join(filter(None, (style.label, names[2]))), boxed=True)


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
