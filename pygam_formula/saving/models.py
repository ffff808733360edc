"""A model to a file, and back."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from pygam_formula.arguments import checked_flag
from pygam_formula.data.rows import read_context
from pygam_formula.errors import GAMError
from pygam_formula.saving import archive
from pygam_formula.saving.classes import CLASSES
from pygam_formula.saving.codec import Decoder, Encoder, unknown
from pygam_formula.saving.context import decode_context, encode_context
from pygam_formula.saving.migrations import Document, completed, present_version, upgrade

#: The module and the name of each kind's class. A module is imported only once a file needs it.
MODELS = {
    "gam": ("models.gam", "GAM"),
    "quantiles": ("models.quantiles", "QuantileModels"),
    "backfit": ("classical.backfit_model", "BackfitModel"),
    "sparse_additive": ("classical.sparse_model", "SparseModel"),
    "partially_linear": ("classical.partial_model", "PartiallyLinearModel"),
}


@dataclass(frozen=True)
class ModelKind:
    """What a file holds of one class of model, which keeps this as ``_kind``.

    Attributes:
        name: Its name in a file, and in ``MODELS``.
        parts: The arguments of its constructor, which it keeps as private attributes. The first is the ``Fitted``,
            or a tuple of them that share a schema and a context.
        own_classes: By their names in a file, the classes that only this kind of model holds.
    """

    name: str
    parts: tuple[str, ...] = ("fitted",)
    own_classes: Mapping[str, type] = field(default_factory=dict)

    @property
    def classes(self) -> dict[str, type]:
        """The only classes that its file can name."""
        return {**CLASSES, **self.own_classes}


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


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> Any:
    """Open a model that ``save`` wrote, in this release or any earlier one. Nothing in the file is run.

    Args:
        path: The file.
        context: The functions and ``Basis`` classes of your own that the formula uses, and a ``custom`` family,
            under the names that they had in the fit. Plain values, such as numbers, were saved with the model.

    Returns:
        A model of the class that was saved: a ``GAM``, several quantiles, or the result of a classical estimator.

    Raises:
        GAMError: If the file is damaged, is not a saved model, or was saved by a newer release.

    Examples:
        >>> import tempfile
        >>> from pygam_formula import datasets, gam, load
        >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/crash.gam")
        ...     load(f"{folder}/crash.gam").nobs
        133
    """
    path, context = _checked_path(path), read_context(context)
    document = archive.read(path)
    with archive.reading(path):
        version = document.version
        upgrade(document)
        root = document.model
        cls = model_class(root["kind"])
        decoder = Decoder(document, cls._kind.classes, context)
        parts = [decoder.decode(root["parts"][name]) for name in cls._kind.parts]
        parts[0] = parts[0] if isinstance(parts[0], tuple) else completed(parts[0], version)
        return cls(*parts, decode_context(_first_fit(parts[0]).schema, root["context"], context, decoder))


def model_class(kind: str) -> Any:
    if kind not in MODELS:
        raise unknown(kind)
    module, name = MODELS[kind]
    return getattr(import_module(f"pygam_formula.{module}"), name)


def _first_fit(fits: Any) -> Any:
    return fits[0] if isinstance(fits, tuple) else fits


def _without_rows(fits: Any) -> Any:
    return tuple(map(_without_rows, fits)) if isinstance(fits, tuple) else replace(fits, observations=None)


def _checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise GAMError(f"path must be the name of a file, as text or a Path, not {path!r:.80}.")
    return Path(os.fsdecode(path)).expanduser()
