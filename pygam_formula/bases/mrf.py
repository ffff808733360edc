"""``bs="mrf"``: the Markov random field over regions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.csgraph import connected_components

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest
from pygam_formula.bases.options import read_xt
from pygam_formula.columns.values import level_name
from pygam_formula.data.columns import headings_of
from pygam_formula.errors import FormulaError, did_you_mean, warn
from pygam_formula.memory import require_memory


@dataclass(frozen=True, eq=False)
class MarkovRandomField(Basis):
    """An effect for each region, penalised by its squared differences from its neighbours' (Wood 2017, section 5.8.1).

    The penalty is Σ (βᵢ − βⱼ)² over the pairs of neighbours. With a ``k`` below the number of regions, only the k
    smoothest patterns are kept (Wood 2017, section 5.4.2).

    Attributes:
        regions: The factor's levels, then the regions of the map that have no data. A code is a position in these.
        patterns: Each kept pattern's value in each region; None where each region has a coefficient.
        outlines: Each region's boundary, to draw it by, where the map was given as polygons.
    """

    takes_factor: ClassVar[bool] = True
    reparameterised_as_margin: ClassVar[bool] = False

    regions: tuple[str, ...]
    patterns: Floats | None
    penalty: Floats
    rank: int
    outlines: Mapping[str, Floats] | None = None

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        regions, penalty, null_dimension = _read_map(request)
        size = len(regions)
        k = request.k or size
        least = min(max(null_dimension + 1, 2), size)
        if not least <= k <= size:
            raise request.error(f"k must be from {least} to {size}, the number of regions, not {k}.")
        if k == size:
            return cls(regions, None, penalty, size - null_dimension, _outlines(request))
        counts = np.ones(size)  # a region without data counts as one row
        if request.counts is not None:
            counts[: len(request.counts)] = np.maximum(request.counts, 1)
        scales = np.sqrt(counts.sum() / counts)  # so that each pattern has root mean square one
        values, vectors = np.linalg.eigh(penalty * np.outer(scales, scales))
        values[:null_dimension] = 0
        patterns = scales[:, None] * vectors[:, k - 1 :: -1]
        return cls(regions, patterns, np.diag(values[k - 1 :: -1]), k - null_dimension, _outlines(request))

    def evaluate(self, x: Floats) -> Floats:
        codes = x[:, 0].astype(np.intp)
        if self.patterns is None:
            return (codes[:, None] == np.arange(len(self.regions))).astype(float)
        return self.patterns[codes]

    def penalties(self) -> tuple[Floats, ...]:
        return (self.penalty.copy(),)

    def ranks(self) -> tuple[int, ...]:
        return (self.rank,)


def _read_map(request: BasisRequest) -> tuple[tuple[str, ...], Floats, int]:
    """The regions, the penalty in their order, and the dimension of its null space."""
    xt, levels = read_xt(request, ("nb", "penalty", "polys")), request.levels or ()
    if "penalty" in xt:
        names, penalty = _given_penalty(request, xt["penalty"])
        null_dimension = _null_dimension(request, penalty)
    elif "nb" in xt or "polys" in xt:
        neighbours = xt["nb"] if "nb" in xt else _neighbours_of_polygons(_outlines(request) or {})
        names, adjacent = _adjacency(request, neighbours)
        penalty = np.diag(adjacent.sum(axis=1)) - adjacent
        null_dimension = connected_components(adjacent, directed=False)[0]
    else:
        raise request.error(
            'bs="mrf" needs a map: xt=list(nb=neighbours), with a dict from each region to its neighbours passed as '
            'context={"neighbours": ...}, or xt=list(penalty=...) or xt=list(polys=...).'
        )
    positions = {name: position for position, name in enumerate(names)}
    if missing := [level for level in levels if level not in positions]:
        hint = did_you_mean(missing[0], names)
        raise request.error(f"the map lacks {len(missing)} of the data's regions, such as {missing[0]!r}.{hint}")
    regions = (*levels, *sorted(set(names) - set(levels)))
    order = [positions[region] for region in regions]
    return regions, penalty[np.ix_(order, order)], int(null_dimension)


def _names(request: BasisRequest, regions: Iterable[object]) -> list[str]:
    """The regions' names, unless they are too many for the square matrices that a map takes."""
    names = [level_name(region) for region in regions]
    cure = "Merge some regions, or smooth over their centres with s(x, y)."
    require_memory(f"{request.label}: the map's penalty", len(names), len(names), cure, copies=7)
    if len(set(names)) < len(names):
        raise request.error(f"the map names the region {max(names, key=names.count)!r} more than once.")
    return names


def _adjacency(request: BasisRequest, neighbours: Any) -> tuple[list[str], Floats]:
    """Numbers are read as the regions' names if that gives a map, and otherwise as their positions from 1."""
    if isinstance(neighbours, list | tuple) and len(neighbours) == len(request.levels or ()):
        neighbours = dict(zip(request.levels or (), neighbours, strict=True))
    if not isinstance(neighbours, Mapping):
        raise request.error(
            "nb must be a dict from each region to its neighbours, or a list with an entry for each level, "
            f"not this {type(neighbours).__name__}."
        )
    names, lists = _names(request, neighbours), [_listed(others) for others in neighbours.values()]
    by_position = _by_position(lists)
    try:
        adjacent = _by_name(request, names, lists)
    except FormulaError:
        if by_position is None:
            raise
        adjacent = by_position
    if not adjacent.any():
        raise request.error("no two regions of the map are neighbours.")
    if by_position is not None and (by_position != adjacent).any():
        warn(
            f"{request.label}: the numbers in nb could be names or positions, and were read as names. To be sure of "
            "the map, give the neighbours' names as text."
        )
    return names, adjacent


def _listed(others: Any) -> list[Any]:
    several = isinstance(others, Iterable) and not isinstance(others, str)
    return list(others) if several else [] if others is None else [others]


def _by_name(request: BasisRequest, names: list[str], lists: list[list[Any]]) -> Floats:
    positions = {name: position for position, name in enumerate(names)}
    adjacent = np.zeros((len(names), len(names)))
    for row, others in enumerate(lists):
        for other in map(level_name, others):
            if other not in positions:
                raise request.error(
                    f"nb gives {names[row]!r} the neighbour {other!r}, which is not one of its keys."
                    f"{did_you_mean(other, names)} List neighbours by name, or by position from 1 to {len(names)}, "
                    "with each pair listed both ways."
                )
            adjacent[row, positions[other]] = other != names[row]
    if len(one_way := np.argwhere(adjacent > adjacent.T)):
        first, second = (names[position] for position in one_way[0])
        raise request.error(f"nb lists {second!r} as a neighbour of {first!r}, but not the other way round.")
    return adjacent


def _by_position(lists: list[list[Any]]) -> Floats | None:
    """None unless the positions make a map. A lone zero is R's way to say that a region has no neighbours."""
    adjacent = np.zeros((len(lists), len(lists)))
    for row, others in enumerate(lists):
        if not all(is_whole(other, len(others) > 1, len(lists)) for other in others):
            return None
        adjacent[row, [int(other) - 1 for other in others if other not in (0, row + 1)]] = 1
    return adjacent if adjacent.any() and (adjacent == adjacent.T).all() else None


def _outlines(request: BasisRequest) -> dict[str, Floats] | None:
    """Each region's vertices. Rows of NaN separate the loops of a boundary."""
    xt = read_xt(request, ("nb", "penalty", "polys"))
    if "polys" not in xt:
        return None
    wanted = "polys must be a dict from each region to the vertices of its boundary, as rows of two numbers."
    if not isinstance(xt["polys"], Mapping):
        raise request.error(wanted)
    boundaries = [_matrix(request, boundary, wanted).copy() for boundary in xt["polys"].values()]
    if any(vertices.shape[1] != 2 for vertices in boundaries):
        raise request.error(wanted)
    return dict(zip(_names(request, xt["polys"]), boundaries, strict=True))


def _neighbours_of_polygons(polygons: Mapping[str, Floats]) -> dict[object, set[object]]:
    """Regions are neighbours if they share a vertex."""
    regions_at = defaultdict(set)
    for region, vertices in polygons.items():
        for vertex in vertices[~np.isnan(vertices).any(axis=1)].tolist():
            regions_at[tuple(vertex)].add(region)
    neighbours: dict[object, set[object]] = {region: set() for region in polygons}
    for regions in regions_at.values():
        for region in regions:
            neighbours[region] |= regions
    return neighbours


def _given_penalty(request: BasisRequest, given: Any) -> tuple[list[str], Floats]:
    """A frame names its regions by its columns; a plain matrix is in the order of the factor's levels."""
    names = _names(request, headings_of(given) if hasattr(given, "columns") else request.levels or ())
    wanted = f"penalty must be a symmetric {len(names)} × {len(names)} matrix of finite numbers, a row for each region."
    penalty = _matrix(request, given.toarray() if issparse(given) else given, wanted)
    if penalty.shape != (len(names), len(names)) or not np.isfinite(penalty).all():
        raise request.error(wanted)
    if np.abs(penalty - penalty.T).max() > 1e-8 * np.abs(penalty).max():
        raise request.error(wanted)
    return names, (penalty + penalty.T) / 2


def _matrix(request: BasisRequest, given: Any, wanted: str) -> Floats:
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise request.error(wanted) from None
    if matrix.ndim != 2:
        raise request.error(wanted)
    return matrix


def _null_dimension(request: BasisRequest, penalty: Floats) -> int:
    values = np.linalg.eigvalsh(penalty)
    if values[-1] <= 0 or values[0] < -1e-8 * values[-1]:
        raise request.error(
            f"penalty must be positive semi-definite and not zero, but its eigenvalues run from {values[0]:.3g} "
            f"to {values[-1]:.3g}."
        )
    # Rounding moves a zero eigenvalue by up to n ε ‖S‖. A negative one shows how inexact the entries were before.
    rounding = max(len(values) * np.finfo(float).eps * values[-1], -2 * values[0])
    return int(np.sum(values <= rounding))
