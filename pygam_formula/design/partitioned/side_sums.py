"""The sums for a fit's summary, which are taken on the side by the passes of the fit itself, since passes are dear.

A Gaussian fit's summary follows from one set of sums, for any coefficients. Other families need only their null
deviance: Newton's method for a constant, with a pass for each constant that it tries.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.rows import LaidOut
from pygam_formula.families.base import Family, LossSums, best_constants

Task = Callable[[LaidOut], Any]


class _Sums(NamedTuple):
    """For the columns C = [1, y, y − offset], the last two less their centres, and prior weights w."""

    gram: Floats  # C′WC
    by_root_weight: Floats  # C′√w
    design_by_root_weight: Floats  # X′√w


class LeastSquaresSums:
    """Taken in the pass for X′WX. They are about the means of a sample, so that little of them cancels."""

    _sums: _Sums

    def __init__(self, sample: Block) -> None:
        self._centres = np.average(_responses(sample), axis=1, weights=sample.response.weights)

    def next_task(self) -> Task | None:
        return None if hasattr(self, "_sums") else partial(_sums, self._centres)

    def record(self, sums: _Sums) -> None:
        self._sums = sums

    def response_sums(self) -> tuple[float, float, float]:
        """Σw, Σwy and Σwy²."""
        to_y = np.array([self._centres[0], 1, 0])
        gram = self._sums.gram
        return float(gram[0, 0]), float(gram[0] @ to_y), float(to_y @ gram @ to_y)

    def error_sums(self, coef: Floats, deviance: float) -> Floats:
        """The sums, and below them the sums of squares, of √w times the errors of the fit and of the mean."""
        gram, by_root, design_by_root = self._sums
        of_fit = by_root[2] + self._centres[1] * by_root[0] - design_by_root @ coef
        about_mean = np.array([-gram[0, 1] / gram[0, 0], 1, 0])
        return np.array([[of_fit, by_root @ about_mean], [deviance, about_mean @ gram @ about_mean]])

    def null_deviance(self, intercept: bool) -> float:
        gram = self._sums.gram
        errors = np.array([-gram[0, 2] / gram[0, 0] if intercept else self._centres[1], 0, 1])
        return max(float(errors @ gram @ errors), 0.0)


def _responses(block: Block) -> Floats:
    y = block.response.y
    return np.array([y, y if block.offset is None else y - block.offset[0]])


def _sums(centres: Floats, rows: LaidOut) -> _Sums:
    root = np.sqrt(rows.block.response.weights)
    columns = np.vstack([root, root * (_responses(rows.block) - centres[:, None])])
    return _Sums(columns @ columns.T, columns.sum(axis=1), rows.design.transpose_times(root[None]))


class _NotTaken(Exception):
    """The search has come to a sum over the rows that it does not have yet."""


class NullModel:
    """A search that can be advanced by the passes of the fit, since it keeps its sums and replays them.

    Only the first sum is free of the family's parameters θ, so a family that has any leaves the rest until the end.
    """

    def __init__(self, family: Family, size: int) -> None:
        self._family, self._size = family, size
        self._taken: list[Any] = []

    def next_task(self) -> Task | None:
        if self._taken and len(self._family.theta_bounds()[0]):
            return None
        wanted = []

        def stop(task: Task) -> Any:
            wanted.append(task)
            raise _NotTaken

        with suppress(_NotTaken):
            self.deviance(np.empty(0), True, stop)
        return wanted[0] if wanted else None

    def record(self, sums: Any) -> None:
        self._taken.append(sums)

    def deviance(self, theta: Floats, intercept: bool, take_pass: Callable[[Task], Any]) -> float:
        if not intercept:
            return float(take_pass(partial(_at_levels, self._family, theta, np.zeros(1)))[1])
        replayed = iter(self._taken)

        def total(task: Task) -> Any:
            return next(replayed, None) or take_pass(task)

        @cache
        def at(*levels: float) -> tuple[LossSums, float]:
            return total(partial(_at_levels, self._family, theta, np.array(levels)))

        starts = self._starts(*total(partial(_start_sums, self._family)))
        return at(*best_constants(lambda levels: at(*levels)[0], starts))[1]

    def _starts(self, response_sums: Floats, start: Floats, offset: Floats, extremes: list[Floats]) -> Floats:
        """The link of the mean, less the offset's mean; or less its extremes, should that leave the family's range.

        For an exponential family with no offset, the first is the answer itself.
        """
        levels: Floats = start / self._size
        if self._family.is_exponential:
            of_mean = self._family.links[0].link(response_sums[1:] / response_sums[0])
            levels = of_mean if np.isfinite(of_mean).all() else levels
        return levels - np.array([offset / self._size, np.min(extremes, axis=0), np.max(extremes, axis=0)])


def _start_sums(family: Family, rows: LaidOut) -> tuple[Floats, Floats, Floats, list[Floats]]:
    """The offset's extremes come in a list, so that the sum over the blocks gathers them."""
    response = rows.block.response
    offset = np.zeros((family.n_predictors, 1)) if rows.block.offset is None else rows.block.offset
    response_sums = np.array([response.weights.sum(), response.weights @ response.y])
    start = family.start(response).sum(axis=1)
    return response_sums, start, offset.sum(axis=1), [offset.min(axis=1), offset.max(axis=1)]


def _at_levels(family: Family, theta: Floats, levels: Floats, rows: LaidOut) -> tuple[LossSums, float]:
    response, offset = rows.block.response, rows.block.offset
    eta = np.repeat(levels[:, None], rows.block.size, axis=1) + (0 if offset is None else offset)
    return family.loss(response, eta, theta).sums(), float(family.deviance(response, eta, theta).sum())
