"""A model to a file, and back."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pygam_formula.arguments import checked_flag
from pygam_formula.data.rows import read_context
from pygam_formula.errors import GAMError
from pygam_formula.saving import archive
from pygam_formula.saving.codec import Decoder, Encoder
from pygam_formula.saving.context import decode_context, encode_context
from pygam_formula.saving.document import Document
from pygam_formula.saving.kinds import ModelKind
from pygam_formula.saving.migrations import present_version, upgrade


def save(model: Any, path: str | os.PathLike[str], slim: bool) -> None:
    path, slim = _checked_path(path), checked_flag("slim", slim)
    kind: ModelKind = model._kind
    parts = [getattr(model, f"_{name}") for name in kind.parts]
    fitted = _first_fit(parts[0])
    if slim:
        parts[0] = _without_rows(parts[0])
    encoder = Encoder(kind.classes, fitted.context)
    root = {
        "kind": kind.name,
        "parts": {name: encoder.encode(part) for name, part in zip(kind.parts, parts, strict=True)},
        "context": encode_context(fitted, encoder),
    }
    archive.write(Document(present_version(), root, encoder.objects, encoder.arrays), path)


def read_model(
    path: str | os.PathLike[str], context: Mapping[str, Any] | None, model_class: Callable[[str], Any]
) -> Any:
    """``model_class`` gives the class for the name of a kind."""
    path, context = _checked_path(path), read_context(context)
    document = archive.read(path)
    with archive.reading(path):
        upgrade(document)
        root = document.model
        cls = model_class(root["kind"])
        decoder = Decoder(document, cls._kind.classes, context)
        parts = [decoder.decode(root["parts"][name]) for name in cls._kind.parts]
        return cls(*parts, decode_context(_first_fit(parts[0]).schema, root["context"], context, decoder))


def _first_fit(fits: Any) -> Any:
    return fits[0] if isinstance(fits, tuple) else fits


def _without_rows(fits: Any) -> Any:
    return tuple(map(_without_rows, fits)) if isinstance(fits, tuple) else replace(fits, observations=None)


def _checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise GAMError(f"path must be the name of a file, as text or a Path, not {path!r:.80}.")
    return Path(os.fsdecode(path)).expanduser()
