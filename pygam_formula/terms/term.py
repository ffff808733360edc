"""A fitted term: an immutable bundle of arrays that evaluates itself on any rows.

Every term, parametric or smooth, has one form: the row-wise Kronecker product of its margins, times a constraint
matrix, times a ``by`` variable, repeated for each group if it has groups. On matrix covariates, that is summed over
their columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from pygam_formula.arrays import Floats, Ints, row_kronecker, slices_of
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.terms.summation import summed_matrix


class Margin(Protocol):
    """Columns that depend on a few variables: a spline basis, a factor's contrasts, a number as it stands."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    def matrix(self, frame: Frame) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Penalty:
    """One penalty on a term's coefficients. In a term with groups it is diagonal, and stated for a single group.

    Attributes:
        rank: Stated, because rounding cannot tell a small eigenvalue from zero.
        sp: The smoothing parameter, where the formula fixes it.
        id: Penalties with the same id share a smoothing parameter.
        scaled_by: ``matrix`` is this times the penalty as its basis defines it.
        least_sp: The lower bound on its smoothing parameter.
    """

    label: str
    matrix: Floats
    rank: int
    sp: float | None = None
    id: str | None = None
    scaled_by: float = 1.0
    least_sp: float = 0.0

    def spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues, from the largest down and exactly zero past the rank, with their eigenvectors."""
        values, vectors = np.linalg.eigh(self.matrix)
        values = np.maximum(values[::-1], np.finfo(float).eps * values[-1])
        values[self.rank :] = 0
        return values, np.ascontiguousarray(vectors[:, ::-1])


@dataclass(frozen=True)
class By:
    """What multiplies a term under ``by=``: a numeric variable, or the indicator of a factor's level, by its code."""

    variable: str
    level: int | None = None

    def values(self, frame: Frame) -> Floats:
        column = frame[self.variable]
        return (column.codes == self.level).astype(float) if isinstance(column, Factor) else column


@dataclass(frozen=True)
class Groups:
    """The combinations of some factors' levels, the first factor varying fastest."""

    variables: tuple[str, ...]
    count: int

    def codes(self, frame: Frame) -> Ints:
        """Each row's group, or -1 where the fit never saw one of its levels."""
        codes, stride = np.zeros(frame.size, dtype=np.intp), 1
        seen = np.ones(frame.size, dtype=bool)
        for variable in self.variables:
            factor = frame.factor(variable)
            codes += stride * factor.codes.astype(np.intp)
            seen &= factor.codes >= 0
            stride *= len(factor.levels)
        return np.where(seen, codes, -1)


@dataclass(frozen=True, eq=False)
class Term:
    """One term of one linear predictor.

    Attributes:
        kind: "parametric" (the intercept too, which has no margins), or the smooth's constructor: "s", "te", ...
        basis: The ``bs`` name of each of a smooth's margins, such as ("tp",), ("cr", "cr") or ("re",).
        covariates: The variables in the formula's order, grouping factors included and ``by`` left out.
        constraint: Maps the coefficients to those of the margins' product.
        inequalities: Rows ``a`` for which a shape constraint demands ``a @ coef >= 0``.
        null_dimension: How many independent functions of a smooth no penalty touches.
        random_factors: The factors whose levels are random, so that a level unseen in the fit contributes zero.
        group_name: For a mixed model's term, such as (1 + t | g), what follows the bar; ``effect_names`` precede it.
        shared_by: Where several linear predictors share the term, all of them. ``predictor`` is then the first.
        is_summed: Whether it is a smooth of matrix covariates, summed over their columns. It then has no ``groups``.
    """

    label: str
    kind: str
    coef_names: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    margins: tuple[Margin, ...] = ()
    basis: tuple[str, ...] = ()
    constraint: Floats | None = None
    by: By | None = None
    groups: Groups | None = None
    penalties: tuple[Penalty, ...] = ()
    inequalities: Floats | None = None
    predictor: int = 0
    null_dimension: int = 0
    random_factors: tuple[str, ...] = ()
    group_name: str = ""
    effect_names: tuple[str, ...] = ()
    shared_by: tuple[int, ...] = ()
    is_summed: bool = False

    @property
    def size(self) -> int:
        return len(self.coef_names)

    @property
    def predictors(self) -> tuple[int, ...]:
        """The linear predictors that the term is a part of."""
        return self.shared_by or (self.predictor,)

    @property
    def is_smooth(self) -> bool:
        return self.kind != "parametric"

    @property
    def is_mixed(self) -> bool:
        """Whether it is one of lme4's terms. Its penalties then give only the variances of a group's coefficients."""
        return self.kind == "random"

    @property
    def n_correlations(self) -> int:
        """How many correlations of a group's coefficients are estimated."""
        return len(self.effect_names) * (len(self.effect_names) - 1) // 2

    @property
    def variables(self) -> tuple[str, ...]:
        return self.covariates + ((self.by.variable,) if self.by else ())

    def within_group(self, frame: Frame) -> Floats:
        """The columns that a row has in its own group; for a term without groups, all of them."""
        if (values := self._summed(frame)) is not None:
            return values if self.constraint is None else values @ self.constraint
        parts = [margin.matrix(frame) for margin in self.margins]
        values = reduce(row_kronecker, parts) if parts else np.ones((frame.size, 1))
        if self.constraint is not None:
            values = values @ self.constraint
        return values * self.by.values(frame)[:, None] if self.by else values

    def matrix(self, frame: Frame) -> Floats:
        """The term's columns of the model matrix, dense."""
        values = self.within_group(frame)
        if self.groups is None:
            return values
        return row_kronecker(self.groups.codes(frame)[:, None] == np.arange(self.groups.count), values)

    def column_sums(self, frame: Frame) -> Floats:
        """The sums over the rows of a term without groups, found without forming the last Kronecker product."""
        if (values := self._summed(frame)) is not None:
            return values.sum(axis=0) if self.constraint is None else values.sum(axis=0) @ self.constraint
        *leading, last = [margin.matrix(frame) for margin in self.margins] or [np.ones((frame.size, 1))]
        weights = self.by.values(frame) if self.by else np.ones(frame.size)
        sums = (reduce(row_kronecker, leading, weights[:, None]).T @ last).ravel()
        return sums if self.constraint is None else sums @ self.constraint

    def _summed(self, frame: Frame) -> Floats | None:
        """The unconstrained columns, if the frame has matrices to sum over. On vectors a smooth is its plain self."""
        if not self.is_summed:
            return None
        names = [name for margin in self.margins for name in margin.variables]
        if (width := frame.width([*names, self.by.variable] if self.by else names)) == 1:
            return None
        memo, key = {} if frame.memo is None else frame.memo, (self.margins, self.by)
        if key not in memo:
            memo[key] = summed_matrix(self.margins, self.by.values(frame) if self.by else None, frame, width)
            memo[key].flags.writeable = frame.memo is None
        return memo[key]


def term_columns(terms: Sequence[Term]) -> dict[Term, slice]:
    """Where each term's coefficients stand, with the terms side by side."""
    return dict(zip(terms, slices_of([term.size for term in terms]), strict=True))
