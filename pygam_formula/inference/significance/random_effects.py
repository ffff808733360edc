"""Wood's (2013) test of a term that its penalties can remove altogether, such as a random effect.

With G = X′WX and V = (G + S)⁻¹, write 2 for the other random effects, and 1 for all else. The statistic is β′Qβ/φ,
where Q is the term's Schur complement in G₁₁ + S₁ + G₁₂S₂⁻¹G₂₁. Under the null hypothesis β has the covariance
φ(V − VS₁V), so the statistic is a sum of χ²₁ weighted by the eigenvalues of Q times that.

Both matrices are block diagonal plus low rank, and for thousands of groups they are kept so.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats, Ints
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.significance.chi_square import weighted_tail
from pygam_formula.inference.significance.spectrum import Spectrum, Updated, relative_spectrum
from pygam_formula.inference.significance.wald import UNTESTABLE, Outcome, rounded
from pygam_formula.linalg.arrow import times_blocks
from pygam_formula.terms.term import Term

_ROUNDING = 1e-13


def random_effect_test(fitted: Fitted, term: Term, residual_df: float | None) -> Outcome:
    if not 0 < fitted.scale < np.inf:
        return UNTESTABLE
    chi_square, spectrum = _Problem(fitted, term).solve()
    if not spectrum.rank:
        return UNTESTABLE
    p_value = weighted_tail(chi_square, spectrum.values, spectrum.counts, rounded(residual_df))
    return Outcome.of(spectrum.rank, chi_square, p_value, residual_df)


def is_random(term: Term) -> bool:
    return term.basis == ("re",) and not term.null_dimension


@dataclass(frozen=True, eq=False)
class _Problem:
    """In the coordinates ξ for which the head's coefficients are Uξ, with U the covariance's root, G + S is
    well conditioned whatever the smoothing parameters and the covariates' units."""

    fitted: Fitted
    term: Term

    def solve(self) -> tuple[float, Spectrum]:
        penalised, columns = self.fitted.penalised, self.fitted.columns[self.term]
        coef, rows = self.fitted.coef[columns] / np.sqrt(self.fitted.scale), self._root[columns]
        roots = self._penalty_rows()
        kept = np.eye(rows.shape[1]) - roots.T @ roots
        corner, tail, core = self._contrast()
        if not (slots := self._slots([self.term])).size:
            basis, triangle = np.linalg.qr(rows.T)
            none = np.empty((0, 0, 0))
            whitened = linalg.solve_triangular(triangle.T, coef, lower=True)
            return relative_spectrum(whitened, Updated(none, basis.T, kept), Updated(none, basis.T, core))

        own = np.ix_(np.arange(len(corner)), slots, slots)
        blocks, others = self._blocks, self._corner_penalty(self._others)
        slack = np.zeros(blocks.shape[:2])
        slack[:, slots] = self._slack.reshape(len(blocks), -1)
        fixed = self._corner_penalty(self.fitted.terms) - others + slack
        mixed = ((blocks * fixed[:, None]) @ self._root[self.fitted.covariance().members])[:, slots].reshape(rows.shape)
        minus = -np.eye(len(kept))
        null = Updated(
            (blocks @ (penalised.information.corner + (others - slack)[:, None] * np.eye(len(others))) @ blocks)[own],
            np.hstack([rows, mixed]),
            np.block([[kept, minus], [minus, 0 * minus]]),
        )
        return relative_spectrum(coef, null, Updated(corner[own], tail[:, slots].reshape(rows.shape), core))

    def _contrast(self) -> tuple[Floats, Floats, Floats]:
        """Q⁻¹ is a part of the inverse of G + S with −S₂ as its 22 block. That inverse's corner, with the corner's
        rows and the core of its low-rank part."""
        penalised, blocks = self.fitted.penalised, self._blocks
        information, head_root = penalised.information, self._root[np.argsort(penalised.positions)[: self._split]]
        if not self._others:
            return blocks, self._root[self.fitted.covariance().members], np.eye(head_root.shape[1])
        border = information.border @ head_root
        head = np.eye(head_root.shape[1]) + _flat(border).T @ times_blocks(blocks, _flat(border))
        corner = information.corner + np.diag(self._corner_penalty(self.fitted.terms))

        in_head = [term for term in self._others if not self._slots([term]).size]
        places = np.array([each for term in in_head for each in penalised.positions[self.fitted.columns[term]]], int)
        slots, rows = self._slots(self._others), head_root[places]
        penalty = linalg.block_diag(*map(self._penalty, in_head)) if in_head else np.empty((0, 0))
        head -= rows.T @ (information.head[np.ix_(places, places)] + 2 * penalty) @ rows
        border[:, slots] -= information.border[:, slots][:, :, places] @ rows
        corner[:, slots[:, None], slots] = -np.diag(self._corner_penalty(self._others)[slots])

        inverse = np.linalg.inv(corner)
        tail = -inverse @ border
        return inverse, tail, np.linalg.inv(head + _flat(border).T @ _flat(tail))

    def _penalty_rows(self) -> Floats:
        """E U, where S₁ = E′E."""
        parts = [np.sqrt(self._slack)[:, None] * self._root[self.fitted.columns[self.term]]]
        for term in self.fitted.terms:
            if term in self._others:
                continue
            rows = self._root[self.fitted.columns[term]]
            for sp, penalty in zip(self.fitted.sp[term], term.penalties, strict=True):
                if term.groups:
                    parts.append(np.sqrt(sp * np.resize(penalty.matrix.diagonal(), term.size))[:, None] * rows)
                else:
                    values, vectors = (each[..., -penalty.rank :] for each in np.linalg.eigh(penalty.matrix))
                    parts.append((vectors * np.sqrt(sp * np.abs(values))).T @ rows)
        return np.vstack(parts)

    @cached_property
    def _slack(self) -> Floats:
        """Rounding in G would pass for information, so this much of its diagonal is taken as part of S₁."""
        penalised = self.fitted.penalised
        diagonal = penalised.information.diagonal()[penalised.positions[self.fitted.columns[self.term]]]
        return np.abs(diagonal) * _ROUNDING

    @cached_property
    def _others(self) -> list[Term]:
        return [term for term in self.fitted.terms if term is not self.term and is_random(term)]

    @cached_property
    def _root(self) -> Floats:
        return self.fitted.covariance().root / np.sqrt(self.fitted.scale)

    @property
    def _blocks(self) -> Floats:
        return self.fitted.covariance().blocks / self.fitted.scale

    @property
    def _split(self) -> int:
        return len(self.fitted.penalised.information.head)

    def _slots(self, terms: list[Term]) -> Ints:
        """Where the terms' coefficients stand within a block of the corner."""
        first = self.fitted.covariance().members[:1].ravel()
        spans = [self.fitted.columns[term] for term in terms]
        return np.flatnonzero([any(span.start <= each < span.stop for span in spans) for each in first])

    def _within_group(self, term: Term) -> Floats:
        return np.sum([sp * each.matrix for sp, each in zip(self.fitted.sp[term], term.penalties, strict=True)], axis=0)

    def _penalty(self, term: Term) -> Floats:
        return np.kron(np.eye(term.groups.count if term.groups else 1), self._within_group(term))

    def _corner_penalty(self, terms: list[Term] | tuple[Term, ...]) -> Floats:
        """The diagonal of the terms' penalties in a block of the corner."""
        diagonal = np.zeros(self.fitted.covariance().members.shape[1])
        for term in terms:
            if (slots := self._slots([term])).size:
                diagonal[slots] = self._within_group(term).diagonal()
        return diagonal


def _flat(grouped: Floats) -> Floats:
    groups, width, columns = grouped.shape
    return grouped.reshape(groups * width, columns)
