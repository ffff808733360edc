"""The last steps in building a smooth of matrix covariates, which is summed over their columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from pygam_formula.data.frame import Factor, Frame
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.parametric import Indicators
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import By

_ENTRIES_COMPARED = 20_000
# Sums below this share of their terms' size are rounding errors.
_CANCELLED = 1e-7


def summed(smooth: SmoothBuilder, spec: SmoothSpec, sample: Frame) -> SmoothBuilder:
    smooth = replace(_without_groups(smooth, sample), is_summed=True)
    weights = None if spec.by is None or isinstance(sample[spec.by], Factor) else spec.by
    same_in_every_row = [name for name in spec.variables if sample.has_equal_rows([name])]
    if not same_in_every_row or (weights and not sample.has_equal_rows([weights])):
        return smooth
    if len(same_in_every_row) == len(spec.variables):
        raise spec_error(
            spec, "every row has the same values, so their sum is a constant. Give by= a matrix of weights."
        )
    return _without_vanishing_functions(smooth, spec, By(weights) if weights else None, sample)


def _without_groups(smooth: SmoothBuilder, sample: Frame) -> SmoothBuilder:
    """A row is now in several groups, so their columns are written out."""
    if smooth.groups is None:
        return smooth
    count, identity = smooth.groups.count, np.eye(smooth.groups.count)
    indicators = [Indicators(name, 0, len(sample.factor(name).levels)) for name in smooth.groups.variables]
    return replace(
        smooth,
        margins=(*reversed(indicators), *smooth.margins),
        size=count * smooth.size,
        penalties=tuple(replace(p, matrix=np.kron(identity, p.matrix), rank=count * p.rank) for p in smooth.penalties),
        null_dimension=count * smooth.null_dimension,
        constraint=None if smooth.constraint is None else np.kron(identity, smooth.constraint),
        groups=None,
    )


def _without_vanishing_functions(
    smooth: SmoothBuilder, spec: SmoothSpec, by: By | None, sample: Frame
) -> SmoothBuilder:
    """In te(X, Lag), a centred function of the lag alone sums to zero in every row.

    If no penalty touches it either, as with a straight line, nothing determines it. Taking it out changes no fit.
    """
    if not smooth.null_dimension:
        return smooth
    total = sum((p.matrix / p.matrix.trace() for p in smooth.penalties), np.zeros((smooth.size, smooth.size)))
    unpenalised = np.linalg.eigh(total).eigenvectors[:, : smooth.null_dimension]
    rows = sample.take(slice(None, None, 1 + sample.size * sample.width(spec.variables) // _ENTRIES_COMPARED))
    term = replace(smooth.transformed(unpenalised).as_term(), by=by)
    # The sums are judged against the functions' sizes at single entries, which no choice of units can hide.
    entries = rows.entries([*spec.variables, *([by.variable] if by else [])])
    root = np.linalg.qr(term.within_group(entries), mode="r")
    if np.linalg.matrix_rank(root) < smooth.null_dimension or rows.size < smooth.null_dimension:
        return smooth
    whitening = np.linalg.inv(root)
    _, sizes, directions = np.linalg.svd(term.within_group(rows) @ whitening, full_matrices=False)
    vanishing = unpenalised @ whitening @ directions[sizes < _CANCELLED].T
    return smooth.transformed(null_space(vanishing.T)) if vanishing.size else smooth
