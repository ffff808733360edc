"""An observed Hessian need not be semi-definite without its penalty, but the edf and the tests take it to be."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.fitting.penalty import Penalties, TotalPenalty
from pygam_formula.linalg.arrow import Arrow


def clipped_curvature(information: Arrow, penalty: TotalPenalty, layout: Layout) -> Arrow | None:
    """The nearest semi-definite matrix, or None if this is one. It must have no corner."""
    basis = _basis(penalty.penalties, layout)
    rotated = basis.T @ information.head @ basis
    sizes = np.sqrt(np.abs(rotated.diagonal() + np.square(penalty.roots @ basis).sum(axis=0)))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(rotated / np.outer(sizes, sizes))
    if not (negative := values < -1e-10).any():
        return None
    root = np.linalg.solve(basis.T, sizes[:, None] * vectors[:, negative] * np.sqrt(-values[negative]))
    return Arrow.of(information.head + root @ root.T)


def _basis(penalties: Penalties, layout: Layout) -> Floats:
    """The unpenalised terms' own columns and the penalties' eigenvectors, in working coordinates.

    What is nearest depends on the basis. This one, scaled to unit penalised curvature, reproduces mgcv's figures.
    """
    basis = np.eye(layout.head_size)
    for segment, span in zip(layout.head, layout.head_slices, strict=True):
        if not segment.roots and segment.transform is not None:
            basis[span, span] = np.linalg.inv(segment.transform)
    for overlap in penalties.overlaps:
        roots = penalties.roots[overlap.rows, overlap.columns]
        basis[overlap.columns, overlap.columns] = np.linalg.eigh(roots.T @ roots)[1]
    return basis
