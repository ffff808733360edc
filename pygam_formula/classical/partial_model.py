"""The result of ``partially_linear``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pygam_formula.arrays import Floats
from pygam_formula.classical.results import ClassicalModel, Figures
from pygam_formula.inference.significance.wald import Outcome, parametric_test
from pygam_formula.inference.state import State


@dataclass(frozen=True, eq=False)
class PartialRecord:
    """How β was estimated. ``bandwidths`` is empty for the series; ``rows_used`` counts those left by trimming."""

    method: str
    bandwidths: Floats
    rows_used: int


class PartiallyLinearModel(ClassicalModel):
    """A partially linear additive model. All its standard errors are robust to unequal variances."""

    def __init__(
        self, state: State, figures: Figures, record: PartialRecord, context: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(state, figures, context)
        self._record = record

    @property
    def method(self) -> str:
        """``"series"`` or ``"kernel"``."""
        return self._record.method

    def _for_bands(self, band: str = "bayes") -> State:
        return replace(self._state, band=band)

    def _tests(self) -> dict[str, Outcome]:
        state, root = self._state, self._state.covariance().root
        places = {term.label: state.columns[term] for term in self._smooths}
        return {label: parametric_test(state.coef[own], root[own], state.residual_df) for label, own in places.items()}

    def _method_lines(self) -> list[str]:
        record, robust = self._record, "Standard errors are robust to unequal variances (HC2)."
        if record.method == "series":
            return ["Series estimator.", robust]
        bandwidths = ", ".join(f"{width:.4g}" for width in record.bandwidths)
        return [f"Kernel estimator with bandwidths {bandwidths}; {record.rows_used:,} rows after trimming.", robust]
