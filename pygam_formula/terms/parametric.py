"""The intercept, numbers, factors and their interactions, coded and named as by R's ``model.matrix``."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from formulaic.transforms.contrasts import HelmertContrasts, PolyContrasts, SASContrasts, SumContrasts

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import DataError
from pygam_formula.formula.specs import PredictorSpec
from pygam_formula.memory import MATRICES_IN_A_FIT, require_memory
from pygam_formula.terms.term import Margin, Term

MAX_COLUMNS = 20_000
# Past these, polynomial contrasts lose their accuracy (the limit is R's), and a table of contrasts is too large.
MAX_POLYNOMIAL_LEVELS = 95
MAX_CONTRASTED_LEVELS = 2_000

_MANY_LEVELS = 'For a factor of many levels, use a random effect: s(g, bs="re").'
_CONTRASTS = {"poly": PolyContrasts, "sum": SumContrasts, "helmert": HelmertContrasts, "SAS": SASContrasts}


class _OfOneVariable:
    variable: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)


@dataclass(frozen=True)
class Numbers(_OfOneVariable):
    """A numeric variable's column, or columns, as they stand."""

    variable: str

    def matrix(self, frame: Frame) -> Floats:
        values = frame[self.variable]
        assert not isinstance(values, Factor)
        return values[:, None] if values.ndim == 1 else values


@dataclass(frozen=True)
class Indicators(_OfOneVariable):
    """A column for each level from ``first`` on: 0 gives them all, and 1 gives treatment contrasts."""

    variable: str
    first: int
    count: int

    def matrix(self, frame: Frame) -> Floats:
        codes = frame.factor(self.variable).codes
        values, rows = np.zeros((self.count - self.first, len(codes))), np.flatnonzero(codes >= self.first)
        values[codes[rows] - self.first, rows] = 1
        return values.T


@dataclass(frozen=True, eq=False)
class Contrasts(_OfOneVariable):
    """Any other coding of a factor: ``coding`` has a row for each level."""

    variable: str
    coding: Floats

    def matrix(self, frame: Frame) -> Floats:
        return self.coding[frame.factor(self.variable).codes]


def parametric_terms(predictor: PredictorSpec, frame: Frame) -> list[Term]:
    """The intercept, if there is one, and then the parametric terms in the formula's order."""
    terms = [Term("(Intercept)", "parametric", ("(Intercept)",))] if predictor.intercept else []
    columns, uses = len(terms), Counter[str]()
    for variables, in_full in zip(predictor.parametric, _coded_in_full(predictor, frame), strict=True):
        label = ":".join(variables)
        coded = [_code(variable, frame, variable in in_full) for variable in variables]
        size = math.prod(len(names) for _, names in coded)
        columns += size
        if columns > MAX_COLUMNS:
            raise DataError(
                f"{label!r} needs {size:,} coefficients, which takes the parametric terms past their limit of "
                f"{MAX_COLUMNS:,}. {_MANY_LEVELS}"
            )
        require_memory(f"With {label!r}, X′WX", columns, columns, _MANY_LEVELS, MATRICES_IN_A_FIT)
        # R varies the first variable fastest, and a term varies its last margin fastest.
        margins, names = zip(*reversed(coded), strict=True)
        coef_names = tuple(distinct_name(":".join(reversed(parts)), uses) for parts in itertools.product(*names))
        terms.append(Term(label, "parametric", coef_names, variables, margins))
    return terms


def distinct_name(name: str, uses: Counter[str]) -> str:
    """Numbered if it comes again, as "x1[2]" for the level 1 of a factor x beside a column x1. R would repeat it."""
    uses[name] += 1
    return name if uses[name] == 1 else f"{name}[{uses[name]}]"


def _coded_in_full(predictor: PredictorSpec, frame: Frame) -> list[set[str]]:
    """The factors of each term that get a column for every level (Chambers and Hastie 1992, section 2.4).

    A factor gets contrasts if the rest of its term lies within an earlier term. Without an intercept, the first
    factor of all stands in for it.
    """
    holders: dict[str, set[int]] = {}
    result: list[set[str]] = []
    needs_constant = not predictor.intercept
    for position, term in enumerate(predictor.parametric):
        factors = [variable for variable in term if isinstance(frame[variable], Factor)]
        rests = {factor: [holders.get(other, set()) for other in term if other != factor] for factor in factors}
        in_full = {factor for factor, rest in rests.items() if rest and not set.intersection(*rest)}
        if needs_constant and factors:
            in_full.add(factors[0])
            needs_constant = False
        result.append(in_full)
        for variable in term:
            holders.setdefault(variable, set()).add(position)
    return result


def _code(variable: str, frame: Frame, in_full: bool) -> tuple[Margin, list[str]]:
    """A variable's margin, and the name of each of its columns."""
    column = frame[variable]
    margin: Margin
    if isinstance(column, Factor):
        margin, suffixes = _code_factor(variable, column, in_full)
    else:
        margin = Numbers(variable)
        suffixes = frame.suffixes.get(variable) or ([""] if column.ndim == 1 else _numbered(column.shape[1]))
    return margin, [variable + suffix for suffix in suffixes]


def _code_factor(variable: str, factor: Factor, in_full: bool) -> tuple[Margin, Sequence[str]]:
    count = len(factor.levels)
    scheme = factor.contrasts or ("poly" if factor.ordered and count <= MAX_POLYNOMIAL_LEVELS else "treatment")
    if count < 2:
        raise DataError(
            f"{variable!r} has the one level {factor.levels[0]!r} in all {len(factor):,} rows that are used, so its "
            "effect cannot be estimated. Leave it out of the formula."
        )
    if in_full or scheme == "treatment":
        first = 0 if in_full else 1
        return Indicators(variable, first, count), factor.levels[first:]
    limit = MAX_POLYNOMIAL_LEVELS if scheme == "poly" else MAX_CONTRASTED_LEVELS
    if count > limit:
        raise DataError(
            f"{variable!r} has {count:,} levels, and contr.{scheme} takes at most {limit:,}. "
            f"Use it as a number, or write C({variable}, contr.treatment)."
        )
    coding = _CONTRASTS[scheme]().get_coding_matrix(list(range(count))).to_numpy(dtype=float)
    if scheme == "poly":  # formulaic's recurrence loses orthogonality past about 50 levels
        orthonormal, triangle = np.linalg.qr(np.column_stack([np.ones(count), coding]))
        coding = (orthonormal * np.sign(np.diag(triangle)))[:, 1:]
    suffixes = {
        "poly": [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, count))][: count - 1],
        "SAS": list(factor.levels[:-1]),
    }
    return Contrasts(variable, coding), suffixes.get(scheme) or _numbered(count - 1)


def _numbered(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]
