"""Cox's partial likelihood, with Peto's (Breslow's) treatment of ties.

With d the events at a time, S the sum of e^η over the rows then at risk, and m their mean row of X under those
weights, the loss is Σ d log S − Σ η over the events.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.errors import GAMError
from pygam_formula.families.cox import Baseline, Lifetimes, event_deviance
from pygam_formula.fitting.likelihood import Expansion, Slopes
from pygam_formula.fitting.risk_sets import OrderedPairs, RiskSets
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SelectedEntries, SplitMatrix, SymmetricMatrix
from pygam_formula.memory import MATRICES_IN_A_FIT, require_memory
from pygam_formula.terms.term import Term

# The widest range of η whose risks, and their squares, are sure not to overflow.
_WIDEST = 600.0


class _Hazards(NamedTuple):
    """``risk`` is e^(η − level) and ``expected`` the cumulative hazard, for each row; S and d/S are for each run."""

    eta: Floats
    level: float
    risk: Floats
    expected: Floats
    total: Floats
    steps: Floats


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """The loss as a function of the coefficients, with the rows in the order of their strata and times.

    Attributes:
        matrix: X. Its sparse columns are the large random effects, whose block of the Hessian is dense all the same.
        centre: What was taken from each column of X: the means of the dense ones, which the baseline absorbs.
    """

    matrix: SplitMatrix
    centre: Floats
    offset: Floats
    events: Floats
    sets: RiskSets

    @classmethod
    def of(cls, rows: Rows) -> PartialLikelihood:
        *arrays, effects = zip(*rows.total(_gather), strict=True)
        dense, offset, strata, times, events = map(np.concatenate, arrays)
        order, centre = np.lexsort((times, strata)), dense.mean(axis=0)
        grouped = None if effects[0] is None else sparse.vstack(effects, format="csr")[order]
        matrix = SplitMatrix(np.asfortranarray(dense[order] - centre), grouped)
        sets = RiskSets(strata[order], times[order], events[order])
        _require_room(rows.layout.size, len(sets.starts))
        return cls(matrix, np.pad(centre, (0, rows.layout.size - len(centre))), offset[order], events[order], sets)

    @property
    def nobs(self) -> int:
        return len(self.events)

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        at = self._hazards(coef)
        value = float(self.sets.deaths @ np.log(at.total) - self.events @ (at.eta - at.level))
        gradient, in_range = self.matrix.transpose_times(at.expected - self.events), np.ptp(at.eta) < _WIDEST
        return Expansion(value if in_range else np.inf, gradient, SymmetricMatrix(self._hessian(at)))

    def slopes(self, coef: Floats, theta: Floats, inverse: Inverse) -> Slopes:
        by_coef = self.trace_by_coef(coef, inverse.selected().strip)
        return Slopes(by_coef, theta, theta, np.empty((0, 0)), np.empty((0, len(coef))))

    def trace_by_coef(self, coef: Floats, matrix: Floats) -> Floats:
        """tr(V H) is Σ d × the mean of (x − m)′V(x − m) over those at risk, whose weights alone depend on η."""
        at, sets = self._hazards(coef), self.sets
        variances = self._variances(at)
        lengths, later, earlier = self._forms(matrix, at.risk, at.risk * variances)
        by_run = sets.at_risk(4 * at.risk * later) / at.total - sets.at_risk(at.risk * lengths)
        crossed = variances * later + earlier
        by_eta = at.expected * lengths + at.risk * (sets.so_far(at.steps / at.total * by_run)[sets.run] - 2 * crossed)
        return self.matrix.transpose_times(by_eta)

    def information(self, coef: Floats, theta: Floats) -> None:
        return None

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        return self.trace_by_coef(coef, matrix().strip)

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return 0.0, np.zeros(1), np.zeros((1, 1))

    def information_within_strata(self) -> tuple[Floats, Floats]:
        """At β = 0, the Hessian among the dense columns, and its whole diagonal.

        Whatever is constant within the strata is absorbed by their baselines. Its rounding is set to zero.
        """
        hessian, squares = self._hessian(self._hazards(0 * self.centre)), np.mean(self.matrix.dense**2, axis=0)
        dense = hessian[: len(squares), : len(squares)]
        varies = dense.diagonal() > 1e-12 * self.events.sum() * squares
        return dense * np.outer(varies, varies), hessian.diagonal()

    def baseline(self, coef: Floats, layout: Layout) -> Baseline:
        at, sets = self._hazards(coef), self.sets
        means = self._means(at)
        if self.matrix.sparse is not None:
            means = np.hstack([means, sets.at_risk_sparse(self.matrix.sparse, at.risk) / at.total[:, None]])
        means += self.centre
        means *= at.steps[:, None]
        is_event = sets.deaths > 0
        openings = (np.cumsum(is_event) - is_event)[sets.opens]

        def entries(values: Floats, opening: Floats | float = 0.0) -> Floats:
            return np.insert(values[is_event], openings, opening, axis=0)

        return Baseline(
            strata=entries(sets.strata, sets.strata[sets.opens]),
            times=entries(sets.times, -np.inf),
            level=float(at.level + self.centre @ coef),
            hazard=entries(sets.so_far(at.steps)),
            variance=entries(sets.so_far(at.steps / at.total)),
            slopes=layout.gradient_to_model(entries(sets.so_far(means)).T).T,
            log_risk=entries(np.log(at.total)),
            null_deviance=float(event_deviance(self.events, self._hazards(0 * coef).expected).sum()),
            ends=sets.ends,
        )

    def _hazards(self, coef: Floats) -> _Hazards:
        eta, sets = self.matrix @ coef + self.offset, self.sets
        level = (eta.max() + eta.min()) / 2
        risk = np.exp(eta - level)
        total = sets.at_risk(risk)
        steps = sets.deaths / total
        return _Hazards(eta, level, risk, risk * sets.so_far(steps)[sets.run], total, steps)

    def _means(self, at: _Hazards) -> Floats:
        """m, in the dense columns."""
        means = self.sets.at_risk(at.risk[:, None] * self.matrix.dense)
        return np.divide(means, at.total[:, None], out=means)

    def _variances(self, at: _Hazards) -> Floats:
        """For each row, Σ d/S² up to its time. Two rows share the risk sets up to the earlier one's."""
        return self.sets.so_far(at.steps / at.total)[self.sets.run]

    def _hessian(self, at: _Hazards) -> Floats:
        """X′ diag(expected) X − Σ d m m′."""
        dense, grouped, sets, means = self.matrix.dense, self.matrix.sparse, self.sets, self._means(at)
        rows, runs = dense * np.sqrt(at.expected)[:, None], means * np.sqrt(sets.deaths)[:, None]
        head = rows.T @ rows - runs.T @ runs
        if grouped is None:
            return head
        pulled = at.risk[:, None] * sets.so_far(at.steps[:, None] * means)[sets.run]
        border = grouped.T @ (at.expected[:, None] * dense - pulled)
        own = (grouped.T @ grouped.multiply(at.expected[:, None])).toarray()
        own -= self._pairs.products(at.risk * self._variances(at), at.risk)
        return np.block([[head, border.T], [border, own]])

    def _forms(self, matrix: Floats, later: Floats, earlier: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row i, xᵢ′Vxᵢ; and as in ``OrderedPairs.forms``, the weighted sums of xᵢ′Vxⱼ after it and before."""
        dense, grouped, split = self.matrix.dense, self.matrix.sparse, self.matrix.dense.shape[1]
        products = (matrix[:split, :split] @ dense.T).T
        sides: list[tuple[Floats, Floats]] = [(products, dense)]
        if grouped is not None:
            mixed = grouped @ matrix[split:, :split]
            sides = [(products + mixed, dense), (dense, mixed)]
        lengths = np.sum([np.einsum("ij,ij->i", left, right) for left, right in sides], axis=0)
        after, before = (
            sum(
                np.einsum("ij,ij->i", left, self.sets.onward(weights[:, None] * right, backward))
                for left, right in sides
            )
            - weights * lengths / 2
            for weights, backward in ((later, True), (earlier, False))
        )
        if grouped is None:
            return lengths, after, before
        among = np.ascontiguousarray(matrix[split:, split:])
        more_after, more_before = self._pairs.forms(among, later, earlier)
        return lengths + _row_forms(grouped, among), after + more_after, before + more_before

    @cached_property
    def _pairs(self) -> OrderedPairs:
        assert self.matrix.sparse is not None
        return OrderedPairs(self.matrix.sparse, self.sets)


def _row_forms(rows: sparse.csr_array, matrix: Floats) -> Floats:
    """diag(Z V Z′), where every row of Z has the same number of entries."""
    columns, values = (each.reshape(rows.shape[0], -1) for each in (rows.indices, rows.data))
    return np.einsum("ij,ijk,ik->i", values, matrix[columns[:, :, None], columns[:, None]], values)


def _gather(rows: LaidOut) -> list[tuple[Any, ...]]:
    """A list, so that the sum over the blocks is their concatenation."""
    lifetimes, frame, layout = rows.block.response, rows.block.frame, rows.layout
    assert isinstance(lifetimes, Lifetimes)
    dense, columns, values = np.empty((frame.size, layout.n_dense), order="F"), [], []
    for segment, span in layout.segments:
        term = segment.terms[0]
        if span.start < layout.n_dense or term.groups is None:
            segment.write_matrix(frame, dense[:, span])
            continue
        values.append(term.within_group(frame))
        width = values[-1].shape[1]
        columns.append(span.start - layout.n_dense + term.groups.codes(frame)[:, None] * width + np.arange(width))
    grouped = None
    if values:
        entries, shape = np.hstack(values), (frame.size, layout.size - layout.n_dense)
        starts = np.arange(frame.size + 1) * entries.shape[1]
        grouped = sparse.csr_array((entries.ravel(), np.hstack(columns).ravel(), starts), shape=shape)
    offset = np.zeros(frame.size) if rows.block.offset is None else rows.block.offset[0]
    return [(dense, offset, lifetimes.strata, lifetimes.y, lifetimes.events, grouped)]


def without_intercept(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """The baseline hazard takes the intercept's place, so factors keep the contrasts that they have beside one."""
    kept = tuple(term for term in terms if term.is_smooth or term.covariates)
    if not kept:
        raise GAMError("cox.ph has no intercept, so this formula leaves nothing to estimate. Add a covariate.")
    return kept


def _require_room(size: int, event_times: int) -> None:
    """Risk sets link every group with every other, so a frailty is not sparse as other random effects are."""
    cure = "Use fewer groups, or fit a Poisson model to the follow-up split into intervals, which can have many."
    require_memory("The Cox model's information matrix", size, size, cure, copies=MATRICES_IN_A_FIT)
    require_memory(
        "The baseline hazard's derivatives", event_times, size, "Round the times, or use fewer groups.", copies=5
    )
