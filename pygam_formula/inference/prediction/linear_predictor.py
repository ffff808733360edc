"""Sums of terms on any rows, with their variances. Rows go in blocks, and random effects are never made dummies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats, Ints, runs_of
from pygam_formula.data.frame import Frame
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.terms.boundaries import known_part
from pygam_formula.terms.term import Term
from pygam_formula.threads import map_in_threads

T = TypeVar("T")

_BLOCK_NUMBERS = 2**20


@dataclass(frozen=True, eq=False)
class TermRows:
    """Some rows of one term's columns. With groups, row i has ``values[i]`` in the columns of ``groups[i]`` alone.

    Attributes:
        known: What the term adds that no coefficient multiplies, as a soap film with known boundary values does.
    """

    columns: slice
    values: Floats
    groups: Ints | None = None
    known: Floats | None = None

    @classmethod
    def of(cls, fitted: Fitted, term: Term, frame: Frame) -> TermRows:
        values, known = term.within_group(frame), known_part(term, frame)
        if term.groups is None:
            return cls(fitted.columns[term], values, known=known)
        codes = term.groups.codes(frame)
        return cls(fitted.columns[term], values * (codes >= 0)[:, None], np.maximum(codes, 0), known)

    def take(self, rows: slice | Ints) -> TermRows:
        groups = None if self.groups is None else self.groups[rows]
        return TermRows(self.columns, self.values[rows], groups, None if self.known is None else self.known[rows])

    def times(self, coef: Floats) -> Floats:
        """X @ coef, for (p, m) coefficients of the whole model."""
        return (self.values if self.groups is None else self.sparse()) @ coef[self.columns]

    def sparse(self) -> sparse.csr_array:
        """The term's own columns."""
        size, width = self.values.shape
        first = np.zeros(size, np.intp) if self.groups is None else self.groups * width
        entries = self.values.ravel(), (first[:, None] + np.arange(width)).ravel(), np.arange(size + 1) * width
        return sparse.csr_array(entries, shape=(size, self.columns.stop - self.columns.start))


@dataclass(frozen=True, eq=False)
class ModelRows:
    """Some rows of the model matrix, with zeros for the terms that are left out."""

    size: int
    parts: tuple[TermRows, ...]

    @classmethod
    def of(cls, fitted: Fitted, terms: Sequence[Term], frame: Frame) -> ModelRows:
        return cls(frame.size, tuple(TermRows.of(fitted, term, frame) for term in terms))

    def take(self, rows: slice | Ints) -> ModelRows:
        size = len(range(self.size)[rows] if isinstance(rows, slice) else rows)
        return ModelRows(size, tuple(part.take(rows) for part in self.parts))

    def times(self, coef: Floats) -> Floats:
        """X @ coef, for (p,) or (p, m) coefficients."""
        matrix = coef[:, None] if coef.ndim == 1 else coef
        product = np.zeros((self.size, matrix.shape[1]))
        for part in self.parts:
            product += part.times(matrix)
        return product[:, 0] if coef.ndim == 1 else product

    def value(self, coef: Floats) -> Floats:
        """The terms' sum at (p,) or (p, m) coefficients: X @ coef, and any known part."""
        total = self.times(coef)
        for known in (part.known for part in self.parts if part.known is not None):
            total += known if coef.ndim == 1 else known[:, None]
        return total

    def times_sparse(self, coef: sparse.csr_array) -> sparse.csr_array:
        product = sparse.csr_array((self.size, coef.shape[1]))
        for part in self.parts:
            if (own := coef[part.columns]).nnz:
                product += part.sparse() @ own
        return product


def in_blocks(task: Callable[[slice], T], size: int, width: int) -> Iterator[tuple[slice, T]]:
    """The task's result for each run of rows, where a row takes about ``width`` numbers."""
    spans = runs_of(size, max(_BLOCK_NUMBERS // max(width, 1), 256))

    def run(span: slice) -> T:
        with np.errstate(all="ignore"):
            return task(span)

    return zip(spans, map_in_threads(run, spans), strict=True)


def row_width(terms: Sequence[Term], covariance: Covariance | None = None) -> int:
    stored = sum(term.size // (term.groups.count if term.groups else 1) for term in terms)
    return stored + (covariance.width if covariance else 0)


def predictor_rows(fitted: Fitted, terms: Sequence[Term], frame: Frame) -> list[ModelRows]:
    """The rows of each linear predictor."""
    own = ([term for term in terms if number in term.predictors] for number in range(fitted.family.n_predictors))
    return [ModelRows.of(fitted, each, frame) for each in own]


def predictors(
    fitted: Fitted, terms: Sequence[Term], frame: Frame, covariance: Covariance | None = None
) -> tuple[Floats, Floats]:
    """The terms' sum in each linear predictor, (K, n), without offsets; and its covariance, (K, K, n).

    Without a ``covariance`` of the coefficients, the second is empty.
    """
    count = fitted.family.n_predictors
    eta, eta_covariance = np.empty((count, frame.size)), np.empty((count, count, frame.size if covariance else 0))

    def evaluate(span: slice) -> None:
        rows = predictor_rows(fitted, terms, frame.take(span))
        eta[:, span] = [each.value(fitted.coef) for each in rows]
        if covariance:
            eta_covariance[:, :, span] = covariance.row_covariances(rows)

    for _ in in_blocks(evaluate, frame.size, count * row_width(terms, covariance)):
        pass
    return eta, eta_covariance


def sum_of_terms(
    fitted: Fitted, terms: Sequence[Term], frame: Frame, covariance: Covariance | None = None
) -> tuple[Floats, Floats]:
    """The terms' sum on each row, and its standard error, which is empty without a ``covariance``."""
    values, variances = np.empty(frame.size), np.empty(frame.size if covariance else 0)

    def evaluate(span: slice) -> None:
        rows = ModelRows.of(fitted, terms, frame.take(span))
        values[span] = rows.value(fitted.coef)
        if covariance:
            variances[span] = covariance.variances(rows)

    for _ in in_blocks(evaluate, frame.size, row_width(terms, covariance)):
        pass
    return values, np.sqrt(variances)


def model_matrix(fitted: Fitted, terms: Sequence[Term], frame: Frame) -> Floats:
    """All the model's columns, dense, with zeros for the terms that are left out."""
    matrix = np.zeros((frame.size, len(fitted.coef)))

    def fill(span: slice) -> None:
        block = frame.take(span)
        for term in terms:
            matrix[span, fitted.columns[term]] = term.matrix(block)

    for _ in in_blocks(fill, frame.size, len(fitted.coef)):
        pass
    return matrix
