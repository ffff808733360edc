"""A model's penalties, gathered from its terms in working coordinates."""

from __future__ import annotations

import numpy as np

from pygam_formula.design.coordinates import active_penalties
from pygam_formula.design.layout import Layout
from pygam_formula.linalg.penalty import Overlap, Penalties
from pygam_formula.terms.term import Penalty, Term


def penalty_sources(layout: Layout) -> list[tuple[Term, Penalty]]:
    """The penalties that take part in the fit, in the model's order, each with its term."""
    return [(term, penalty) for term in layout.terms for penalty in active_penalties(term)]


def penalties_of(layout: Layout) -> Penalties:
    owners = [term for term, _ in penalty_sources(layout)]
    diagonals, overlaps = np.zeros((len(owners), layout.size)), []
    for segment, span in layout.segments:
        members = np.array([j for j, term in enumerate(owners) if term is segment.terms[0]], int)
        if segment.diagonals:
            diagonals[members, span] = segment.diagonals
        elif segment.roots:
            roots = np.vstack(segment.roots)
            membership = np.repeat(np.eye(len(members)), [len(root) for root in segment.roots], axis=1)
            overlaps.append(Overlap(slice(span.start, span.start + roots.shape[1]), members, roots, membership))
    return Penalties(diagonals, tuple(overlaps))
