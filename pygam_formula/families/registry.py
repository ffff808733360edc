"""From R's spelling of a family, such as ``Gamma(link=log)``, to the family. The text is parsed and never run."""

from __future__ import annotations

import ast
import inspect
import operator
import re
from collections.abc import Callable
from typing import Any

from pygam_formula import families
from pygam_formula.errors import GAMError, did_you_mean
from pygam_formula.families.base import Family
from pygam_formula.families.links import power

_LONGEST_TEXT = 500
_ONLY_IN_MGCV = ("cnorm", "gumbls", "mvn", "shash", "twlss")
_CALL = re.compile(r"\s*(?:\w+::)?([\w.]+)\s*(?:\((.*)\))?\s*", re.DOTALL)
_DOTTED_ARGUMENT = re.compile(r"(?<=[A-Za-z])\.(?=[A-Za-z]+\s*=)")
_CONSTANTS = {"NULL": None, "TRUE": True, "FALSE": False}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_CONSTRUCTORS: dict[str, Callable[..., Family]] = {
    name.replace("_", "."): getattr(families, name) for name in families.__all__ if name != "power"
}


def resolve_family(family: str | Family | Callable[[], Family]) -> Family:
    """The family that a user means by a string, an object, or (as in R) a constructor that was not called."""
    if isinstance(family, Family):
        return family
    for name, constructor in _CONSTRUCTORS.items():
        if family is constructor:
            return _construct(name, [], {})
    call = _CALL.fullmatch(family) if isinstance(family, str) and len(family) <= _LONGEST_TEXT else None
    if call is None:
        raise GAMError(
            'family must be a name such as "poisson", a call such as "Gamma(link=log)", or an object from '
            f"pygam_formula.families, not {family!r:.100}."
        )
    return _construct(_known_name(call[1]), *_arguments(call[2] or "", call[0]))


def _known_name(name: str) -> str:
    for known in _CONSTRUCTORS:
        if known.lower() == name.lower().replace("_", "."):
            return known
    hint = " That one of mgcv's is not available." if name in _ONLY_IN_MGCV else did_you_mean(name, _CONSTRUCTORS)
    raise GAMError(f"There is no family {name!r}.{hint} The families are {', '.join(_CONSTRUCTORS)}.")


def _construct(name: str, positional: list[Any], named: dict[str, Any]) -> Family:
    signature = inspect.signature(_CONSTRUCTORS[name])
    known = f"Its arguments are {', '.join(signature.parameters)}."
    for argument in named:
        if argument not in signature.parameters:
            raise GAMError(
                f"{name}() has no argument {argument!r}.{did_you_mean(argument, signature.parameters)} {known}"
            )
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        raise GAMError(f"{name}(): {error}. {known}") from None
    return _CONSTRUCTORS[name](*positional, **named)


def _arguments(text: str, whole: str) -> tuple[list[Any], dict[str, Any]]:
    # R's integers (4L) and dotted names (min.df) are all that keeps these calls from being Python's.
    text = _DOTTED_ARGUMENT.sub("_", re.sub(r"(?<=\d)L\b", "", text))
    try:
        if "\\" in text or re.search(r"\d\.?[^\W\d_eE]", text):  # Python's parser would warn of these
            raise ValueError(text)
        match ast.parse(f"f({text})", mode="eval").body:
            case ast.Call(ast.Name("f"), positional, named) if len({item.arg for item in named}) == len(named):
                return [_value(node) for node in positional], {str(item.arg): _value(item.value) for item in named}
        raise ValueError(text)
    except GAMError:
        raise
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise GAMError(
            f"Cannot read the family {whole!r}. Its arguments may be numbers, names, strings, c(...) and list(...), "
            'as in "nb(theta=2, link=sqrt)".'
        ) from None


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return _CONSTANTS.get(name, name)
        case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c" | "list"), items, []):
            return tuple(map(_value, items))
        case ast.Call(ast.Name("power"), [exponent], []):
            return power(_value(exponent))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            inner = _value(operand)
            apply = _OPERATORS[type(sign)]
            return tuple(map(apply, inner)) if isinstance(inner, tuple) else apply(inner)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS and "mu" not in ast.unparse(node):
            return _OPERATORS[type(sign)](float(_value(left)), float(_value(right)))
    if "mu" in (text := ast.unparse(node)):  # R takes mu^2 and mu(1-mu) without quotes
        return text.replace(" ", "")
    raise ValueError(text)
