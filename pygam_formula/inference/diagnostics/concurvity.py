"""How far each smooth can be imitated by other terms.

With f a term's values at the data and g their projection on the other terms' columns, each measure is ‖g‖²/‖f‖²:
at its ``worst`` over all coefficients, as ``observed`` at the fitted ones, and in the ``estimate`` over the basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import TermRows, in_blocks, row_width
from pygam_formula.linalg.matrices import blockwise
from pygam_formula.terms.term import Term, term_columns
from pygam_formula.threads import blas_for_order

_MOST_COEFFICIENTS = 6000
_MEASURES = ["worst", "observed", "estimate"]
# A column of unit length lies in a span if its squared distance from it is below this, which allows for the rounding
# of sums over millions of rows.
_INDEPENDENT = 1e-12
_SAMPLE_SIZE = 2000


def concurvity(fitted: Fitted, full: bool) -> pd.DataFrame:
    parts, unlisted = _parts(fitted)
    with blas_for_order(len(unlisted.columns)):
        return _by_all_others(parts, unlisted) if full else _by_each_other(parts)


def _by_all_others(parts: dict[str, _Part], unlisted: _Part) -> pd.DataFrame:
    spans = _spans_of_others([*parts.values(), unlisted])
    rows = [part.explained_by(spans[part]) for part in parts.values()]
    return pd.DataFrame(rows, pd.Index(list(parts), name="term"), _MEASURES)


def _by_each_other(parts: dict[str, _Part]) -> pd.DataFrame:
    rows = [part.explained_by(other.span) for part in parts.values() for other in parts.values()]
    return pd.DataFrame(rows, pd.MultiIndex.from_product([list(parts)] * 2, names=["term", "other"]), _MEASURES)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some columns of the model matrix, in the orthonormal coordinates of a small space that holds all the overlaps.

    Attributes:
        columns: Columns with the span of the part's projection on that space.
        basis: The projections of the part's own columns.
        values: The projection of its fitted values.
        squares: The sums of squares of the values, and of the columns, before projection.
        is_orthonormal: Whether ``columns`` are so already.
    """

    columns: Floats
    basis: Floats
    values: Floats
    squares: Floats
    is_orthonormal: bool = False

    @classmethod
    def of(cls, columns: Floats, coef: Floats) -> _Part:
        values = columns @ coef
        return cls(columns, columns, values, np.array([values @ values, np.vdot(columns, columns)]))

    @cached_property
    def span(self) -> Floats:
        return self.columns if self.is_orthonormal else _span(self.columns)

    def explained_by(self, span: Floats) -> list[float]:
        if not span.size or not self.span.size:
            return [0.0] * 3
        if span is self.span:
            return [1.0] * 3
        used = self.basis.any(axis=1)
        onto = span[used].T
        shares = [np.sum(np.square(onto @ each[used])) for each in (self.values, self.basis)] / self.squares
        cosines = onto @ self.span[used]
        worst = np.linalg.eigvalsh(cosines.T @ cosines if len(cosines) > len(cosines.T) else cosines @ cosines.T)[-1]
        return np.minimum([worst, *shares], 1).tolist()


def _spans_of_others(parts: Sequence[_Part]) -> dict[_Part, Floats]:
    """For each part, the span of all the others. The two largest parts are factorised as seldom as possible."""
    largest, second, *rest = sorted(parts, key=lambda part: -part.basis.shape[1])
    spans = {largest: _extended(second.span, rest), second: _extended(largest.span, rest)}
    return spans | _leaving_each_out(_extended(largest.span, [second]), rest) if rest else spans


def _leaving_each_out(start: Floats, parts: Sequence[_Part]) -> dict[_Part, Floats]:
    """For each part, the span of ``start`` and the others. Halving adds each of m parts only log m times."""
    if len(parts) == 1:
        return {parts[0]: start}
    one, other = parts[: len(parts) // 2], parts[len(parts) // 2 :]
    return _leaving_each_out(_extended(start, other), one) | _leaving_each_out(_extended(start, one), other)


def _extended(start: Floats, parts: Sequence[_Part]) -> Floats:
    return _span(np.hstack([start[:, :0], *(part.columns for part in parts)]), start)


def _parts(fitted: Fitted) -> tuple[dict[str, _Part], _Part]:
    """The parts that the table lists, and the other parametric columns. As in mgcv, "para" is the first alone."""
    if not any(term.is_smooth for term in fitted.terms):
        raise GAMError("Concurvity is a measure of smooths, and this model has none.")
    grouped = max((term for term in fitted.terms if term.groups), key=lambda term: term.size, default=None)
    columns = term_columns(rest := [term for term in fitted.terms if term is not grouped])
    if (size := sum(term.size for term in rest)) > _MOST_COEFFICIENTS:
        raise GAMError(
            f"concurvity() takes at most {_MOST_COEFFICIENTS:,} coefficients beside the largest random effect, not "
            f"{size:,}. Find it from a fit without the other large terms."
        )
    rows = fitted.rows("concurvity()", sample_will_do=True)
    whole, largest = _condensed(fitted, rest, grouped, rows.frame.take(rows.response.used_rows))
    parts, is_unlisted = {}, np.repeat([not term.is_smooth for term in rest], [term.size for term in rest]).astype(bool)
    if not fitted.terms[0].is_smooth:
        parts["para"], is_unlisted[0] = _Part.of(whole[:, :1], fitted.coef[:1]), False
    for term in (term for term in fitted.terms if term.is_smooth):
        own = fitted.coef[fitted.columns[term]]
        parts[term.label] = largest if largest and term is grouped else _Part.of(whole[:, columns[term]], own)
    return parts, _Part.of(whole[:, is_unlisted], np.zeros(is_unlisted.sum()))


def _condensed(fitted: Fitted, rest: Sequence[Term], grouped: Term | None, frame: Frame) -> tuple[Floats, _Part | None]:
    """R with R′R = X′X for the ``rest`` of the terms; and the grouped term, whose own cross-product is block diagonal.

    R's first rows are coordinates in the grouped term's span, and the others are orthogonal to it.
    """
    gram, triangle = _cross_products(fitted, [*rest, grouped] if grouped else rest, frame)
    size = sum(term.size for term in rest)
    own, triangle = gram[:size, :size].toarray(), triangle[:size, :size]
    if grouped is None:
        return _root(own, own.diagonal()) @ triangle, None
    blocks = gram[size:, size:]
    whitener = blockwise(_inverse_roots, blocks)
    inside = (whitener @ gram[size:, :size]).toarray()
    outside, (basis, upper) = _root(own - inside.T @ inside, own.diagonal()), np.linalg.qr(inside)
    coef, padding = fitted.coef[fitted.columns[grouped]], ((0, len(outside)), (0, 0))
    projected = np.pad(basis.T @ (whitener @ blocks), padding)
    # A direction that the term's span lacks is orthogonal to all the other columns, and so overlaps with nothing.
    span, squares = np.pad(np.eye(len(upper)), padding), np.array([coef @ blocks @ coef, blocks.trace()])
    part = _Part(span, projected, projected @ coef, squares, is_orthonormal=True)
    return np.vstack([upper, outside]) @ triangle, part


def _cross_products(fitted: Fitted, terms: Sequence[Term], frame: Frame) -> tuple[sparse.csr_array, sparse.csr_array]:
    """C and T with X′X = T′CT. Squaring X would lose half its digits, so T is chosen to leave C well conditioned."""
    plain, grouped = [term for term in terms if not term.groups], [term for term in terms if term.groups]

    def dense_columns(block: Frame) -> Floats:
        return np.hstack([np.empty((block.size, 0)), *(term.within_group(block) for term in plain)])

    sample = dense_columns(frame.take(slice(None, None, 1 + frame.size // _SAMPLE_SIZE)))
    lengths = np.linalg.norm(sample, axis=0)
    # The small diagonal keeps the triangle invertible where the sample's columns are dependent.
    triangle = np.linalg.qr(np.vstack([sample, np.diag(np.where(lengths > 0, 1e-6 * lengths, 1))]), mode="r")
    inverse = np.linalg.inv(triangle)

    def of_block(span: slice) -> tuple[Floats, Floats, sparse.csr_array]:
        block = frame.take(span)
        dense, parts = dense_columns(block) @ inverse, (TermRows.of(fitted, term, block).sparse() for term in grouped)
        indexed = sparse.hstack([sparse.csr_array((block.size, 0)), *parts], format="csr")
        return dense.T @ dense, indexed.T @ dense, indexed.T @ indexed

    totals: list = [0, 0, 0]
    for _, found in in_blocks(of_block, frame.size, row_width(terms)):
        totals = [total + each for total, each in zip(totals, found, strict=True)]
    top, left, corner = map(sparse.csr_array, totals)
    gram = sparse.block_array([[top, left.T], [left, corner]], format="csr")
    transform = sparse.block_diag([sparse.csr_array(triangle), sparse.eye_array(corner.shape[0])], format="csr")
    places = term_columns([*plain, *grouped])
    order = np.concatenate([np.arange(places[term].start, places[term].stop) for term in terms])
    return gram[order][:, order], transform[order][:, order]


def _root(gram: Floats, squares: Floats) -> Floats:
    """R with R′R = gram, and a row for each independent column. ``squares`` are the columns' whole sums of squares."""
    if not gram.size:
        return gram
    sizes = np.sqrt(np.where(squares > 0, squares, 1))
    unit = gram / sizes / sizes[:, None]
    triangle, pivots, rank, _ = linalg.lapack.dpstrf(unit, tol=_INDEPENDENT)
    rank = rank if unit.diagonal().max() > _INDEPENDENT else 0
    return np.triu(triangle)[:rank, np.argsort(pivots)] * sizes


def _inverse_roots(blocks: Floats) -> Floats:
    """For each Gram matrix, rows that combine its columns into orthonormal ones, or are zero."""
    sizes = np.sqrt(blocks.diagonal(axis1=1, axis2=2))
    sizes = np.where(sizes > 0, sizes, 1)[:, None]
    values, vectors = np.linalg.eigh(blocks / sizes / sizes.mT)
    kept = values > _INDEPENDENT
    return (kept / np.sqrt(np.where(kept, values, 1)))[:, :, None] * vectors.mT / sizes


def _span(matrix: Floats, start: Floats | None = None) -> Floats:
    """Orthonormal columns with the same span; or, after those of ``start``, with the span of both."""
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, lengths > 0] / lengths[lengths > 0]
    start = matrix[:, :0] if start is None else start
    if not matrix.size:
        return start
    matrix = _outside(matrix, start)
    used = matrix.any(axis=1)
    basis, triangle, _ = linalg.qr(matrix[used], mode="economic", pivoting=True)
    kept = np.abs(triangle.diagonal()) > 1e-9
    added = np.zeros((len(matrix), kept.sum()))
    added[used] = basis[:, kept]
    return np.hstack([start, added])


def _outside(matrix: Floats, span: Floats) -> Floats:
    """The columns less their projections on an orthonormal span. They are overwritten."""
    if np.count_nonzero(span) == span.shape[1]:  # coordinate axes, as the largest random effect's are
        matrix[span.any(axis=1)] = 0
        return matrix
    for _ in range(2):  # the second pass removes what rounding left
        matrix -= span @ (span.T @ matrix)
    return matrix
