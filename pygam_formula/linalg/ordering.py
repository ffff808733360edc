"""The order in which random effects are eliminated from X′WX, so that little fills in.

Take a graph with a node for each group of each random effect, and an edge wherever two groups share a row. Groups
with no edge between them form a block-diagonal pivot, and are eliminated together in one round. Nested factors go
round by round until nothing is left. Of crossed factors the largest goes, and the others fill in and stay dense.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from pygam_formula.arrays import Bools, Ints
from pygam_formula.routes import capped

# A round is worth its overhead if it takes this many columns, and this share of what is left of its term.
_FEWEST_COLUMNS = 32
_LEAST_SHARE = 0.2
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Blocks(NamedTuple):
    """The shape of a block-diagonal matrix: so many groups, each of ``width`` adjacent columns."""

    groups: int
    width: int

    @property
    def size(self) -> int:
        return self.groups * self.width


@dataclass(frozen=True, eq=False)
class Ordering:
    """The columns that are ``eliminated``, in the order of their ``rounds``, and those that are ``kept``."""

    eliminated: Ints
    rounds: tuple[Blocks, ...]
    kept: Ints


def elimination_order(matrix: csr_array, terms: Sequence[Blocks]) -> Ordering:
    """An order for the sparse symmetric ``matrix``, whose columns are those of the ``terms`` side by side."""
    counts, widths = np.transpose(terms)
    owners = np.repeat(np.arange(len(terms)), counts)
    sizes = widths[owners]
    graph = _graph_of_groups(matrix, sizes)
    # Taking the most columns first suits crossed factors, and taking the most groups first suits nested ones.
    priorities = dict.fromkeys(tuple(np.argsort(-key, kind="stable")) for key in (counts * widths, counts))
    attempts = [_rounds(graph, owners, widths, priority) for priority in priorities]
    rounds = max(attempts, key=lambda attempt: sum(sizes[groups].sum() for groups in attempt))

    starts = np.cumsum(sizes) - sizes
    columns = [(starts[groups, None] + np.arange(sizes[groups[0]])).ravel() for groups in rounds]
    eliminated = np.concatenate([np.empty(0, np.intp), *columns])
    is_kept = np.ones(matrix.shape[0], bool)
    is_kept[eliminated] = False
    shapes = tuple(Blocks(len(groups), int(sizes[groups[0]])) for groups in rounds)
    return Ordering(eliminated, shapes, np.flatnonzero(is_kept))


def _graph_of_groups(matrix: csr_array, sizes: Ints) -> csr_array:
    graph = csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), shape=matrix.shape)
    if sizes.max() > 1:
        columns = np.arange(matrix.shape[0])
        members = csr_array((np.ones(len(columns), bool), columns, np.append(0, np.cumsum(sizes))))
        graph = members @ graph @ members.T
    return graph + eye_array(len(sizes), dtype=bool, format="csr")


def _rounds(graph: csr_array, owners: Ints, widths: Ints, priority: Sequence[int]) -> list[Ints]:
    """The groups of each round. ``owners`` has each group's term, and ``priority`` the order in which to try them."""
    remaining, rounds = np.arange(len(owners)), list[Ints]()
    while (chosen := _next_round(graph, owners[remaining], widths, priority)) is not None:
        rounds.append(remaining[chosen])
        remaining = remaining[~chosen]
        if len(remaining) * widths.max() < capped("sparse", _FEWEST_COLUMNS, 2):
            break
        rows = graph[~chosen]
        neighbours = rows[:, chosen]
        graph = rows[:, ~chosen] + neighbours @ neighbours.T
    return rounds


def _next_round(graph: csr_array, owners: Ints, widths: Ints, priority: Sequence[int]) -> Bools | None:
    for term in priority:
        own = slice(*np.searchsorted(owners, [term, term + 1]))
        if (own.stop - own.start) * widths[term] < capped("sparse", _FEWEST_COLUMNS, 2):
            continue
        chosen = np.zeros(len(owners), bool)
        chosen[own] = _independent_set(graph[own, own])
        if chosen[own].mean() >= _LEAST_SHARE and chosen.sum() * widths[term] >= capped("sparse", _FEWEST_COLUMNS, 2):
            return chosen
    return None


def _independent_set(graph: csr_array) -> Bools:
    """The nodes that have a lower degree than all their neighbours, with ties broken evenly along any chain."""
    ranks = np.diff(graph.indptr) + np.arange(graph.shape[0]) * _GOLDEN_RATIO % 1
    return np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1]) == ranks
