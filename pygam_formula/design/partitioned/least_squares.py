"""The sums from which a Gaussian fit's summary follows for any coefficients, so that it needs no pass of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.rows import LaidOut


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

    def next_task(self) -> Callable[[LaidOut], _Sums] | None:
        return None if hasattr(self, "_sums") else partial(_sums, self._centres)

    def record(self, sums: _Sums) -> None:
        self._sums = sums

    def at(self, coef: Floats) -> LeastSquaresFit:
        return LeastSquaresFit(self._sums, self._centres, coef)


class LeastSquaresFit:
    """What follows from the sums at the fitted coefficients."""

    def __init__(self, sums: _Sums, centres: Floats, coef: Floats) -> None:
        self._sums, self._centres, self._coef = sums, centres, coef

    def response_sums(self) -> tuple[float, float, float]:
        """Σw, Σwy and Σwy²."""
        to_y = np.array([self._centres[0], 1, 0])
        gram = self._sums.gram
        return float(gram[0, 0]), float(gram[0] @ to_y), float(to_y @ gram @ to_y)

    def error_sums(self, deviance: float) -> Floats:
        """The sums, and below them the sums of squares, of √w times the errors of the fit and of the mean."""
        gram, by_root, design_by_root = self._sums
        of_fit = by_root[2] + self._centres[1] * by_root[0] - design_by_root @ self._coef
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
