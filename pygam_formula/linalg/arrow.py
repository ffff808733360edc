"""Symmetric matrices whose last rows and columns, those of a random effect, are block diagonal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats


@dataclass(frozen=True, eq=False)
class Arrow:
    """The matrix [[head, border′], [border, diag(corner)]]. Most models have no corner, and it is all head.

    It also serves for a full matrix of which only these entries matter, as with V in diag(X V X′).
    """

    head: Floats  # (a, a)
    border: Floats  # (groups, width, a)
    corner: Floats  # (groups, width, width)

    @classmethod
    def of(cls, matrix: Floats) -> Arrow:
        return cls(matrix, np.empty((0, 0, len(matrix))), np.empty((0, 0, 0)))

    @classmethod
    def of_product(cls, left: Floats, right: Floats, corner: Floats) -> Arrow:
        """The entries of the symmetric matrix ``left @ right.T``, plus ``corner``."""
        groups, width, _ = corner.shape
        split = len(left) - groups * width
        left_tail, right_tail = (side[split:].reshape(groups, width, side.shape[1]) for side in (left, right))
        border = (left[split:] @ right[:split].T).reshape(groups, width, split)
        return cls(left[:split] @ right[:split].T, border, corner + left_tail @ right_tail.mT)

    @property
    def flat_border(self) -> Floats:
        groups, width, split = self.border.shape
        return self.border.reshape(groups * width, split)

    def __add__(self, other: Arrow) -> Arrow:
        return Arrow(self.head + other.head, self.border + other.border, self.corner + other.corner)

    def __matmul__(self, other: Floats) -> Floats:
        if not self.corner.size:
            return self.head @ other
        top, tail = np.split(other, [len(self.head)])
        border = self.flat_border
        return np.concatenate([self.head @ top + border.T @ tail, border @ top + times_blocks(self.corner, tail)])

    def diagonal(self) -> Floats:
        return np.concatenate([self.head.diagonal(), self.corner.diagonal(axis1=1, axis2=2).ravel()])

    def with_added_diagonal(self, diagonal: Floats) -> Arrow:
        top, tail = np.split(diagonal, [len(self.head)])
        groups, width, _ = self.corner.shape
        return Arrow(
            self.head + np.diag(top), self.border, self.corner + tail.reshape(groups, width, 1) * np.eye(width)
        )

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.head).all() and np.isfinite(self.corner).all())

    def dense(self) -> Floats:
        border = self.flat_border
        return np.block([[self.head, border.T], [border, times_blocks(self.corner, np.eye(len(border)))]])


def times_blocks(blocks: Floats, other: Floats) -> Floats:
    """A block-diagonal matrix, given as (groups, width, width), times a vector or matrix."""
    groups, width, _ = blocks.shape
    columns = 1 if other.ndim == 1 else other.shape[1]
    return (blocks @ other.reshape(groups, width, columns)).reshape(other.shape)
