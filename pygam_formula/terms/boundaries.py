"""What a soap film adds to a term: a boundary outside which it has no value, and perhaps a known part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import OutsideBoundaryError
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.errors import FormulaError
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.term import Term


def bounded_margins(term: Term) -> list[BasisMargin]:
    return [margin for margin in term.margins if isinstance(margin, BasisMargin) and margin.basis.boundary]


def boundary_of(terms: Sequence[Term], variables: Sequence[str]) -> tuple[Floats, ...]:
    """The loops around the first of the terms that has any in these variables, with their columns in this order."""
    for margin in (margin for term in terms for margin in bounded_margins(term)):
        if set(margin.variables) == set(variables):
            return tuple(
                loop[:, [margin.variables.index(name) for name in variables]] for loop in margin.basis.boundary
            )
    return ()


def known_part(term: Term, frame: Frame) -> Floats | None:
    """What known values on a boundary add to the term, with no coefficient; None if there are none."""
    margins = [margin for margin in bounded_margins(term) if margin.basis.has_offset]
    if not margins:
        return None
    values = np.sum([margin.basis.offset(frame.points(margin.variables)) for margin in margins], axis=0)
    return values * term.by.values(frame) if term.by else values


def check_known_parts(terms: Sequence[Term]) -> None:
    """Two terms that each added the known values would double them."""
    holders: dict[object, str] = {}
    for term in terms:
        for margin in (margin for margin in bounded_margins(term) if margin.basis.has_offset):
            if term.is_summed:
                raise FormulaError(f"{term.label} is summed over columns, so it cannot have known boundary values.")
            key = (term.predictor, frozenset(margin.variables), term.by)
            if holders.setdefault(key, term.label) != term.label:
                raise FormulaError(
                    f"{holders[key]} and {term.label} would each add the known boundary values f. Use one term with "
                    'bs="so", or set f to zero in the boundary of the other.'
                )


@contextmanager
def naming_rows_outside(frame: Frame, index: pd.Index) -> Iterator[None]:
    """A basis knows only the points that are outside its boundary. Add their rows' labels to its error."""
    try:
        yield
    except OutsideBoundaryError as error:
        if any(np.ndim(numbers(frame[name])) > 1 for name in error.names):
            raise
        is_outside = np.isin(frame.points(error.names) @ [1, 1j], error.points @ [1, 1j])
        raise OutsideBoundaryError(error.label, error.names, error.points, index[is_outside].tolist()) from None
