"""Shape constraints: linear inequalities A β ≥ 0, met at every step of P-IRLS."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.inverse import Inverse


@dataclass(frozen=True, eq=False)
class Shapes:
    """The inequalities: the ``rows`` of A in working coordinates, and ``in_model`` in the model's own."""

    rows: Floats
    in_model: Floats

    @classmethod
    def of(cls, layout: Layout) -> Shapes | None:
        rows, in_model = [], []
        for segment, span in layout.segments:
            if (own := segment.terms[0].inequalities) is not None:
                rows.append(np.zeros((len(own), layout.size)))
                in_model.append(rows[-1].copy())
                rows[-1][:, span] = own if segment.transform is None else own @ segment.transform
                in_model[-1][:, span] = own
        return cls(np.vstack(rows), np.vstack(in_model)[:, layout.positions]) if rows else None

    def admits(self, coef: Floats) -> bool:
        return bool((self.rows @ coef >= 0).all())

    def project(self, coef: Floats, inverse: Inverse) -> Floats:
        """The admissible coefficients nearest to these, in the metric V⁻¹."""
        normals, multipliers = self._dual(coef, inverse)
        return coef + inverse.root @ (multipliers @ normals)

    def binding(self, target: Floats, inverse: Inverse) -> Shapes | None:
        """Those inequalities that hold the coefficients back from ``target``, if any do."""
        active = self._dual(target, inverse)[1] > 0
        return Shapes(self.rows[active], self.in_model[active]) if active.any() else None

    def as_equalities(self, inverse: Inverse) -> Inverse:
        """V given that A β = 0."""
        return inverse.with_directions_fixed(self.rows @ inverse.root)

    def _dual(self, coef: Floats, inverse: Inverse) -> tuple[Floats, Floats]:
        """With β + U z for the new coefficients, the shortest z that has A U z ≥ −A β.

        That is least distance programming, which non-negative least squares solves (Lawson and Hanson 1974).
        """
        from scipy.optimize import nnls

        normals = self.rows @ inverse.root
        lengths = np.linalg.norm(normals, axis=1) + 1e-300
        normals, shortfall = normals / lengths[:, None], -(self.rows @ coef) / lengths
        if (unit := shortfall.max()) <= 0:
            return normals, np.zeros(len(normals))
        for _ in range(2):
            # The solution is accurate when z has a length near one, which the first round finds out.
            system = np.vstack([normals.T, shortfall / unit])
            weights, distance = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(normals))
            multipliers = unit * weights / distance**2
            unit = np.linalg.norm(multipliers @ normals)
        return normals, multipliers
