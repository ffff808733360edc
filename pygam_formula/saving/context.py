"""The part of the user's ``context`` that a model needs. Plain values are saved; code must be given again."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pygam_formula.data.schema import Schema
from pygam_formula.errors import FormulaError, GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.formula.parser import names_in_text, parse_expression, parse_formula
from pygam_formula.formula.syntax import Call, Node, names_in, walk
from pygam_formula.saving.codec import Decoder, Encoder, Unsaveable
from pygam_formula.saving.migrations import Json


@dataclass(frozen=True)
class AbsentFunction:
    """Holds a function's place, so that what needs no new rows still works and no built-in is taken for it."""

    name: str

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise _absent(self.name)


def encode_context(fitted: Fitted, encoder: Encoder) -> dict[str, Json]:
    context, values, functions, others = fitted.context, {}, [], []
    for name in _settings(fitted):
        with suppress(Unsaveable):
            values[name] = encoder.encode(context[name])
    for name in dict.fromkeys(_needed(fitted.schema, context)):
        if callable(context[name]):
            functions.append(name)
            continue
        try:
            values[name] = encoder.encode(context[name])
        except Unsaveable:
            others.append(name)
    return {"values": values, "functions": functions, "others": others}


def decode_context(
    schema: Schema, saved: dict[str, Json], given: Mapping[str, Any], decoder: Decoder
) -> dict[str, Any]:
    """Names keep the meanings that they had in the fit: saved values and built-ins prevail over what is given."""
    settled = set(_needed(schema, given)) - {*saved["functions"], *saved["others"]}
    given = {name: value for name, value in given.items() if name not in settled}
    for name in saved["others"]:
        if name not in given:
            raise _absent(name)
    functions = {
        name: given[name] if callable(given.get(name)) else AbsentFunction(name) for name in saved["functions"]
    }
    return {**given, **functions, **{name: decoder.decode(node) for name, node in saved["values"].items()}}


def _settings(fitted: Fitted) -> list[str]:
    """The names of values such as a smooth's ``k``, which only a refit needs."""
    if (specification := fitted.specification) is None:
        return []
    sides = [parse_formula(text)[1] for text in specification.formula]
    names = [*(name for side in sides for name in names_in(side)), *names_in_text(specification.correlation or "1")]
    return [name for name in names if name in fitted.context and name not in fitted.schema.kinds]


def _needed(schema: Schema, context: Mapping[str, Any]) -> Iterator[str]:
    for variable in schema.variables.values():
        yield from _used(parse_expression(variable.expression), variable.columns, context)
    # Whatever has a value for each row is a column to these arguments.
    arrays = tuple(name for name, value in context.items() if isinstance(value, np.ndarray | pd.Series))
    for argument in filter(None, (schema.weights, schema.offset)):
        try:
            yield from _used(parse_expression(argument), (argument, *arrays), context)
        except FormulaError:  # a column's odd name
            continue


def _used(node: Node, columns: tuple[str, ...], context: Mapping[str, Any]) -> Iterator[str]:
    yield from (name for name in names_in(node) if name in context and name not in columns)
    yield from (call.function for call in walk(node) if isinstance(call, Call) and callable(context.get(call.function)))


def _absent(name: str) -> GAMError:
    return GAMError(
        f"The formula takes {name!r} from the context, and a file holds no code or objects of your own. Give it "
        f"again: load(path, context={{{name!r}: ...}})."
    )
