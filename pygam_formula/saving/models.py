"""``save`` and ``load``."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pygam_formula.arguments import checked_flag
from pygam_formula.classical.backfit_model import BackfitModel
from pygam_formula.classical.smoothers.custom import CustomSmoother
from pygam_formula.data.rows import read_context
from pygam_formula.errors import GAMError
from pygam_formula.models.base import BaseModel
from pygam_formula.saving import archive
from pygam_formula.saving.classes import MODELS
from pygam_formula.saving.codec import Decoder, Encoder, unknown
from pygam_formula.saving.context import decode_context, encode_context
from pygam_formula.saving.document import Document
from pygam_formula.saving.migrations import present_version, upgrade


def save(model: BaseModel, path: str | os.PathLike[str], slim: bool) -> None:
    path, slim = _checked_path(path), checked_flag("slim", slim)
    if isinstance(model, BackfitModel):
        _check_backfitted(model, slim)
    kind, names = next((kind, names) for kind, (cls, names) in MODELS.items() if isinstance(model, cls))
    parts = [getattr(model, f"_{name}") for name in names]
    if slim:
        parts[0] = replace(parts[0], observations=None)
    fitted = model._fitted
    encoder = Encoder(fitted.context)
    root = {
        "kind": kind,
        "parts": {name: encoder.encode(part) for name, part in zip(names, parts, strict=True)},
        "context": encode_context(fitted.schema, fitted.context, encoder),
    }
    archive.write(Document(present_version(), root, encoder.objects, encoder.arrays), path)


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> Any:
    """Open a model that ``save`` wrote, in this release or any earlier one. Nothing in the file is run.

    Args:
        context: The functions and ``Basis`` classes of your own that the formula uses, under the names that they
            had in the fit. Plain values, such as numbers, were saved with the model.

    Returns:
        A model of the class that was saved: a ``GAM``, or the result of a classical estimator.
    """
    path, context = _checked_path(path), read_context(context)
    document = archive.read(path)
    with archive.reading(path):
        upgrade(document)
        root, decoder = document.model, Decoder(document, context)
        if root["kind"] not in MODELS:
            raise unknown(root["kind"])
        cls, names = MODELS[root["kind"]]
        parts = [decoder.decode(root["parts"][name]) for name in names]
        return cls(*parts, decode_context(parts[0].schema, root["context"], context, decoder))


def _checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise GAMError(f"path must be the name of a file, as text or a Path, not {path!r:.80}.")
    return Path(os.fsdecode(path)).expanduser()


def _check_backfitted(model: BackfitModel, slim: bool) -> None:
    for curve in model._curves:
        if isinstance(curve.smoother, CustomSmoother):
            raise GAMError(
                f"The smoother {curve.smoother.name!r} is an object of your own, which cannot be saved, because a "
                "file holds no code. Use a built-in smoother, or keep this model with pickle or joblib."
            )
    if slim:
        raise GAMError(
            "A backfitted model cannot be saved with slim=True: its curves and their errors are computed from the "
            "rows of the fit. Save it whole, or fit the model with gam."
        )
