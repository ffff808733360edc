"""A square grid over a region bounded by polygons, on which to solve Laplace's and Poisson's equations.

A link between two nodes that the boundary cuts ends where it is cut, at a share θ of its length, and has the weight
1/θ. So the solution is accurate to second order in the cell's width however the shore lies, and nothing passes through
a peninsula that is narrower than a cell. Interpolation treats the lines from a point to its cell's corners likewise.

Inside this module, lengths are in cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import SuperLU, splu
from scipy.spatial import KDTree

from pygam_formula.arrays import Bools, Floats, Ints

_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
# Irrational, so that no vertex with round coordinates lies on a line of the grid.
_MARGINS = np.array([2**0.5, 3**0.5])
# A point this near the boundary is on it.
_TOUCHING = 1e-6


class BoundaryPoints(NamedTuple):
    """Points of the boundary: each one's loop, and its distance along that loop in the covariates' units."""

    loops: Ints
    distances: Floats


class Weights(NamedTuple):
    """Linear combinations of a function's values at the interior nodes and at some points of the boundary."""

    of_nodes: csr_array
    of_boundary: csr_array
    points: BoundaryPoints


class BoundaryGrid:
    """The region is what lies inside an odd number of the closed ``loops``. Its longer side has so many ``cells``."""

    def __init__(self, loops: Sequence[Floats], cells: int) -> None:
        vertices = np.vstack(loops)
        self.width = float(np.ptp(vertices, axis=0).max()) / cells
        self._low = vertices.min(axis=0)
        self._shape = tuple(self._scaled(vertices.max(axis=0)).astype(int) + 3)
        self._starts = self._scaled(np.vstack([loop[:-1] for loop in loops]))
        self._ends = self._scaled(np.vstack([loop[1:] for loop in loops]))
        self._lengths = np.hypot(*(self._ends - self._starts).T)
        self._loop_of_edge = np.repeat(np.arange(len(loops)), [len(loop) - 1 for loop in loops])
        self._travelled = np.concatenate([distances_along(loop)[:-1] for loop in loops])

        self._cuts = [self._cuts_along(axis) for axis in (0, 1)]
        # A node is inside if the boundary cuts its row an odd number of times before it.
        counts = np.bincount(self._cuts[0][0] + self._shape[1], minlength=np.prod(self._shape))
        self._inside = (counts.reshape(self._shape).cumsum(axis=0) % 2 == 1).ravel()
        self._number = np.cumsum(self._inside) - 1
        self._positions = np.column_stack(np.divmod(np.flatnonzero(self._inside), self._shape[1]))

    @property
    def nodes(self) -> Floats:
        """The interior nodes, in the covariates' units."""
        return self._low + (self._positions - _MARGINS) * self.width

    def depths(self, x: Floats, most: float) -> Floats:
        """About how many cells each point is from the boundary; infinite if it is more than ``most``."""
        return KDTree(self._steps[1]).query(self._scaled(x), distance_upper_bound=most)[0]

    def crossing_loops(self) -> tuple[int, int, Floats] | None:
        """Two loops that cross, or one twice if it crosses itself, and where."""
        cells, edges = self._edges_by_cell
        first, second = self._edges_in(cells)
        first, second = edges[first][edges[first] < second], second[edges[first] < second]
        starts, directions = self._starts[first], self._ends[first] - self._starts[first]
        along, across = self._intersections(starts, directions, second)
        # Edges that only touch at their ends, or that lie along each other, do no harm.
        turns = _cross(directions, self._ends[second] - self._starts[second])
        oblique = np.abs(turns) > _TOUCHING * self._lengths[first] * self._lengths[second]
        found = np.flatnonzero(oblique & (np.maximum(abs(along - 0.5), abs(across - 0.5)) < 0.5 - _TOUCHING))
        if not len(found):
            return None
        at = found[0]
        place = self._low + (starts[at] + along[at] * directions[at] - _MARGINS) * self.width
        return int(self._loop_of_edge[first[at]]), int(self._loop_of_edge[second[at]]), place

    @cached_property
    def laplacian(self) -> Weights:
        """A and B in A u − B b = −Δu, where u are the values at the nodes and b those on the boundary."""
        size, diagonal = len(self._positions), np.zeros(len(self._positions))
        pairs, ends = [], []
        for (links, shares, edges, along), stride in zip(self._cuts, (self._shape[1], 1), strict=True):
            whole = self._inside.copy()
            whole[links] = False
            before = np.flatnonzero(whole)
            pairs.append(self._number[[before, before + stride]])
            for nodes, gaps in ((links, shares), (links + stride, 1 - shares)):
                nearest = _least_of_each(nodes, gaps)
                nearest = nearest[self._inside[nodes[nearest]]]
                ends.append((self._number[nodes[nearest]], gaps[nearest], edges[nearest], along[nearest]))
        nodes, gaps, edges, along = map(np.concatenate, zip(*ends, strict=True))
        first, second = np.hstack(pairs)
        weights, everywhere = 1 / np.maximum(gaps, _TOUCHING), np.arange(size)
        diagonal += np.bincount(np.append(first, second), minlength=size) + np.bincount(nodes, weights, size)
        entries = np.append(np.full(2 * len(first), -1.0), diagonal)
        places = np.concatenate([first, second, everywhere]), np.concatenate([second, first, everywhere])
        return Weights(
            csr_array((entries, places), shape=(size, size)),
            csr_array((weights, (nodes, np.arange(len(nodes)))), shape=(size, len(nodes))),
            self._boundary_points(edges, along),
        )

    def factorise(self) -> SuperLU:
        """The factorisation of A, which is symmetric and positive definite."""
        matrix = self.laplacian.of_nodes.tocsc()
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def contains(self, x: Floats) -> Bools:
        """Whether each point is in the region or on its boundary."""
        return self._locate(x)[-1]

    def interpolation(self, x: Floats) -> tuple[Weights, Bools]:
        """Bilinear weights for each point, and whether it is in the region.

        Where the boundary hides a corner from the point, at a share τ of the way, the boundary's value there takes
        the corner's place, with its weight over τ. That keeps planes exact, and is continuous up to the shore.
        """
        within, corners, (lines, shares, edges, along), inside = self._locate(x)
        sides = np.stack([1 - within, within])
        weights = (sides[_CORNERS[:, 0], :, 0] * sides[_CORNERS[:, 1], :, 1]).T * inside[:, None]
        weights[:, 0] += ~inside
        weights.flat[lines] /= np.maximum(shares, _TOUCHING**2)
        weights /= weights.sum(axis=1, keepdims=True)
        hidden = weights.flat[lines]
        weights.flat[lines] = 0
        columns, starts = np.maximum(self._number[corners], 0).ravel(), np.arange(0, weights.size + 1, 4)
        of_nodes = csr_array((weights.ravel(), columns, starts), shape=(len(x), len(self._positions)))
        of_boundary = coo_array((hidden, (lines // 4, np.arange(len(lines)))), shape=(len(x), len(lines)))
        return Weights(of_nodes, of_boundary.tocsr(), self._boundary_points(edges, along)), inside

    def _locate(self, x: Floats) -> tuple[Floats, Ints, tuple[Ints, Floats, Ints, Floats], Bools]:
        """Each point's place in its cell, the cell's corners, the lines to them that are cut, and whether it is inside.

        Line 4i + j runs from point i to its corner j. Its nearest cut is given as in ``_cuts_along``.
        """
        scaled = np.clip(self._scaled(x), 0.25, np.array(self._shape) - 1.25)
        lowest = scaled.astype(np.intp)
        within, cells = scaled - lowest, lowest[:, 0] * self._shape[1] + lowest[:, 1]
        corners = cells[:, None] + _CORNERS @ [self._shape[1], 1]
        points, edges = self._edges_in(cells)

        directions = self._ends[edges] - self._starts[edges]
        offsets = scaled[points] - self._starts[edges]
        nearest = np.clip(np.vecdot(offsets, directions) / self._lengths[edges] ** 2, 0, 1)
        touches = np.hypot(*(offsets - nearest[:, None] * directions).T) < _TOUCHING

        lines, edges = (4 * points[:, None] + np.arange(4)).ravel(), edges.repeat(4)
        shares, along = self._intersections(scaled[lines // 4], _CORNERS[lines % 4] - within[lines // 4], edges)
        touches, nearest = touches.repeat(4), nearest.repeat(4)
        shares[touches], along[touches] = 0, nearest[touches]
        met = np.flatnonzero((shares >= 0) & (shares <= 1))

        # A point is on the same side as its first corner if the line between them is cut an even number of times.
        cuts = np.bincount(lines[met], minlength=4 * len(x))[::4]
        inside = self._inside[cells] ^ (cuts % 2 == 1)
        inside[lines[touches] // 4] = True
        first = met[_least_of_each(lines[met], shares[met])]
        return within, corners, (lines[first], shares[first], edges[first], along[first]), inside

    def _scaled(self, x: Floats) -> Floats:
        return (x - self._low) / self.width + _MARGINS

    def _boundary_points(self, edges: Ints, along: Floats) -> BoundaryPoints:
        distances = self._travelled[edges] + along * self._lengths[edges] * self.width
        return BoundaryPoints(self._loop_of_edge[edges], distances)

    def _cuts_along(self, axis: int) -> tuple[Ints, Floats, Ints, Floats]:
        """Each cut of a link along this axis: the link's first node and share, and the edge and its share."""
        starts, ends = self._starts[:, 1 - axis], self._ends[:, 1 - axis]
        first, stop = np.ceil(np.sort([starts, ends], axis=0)).astype(np.intp)
        edges, steps = _repeated(stop - first)
        lines = first[edges] + steps
        along = (lines - starts[edges]) / (ends - starts)[edges]
        before, shares = np.divmod(self._starts[edges, axis] + along * (self._ends - self._starts)[edges, axis], 1)
        row, column = (lines, before.astype(np.intp)) if axis else (before.astype(np.intp), lines)
        return row * self._shape[1] + column, shares, edges, along

    def _intersections(self, origins: Floats, directions: Floats, edges: Ints) -> tuple[Floats, Floats]:
        """Where each line meets its edge, as shares of both; NaN if it does not.

        A vertex is on one side of a line or the other, so a line through it meets its two edges the right number of
        times.
        """
        starts, ends = self._starts[edges] - origins, self._ends[edges] - origins
        before, after = _cross(directions, starts), _cross(directions, ends)
        spans = np.where((before > 0) != (after > 0), before - after, np.nan)
        return _cross(ends, starts) / spans, before / spans

    @cached_property
    def _steps(self) -> tuple[Ints, Floats, Floats]:
        """The edges in steps of at most half a cell: each step's edge, start and end."""
        counts = np.ceil(2 * self._lengths).astype(np.intp)
        edges, steps = _repeated(counts)
        strides = ((self._ends - self._starts) / counts[:, None])[edges]
        starts = self._starts[edges] + steps[:, None] * strides
        return edges, starts, starts + strides

    @cached_property
    def _edges_by_cell(self) -> tuple[Ints, Ints]:
        """Pairs of a cell and an edge that may pass through it, sorted by the cell."""
        edges, starts, ends = self._steps
        box = np.array([np.minimum(starts, ends) - _TOUCHING, np.maximum(starts, ends) + _TOUCHING]).astype(np.intp)
        cells = box[_CORNERS[:, 0], :, 0] * self._shape[1] + box[_CORNERS[:, 1], :, 1]
        return np.divmod(np.unique(cells * len(self._starts) + edges), len(self._starts))

    def _edges_in(self, cells: Ints) -> tuple[Ints, Ints]:
        """Pairs of a position in ``cells`` and an edge that may pass through that cell."""
        listed, edges = self._edges_by_cell
        counts = np.bincount(listed, minlength=len(self._inside))
        positions, steps = _repeated(counts[cells])
        return positions, edges[(counts.cumsum() - counts)[cells[positions]] + steps]


def distances_along(loop: Floats) -> Floats:
    """Each vertex's distance from the first, along the loop."""
    return np.append(0, np.hypot(*np.diff(loop, axis=0).T).cumsum())


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Each position as often as its count says, and the number of each repeat from zero."""
    positions = np.repeat(np.arange(len(counts)), counts)
    return positions, np.arange(len(positions)) - (counts.cumsum() - counts)[positions]


def _least_of_each(groups: Ints, values: Floats) -> Ints:
    """The position of the least value in each group."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]
