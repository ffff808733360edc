"""R calls given as text outside a formula, such as ``"nb(theta=2)"``, read by the formula's parser and evaluator."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pygam_formula.errors import GAMError
from pygam_formula.formula.evaluate import Scope, plain
from pygam_formula.formula.functions import CONSTANTS
from pygam_formula.formula.matching import matched_arguments
from pygam_formula.formula.syntax import Call, Name, Node, Unary, names_in


def evaluate_call(
    node: Node, constructors: Mapping[str, Callable[..., Any]], context: Mapping[str, Any] | None = None
) -> Any:
    """The value of an expression from ``parse_call``, in which the given Python functions may be called.

    They get their arguments by R's rules of matching, as plain values: numbers, strings, booleans, None, tuples for
    ``c(...)`` and dicts for ``list(a=...)``. A name that is not in the context is a word, so ``link=log`` needs no
    quotes. A one-sided formula is not evaluated: ``form=~t|g`` gives the syntax tree of ``t|g``.
    """
    return plain(_CallScope(context or {}, constructors=constructors).evaluate(node))


@dataclass
class _CallScope(Scope):
    """A scope with constructors, words and one-sided formulas in place of columns."""

    constructors: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    def evaluate(self, node: Node) -> Any:
        match node:
            case Unary("~", right_side):
                return right_side
            case Name(name) if name not in self.context and name not in CONSTANTS:
                return name
            case Call(function) if function in self.constructors:
                return self._construct(node)
        return super().evaluate(node)

    def _construct(self, call: Call) -> Any:
        positional, named = matched_arguments(call, self.constructors[call.function])
        arguments = [plain(self.evaluate(each)) for each in positional]
        keywords = {name: plain(self.evaluate(each)) for name, each in named.items()}
        try:
            return self.constructors[call.function](*arguments, **keywords)
        except GAMError as error:
            # A word where a number belongs was meant as a variable.
            words = [name for name in names_in(call) if f"not {name!r}" in str(error) and name not in self.context]
            if words and "number" in str(error):
                raise GAMError(f"{error} If {words[0]} is a variable, pass its value in context=.") from None
            raise
