"""The working coordinates in which each term is fitted.

Cross-products square the condition number, so the design is built in coordinates that keep it small: each smooth
in a basis that makes its penalties diagonal, and unpenalised columns orthogonal to the ones before them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.terms.term import Penalty, Term
from pygam_formula.threads import blas_for_order

# Penalties count as diagonal together if no other entry, with their sum scaled to I, is larger than this.
_OFF_DIAGONAL = 1e-7


@dataclass(frozen=True, eq=False)
class Segment:
    """Adjacent working columns: one term, or the dense parametric terms of a linear predictor.

    Attributes:
        transform: The terms' coefficients are ``transform @`` the working ones; None for the identity.
        diagonals: Each penalty's diagonal in working coordinates, where they are all diagonal.
        roots: Otherwise, for each penalty, E such that it is E′E. The penalised columns come first.
        is_rotation: Whether the transform is orthogonal.
    """

    terms: tuple[Term, ...]
    transform: Floats | None = None
    diagonals: tuple[Floats, ...] = ()
    roots: tuple[Floats, ...] = ()
    is_rotation: bool = False

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @cached_property
    def inverse_transform(self) -> Floats | None:
        if self.transform is None:
            return None
        return self.transform.T if self.is_rotation else np.linalg.inv(self.transform)

    @cached_property
    def from_margins(self) -> Floats | None:
        """A lone term's constraint and the transform as one matrix, so that the rows are multiplied only once."""
        constraint = self.terms[0].constraint
        if constraint is None or self.transform is None:
            return self.transform if constraint is None else constraint
        with blas_for_order(self.size):
            return constraint @ self.transform

    def write_matrix(self, frame: Frame, out: Floats) -> None:
        term = self.terms[0]
        if len(self.terms) > 1 or term.groups:
            values, transform = _side_by_side(self.terms, frame), self.transform
        else:
            values, transform = replace(term, constraint=None).matrix(frame), self.from_margins
        if transform is None:
            out[:] = values
        else:
            np.matmul(transform.T, values.T, out=out.T)


def segment_of(terms: tuple[Term, ...], sample: Frame) -> Segment:
    """Working coordinates for one penalised term, or for some unpenalised ones."""
    first = terms[0]
    penalties = active_penalties(first)
    if first.groups is not None:
        return Segment(terms, diagonals=tuple(np.tile(p.matrix.diagonal(), first.groups.count) for p in penalties))
    if penalties:
        with blas_for_order(first.size):
            return _in_eigenbasis(first, penalties)
    is_single = sum(term.size for term in terms) == 1
    return Segment(terms, None if is_single else _orthogonaliser(_side_by_side(terms, sample)))


def active_penalties(term: Term) -> list[Penalty]:
    """A penalty whose smoothing parameter is fixed at zero is no penalty."""
    return [penalty for penalty in term.penalties if penalty.sp != 0]


def _side_by_side(terms: Sequence[Term], frame: Frame) -> Floats:
    return np.concatenate([term.matrix(frame).T for term in terms]).T


def _in_eigenbasis(term: Term, penalties: Sequence[Penalty]) -> Segment:
    """The penalised space comes first. The rest is orthonormal and orthogonal to it, as REML and ML assume."""
    if all(np.count_nonzero(p.matrix) == np.count_nonzero(p.matrix.diagonal()) == p.rank for p in penalties):
        return Segment((term,), diagonals=tuple(penalty.matrix.diagonal() for penalty in penalties))
    spectra = [penalty.spectrum() for penalty in penalties]
    if len(spectra) == 1:
        return Segment((term,), spectra[0][1], (spectra[0][0],), is_rotation=True)
    directions = np.hstack([vectors[:, values > 0] for values, vectors in spectra])
    sizes, basis = (each[..., ::-1] for each in np.linalg.eigh(directions @ directions.T))
    rank = int(np.sum(sizes > 1e-10 * sizes[0]))
    penalised, free = np.ascontiguousarray(basis[:, :rank]), basis[:, rank:]
    roots = tuple((vectors * np.sqrt(values))[:, values > 0].T @ penalised for values, vectors in spectra)
    if (found := _diagonalised(roots)) is None:
        return Segment((term,), np.hstack([penalised, free]), roots=roots)
    common, diagonals = found
    diagonals = np.pad(diagonals, ((0, 0), (0, term.size - rank)))
    return Segment((term,), np.hstack([penalised @ common, free]), tuple(diagonals))


def _diagonalised(roots: Sequence[Floats]) -> tuple[Floats, Floats] | None:
    """A basis in which the penalties are all diagonal, with their diagonals; None if there is none.

    Two penalties always have one, and so have the Kronecker products of a tensor. With the penalties' sum scaled to
    I, the basis is the eigenvectors of any mixture of them that has no accidental ties.
    """
    units = np.array([np.linalg.norm(root) for root in roots])
    orthonormal, triangle = np.linalg.qr(np.vstack([root / unit for root, unit in zip(roots, units, strict=True)]))
    whitened = np.split(orthonormal, np.cumsum([len(root) for root in roots[:-1]]))
    weights = np.sqrt(np.arange(len(roots)) * np.pi + 1)
    mixture = np.repeat(weights, [len(root) for root in roots])[:, None] * orthonormal
    values, vectors = np.linalg.eigh(mixture.T @ mixture)
    basis = linalg.solve_triangular(triangle, vectors, check_finite=False)
    for tied in np.split(np.arange(len(values)), 1 + np.flatnonzero(np.diff(values) > 1e-12 * values[-1])):
        if len(tied) > 1:  # any basis would do there, and an orthogonal one is best conditioned
            rotation = np.linalg.svd(basis[:, tied], full_matrices=False).Vh.T
            basis[:, tied], vectors[:, tied] = basis[:, tied] @ rotation, vectors[:, tied] @ rotation
    lengths, diagonals = np.linalg.norm(basis, axis=0), []
    for root, unit in zip(whitened, units, strict=True):
        rotated = root @ vectors
        matrix = rotated.T @ rotated
        diagonal = matrix.diagonal().copy()
        diagonal[np.argsort(diagonal)[: max(len(diagonal) - len(root), 0)]] = 0
        sizes = np.where(diagonal > 0, np.sqrt(diagonal), 1)
        if np.abs((matrix - np.diag(diagonal)) / np.outer(sizes, sizes)).max() > _OFF_DIAGONAL:
            return None
        diagonals.append(diagonal * (unit / lengths) ** 2)
    return basis / lengths, np.array(diagonals)


def _orthogonaliser(matrix: Floats) -> Floats:
    """The unit upper triangle of Gram–Schmidt. A column that the earlier ones span is left as it is."""
    size = matrix.shape[1]
    triangle = _triangle_of(matrix)
    residual = np.zeros(size)
    residual[: len(triangle)] = np.abs(triangle.diagonal())
    spread = np.sqrt(len(matrix)) * matrix.std(axis=0)
    kept = residual > np.maximum(1e-7 * spread, 1e-13 * np.linalg.norm(triangle, axis=0))
    transform = np.eye(size)
    if kept.any():
        triangle = np.asarray(np.linalg.qr(triangle[:, kept], mode="r"))
        unit = triangle / triangle.diagonal()[:, None]
        transform[np.ix_(kept, kept)] = linalg.solve_triangular(unit, np.eye(len(unit)), unit_diagonal=True)
    return transform


def _triangle_of(matrix: Floats) -> Floats:
    """R of the QR decomposition. Where no column is near the span of the others, Cholesky finds it much sooner."""
    gram = matrix.T @ matrix
    triangle, failed = linalg.lapack.dpotrf(gram)
    if not failed and (triangle.diagonal() ** 2 > 1e-4 * gram.diagonal()).all():
        return np.asarray(triangle)
    return np.asarray(np.linalg.qr(matrix, mode="r"))
