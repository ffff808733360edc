"""lme4's terms for random effects, such as ``(1 + t | subject)``, and nlme's ``random=`` as a sum of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pygam_formula.columns.spelling import quote_name
from pygam_formula.errors import FormulaError, GAMError
from pygam_formula.formula.algebra import expand, is_random_term
from pygam_formula.formula.parser import parse_call, parse_formula
from pygam_formula.formula.specs import PredictorSpec, RandomSpec
from pygam_formula.formula.syntax import (
    Argument,
    Call,
    Chain,
    Literal,
    Name,
    Node,
    Unary,
    as_written,
    deparse,
    is_call,
    operands_of,
)

# nlme's classes of covariance matrix, each with the bar that asks for the same.
_BARS = {"pdSymm": "|", "pdLogChol": "|", "pdNatural": "|", "pdDiag": "||"}
_EXAMPLES = '"list(site=~1, plot=~1+t)" or "~(1|site)"'


def random_specs(term: Call, add_variable: Callable[[Node], str]) -> Iterator[RandomSpec]:
    """What one bracket asks for: a spec for each grouping, and with ``||`` for each of its effects."""
    bar = term.arguments[0].value
    assert isinstance(bar, Chain)
    if len(bar.operands) > 2:
        raise FormulaError("A random term has one bar. For nested groups, write (1 | a/b).", bar.span)
    (has_intercept, effects), (_, groupings) = map(_expanded, bar.operands)
    if not has_intercept and not effects:
        raise FormulaError("This term has no random effect. For an intercept, write (1 | g).", bar.operands[0].span)
    if not groupings:
        raise FormulaError("After the bar comes the grouping, as in (1 | subject).", bar.operands[1].span)
    slopes = [tuple(map(add_variable, nodes)) for nodes in effects]
    sets = [(has_intercept, slopes)]
    if bar.operators[0] == "||":
        sets = [*[(True, [])] * has_intercept, *((False, [slope]) for slope in slopes)]
    is_nested = any(operator == "/" for operator in getattr(bar.operands[1], "operators", ()))
    for nodes in groupings:
        nodes = nodes[::-1] if is_nested else nodes  # lme4 names the innermost factor first
        group, name = add_variable(_as_factor(nodes)), ":".join(map(deparse, nodes))
        for intercept, own in sets:
            yield RandomSpec(name, group, PredictorSpec(intercept, tuple(own), (), ()), term.span)


def _expanded(side: Node) -> tuple[bool, list[tuple[Node, ...]]]:
    """Whether it has an intercept, and what each of its terms multiplies."""
    nodes: dict[str, Node] = {}

    def label_of(node: Name | Call) -> list[str]:
        if is_random_term(node):
            raise FormulaError("A random term cannot be inside another. Join them with +.", node.span)
        nodes[deparse(node)] = node
        return [deparse(node)]

    intercept, terms = expand(side, label_of)
    return intercept, [tuple(nodes[label] for label in term) for term in terms]


def _as_factor(nodes: tuple[Node, ...]) -> Node:
    """A grouping is a factor whatever its type, and has only those combinations that occur."""
    span, arguments = nodes[0].span, tuple(Argument(None, node, node.span) for node in nodes)
    if len(nodes) > 1:
        return Call("interaction", (*arguments, Argument("sep", Literal(":", span), span)), span)
    return nodes[0] if is_call(nodes[0], "factor") else Call("factor", arguments, span)


class RandomArgument(NamedTuple):
    """``gamm``'s ``random=``, as lme4's terms.

    Attributes:
        nesting: In nlme's spelling, the grouping expressions from the outermost in. Otherwise empty.
    """

    terms: tuple[str, ...]
    nesting: tuple[str, ...] = ()


def read_random(text: object) -> RandomArgument:
    """From nlme's ``list(a=~1, b=~1+t)`` or ``~1|a/b``, in which each group lies within the last; or gamm4's."""
    if text is None:
        return RandomArgument(())
    if not isinstance(text, str):
        raise GAMError(f"random must be text in R's spelling, such as {_EXAMPLES}, not {text!r:.60}.")
    node = parse_call(text)
    if is_call(node, "list") and all(each.keyword for each in node.arguments):
        return _nested([(quote_name(str(each.keyword)), *_effects(each.value)) for each in node.arguments])
    side = node.operand if isinstance(node, Unary) and node.operator == "~" else node
    if isinstance(side, Chain) and side.operators == ("|",):
        effects, grouping = side.operands
        return _nested([(as_written(group), as_written(effects), "|") for group in operands_of(grouping, "/")])
    terms = operands_of(side, "+")
    if not all(map(is_random_term, terms)):
        raise FormulaError(f"random must name each grouping with its effects, as in {_EXAMPLES}.", node.span)
    return RandomArgument(tuple(as_written(term) for term in terms))


def _nested(levels: list[tuple[str, str, str]]) -> RandomArgument:
    groups = [group for group, _, _ in levels]
    terms = (f"({effects} {bar} {':'.join(groups[depth::-1])})" for depth, (_, effects, bar) in enumerate(levels))
    return RandomArgument(tuple(terms), tuple(groups))


def _effects(node: Node) -> tuple[str, str]:
    """The right side of one of nlme's formulas, and its bar."""
    bar = "|"
    if is_call(node, *_BARS) and len(node.arguments) == 1:
        bar, node = _BARS[node.function], node.arguments[0].value
    if not (isinstance(node, Unary) and node.operator == "~"):
        raise FormulaError(
            f"A group's effects are a formula such as ~1 or ~1+t, which may be inside {', '.join(_BARS)}. For effects "
            'of one variance, as under pdIdent, put s(g, f, bs="re") in the formula.',
            node.span,
        )
    return as_written(node.operand), bar


def with_random_terms(formula: str, terms: Sequence[str]) -> str:
    """The formula with those of the terms that it lacks."""
    if not terms:
        return formula
    present = _added_terms(parse_formula(formula)[1])
    lacking = [f"+ {term}" for term in terms if deparse(parse_call(term), exact=True) not in present]
    return ("\n" if "#" in formula else " ").join([formula, *lacking])  # a comment runs to the end of its line


def _added_terms(side: Node) -> set[str]:
    """The summands of a right-hand side, each in R's standard spelling."""
    if not (isinstance(side, Chain) and side.operators[0] in ("+", "-")):
        return {deparse(side, exact=True)}
    signs = dict(zip((deparse(each, exact=True) for each in side.operands), ("+", *side.operators), strict=True))
    return {term for term, sign in signs.items() if sign == "+"}
