"""The covariance of the coefficients, in a form that stays small with thousands of random effects."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pygam_formula.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Covariance:
    """V = root root′, plus ``blocks[g]`` on the coefficients ``members[g]``, for each group g of a large random effect.

    Most models have no blocks. Variances are best taken from the root, as ‖x′ root‖², which cannot cancel.
    """

    root: Floats  # (p, r)
    members: Ints = field(default_factory=lambda: np.empty((0, 0), dtype=np.intp))  # (groups, width)
    blocks: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))  # (groups, width, width)

    def diagonal(self) -> Floats:
        variances = np.einsum("ij,ij->i", self.root, self.root)
        variances[self.members] += self.blocks.diagonal(axis1=1, axis2=2)
        return variances

    def dense(self) -> Floats:
        matrix = self.root @ self.root.T
        matrix[self.members[:, :, None], self.members[:, None, :]] += self.blocks
        return matrix

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Normal deviates with this covariance, as (p, count)."""
        draws = self.root @ rng.standard_normal((self.root.shape[1], count))
        if self.blocks.size:
            draws[self.members] += np.linalg.cholesky(self.blocks) @ rng.standard_normal((*self.members.shape, count))
        return draws

    def plus(self, root: Floats) -> Covariance:
        return Covariance(np.hstack([self.root, root]), self.members, self.blocks)
