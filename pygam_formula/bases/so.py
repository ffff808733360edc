"""``bs="so"``: the soap film, which does not smooth across a boundary; and its two parts, ``"sf"`` and ``"sw"``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Bools, Floats, slices_of
from pygam_formula.bases.base import Basis, BasisRequest, OutsideBoundaryError
from pygam_formula.bases.boundary import Loop, read_boundary
from pygam_formula.bases.boundary_grid import BoundaryGrid, BoundaryPoints, distances_along
from pygam_formula.bases.cr import CyclicCubicSpline
from pygam_formula.bases.options import read_xt
from pygam_formula.bases.ps import CyclicPSpline
from pygam_formula.errors import counted, warn

_DEFAULT_CELLS = 200
_MOST_CELLS = 2000
_CLEARANCE = 1.0  # in cells: the grid cannot resolve the distortion from a knot that is nearer to the boundary
_LONGEST_MOVE = 3.0
_MOST_KNOTS = 100
_MOST_KNOTS_IN_A_MARGIN = 40
_MOST_ENTRIES = 5 * 10**8  # of the solutions, a column for each knot and a row for each node


@dataclass(frozen=True, eq=False)
class SoapFilm(Basis):
    """A surface within a boundary, such as a lake's shore (Wood, Bravington and Hedley 2008).

    f solves f_xx + f_zz = g inside the boundary, and on each loop of it equals a cyclic spline s of the distance along
    the loop. g is zero on the boundary, and solves g_xx + g_zz = 0 except at the knots. The first columns, with g = 0,
    are the film that spans each function of those splines, with a penalty ∫s″² for each loop. The others, with s = 0,
    are the distortion from each knot, with the penalty ∫∫g². Outside the boundary all are NaN.

    Attributes:
        loops: Closed polygons. The region is what lies inside an odd number of them.
        known: For each loop, f at its vertices, if that is given and not estimated.
        splines: For each loop, the basis of s; None where s is not estimated.
        cells: The number of cells along the longer side of the grid on which the equations are solved.
    """

    dimension: ClassVar[int | None] = 2
    unit_columns = True
    _has_film: ClassVar[bool] = True
    _has_distortion: ClassVar[bool] = True

    loops: tuple[Floats, ...]
    known: tuple[Floats | None, ...]
    splines: tuple[Basis | None, ...]
    knots: Floats
    cells: int

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        xt = read_xt(request, ("bnd", "nmax", "bndSpec"))
        cells = _DEFAULT_CELLS if xt.get("nmax") is None else xt["nmax"]
        if not is_whole(cells, 10, _MOST_CELLS):
            raise request.error(f"nmax must be a whole number from 10 to {_MOST_CELLS:,}, not {cells!r:.40}.")
        loops = read_boundary(request, xt.get("bnd"))
        sizes = _loop_sizes(request, len(loops))
        grid = _checked_grid(request, loops, int(cells))
        if missed := sorted(set(range(len(loops))) - set(grid.laplacian.points.loops.tolist())):
            warn(
                f"{request.label}: {counted(len(missed), 'loop')} of bnd, such as loop {missed[0] + 1}, fell between "
                f"the lines of the grid, {grid.width:.3g} apart, and went unused. Raise nmax in xt, or leave them out."
            )
            loops, sizes = ([item for at, item in enumerate(each) if at not in missed] for each in (loops, sizes))
            grid = _checked_grid(request, loops, int(cells))
        if not (inside := grid.contains(request.points)).all():
            raise OutsideBoundaryError(request.label, request.names, request.points[~inside])
        splines = tuple(
            _cyclic_spline(request, loop, k, xt.get("bndSpec")) if cls._has_film and loop.values is None else None
            for loop, k in zip(loops, sizes, strict=True)
        )
        if not cls._has_distortion and not any(splines):
            raise request.error('every loop has known values, so bs="sf" has nothing to estimate. Use bs="so" alone.')
        knots = _interior_knots(request, grid) if cls._has_distortion else np.empty((0, 2))
        vertices, known = zip(*loops, strict=True)
        basis = cls(vertices, known, splines, knots, int(cells))
        vars(basis)["_grid"] = grid
        return basis

    @property
    def boundary(self) -> tuple[Floats, ...]:
        return self.loops

    @property
    def needs_centring(self) -> bool:
        return all(self.splines)

    @property
    def has_offset(self) -> bool:
        return any(values is not None for values in self.known)

    def contains(self, x: Floats) -> Bools:
        return self._grid.contains(x)

    def evaluate(self, x: Floats) -> Floats:
        return self._interpolated(x, self._solution[0], slice(self._film_size))

    def offset(self, x: Floats) -> Floats:
        """The film that spans the known values, and is zero on the other loops."""
        return self._interpolated(x, self._solution[1], slice(self._film_size, None))[:, 0]

    def penalties(self) -> tuple[Floats, ...]:
        blocks = [spline.penalties()[0] for spline in self.splines if spline]
        blocks += [self._solution[2]] if len(self.knots) else []
        return tuple(block_diag(*(block * (block is own) for block in blocks)) for own in blocks)

    def ranks(self) -> tuple[int, ...]:
        ranks = [spline.ranks()[0] for spline in self.splines if spline]
        return (*ranks, len(self.knots)) if len(self.knots) else tuple(ranks)

    def null_dimension(self) -> int:
        return sum(spline.null_dimension() for spline in self.splines if spline)

    def column_sizes(self, values: Floats) -> Floats:
        """Each column's range over the data."""
        return np.ptp(values, axis=0)

    def _interpolated(self, x: Floats, at_nodes: Floats, on_boundary: slice) -> Floats:
        weights, inside = self._grid.interpolation(x)
        values = weights.of_nodes @ at_nodes
        near = np.flatnonzero(np.diff(weights.of_boundary.indptr))
        shore = weights.of_boundary[near] @ self._on_boundary(weights.points)[:, on_boundary]
        values[near, : shore.shape[1]] += shore
        values[~inside] = np.nan
        return values

    def _on_boundary(self, points: BoundaryPoints) -> Floats:
        """The functions of every loop's spline, and then the known values."""
        values = np.zeros((len(points.loops), self._film_size + 1))
        for number, (spline, known) in enumerate(zip(self.splines, self.known, strict=True)):
            own = points.loops == number
            if spline:
                values[own, self._film_columns[number]] = spline.evaluate(points.distances[own, None])
            elif known is not None:
                values[own, -1] = np.interp(points.distances[own], distances_along(self.loops[number]), known)
        return values

    @cached_property
    def _film_columns(self) -> tuple[slice, ...]:
        return slices_of([len(spline.penalties()[0]) if spline else 0 for spline in self.splines])

    @property
    def _film_size(self) -> int:
        return self._film_columns[-1].stop

    @cached_property
    def _grid(self) -> BoundaryGrid:
        return BoundaryGrid(self.loops, self.cells)

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, Floats]:
        """The columns and the offset at the grid's nodes, and the penalty on the distortions."""
        grid, factor = self._grid, self._grid.factorise()
        films = factor.solve(grid.laplacian.of_boundary @ self._on_boundary(grid.laplacian.points))
        sources = factor.solve(grid.interpolation(self.knots)[0].of_nodes.T.toarray())
        columns = np.hstack([films[:, :-1], factor.solve(sources)])
        return np.ascontiguousarray(columns), films[:, -1:].copy(), sources.T @ sources / grid.width**2


@dataclass(frozen=True, eq=False)
class BoundaryFilm(SoapFilm):
    """The part of a soap film that spans its boundary: f_xx + f_zz = 0, with a cyclic spline on each loop."""

    _has_distortion: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class InteriorFilm(SoapFilm):
    """The part of a soap film that is zero on its boundary: f_xx + f_zz = g, with the penalty ∫∫g²."""

    _has_film: ClassVar[bool] = False


def _loop_sizes(request: BasisRequest, count: int) -> list[Any]:
    sizes = [request.k, *request.further_k]
    if len(sizes) not in (1, count):
        raise request.error(f"k needs one value, or one for each of the {counted(count, 'loop')}, not {len(sizes)}.")
    return sizes * (count // len(sizes))


def _checked_grid(request: BasisRequest, loops: Sequence[Loop], cells: int) -> BoundaryGrid:
    grid = BoundaryGrid([loop.vertices for loop in loops], cells)
    if crossing := grid.crossing_loops():
        first, second, (x, z) = crossing
        what = f"loop {first + 1} of bnd crosses {'itself' if first == second else f'loop {second + 1}'}"
        raise request.error(f"{what} at ({x:.6g}, {z:.6g}). List each loop's vertices in order along the shore.")
    if len(grid.nodes) < cells:
        raise request.error(
            f"the region is narrower than the grid's cells, {grid.width:.3g} wide. Give both covariates the same "
            "units, or raise nmax in xt."
        )
    return grid


def _cyclic_spline(request: BasisRequest, loop: Loop, k: int | None, spec: Any) -> Basis:
    """The spline along a loop, with evenly spaced knots."""
    spec = {} if spec is None else spec
    if (
        not isinstance(spec, Mapping)
        or set(spec) - {"bs", "knot.space", "m"}
        or spec.get("bs") not in (None, "cc", "cp")
    ):
        raise request.error(f'bndSpec must be list(bs="cc") or list(bs="cp", m=c(2, 2)), not {spec!r:.60}.')
    length = distances_along(loop.vertices)[-1]
    if spec.get("bs") != "cp":
        return CyclicCubicSpline(np.linspace(0, length, replace(request, k=k).choose_k(10, 4)))
    orders = np.atleast_1d(spec.get("m", 2))
    if orders.dtype.kind not in "iuf":
        raise request.error(f"m in bndSpec must be one or two whole numbers, not {spec['m']!r:.40}.")
    ends = np.array([[0], [length]])
    return CyclicPSpline.build(replace(request, points=ends, knots=ends, k=k, m=tuple(orders.tolist()), xt=None))


def _interior_knots(request: BasisRequest, grid: BoundaryGrid) -> Floats:
    """The user's knots, kept clear of the boundary, or else an even spread. Each is at a node of the grid."""
    nodes = grid.nodes
    clear = nodes[grid.depths(nodes, _CLEARANCE) >= _CLEARANCE]
    if not len(clear):
        raise request.error("the region is too narrow for knots. Give both covariates the same units, or raise nmax.")
    knots = (
        _spread_knots(request, clear, grid.width)
        if request.knots is None
        else _given_knots(request, request.knots, clear, grid)
    )
    if len(knots) * len(nodes) > _MOST_ENTRIES:
        raise request.error(f"{len(knots):,} knots on {len(nodes):,} nodes are too many. Use fewer, or lower nmax.")
    return knots


def _spread_knots(request: BasisRequest, nodes: Floats, width: float) -> Floats:
    """About 2√n knots: in each square of a coarse grid that the region fills a third of, the node most central."""
    most = _MOST_KNOTS if request.default_k is None else _MOST_KNOTS_IN_A_MARGIN
    wanted = min(2 * np.sqrt(len(request.points)), len(request.points) / 2, most)
    extents = np.ptp(nodes, axis=0) + width
    squares = np.maximum(np.round(extents / (width * np.sqrt(max(len(nodes) / wanted, 4)))), 1)
    positions = ((nodes - nodes.min(axis=0) + width / 2) / extents * squares).astype(np.intp)
    _, square, counts = np.unique(positions[:, 0] * int(squares[1]) + positions[:, 1], False, True, True)
    centres = np.column_stack([np.bincount(square, column) / counts for column in nodes.T])
    return nodes[np.unique(KDTree(nodes).query(centres[3 * counts >= counts.max()])[1])]


def _given_knots(request: BasisRequest, knots: Floats, nodes: Floats, grid: BoundaryGrid) -> Floats:
    distances, nearest = KDTree(nodes).query(knots)
    inside = grid.contains(knots)
    usable = inside & (distances <= _LONGEST_MOVE * grid.width)
    if not usable.any():
        raise request.error(
            f"none of the {counted(len(knots), 'knot')} is inside the boundary and clear of it. Check their units and "
            "order, or leave knots= out to have them placed."
        )
    kept = np.zeros(len(knots), dtype=bool)
    kept[np.flatnonzero(usable)[np.unique(nearest[usable], return_index=True)[1]]] = True
    near = grid.depths(knots, _CLEARANCE) < _CLEARANCE
    changes = {
        "dropped {} outside the boundary": ~inside,
        "dropped {} in a channel too narrow for the grid": inside & ~usable,
        "dropped {} within a cell of another": usable & ~kept,
        "moved {} inward from the boundary": kept & near,
    }
    said = [
        f"{text.format(counted(which.sum(), 'knot'))}, such as ({knots[which][0, 0]:.6g}, {knots[which][0, 1]:.6g})"
        for text, which in changes.items()
        if which.any()
    ]
    if said:
        warn(
            f"{request.label}: {'; '.join(said)}. Keep knots more than {grid.width:.3g}, the width of a cell, from the "
            "boundary and from each other; or leave knots= out to have them placed."
        )
    return nodes[nearest[kept]]
