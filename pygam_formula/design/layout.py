"""The coordinates in which a model is fitted.

Cross-products square the condition number, so the design is built in coordinates that keep it small: each smooth
in the eigenbasis of its penalties, and unpenalised columns orthogonal to the ones before them. Terms that are held
as indices follow the dense ones, and the largest random effect comes last, where it can be eliminated cheaply.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.data.frame import Frame
from pygam_formula.terms.term import Groups, Penalty, Term, term_columns

# A random effect with fewer columns than this is quicker to treat like any other term.
LEAST_CORNER = 120
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Segment:
    """Adjacent working columns: one smooth, or all the parametric terms of a linear predictor.

    Attributes:
        transform: The terms' coefficients are ``transform @`` the working ones; None for the identity.
        roots: For each penalty of an ungrouped term, E such that it is E′E in working coordinates. The penalised
            columns come first.
    """

    terms: tuple[Term, ...]
    transform: Floats | None = None
    roots: tuple[Floats, ...] = ()

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @cached_property
    def from_margins(self) -> Floats | None:
        """A lone term's constraint and the transform as one matrix, so that the rows are multiplied only once."""
        constraint = self.terms[0].constraint
        if constraint is None or self.transform is None:
            return self.transform if constraint is None else constraint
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


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each term's columns stand: ``dense``, then ``indexed``, then group by group the ``corner``."""

    terms: tuple[Term, ...]
    dense: tuple[Segment, ...]
    indexed: tuple[Segment, ...]
    corner: tuple[Term, ...]

    @property
    def head(self) -> tuple[Segment, ...]:
        return self.dense + self.indexed

    @cached_property
    def head_slices(self) -> tuple[slice, ...]:
        return slices_of([segment.size for segment in self.head])

    @property
    def head_size(self) -> int:
        return sum(segment.size for segment in self.head)

    @cached_property
    def columns(self) -> dict[Term, Ints]:
        """Each term's working columns."""
        head = [term for segment in self.head for term in segment.terms]
        columns = {term: np.arange(span.start, span.stop) for term, span in term_columns(head).items()}
        groups, width = self.corner_shape
        grid = self.head_size + np.arange(groups * width).reshape(groups, width)
        within = slices_of([term.size // groups for term in self.corner])
        return columns | {term: grid[:, span].ravel() for term, span in zip(self.corner, within, strict=True)}

    @cached_property
    def positions(self) -> Ints:
        """The working column of each of the model's coefficients."""
        return np.concatenate([self.columns[term] for term in self.terms])

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def corner_shape(self) -> tuple[int, int]:
        """The number of groups, and of columns in each."""
        if not self.corner or (groups := self.corner[0].groups) is None:
            return 0, 0
        return groups.count, sum(term.size for term in self.corner) // groups.count

    def transformed(self, working: Floats) -> Floats:
        """T @ working: rows in the terms' own coordinates, though still in working order."""
        result = working.copy()
        for segment, span in zip(self.head, self.head_slices, strict=True):
            if segment.transform is not None:
                result[span] = segment.transform @ working[span]
        return result

    def untransformed(self, rows: Floats, transpose: bool = False) -> Floats:
        """T⁻¹ @ rows, or T⁻ᵀ @ rows."""
        result = rows.copy()
        for segment, span in zip(self.head, self.head_slices, strict=True):
            if segment.transform is not None:
                result[span] = np.linalg.solve(segment.transform.T if transpose else segment.transform, rows[span])
        return result

    def to_model(self, working: Floats) -> Floats:
        return self.transformed(working)[self.positions]

    def to_working(self, coef: Floats) -> Floats:
        return self.untransformed(coef[np.argsort(self.positions)])


def lay_out(terms: Sequence[Term], sample: Frame, *, discrete: bool = False, corner: bool = True) -> Layout:
    """Choose working coordinates for the terms. With several linear predictors every term is dense."""
    single = all(term.predictor == 0 for term in terms)
    last = _largest_random_effect(terms) if corner and single else ()
    dense: list[Segment] = []
    indexed: list[Segment] = []
    head = [term for term in terms if term not in last]
    for _, run in groupby(head, key=lambda term: term if term.is_smooth else term.predictor):
        segment = _segment(tuple(run), sample)
        first = segment.terms[0]
        is_indexed = single and (first.groups is not None or (discrete and first.is_smooth and bool(first.margins)))
        (indexed if is_indexed else dense).append(segment)
    return Layout(tuple(terms), tuple(dense), tuple(indexed), last)


def active_penalties(term: Term) -> list[Penalty]:
    """A penalty whose smoothing parameter is fixed at zero is no penalty."""
    return [penalty for penalty in term.penalties if penalty.sp != 0]


def _side_by_side(terms: Sequence[Term], frame: Frame) -> Floats:
    return np.concatenate([term.matrix(frame).T for term in terms]).T


def _largest_random_effect(terms: Sequence[Term]) -> tuple[Term, ...]:
    by_groups: dict[Groups, list[Term]] = {}
    for term in terms:
        if term.groups and np.all(sum(penalty.matrix.diagonal() for penalty in active_penalties(term))):
            by_groups.setdefault(term.groups, []).append(term)
    largest = max(by_groups.values(), key=lambda members: sum(term.size for term in members), default=[])
    return tuple(largest) if sum(term.size for term in largest) >= LEAST_CORNER else ()


def _segment(terms: tuple[Term, ...], sample: Frame) -> Segment:
    first = terms[0]
    if first.groups is not None or sum(term.size for term in terms) == 1:
        roots = () if first.groups else tuple(map(_root, active_penalties(first)))
        return Segment(terms, roots=roots)
    if active_penalties(first):
        return _in_eigenbasis(first)
    return Segment(terms, _orthogonaliser(_side_by_side(terms, sample)))


def _root(penalty: Penalty) -> Floats:
    values, vectors = np.linalg.eigh(penalty.matrix)
    kept = slice(len(values) - penalty.rank, None)
    return (vectors[:, kept] * np.sqrt(np.maximum(values[kept], _EPSILON * values[-1]))).T


def _in_eigenbasis(term: Term) -> Segment:
    """An orthogonal transform that puts the penalised space first. The roots are exactly zero on the rest."""
    roots = [_root(penalty) for penalty in active_penalties(term)]
    directions = np.vstack([root / np.linalg.norm(root, axis=1, keepdims=True) for root in roots])
    _, singular, vectors = np.linalg.svd(directions)
    rank = int(np.sum(singular > 1e-5 * singular[0]))
    if np.abs(directions @ directions.T - np.eye(len(directions))).max() < 1e-9:
        # Penalties on separate spaces become diagonal, each on columns of its own.
        lengths = np.linalg.norm(np.vstack(roots), axis=1)
        diagonal = np.diag(lengths)
        working = tuple(diagonal[span] for span in slices_of([len(root) for root in roots]))
        return Segment((term,), np.vstack([directions, vectors[rank:]]).T, working)
    return Segment((term,), vectors.T, tuple(root @ vectors[:rank].T for root in roots))


def _orthogonaliser(matrix: Floats) -> Floats:
    """The unit upper triangle of Gram–Schmidt. A column that the earlier ones span is left as it is."""
    size = matrix.shape[1]
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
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
