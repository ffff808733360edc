"""What the families for categorical responses share: the coding of the classes, and their distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column, Factor
from pygam_formula.errors import DataError
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.links import Values, quietly
from pygam_formula.families.options import MOST_CLASSES
from pygam_formula.families.response import are_whole, class_codes, numbers, require


def find_classes(column: Column, label: str, family: str, first: int, count: int | None) -> tuple[str, ...]:
    """The names of a factor's levels, or of the codes from ``first`` up. ``count`` is the number the user stated."""
    if isinstance(column, Factor):
        classes = column.levels
    else:
        y = _codes(column, label, family, first, count or MOST_CLASSES)
        classes = tuple(map(str, range(first, first + count if count else int(y.max()) + 1)))
    if count is not None and len(classes) != count:
        raise DataError(
            f"The {family} family was set up for {count} classes, but {label!r} has {len(classes)}. "
            "Leave the number out, and it is taken from the data."
        )
    if not 2 <= len(classes) <= MOST_CLASSES:
        raise DataError(
            f"The {family} family needs from 2 to {MOST_CLASSES} classes, but {label!r} has {len(classes):,}, "
            f"such as {classes[0]!r}."
        )
    return classes


def code_classes(column: Column, label: str, family: str, first: int, classes: tuple[str, ...]) -> Floats:
    if isinstance(column, Factor):
        return first + class_codes(column, classes, label)
    return _codes(column, label, family, first, len(classes))


def _codes(column: Column, label: str, family: str, first: int, count: int) -> Floats:
    y = numbers(column, label, family)
    last = first + count - 1
    support = f"whole numbers from {first} to " + (f"at most {last}" if count == MOST_CLASSES else str(last))
    cure = f"Write factor({label}) to take its distinct values as the classes."
    require(are_whole(y) & (y >= first) & (y < first + count), y, label, family, support, cure)
    return np.round(y)


@dataclass(frozen=True, eq=False)
class Categorical(Distribution):
    """The distribution of the classes' codes, which count up from ``first``."""

    probabilities: Floats  # (classes, ...)
    first: int

    is_discrete = True

    def mean(self) -> Floats:
        return self._average(lambda code: code)

    def variance(self) -> Floats:
        mean = self.mean()
        return self._average(lambda code: (code - mean) ** 2)

    def cdf(self, y: Values) -> Floats:
        return self._average(lambda code: code <= y)

    @quietly
    def log_tails(self, y: Values, below: bool = False) -> Floats:
        last = np.ceil(y) - 1 if below else y
        return np.log([self.cdf(last), self._average(lambda code: code > last)])

    def quantile(self, probability: Values) -> Floats:
        cumulative = np.cumsum(self.probabilities, axis=0)
        codes = self.first + sum(total < probability for total in cumulative[:-1])
        return np.where(np.isnan(cumulative[-1]), np.nan, codes)

    def _average(self, function: Callable[[int], Any]) -> Floats:
        return np.sum([function(code) * share for code, share in enumerate(self.probabilities, self.first)], axis=0)
