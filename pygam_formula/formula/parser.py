"""The tokens of R's expressions, and a Pratt parser of them, with Python's spellings of powers, lists and dicts."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from pygam_formula.errors import FormulaError, Span
from pygam_formula.formula.syntax import Argument, Call, Chain, Literal, Name, Node, Unary, children, deparse, names_in

MAX_LENGTH = 100_000
MAX_DEPTH = 100

# R's precedences, from ?Syntax.
_INFIX = {
    **dict.fromkeys(["|", "||"], 1),
    **dict.fromkeys(["&", "&&"], 2),
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], 4),
    **dict.fromkeys(["+", "-"], 5),
    **dict.fromkeys(["*", "/"], 6),
    **dict.fromkeys(["%%", "%/%", "%in%"], 7),
    ":": 8,
    "^": 10,
}
_PREFIX = {"!": 3, "+": 9, "-": 9}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
# The R packages whose functions have counterparts here, so that their prefixes may be pasted along with them.
_PACKAGES = ("base", "stats", "splines", "mgcv", "nlme", "lme4", "survival", "gam", "dplyr")
_TOO_DEEP = f"The formula is nested more than {MAX_DEPTH} levels deep. Compute this part as a column of the data."
_TOKEN = re.compile(
    r"""
      (?P<space>  (?: \s | \#[^\n]* )+ )
    | (?P<number> (?: [0-9]+ (?: _[0-9]+ )* \.? [0-9]* | \.[0-9]+ ) (?: [eE][+-]?[0-9]+ )? L? )
    | (?P<string> "(?: [^"\\] | \\. )*" | '(?: [^'\\] | \\. )*' )
    | (?P<quoted> `(?: [^`\\] | \\. )*` )
    | (?P<symbol> %[a-z/*]*% | \*\* | // | && | \|\| | :::? | [<>=!]= | [-+*/^:~!&|<>=,%()\[\]{}] )
    """,
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"**": "^", "//": "%/%", "%": "%%", ":::": "::"}
_UNESCAPED = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", '"': '"', "'": "'", "`": "`"}


@lru_cache(maxsize=32)
def parse_formula(text: str) -> tuple[Node | None, Node]:
    """The left side, if there is one, and the right side. Trees are immutable, so the stages of a fit share them."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Use . or s(.) to stand for many columns."
        )
    parser = _Parser(text)
    left = None if parser.next.kind == "~" else parser.side()
    if parser.next.kind == "end":
        raise FormulaError("A formula needs a ~ after its response, as in 'y ~ s(x)'.", Span(text, 0, len(text)))
    parser.expect("~")
    right = parser.side()
    parser.expect("end")
    return left, right


def parse_expression(text: str) -> Node:
    return _Parser(text).whole()


def parse_call(text: str) -> Node:
    """An expression that may be or hold one-sided formulas, such as ``corAR1(form=~t|g)``."""
    return _Parser(text, {**_PREFIX, "~": 0}).whole()


def names_in_text(text: str) -> list[str]:
    """The names in an argument's text; none if it is no expression, as a column's odd name may not be."""
    try:
        return names_in(parse_call(text))
    except FormulaError:
        return []


class _Parser:
    """The tokens of one text, and how far they have been read."""

    def __init__(self, text: str, prefixes: Mapping[str, int] = _PREFIX) -> None:
        self.prefixes = prefixes
        self.tokens = list(tokenize(text))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def since(self, start: Span) -> Span:
        return Span(start.text, start.start, self.tokens[self.position - 1].span.end)

    def expect(self, kind: str, opener: Token | None = None) -> None:
        if opener and self.next.kind == "end":
            raise FormulaError(f"This {opener.text} is never closed.", opener.span)
        if self.next.kind != kind:
            raise FormulaError(_unexpected(self.next), self.next.span)
        self.advance()

    def whole(self) -> Node:
        node = self.side()
        self.expect("end")
        return node

    def side(self) -> Node:
        """A whole expression, shallow enough for any recursion over it."""
        node = self.expression()
        level = [node]
        for _ in range(MAX_DEPTH):
            level = [child for parent in level for child in children(parent)]
            if not level:
                return node
        raise FormulaError(_TOO_DEEP, level[0].span)

    def expression(self, above: int = 0) -> Node:
        """The longest expression whose operators all bind tighter than ``above``."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise FormulaError(_TOO_DEEP, self.next.span)
        node = self.operand()
        while self.next.kind == "[" and isinstance(node, Name | Call):
            node = self.index(node)
        while (precedence := _INFIX.get(self.next.kind, 0)) > above:
            node = self.chain(node, precedence)
        self.depth -= 1
        return node

    def chain(self, first: Node, precedence: int) -> Chain:
        operands, operators = [first], []
        while _INFIX.get(self.next.kind) == precedence:
            operators.append(self.advance().kind)
            operands.append(self.expression(precedence - 1 if operators[-1] == "^" else precedence))
        if precedence == _INFIX["<"] and len(operators) > 1:
            raise FormulaError("Comparisons cannot be chained. Join them with &.", self.since(first.span))
        return Chain(tuple(operands), tuple(operators), self.since(first.span))

    def operand(self) -> Node:
        token = self.advance()
        if token.kind == "number":
            return _number(token)
        if token.kind == "string":
            return Literal(token.text, token.span)
        if token.kind == "name":
            return self.named(token)
        if token.kind in self.prefixes:
            return Unary(token.kind, self.expression(self.prefixes[token.kind]), self.since(token.span))
        if token.kind in _CLOSERS:
            return self.brackets(token)
        found = "the end of the formula" if token.kind == "end" else repr(token.text)
        raise FormulaError(f"Expected a name, a number or a call here, but found {found}.", token.span)

    def named(self, first: Token) -> Name | Call:
        """A name or a function's call, perhaps after its package."""
        token, package = first, ""
        if self.next.kind == "::":
            if first.text not in _PACKAGES:
                raise FormulaError(
                    f"Nothing of R's package {first.text} is available. Functions of your own go in context=.",
                    first.span,
                )
            self.advance()
            token, package = self.next, first.text
            self.expect("name")
        if self.next.kind != "(":
            return Name(token.text, token.span)
        if token.text in (*_CLOSERS, "[]", "[[]]", ""):
            raise FormulaError(f"There is no function {token.text!r}.", token.span)
        arguments = self.arguments(self.advance())
        if token.text == "C":  # as in R, C(g, sum) needs no quotes
            arguments = (*arguments[:1], *map(_as_word, arguments[1:]))
        return Call(token.text, arguments, self.since(first.span), package)

    def index(self, indexed: Node) -> Call:
        """``v[i]``, ``v[[i]]`` or ``X[, j]``, whose empty place is an empty word."""
        openers, places = [self.advance()], [indexed]
        if self.next.kind == "[":
            openers.append(self.advance())
        elif self.next.kind == ",":
            places.append(Literal("", self.advance().span, ""))
        places.append(self.expression())
        if self.next.kind == ",":
            raise FormulaError(
                "A formula can take a matrix's columns, as in X[, 1:3], but not its rows.", self.next.span
            )
        for opener in openers:
            self.expect("]", opener)
        arguments = tuple(Argument(None, place, place.span) for place in places)
        return Call("[]" if len(openers) == 1 else "[[]]", arguments, self.since(indexed.span))

    def brackets(self, opener: Token) -> Call:
        arguments = self.arguments(opener)
        if opener.kind == "{":
            return Call("list", arguments, self.since(opener.span))
        for argument in arguments:
            if argument.keyword is not None:
                raise FormulaError("Only a function's arguments have names. To compare, write ==.", argument.span)
        return Call("(" if opener.kind == "(" and len(arguments) == 1 else "[", arguments, self.since(opener.span))

    def arguments(self, opener: Token) -> tuple[Argument, ...]:
        arguments: list[Argument] = []
        keywords: set[str | None] = set()
        while self.next.kind not in (_CLOSERS[opener.kind], "end"):
            argument = self.argument(":" if opener.kind == "{" else "=")
            if argument.keyword is not None and argument.keyword in keywords:
                raise FormulaError(f"The argument {argument.keyword!r} is given twice.", argument.span)
            keywords.add(argument.keyword)
            arguments.append(argument)
            if self.next.kind != ",":
                break
            self.advance()
        self.expect(_CLOSERS[opener.kind], opener)
        return tuple(arguments)

    def argument(self, separator: str) -> Argument:
        first, keyword = self.next, None
        if first.kind in ("name", "string") and first.text and self.tokens[self.position + 1].kind == separator:
            keyword = first.text
            self.position += 2
        value = self.expression()
        # raw=T is a flag even where the data have a column T; by=T is the column.
        if keyword not in (None, "by") and isinstance(value, Name) and value.name in ("T", "F"):
            value = Literal(value.name == "T", value.span, value.name)
        return Argument(keyword, value, self.since(first.span))


def _as_word(argument: Argument) -> Argument:
    node = argument.value
    return replace(argument, value=Literal(node.name, node.span, deparse(node))) if isinstance(node, Name) else argument


def _number(token: Token) -> Literal:
    number = Literal(float(token.text.removesuffix("L")), token.span)
    if math.isinf(float(number.value)):
        raise FormulaError("This number is too large to hold.", token.span)
    return replace(number, spelling=token.text) if token.text.endswith("L") else number


def _unexpected(token: Token) -> str:
    if token.kind in ("name", "number", "string"):
        return "An operator or a comma is missing before this. A column's name with spaces in it needs `backticks`."
    advice = {
        "~": 'A formula has one ~, after its response. Several go in a Python list: ["y ~ s(x)", "~ s(z)"].',
        "=": "Write ~ after the response, and == to compare.",
        ",": "Join terms with +.",
    }
    return f"Unexpected {token.text!r}. {advice.get(token.kind, '')}".rstrip()


class Token(NamedTuple):
    """``kind`` is "number", "string", "name", "end", or the symbol itself."""

    kind: str
    text: str
    span: Span


def tokenize(text: str) -> Iterator[Token]:
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        span = Span(text, position, match.end() if match else _end_of_name(text, position))
        word, kind = text[position : span.end], match.lastgroup if match else "name"
        position = span.end
        if kind == "symbol":
            yield Token(_SYNONYMS.get(word, word), word, span)
        elif kind in ("string", "quoted"):
            inside = re.sub(r"\\(.)", lambda escape: _UNESCAPED.get(escape[1], escape[0]), word[1:-1])
            yield Token("string" if kind == "string" else "name", inside, span)
        elif kind in ("number", "name"):
            yield Token(kind, word, span)
    yield Token("end", "", Span(text, position, position))


def _end_of_name(text: str, start: int) -> int:
    first = text[start]
    if first in "\"'`":
        raise FormulaError(f"This {first} is never closed.", Span(text, start, len(text)))
    if first != "." and not first.isidentifier():
        advice = _without_dollar(text, start) if first == "$" else "If it is in a column's name, use `backticks`"
        raise FormulaError(f"A formula cannot hold the character {first!r}. {advice}.", Span(text, start, start + 1))
    end = start + 1
    while end < len(text) and (text[end] == "." or f"a{text[end]}".isidentifier()):
        end += 1
    return end


def _without_dollar(text: str, position: int) -> str:
    before, after = re.match(r"[\w.]+", text[:position][::-1]), re.match(r"[\w.]+", text[position + 1 :])
    if not (before and after):
        return "Write the column's name alone, in `backticks` if the $ is part of it"
    owner, name = before[0][::-1], after[0]
    return (
        f"Write the column's name alone, {name}, and pass data={owner}. "
        f'For an entry of a dict in context=, write {owner}[["{name}"]]'
    )
