"""The variance of the effects of a group that the fit never saw, which are drawn afresh from their population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.terms.term import Term

_MOST_STAND_INS = 10


def new_group_variances(fitted: Fitted, terms: Sequence[Term], frame: Frame) -> Floats:
    """(predictors, rows), with zeros in the rows of known groups."""
    variances = np.zeros((fitted.family.n_predictors, frame.size))
    for term in terms:
        if term.random_factors and term.penalties:
            unseen = np.flatnonzero(np.any([frame.factor(label).codes < 0 for label in term.random_factors], axis=0))
            if unseen.size:
                variances[np.ix_(np.array(term.predictors), unseen)] += _prior_variances(
                    fitted, term, frame.take(unseen)
                )
    return variances


def _prior_variances(fitted: Fitted, term: Term, frame: Frame) -> Floats:
    """A new level is exchangeable with the known ones, so it has the mean prior variance of some that stand in for it.

    That holds whether the factor gives a term its groups, or is one margin of a tensor product.
    """
    most = max(len(frame.factor(label).levels) for label in term.random_factors)
    shares = np.linspace(0, 1, 1 if term.groups else min(most, _MOST_STAND_INS))
    root = np.sqrt(fitted.scale) * _prior_root(fitted, term)
    squares = (np.square(term.within_group(_with_stand_ins(term, frame, share)) @ root) for share in shares)
    return np.mean([each.sum(axis=1) for each in squares], axis=0)


def _with_stand_ins(term: Term, frame: Frame, share: float) -> Frame:
    """With each unseen level replaced by the one that lies this far through the factor's levels."""
    for label in term.random_factors:
        factor = frame.factor(label)
        codes = np.where(factor.codes < 0, round(share * (len(factor.levels) - 1)), factor.codes)
        frame = frame.with_columns({label: replace(factor, codes=codes)})
    return frame


def _prior_root(fitted: Fitted, term: Term) -> Floats:
    """A root of the pseudo-inverse of Σ λⱼ Sⱼ. What no penalty touches is a fixed effect, and adds no variance."""
    if term.is_mixed:
        return np.linalg.cholesky(fitted.relative_covariance(term))
    penalties = [(sp, each.matrix) for sp, each in zip(fitted.sp[term], term.penalties, strict=True) if sp > 0]
    if not penalties:
        return np.zeros((len(term.penalties[0].matrix), 0))
    # The range is found without the smoothing parameters, whose ratios may exceed what rounding can tell from zero.
    sizes, directions = np.linalg.eigh(sum(matrix / np.abs(matrix).max() for _, matrix in penalties))
    span = directions[:, sizes > len(sizes) * 1e-14 * sizes[-1]]
    values, vectors = np.linalg.eigh(sum(sp * span.T @ matrix @ span for sp, matrix in penalties))
    return span @ vectors / np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))
