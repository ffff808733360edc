"""The matrix Q of the statistic β′Qβ that tests a random effect.

Let G = X′WX, S be the penalty and H = G + S. Write 2 for the other random effects, and 1 for everything else. Q is
the tested term's Schur complement in H₁₁ + G₁₂S₂⁻¹G₂₁. That sum is itself a Schur complement, in the *augmented
matrix*: H with −S₂ in place of H₂₂. So Q comes from eliminating all the other coefficients from a matrix that is as
sparse as G.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pygam_formula.arrays import Bools, Floats
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.linalg.matrices import DenseOrSparse, as_dense, blockwise, dense_if_full, submatrix


@dataclass(frozen=True, eq=False)
class Augmented:
    """The symmetric matrix [[effects, cross], [cross′, rest]].

    ``effects`` is for random effects, and is sparse. The remaining coefficients are ``loadings @ ξ``, and ``rest`` is
    for ξ, whose posterior covariance is the identity. So it is well conditioned whatever the smoothing parameters and
    the units of the covariates.

    Attributes:
        is_effect: Which of the model's coefficients ``effects`` is for.
    """

    is_effect: Bools
    loadings: Floats
    effects: sparse.csr_array
    cross: Floats
    rest: Floats

    @classmethod
    def of(
        cls,
        covariance: Covariance,
        scale: float,
        information: DenseOrSparse,
        penalty: DenseOrSparse,
        is_effect: Bools,
        others: Bools,
    ) -> Augmented:
        """``others`` marks the other random effects, which must be among those that ``is_effect`` marks."""
        loadings, chosen = covariance.loadings(np.flatnonzero(~is_effect)) / np.sqrt(scale), np.flatnonzero(is_effect)
        own_penalty = sparse.csr_array(submatrix(penalty, chosen))
        precision = sparse.csr_array(submatrix(information, chosen)) + own_penalty
        # H times the loadings is zero in the effects' rows, as HV = I. That gives the other two blocks without G's
        # entries for the remaining coefficients, which may have lost half their digits to the squaring of X.
        cross = -(precision @ loadings[chosen])
        rest = np.eye(loadings.shape[1]) - loadings[chosen].T @ cross
        mask = sparse.diags_array(others[chosen].astype(float))
        effects = precision - mask @ precision @ mask - mask @ own_penalty
        return cls(is_effect, loadings, sparse.csr_array(effects), cross, rest)

    def without(self, eliminated: Bools) -> Augmented:
        """The Schur complement that is left by eliminating some effects, whose own part is block diagonal."""
        gone, kept = np.flatnonzero(eliminated[self.is_effect]), np.flatnonzero(~eliminated[self.is_effect])
        if not gone.size:
            return self
        inverse = blockwise(np.linalg.inv, submatrix(self.effects, gone))
        links = dense_if_full(self.effects[kept][:, gone])
        solved = inverse @ self.cross[gone]
        return Augmented(
            self.is_effect & ~eliminated,
            self.loadings,
            sparse.csr_array(submatrix(self.effects, kept) - links @ inverse @ links.T),
            self.cross[kept] - links @ solved,
            self.rest - self.cross[gone].T @ solved,
        )

    @cached_property
    def rest_root(self) -> Floats:
        """R, where RR′ is the block for ξ of this matrix's inverse."""
        complement = self.rest - self.cross.T @ np.linalg.solve(self.effects.toarray(), self.cross)
        return np.linalg.inv(np.linalg.cholesky(complement)).T

    def complement(self, tested: Bools) -> QuadraticForm:
        """Q for a term that is among the effects."""
        own, others = np.flatnonzero(tested[self.is_effect]), np.flatnonzero(~tested[self.is_effect])
        cross = self.cross[others]
        core = np.block([[as_dense(submatrix(self.effects, others)), cross], [cross.T, self.rest]])
        factors = linalg.lu_factor(core, check_finite=False) if core.size else None
        return QuadraticForm(submatrix(self.effects, own), self.effects[own][:, others], self.cross[own], factors)


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """Q = sparse_part − B C⁻¹ B′, where B is ``links`` beside ``cross``, and ``core`` is the LU factorisation of C."""

    sparse_part: sparse.csr_array
    links: sparse.csr_array
    cross: Floats
    core: tuple[Floats, Floats] | None

    def __matmul__(self, other: Floats) -> Floats:
        solved = self._solve(np.concatenate([self.links.T @ other, self.cross.T @ other]))
        first, second = np.split(solved, [self.links.shape[1]])
        return self._first_part @ other - self.links @ first - self.cross @ second

    def trace_with(self, matrix: sparse.csr_array) -> float:
        """tr(Q matrix), for a symmetric sparse matrix."""
        corner = self.links.T @ (matrix @ self.cross)
        inner = [
            [(self.links.T @ matrix @ self.links).toarray(), corner],
            [corner.T, self.cross.T @ (matrix @ self.cross)],
        ]
        return float(self.sparse_part.multiply(matrix).sum() - self._solve(np.block(inner)).trace())

    @cached_property
    def _first_part(self) -> DenseOrSparse:
        """Risk sets link all the groups of a Cox model, and crossed effects may link most."""
        return dense_if_full(self.sparse_part)

    def _solve(self, right: Floats) -> Floats:
        return right if self.core is None else linalg.lu_solve(self.core, right, check_finite=False)
