"""Weighted least squares on a fixed design, for any number of responses."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.rank import free_columns


def independent_columns(design: Floats) -> Bools:
    """False for each column that the earlier ones span."""
    if design.shape[1] and (design[:, 0] == 1).all():  # beside an intercept, a column's origin is beside the point
        design = np.column_stack([design[:, 0], design[:, 1:] - design[0, 1:]])
    return free_columns(design.T @ design, np.zeros(design.shape[1], dtype=bool))


def triangle_of(matrix: Floats) -> Floats:
    """The smallest R for which R'R is the matrix's cross-product."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class LeastSquares:
    """The QR factors of a weighted design. Columns that are not ``kept`` get the coefficient zero.

    Attributes:
        basis: Orthonormal columns that span √w times the design.
        to_coef: Takes coordinates in that basis to coefficients.
    """

    def __init__(self, design: Floats, weights: Floats, kept: Bools | None = None) -> None:
        self.design, self.root_weights = design, np.sqrt(weights)[:, None]
        self.kept = independent_columns(design) if kept is None else kept
        self.basis, triangle = linalg.qr(self.root_weights * design[:, self.kept], mode="economic", check_finite=False)
        self.to_coef = np.zeros((design.shape[1], len(triangle)))
        self.to_coef[self.kept] = linalg.solve_triangular(triangle, np.eye(len(triangle)))

    @property
    def leverage(self) -> Floats:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    def coordinates(self, y: Floats) -> Floats:
        return self.basis.T @ (self.root_weights * y)

    def coef(self, y: Floats) -> Floats:
        return self.to_coef @ self.coordinates(y)

    def residuals(self, y: Floats) -> Floats:
        return y - self.basis @ self.coordinates(y) / self.root_weights
