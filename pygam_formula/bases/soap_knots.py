"""A soap film's interior knots: the user's, kept clear of the boundary, or else an even spread."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.boundary_grid import BoundaryGrid
from pygam_formula.errors import counted, warn

_CLEARANCE = 1.0  # in cells: the grid cannot resolve the distortion from a knot that is nearer to the boundary
_LONGEST_MOVE = 3.0
_MOST_KNOTS = 100
_MOST_KNOTS_IN_A_MARGIN = 40
_MOST_ENTRIES = 5 * 10**8  # of the solutions, a column for each knot and a row for each node


def interior_knots(request: BasisRequest, grid: BoundaryGrid) -> Floats:
    """The knots, each at a node of the grid."""
    nodes = grid.nodes
    clear = nodes[grid.depths(nodes, _CLEARANCE) >= _CLEARANCE]
    if not len(clear):
        raise request.error("the region is too narrow for knots. Give both covariates the same units, or raise nmax.")
    knots = (
        _spread(request, clear, grid.width) if request.knots is None else _given(request, request.knots, clear, grid)
    )
    if len(knots) * len(nodes) > _MOST_ENTRIES:
        raise request.error(f"{len(knots):,} knots on {len(nodes):,} nodes are too many. Use fewer, or lower nmax.")
    return knots


def _spread(request: BasisRequest, nodes: Floats, width: float) -> Floats:
    """About 2√n knots: in each square of a coarse grid that the region fills a third of, the node most central."""
    most = _MOST_KNOTS if request.default_k is None else _MOST_KNOTS_IN_A_MARGIN
    wanted = min(2 * np.sqrt(len(request.points)), len(request.points) / 2, most)
    extents = np.ptp(nodes, axis=0) + width
    squares = np.maximum(np.round(extents / (width * np.sqrt(max(len(nodes) / wanted, 4)))), 1)
    positions = ((nodes - nodes.min(axis=0) + width / 2) / extents * squares).astype(np.intp)
    _, square, counts = np.unique(positions[:, 0] * int(squares[1]) + positions[:, 1], False, True, True)
    centres = np.column_stack([np.bincount(square, column) / counts for column in nodes.T])
    return nodes[np.unique(KDTree(nodes).query(centres[3 * counts >= counts.max()])[1])]


def _given(request: BasisRequest, knots: Floats, nodes: Floats, grid: BoundaryGrid) -> Floats:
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
