"""R's matching of a call's arguments to a function's parameters: by name, by a name's start, then by position."""

from __future__ import annotations

import inspect
import keyword
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from pygam_formula.errors import FormulaError, did_you_mean
from pygam_formula.formula.syntax import Argument, Call, Node

signature_of = cache(inspect.signature)


def matched_arguments(call: Call, function: Callable[..., Any], hidden: int = 0) -> tuple[list[Node], dict[str, Node]]:
    """The call's arguments as Python's positional and keyword ones, checked against the function's signature.

    R's ``min.df`` is Python's ``min_df``, and its ``from`` is ``from_``. The evaluator itself supplies the first
    ``hidden`` parameters.
    """
    signature = signature_of(function)
    parameters = list(signature.parameters.values())[hidden:]
    kinds = {each.kind for each in parameters}
    names = [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    positional = call.unnamed
    if inspect.Parameter.VAR_KEYWORD in kinds:
        named = {each.keyword: each.value for each in call.arguments if each.keyword}
    else:
        named = _by_name(call, names)
    free = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD and each.name not in named]
    if inspect.Parameter.VAR_POSITIONAL not in kinds and len(positional) <= len(free):
        positional, named = [], {**dict(zip(free, positional, strict=False)), **named}
    try:
        signature.bind(*[None] * hidden, *positional, **named)
    except TypeError as error:
        message = f"{call.function}() cannot take these arguments: {error}.{_listing(names)}"
        raise FormulaError(message, call.span) from None
    return positional, named


def _by_name(call: Call, names: Sequence[str]) -> dict[str, Node]:
    arguments = [each for each in call.arguments if each.keyword]
    exact = {_in_python(each) for each in arguments}.intersection(names)
    named: dict[str, Node] = {}
    for argument in arguments:
        wanted = _in_python(argument)
        matches = [wanted] if wanted in exact else [each for each in names if each.startswith(wanted)]
        if len(matches) > 1:
            matches = [each for each in matches if each not in exact] or matches[:1]
        if len(matches) != 1:
            problem = "more than one argument that starts with" if matches else "no argument"
            hint = "" if matches else did_you_mean(str(argument.keyword), map(_in_r, names))
            message = f"{call.function}() has {problem} {argument.keyword!r}.{hint}{_listing(names)}"
            raise FormulaError(message, argument.span)
        if matches[0] in named:
            raise FormulaError(f"The argument {_in_r(matches[0])!r} is given twice.", argument.span)
        named[matches[0]] = argument.value
    return named


def _in_python(argument: Argument) -> str:
    given = str(argument.keyword)
    return f"{given}_" if keyword.iskeyword(given) else given.replace(".", "_")


def _in_r(name: str) -> str:
    return name.rstrip("_").replace("_", ".")


def _listing(names: Sequence[str]) -> str:
    return f" Its arguments are {', '.join(map(_in_r, names))}." if names else ""
