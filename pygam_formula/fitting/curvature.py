"""An observed Hessian need not be semi-definite without its penalty, but the edf and the tests take it to be."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.linalg.symmetric import SymmetricMatrix

# Past this many random effects a dense eigendecomposition would cost more than the fit, and none is made.
_MOST_RANDOM_EFFECTS = 1000
_NEGLIGIBLE = 1e-10


def clipped_curvature(information: SymmetricMatrix, penalty: TotalPenalty, layout: Layout) -> SymmetricMatrix | None:
    """The nearest semi-definite matrix, which is dense; None if this is one, or is too large."""
    if layout.size - layout.n_dense > _MOST_RANDOM_EFFECTS:
        return None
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
