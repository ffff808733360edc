"""All that was asked of a fit, but for the data. To fit again is to edit this."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.columns.values import as_numbers
from pygam_formula.correlation.base import Structure
from pygam_formula.data.table import Table
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.base import Family
from pygam_formula.families.registry import resolve_family
from pygam_formula.fitting.settings import Settings
from pygam_formula.formula.model import formula_texts, has_random_terms
from pygam_formula.formula.parser import names_in_text
from pygam_formula.formula.random_terms import read_random, with_random_terms

# The options that not every estimator has.
_OWN_OPTIONS = {
    "gam": ("family", "scale", "neighbours"),
    "bam": ("family", "scale", "neighbours", "discrete", "rho", "ar_start"),
    "gamm": ("family", "scale", "random", "correlation"),
    "qgam": ("quantile",),
}
# Those that may be lists, dicts or arrays, which the user is free to change after the fit.
_MUTABLE = ("knots", "sp", "control", "para_pen", "min_sp", "neighbours")
_VARIANCE_FUNCTION = re.compile(r"\s*(?:nlme::)?(var(?:Ident|Power|Exp|ConstPower|ConstProp|Fixed|Comb))\s*\(")


@dataclass(frozen=True, eq=False)
class Specification:
    """An estimator's name and its arguments, which ``gam``, ``bam``, ``gamm`` and ``qgam`` describe.

    Attributes:
        given_by_row: In a fitted model's record, the arguments that had a value for each row. Those values are kept
            with the rows, so that a slim file has none.
    """

    estimator: str
    formula: tuple[str, ...]
    family: Family
    method: str | None = None
    weights: Any = None
    offset: Any = None
    knots: Any = None
    sp: Any = None
    select: bool = False
    gamma: float = 1.0
    scale: float | None = None
    missing: str = "drop"
    context: Mapping[str, Any] | None = None
    control: Mapping[str, float] | None = None
    para_pen: Any = None
    min_sp: Any = None
    neighbours: Any = None
    discrete: bool = False
    rho: float | str = 0.0
    ar_start: Any = None
    random: str | None = None
    correlation: str | None = None
    quantile: Any = None
    given_by_row: tuple[str, ...] = ()

    @classmethod
    def of(cls, estimator: str, arguments: Mapping[str, Any]) -> Specification:
        """From all the arguments of a call, by name."""
        options = {name: value for name, value in arguments.items() if name not in ("data", "progress")}
        family = resolve_family(options.pop("family"), options.get("context"))
        return cls(estimator, tuple(formula_texts(options.pop("formula"))), family).edited(**options)

    def edited(self, **options: Any) -> Specification:
        """With some of the options as a user would give them."""
        _refuse_variance_function(options.get("weights"))
        if "family" in options:
            options["family"] = resolve_family(options["family"], options.get("context", self.context))
        options |= {name: checked_flag(name, options[name]) for name in ("select", "discrete") if name in options}
        return replace(self, **options)

    @property
    def options(self) -> list[str]:
        """The names of those that its estimator takes."""
        others = {"estimator", "formula", "given_by_row"}.union(*_OWN_OPTIONS.values())
        own = _OWN_OPTIONS[self.estimator]
        return [each.name for each in fields(self) if each.name in own or each.name not in others]

    @property
    def named_columns(self) -> list[str]:
        """The names in ``ar_start`` and ``neighbours``, which may be of columns that no formula has."""
        given = self.neighbours
        names = [given] if isinstance(given, str) else list(map(str, given)) if isinstance(given, Mapping) else []
        return [*names, self.ar_start, *names_in_text(self.ar_start)] if isinstance(self.ar_start, str) else names

    @property
    def full_formula(self) -> tuple[str, ...]:
        """With the terms of ``random``."""
        return (with_random_terms(self.formula[0], read_random(self.random).terms), *self.formula[1:])

    def settings(self, correlation: Structure | None = None) -> Settings:
        """``correlation`` is the structure that the options name."""
        is_gamm, method = self.estimator == "gamm", self.method
        is_mixed = is_gamm or has_random_terms(self.formula[: 1 if self.estimator == "qgam" else None])
        method = method or ("fREML" if self.estimator == "bam" else "ML" if is_gamm else "REML" if is_mixed else None)
        if self.estimator in ("gamm", "qgam"):
            require_one_of("method", str(method or "REML").upper(), ("ML", "REML"))
        settings = Settings.of(self.family, method, self.gamma, self.scale, correlation, self.control, is_mixed)
        # A quasi family has no likelihood to approximate.
        return replace(settings, is_pql=True) if is_gamm and not self.family.has_likelihood else settings

    def recorded(self, table: Table) -> tuple[Specification, dict[str, Any]]:
        """What a fitted model keeps: its own copy of this, and apart from it the values for the table's rows."""
        by_row: dict[str, Any] = {
            name: as_numbers(table.read(given, f"{name}="))
            for name in ("weights", "offset", "ar_start")
            if not isinstance(given := getattr(self, name), str | None)
        }
        if pd.api.types.is_list_like(self.neighbours) and not isinstance(self.neighbours, Mapping):
            by_row["neighbours"] = _own_copy(self.neighbours)
        copies = {name: _own_copy(getattr(self, name)) for name in _MUTABLE if name not in by_row}
        copies |= dict.fromkeys(by_row)
        return replace(self, **copies, context=None, given_by_row=tuple(by_row)), by_row


def _refuse_variance_function(weights: object) -> None:
    if isinstance(weights, str) and (found := _VARIANCE_FUNCTION.match(weights)):
        raise GAMError(
            f"nlme's variance functions, such as {found[1]}, are not available. If the variances are known up to a "
            'factor, give their reciprocals, as in weights="1 / v". To estimate them with independent errors, use '
            'the gaulss family, whose second formula is for the spread: gam(["y ~ s(x)", "~ group"], data, "gaulss").'
        )


def _own_copy(value: Any) -> Any:
    """As plain values and arrays, which later changes of the user's cannot reach, and which a file can hold."""
    if value is None:
        return None
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return {key: _own_copy(value[key]) for key in getattr(value, "column_names", getattr(value, "columns", value))}
    if isinstance(value, pd.Series | np.ndarray | np.generic):
        return value.copy()
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "__array__"):
        return np.array(value)
    return tuple(map(_own_copy, value)) if pd.api.types.is_list_like(value) else value
