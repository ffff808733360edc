"""One Newton step from the whole fit to the fit without each neighbourhood, for many neighbourhoods at once.

Let X, g and W be a neighbourhood's rows of the model matrix, of the loss's gradient and of its curvature, and let
V = (H + S)⁻¹ be that of the whole fit. Without those rows, their linear predictors move by P g, where
P = X (V⁻¹ − X′WX)⁻¹ X′. With V = R R′, Z = X R and A = Z Z′, that is Z (I − Z′WZ)⁻¹ Z′, or by Woodbury's identity
A (I − W A)⁻¹. Whichever inverse is smaller is taken.

Arrays of a batch have the axes (neighbourhoods, members, predictors, ...).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.response import Response
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import Neighbourhoods
from pygam_formula.linalg.cholesky import Indefinite
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.ordering import Blocks
from pygam_formula.linalg.symmetric import SelectedEntries, SparseBlock, SymmetricMatrix
from pygam_formula.memory import require_memory
from pygam_formula.routes import capped

# A batch's roots stay in the processor's cache.
_NUMBERS_AT_ONCE = 2**18
# A neighbourhood is padded to the size of its batch, if it is at least this share of that, or one of so few.
_LEAST_FILL, _FEW = 0.8, 16
# Where leaving rows out multiplies a variance by more than this, only they determine some coefficient.
_MOST_INFLATION = 1e9
# Up to this size, eliminating in all of a batch's matrices at once is quicker than LAPACK on each.
_LARGEST_SMALL = 32

#: Multiplies by each neighbourhood's P.
Step = Callable[[Floats], Floats]


class Batch(NamedTuple):
    """Neighbourhoods of one size. The position after the last row pads the smaller ones.

    Attributes:
        members: The rows that are left out.
        predicted: Which of those are then predicted.
    """

    members: Ints
    predicted: Bools


class LeftOutRows(Protocol):
    """Some rows with their neighbourhoods."""

    @property
    def response(self) -> Response: ...

    def eta(self, coef: Floats) -> Floats: ...

    def transpose_times(self, values: Floats) -> Floats: ...

    def steps(self, curvature: Floats) -> Iterator[tuple[Batch, Floats, Step]]:
        """Each batch, with its members' W and its P. Raises ``Indefinite`` if a fit without some rows has no mode."""

    def outer_sum(self, parts: Sequence[tuple[Batch, Floats, Floats]]) -> SymmetricMatrix:
        """The symmetric part of Σ (X′v)(X′u)′ over the neighbourhoods, from each batch's v and u."""


@dataclass(frozen=True, eq=False)
class SingleRows:
    """A block of rows that are each left out alone. A is then diag(X V X′), which any design gives without X."""

    rows: LaidOut
    inverse: SelectedEntries

    @property
    def response(self) -> Response:
        return self.rows.block.response

    def eta(self, coef: Floats) -> Floats:
        return self.rows.eta(coef)

    def transpose_times(self, values: Floats) -> Floats:
        return self.rows.design.transpose_times(values)

    def steps(self, curvature: Floats) -> Iterator[tuple[Batch, Floats, Step]]:
        size, weights = curvature.shape[-1], np.moveaxis(curvature, -1, 0)[:, None]
        step = _among_rows(np.moveaxis(self.rows.design.quadratic(self.inverse), -1, 0), weights)
        yield Batch(np.arange(size)[:, None], np.ones((size, 1), bool)), weights, step

    def outer_sum(self, parts: Sequence[tuple[Batch, Floats, Floats]]) -> SymmetricMatrix:
        ((_, left, right),) = parts
        products = np.einsum("ia,ib->abi", left[:, 0], right[:, 0])
        return self.rows.design.gram((products + products.swapaxes(0, 1)) / 2)


@dataclass(frozen=True, eq=False)
class GatheredRows:
    """All the rows with their model matrix, whose products between different rows no pass over blocks can give.

    Attributes:
        dense: X's dense columns, with a row for each linear predictor of each row, and of the padding.
        effects: Likewise the columns of the large random effects, whose shapes are ``sparse_terms``.
        offset: (predictors, rows).
    """

    neighbourhoods: Neighbourhoods
    response: Response
    offset: Floats
    dense: Floats
    effects: csr_array | None
    sparse_terms: tuple[Blocks, ...]
    _batches: dict[int, list[Batch]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, rows: Rows, neighbourhoods: Neighbourhoods, n_predictors: int) -> GatheredRows:
        layout, cure = rows.layout, "Use a smaller model, or leave neighbours out."
        require_memory("The model matrix for neighbours", rows.size * n_predictors, layout.n_dense, cure, copies=5)
        responses, offsets, dense, effects = zip(*rows.total(_written_out), strict=True)
        padding = csr_array((n_predictors, layout.size - layout.n_dense))
        return cls(
            neighbourhoods,
            Response.joined(responses),
            np.hstack(offsets),
            np.vstack([*dense, np.zeros((n_predictors, layout.n_dense))]),
            sparse.vstack([*effects, padding], format="csr") if padding.shape[1] else None,
            layout.sparse_terms,
        )

    def times(self, coef: Floats) -> Floats:
        split = self.dense.shape[1]
        product = self.dense @ coef[:split]
        return product if self.effects is None else product + self.effects @ coef[split:]

    def batches(self, width: int) -> list[Batch]:
        if width not in self._batches:
            self._batches[width] = list(_batches(self.neighbourhoods, width * len(self.offset)))
        return self._batches[width]

    def matrix_rows(self, batch: Batch) -> Ints:
        """The members' rows of the model matrix, as (neighbourhoods, members × predictors)."""
        count = len(self.offset)
        return (batch.members[..., None] * count + np.arange(count)).reshape(len(batch.members), -1)


@dataclass(frozen=True, eq=False)
class NeighbouringRows:
    """All the rows, each left out with its neighbours."""

    rows: GatheredRows
    inverse: Inverse

    @property
    def response(self) -> Response:
        return self.rows.response

    def eta(self, coef: Floats) -> Floats:
        return self.rows.times(coef).reshape(-1, len(self.rows.offset))[:-1].T + self.rows.offset

    def transpose_times(self, values: Floats) -> Floats:
        flat = padded(values).ravel()
        return np.concatenate([flat @ part for part in (self.rows.dense, self.rows.effects) if part is not None])

    def steps(self, curvature: Floats) -> Iterator[tuple[Batch, Floats, Step]]:
        rows, curvature, sparse_root = self.rows, padded(curvature), self.inverse.sparse_root
        roots = rows.times(self.inverse.root)
        sparse_roots = None if sparse_root is None else rows.effects @ sparse_root[rows.dense.shape[1] :]
        for batch in rows.batches(roots.shape[1]):
            positions, weights = rows.matrix_rows(batch), curvature[batch.members]
            own = roots.take(positions, axis=0)
            if sparse_roots is not None:
                own = np.concatenate([own, _occupied_columns(sparse_roots, positions)], axis=2)
            is_small = own.shape[1] <= own.shape[2]
            step = _among_rows(own @ own.swapaxes(1, 2), weights) if is_small else _among_coefficients(own, weights)
            yield batch, weights, step

    def outer_sum(self, parts: Sequence[tuple[Batch, Floats, Floats]]) -> SymmetricMatrix:
        rows, (batches, lefts, rights) = self.rows, zip(*parts, strict=True)
        positions = [rows.matrix_rows(batch) for batch in batches]
        starts = np.cumsum(np.concatenate([[0], *(np.full(*each.shape) for each in positions)]))
        pattern, shape = (np.concatenate(positions, axis=None), starts), (len(starts) - 1, len(rows.dense))
        v, u = (csr_array((np.concatenate(each, axis=None), *pattern), shape=shape) for each in (lefts, rights))
        left, right = v @ rows.dense, u @ rows.dense
        dense = left.T @ right / 2
        if rows.effects is None:
            return SymmetricMatrix(dense + dense.T)
        sparse_left, sparse_right = v @ rows.effects, u @ rows.effects
        border, corner = (sparse_left.T @ right + sparse_right.T @ left) / 2, sparse_left.T @ sparse_right / 2
        return SymmetricMatrix(dense + dense.T, border, SparseBlock(csr_array(corner + corner.T), rows.sparse_terms))


def padded(values: Floats) -> Floats:
    """With the rows moved from the last axis to the first, and zeros for the padding."""
    return np.concatenate([np.moveaxis(values, -1, 0), np.zeros((1, *values.shape[:-1]))])


def times_each(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ab,...b->...a", matrices, vectors)


def _among_rows(covariances: Floats, weights: Floats) -> Step:
    solve = _complement_solver(_weighted(weights, covariances))
    return lambda v: times_each(covariances, solve(v.reshape(len(v), -1))).reshape(v.shape)


def _among_coefficients(roots: Floats, weights: Floats) -> Step:
    transposed = roots.swapaxes(1, 2)
    solve = _complement_solver(transposed @ _weighted(weights, roots))
    return lambda v: times_each(roots, solve(times_each(transposed, v.reshape(len(v), -1)))).reshape(v.shape)


def _weighted(weights: Floats, matrices: Floats) -> Floats:
    """W M, where W has a block for each member."""
    by_member = matrices.reshape(*weights.shape[:3], -1)
    return (weights * by_member if weights.shape[-1] == 1 else weights @ by_member).reshape(matrices.shape)


def _complement_solver(leverages: Floats) -> Step:
    """Multiplies by (I − L)⁻¹, whose eigenvalues are the factors by which variances grow without the rows."""
    size = leverages.shape[1]
    if size <= capped("kernels", _LARGEST_SMALL, 0):
        factors = _lu(np.subtract(np.eye(size)[..., None], np.moveaxis(leverages, 0, -1), order="C"))
        inflation, solve = (1 / factors.diagonal()).sum(axis=1), partial(_lu_solve, factors)
    else:
        try:
            inverse = np.linalg.inv(np.eye(size) - leverages)
        except np.linalg.LinAlgError:
            raise Indefinite from None
        inflation, solve = np.einsum("ijj->i", inverse), partial(times_each, inverse)
    if not ((inflation > 0) & (inflation < _MOST_INFLATION)).all():
        raise Indefinite
    return solve


def _lu(matrices: Floats) -> Floats:
    """Factorise (size, size, count) matrices in place. Similar to positive definite ones, they need no pivoting."""
    for k in range(len(matrices) - 1):
        matrices[k + 1 :, k] /= matrices[k, k]
        matrices[k + 1 :, k + 1 :] -= matrices[k + 1 :, k, None] * matrices[k, k + 1 :]
    return matrices


def _lu_solve(factors: Floats, vectors: Floats) -> Floats:
    solution = vectors.T.copy()
    for k in range(len(factors) - 1):
        solution[k + 1 :] -= factors[k + 1 :, k] * solution[k]
    for k in reversed(range(len(factors))):
        solution[k] /= factors[k, k]
        solution[:k] -= factors[:k, k] * solution[k]
    return solution.T


def _batches(neighbourhoods: Neighbourhoods, width: int) -> Iterator[Batch]:
    """From the largest neighbourhoods to the smallest, where each member takes ``width`` numbers."""
    members, sizes, of_row = neighbourhoods.members, neighbourhoods.sizes, np.append(neighbourhoods.of_row, -1)
    waiting = np.argsort(-sizes, kind="stable")
    while waiting.size:
        size = int(sizes[waiting[0]])
        chosen = waiting[: 1 + _NUMBERS_AT_ONCE // (size * width)]
        if np.count_nonzero(is_small := sizes[chosen] < _LEAST_FILL * size) > _FEW:
            chosen = chosen[~is_small]
        rows = members.indices.take(members.indptr[chosen, None] + np.arange(size), mode="clip")
        rows = np.where(np.arange(size) < sizes[chosen, None], rows, members.shape[1]).astype(np.intp)
        yield Batch(rows, of_row[rows] == chosen[:, None])
        waiting = waiting[len(chosen) :]


def _occupied_columns(matrix: csr_array, positions: Ints) -> Floats:
    """Each neighbourhood's rows of a sparse matrix, dense, in just the columns where they have entries."""
    entries = matrix[positions.ravel()].tocoo()
    owners, members = np.divmod(entries.row.astype(np.intp), positions.shape[1])
    keys, places = np.unique(owners * matrix.shape[1] + entries.col, return_inverse=True)
    places -= np.searchsorted(keys, owners * matrix.shape[1])
    dense = np.zeros((*positions.shape, places.max(initial=0) + 1))
    dense[owners, members, places] = entries.data
    return dense


def _written_out(rows: LaidOut) -> list[tuple[Response, Floats, Floats, csr_array | None]]:
    """A block's response, offset, dense columns and sparse columns: in a list, so that a pass collects them."""
    size, n_dense = rows.layout.size, rows.layout.n_dense
    offset = rows.eta(np.zeros(size))
    columns = (rows.design.times(np.eye(1, size, j)[0]).T.ravel() for j in range(size))
    dense = np.empty((offset.size, n_dense))
    for target, column in zip(dense.T, columns, strict=False):
        target[:] = column
    entries = [(column[where], where) for column in columns for where in [np.flatnonzero(column)]]
    if not entries:
        return [(rows.block.response, offset, dense, None)]
    values, positions = zip(*entries, strict=True)
    starts = np.cumsum([0, *map(len, values)])
    effects = csr_array((np.concatenate(values), np.concatenate(positions), starts), (len(values), offset.size))
    return [(rows.block.response, offset, dense, effects.T.tocsr())]
