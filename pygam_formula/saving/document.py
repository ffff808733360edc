"""What a file holds, as plain data: the stage between a model and its bytes, at which migrations work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = Any


@dataclass
class Document:
    """A saved model before any class is built.

    Attributes:
        model: ``{"kind": ..., "parts": {...}, "context": {...}}``.
        objects: ``{"class": ..., "fields": {...}}`` for each object. Others refer to it by its position.
        arrays: Referred to by position too.
    """

    version: int
    model: dict[str, Json]
    objects: list[dict[str, Json]]
    arrays: list[np.ndarray]

    def record(self, reference: Json) -> dict[str, Json]:
        """The object that ``{"object": position}`` refers to."""
        return self.objects[reference["object"]]

    def add_array(self, array: np.ndarray) -> Json:
        self.arrays.append(array)
        return {"array": len(self.arrays) - 1}

    def array(self, reference: Json) -> np.ndarray:
        return self.arrays[reference["array"]]

    def add_object(self, name: str, fields: dict[str, Json]) -> Json:
        self.objects.append({"class": name, "fields": fields})
        return {"object": len(self.objects) - 1}

    def fields(self, reference: Json) -> dict[str, Json]:
        return self.record(reference)["fields"]


class Unsaveable(Exception):
    """A value that the format has no form for. The message describes it."""

    @classmethod
    def of(cls, value: object) -> Unsaveable:
        return cls(f"a value of type {type(value).__qualname__}")
