"""``para_pen``: the user's own quadratic penalties on parametric terms, such as a ridge."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pygam_formula.errors import GAMError, did_you_mean
from pygam_formula.terms.smooths.single_basis import is_penalty
from pygam_formula.terms.term import Penalty, Term


def with_parametric_penalties(terms: tuple[Term, ...], given: object) -> tuple[Term, ...]:
    """The terms, with the matrices that are given under their labels. As in mgcv, those are not rescaled."""
    if given is None:
        return terms
    if not isinstance(given, Mapping):
        raise GAMError(f'para_pen must be a dict of matrices by term, such as {{"Z": [S1, S2]}}, not {given!r:.60}.')
    labels = [term.label for term in terms if not term.is_smooth and term.variables]
    for label in given:
        if label not in labels:
            raise GAMError(
                f"para_pen names {label!r}, which is no parametric term of the formula."
                f"{did_you_mean(str(label), labels)} Those are: {', '.join(labels) or 'none'}."
            )
    return tuple(_penalised(term, given[term.label]) if term.label in given else term for term in terms)


def _penalised(term: Term, given: object) -> Term:
    items = given if isinstance(given, list | tuple) else [given]
    try:
        matrices = np.array([each.toarray() if hasattr(each, "toarray") else each for each in items], float, ndmin=3)
    except (TypeError, ValueError):
        matrices = np.empty(0)
    if matrices.shape[1:] != (term.size, term.size) or not all(map(is_penalty, matrices)):
        raise GAMError(
            f"para_pen[{term.label!r}] must be a list of symmetric, positive semi-definite matrices, each "
            f"{term.size} × {term.size}: a row for each of the term's coefficients, from {term.coef_names[0]}. "
            "Fix a smoothing parameter with sp=."
        )
    suffixes = [""] if len(matrices) == 1 else range(1, len(matrices) + 1)
    penalties = (
        Penalty(f"{term.label}{suffix}", (matrix + matrix.T) / 2, int(np.linalg.matrix_rank(matrix, hermitian=True)))
        for suffix, matrix in zip(suffixes, matrices, strict=True)
    )
    return replace(term, penalties=tuple(penalties))
