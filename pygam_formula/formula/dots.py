"""What a dot stands for: as a term, the columns not in use; in ``s(.)``, each numeric one."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.values import listed
from pygam_formula.errors import FormulaError, warn
from pygam_formula.formula.algebra import is_random_term
from pygam_formula.formula.syntax import (
    Argument,
    Call,
    Literal,
    Name,
    Node,
    calls_in,
    children,
    deparse,
    is_dot,
    names_in,
    walk,
)
from pygam_formula.formula.variables import Variables

# The bases of a curve that cannot have more functions than its covariate has values, and how many they have by default.
_LIMITED_BASES, _DEFAULT_K = ("tp", "ts", "cr", "cs"), 10


@dataclass(frozen=True)
class Dots:
    """The dots of one right-hand side.

    Attributes:
        taken: The columns of the response, the weights and the offset.
        groups: Columns that say only which rows belong together, so that s(.) is right to pass over them.
        has_all_rows: Whether the columns are whole, and so show which are constants or identifiers, to be left out.
    """

    side: Node
    variables: Variables
    taken: Collection[str]
    groups: Collection[str]
    has_all_rows: bool

    @cached_property
    def unsmoothed(self) -> list[str]:
        """What a dot stands for. A linear term beside a smooth of the same column would be aliased with it."""
        parts = [part for call in calls_in(self.side, "offset", *self.variables.smooth_kinds) for part in call.unnamed]
        parts += groupings(self.side)
        used = {*self.taken, *(name for part in parts for name in names_in(part))}
        if "." in used:
            used.update(self._unused_numeric)
        return [name for name in self.variables.columns.names if name not in used]

    def each_column(self, call: Call) -> list[Node]:
        """The smooth of each numeric column. Under a plain s(.), one with few values gets a lower k, or a line."""
        if not self._unused_numeric:
            raise FormulaError("The data have no numeric column that is not already in use.", call.span)
        spelt_out = self.variables.with_setting_named(call)
        named = {each.keyword: each for each in spelt_out.arguments}
        options: dict[str, Any] = {name: self.variables.option(named[name]) for name in ("k", "bs") if name in named}
        is_curve = call.function == "s" and len(spelt_out.unnamed) == 1
        if not is_curve or "by" in named or options.get("bs") == "re":
            return [_filled(call, name) for name in self._unused_numeric]
        groups = set(self.groups).difference(self._unused_numeric)
        terms = {name: self._term_for(call, name, options) for name in self._unused if name not in groups}
        # A bare dot beside it takes the rest.
        has_rest = any(map(is_dot, getattr(self.side, "operands", ())))
        left = [name for name, term in terms.items() if term is None]
        if left and self.has_all_rows and not has_rest:
            warn(
                f"{deparse(call)} leaves out {listed(left)}: it takes only numbers that vary. Add such a column with "
                f"+ {quote_name(left[0])}, or say that it is not wanted with - {quote_name(left[0])}."
            )
        return [term for term in terms.values() if term is not None]

    def _term_for(self, call: Call, name: str, options: Mapping[str, Any]) -> Node | None:
        columns, k = self.variables.columns, options.get("k")
        if not columns.is_numeric(name):
            return None
        k = int(k) if isinstance(k, int | float) and k >= 3 else _DEFAULT_K
        count = columns.count_distinct(name, k)
        # Two rows, such as those that show a Dask frame's types, say nothing of its values.
        if count == k or len(columns) <= 2:
            return _filled(call, name)
        if count <= 2:
            return None if count < 2 and self.has_all_rows else Name(name, call.span)
        if self.variables.smooth_kinds["s"] or options.get("bs", "tp") not in _LIMITED_BASES:
            return _filled(call, name)
        others = [each for each in _filled(call, name).arguments if each.keyword != "k"]
        return replace(call, arguments=(*others, Argument("k", Literal(float(count), call.span), call.span)))

    @cached_property
    def _unused(self) -> list[str]:
        used = {*self.taken, *names_in(self.side)}
        return [name for name in self.variables.columns.names if name not in used]

    @cached_property
    def _unused_numeric(self) -> list[str]:
        return [name for name in self._unused if self.variables.columns.is_numeric(name)]


def groupings(side: Node) -> list[Node]:
    """What follows the bar in each random term."""
    return [children(children(node)[0])[-1] for node in walk(side) if is_random_term(node)]


def _filled(call: Call, name: str) -> Call:
    """The smooth with a column in place of its dot."""
    arguments = [
        replace(each, value=Name(name, each.value.span)) if each.keyword is None and is_dot(each.value) else each
        for each in call.arguments
    ]
    return replace(call, arguments=tuple(arguments))
