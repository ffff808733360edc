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
    elif dots := list(filter(is_dot, _factors(right))):
        is_leading = isinstance(right, Chain) and dots == [right.operands[0]] and right.operators[0] in "+-"
        terms = _with_dots_as(as_written(old_right) if is_leading else f"({as_written(old_right)})", right, dots)
        # Until the data say what its own dots stand for, the earlier formula cannot be simplified.
        terms = terms if "." in names_in(old_right) else _simplified(parse_formula(f"~ {terms}")[1], old_right, right)
    return f"{response} ~ {terms}".lstrip()


def _factors(node: Node) -> Iterator[Node]:
    """The names and calls that a side's terms are made of. The dot in s(.) is not one: it stays for each column."""
    if isinstance(node, Name) or (isinstance(node, Call) and (node.function != "(" or is_random_term(node))):
        yield node
    else:
        for child in children(node):
            yield from _factors(child)


def _with_dots_as(replacement: str, side: Node, dots: Sequence[Node]) -> str:
    text, ends = side.span.text, [side.span.start, *(dot.span.end for dot in dots)]
    starts = [*(dot.span.start for dot in dots), side.span.end]
    return replacement.join(text[end:start] for end, start in zip(ends, starts, strict=True))


def _simplified(side: Node, earlier: Node, edit: Node) -> str:
    """The side as a sum of the terms that remain, each as it was written."""
    nodes = {deparse(node): node for node in _factors(earlier)}
    added = {deparse(node) for node in set(_factors(edit)).difference(_taken_away(edit))}
    meant = {deparse(node): _term_meant(node, nodes, added) for node in _taken_away(edit) if not is_dot(node)}
    removed = _taken_away(side)

    def label_of(node: Name | Call) -> list[str]:
        label = meant.get(deparse(node), deparse(node)) if node in removed else deparse(node)
        nodes.setdefault(label, node)
        return [label]

    intercept, terms = expand(side, label_of)
    written = " + ".join(":".join(as_written(nodes[label]) for label in term) for term in terms)
    return (written if intercept else f"{written} - 1") if written else str(int(intercept))


def _taken_away(side: Node) -> list[Node]:
    """The names and calls in the terms that a sum subtracts."""
    signed = zip(side.operators, side.operands[1:], strict=True) if isinstance(side, Chain) else ()
    return [factor for sign, operand in signed if sign == "-" for factor in _factors(operand)]


def _term_meant(node: Node, present: dict[str, Node], added: set[str]) -> str:
    """A smooth may be named without its options. R would pass over a term that is not there, and change nothing."""
    if deparse(node) in present:
        return deparse(node)
    alike = [label for label, each in present.items() if _without_options(each) == deparse(node)]
    if not alike and deparse(node) in added:
        return deparse(node)
    if len(alike) != 1:
        hint = f" Write {' or '.join(alike)}." if alike else did_you_mean(deparse(node), present)
        raise FormulaError(f"The model's formula has no term {deparse(node)} to take away.{hint}", node.span)
    return alike[0]


def _without_options(node: Node) -> str:
    if is_call(node, *SMOOTH_KINDS):
        node = replace(node, arguments=tuple(each for each in node.arguments if each.keyword is None))
    return deparse(node)
