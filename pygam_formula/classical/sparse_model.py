"""The result of ``sparse_additive``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from pygam_formula.classical.path import Path
from pygam_formula.classical.results import ClassicalModel
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.significance.wald import Outcome
from pygam_formula.models.base import TermChoice
from pygam_formula.plotting import FigureOptions
from pygam_formula.saving.models import ModelKind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SparseModel(ClassicalModel):
    """A sparse additive model. Its bands take the selection as given and leave out the penalty's bias."""

    _kind = ModelKind("sparse_additive", ("fitted", "record"), {"classical.path": Path})

    def __init__(self, fitted: Fitted, record: Path, context: Mapping[str, Any] | None = None) -> None:
        super().__init__(fitted, context)
        self._record = record

    @property
    def penalty(self) -> float:
        """As it was given, or as cross-validation chose it."""
        return float(self._record.penalties[self._record.chosen])

    @property
    def selected(self) -> list[str]:
        """The labels of the terms that are not zero, in the formula's order."""
        norms = self._record.norms[self._record.chosen]
        return [term.label for term, norm in zip(self._fitted.effects, norms, strict=True) if norm]

    @property
    def path(self) -> pd.DataFrame:
        """Each term's root mean square, with a column for each term and a row for each penalty, the largest first."""
        labels = [term.label for term in self._fitted.effects]
        return pd.DataFrame(self._record.norms, self._penalties, labels, copy=True)

    @property
    def cross_validation(self) -> pd.DataFrame:
        """For each penalty: how many ``terms`` it selects, and the held-out ``deviance`` per row with its ``se``."""
        path = self._record
        columns = {"terms": np.count_nonzero(path.norms, axis=1), "deviance": path.errors, "se": path.standard_errors}
        return pd.DataFrame(columns, self._penalties)

    def plot_path(
        self, ax: Axes | None = None, /, *, level: float | None = None, **figure: Unpack[FigureOptions]
    ) -> Figure:
        """Draw ``path``; and, unless ``ax`` is given, the cross-validated deviance beside it.

        Args:
            level: The probability of the deviance's band. By default it is ±1 SE.

        Examples:
            >>> from pygam_formula import datasets, sparse_additive
            >>> model = sparse_additive("y ~ s(x2) + s(x3)", datasets.simulate(100, seed=0), penalty=0.8)
            >>> figure = model.plot_path()
        """
        from pygam_formula.plotting import classical, figures

        figure.setdefault("ax", ax)
        validation = self.cross_validation if figure["ax"] is None else None
        panels = classical.path_panels(self.path, validation, self.penalty, level)
        return figures.draw(panels, figure)

    @property
    def _penalties(self) -> pd.Index:
        return pd.Index(self._record.penalties, name="penalty", copy=True)

    def _terms_to_plot(self) -> TermChoice:
        if not self.selected:
            raise GAMError("No term was selected, so there is nothing to plot. See plot_path(), or lower the penalty.")
        return self.selected

    def _parametric_table(self) -> pd.DataFrame:
        """No test is valid after the selection."""
        table = super()._parametric_table().assign(statistic=np.nan, p_value=np.nan)
        return table[(table["estimate"] != 0) | (table.index == table.index[0])]

    def _tests(self) -> dict[str, Outcome]:
        selected = set(self.selected)
        return {label: Outcome(edf, np.nan, np.nan) for label, edf in self.edf.items() if label in selected}

    def _method_lines(self) -> list[str]:
        how = "given" if np.isnan(self._record.errors).all() else "cross-validated"
        counts = f"{len(self.selected):,} of {len(self._fitted.effects):,} terms selected"
        return [f"{counts} at the {how} penalty {self.penalty:.4g}. No test is valid after a selection."]
