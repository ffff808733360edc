"""Average predictions under counterfactuals, with their derivatives in the coefficients.

A counterfactual sets some columns to one value in every row, and may move one more column from where it is. The terms
that it leaves alone are evaluated once for all counterfactuals, and those that depend on set columns alone are
evaluated on one row. Only the rest need a pass over the rows for each.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import matmul
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.design.source import sum_offsets
from pygam_formula.errors import DataError
from pygam_formula.families.links import Values
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.formula.functions.lags import has_lags
from pygam_formula.formula.parser import parse_expression
from pygam_formula.inference.column_values import as_days_or_numbers, in_kind
from pygam_formula.inference.integration import Integrated
from pygam_formula.inference.marginal.moves import Derivative, Step
from pygam_formula.inference.marginal.population import Population
from pygam_formula.inference.prediction.linear_predictor import ModelRows, TermRows, in_blocks, row_width
from pygam_formula.inference.prediction.new_data import offset_columns, random_factors
from pygam_formula.inference.prediction.new_groups import named_groups, slope_variables
from pygam_formula.inference.scales import Scale
from pygam_formula.linalg.matrices import as_dense
from pygam_formula.memory import require_memory
from pygam_formula.terms.term import Term

Move = Step | Derivative


@dataclass(frozen=True, eq=False)
class Averages:
    """Their shape is (moves or values of the variable, groups, combinations in ``at``, outcomes).

    Attributes:
        jacobian: Their derivatives, along one more axis: in the coefficients, then in the scale's further parameters,
            and last in the errors of the variances of any random effects that were integrated over.
        extent: The least and the greatest predictors of the rows averaged, with the axes (2, K) and without outcomes.
    """

    values: Floats
    jacobian: Floats
    extent: Floats

    def include(self, other: Averages) -> None:
        """Add the sums over some more rows."""
        self.values[...] += other.values
        self.jacobian[...] += other.jacobian
        self.extent[...] = np.minimum(self.extent[0], other.extent[0]), np.maximum(self.extent[1], other.extent[1])


@dataclass(frozen=True, eq=False)
class Counterfactuals:
    """Each row of ``grid`` combined with each of the ``moves``, which apply to the column ``moved``.

    The grid has the combinations in ``at`` for each of the variable's ``n_values`` in turn.

    Attributes:
        unnamed: The random effects that are not among the ``terms``, as nothing names their groups.
        integrated: The scale with those and any new groups integrated over. With None, their effects are zero.
    """

    fitted: Fitted
    terms: Sequence[Term]
    scale: Scale
    grid: pd.DataFrame
    n_values: int = 1
    moved: str | None = None
    moves: Sequence[Move | None] = (None,)
    unnamed: Sequence[Term] = ()
    integrated: Integrated | None = None

    def beyond_fitted_groups(self, by: Collection[str], present: Collection[str], integrate: bool) -> Counterfactuals:
        """With the random effects of the groups that nothing names integrated over, or else at zero."""
        grid, unnamed = named_groups(self.fitted, self.terms, self.grid, by, present)
        integrated = Integrated.of(self.scale, self.terms, unnamed) if integrate else None
        terms = [term for term in self.terms if term not in unnamed]
        return replace(self, terms=terms, grid=grid, unnamed=unnamed, integrated=integrated)

    @cached_property
    def labels(self) -> list[str]:
        """The variables that the predictions need."""
        of_terms = [label for term in self.terms for label in term.variables]
        of_offsets = [label for own in self.fitted.offsets for label in own]
        of_scale = [self.fitted.schema.response] if self.scale.needs_response else []
        of_groups = slope_variables(self.unnamed)
        if not self.integrated:
            of_groups = [label for label in of_groups if self.moved in self.fitted.schema.columns_of(label)]
        return list(dict.fromkeys([*of_terms, *of_offsets, *of_scale, *of_groups]))

    def averages(self, population: Population) -> Averages:
        cells = len(self.moves) * self.n_values, len(population.keys), len(self.grid) // self.n_values
        shape, count = (*cells, len(self.scale.names or [0])), len(self.fitted.coef) + self.scale.n_further
        count += self.integrated.groups.n_errors if self.integrated else 0
        cure = "Ask for fewer values or groups at a time."
        require_memory("The averages' derivatives", math.prod(shape), count, cure, copies=16)

        def of_no_rows() -> Averages:
            extent = np.multiply.outer([np.inf, -np.inf], np.ones((self.scale.n_predictors, *cells)))
            return Averages(np.zeros(shape), np.zeros((*shape, count)), extent)

        def of_block(span: slice) -> Averages:
            return _Block(self, population.take(span), of_no_rows()).summed()

        total, varying = of_no_rows(), [term for term in self.terms if term not in self.constant_rows]
        for _, sums in in_blocks(of_block, population.frame.size, row_width(varying) + 8 * shape[-1]):
            total.include(sums)
        if self.integrated and (moves := self.integrated.coef_moves).size:
            further = total.jacobian[..., -moves.shape[1] :]
            further += further.any(axis=-1, keepdims=True) * (total.jacobian[..., : len(moves)] @ moves)
        return total

    def is_changed(self, columns: Sequence[str]) -> bool:
        return any(name in self.grid or name == self.moved for name in columns)

    @cached_property
    def has_lags(self) -> bool:
        """Whether a change reaches a row from the rows before it. It is then made to the whole series."""
        variables = [self.fitted.schema.variables[label] for label in self.labels]
        return any(self.is_changed(each.columns) and has_lags(parse_expression(each.expression)) for each in variables)

    @cached_property
    def constants(self) -> Frame:
        """The variables that depend on set columns alone, with a row for each row of the grid."""
        columns = {label: self.fitted.schema.columns_of(label) for label in self.labels}
        labels = [label for label, own in columns.items() if set(own) <= set(self.grid) - {self.moved}]
        return self.read(self.grid, [] if self.has_lags else labels)[0]

    @cached_property
    def constant_rows(self) -> dict[Term, TermRows]:
        terms = [term for term in self.terms if set(term.variables) <= set(self.constants.columns)]
        return {term: TermRows.of(self.fitted, term, self.constants) for term in terms}

    def read(
        self, data: Any, labels: Sequence[str], offset: str | None = None, population: Population | None = None
    ) -> tuple[Frame, Floats | None]:
        """Some variables and the ``offset`` argument, in all the rows, or those that the population has among them."""
        fitted, unseen = self.fitted, random_factors(self.terms)
        positions = None if population is None else population.positions
        series = None if population is None or positions is None else population.columns
        rows = fitted.schema.read(data, labels, fitted.context, admit_unseen=unseen, offset=offset, series=series)
        if not rows.complete[slice(None) if positions is None else positions].all():
            changed = ", ".join(dict.fromkeys([*self.grid, *filter(None, [self.moved])]))
            raise DataError(f"The formula gives missing values once {changed} is changed. Keep within its range.")
        if positions is None:
            return rows.frame, rows.offset
        at = np.cumsum(rows.complete)[positions] - 1
        return rows.frame.take(at), None if rows.offset is None else rows.offset[at]


class _Block:
    """One run of the population's rows."""

    def __init__(self, counterfactuals: Counterfactuals, population: Population, sums: Averages) -> None:
        self.asked, self.population, self.fitted = counterfactuals, population, counterfactuals.fitted
        self.sums, asked, columns_of = sums, counterfactuals, self.fitted.schema.columns_of
        changed = {label for label in asked.labels if asked.is_changed(columns_of(label))}
        self.recomputed = [label for label in asked.labels if label in changed and label not in asked.constants.columns]
        self.changes_offset = asked.is_changed(offset_columns(self.fitted))
        varying = [term for term in asked.terms if term not in asked.constant_rows]
        self.changed_terms = [term for term in varying if changed.intersection(term.variables)]
        self.unchanged = self._rows([term for term in varying if term not in self.changed_terms], population.frame)
        self.unchanged_eta = self._predictors(self.unchanged, population.frame.size)
        if asked.integrated:
            groups = asked.integrated.groups
            self.changed_groups = [term for term in groups.terms if changed.intersection(term.variables)]
            unchanged = [term for term in groups.terms if term not in self.changed_groups]
            self.unchanged_variances = groups.variances(population.frame, unchanged)

    def summed(self) -> Averages:
        for number, (move, position) in enumerate(product(self.asked.moves, range(len(self.asked.grid)))):
            first, setting = divmod(number, self.sums.values.shape[2])
            cell = (first, slice(None), setting)
            target = Averages(self.sums.values[cell], self.sums.jacobian[cell], self.sums.extent[:, :, *cell])
            for frame, argument, factor in self._frames(position, move):
                self._add(target, position, frame, argument, self.population.weights * factor)
        return self.sums

    def _frames(self, position: int, move: Move | None) -> Iterator[tuple[Frame, Floats | None, Values]]:
        """The variables to predict at under one counterfactual, with the ``offset`` argument and the move's factor."""
        asked, frame, at = self.asked, self.population.frame, np.full(self.population.frame.size, position)
        frame = frame.with_columns(asked.constants.take(at).columns)
        if not (self.recomputed or self.changes_offset):
            yield frame, self.population.offset, 1.0
            return
        at = np.full(max(map(len, self.population.columns.values()), default=frame.size), position)
        columns = {**self.population.columns, **{name: asked.grid[name].array[at] for name in asked.grid}}
        if move is None or asked.moved is None:
            yield *self._recomputed(frame, columns, self.recomputed), 1.0
            return
        held = [label for label in self.recomputed if move.holds_factors and isinstance(frame[label], Factor)]
        frame = self._recomputed(frame, columns, held)[0] if held else frame
        labels = [label for label in self.recomputed if label not in held]
        for x, factor in move.points(as_days_or_numbers(self.fitted, asked.moved, columns[asked.moved]), columns):
            yield (
                *self._recomputed(frame, columns | {asked.moved: in_kind(self.fitted, asked.moved, x)}, labels),
                factor,
            )

    def _recomputed(self, frame: Frame, columns: Mapping[str, Any], labels: list[str]) -> tuple[Frame, Floats | None]:
        offset = self.fitted.schema.offset if self.changes_offset else None
        found, argument = self.asked.read(columns, labels, offset, self.population)
        return frame.with_columns(found.columns), argument if offset else self.population.offset

    def _add(self, target: Averages, position: int, frame: Frame, argument: Floats | None, weights: Floats) -> None:
        changed = self._rows(self.changed_terms, frame)
        constant = {term: rows.take(slice(position, position + 1)) for term, rows in self.asked.constant_rows.items()}
        eta: Floats = self.unchanged_eta + self._predictors(changed, frame.size) + self._predictors(constant, 1)
        if (offset := sum_offsets(self.fitted.offsets, frame, argument)) is not None:
            eta += offset
        scale, response = self.asked.scale, self.asked.scale.response(frame)
        scale.warn(eta, response)
        eta = scale.predictors(eta, response)
        if integrated := self.asked.integrated:
            variances = self.unchanged_variances + integrated.groups.variances(frame, self.changed_groups)
            eta, by_errors = integrated.with_deviations(eta, variances)
        if self.asked.moved is None:
            self._widen(target.extent, *(integrated.extent(eta) if integrated else (eta, eta)))
        values, derivatives = (
            integrated.values_and_slopes(eta) if integrated else (scale.values(eta), scale.slopes(eta))
        )
        for outcome, value in enumerate(values):
            target.values[:, outcome] += self._by_group(weights * value).sum(axis=1)
            jacobian, further = np.split(target.jacobian[:, outcome], [len(self.fitted.coef) + scale.n_further], axis=1)
            by_predictor = [self._by_group(weights * each[outcome]) for each in derivatives]
            totals = [each.sum(axis=1)[:, None] for each in by_predictor]
            for term, rows in (self.unchanged | changed).items():
                jacobian[:, rows.columns] += sum(
                    _weighted_sums(by_predictor[number], rows) for number in term.predictors
                )
            for term, rows in constant.items():
                jacobian[:, rows.columns] += sum(_weighted_sums(totals[number], rows) for number in term.predictors)
            if scale.n_further:
                jacobian += scale.further_jacobian(response, by_predictor[: scale.n_predictors])
            if integrated:
                further += sum(map(matmul, by_predictor[scale.n_predictors :], by_errors))

    def _widen(self, extent: Floats, lowest: Floats, highest: Floats) -> None:
        counts = self.population.weights > 0
        for low, high, least, most in zip(*extent, lowest[:, counts], highest[:, counts], strict=True):
            np.minimum.at(low, self.population.groups[counts], least)
            np.maximum.at(high, self.population.groups[counts], most)

    def _rows(self, terms: Sequence[Term], frame: Frame) -> dict[Term, TermRows]:
        """Setting a factor leaves the smooths of its other levels at zero, and they are passed over."""
        present = [term for term in terms if not term.by or np.any(term.by.values(frame))]
        return {term: TermRows.of(self.fitted, term, frame) for term in present}

    def _predictors(self, rows: dict[Term, TermRows], size: int) -> Floats:
        eta = np.zeros((self.fitted.family.n_predictors, size))
        for term, own in rows.items():
            eta[list(term.predictors)] += ModelRows(size, (own,)).value(self.fitted.coef)
        return eta

    def _by_group(self, values: Floats) -> Any:
        """The matrix, (groups, rows), that has each row's value in its own group. It is sparse if there are several."""
        if (count := len(self.population.keys)) == 1:
            return values[None]
        return sparse.csc_array((values, self.population.groups, np.arange(len(values) + 1)), (count, len(values)))


def _weighted_sums(weights: Any, rows: TermRows) -> Floats:
    return as_dense(weights @ (rows.values if rows.groups is None else rows.sparse()))
