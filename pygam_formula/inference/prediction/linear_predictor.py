"""Rows of the model matrix, and estimates that have them as gradients. Random effects are never made dummies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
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
    def of(cls, fitted: Fitted, term: Term, frame: Frame, values: Floats | None = None) -> TermRows:
        """At the frame's points; or with the given ``values`` in their groups."""
        values, known = (term.within_group(frame), known_part(term, frame)) if values is None else (values, None)
        if term.groups is None:
            return cls(fitted.columns[term], values, known=known)
        codes = term.groups.codes(frame)
        return cls(fitted.columns[term], values * (codes >= 0)[:, None], np.maximum(codes, 0), known)

    def take(self, rows: slice | Ints) -> TermRows:
        groups = None if self.groups is None else self.groups[rows]
        return TermRows(self.columns, self.values[rows], groups, None if self.known is None else self.known[rows])

    def __neg__(self) -> TermRows:
        return replace(self, values=-self.values, known=None if self.known is None else -self.known)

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

    def __add__(self, other: ModelRows) -> ModelRows:
        return ModelRows(self.size, self.parts + other.parts)

    def __sub__(self, other: ModelRows) -> ModelRows:
        return ModelRows(self.size, self.parts + tuple(-part for part in other.parts))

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


@dataclass(frozen=True, eq=False)
class Estimates:
    """K functions of the coefficients at each of n points, such as the linear predictors, with their gradients.

    Attributes:
        values: (K, n).
        rows: For each function, the part of its gradient that is held term by term.
        dense: The rest of the gradients: (K, n, p), or (K, 1, p) if it is the same at every point.
        further: (K, n, e), the gradients in parameters that have unit variance and are independent of the
            coefficients and of each other, as are the standardised steps of a baseline hazard.
    """

    values: Floats
    rows: Sequence[ModelRows]
    dense: Floats | None = None
    further: Floats | None = None

    @classmethod
    def of(cls, fitted: Fitted, *rows: ModelRows) -> Estimates:
        """Linear functions."""
        return cls(np.array([each.value(fitted.coef) for each in rows]), rows)

    @classmethod
    def with_jacobian(cls, fitted: Fitted, values: Floats, jacobian: Floats) -> Estimates:
        """Any array as one function. Its derivatives are in the coefficients, and then in further parameters."""
        dense, further = np.split(jacobian.reshape(1, values.size, jacobian.shape[-1]), [len(fitted.coef)], axis=2)
        return cls(values.reshape(1, -1), [ModelRows(values.size, ())], dense, further)

    def take(self, points: slice | Ints) -> Estimates:
        dense, further = (x if x is None or x.shape[1] == 1 else x[:, points] for x in (self.dense, self.further))
        return Estimates(self.values[:, points], [each.take(points) for each in self.rows], dense, further)

    def changes(self, errors: Floats) -> Iterator[Floats]:
        """How far each function moves, (n, m), under (p, m) errors in the coefficients."""
        for number, rows in enumerate(self.rows):
            yield rows.times(errors) if self.dense is None else rows.times(errors) + self.dense[number] @ errors

    def covariances(self, covariance: Covariance) -> Floats:
        """Those of the functions at each point, (K, K, n), given that of the coefficients."""
        runs = runs_of(self.values.shape[1], max(2 * _BLOCK_NUMBERS // (len(self.rows) * covariance.width + 1), 256))
        parts = map(self.take, runs) if len(runs) > 1 else [self]
        found = np.concatenate([covariance.row_covariances(each.rows, each.dense) for each in parts], axis=2)
        return found if self.further is None else found + np.einsum("ane,bne->abn", self.further, self.further)


def in_blocks(task: Callable[[slice], T], size: int, width: int) -> Iterator[tuple[slice, T]]:
    """The task's result for each run of rows, where a row takes about ``width`` numbers."""
    spans = runs_of(size, max(_BLOCK_NUMBERS // max(width, 1), 256))

    def run(span: slice) -> T:
        with np.errstate(all="ignore"):
            return task(span)

    return zip(spans, map_in_threads(run, spans), strict=True)


def from_blocks(task: Callable[[slice], dict[str, Floats]], size: int, width: int) -> dict[str, Floats]:
    """Arrays that have the row last, put together from those of each run of rows."""
    whole: dict[str, Floats] = {}
    for span, part in in_blocks(task, max(size, 1), width):
        if span.stop - span.start >= size:
            return part
        whole = whole or {name: np.empty((*values.shape[:-1], size)) for name, values in part.items()}
        for name, values in part.items():
            whole[name][..., span] = values
    return whole


def row_width(terms: Sequence[Term], covariance: Covariance | None = None) -> int:
    stored = sum(term.size // (term.groups.count if term.groups else 1) for term in terms)
    return stored + (covariance.width if covariance else 0)


def predictor_rows(fitted: Fitted, terms: Sequence[Term], frame: Frame) -> list[ModelRows]:
    """The rows of each linear predictor."""
    own = ([term for term in terms if number in term.predictors] for number in range(fitted.family.n_predictors))
    return [ModelRows.of(fitted, each, frame) for each in own]


def predictors(fitted: Fitted, terms: Sequence[Term], frame: Frame) -> Floats:
    """The terms' sum in each linear predictor, (K, n), without offsets."""

    def of_block(span: slice) -> dict[str, Floats]:
        rows = predictor_rows(fitted, terms if frame.size else (), frame.take(span))
        return {"eta": Estimates.of(fitted, *rows).values}

    return from_blocks(of_block, frame.size, fitted.family.n_predictors * row_width(terms))["eta"]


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
