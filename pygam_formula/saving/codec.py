"""Values to JSON and arrays, and back. A value that JSON lacks is an object of one key, its tag."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pygam_formula.bases.base import Basis, is_basis_class
from pygam_formula.errors import GAMError
from pygam_formula.families.base import Family
from pygam_formula.lazy import Lazy, without_cached
from pygam_formula.saving.archive import ARRAY_KINDS
from pygam_formula.saving.classes import required_fields, saved_fields
from pygam_formula.saving.forms import MATRICES, SCALARS, TABLES, Form
from pygam_formula.saving.migrations import Document, Json

FORMS: dict[str, Form] = {
    "dict": Form(Mapping, lambda mapping: tuple(mapping.items()), dict),
    "list": Form(list, tuple, list),
    "lazy": Form(Lazy, Lazy.get, Lazy.ready),
    **SCALARS,
    **MATRICES,
    **TABLES,
}

# What a class's name starts with where it is the key of a user's own basis in the context.
_FROM_CONTEXT = "context:"


class Unsaveable(Exception):
    """A value that the format has no form for. The message describes it."""

    @classmethod
    def of(cls, value: object) -> Unsaveable:
        return cls(f"a value of type {type(value).__qualname__}")


class Encoder:
    """Gathers the objects and arrays that values refer to. What several of them share is stored once."""

    def __init__(self, classes: Mapping[str, type], context: Mapping[str, Any]) -> None:
        self._names = {kind: name for name, kind in classes.items()}
        self.objects: list[dict[str, Json]] = []
        self.arrays: list[np.ndarray] = []
        self._own_bases = {kind: name for name, kind in context.items() if is_basis_class(kind)}
        self._object_places: dict[int, tuple[int, object]] = {}  # holding an object keeps its id from being reused
        self._array_places: dict[object, int] = {}

    def encode(self, value: Any) -> Json:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is np.str_:
            return str(value)
        if isinstance(value, tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
            return {"array": self._array(np.asarray(value))}
        if kind in self._names or kind in self._own_bases:
            return {"object": self._object(value)}
        for tag, form in FORMS.items():
            if isinstance(value, form.kind):
                return {tag: self.encode(form.take_apart(value))}
        raise Unsaveable.of(value)

    def _array(self, array: np.ndarray) -> int:
        key = (array.dtype.str, array.shape, array.flags.f_contiguous, hashlib.sha256(array.tobytes("A")).digest())
        if key not in self._array_places:
            self._array_places[key] = len(self.arrays)
            self.arrays.append(array)
        return self._array_places[key]

    def _object(self, value: object) -> int:
        if id(value) not in self._object_places:
            kind = type(value)
            name = self._names.get(kind) or _FROM_CONTEXT + self._own_bases[kind]
            encoded = {}
            for field in saved_fields(kind) if kind in self._names else _attributes(value):
                try:
                    encoded[field] = self.encode(getattr(value, field))
                except Unsaveable as error:
                    raise _refusal(value, field, error) from None
            self._object_places[id(value)] = len(self.objects), value
            self.objects.append({"class": name, "fields": encoded})
        return self._object_places[id(value)][0]


class Decoder:
    """Builds the values that a document describes, from the given classes alone."""

    def __init__(self, document: Document, classes: Mapping[str, type], context: Mapping[str, Any]) -> None:
        self._document, self._classes, self._context = document, classes, context
        self._objects: dict[int, object] = {}

    def decode(self, node: Json) -> Any:
        if isinstance(node, list):
            return tuple(self.decode(item) for item in node)
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag == "array":
            return self._document.arrays[content]
        if tag == "object":
            if content not in self._objects:
                self._objects[content] = self._object(self._document.objects[content])
            return self._objects[content]
        if tag not in FORMS:
            raise unknown(tag)
        return FORMS[tag].put_together(self.decode(content))

    def _object(self, record: dict[str, Json]) -> object:
        name, values = record["class"], {field: self.decode(node) for field, node in record["fields"].items()}
        if name.startswith(_FROM_CONTEXT):
            return self._own_basis(name.removeprefix(_FROM_CONTEXT), values)
        if name not in self._classes:
            raise unknown(name)
        if absent := required_fields(self._classes[name]) - values.keys():
            raise ValueError(f"its {name} lacks the fields {', '.join(sorted(absent))}")
        if later := values.keys() - set(saved_fields(self._classes[name])):
            raise unknown(f"{name}.{min(later)}")
        built = self._classes[name](**values)
        return built.with_code(self._context) if isinstance(built, Family) else built

    def _own_basis(self, name: str, values: dict[str, Any]) -> Basis:
        kind: Any = self._context.get(name)
        if not is_basis_class(kind):
            raise GAMError(
                f"This model uses a basis of your own, bs={name!r}, and a file holds no code. Give the class again: "
                f"load(path, context={{{name!r}: YourBasis}})."
            )
        if absent := [field for field in _field_names(kind) if field not in values]:
            raise GAMError(
                f"{kind.__name__} has the field {absent[0]!r}, which the basis {name!r} did not have when it was "
                "saved. Give the class that the model was fitted with."
            )
        basis = object.__new__(kind)
        for field, value in values.items():
            object.__setattr__(basis, field, value)
        return basis


def unknown(name: object) -> GAMError:
    return GAMError(
        f"The file holds a {name!r:.80}, which this release does not know. If a newer release saved it, upgrade "
        "pygam_formula."
    )


def _field_names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else []


def _attributes(basis: object) -> list[str]:
    return list(dict.fromkeys([*_field_names(type(basis)), *without_cached(type(basis), vars(basis))]))


def _refusal(owner: object, field: str, found: Unsaveable) -> GAMError:
    if field == "raw":
        return GAMError(
            f"The data's index holds {found}, which cannot be saved. Fit to data.reset_index(drop=True), or save "
            "with slim=True."
        )
    return GAMError(
        f"{type(owner).__name__}.{field} holds {found}, which cannot be saved. A file takes numbers, text and arrays, "
        "and tuples, lists and dicts of them. Keep anything else in a cached_property, or use pickle."
    )
