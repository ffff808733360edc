"""The leading eigenpairs of a symmetric kernel matrix, from its products with vectors."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import lru_cache
from math import ceil, sqrt

import numpy as np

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
    values, vectors = np.empty(0), np.empty((0, size))
    while len(values) < count:
        new_values, new_vectors = _block_lanczos(multiply, vectors, count - len(values), block)
        magnitudes = np.abs(new_values)
        resolved = magnitudes[-1] >= _RESOLUTION * magnitudes[0]
        keep = magnitudes >= (0 if resolved else np.sqrt(_RESOLUTION) * magnitudes[0])
        values, vectors = np.concatenate([values, new_values[keep]]), np.concatenate([vectors, new_vectors[keep]])
    order = (-values).argsort(kind="stable")
    vectors = vectors[order]
    # Signs are arbitrary; fix them, so that coefficients are the same on every machine.
    signs = np.copysign(1, vectors @ np.exp(np.arange(size) * (3 / (size - 1))))
    return values[order], vectors.T * signs


def _block_lanczos(multiply: Operator, known: Floats, count: int, block: int) -> tuple[Floats, Floats]:
    """Ritz pairs, largest first, of a Krylov space that is kept orthogonal to the known rows and to itself."""
    first, size = known.shape
    space, projected = known, np.empty((first, first))
    residual = _project_out(_random_rows(block, size, first), known)
    # The first test of convergence comes where kernel matrices usually pass it, since a test costs many steps.
    growth = count + max(12 * block, 3 * count // 4 + 13 * block - 9)
    while True:
        done = len(space)
        end = min(done + block * ceil(growth / block), size)
        space = np.concatenate([space, np.empty((end - done, size))])
        projected, previous = np.zeros((end, end)), projected
        projected[:done, :done] = previous
        for start in range(done, end, block):
            stop = min(start + block, size)
            space[start:stop] = _orthonormal(residual[: stop - start], space[:start])
            spanned = space[:stop]
            residual = multiply(spanned[start:])
            projected[start:stop, :stop] = projection = residual.dot(spanned.T)
            residual -= projection.dot(spanned)
        values, rotation = np.linalg.eigh(projected[first:, first:])
        leading = (-np.abs(values)).argsort(kind="stable")[:count]
        values, rotation = values[leading], rotation[:, leading]
        errors = rotation[start - first :].T @ _project_out(residual, space)
        allowed = _TOLERANCE * np.abs(values) + _EPSILON * abs(values[0])
        if first:
            allowed += _rounding_error(projected[first:, first:], block, size)
        if end == size or (np.vecdot(errors, errors) <= allowed**2).all():
            return values, rotation.T @ space[first:]
        growth = max(2, end // 10)


def _rounding_error(projected: Floats, block: int, size: int) -> float:
    """The length of a product's error, which no residual can undercut. It is all there is beyond the Lanczos band."""
    beyond = projected[np.tril_indices(len(projected), -2 * block)]
    return sqrt(size * beyond.dot(beyond) / max(len(beyond), 1))


@lru_cache(maxsize=8)
def _random_rows(count: int, size: int, seed: int) -> Floats:
    return np.random.default_rng(seed).standard_normal((count, size))


def _project_out(rows: Floats, space: Floats) -> Floats:
    return rows - rows.dot(space.T).dot(space)


def _orthonormal(rows: Floats, space: Floats) -> Floats:
    """Orthonormal rows that extend the space by the given ones, or by random ones where those add nothing."""
    if len(rows) == 1:  # The common case, in the fewest calls.
        row = rows[0]
        overlap = space.dot(row)
        square, lost = row.dot(row), overlap.dot(overlap)
        if lost < 0.25 * square:
            return (row - overlap.dot(space)) / sqrt(square - lost)
    rows = _normalised(rows)
    for seed in itertools.count(len(space) + 1):
        remainder = _project_out(rows, space)
        overlap = remainder @ remainder.T
        if not overlap.trace() <= len(rows) - 0.25:
            break
        exhausted = overlap.diagonal() < _EPSILON
        remainder[exhausted] = _random_rows(*rows.shape, seed)[exhausted]
        rows = _normalised(remainder)
    return np.linalg.inv(np.linalg.cholesky(overlap)) @ remainder


def _normalised(rows: Floats) -> Floats:
    return np.linalg.qr(rows.T)[0].T
