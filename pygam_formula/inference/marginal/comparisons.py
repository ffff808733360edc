"""Comparisons of averages: which are set against which, and whether by difference, ratio or odds ratio."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from pygam_formula.arguments import is_number
from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.values import level_name, listed
from pygam_formula.errors import GAMError, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import combinations_of, level_codes
from pygam_formula.memory import require_memory

_PAIRS = ("reference", "all", "consecutive")
_ROUNDING = 1e-12
_FEWER = "Choose fewer values, or compare each with a reference."


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Weighted sums of some values: a row of ``weights`` for each, and a row of ``keys`` that names it."""

    keys: pd.DataFrame
    weights: sparse.csr_array

    @classmethod
    def of(cls, levels: pd.Series, pairs: Any, prefix: str = "level") -> Contrasts:
        if (size := len(levels)) < 2:
            raise GAMError(f"A comparison needs two or more different values of {levels.name!r}, but there is one.")
        if isinstance(pairs, Mapping):
            weights = [_read_weights(levels, name, given) for name, given in pairs.items()]
            names = list(map(str, pairs))
            return cls(pd.DataFrame({"contrast": pd.Categorical(names, names)}), sparse.csr_array(weights))
        if pairs == "consecutive":
            earlier, later = np.arange(size - 1), np.arange(1, size)
        else:
            first = 1 if pairs == "reference" else size
            require_memory("The comparisons", first, size, _FEWER, copies=8)
            earlier, later = np.triu_indices(first, 1, size)
        each = sparse.eye_array(size, format="csr")
        keys = pd.DataFrame({f"{prefix}_1": levels.array[later], f"{prefix}_2": levels.array[earlier]})
        return cls(keys, each[later] - each[earlier])

    def crossed(self, other: Contrasts) -> Contrasts:
        """The other's contrasts of each of these. Its values vary fastest."""
        return Contrasts(combinations_of([self.keys, other.keys]), sparse.kron(self.weights, other.weights, "csr"))

    @property
    def are_balanced(self) -> Bools:
        return np.abs(self.weights.sum(axis=1)) <= 1e-8 * abs(self.weights).sum(axis=1)

    def applied(self, values: Floats, jacobian: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Along the first axis. A gradient that cancels but for rounding, beside the parameters' ``errors``, is 0."""
        require_memory("The comparisons' derivatives", len(self.keys), jacobian[0].size, _FEWER, copies=8)
        sums, gradients = _product(self.weights, values), _product(self.weights, jacobian)
        is_fixed = np.abs(gradients) @ errors < _ROUNDING * _product(abs(self.weights), np.abs(jacobian) @ errors)
        gradients[is_fixed] = 0
        sums[is_fixed & (np.abs(sums) < _ROUNDING * _product(abs(self.weights), np.abs(values)))] = 0
        return sums, gradients

    def include(self, is_marked: Bools) -> Bools:
        """Which contrasts take in a value that is marked."""
        return _product(abs(self.weights), is_marked) > 0


def _product(weights: sparse.csr_array, array: Any) -> Floats:
    return (weights @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])


def check_pairs(pairs: object) -> None:
    if not (len(pairs) if isinstance(pairs, Mapping) else isinstance(pairs, str) and pairs in _PAIRS):
        raise GAMError(
            f"pairs must be one of {', '.join(map(repr, _PAIRS))}, or a dict of named weights such as "
            f"{{'linear': [-1, 0, 1]}}, not {pairs!r:.60}."
        )


def _read_weights(levels: pd.Series, name: object, given: Any) -> Floats:
    """One for each of the values in turn; or a mapping from some of the values, the others having none."""
    names, argument = list(map(level_name, levels)), f"pairs[{name!r}]"
    is_keyed = isinstance(given, Mapping) or (
        isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    )
    if is_keyed:
        by_code = dict(
            zip(level_codes(str(levels.name), names, argument, [*given.keys()]), dict(given).values(), strict=True)
        )
        given = [by_code.get(code, 0) for code in range(len(names))]
    is_list = pd.api.types.is_list_like(given, allow_sets=False)
    if not is_list or len(given := list(given)) != len(names) or not all(map(is_number, given)):
        raise GAMError(
            f"{argument} must be {len(names)} finite numbers, one for each value of {levels.name!r} in the order "
            f"{listed(names)}, not {given!r:.60}."
        )
    weights = np.array(given, float)
    if not weights.any():
        raise GAMError(f"The weights of {argument} are all zero, so they compare nothing.")
    if weights.min() < 0 < weights.max() and abs(weights.sum()) > 1e-8 * np.abs(weights).sum():
        warn(
            f"The weights of {argument} sum to {weights.sum():.3g}, not to zero, so the result depends on the overall "
            "level as well as on the differences. Write fractions in full, such as 1/3."
        )
    return weights


def check_comparison(fitted: Fitted, comparison: str, kind: str, total: bool, back_transform: bool) -> None:
    require_one_of("comparison", comparison, ("difference", "ratio", "odds_ratio"))
    if comparison != "difference" and kind == "link":
        raise GAMError(f'comparison="{comparison}" is of means, not of linear predictors. Leave out type="link".')
    if comparison == "odds_ratio" and (total or back_transform or not _predicts_probabilities(fitted)):
        what = "totals are not" if total else f"this {fitted.family.name} model does not predict"
        raise GAMError(f'An odds ratio is of probabilities, which {what}. Use comparison="ratio".')
    if comparison == "ratio" and fitted.schema.response_transform and not (fitted.family.is_survival or back_transform):
        warn(
            f"This is a ratio of means of {fitted.schema.response}, not of the response in its own units. "
            "Give back_transform=True, which under a logarithm gives a ratio of geometric means."
        )


def on_additive_scale(comparison: str, values: Floats, jacobian: Floats, on_edge: Bools) -> tuple[Floats, Floats]:
    """A ratio is a difference of logarithms, and an odds ratio one of logits. Limits and tests are formed there."""
    if comparison == "difference":
        return values, jacobian
    most = np.inf if comparison == "ratio" else 1.0
    values = np.where(on_edge, np.clip(values, 1e-300, np.nextafter(most, 0)), values)
    if (outside := (values <= 0) | (values >= most)).any():
        allowed = "positive" if comparison == "ratio" else "between 0 and 1"
        raise GAMError(
            f'comparison="{comparison}" needs averages that are {allowed}, but one is {values[outside][0]:.3g}. '
            'Use comparison="difference".'
        )
    if comparison == "ratio":
        return np.log(values), jacobian / values[..., None]
    return special.logit(values), jacobian / (values * (1 - values))[..., None]


def _predicts_probabilities(fitted: Fitted) -> bool:
    """Any family that was fitted to shares, or to zeros and ones, predicts them."""
    if fitted.family.mean_range == (0, 1) and not fitted.family.is_survival:
        return True
    quantiles = fitted.covariate_summaries.get().quantiles.get(fitted.schema.response)
    is_share = quantiles is None or (quantiles[0] >= 0 and quantiles[-1] <= 1)
    return bool(fitted.family.has_numeric_mean and fitted.family.mean_names is None and is_share)
