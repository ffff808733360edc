"""A smooth under construction, and the changes of coefficients that it can undergo."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pygam_formula.arrays import Floats, row_kronecker, runs_of
from pygam_formula.data.frame import Frame
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.parametric import Indicators
from pygam_formula.terms.term import Groups, Margin, Penalty, Term

MatrixMap = Callable[[Floats], Floats]

_ROWS_IN_CACHE = 2048


@dataclass(frozen=True, eq=False)
class SmoothBuilder:
    """Columns and penalties, before ``by=`` and names. With groups, everything is stated for a single group.

    Attributes:
        penalties: Their labels are as yet only suffixes, empty for those that will be numbered.
        needs_centring: Whether the constant is among its functions and must be taken out.
        takes_side_constraints: Whether it takes part in the side constraints of nested smooths.
        constant: The coefficients of the constant function, if centring is to leave the penalised ones as they are.
        is_summed: Whether its covariates are matrices, over whose columns it is summed.
    """

    margins: tuple[Margin, ...]
    size: int
    penalties: tuple[Penalty, ...]
    null_dimension: int
    constraint: Floats | None = None
    groups: Groups | None = None
    inequalities: Floats | None = None
    needs_centring: bool = True
    takes_side_constraints: bool = True
    constant: Floats | None = None
    random_factors: tuple[str, ...] = ()
    is_summed: bool = False

    def as_term(self) -> Term:
        """A nameless term with these columns."""
        return Term(
            "", "s", ("",) * self.size, margins=self.margins, constraint=self.constraint, is_summed=self.is_summed
        )

    def matrix(self, frame: Frame) -> Floats:
        return self.as_term().within_group(frame)

    def transformed(self, transform: Floats) -> SmoothBuilder:
        """The smooth whose columns are ``X @ transform``. Each column lost must cost the null space a dimension."""
        constraint = transform if self.constraint is None else self.constraint @ transform
        return self._mapped(constraint, lambda matrix: matrix @ transform, partial(_congruent, transform))

    def constrained(self, functional: Floats) -> SmoothBuilder:
        """The smooth restricted to coefficients with ``functional @ coef == 0``."""
        if self.constant is None:
            times = partial(_times_complement, _householder_vector(functional))
            constraint = times(np.eye(self.size) if self.constraint is None else self.constraint)
            return self._mapped(constraint, times, lambda penalty: times(times(penalty).T), needs_centring=False)
        # Constrain the unpenalised coefficients, which come last; then take a constant from every column.
        penalised = self.size - self.null_dimension
        free = _times_complement(_householder_vector(functional[penalised:]), np.eye(self.null_dimension))
        transform = block_diag(np.eye(penalised), free)
        transform -= np.outer(self.constant, functional @ transform / (functional @ self.constant))
        return replace(self.transformed(transform), needs_centring=False, constant=None)

    def _mapped(self, constraint: Floats, times: MatrixMap, congruent: MatrixMap, **changes: Any) -> SmoothBuilder:
        """The smooth whose columns are X T, from functions that give A T for any A and T′ S T for a penalty S."""
        size = constraint.shape[1]
        return replace(
            self,
            size=size,
            constraint=constraint,
            penalties=tuple(
                replace(penalty, matrix=_symmetric(congruent(penalty.matrix)), rank=min(penalty.rank, size))
                for penalty in self.penalties
            ),
            null_dimension=max(self.null_dimension - (self.size - size), 0),
            inequalities=None if self.inequalities is None else times(self.inequalities),
            **changes,
        )

    def shifted(self, means: Floats) -> SmoothBuilder:
        """A smooth of a single basis, with a constant taken from each column."""
        (margin,) = self.as_margins()
        assert isinstance(margin, BasisMargin)
        return replace(self, margins=(replace(margin, shift=means),), constraint=None, needs_centring=False)

    def as_margins(self) -> tuple[Margin, ...]:
        """The margins with the constraint, which only a single basis may have here, folded in."""
        if self.constraint is None:
            return self.margins
        (margin,) = self.margins
        assert isinstance(margin, BasisMargin)
        transform = self.constraint if margin.transform is None else margin.transform @ self.constraint
        shift = None if margin.shift is None else margin.shift @ self.constraint
        return (replace(margin, transform=transform, shift=shift),)

    def with_scaled_penalties(self, sample: Frame) -> SmoothBuilder:
        """Give each penalty the 1-norm ‖X‖∞², which puts smoothing parameters on mgcv's scale."""
        if not self.penalties:
            return self
        target = self._largest_row_norm(sample) ** 2 or 1.0
        factors = [float(target / np.abs(penalty.matrix).sum(axis=0).max()) for penalty in self.penalties]
        penalties = tuple(
            replace(penalty, matrix=penalty.matrix * factor, scaled_by=penalty.scaled_by * factor)
            for penalty, factor in zip(self.penalties, factors, strict=True)
        )
        return replace(self, penalties=penalties)

    def _largest_row_norm(self, frame: Frame) -> float:
        constraint, weights = self.constraint, None
        if constraint is not None and np.count_nonzero(constraint) == self.size:
            # A constraint that only picks and scales columns gives each column of the margins' product a weight.
            weights = np.abs(constraint).sum(axis=1)
        if constraint is None or (weights is not None and (weights == weights[0]).all()):
            # The 1-norm of a Kronecker product is the product of the 1-norms.
            norms = math.prod(margin_row_sums(margin, frame, np.abs) for margin in self.margins)
            return float(np.max(norms) * (1 if weights is None else weights[0]))
        parts, largest = [margin.matrix(frame) for margin in self.margins], 0.0
        for rows in runs_of(frame.size, _ROWS_IN_CACHE):
            values = reduce(row_kronecker, [part[rows] for part in parts])
            sums = np.abs(values @ constraint).sum(axis=1) if weights is None else np.abs(values) @ weights
            largest = max(largest, float(sums.max()))
        return largest


def margin_row_sums(margin: Margin, frame: Frame, function: np.ufunc) -> Floats | float:
    """Each row's sum of the absolute values, or of the squares, of a margin's columns."""
    if isinstance(margin, Indicators) and not margin.first:
        return 1.0
    values = margin.matrix(frame)
    ones = np.ones(values.shape[1])
    return np.concatenate([function(values[rows]) @ ones for rows in runs_of(len(values), _ROWS_IN_CACHE)])


def _householder_vector(vector: Floats) -> Floats:
    """The u for which I − uu′ reflects the vector onto the first axis."""
    normal = vector / math.sqrt(vector.dot(vector))
    normal[0] += 1.0 if normal[0] >= 0 else -1.0
    return normal / math.sqrt(abs(normal[0]))


def _times_complement(normal: Floats, matrix: Floats) -> Floats:
    """The matrix times all but the first column of the reflection, as an update of rank one."""
    product = matrix.dot(normal)[:, None] * -normal[1:]
    product += matrix[:, 1:]
    return product


def _congruent(transform: Floats, penalty: Floats) -> Floats:
    """T′ S T, from the rows of S that are not zero, which for ``t2`` are few."""
    used = penalty.any(axis=0)
    if not used.all():
        penalty, transform = penalty[used][:, used], transform[used]
    return transform.T @ penalty @ transform


def _symmetric(matrix: Floats) -> Floats:
    total = matrix + matrix.T
    total /= 2
    return total
