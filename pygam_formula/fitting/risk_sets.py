"""Sums over the risk sets of survival data, in time linear in the rows."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.products import Grouping
from pygam_formula.routes import takes

# Pairs of entries are taken one by one within batches of at most this many, and as sums between batches.
_LONGEST_BATCH = 24
# Rows of this length are added to each other sooner than their columns are run through.
_WIDE = 200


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
        self.new_stratum, self.ends = new_stratum, times[np.roll(new_stratum, -1)]

    def at_risk(self, values: Floats) -> Floats:
        """For each run, the sum of the rows' values from there to the end of its stratum."""
        return self.onward(values).T.take(self.starts, axis=-1).T

    def at_risk_sparse(self, matrix: csr_array, weights: Floats) -> Floats:
        """``at_risk`` of the weighted rows of a sparse matrix."""
        adder = csr_array((weights, np.arange(len(weights)), np.append(self.starts, len(weights))))
        return _running_sums((adder @ matrix).toarray(), self.opens, backward=True)

    def onward(self, values: Floats, backward: bool = True) -> Floats:
        """For each row, the sum of the rows' values from there to the end of its stratum; or else from its start."""
        return _running_sums(values, self.new_stratum, backward)

    def so_far(self, values: Floats) -> Floats:
        """For each run, the sum of the runs' values from the start of its stratum."""
        return _running_sums(values, self.opens, backward=False)


def _running_sums(values: Floats, restarts: Bools, backward: bool) -> Floats:
    """Sums that begin anew in each stratum solve a bidiagonal system, and need no subtraction that could cancel."""
    if values.ndim == 2 and takes("kernels", values.shape[1] >= _WIDE) and values.flags.c_contiguous:
        sums, continues = values.copy(), np.flatnonzero(~restarts)
        for row in continues[::-1] if backward else continues:
            sums[row - backward] += sums[row - (not backward)]
        return sums
    if not restarts[1:].any():
        step = -1 if backward else 1
        return np.cumsum(values[::step], axis=0)[::step]
    bands = np.array([np.ones(len(restarts)), np.append(restarts[1:] - 1.0, 0)], order="F")
    sums, _ = lapack.dtbtrs(bands, values.reshape(len(values), -1), uplo="L", trans="T" if backward else "N", diag="U")
    return sums.reshape(values.shape)


class OrderedPairs:
    """Sums over the ordered pairs of non-zeros of a sparse Z, such as a frailty's indicators, within each stratum.

    The rows are in the order of their times. No array has a row for each row of Z and a column for each column.
    """

    def __init__(self, matrix: csr_array, sets: RiskSets) -> None:
        self._size, self._width = matrix.shape
        rows = np.repeat(np.arange(self._size), np.diff(matrix.indptr))
        strata = (np.cumsum(sets.new_stratum) - 1)[rows]
        entries, owners = Grouping(len(rows), ((strata, strata[-1] + 1),)).batches_of(_LONGEST_BATCH)
        self._rows, self._columns = (each.take(entries, mode="clip") for each in (rows, matrix.indices))
        self._values, self._opens = np.append(matrix.data, 0)[entries], np.diff(owners, prepend=-1) > 0
        self._places = self._columns[:, :, None].astype(np.intp) * self._width + self._columns[:, None]
        length = entries.shape[1]
        # An entry counts half with itself, so that the pairs and their mirror images make up all of them.
        self._upper = np.triu(np.ones((length, length))) - np.eye(length) / 2

    def products(self, earlier: Floats, later: Floats) -> Floats:
        """Σ earlier[i] later[j] zᵢ zⱼ′ over i ≤ j, plus its transpose, with i = j counted once."""
        first, second = self._weighted(earlier), self._weighted(later)
        within = np.bincount(
            self._places.ravel(), (first[:, :, None] * second[:, None] * self._upper).ravel(), self._width**2
        )
        total = self._by_batch(first).T @ self._beyond(self._by_batch(second).toarray(), backward=True)
        total += within.reshape(total.shape)
        return total + total.T

    def forms(self, matrix: Floats, later: Floats, earlier: Floats) -> tuple[Floats, Floats]:
        """For each row i, Σ later[j] zᵢ′ V zⱼ over j ≥ i, and Σ earlier[j] zᵢ′ V zⱼ over j ≤ i; j = i counts half."""
        among, results = matrix.take(self._places), []
        for weights, mask, backward in ((later, self._upper, True), (earlier, self._upper.T, False)):
            weighted = self._weighted(weights)
            beyond = self._beyond(self._by_batch(weighted) @ matrix, backward)
            sums = np.take_along_axis(beyond, self._columns, axis=1) + np.einsum("bij,bj->bi", among * mask, weighted)
            results.append(
                np.asarray(np.bincount(self._rows.ravel(), (sums * self._values).ravel(), self._size), float)
            )
        return results[0], results[1]

    def _weighted(self, weights: Floats) -> Floats:
        return self._values * weights[self._rows]

    def _by_batch(self, values: Floats) -> csr_array:
        starts = np.arange(len(values) + 1) * values.shape[1]
        return csr_array((values.ravel(), self._columns.ravel(), starts), shape=(len(values), self._width))

    def _beyond(self, sums: Floats, backward: bool) -> Floats:
        """For each batch, the sum of the later ones of its stratum, or of the earlier ones."""
        running, beyond = _running_sums(sums, self._opens, backward), np.zeros_like(sums)
        continues = np.flatnonzero(~self._opens)
        beyond[continues - backward] = running[continues - (not backward)]
        return beyond
