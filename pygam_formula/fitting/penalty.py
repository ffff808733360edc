"""A model's penalties, gathered from its terms in working coordinates."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from pygam_formula.design.coordinates import active_penalties
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.correlated import CorrelatedEffects
from pygam_formula.linalg.penalty import Overlap, Penalties
from pygam_formula.terms.term import Penalty, Term


def penalty_sources(layout: Layout) -> list[tuple[Term, Penalty]]:
    """The penalties that take part in the fit, in the model's order, each with its term."""
    return [(term, penalty) for term in layout.terms for penalty in active_penalties(term)]


def penalties_of(layout: Layout) -> Penalties:
    """Those of ``penalty_sources``, and then one for each angle of each term of correlated effects."""
    owners = [term for term, _ in penalty_sources(layout)]
    owners += [term for term in layout.terms for _ in range(term.n_correlations)]
    members: dict[Term, list[int]] = defaultdict(list)
    for position, term in enumerate(owners):
        members[term].append(position)
    diagonals, overlaps, correlated = np.zeros((len(owners), layout.size)), [], []
    for segment, span in layout.segments:
        own = np.array(members[segment.terms[0]], int)
        if segment.diagonals:
            diagonals[own[: len(segment.diagonals)], span] = segment.diagonals
        elif segment.roots:
            roots = np.vstack(segment.roots)
            membership = np.repeat(np.eye(len(own)), [len(root) for root in segment.roots], axis=1)
            overlaps.append(Overlap(slice(span.start, span.start + roots.shape[1]), own, roots, membership))
        if segment.terms[0].n_correlations:
            correlated.append(CorrelatedEffects(span, len(segment.diagonals), own))
    return Penalties(diagonals, tuple(overlaps), tuple(correlated))
