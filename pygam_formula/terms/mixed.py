"""The terms of a mixed model: for each group, some effects whose covariance matrix is estimated."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Frame
from pygam_formula.errors import DataError, FormulaError
from pygam_formula.formula.specs import RandomSpec
from pygam_formula.terms.parametric import parametric_terms
from pygam_formula.terms.term import Groups, Penalty, Term

#: A term's covariance matrix has a parameter for each pair of its effects.
MAX_CORRELATED_EFFECTS = 12


@dataclass(frozen=True, eq=False)
class EffectColumns:
    """The columns of some parametric terms side by side: those to the left of the bar."""

    terms: tuple[Term, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term.variables))

    def matrix(self, frame: Frame) -> Floats:
        return np.hstack([term.matrix(frame) for term in self.terms])


def mixed_terms(specs: Sequence[RandomSpec], sample: Frame) -> list[Term]:
    terms = [_term(spec, sample) for spec in specs]
    uses = Counter((term.group_name, name) for term in terms for name in term.effect_names)
    for spec, term in zip(specs[::-1], terms[::-1], strict=True):
        if repeated := [name for name in term.effect_names if uses[term.group_name, name] > 1]:
            raise FormulaError(
                f"{spec.name} has the random effect {repeated[0]} twice, and the data cannot tell the two apart. "
                f"Write one term, such as (1 + x | {spec.name}), or leave the intercept out of the later: "
                f"(0 + x | {spec.name}).",
                spec.span,
            )
    return terms


def _term(spec: RandomSpec, sample: Frame) -> Term:
    columns = EffectColumns(tuple(parametric_terms(spec.effects, sample)))
    names = tuple(name for term in columns.terms for name in term.coef_names)
    count, width = len(sample.factor(spec.group).levels), len(names)
    if count < 2:
        raise DataError(f"{spec.label} needs at least two groups, but {spec.name} has one. Leave the term out.")
    if width > MAX_CORRELATED_EFFECTS:
        raise DataError(
            f"{spec.label} has {width} correlated effects, and the limit is {MAX_CORRELATED_EFFECTS}. For an effect "
            f"of each level of a factor f, with one variance for all, write (1 | {spec.name}:f)."
        )
    labels = [spec.label] if width == 1 else [f"{spec.label}{position + 1}" for position in range(width)]
    return Term(
        label=spec.label,
        kind="random",
        coef_names=tuple(f"{spec.label}.{position + 1}" for position in range(count * width)),
        covariates=(*columns.variables, spec.group),
        margins=(columns,) if columns.variables else (),
        basis=("re",),
        constraint=_orthonormaliser(columns.matrix(sample), spec, names) if width > 1 else None,
        groups=Groups((spec.group,), count),
        penalties=tuple(Penalty(label, np.diag(unit), 1) for label, unit in zip(labels, np.eye(width), strict=True)),
        random_factors=(spec.group,),
        group_name=spec.name,
        effect_names=names,
    )


def _orthonormaliser(matrix: Floats, spec: RandomSpec, names: tuple[str, ...]) -> Floats:
    """The triangle that makes the columns uncorrelated, with a root mean square of one.

    An unstructured covariance is the same model in any basis. In this one, no origin or unit can slow the search.
    """
    triangle = np.zeros((len(names), len(names)))
    triangle[: len(matrix)] = np.linalg.qr(matrix, mode="r")
    if (spanned := np.abs(triangle.diagonal()) <= 1e-12 * np.linalg.norm(triangle, axis=0)).any():
        raise DataError(
            f"In {spec.label}, {names[spanned.argmax()]} is constant or follows from earlier effects. Leave it out."
        )
    return solve_triangular(triangle * np.sign(triangle.diagonal())[:, None], np.sqrt(len(matrix)) * np.eye(len(names)))
