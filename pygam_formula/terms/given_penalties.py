"""The user's own quadratic penalties: on parametric terms, by ``para_pen``; and on a random effect, by ``xt``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, did_you_mean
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
    if not (penalties := read_penalties(given, term.size)):
        raise GAMError(
            f"para_pen[{term.label!r}] must be a list of symmetric, positive semi-definite matrices, each "
            f"{term.size} × {term.size}: a row for each of the term's coefficients, from {term.coef_names[0]}. "
            "Fix a smoothing parameter with sp=."
        )
    labels = [term.label] if len(penalties) == 1 else [f"{term.label}{at + 1}" for at in range(len(penalties))]
    return replace(term, penalties=tuple(replace(p, label=label) for p, label in zip(penalties, labels, strict=True)))


def read_penalties(given: Any, size: int) -> tuple[Penalty, ...]:
    """From one matrix or several, dense or sparse; none unless each is a penalty on ``size`` coefficients."""
    items = given if isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 3 else [given]
    try:
        matrices = np.array([each.toarray() if hasattr(each, "toarray") else each for each in items], float, ndmin=3)
    except (TypeError, ValueError):
        return ()
    if matrices.shape[1:] != (size, size) or not all(map(is_penalty, matrices)):
        return ()
    ranks = np.linalg.matrix_rank(matrices, hermitian=True).tolist()
    return tuple(Penalty("", (matrix + matrix.T) / 2, rank) for matrix, rank in zip(matrices, ranks, strict=True))


def is_penalty(matrix: Floats) -> bool:
    slack = 1e-8 * np.abs(matrix).max()
    return 0 < slack < np.inf and np.abs(matrix - matrix.T).max() <= slack and np.linalg.eigvalsh(matrix)[0] >= -slack
