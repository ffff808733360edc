"""Side constraints, which make nested smooths such as ``s(x) + s(z) + s(x, z)`` identifiable.

A penalised fit determines the coefficients unless some direction v has both Xv = 0 and Sv = 0. A function that two
smooths share, and that either of them penalises, therefore needs no constraint: the penalties divide it between them.
What must go are the unpenalised functions of one smooth that are also unpenalised functions of the others. Each costs
the smooth of more covariates one coefficient. Which one changes no fitted value, only the terms' shares of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space, orth, qr

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import By, Term

_EPSILON = np.finfo(float).eps
# X′X holds the cosine of the angle θ between two columns, 1 − θ²/2, so it cannot tell an angle below √ε from zero.
_LEAST_ANGLE = np.sqrt(_EPSILON)
# However inexact a null space is, functions that differ by more than a thousandth are not the same.
_GREATEST_ANGLE = 1e-3
# Of the powers of two, the one with which the dropped coefficients are most often those that mgcv drops.
_ROWS_PER_PENALTY = 2


@dataclass(frozen=True, eq=False)
class PenaltySpectrum:
    """The eigenvalues, in rising order, and eigenvectors of the sum of a smooth's penalties, each of trace one.

    Attributes:
        rounding: The size of the rounding errors in that sum. They turn the null space towards each other
            eigenvector by an angle of at most this over its eigenvalue, which matters for a very skewed covariate.
    """

    eigenvalues: Floats
    vectors: Floats
    null_dimension: int
    rounding: float

    def null_space(self) -> Floats:
        return self.vectors[:, : self.null_dimension]

    def around_null_space(self, angle: float) -> Floats:
        """The fewest eigenvectors whose span surely comes within this angle of the true null space."""
        blurred = np.count_nonzero(self.eigenvalues * angle < self.rounding) if self.null_dimension else 0
        return self.vectors[:, : max(self.null_dimension, int(blurred))]

    def error(self) -> float:
        """The greatest angle between the true null space and the computed one."""
        positive = self.eigenvalues[self.null_dimension :]
        return self.rounding / max(positive[0], self.rounding) if len(positive) else 0.0

    def root(self) -> Floats:
        return (self.vectors * np.sqrt(self.eigenvalues)).T[self.null_dimension :]


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth with its ``by``: one term of the model, as yet unnamed."""

    spec: SmoothSpec
    builder: SmoothBuilder
    by: By | None

    def values(self, frame: Frame, coefficients: Floats) -> Floats:
        """The functions that have each column as their coefficients."""
        term = replace(self.builder.as_term(), by=self.by, constraint=self.constraint @ coefficients)
        return term.within_group(frame)

    def unconstrained(self, frame: Frame) -> Floats:
        """The columns before the constraint, which is cheaper to apply to their cross-products."""
        return replace(self.builder.as_term(), by=self.by, constraint=None).within_group(frame)

    @property
    def constraint(self) -> Floats:
        return np.eye(self.builder.size) if self.builder.constraint is None else self.builder.constraint

    @cached_property
    def spectrum(self) -> PenaltySpectrum:
        builder = self.builder
        active = [penalty.matrix / penalty.matrix.trace() for penalty in builder.penalties if penalty.sp != 0]
        eigenvalues, vectors = np.linalg.eigh(sum(active, np.zeros((builder.size, builder.size))))
        rounding = builder.size * _EPSILON * eigenvalues[-1]
        all_active = len(active) == len(builder.penalties)
        null_dimension = builder.null_dimension if all_active else int(np.count_nonzero(eigenvalues <= rounding))
        return PenaltySpectrum(np.abs(eigenvalues), vectors, null_dimension, rounding)


def with_side_constraints(smooths: Sequence[Smooth], parametric: Sequence[Term], sample: Frame) -> list[Smooth]:
    """Constrain each smooth against those before it, in order of their numbers of covariates, that share one."""
    result = list(smooths)
    order = [position for position, smooth in enumerate(smooths) if smooth.builder.takes_side_constraints]
    # A smooth with a shape comes first and keeps its columns, on which its inequalities rest.
    order.sort(key=lambda at: (smooths[at].builder.inequalities is None, len(smooths[at].spec.variables)))
    done: dict[By | None, list[Smooth]] = {}
    for position in order:
        smooth = smooths[position]
        peers = done.setdefault(smooth.by, [])
        earlier = [peer for peer in peers if not set(peer.spec.variables).isdisjoint(smooth.spec.variables)]
        if earlier and smooth.builder.inequalities is None and _has_null_space(smooth.builder):
            result[position] = _identified(smooth, earlier, _constant_column(parametric, sample), sample)
        peers.append(result[position])
    return result


def _has_null_space(builder: SmoothBuilder) -> bool:
    return builder.null_dimension > 0 or any(penalty.sp == 0 for penalty in builder.penalties)


def _identified(smooth: Smooth, earlier: Sequence[Smooth], constant: Floats, sample: Frame) -> Smooth:
    confounded = _confounded(smooth, earlier, constant, sample)
    count = confounded.shape[1]
    if not count:
        return smooth
    if count == smooth.builder.size:
        others = " and ".join(other.spec.label for other in earlier)
        raise spec_error(smooth.spec, f"this smooth adds nothing to {others}. Remove one of them.")
    if any(isinstance(sample[name], Factor) for name in smooth.spec.variables):
        # Dropping a column would single out a level. Orthogonality over the data treats all levels alike.
        kept = null_space(smooth.values(sample, confounded).T @ smooth.unconstrained(sample) @ smooth.constraint)
    else:
        dropped = _least_informed(smooth, earlier, constant, sample)[-count:]
        kept = np.delete(np.eye(smooth.builder.size), dropped, axis=1)
    return replace(smooth, builder=smooth.builder.transformed(kept))


def _confounded(smooth: Smooth, earlier: Sequence[Smooth], constant: Floats, sample: Frame) -> Floats:
    """The coefficients of the smooth's unpenalised functions that the others also have, found by principal angles."""
    own = smooth.spectrum.null_space()
    if not own.size:
        return own
    error = sum(member.spectrum.error() for member in (smooth, *earlier))
    tolerance = float(np.clip(error, _LEAST_ANGLE, _GREATEST_ANGLE))
    unpenalised = [member.values(sample, member.spectrum.around_null_space(tolerance)) for member in earlier]
    others = np.hstack([constant, *unpenalised])
    known = orth(others / _norms(others), _LEAST_ANGLE)
    values = smooth.values(sample, own)
    norms = _norms(values)
    # Functions that vanish on the data are no repeats of another smooth's: the fit reports those as aliased.
    functions, sizes, mixing = np.linalg.svd(values / norms, full_matrices=False)
    present = sizes > _LEAST_ANGLE * sizes[0]
    functions, coefficients = functions[:, present], (own / norms) @ mixing[present].T / sizes[present]
    _, sines, directions = np.linalg.svd(functions - known @ (known.T @ functions), full_matrices=False)
    return coefficients @ directions[sines < tolerance].T


def _least_informed(smooth: Smooth, earlier: Sequence[Smooth], constant: Floats, sample: Frame) -> Ints:
    """The smooth's coefficients in order of falling information, given the other terms and the coefficients before.

    This is the pivot order of the smooth's Schur complement in X′X + S, where the confounded come last. Any smoothing
    parameters would do. Here each penalty has the trace that a few average rows give its smooth's X′X.
    """
    members, size = (*earlier, smooth), smooth.builder.size
    data_root = _root_of_cross_products(np.hstack([constant, *(member.unconstrained(sample) for member in members)]))
    data_root = data_root @ block_diag(np.eye(constant.shape[1]), *(member.constraint for member in members))
    _, *columns = slices_of([constant.shape[1], *(member.builder.size for member in members)])
    penalty_roots = [
        member.spectrum.root() * np.linalg.norm(data_root[:, own]) * np.sqrt(_ROWS_PER_PENALTY / sample.size)
        for member, own in zip(members, columns, strict=True)
    ]
    root = np.vstack([data_root, block_diag(constant[:0], *penalty_roots)])
    others = orth(root[:, :-size] / _norms(root[:, :-size]), _LEAST_ANGLE)
    remainder = root[:, -size:] - others @ (others.T @ root[:, -size:])
    # Columns often tie by symmetry. A slight preference for the earlier ones leaves nothing to rounding.
    return qr(remainder * np.linspace(1, 1 - 1e-6, size), mode="r", pivoting=True)[1]


def _root_of_cross_products(columns: Floats) -> Floats:
    """A square R with R′R = X′X."""
    products = columns.T @ columns
    scales = np.sqrt(np.maximum(products.diagonal(), np.finfo(float).tiny))
    eigenvalues, vectors = np.linalg.eigh(products / scales / scales[:, None])
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T * scales


def _constant_column(parametric: Sequence[Term], sample: Frame) -> Floats:
    """A column of ones if the parametric terms span it, else no column."""
    ones = np.ones((sample.size, 1))
    # Without an intercept, R's coding gives the first term of factors alone a column for every level.
    if any(all(isinstance(sample[name], Factor) for name in term.variables) for term in parametric):
        return ones
    columns = np.hstack([ones[:, :0], *(term.matrix(sample) for term in parametric)])
    return ones if columns.size and np.allclose(columns @ np.linalg.lstsq(columns, ones)[0], 1) else ones[:, :0]


def _norms(columns: Floats) -> Floats:
    norms = np.linalg.norm(columns, axis=0)
    return np.where(norms > 0, norms, 1.0)
