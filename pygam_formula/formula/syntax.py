"""The tree of an expression, and its label: the text that R's ``deparse`` gives it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

from pygam_formula.columns.spelling import format_number, quote_name, quoted
from pygam_formula.errors import Span

_UNSPACED = {"^", ":", "/", "%%", "%/%"}


@dataclass(frozen=True, eq=False)
class Literal:
    """A number, a string, or a flag's ``T`` or ``F``. ``spelling`` overrides the usual label, as in ``2L``."""

    value: float | str | bool
    span: Span
    spelling: str | None = None


@dataclass(frozen=True, eq=False)
class Name:
    """A name to be looked up: a column, an entry of the context or a constant."""

    name: str
    span: Span


@dataclass(frozen=True, eq=False)
class Unary:
    """A sign, a negation or the ``~`` of a one-sided formula, and what follows it."""

    operator: str
    operand: Node
    span: Span


@dataclass(frozen=True, eq=False)
class Chain:
    """Operands joined, left to right, by operators of one precedence. A sum of any length is one level deep."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]
    span: Span


@dataclass(frozen=True, eq=False)
class Argument:
    """One argument of a call, with its name if it was given one."""

    keyword: str | None
    value: Node
    span: Span


@dataclass(frozen=True, eq=False)
class Call:
    """A function's call. Parentheses are calls of "(", as in R; Python's lists of "["; and ``v[i]`` of "[]".

    ``package`` is the prefix in ``splines::ns(x)``, which matters only to the label.
    """

    function: str
    arguments: tuple[Argument, ...]
    span: Span
    package: str = ""

    @property
    def unnamed(self) -> list[Node]:
        """The arguments that were given without a name, such as a smooth's covariates."""
        return [argument.value for argument in self.arguments if argument.keyword is None]


Node: TypeAlias = Literal | Name | Unary | Chain | Call


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Unary():
            return (node.operand,)
        case Chain():
            return node.operands
        case Call():
            return tuple(argument.value for argument in node.arguments)
    return ()


def walk(node: Node) -> Iterator[Node]:
    """The node and all that it holds, in the order of the text."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(children(node)))


def names_in(node: Node) -> list[str]:
    """The distinct names that an expression looks up as values."""
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def calls_in(node: Node, *functions: str) -> list[Call]:
    """The calls that an expression makes: all of them, or those of some functions."""
    return [part for part in walk(node) if isinstance(part, Call) and (not functions or part.function in functions)]


def is_call(node: Node, *functions: str) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in functions


def is_dot(node: Node) -> bool:
    return isinstance(node, Name) and node.name == "."


def operands_of(node: Node, *operators: str) -> tuple[Node, ...]:
    """The parts that these operators join. Any other expression is one part."""
    return node.operands if isinstance(node, Chain) and set(node.operators) <= set(operators) else (node,)


def unwrapped(node: Node) -> Node:
    """What is inside any outer parentheses and ``I()``."""
    while is_call(node, "(", "I") and len(node.arguments) == 1:
        node = node.arguments[0].value
    return node


def deparse(node: Node, exact: bool = False) -> str:
    """R's label for an expression. With ``exact``, numbers keep every digit, so that the text parses back."""
    match node:
        case Literal(value=str() as text):
            return quoted(text, '"') if node.spelling is None else node.spelling
        case Literal():
            return node.spelling or (repr(node.value) if exact else format_number(float(node.value)))
        case Name():
            return quote_name(node.name)
        case Unary():
            return node.operator + deparse(node.operand, exact)
        case Chain():
            joints = ["", *(each if each in _UNSPACED else f" {each} " for each in node.operators)]
            return "".join(joint + deparse(part, exact) for joint, part in zip(joints, node.operands, strict=True))
    arguments = [
        ("" if argument.keyword is None else f"{quote_name(argument.keyword)} = ") + deparse(argument.value, exact)
        for argument in node.arguments
    ]
    if node.function in ("[]", "[[]]"):
        depth = len(node.function) // 2
        return f"{arguments[0]}{'[' * depth}{', '.join(arguments[1:])}{']' * depth}"
    inside = ", ".join(arguments)
    if node.function == "[":
        return f"[{inside}]" if exact else f"c({inside})"
    prefix = f"{node.package}::" if node.package else ""
    return f"({inside})" if node.function == "(" else f"{prefix}{quote_name(node.function)}({inside})"


def as_written(node: Node) -> str:
    """The user's own text for an expression."""
    return node.span.text[node.span.start : node.span.end]
