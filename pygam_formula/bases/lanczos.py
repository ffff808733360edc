"""The leading eigenpairs of a symmetric kernel matrix, from its products with vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from pygam_formula.arrays import Floats

#: Multiplies each row of its argument by the matrix.
Operator = Callable[[Floats], Floats]

_TOLERANCE = 1e-9  # of a residual, relative to its eigenvalue
_RESOLUTION = 1e-9  # of an eigenvalue that one run can find, relative to the largest
_EPSILON = np.finfo(float).eps


def leading_eigenpairs(multiply: Operator, size: int, count: int, block: int) -> tuple[Floats, Floats]:
    """The ``count`` eigenvalues of largest magnitude, in descending signed order, and their vectors as columns.

    An outlier gives a kernel matrix a few eigenvalues so large that the others drown in their rounding errors. Then
    those few are set aside, and the search starts again at right angles to them.

    Args:
        block: How many vectors to multiply at once. It should be no less than any eigenvalue's multiplicity.
    """
    generator = np.random.default_rng(0)
    values, vectors = np.empty(0), np.empty((0, size))
    while len(values) < count:
        new_values, new_vectors = _block_lanczos(multiply, vectors, count - len(values), block, generator)
        magnitudes = np.abs(new_values)
        resolved = magnitudes[-1] >= _RESOLUTION * magnitudes[0]
        keep = magnitudes >= (0 if resolved else np.sqrt(_RESOLUTION) * magnitudes[0])
        values, vectors = np.append(values, new_values[keep]), np.vstack([vectors, new_vectors[keep]])
    order = np.argsort(-values, kind="stable")
    vectors = vectors[order]
    # Signs are arbitrary; fix them, so that coefficients are the same on every machine.
    signs = np.copysign(1, vectors @ np.exp(np.linspace(0, 3, size)))
    return values[order], vectors.T * signs


def _block_lanczos(
    multiply: Operator, known: Floats, count: int, block: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Ritz pairs, largest first, of a Krylov space that is kept orthogonal to the known rows and to itself."""
    first, size = known.shape
    space = np.vstack([known, np.empty((min(2 * count + 16 * block, size - first), size))])
    projections: list[Floats] = []
    residual = _project_out(generator.standard_normal((block, size)), known)
    end, next_check = first, first + count + max(3 * count // 4, 12 * block)
    while True:
        start, end = end, min(end + block, size)
        if end > len(space):
            space = np.vstack([space, np.empty((min(len(space), size - len(space)), size))])
        space[start:end] = _orthonormal(residual[: end - start], space[:start], generator)
        product = multiply(space[start:end])
        projection = product.dot(space[:end].T)
        projections.append(projection[:, first:])
        residual = product - projection.dot(space[:end])
        if end < min(next_check, size):
            continue
        values, rotation = _ritz_pairs(projections, count)
        errors = np.linalg.norm(rotation[start - first :].T @ _project_out(residual, space[:end]), axis=1)
        if end == size or np.all(errors <= _TOLERANCE * np.abs(values) + _EPSILON * abs(values[0])):
            return values, rotation.T @ space[first:end]
        next_check = end + max(2, end // 10)


def _ritz_pairs(projections: list[Floats], count: int) -> tuple[Floats, Floats]:
    """The leading eigenpairs of the symmetric matrix whose lower triangle has these blocks of rows."""
    matrix = np.zeros((projections[-1].shape[1],) * 2)
    for rows in projections:
        height, end = rows.shape
        matrix[end - height : end, :end] = rows
    values, vectors = np.linalg.eigh(matrix)
    leading = np.argsort(-np.abs(values), kind="stable")[:count]
    return values[leading], vectors[:, leading]


def _project_out(rows: Floats, space: Floats) -> Floats:
    return rows - rows.dot(space.T).dot(space)


def _orthonormal(rows: Floats, space: Floats, generator: np.random.Generator) -> Floats:
    """Orthonormal rows that extend the space by the given ones, or by random ones where those add nothing."""
    if len(rows) == 1:  # The common case, in the fewest calls.
        remainder = _project_out(rows, space)
        square = np.vdot(remainder, remainder)
        if square > 0.75 * np.vdot(rows, rows):
            return remainder / square**0.5
    rows = _normalised(rows)
    while True:
        remainder = _project_out(rows, space)
        overlap = remainder @ remainder.T
        if not overlap.trace() <= len(rows) - 0.25:
            root, _ = lapack.dpotrf(overlap, lower=True)
            return lapack.dtrtri(root, lower=True)[0] @ remainder
        exhausted = overlap.diagonal() < _EPSILON
        remainder[exhausted] = generator.standard_normal((exhausted.sum(), rows.shape[1]))
        rows = _normalised(remainder)


def _normalised(rows: Floats) -> Floats:
    return lapack.dorgqr(*lapack.dgeqrf(rows.T)[:2])[0].T
