"""The last steps in building a smooth of matrix covariates, which is summed over their columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.parametric import Indicators
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import By

_ENTRIES_COMPARED = 20_000
# Sums below this share of their terms' size are rounding errors.
_CANCELLED = 1e-7


def summed(smooth: SmoothBuilder, spec: SmoothSpec, statistics: CovariateStatistics) -> SmoothBuilder:
    sample = statistics.sample
    smooth = replace(_without_groups(smooth, sample), is_summed=True)
    weights = None if spec.by is None or isinstance(sample[spec.by], Factor) else spec.by
    same_in_every_row = [name for name in spec.variables if sample.has_equal_rows([name])]
    if not same_in_every_row or (weights and not sample.has_equal_rows([weights])):
        return smooth
    if len(same_in_every_row) == len(spec.variables):
        raise spec_error(
            spec, "every row has the same values, so their sum is a constant. Give by= a matrix of weights."
        )
    return _without_constant_sums(smooth, spec, By(weights) if weights else None, statistics)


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


def _without_constant_sums(
    smooth: SmoothBuilder, spec: SmoothSpec, by: By | None, statistics: CovariateStatistics
) -> SmoothBuilder:
    """In te(X, Lag), a function of the lag alone has the same sum in every row, which the intercept already gives.

    If no penalty touches it either, as with a straight line, nothing determines it. Taking it out changes no fit.
    """
    repeated, constants = _constant_sums(smooth, spec, by, statistics.sample)
    if np.abs(constants).max(initial=0) > _CANCELLED:
        # One of them moves the term's level, which is best fixed by a zero mean. The others then sum to zero.
        (means,) = statistics.column_means([replace(smooth.as_term(), by=by)])
        repeated = np.column_stack([repeated @ null_space(constants[None, :]), means])
    return smooth.transformed(null_space((repeated / np.linalg.norm(repeated, axis=0)).T)) if repeated.size else smooth


def _constant_sums(smooth: SmoothBuilder, spec: SmoothSpec, by: By | None, sample: Frame) -> tuple[Floats, Floats]:
    """The coefficients of the unpenalised functions whose sums are the same in every row, and those sums."""
    count, none = smooth.null_dimension, (np.empty((smooth.size, 0)), np.empty(0))
    stride = min(sample.size * sample.width(spec.variables) // _ENTRIES_COMPARED, sample.size // (10 * count + 10))
    rows = sample.take(slice(None, None, max(stride, 1)))
    if not 0 < count < rows.size:
        return none
    total = sum((p.matrix / p.matrix.trace() for p in smooth.penalties), np.zeros((smooth.size, smooth.size)))
    unpenalised = np.linalg.eigh(total).eigenvectors[:, :count]
    term = replace(smooth.transformed(unpenalised).as_term(), by=by)
    # The sums are judged against the functions' sizes at single entries, which no choice of units can hide.
    root = np.linalg.qr(term.within_group(rows.entries([*spec.variables, *([by.variable] if by else [])])), mode="r")
    if np.linalg.matrix_rank(root) < count:
        return none
    whitening = np.linalg.inv(root)
    sums = term.within_group(rows) @ whitening
    _, spreads, directions = np.linalg.svd(sums - sums.mean(axis=0), full_matrices=False)
    constant = directions[spreads < _CANCELLED].T
    return unpenalised @ whitening @ constant, sums.mean(axis=0) @ constant * np.sqrt(rows.size)
