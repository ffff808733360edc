"""Coefficients in which a penalty is a ridge on some and leaves the rest free, as ``t2`` and ``fs`` need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.term import Penalty


def split_by_penalty(builder: SmoothBuilder, sample: Frame) -> SmoothBuilder:
    """Split along the penalty's eigenvectors, with the constant as the first free column (Wood et al. 2013)."""
    values = builder.matrix(sample)
    penalised, free = _eigenspaces(builder.penalties[0])
    free = free / np.linalg.norm(values @ free, axis=0)
    if free.shape[1] > 1:
        columns = values @ free
        columns -= columns.mean(axis=0)
        free = free @ np.linalg.eigh(columns.T @ columns).eigenvectors
    return _with_ridge(builder, values, penalised, free)


def split_orthogonally(builder: SmoothBuilder, sample: Frame) -> SmoothBuilder:
    """Split so that the columns are orthogonal over the data: the Demmler-Reinsch basis (Wood 2017, 5.4.2)."""
    values = builder.matrix(sample)
    # The faint ridge only matters where the data leave a column undetermined, as between a P-spline's knots.
    ridge = 1e-7 * np.linalg.norm(values) / builder.size * np.eye(builder.size)
    root = np.linalg.qr(np.vstack([values, ridge]), mode="r")
    inverse = solve_triangular(root, np.eye(builder.size))
    penalised, free = _eigenspaces(builder.penalties[0])
    # Working from the penalty's own eigenspaces keeps the split sharp, however ill-conditioned the columns are.
    unit_free = _aligned(np.linalg.qr(root @ free).Q)
    penalised = penalised - inverse @ unit_free @ (unit_free.T @ root @ penalised)
    penalised = penalised @ np.linalg.svd(root @ penalised, full_matrices=False).Vh[::-1].T
    return _with_ridge(builder, values, penalised, inverse @ unit_free)


def _eigenspaces(penalty: Penalty) -> tuple[Floats, Floats]:
    """Coefficient vectors of unit penalty, the roughest first; and an orthonormal basis of the null space."""
    (values, vectors), rank = penalty.spectrum(), penalty.rank
    return vectors[:, :rank] / np.sqrt(values[:rank]), _aligned(vectors[:, rank:])


def _aligned(null_space: Floats) -> Floats:
    """The orthonormal basis in which each vector has one more leading zero than the one before.

    A repeated eigenvalue leaves the choice of vectors open, and each gets a scale or a penalty of its own. This
    choice is the one that mgcv's tridiagonal eigensolver makes, except where rounding disturbs it.
    """
    return null_space @ np.linalg.qr(null_space.T).Q if null_space.shape[1] > 1 else null_space


def _with_ridge(builder: SmoothBuilder, values: Floats, penalised: Floats, free: Floats) -> SmoothBuilder:
    """Scale each of the two sets of columns to a root mean square of one."""
    parts = [part / np.sqrt(np.mean((values @ part) ** 2)) for part in (penalised, free) if part.size]
    rank = penalised.shape[1]
    stretch = float(np.mean((values @ penalised) ** 2)) if rank else 1.0
    ridge = Penalty("", np.diag((np.arange(builder.size) < rank).astype(float)), rank, scaled_by=stretch)
    return replace(builder.transformed(np.hstack(parts)), penalties=(ridge,))
