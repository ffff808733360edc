"""How a file of each earlier version becomes one of the present version."""

from __future__ import annotations

from collections.abc import Callable

from pygam_formula.saving.document import Document
from pygam_formula.saving.version_2 import to_version_2
from pygam_formula.saving.version_3 import to_version_3

#: The first turns version 1 into version 2, in place, and so on. Append to this, and never change a released one.
MIGRATIONS: list[Callable[[Document], None]] = [to_version_2, to_version_3]


def present_version() -> int:
    return len(MIGRATIONS) + 1


def upgrade(document: Document) -> None:
    for migrate in MIGRATIONS[document.version - 1 :]:
        migrate(document)
        document.version += 1
