"""The limits of the iterations, which ``control=`` changes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pygam_formula.arguments import checked_count, checked_positive
from pygam_formula.errors import GAMError, require_one_of


@dataclass(frozen=True)
class Control:
    """When the iterations stop.

    Attributes:
        tolerance: The search ends when no gradient of the criterion, in log-likelihood units, is larger.
        max_iterations: Of the search for smoothing parameters.
        max_inner_iterations: Of P-IRLS, at each step of the search.
    """

    tolerance: float = 1e-5
    max_iterations: int = 200
    max_inner_iterations: int = 100

    @classmethod
    def of(cls, given: Mapping[str, float] | None) -> Control:
        if given is not None and not isinstance(given, Mapping):
            raise GAMError(f'control must be a dict such as {{"max_iterations": 400}}, not {given!r}.')
        limits: dict[str, Any] = {}
        for name, value in (given or {}).items():
            require_one_of("A key of control", name, [field.name for field in fields(cls)])
            checked = checked_positive if name == "tolerance" else checked_count
            limits[name] = checked(f"control[{name!r}]", value)
        return cls(**limits)
