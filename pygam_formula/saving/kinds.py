"""How a class of model describes itself to ``save`` and ``load``, which lie below the models and import none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from pygam_formula.saving.classes import CLASSES


@dataclass(frozen=True)
class ModelKind:
    """What a file holds of one class of model, which keeps this as ``_kind``.

    Attributes:
        name: Its name in a file, and in the table of ``loading``.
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
