"""The rows of the data, as a rug or as a scatter of points. Both stay quick and legible with many rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array

from pygam_formula.arrays import Floats
from pygam_formula.plotting.colours import grey

MOST_VECTOR_POINTS = 2000
_RUG_POSITIONS = 500


def rug(ax: Any, x: Floats, logarithmic: bool = False) -> None:
    """Ticks too close to tell apart are drawn as one, which is stronger for more rows."""
    if not len(x):
        return
    even = np.log(x) if logarithmic else x
    slots = np.rint((even - even.min()) / (np.ptp(even) or 1) * _RUG_POSITIONS).astype(np.intp)
    counts = np.bincount(slots)
    places, counts = np.bincount(slots, x)[counts > 0] / counts[counts > 0], counts[counts > 0]
    opacity = 0.4 + 0.6 * np.log(counts) / np.log(max(counts.max(), 4))
    shades = to_rgba_array([grey(ax, 0.85)] * len(places), alpha=np.minimum(opacity, 1))
    segments = np.stack(np.broadcast_arrays(places[:, None], [0.0, 0.03]), axis=-1)
    ticks = LineCollection(list(segments), colors=shades, linewidths=0.5, transform=ax.get_xaxis_transform(), gid="rug")
    ax.add_collection(ticks, autolim=False)


def scatter(ax: Any, x: Floats, y: Floats, colour: Any = None, among: int = 0, weight: float = 1.0, **more: Any) -> Any:
    """Points that get smaller and fainter as they, or all those that they are ``among``, get more numerous."""
    count = max(len(x), among, 1)
    style = {
        "color": grey(ax, 0.45) if colour is None else colour,
        "markersize": weight * float(np.clip(17 / count**0.26, 1.4, 3.6)),
        "alpha": float(np.clip(weight * 2.2 / count**0.2, 0.15, 0.7)),
        "rasterized": count > MOST_VECTOR_POINTS,
        "zorder": 1,
    }
    return ax.plot(x, y, "o", markeredgewidth=0, **style | more)[0]
