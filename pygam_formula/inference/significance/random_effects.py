"""Wood's (2013) test that a fully penalised term, such as a random effect, is zero.

The statistic is β′Qβ/φ, where β is the term's estimated coefficients and ``quadratic_form`` defines Q. If the term is
zero, β varies only with the noise and with the other random effects, and has the covariance φN that ``null_covariance``
defines. So the statistic is a sum of χ²₁ variables weighted by the eigenvalues of QN, and Ref.df is the number of those
that are not zero.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import splu

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.significance.chi_square import (
    EPSILON,
    Spectrum,
    estimated_spectra,
    exact_spectrum,
    weighted_tail,
)
from pygam_formula.inference.significance.null_covariance import NullCovariance, penalty_root
from pygam_formula.inference.significance.quadratic_form import Augmented
from pygam_formula.inference.significance.wald import UNTESTABLE, Outcome, rounded
from pygam_formula.linalg.matrices import DenseOrSparse, block_diagonal, blockwise, dense_if_full, submatrix
from pygam_formula.routes import takes
from pygam_formula.terms.term import Term

# A term with groups and more coefficients than this is tested without finding the eigenvalues.
_LARGEST_EXACT = 300


class RandomEffectTests:
    """The tests of one model's fully penalised terms, which share much of their work."""

    def __init__(self, fitted: Fitted, residual_df: float | None) -> None:
        self._fitted, self._residual_df, self._covariance = fitted, residual_df, fitted.conditional.get()
        self._reduced: dict[tuple[frozenset[Term], frozenset[Term]], Augmented] = {}

    def of(self, term: Term) -> Outcome:
        if not 0 < self._fitted.scale < np.inf:
            return UNTESTABLE
        others = self._random_terms - {term}
        is_large = takes("matched spectrum", term.size > _LARGEST_EXACT) and self._has_random_groups(term)
        chi_square, spectrum, rank = (self._large if is_large else self._small)(term, others)
        if not rank or not spectrum.values.size:
            return UNTESTABLE
        df = self._fitted.design_df or self._residual_df  # the table's column is then F, whatever the scale
        return Outcome.of(rank, chi_square, self._p_value(chi_square, spectrum), df)

    def _small(self, term: Term, others: frozenset[Term]) -> tuple[float, Spectrum, int]:
        """The statistic, the exact eigenvalues and their number, in coordinates in which the term's block of V is I."""
        own, unit = self._mask([term]), np.sqrt(self._fitted.scale)
        loadings = self._covariance.loadings(np.flatnonzero(own)) / unit
        lengths = np.linalg.norm(loadings[own], axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        whiten = np.linalg.pinv(loadings[own] / lengths, rcond=0) / lengths.T
        if others:
            augmented = self._reduced_for_small(term, others)
            root = whiten @ augmented.loadings[own] @ augmented.rest_root
            # Q is now the inverse of root root′, and so is metric′ metric.
            metric = np.linalg.inv(np.linalg.qr(root.T, mode="r")).T
        else:
            metric = np.eye(len(whiten))
        penalised = self._fixed_penalty_root(term, others) @ loadings
        null = np.eye(len(whiten)) - penalised.T @ penalised + self._excess_of_sandwich(term, whiten / unit)
        spectrum = exact_spectrum(metric @ null @ metric.T)
        scores = metric @ whiten @ self._fitted.coef[own] / unit
        return float(scores @ scores), spectrum, len(spectrum.values)

    def _excess_of_sandwich(self, term: Term, whiten: Floats) -> Floats | float:
        """What a sandwich adds to N. A random effect's residuals are shrunk by its own fit, so it gets nothing."""
        if self._fitted.vcov_name in ("bayes", "frequentist") or term.random_factors:
            return 0.0
        root = whiten @ self._fitted.covariance()[self._fitted.columns[term]].dense_root()
        return root @ root.T - np.eye(len(root))

    def _reduced_for_small(self, term: Term, others: frozenset[Term]) -> Augmented:
        """One augmented matrix serves all the tested terms but the random effects."""
        effects = others | (self._sparse_terms - {term})
        if (effects, others) not in self._reduced:
            augmented = self._augmented(effects, others)
            self._reduced[effects, others] = augmented.without(self._mask(effects & self._sparse_terms))
        return self._reduced[effects, others]

    def _large(self, term: Term, others: frozenset[Term]) -> tuple[float, Spectrum, int]:
        """The statistic and the rank, both exact, and a few eigenvalues that stand for them all."""
        own, scale = self._mask([term]), self._fitted.scale
        augmented = self._augmented(others | self._sparse_terms | {term}, others)
        form = augmented.without(self._mask(self._sparse_terms - {term})).complement(own)
        null = NullCovariance(self._fitted, term, self._fixed_penalty_root(term, others))
        chi_square = float(self._fitted.coef[own] @ (form @ self._fitted.coef[own])) / scale
        rank = self._rank(term, augmented)
        for spectrum in estimated_spectra(lambda vectors: form @ (null @ vectors), form.sparse_part @ null.sparse_part):
            # A p-value below ε prints as <2e-16, and a rough one will do.
            if self._p_value(chi_square, spectrum) < EPSILON:
                return chi_square, spectrum, rank
        return chi_square, spectrum.with_trace(null.trace_with(form)), rank

    def _rank(self, term: Term, augmented: Augmented) -> int:
        """The rank of the term's columns of X, less the number of unpenalised functions that lie in their span."""
        own = self._mask([term])
        gram = sparse.csr_array(submatrix(self._fitted.penalised.information.get(), self._fitted.columns[term]))
        precision = gram + submatrix(self._penalty, self._fitted.columns[term])
        units = sparse.diags_array(np.abs(precision.diagonal()) ** -0.5)
        gram, cross = units @ gram @ units, units @ augmented.cross[own[augmented.is_effect]]
        noise = self._rounding * np.abs(gram.diagonal()).max()
        rank = round(blockwise(lambda blocks: _ranks(blocks, noise), _within_groups(gram, term)).trace())
        if not (rank and cross.size):
            return rank
        ridge = sparse.diags_array(np.where(gram.diagonal() > 0, self._rounding * gram.diagonal(), 1))
        solved = _solve(dense_if_full(sparse.csr_array(gram + ridge)), cross)
        # The share of each function's precision that the term cannot take over: zero, or far above the rounding error.
        shares = eigvalsh(augmented.rest - cross.T @ solved, augmented.rest)
        return rank - int(np.count_nonzero(shares < np.sqrt(EPSILON)))

    def _p_value(self, chi_square: float, spectrum: Spectrum) -> float:
        return weighted_tail(chi_square, spectrum.values, spectrum.counts, rounded(self._residual_df))

    def _augmented(self, effects: Iterable[Term], others: Iterable[Term]) -> Augmented:
        scale, information = self._fitted.scale, self._fitted.penalised.information.get()
        return Augmented.of(
            self._covariance, scale, information, self._penalty, self._mask(effects), self._mask(others)
        )

    def _fixed_penalty_root(self, term: Term, others: frozenset[Term]) -> sparse.csr_array:
        """E, where S₁ = E′E. Rounding error in X′WX would pass for information, so it counts as penalty."""
        (root, owners), own = self._penalty_root, self._fitted.columns[term]
        noise = np.sqrt(np.abs(self._information_diagonal[own]) * self._rounding)
        entries = noise, np.arange(own.start, own.stop), np.arange(term.size + 1)
        is_fixed = np.array([each not in others for each in self._fitted.terms])
        return sparse.vstack([root[is_fixed[owners]], sparse.csr_array(entries, (term.size, root.shape[1]))], "csr")

    @cached_property
    def _information_diagonal(self) -> Floats:
        return self._fitted.penalised.information.get().diagonal()

    @property
    def _rounding(self) -> float:
        """The relative error of X′WX: √n ε from summing n rows, and p ε from factorising p columns."""
        return (np.sqrt(self._fitted.nobs) + len(self._fitted.coef)) * EPSILON

    @cached_property
    def _penalty_root(self) -> tuple[sparse.csr_array, Ints]:
        return penalty_root(self._fitted)

    @cached_property
    def _penalty(self) -> sparse.csr_array:
        root, _ = self._penalty_root
        return sparse.csr_array(root.T @ root)

    @cached_property
    def _sparse_terms(self) -> frozenset[Term]:
        """The terms that the covariance holds as sparse, which can be eliminated group by group."""
        is_sparse, columns = self._covariance.is_sparse, self._fitted.columns
        return frozenset(term for term in columns if self._has_random_groups(term) and is_sparse[columns[term]].all())

    @cached_property
    def _random_terms(self) -> frozenset[Term]:
        return frozenset(
            term for term in self._fitted.terms if term.basis == ("re",) and self._is_fully_penalised(term)
        )

    def _has_random_groups(self, term: Term) -> bool:
        return term.groups is not None and self._is_fully_penalised(term)

    def _is_fully_penalised(self, term: Term) -> bool:
        return bool(term.penalties) and not term.null_dimension and bool(self._fitted.sp[term].all())

    def _mask(self, terms: Iterable[Term]) -> Bools:
        mask = np.zeros(len(self._fitted.coef), bool)
        for term in terms:
            mask[self._fitted.columns[term]] = True
        return mask


def _solve(matrix: DenseOrSparse, right: Floats) -> Floats:
    return np.linalg.solve(matrix, right) if isinstance(matrix, np.ndarray) else splu(matrix.tocsc()).solve(right)


def _within_groups(gram: sparse.csr_array, term: Term) -> sparse.csr_array:
    """A sparse Gram matrix without the entries that link groups, as correlated errors do without changing the rank."""
    assert term.groups is not None
    if gram.nnz > term.size**2 / 2:
        return gram
    width = term.size // term.groups.count
    return sparse.csr_array(gram.multiply(block_diagonal(np.ones((term.groups.count, width, width)))))


def _ranks(blocks: Floats, noise: float) -> Floats:
    """Diagonal blocks of zeros and ones, whose traces are the ranks of the given ones."""
    return (np.linalg.eigvalsh(blocks) > noise)[:, :, None] * np.eye(blocks.shape[1])
