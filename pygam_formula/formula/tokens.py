"""Formula text to tokens, each with its place in the text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from pygam_formula.errors import FormulaError, Span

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
