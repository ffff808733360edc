"""The random effects of groups that the fit never saw, or that a question does not name: normal, with mean zero."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints, indexed_rows, runs_of
from pygam_formula.columns.values import level_name
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import TermRows, row_width
from pygam_formula.inference.prediction.new_data import lacks_groups, terms_without_groups, used_columns
from pygam_formula.inference.variance_parameters import VarianceParameters
from pygam_formula.terms.term import Term

_MOST_STAND_INS = 10
_NUMBERS_AT_ONCE = 2**21


def random_terms(fitted: Fitted, terms: Sequence[Term]) -> list[Term]:
    """Those whose groups' effects have a distribution. Without a penalty, they are fixed effects."""
    return [term for term in terms if term.random_factors and (fitted.sp[term] > 0).any()]


def named_groups(
    fitted: Fitted, terms: Sequence[Term], grid: pd.DataFrame, by: Collection[str] = (), present: Collection[str] = ()
) -> tuple[pd.DataFrame, list[Term]]:
    """The grid, with the groups that its own lie within; and the random terms whose groups nothing names.

    A group is named by the columns of the grid or by those in ``by``. It names the groups that it is nested in, which
    for ``by`` must be among the rows' ``present`` columns.
    """
    terms, named = random_terms(fitted, terms), {*grid, *by}
    labels = list(dict.fromkeys(label for term in terms for label in term.random_factors))
    groupings = {name for label in labels for name in fitted.schema.columns_of(label)}
    for label in labels:
        own = [name for name in fitted.schema.columns_of(label) if name in named]
        if not own or label not in fitted.values_by_level:
            continue
        table = fitted.values_by_level[label][0].drop_duplicates()
        outer = [name for name in table if name in groupings - named]
        if not outer or not set(own) <= set(table) or table.duplicated(own).any():
            continue
        if set(own) <= set(by):
            named |= set(outer) & set(present)
            terms_without_groups(fitted, [x for x in terms if label in x.random_factors], set(present))  # which warns
        elif set(own) <= set(grid) and (found := _keys(table[own]).get_indexer(_keys(grid[own]))).min() >= 0:
            grid, named = grid.assign(**{name: table[name].array[found] for name in outer}), named | set(outer)
    return grid, [term for term in terms if lacks_groups(fitted, term, named)]


def _keys(table: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_arrays([list(map(level_name, table[name])) for name in table])


def warn_if_only_random(fitted: Fitted, kept: Sequence[Term], name: str) -> None:
    """A model of random curves alone says that the population's curve is flat, which few users mean."""
    if name not in used_columns(fitted, kept):
        warn(
            f"{name!r} is only in random effects of groups that are not named, and their mean is zero. Give it a term "
            'of its own too, or name the groups in by or at. For the groups of the fit, use random="fitted".'
        )


def slope_variables(terms: Sequence[Term]) -> list[str]:
    """What the variance of their effects on a row depends on."""
    return [label for term in terms for label in term.variables if label not in term.random_factors]


@dataclass(frozen=True, eq=False)
class NewGroups:
    """The effects of some random ``terms`` on the rows whose groups are new. In the ``unnamed`` terms, all are.

    Attributes:
        parameters: Those of the variances, if their errors are wanted.
    """

    fitted: Fitted
    terms: Sequence[Term]
    unnamed: Sequence[Term] = ()
    parameters: VarianceParameters | None = None
    _matrices: dict[Term, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def predictors(self) -> list[tuple[int, ...]]:
        """The sets of linear predictors that the terms enter. Each set gets one effect, independent of the others."""
        return list(dict.fromkeys(term.predictors for term in self.terms))

    @property
    def n_errors(self) -> int:
        """In how many independent ways the variances can err."""
        return self.parameters.root.shape[1] if self.parameters else 0

    def variances(
        self,
        frame: Frame,
        terms: Sequence[Term] | None = None,
        columns: Callable[[Term, Frame], Floats] = Term.within_group,
    ) -> Floats:
        """Of each set's effect on each row, and then their slopes in those errors, as (1 + errors, sets, n).

        A new level is exchangeable with the known ones, so it has the mean variance of some that stand in for it.
        That holds whether the factor gives a term its groups, or is one margin of a tensor product.
        """
        total = np.zeros((1 + self.n_errors, len(self.predictors), frame.size))
        for term in self.terms if terms is None else terms:
            if not (is_new := self._is_new(term, frame)).any():
                continue
            most = max(len(self._levels(label)) for label in term.random_factors)
            stand_ins = np.linspace(0, most - 1, 1 if term.groups else min(most, _MOST_STAND_INS)).astype(np.intp)
            for code in stand_ins:
                values = columns(term, self._with_stand_ins(term, frame, code))
                used = np.flatnonzero(values.any(axis=0))
                values = values[:, used] * is_new[:, None]
                for target, matrix in zip(total, self._covariance_and_slopes(term), strict=True):
                    squares = np.einsum("na,na->n", values @ matrix[np.ix_(used, used)], values)
                    target[self.predictors.index(term.predictors)] += squares / len(stand_ins)
        np.maximum(total[0], 0, out=total[0])
        return total

    def covariances(self, frame: Frame) -> Floats:
        """Those of the effects on the linear predictors, (K, K, n)."""
        total = np.zeros((*[self.fitted.family.n_predictors] * 2, frame.size))
        for own, variances in zip(self.predictors, self.variances(frame)[0], strict=True):
            total[np.ix_(own, own)] += variances
        return total

    def error_left_in_groups(self) -> Floats:
        """The error of the variances that would add to each what stays unknown of a fitted group's effect."""
        fitted, slopes, shares = self.fitted, [], []
        information, posterior = fitted.penalised.information.get().diagonal(), fitted.conditional.get().diagonal()
        for term in self.terms:
            prior, *own = self._covariance_and_slopes(term).diagonal(axis1=1, axis2=2)
            weights = information[fitted.columns[term]].reshape(-1, len(prior))
            total = weights.sum(axis=0) @ prior
            slopes.append(np.array(own) @ weights.sum(axis=0) / total)
            shares.append(weights.ravel() @ posterior[fitted.columns[term]] / total)
        return np.linalg.lstsq(np.nan_to_num(slopes), np.nan_to_num(shares))[0]

    def draw(self, frame: Frame, groups: Callable[[str], Ints], rng: np.random.Generator, count: int) -> Floats | None:
        """The effects on the linear predictors, (K, count, n); None if no group is new.

        Args:
            groups: Gives a factor's codes that tell its new levels apart.
        """
        if not (terms := [term for term in self.terms if self._is_new(term, frame).any()]):
            return None
        total = np.zeros((self.fitted.family.n_predictors, frame.size, count))
        for term in terms:
            rows = np.flatnonzero(self._is_new(term, frame))
            codes = indexed_rows(np.column_stack([groups(label)[rows] for label in term.random_factors]))[1]
            for chosen, effects in self._draws(term, frame.take(rows), codes, rng, count):
                for number in term.predictors:
                    total[number, rows[chosen]] += effects
        return total.swapaxes(1, 2)

    def _draws(
        self, term: Term, frame: Frame, codes: Ints, rng: np.random.Generator, count: int
    ) -> Iterator[tuple[Ints, Floats]]:
        """Some rows at a time, with their effects as (rows, count). The coefficients are drawn for a run of groups."""
        root, order = prior_root(self.fitted, term), np.argsort(codes, kind="stable")
        for run in runs_of(codes.max() + 1, _NUMBERS_AT_ONCE // (count * root.shape[1]) + 1):
            deviates = rng.standard_normal(((run.stop - run.start) * root.shape[1], count))
            own = order[slice(*np.searchsorted(codes, [run.start, run.stop], sorter=order))]
            for part in runs_of(len(own), _NUMBERS_AT_ONCE // (count + row_width([term])) + 1):
                rows = own[part]
                values = term.within_group(self._with_stand_ins(term, frame.take(rows), codes[rows])) @ root
                yield rows, TermRows(slice(0, len(deviates)), values, codes[rows] - run.start).times(deviates)

    def _is_new(self, term: Term, frame: Frame) -> Bools:
        if term in self.unnamed:
            return np.ones(frame.size, bool)
        return np.any([frame.factor(label).codes < 0 for label in term.random_factors], axis=0)

    def _levels(self, label: str) -> tuple[str, ...]:
        return self.fitted.schema.variables[label].levels or ()

    def _with_stand_ins(self, term: Term, frame: Frame, codes: Ints) -> Frame:
        """With known levels in place of the new ones."""
        for label in term.random_factors:
            levels = self._levels(label)
            own = np.full(frame.size, -1) if term in self.unnamed else frame.factor(label).codes
            frame = frame.with_columns({label: Factor(np.where(own < 0, codes % len(levels), own), levels)})
        return frame

    def _covariance_and_slopes(self, term: Term) -> Floats:
        if term not in self._matrices:
            root = prior_root(self.fitted, term)
            slopes = list(self.parameters.covariance_slopes(term, root)) if self.parameters else []
            self._matrices[term] = np.array([root @ root.T, *slopes])
        return self._matrices[term]


def prior_root(fitted: Fitted, term: Term) -> Floats:
    """A root of φ (Σ λⱼ Sⱼ)⁻. What no penalty touches is a fixed effect, and adds no variance."""
    deviation = np.sqrt(fitted.penalised.searched_scale)
    if term.is_mixed:
        return deviation * np.linalg.cholesky(fitted.relative_covariance(term))
    penalties = [(sp, each.matrix) for sp, each in zip(fitted.sp[term], term.penalties, strict=True) if sp > 0]
    # The range is found without the smoothing parameters, whose ratios may exceed what rounding can tell from zero.
    sizes, directions = np.linalg.eigh(sum(matrix / np.abs(matrix).max() for _, matrix in penalties))
    span = directions[:, sizes > len(sizes) * 1e-14 * sizes[-1]]
    values, vectors = np.linalg.eigh(sum(sp * span.T @ matrix @ span for sp, matrix in penalties))
    return deviation * span @ vectors / np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))
