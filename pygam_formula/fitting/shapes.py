"""Shape constraints: linear inequalities A β ≥ 0, met at every step of P-IRLS."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class Shapes:
    """The inequalities in working coordinates, and the term that each belongs to."""

    rows: Floats
    owners: tuple[Term, ...]

    @classmethod
    def of(cls, layout: Layout) -> Shapes | None:
        rows, owners = [], list[Term]()
        for segment, span in layout.segments:
            term = segment.terms[0]
            if (own := term.inequalities) is not None:
                rows.append(np.zeros((len(own), layout.size)))
                rows[-1][:, span] = own if segment.transform is None else own @ segment.transform
                owners += [term] * len(own)
        return cls(np.vstack(rows), tuple(owners)) if rows else None

    def project(self, coef: Floats, inverse: Inverse) -> Floats:
        """The admissible coefficients nearest to these, in the metric V⁻¹."""
        normals, multipliers = self._dual(coef, inverse)
        return coef + inverse.root @ (multipliers @ normals)

    def on_active_face(self, target: Floats, inverse: Inverse) -> tuple[Inverse, Bools]:
        """V given that the inequalities which hold ``target`` back are equalities, and which those are."""
        normals, multipliers = self._dual(target, inverse)
        active = multipliers > 0
        return inverse.with_directions_fixed(normals[active]), active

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
