"""Wald tests that a term is zero."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.inference.significance.chi_square import EPSILON, weighted_tail
from pygam_formula.threads import blas_for_order

_TIED = 1e-9


class Reference(NamedTuple):
    """What a Wald statistic is referred to: F with ``df`` in its denominator, or χ² if that is None.

    Attributes:
        factor: What the statistic is first multiplied by.
    """

    df: float | None
    factor: float = 1.0

    @classmethod
    def of_design(cls, df: float, rank: int) -> Reference:
        """Hotelling's, for a covariance that is itself estimated on ``df`` (Korn and Graubard 1990)."""
        left = df - rank + 1
        return cls(left, left / df) if left > 0 else cls(df, np.nan)


#: From the functionals of a term's coefficients that a test squares, to its reference.
Denominator = Callable[[Floats], Reference]


class Outcome(NamedTuple):
    """The result of a test. ``statistic`` is χ² where the scale is known, and otherwise F, which is χ² over ``df``."""

    df: float
    statistic: float
    p_value: float

    @classmethod
    def of(cls, df: float, chi_square: float, p_value: float, residual_df: float | None) -> Outcome:
        return cls(float(df), float(chi_square if residual_df is None else chi_square / df), float(p_value))


UNTESTABLE = Outcome(0.0, np.nan, np.nan)


def whole_tail(chi_square: float, df: float, residual_df: float | None) -> float:
    if residual_df is None:
        return float(special.chdtrc(df, chi_square))
    return float(special.fdtrc(df, residual_df, chi_square / df))


def parametric_test(coef: Floats, root: Floats, denominator: Denominator) -> Outcome:
    """β′V⁻β, where V is ``root`` times its transpose."""
    errors = np.linalg.norm(root, axis=1)
    if not np.isfinite(errors).all() or not errors.any():
        return UNTESTABLE
    free = errors > 0
    vectors, singular, _ = np.linalg.svd(root[free] / errors[free, None], full_matrices=False)
    # Rounding leaves a redundant direction a singular value near ε, and real ones are seldom below √ε.
    kept = singular > 1e-10 * singular[0]
    functionals = np.zeros((np.count_nonzero(kept), len(coef)))
    functionals[:, free] = (vectors[:, kept] / singular[kept]).T / errors[free]
    residual_df, factor = denominator(functionals)
    chi_square = factor * float(np.sum(np.square(functionals @ coef)))
    return Outcome.of(kept.sum(), chi_square, whole_tail(chi_square, kept.sum(), residual_df), residual_df)


def smooth_test(coef: Floats, root: Floats, gram: Floats, rank: float, denominator: Denominator) -> Outcome:
    """Wood's (2013) test: f′V⁻f for the term's values f at the data, with a pseudo-inverse of fractional rank.

    Args:
        root: The coefficients' covariance is this times its transpose.
        gram: X′WX, for the term's columns.
        rank: The term's part of tr(2F − F²).
    """
    with blas_for_order(len(coef)):
        scores, functionals = _principal_scores(coef, root, gram)
    if not len(scores):
        return UNTESTABLE
    rank = min(max(rank, 1.0), len(scores))
    residual_df, factor = denominator(functionals[: round(rank)])
    whole, fraction, scores = int(rank), rank % 1, scores * np.sqrt(factor)
    if not fraction:
        chi_square = float(np.sum(np.square(scores[:whole])))
        return Outcome.of(rank, chi_square, whole_tail(chi_square, rank, residual_df), residual_df)

    last, beyond = scores[whole - 1 : whole + 1]
    squares = np.sum(np.square(scores[:whole])) + fraction * beyond**2
    cross = 2 * np.sqrt(fraction * (1 - fraction) / 2) * last * beyond
    gap = np.sqrt(1 - fraction**2)
    weights, counts = [(1 + fraction + gap) / 2, (1 + fraction - gap) / 2, 1.0], [1, 1, whole - 1]
    # The cross term's sign is that of two eigenvectors, which is arbitrary, so the p-value averages over both.
    tails = [weighted_tail(squares + sign * cross, weights, counts, rounded(residual_df)) for sign in (1, -1)]
    return Outcome.of(rank, squares + cross, sum(tails) / 2, residual_df)


def rounded(residual_df: float | None) -> float | None:
    """The degrees of freedom as a whole number, as in mgcv's reference distributions."""
    return None if residual_df is None else max(round(residual_df), 1)


def _principal_scores(coef: Floats, root: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """The standardised coordinates of f on its covariance's eigenvectors, and the functionals that give them.

    The eigenvectors lean towards X's first column.
    """
    if not np.isfinite(root).all() or not root.any():
        return np.empty(0), np.empty((0, len(coef)))
    root = np.asarray(np.linalg.qr(root.T, mode="r")).T
    size = np.abs(root).max()
    values, vectors = np.linalg.eigh((root / size).T @ gram @ (root / size))
    # A symmetric eigensolver's error is about ε times the size of the matrix times its largest eigenvalue.
    kept = np.flatnonzero(values > len(values) * EPSILON * values[-1])[::-1]
    functionals = (gram @ (root / size) @ vectors[:, kept] / values[kept]).T
    first, scores = functionals[:, 0], functionals @ (coef / size)
    # Among tied eigenvalues, as of a lone smooth's unpenalised functions, rounding chooses the eigenvectors. So each
    # is given an equal share of the sum of squares.
    ties = np.cumsum(np.diff(values[kept], prepend=values[kept][:1]) < -_TIED * values[kept])
    counts = np.bincount(ties)[ties]
    shares = np.sqrt(np.bincount(ties, np.square(scores))[ties] / counts)
    return np.where(counts > 1, shares, np.where(first < 0, -scores, scores)), functionals / size
