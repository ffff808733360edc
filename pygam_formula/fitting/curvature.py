"""An observed Hessian need not be semi-definite without its penalty, but the edf and the tests take it to be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, diags_array

from pygam_formula.arrays import Floats, Ints
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.matrices import blockwise
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.linalg.symmetric import SparseBlock, SymmetricMatrix
from pygam_formula.routes import takes

# Past this many random effects a dense eigendecomposition would cost more than the fit. Over the next so many it gives
# way by degrees to one for each group, so that no answer jumps.
_MOST_RANDOM_EFFECTS, _TRANSITION = 1000, 250
_NEGLIGIBLE = 1e-10


def clipped_curvature(information: SymmetricMatrix, penalty: TotalPenalty, layout: Layout) -> SymmetricMatrix | None:
    """The nearest semi-definite matrix, or among many random effects one that is close to it; None if this is one."""
    share = (layout.size - layout.n_dense - _MOST_RANDOM_EFFECTS) / _TRANSITION
    if information.sparse and takes("clipped by group", share >= 1):
        return _clipped_by_group(information, penalty, layout)
    nearest = _nearest(information, penalty, layout)
    if nearest is None or share <= 0 or not information.sparse:
        return nearest
    by_group = _clipped_by_group(information, penalty, layout)
    return SymmetricMatrix((1 - share) * nearest.dense + share * by_group.toarray())


def _nearest(information: SymmetricMatrix, penalty: TotalPenalty, layout: Layout) -> SymmetricMatrix | None:
    whole, basis = information.toarray(), _basis(layout)
    rotated = basis.T @ whole @ basis
    sizes = np.sqrt(np.abs(rotated.diagonal() + np.einsum("ij,ij->j", basis, penalty @ basis)))
    sizes[sizes == 0] = 1
    scaled = rotated / np.outer(sizes, sizes)
    if not lapack.dpotrf(scaled + _NEGLIGIBLE * np.eye(len(scaled)))[1]:
        return None
    values, vectors = np.linalg.eigh(scaled)
    negative = values < -_NEGLIGIBLE
    root = np.linalg.solve(basis.T, sizes[:, None] * vectors[:, negative] * np.sqrt(-values[negative]))
    return SymmetricMatrix(whole + root @ root.T)


def _clipped_by_group(information: SymmetricMatrix, penalty: TotalPenalty, layout: Layout) -> SymmetricMatrix:
    """Among many random effects, nearly all that is indefinite lies within each group's effects on the predictors."""
    assert information.sparse is not None
    split, entries, groups = layout.n_dense, information.sparse.matrix.tocoo(), _groups(layout)
    width = max(term.width for term in layout.sparse_terms)
    # The penalty is block diagonal there, so one product with so many columns picks out its diagonal.
    probes = np.equal.outer(np.arange(layout.size) % width, np.arange(width)).astype(float)
    probes[:split] = 0
    sizes = np.sqrt(np.abs(entries.diagonal() + np.sum(probes * (penalty @ probes), axis=1)[split:]))
    within = groups[entries.row] == groups[entries.col]
    rows, columns = entries.row[within], entries.col[within]
    scaled = csr_array((entries.data[within] / (sizes[rows] * sizes[columns]), (rows, columns)), shape=entries.shape)
    added = diags_array(sizes) @ blockwise(_negative_part, scaled) @ diags_array(sizes)
    return replace(information, sparse=SparseBlock(information.sparse.matrix + added, layout.sparse_terms))


def _groups(layout: Layout) -> Ints:
    """A number for the group of each sparse column. Terms on the same factors have the same groups."""
    starts, numbers = dict[object, int](), []
    for each, shape in zip(layout.indexed[-len(layout.sparse_terms) :], layout.sparse_terms, strict=True):
        start = starts.setdefault(each.term.groups and each.term.groups.variables, layout.size * len(starts))
        numbers.append(start + np.arange(shape.size) // shape.width)
    return np.concatenate(numbers)


def _negative_part(blocks: Floats) -> Floats:
    values, vectors = np.linalg.eigh(blocks)
    return vectors * np.maximum(-values, 0)[:, None] @ vectors.mT


def _basis(layout: Layout) -> Floats:
    """The unpenalised terms' own columns and the penalties' eigenvectors, in working coordinates.

    What is nearest depends on the basis. This one, scaled to unit penalised curvature, reproduces mgcv's figures.
    """
    basis = np.eye(layout.size)
    for segment, span in layout.segments:
        count = len(segment.diagonals) + len(segment.roots)
        if count != 1 and (inverse := segment.inverse_transform) is not None:
            total = sum(penalty.matrix for penalty in segment.terms[0].penalties if penalty.sp != 0)
            basis[span, span] = inverse @ np.linalg.eigh(total)[1] if count else inverse
    return basis
