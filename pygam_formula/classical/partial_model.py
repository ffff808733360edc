"""The result of ``partially_linear``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pygam_formula.arrays import Floats
from pygam_formula.classical.results import ClassicalModel
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.significance.wald import Outcome, Reference, parametric_test
from pygam_formula.saving.models import ModelKind


@dataclass(frozen=True, eq=False)
class PartialRecord:
    """How β was estimated. ``bandwidths`` is empty for the series; ``rows_used`` counts those left by trimming."""

    method: str
    bandwidths: Floats
    rows_used: int


class PartiallyLinearModel(ClassicalModel):
    """A partially linear additive model. All its standard errors are robust to unequal variances."""

    _kind = ModelKind("partially_linear", ("fitted", "record"), {"classical.partially_linear": PartialRecord})

    def __init__(self, fitted: Fitted, record: PartialRecord, context: Mapping[str, Any] | None = None) -> None:
        super().__init__(fitted, context)
        self._record = record

    @property
    def method(self) -> str:
        """``"series"`` or ``"kernel"``."""
        return self._record.method

    def _for_bands(self, band: str = "bayes") -> Fitted:
        return replace(self._fitted, band=band)

    def _tests(self) -> dict[str, Outcome]:
        fitted, covariance = self._fitted, self._fitted.covariance()
        reference = Reference(fitted.residual_df)
        places = {term.label: fitted.columns[term] for term in self._smooths}
        return {
            label: parametric_test(fitted.coef[own], covariance[own].dense_root(), lambda _: reference)
            for label, own in places.items()
        }

    def _method_lines(self) -> list[str]:
        record, robust = self._record, "Standard errors are robust to unequal variances (HC2)."
        if record.method == "series":
            return ["Series estimator.", robust]
        bandwidths = ", ".join(f"{width:.4g}" for width in record.bandwidths)
        return [f"Kernel estimator with bandwidths {bandwidths}; {record.rows_used:,} rows after trimming.", robust]
