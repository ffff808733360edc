"""Cox's partial likelihood, with Peto's (Breslow's) treatment of ties, at O(np²) for the Hessian and for its slopes.

With d the events at a time, S the sum of e^η over the rows then at risk, and m their mean row of X under those
weights, the loss is Σ d log S − Σ η over the events.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.layout import Layout
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.errors import GAMError
from pygam_formula.families.cox import Baseline, Cox, Lifetimes, event_deviance
from pygam_formula.fitting.likelihood import Expansion, Slopes
from pygam_formula.fitting.rank import free_columns
from pygam_formula.fitting.ridge import RIDGE_SHARE, Ridge, RidgedLikelihood
from pygam_formula.fitting.solver import Solution, Solver
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.selected import SelectedEntries
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.terms.term import Term

# The widest range of η whose risks, and their squares, are sure not to overflow.
_WIDEST = 600.0


class RiskSets:
    """Rows sorted by stratum and time, in runs. A run starts with each stratum and with each event time."""

    def __init__(self, strata: Floats, times: Floats, events: Floats) -> None:
        new_stratum = np.append(True, np.diff(strata) != 0)
        ties = np.flatnonzero(new_stratum | np.append(True, np.diff(times) != 0))
        deaths = np.add.reduceat(events, ties)
        kept = (deaths > 0) | new_stratum[ties]
        self.starts, self.deaths = ties[kept], deaths[kept]
        self.strata, self.times, self.opens = strata[self.starts], times[self.starts], new_stratum[self.starts]
        self.run = np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(times)))
        self._new_stratum = new_stratum

    def at_risk(self, values: Floats) -> Floats:
        """For each run, the sum of the rows' values from there to the end of its stratum."""
        return _running_sums(values, self._new_stratum, backward=True).T.take(self.starts, axis=-1).T

    def so_far(self, values: Floats) -> Floats:
        """For each run, the sum of the runs' values from the start of its stratum."""
        return _running_sums(values, self.opens, backward=False)


def _running_sums(values: Floats, restarts: Bools, backward: bool) -> Floats:
    """Sums that begin anew in each stratum solve a bidiagonal system, and need no subtraction that could cancel."""
    bands = np.array([np.ones(len(restarts)), np.append(restarts[1:] - 1.0, 0)], order="F")
    sums, _ = lapack.dtbtrs(bands, values.reshape(len(values), -1), uplo="L", trans="T" if backward else "N", diag="U")
    return sums.reshape(values.shape)


class _Hazards(NamedTuple):
    """``risk`` is e^(η − level) and ``expected`` the cumulative hazard, for each row; S, d/S and m are for each run."""

    eta: Floats
    level: float
    risk: Floats
    expected: Floats
    total: Floats
    steps: Floats
    means: Floats


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """``matrix`` is X less its column means ``centre``, which the baseline absorbs."""

    matrix: Floats
    centre: Floats
    offset: Floats
    events: Floats
    sets: RiskSets

    @classmethod
    def of(cls, rows: Rows) -> PartialLikelihood:
        matrix, offset, strata, times, events = map(np.concatenate, zip(*rows.total(_gather), strict=True))
        order, centre = np.lexsort((times, strata)), matrix.mean(axis=0)
        sets = RiskSets(strata[order], times[order], events[order])
        return cls(np.asfortranarray(matrix[order] - centre), centre, offset[order], events[order], sets)

    @property
    def nobs(self) -> int:
        return len(self.events)

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        at, deaths = self._hazards(coef), self.sets.deaths
        value = float(deaths @ np.log(at.total) - self.events @ (at.eta - at.level))
        rows, runs = self.matrix * np.sqrt(at.expected)[:, None], at.means * np.sqrt(deaths)[:, None]
        hessian = SymmetricMatrix(rows.T @ rows - runs.T @ runs)
        in_range = np.ptp(at.eta) < _WIDEST
        return Expansion(value if in_range else np.inf, (at.expected - self.events) @ self.matrix, hessian)

    def slopes(self, coef: Floats, theta: Floats, inverse: Inverse) -> Slopes:
        return self._slopes(coef, theta, inverse.selected().strip)

    def _slopes(self, coef: Floats, theta: Floats, inverse: Floats) -> Slopes:
        """tr(V H) is Σ d × the mean of (x − m)′V(x − m) over those at risk, whose weights alone depend on η."""
        at, sets = self._hazards(coef), self.sets
        lengths = np.einsum("ij,ij->i", self.matrix @ inverse, self.matrix)
        pulled = at.means @ inverse
        by_run = 2 * np.einsum("ij,ij->i", pulled, at.means) - sets.at_risk(at.risk * lengths) / at.total
        crossed = np.einsum("ij,ij->i", self.matrix, sets.so_far(at.steps[:, None] * pulled)[sets.run])
        by_eta = at.expected * lengths + at.risk * (sets.so_far(at.steps * by_run)[sets.run] - 2 * crossed)
        return Slopes(by_eta @ self.matrix, theta, theta, np.empty((0, 0)), np.empty((0, len(coef))))

    def information(self, coef: Floats, theta: Floats) -> None:
        return None

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        return self._slopes(coef, np.empty(0), matrix().strip).trace_by_coef

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return 0.0, np.zeros(1), np.zeros((1, 1))

    def baseline(self, coef: Floats, layout: Layout) -> Baseline:
        at, sets = self._hazards(coef), self.sets
        slopes = sets.so_far(at.steps[:, None] * (at.means + self.centre))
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
            slopes=entries(layout.gradient_to_model(slopes.T).T),
            log_risk=entries(np.log(at.total)),
            null_deviance=float(event_deviance(self.events, self._hazards(0 * coef).expected).sum()),
        )

    def _hazards(self, coef: Floats) -> _Hazards:
        eta, sets = self.matrix @ coef + self.offset, self.sets
        level = (eta.max() + eta.min()) / 2
        risk = np.exp(eta - level)
        total = sets.at_risk(risk)
        steps, means = sets.deaths / total, sets.at_risk(risk[:, None] * self.matrix) / total[:, None]
        return _Hazards(eta, level, risk, risk * sets.so_far(steps)[sets.run], total, steps, means)


def _gather(rows: LaidOut) -> list[tuple[Floats, ...]]:
    """A list, so that the sum over the blocks is their concatenation."""
    lifetimes, size = rows.block.response, rows.layout.size
    assert isinstance(lifetimes, Lifetimes)
    matrix, offset = np.empty((rows.block.size, size), order="F"), rows.block.offset
    for segment, span in rows.layout.segments:
        segment.write_matrix(rows.block.frame, matrix[:, span])
    offset = np.zeros(rows.block.size) if offset is None else offset[0]
    return [(matrix, offset, lifetimes.strata, lifetimes.y, lifetimes.events)]


def without_intercept(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """The baseline hazard takes the intercept's place, so factors keep the contrasts that they have beside one."""
    kept = tuple(term for term in terms if term.is_smooth or term.covariates)
    if not kept:
        raise GAMError("cox.ph has no intercept, so this formula leaves nothing to estimate. Add a covariate.")
    return kept


class CoxSolver(Solver):
    """The usual search on the partial likelihood. Afterwards ``family`` holds the baseline hazard.

    The layout must have no intercept, and no sparse terms, since the Hessian is dense.
    """

    def solve(self) -> Solution:
        likelihood, zero = PartialLikelihood.of(self.rows), np.zeros(self.rows.layout.size)
        hessian = likelihood.expand(zero, self.theta).hessian
        # Whatever is constant within the strata is absorbed by their baselines, and leaves only rounding here.
        varies = hessian.diagonal() > 1e-12 * likelihood.events.sum() * np.mean(likelihood.matrix**2, axis=0)
        self.free = self.free & free_columns(
            hessian.dense * np.outer(varies, varies), self.penalties.penalised, self.rows.layout.positions
        )
        self.ridge = RIDGE_SHARE * hessian.diagonal()
        solution = self._search(RidgedLikelihood(likelihood, Ridge(zero, self.ridge)), zero)
        self.family = Cox(likelihood.baseline(solution.search.point.mode.coef, self.rows.layout))
        return solution
