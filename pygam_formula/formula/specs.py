"""What a formula asks for, before any data have been seen. Variables are named by their R labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pygam_formula.errors import Span
from pygam_formula.formula.syntax import Node


@dataclass(frozen=True)
class SmoothSpec:
    """One call such as ``s(x, k=20, by=g)``.

    ``options`` holds the other named arguments as plain values (numbers, strings, booleans, None, tuples for
    ``c(...)``, dicts for ``list(...)``, objects from the context). Whoever builds the term checks them.
    ``is_difference`` is set once the data show that ``by`` is an ordered factor whose first level is to get no smooth.
    """

    kind: str
    variables: tuple[str, ...]
    by: str | None
    options: Mapping[str, Any]
    span: Span
    option_spans: Mapping[str, Span]
    is_difference: bool = False

    @property
    def label(self) -> str:
        return f"{self.kind}({','.join(self.variables)})"


@dataclass(frozen=True)
class PredictorSpec:
    """The right-hand side of one formula. A parametric term is the variables that it multiplies.

    ``shared_by`` is for a formula such as ``1 + 2 ~ s(x) - 1``: the linear predictors, from zero, that share its terms.
    """

    intercept: bool
    parametric: tuple[tuple[str, ...], ...]
    smooths: tuple[SmoothSpec, ...]
    offsets: tuple[str, ...]
    random: tuple[RandomSpec, ...] = ()
    shared_by: tuple[int, ...] = ()


@dataclass(frozen=True)
class RandomSpec:
    """One of lme4's terms, such as ``(1 + t | g)``. ``name`` is the grouping as written, and ``group`` its variable."""

    name: str
    group: str
    effects: PredictorSpec
    span: Span

    @property
    def label(self) -> str:
        slopes = [":".join(term) for term in self.effects.parametric]
        return f"({' + '.join([str(int(self.effects.intercept)), *slopes])} | {self.name})"


@dataclass(frozen=True)
class ModelSpec:
    """A response and its linear predictors. ``expressions`` has every variable by label, the response first."""

    response: str
    predictors: tuple[PredictorSpec, ...]
    expressions: Mapping[str, Node]

    @property
    def smooths(self) -> list[SmoothSpec]:
        return [smooth for predictor in self.predictors for smooth in predictor.smooths]

    @property
    def random(self) -> list[RandomSpec]:
        return [term for predictor in self.predictors for term in predictor.random]

    @property
    def parametric_variables(self) -> list[str]:
        return [label for predictor in self.predictors for term in predictor.parametric for label in term]

    @property
    def offsets(self) -> tuple[tuple[str, ...], ...]:
        """For each formula that is a linear predictor's own, its offsets and those that it shares."""
        own = [each for each in self.predictors if not each.shared_by]
        return tuple(
            tuple(
                label for each in self.predictors if each is mine or number in each.shared_by for label in each.offsets
            )
            for number, mine in enumerate(own)
        )
