"""A soap film's boundary, read from ``xt=list(bnd=...)``: lists of coordinates, arrays or GeoJSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.data.columns import headings_of

_KNOWN = "f"
# The columns that tell the rings of one table apart, with the names that ggplot2's fortify and sf's coordinates use.
_RING_NAMES = ("loop", "ring", "piece", "L1", "L2", "L3")


class Loop(NamedTuple):
    """A closed polygon, whose last vertex repeats the first, and the smooth's values at the vertices if known."""

    vertices: Floats
    values: Floats | None


def read_boundary(request: BasisRequest, given: Any) -> list[Loop]:
    names = [name.strip("`") for name in request.names]
    example = f'[{{"{names[0]}": [...], "{names[1]}": [...]}}]'
    if given is None:
        raise request.error(
            f'a soap film needs a boundary. Write xt=list(bnd=shore), and pass context={{"shore": {example}}}, '
            "with a dict for each loop."
        )
    loops = list(_loops(request, given))
    if not loops:
        raise request.error(f"bnd has no loops. Give a list with a dict for each, as in {example}.")
    tables = [(loop, _columns(request, loop, names, number)) for number, loop in enumerate(loops, 1)]
    rings = [ring for loop, table in tables for part in _by_label(loop, table, names) for ring in _by_closure(part)]
    return [_closed(request, ring, number) for number, ring in enumerate(rings, 1)]


def _by_label(loop: Any, table: Floats, names: Sequence[str]) -> list[Floats]:
    """The rows of each ring, if the table has a column that names them."""
    keys = [key for key in headings_of(loop) if key in _RING_NAMES and key not in names] if _is_table(loop) else []
    labels = [column for key in keys if np.shape(column := np.asarray(loop[key])) == (len(table),)]
    if not labels or not len(table):
        return [table]
    codes = pd.MultiIndex.from_arrays(labels).factorize()[0]
    return [table[codes == code] for code in range(codes.max() + 1)]


def _by_closure(table: Floats) -> Iterator[Floats]:
    """A ring ends where it returns to its first vertex, and any further vertices begin another."""
    while True:
        is_first = (table[:, :2] == table[:1, :2]).all(axis=1)
        returns = np.flatnonzero(is_first & (np.cumsum(~is_first) >= 2))
        if not len(returns) or np.count_nonzero(~is_first[returns[0] :]) < 3:
            yield table
            return
        end = returns[0] + np.argmin(is_first[returns[0] :])
        yield table[:end]
        table = table[end:]


def _loops(request: BasisRequest, given: Any) -> Iterator[Any]:
    given = getattr(given, "__geo_interface__", given)
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        yield from _rings(request, given)
    elif isinstance(given, Mapping) and given and all(map(_is_table, given.values())):
        yield from given.values()
    elif _is_table(given) or _is_vertices(given):
        yield given
    elif isinstance(given, Sequence) and not isinstance(given, str):
        for item in given:
            yield from _loops(request, item)
    else:
        raise request.error(
            "bnd must be a list of loops, each a dict of coordinates by covariate, or a polygon with "
            f"__geo_interface__, but it holds {given!r:.60}."
        )


def _is_table(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def _is_vertices(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim == 2
    first = given[0] if isinstance(given, Sequence) and len(given) else None
    return isinstance(first, list | tuple | np.ndarray) and len(first) > 0 and np.isscalar(first[0])


def _rings(request: BasisRequest, shape: Mapping[str, Any]) -> Iterator[Any]:
    """The rings of a GeoJSON object, without any heights."""
    kind, coordinates = shape["type"], shape.get("coordinates", ())
    depths = {"LineString": [[coordinates]], "LinearRing": [[coordinates]], "Polygon": [coordinates]}
    if kind in depths or kind == "MultiPolygon":
        yield from ([point[:2] for point in ring] for polygon in depths.get(kind, coordinates) for ring in polygon)
    elif kind in ("Feature", "FeatureCollection", "GeometryCollection"):
        for part in shape.get("features") or shape.get("geometries") or filter(None, [shape.get("geometry")]):
            yield from _rings(request, part)
    else:
        raise request.error(f"bnd must be made of polygons, but it holds a {kind!r:.40}.")


def _columns(request: BasisRequest, loop: Any, names: Sequence[str], number: int) -> Floats:
    """The loop's two coordinates, and its known values if it has any."""
    columns = loop
    if _is_table(loop):
        keys = headings_of(loop)
        if not set(names) <= set(keys):
            raise request.error(
                f"loop {number} of bnd must name its coordinates {names[0]!r} and {names[1]!r}, as the smooth does, "
                f"but it has {', '.join(map(repr, keys)) or 'nothing':.80}."
            )
        columns = [loop[key] for key in (*names, *([_KNOWN] if _KNOWN in keys and _KNOWN not in names else []))]
    try:
        table = np.column_stack(np.broadcast_arrays(*columns)) if _is_table(loop) else np.asarray(loop)
        table = table.astype(float)
    except (TypeError, ValueError):
        raise request.error(f"loop {number} of bnd must hold numbers, in columns of one length.") from None
    if table.shape[1] != (len(columns) if _is_table(loop) else 2):
        raise request.error(f"loop {number} of bnd must have a row for each vertex and a column for each covariate.")
    return table


def _closed(request: BasisRequest, table: Floats, number: int) -> Loop:
    """The loop without vertices that only rounding sets apart from the next."""
    if np.isnan(table[:, 2:]).all():  # in one table of rings, those without known values have gaps there
        table = table[:, :2]
    if not np.isfinite(table).all():
        raise request.error(f"loop {number} of bnd has missing or infinite values. Give each loop a dict of its own.")
    if len(table):
        steps = np.hypot(*(np.roll(table[:, :2], -1, axis=0) - table[:, :2]).T)
        table = table[steps > 1e-12 * steps.sum()]
    if len(table) < 3 or np.linalg.matrix_rank(table[:, :2] - table[0, :2]) < 2:
        raise request.error(f"loop {number} of bnd encloses nothing. It needs three or more vertices not in a line.")
    table = np.vstack([table, table[:1]])
    return Loop(table[:, :2].copy(), table[:, 2].copy() if table.shape[1] > 2 else None)
