"""The covariance φN of a fully penalised term's estimate, under the hypothesis that the term is zero.

N is the term's block of V − VS₁V, where V = (X′WX + S)⁻¹, and S₁ is the penalty less that of the other random effects.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats, Ints
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.significance.quadratic_form import QuadraticForm
from pygam_formula.linalg.matrices import block_diagonal
from pygam_formula.terms.term import Term


class NullCovariance:
    """N for a large term. With φV = RR′ + T for a sparse T, it too is sparse plus low rank.

    Attributes:
        sparse_part: What N would be without R.
    """

    def __init__(self, fitted: Fitted, term: Term, fixed_root: sparse.csr_array) -> None:
        """``fixed_root`` is E, where S₁ = E′E."""
        own, self._scale = fitted.columns[term], fitted.scale
        # Only the coefficients that S₁ penalises matter, and the term's own come first.
        indices = np.arange(own.start, own.stop)
        used, self._own = np.append(indices, np.setdiff1d(fixed_root.indices, indices)), slice(term.size)
        self._root, whole = fitted.conditional.get()[used].split()
        self._sparse_rows, self._fixed_root = whole[self._own], fixed_root[:, used] / np.sqrt(fitted.scale)
        self._penalised_rows = self._sparse_rows @ self._fixed_root.T
        own_part = self._sparse_rows[:, self._own] - self._penalised_rows @ self._penalised_rows.T
        self.sparse_part = sparse.csr_array(own_part) / fitted.scale

    def __matmul__(self, other: Floats) -> Floats:
        rows = self._root[self._own]
        whole = self._root @ (rows.T @ other) + self._sparse_rows.T @ other
        pull = self._fixed_root.T @ (self._fixed_root @ whole)
        return (whole[self._own] - rows @ (self._root.T @ pull) - self._sparse_rows @ pull) / self._scale

    def trace_with(self, form: QuadraticForm) -> float:
        """tr(QN), exactly."""
        rows, penalised = self._root[self._own], self._fixed_root @ self._root
        partner = rows - rows @ (penalised.T @ penalised) - 2 * (self._penalised_rows @ penalised)
        return form.trace_with(self.sparse_part) + float(np.vdot(form @ rows, partner)) / self._scale


def root_for_test(fitted: Fitted, term: Term, gram: Floats) -> Floats:
    """A root of the covariance by which a smooth is tested. ``gram`` is X′WX for its columns.

    Clustered errors were taken as independent when the smoothness was chosen, so the smooth has followed their noise.
    Its allowance for bias, which is in units of the noise, is therefore multiplied by the term's design effect.
    """
    own = fitted.columns[term]
    root = fitted.covariance()[own].dense_root()
    if fitted.design_df is None or not term.penalties:
        return root
    (penalty, owners), model_root = penalty_root(fitted), fitted.conditional.get()[own].dense_root()
    bias_root = (
        model_root @ (penalty[owners == fitted.terms.index(term)][:, own] @ model_root).T / np.sqrt(fitted.scale)
    )
    design, model, bias = (np.vdot(gram @ each, each) for each in (root, model_root, bias_root))
    return np.hstack([root, bias_root * np.sqrt((design - model) / (model - bias))]) if design > model > bias else root


def penalty_root(fitted: Fitted) -> tuple[sparse.csr_array, Ints]:
    """E, where S = E′E, and for each of its rows the position of the term that it belongs to."""
    blocks = []
    for term in fitted.terms:
        count = term.groups.count if term.groups else 1
        root = _root_within_group(fitted, term, term.size // count)
        blocks.append(block_diagonal(np.repeat(root[None], count, axis=0)))
    whole = sparse.csr_array(sparse.block_diag(blocks))
    whole.eliminate_zeros()
    return whole, np.repeat(np.arange(len(blocks)), [block.shape[0] for block in blocks])


def _root_within_group(fitted: Fitted, term: Term, width: int) -> Floats:
    """The roots of the penalties, one below another. Their stated ranks keep the null spaces exact."""
    if term.is_mixed:
        return np.linalg.inv(np.linalg.cholesky(fitted.relative_covariance(term)))
    roots = [np.empty((0, width))]
    for weight, penalty in zip(fitted.sp[term], term.penalties, strict=True):
        values, vectors = (each[..., -penalty.rank :] for each in np.linalg.eigh(penalty.matrix))
        roots.append((vectors * np.sqrt(weight * np.abs(values))).T[values != 0])
    return np.vstack(roots)
