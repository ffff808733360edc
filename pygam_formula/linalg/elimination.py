"""Block elimination of the large random effects, which leaves a dense Schur complement of the other coefficients.

With the eliminated columns first, write H + S = [[A, B], [B′, C]], where A is sparse. Its inverse is

    G (C − B′A⁻¹B)⁻¹ G′ + [[A⁻¹, 0], [0, 0]],  with G = [−A⁻¹B; I].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csr_array

from pygam_formula.arrays import Floats, Ints
from pygam_formula.linalg.cholesky import block_inverse_root
from pygam_formula.linalg.ordering import Blocks
from pygam_formula.linalg.symmetric import SplitMatrix, SymmetricMatrix


@dataclass(frozen=True, eq=False)
class Elimination:
    """What it takes to recover the eliminated coefficients from the kept ones.

    Attributes:
        root: The sparse F with F F′ = A⁻¹.
        coupling: B.
        log_det: log|A|.
    """

    eliminated: Ints
    kept: Ints
    root: csr_array
    coupling: SplitMatrix
    log_det: float

    @cached_property
    def transposed_root(self) -> csr_array:
        return self.root.T.tocsr()

    @cached_property
    def inverse(self) -> csr_array:
        """A⁻¹."""
        return self.root @ self.transposed_root

    def solve(self, right: Floats) -> Floats:
        """A⁻¹ r, for the rows of the eliminated coefficients."""
        return self.root @ (self.transposed_root @ right)

    def forward(self, right: Floats) -> tuple[Floats, Floats]:
        """G′ r, which is the Schur complement's right-hand side; and r's eliminated rows, for ``backward``."""
        own = right[self.eliminated]
        return right[self.kept] - self.coupling.transpose_times(self.solve(own)), own

    def backward(self, kept: Floats, own: Floats | float = 0.0) -> Floats:
        """G ``kept``, plus A⁻¹ ``own`` in the eliminated rows."""
        whole = np.empty((len(self.kept) + len(self.eliminated), *kept.shape[1:]))
        whole[self.kept], whole[self.eliminated] = kept, self.solve(own - self.coupling @ kept)
        return whole

    def placed_root(self) -> csr_array:
        """F, with a row for every coefficient."""
        root = self.root.tocoo()
        shape = (len(self.kept) + len(self.eliminated), len(self.eliminated))
        return csr_array((root.data, (self.eliminated[root.row], root.col)), shape=shape)


def eliminate(matrix: SymmetricMatrix, diagonal: Floats) -> tuple[Elimination | None, Floats]:
    """Eliminate what is sparse in the matrix plus a diagonal. Gives the Schur complement too, as a new array."""
    if matrix.sparse is None or matrix.border is None or not matrix.sparse.ordering.rounds:
        whole = matrix.dense.copy() if matrix.sparse is None else matrix.toarray()
        whole.flat[:: len(whole) + 1] += diagonal
        return None, whole
    ordering, split = matrix.sparse.ordering, len(matrix.dense)
    pivots, _, others = matrix.sparse.partition
    eliminated, kept = split + ordering.eliminated, np.concatenate([np.arange(split), split + ordering.kept])
    root, log_det = _inverse_root(pivots, diagonal[eliminated], ordering.rounds)
    elimination = Elimination(eliminated, kept, root, matrix.coupling, log_det)

    schur = matrix.coupling.gram(elimination.transposed_root)
    np.negative(schur, out=schur)
    border = matrix.border[ordering.kept]
    schur[:split, :split] += matrix.dense
    schur[split:, :split] += border
    schur[:split, split:] += border.T
    schur[split:, split:] += others
    schur.flat[:: len(schur) + 1] += diagonal[kept]
    return elimination, schur


def _inverse_root(matrix: csr_array, diagonal: Floats, rounds: Sequence[Blocks]) -> tuple[csr_array, float]:
    """The inverse of a sparse Cholesky factor, by eliminating one block-diagonal pivot after another."""
    if len(rounds) == 1:
        return block_inverse_root(matrix, diagonal, rounds[0])
    split = rounds[0].size
    first, log_det = block_inverse_root(matrix[:split, :split], diagonal[:split], rounds[0])
    half = first.T.tocsr() @ matrix[:split, split:]
    rest, rest_log_det = _inverse_root(matrix[split:, split:] - half.T.tocsr() @ half, diagonal[split:], rounds[1:])
    return block_array([[first, -(first @ half @ rest)], [None, rest]], format="csr"), log_det + rest_log_det
