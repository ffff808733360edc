"""A formula in which dots stand for the sides of an earlier one, as in R's ``update``: ``. ~ . + s(z)``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pygam_formula.errors import FormulaError, did_you_mean
from pygam_formula.formula.algebra import expand, is_random_term
from pygam_formula.formula.model import SMOOTH_KINDS, formula_texts
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import (
    Call,
    Chain,
    Name,
    Node,
    as_written,
    children,
    deparse,
    is_call,
    is_dot,
    names_in,
    walk,
)


def updated_formula(earlier: Sequence[str], given: str | Sequence[str]) -> tuple[str, ...]:
    """One formula edits the first of several. A list has an edit for each, and says how many there are to be."""
    edits = [given, *([". ~ ."] * (len(earlier) - 1))] if isinstance(given, str) else formula_texts(given)
    return tuple(_updated(earlier[at] if at < len(earlier) else "~ 1", edit) for at, edit in enumerate(edits))


def _updated(earlier: str, edit: str) -> str:
    (old_left, old_right), (left, right) = parse_formula(earlier), parse_formula(edit)
    response = "" if old_left is None else as_written(old_left)
    if left is not None:
        response = _with_dots_as(response, left, [part for part in walk(left) if is_dot(part)])
    terms = as_written(right)
    if is_dot(right):
        terms = as_written(old_right)
    elif dots := list(_dots_among_terms(right)):
        is_leading = isinstance(right, Chain) and dots == [right.operands[0]] and right.operators[0] in "+-"
        terms = _with_dots_as(as_written(old_right) if is_leading else f"({as_written(old_right)})", right, dots)
        # Until the data say what its own dots stand for, the earlier formula cannot be simplified.
        terms = terms if "." in names_in(old_right) else _simplified(parse_formula(f"~ {terms}")[1], old_right, right)
    return f"{response} ~ {terms}".lstrip()


def _dots_among_terms(node: Node) -> Iterator[Node]:
    """Not those inside a call: s(.) is still a smooth of each column."""
    if is_dot(node):
        yield node
    elif not isinstance(node, Call) or (node.function == "(" and not is_random_term(node)):
        for child in children(node):
            yield from _dots_among_terms(child)


def _with_dots_as(replacement: str, side: Node, dots: Sequence[Node]) -> str:
    text, ends = side.span.text, [side.span.start, *(dot.span.end for dot in dots)]
    starts = [*(dot.span.start for dot in dots), side.span.end]
    return replacement.join(text[end:start] for end, start in zip(ends, starts, strict=True))


def _simplified(side: Node, earlier: Node, edit: Node) -> str:
    """The side as a sum of the terms that remain, each as it was written."""
    present: dict[str, Node] = {}
    expand(earlier, lambda node: [deparse(present.setdefault(deparse(node), node))])
    meant = {deparse(node): _term_meant(node, present) for node in _taken_away(edit)}
    nodes = dict(present)

    def label_of(node: Name | Call) -> list[str]:
        label = meant.get(deparse(node), deparse(node)) if node in removed else deparse(node)
        nodes.setdefault(label, node)
        return [label]

    removed = list(_taken_away(side))
    intercept, terms = expand(side, label_of)
    written = " + ".join(":".join(as_written(nodes[label]) for label in term) for term in terms)
    return (written if intercept else f"{written} - 1") if written else str(int(intercept))


def _taken_away(side: Node) -> Iterator[Node]:
    """The names and calls that a sum subtracts."""
    if isinstance(side, Chain) and side.operators[0] in "+-":
        for sign, operand in zip(side.operators, side.operands[1:], strict=True):
            is_bracket = is_call(operand, "(") and not is_random_term(operand)
            if sign == "-" and isinstance(operand, Name | Call) and not is_bracket and not is_dot(operand):
                yield operand


def _term_meant(node: Node, present: dict[str, Node]) -> str:
    """A smooth may be named without its options. R would pass over a term that is not there, and change nothing."""
    if deparse(node) in present:
        return deparse(node)
    alike = [label for label, each in present.items() if _without_options(each) == deparse(node)]
    if len(alike) != 1:
        hint = f" Write {' or '.join(alike)}." if alike else did_you_mean(deparse(node), present)
        raise FormulaError(f"The model's formula has no term {deparse(node)} to take away.{hint}", node.span)
    return alike[0]


def _without_options(node: Node) -> str:
    if is_call(node, *SMOOTH_KINDS):
        node = replace(node, arguments=tuple(each for each in node.arguments if each.keyword is None))
    return deparse(node)
