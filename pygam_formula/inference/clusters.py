"""The independent units behind a sandwich or a jackknife, and what each contributes to the fit.

All is in the coordinates of a root of the Bayesian covariance. There the clusters' information matrices H and the
penalty add up to the identity, so that H is a cluster's leverage.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pygam_formula.arrays import Floats, Ints, runs_of
from pygam_formula.errors import DataError, GAMError
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import predictor_rows
from pygam_formula.inference.row_values import row_groups, row_values
from pygam_formula.terms.term import Term
from pygam_formula.threads import map_in_threads

T = TypeVar("T")

_BLOCK_NUMBERS = 2**19
# A direction in which a cluster's leverage is about this near to one is known from that cluster alone.
_ALONE = 1e-7


@dataclass(frozen=True, eq=False)
class Clusters:
    """Groups of the rows of positive weight.

    Attributes:
        rows: The positions of those rows, and ``codes`` the cluster of each, from zero.
        strata: Each cluster's stratum in a survey's design.
        sampled: How many clusters each stratum has, with those of no weight: a subpopulation keeps the whole design.
    """

    rows: Ints
    codes: Ints
    strata: Ints | None = None
    sampled: Ints | None = None

    @classmethod
    def of(cls, rows: Observations, cluster: Any = None, strata: Any = None) -> Clusters:
        """Each row is its own cluster by default. One label in two strata stands for two clusters."""
        used = rows.response.used_rows
        labels = np.arange(rows.frame.size) if cluster is None else row_groups(rows, "cluster", cluster)
        if strata is None:
            codes = np.unique(labels[used], return_inverse=True)[1]
            if cluster is not None and not codes.any():
                raise GAMError("cluster puts all the rows in one cluster, but a covariance needs many.")
            return cls(used, codes)
        of_row, span = row_groups(rows, "strata", strata), labels.max() + 1
        keys = of_row * span + labels
        sampled = np.bincount(np.unique(keys[(of_row >= 0) & (labels >= 0)]) // span)
        present, codes = np.unique(keys[used], return_inverse=True)
        if (is_lonely := sampled[of_row[used]] == 1).any():
            names = row_values(rows, "strata", strata).iloc[used[is_lonely]].astype(str).unique()
            raise DataError(
                f"A stratum's variance needs two or more {'rows' if cluster is None else 'clusters'}, but there is "
                f"only one in {', '.join(map(repr, names[:5]))}{', ...' * (len(names) > 5)}. Merge such a stratum with "
                "a similar one. For a subpopulation, keep the other rows with a weight of zero."
            )
        return cls(used, codes, present // span, sampled)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(np.unique(self.strata))

    def contain(self, rows: Observations, term: Term) -> bool:
        """Whether the term is a random effect, each of whose groups lies within one cluster."""
        if term.groups is None or not term.random_factors:
            return False
        groups = term.groups.codes(rows.frame)[self.rows]
        return len(np.unique(groups * self.count + self.codes)) == len(np.unique(groups))

    def batches(self, most_rows: int) -> Iterator[tuple[Ints, Ints]]:
        """Some clusters of one size, and their rows as (clusters, size). A large cluster comes alone."""
        ordered, starts = self.rows[np.argsort(self.codes, kind="stable")], np.cumsum(self.sizes) - self.sizes
        for size in np.unique(self.sizes):
            alike = np.flatnonzero(self.sizes == size)
            for run in runs_of(len(alike), max(most_rows // size, 1)):
                yield alike[run], ordered[starts[alike[run], None] + np.arange(size)]


class Batch(NamedTuple):
    """Some clusters' scores u, (clusters, p), and their information H = left′ right, each (clusters, at most p, p)."""

    clusters: Ints
    scores: Floats
    left: Floats
    right: Floats

    def steps(self) -> Floats:
        """(I − H)⁻¹u, Newton's step to the fit without each cluster. What only that cluster determines stays put.

        With N = (1 + ε)I − H, N⁻¹ − εN⁻² is the pseudo-inverse. Woodbury's identity makes it cheap in small clusters.
        """
        core = (1 + _ALONE) * np.eye(self.left.shape[1]) - self.right @ self.left.mT

        def solve(vectors: Floats) -> Floats:
            return (vectors + self.left.mT @ np.linalg.solve(core, self.right @ vectors)) / (1 + _ALONE)

        once = solve(self.scores[..., None])
        return (once - _ALONE * solve(once))[..., 0]

    def absorbed(self, directions: Floats) -> Floats:
        """Σ a′H²a for each column a: how much of that estimate's variance the fit takes out of the residuals."""
        pulled = self.right[..., : len(directions)] @ directions
        return np.einsum("crk,crk->k", pulled, self.left @ self.left.mT @ pulled)


def map_batches(
    task: Callable[[Batch], T], fitted: Fitted, clusters: Clusters, root: Floats, scores: Floats, weights: Floats | None
) -> Iterator[T]:
    """The task's result for each batch, in one pass over the rows.

    Args:
        scores: (K, n), in the linear predictors.
        weights: The rows' information, (K, K, n). Clusters of one row can do without it, and then have no H.
    """
    rows, baseline = fitted.rows("A sandwich"), fitted.family.baseline
    # The level of a baseline hazard moves too when a cluster is left out. It gets a last coordinate, as an intercept.
    root = np.pad(root, ((0, 0), (0, 1))) if baseline else root
    level, width = weights.sum() ** -0.5 if baseline and weights is not None else 0.0, root.shape[1]
    most_rows = max(_BLOCK_NUMBERS // (len(scores) * len(root)), 256)

    def parts(members: Ints) -> tuple[Floats, Floats, Floats]:
        chosen, shape = members.ravel(), (len(members), -1, width)
        matrices = predictor_rows(fitted, fitted.terms, rows.frame.take(chosen))
        left = np.stack([each.times(root) for each in matrices], axis=1)
        if baseline:
            left[..., -1] = level
        by_row = np.einsum("kn,nkp->np", scores[:, chosen], left)
        if baseline:
            by_row += baseline.score_shifts(rows.response.take(chosen), rows.eta[:, chosen]) @ root
        sums = by_row.reshape(shape).sum(axis=1) / fitted.scale
        if weights is None:
            return sums, sums[:, :0, None], sums[:, :0, None]
        if baseline:  # a partial likelihood sees a row only as it differs from those at risk with it
            left -= (baseline.mean_rows(rows.response.take(chosen)) @ root)[:, None]
        right = np.einsum("abn,nbp->nap", weights[..., chosen] / fitted.scale, left)
        return sums, left.reshape(shape), right.reshape(shape)

    @quietly
    def run(batch: tuple[Ints, Ints]) -> T:
        codes, members = batch
        if weights is None or members.shape[1] * len(scores) <= width:
            return task(Batch(codes, *parts(members)))
        total, information = np.zeros((len(codes), width)), np.zeros((len(codes), width, width))
        for sums, left, right in (parts(members[:, run]) for run in runs_of(members.shape[1], most_rows)):
            total += sums
            information += left.mT @ right
        return task(Batch(codes, total, np.eye(width)[None], information))

    return map_in_threads(run, list(clusters.batches(most_rows)))
