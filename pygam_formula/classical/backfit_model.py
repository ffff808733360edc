"""The result of ``backfit``."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Floats
from pygam_formula.classical.backfitting import Backfitter
from pygam_formula.classical.components import Component, Curve, Polynomial
from pygam_formula.classical.problem import design_of, fitting
from pygam_formula.classical.results import ClassicalModel
from pygam_formula.classical.smoothers import kernel, loess, neighbours, spline, trend
from pygam_formula.classical.smoothers.custom import CustomSmoother
from pygam_formula.classical.variability import REPLICATES, Variability, from_bootstrap, from_weights
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError, counted
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.reporting.summary import denominator
from pygam_formula.inference.significance.wald import Outcome, smooth_test
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.plotting import FigureOptions
from pygam_formula.saving.models import ModelKind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class BackfitRecord:
    """The iteration history, and the last weighted backfitting problem on the rows of positive weight.

    Attributes:
        history: For each cycle, the number of its step, its change and the deviance after it.
        working: The working response, less the offset.
        has_weights: Whether standard errors can come from the smoothers' weights, and need no bootstrap.
    """

    history: Floats
    weights: Floats
    working: Floats
    residuals: Floats
    has_weights: bool


@dataclass(frozen=True, eq=False)
class _CurveWithErrors:
    """A fitted curve in the first column, and a basis for its estimation error in the others."""

    curve: Curve
    errors: Curve

    @property
    def variables(self) -> tuple[str, ...]:
        return self.curve.variables

    def matrix(self, frame: Frame) -> Floats:
        return np.column_stack([self.curve.matrix(frame), self.errors.matrix(frame)])

    def gram(self) -> Floats:
        """X′WX for these columns, summed over the points at which the errors were found."""
        x, weights = self.errors.smoother.x, self.errors.smoother.weights
        values = np.column_stack([self.curve.at(x), self.errors.at(x)])
        return values.T @ (weights[:, None] * values)


_SAVED_CLASSES = {
    "classical.backfit": BackfitRecord,
    "classical.polynomial": Polynomial,
    "classical.trend": trend.Trend,
    "margin.curve": Curve,
    "smoother.kernel": kernel.Kernel,
    "smoother.loess": loess.Loess,
    "smoother.neighbours": neighbours.Neighbours,
    "smoother.spline": spline.SmoothingSpline,
    "smoother.trend_filter": trend.TrendFilter,
}


class BackfitModel(ClassicalModel):
    """An additive model fitted by backfitting. Its standard errors are worked out when they are first needed."""

    _kind = ModelKind("backfit", ("fitted", "record"), _SAVED_CLASSES)

    def __init__(self, fitted: Fitted, record: BackfitRecord, context: Mapping[str, Any] | None = None) -> None:
        super().__init__(fitted, context)
        self._record = record
        self._with_errors: dict[str, Fitted] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_with_errors": {}}

    @property
    def smoothness(self) -> dict[str, dict[str, Any]]:
        """By label, each smoother's arguments as they were given or chosen, such as ``{"s(x)": {"sp": 0.02}}``."""
        return {term.label: curve.smoother.settings for term, curve in zip(self._smooths, self._curves, strict=True)}

    @property
    def history(self) -> pd.DataFrame:
        """For each cycle through the terms: its ``step``, the ``change`` in the curves, and the ``deviance`` after it.

        A new step renews the weights or the smoothness. The change is in standard deviations of the response.
        """
        table = pd.DataFrame(self._record.history, columns=["step", "change", "deviance"], copy=True)
        return table.astype({"step": int}).set_axis(pd.RangeIndex(1, len(table) + 1, name="cycle"))

    def plot_convergence(self, ax: Axes | None = None, /, **figure: Unpack[FigureOptions]) -> Figure:
        """Draw the change in each cycle of ``history``.

        Examples:
            >>> from pygam_formula import backfit, datasets
            >>> model = backfit("O3 ~ wind + s(temp, df=4)", datasets.load("ozone"))
            >>> figure = model.plot_convergence()
        """
        from pygam_formula.plotting import classical, figures

        return figures.draw([classical.convergence_panel(self.history)], {"ax": ax, **figure})

    @property
    def _curves(self) -> list[Curve]:
        return [margin for term in self._smooths for margin in term.margins if isinstance(margin, Curve)]

    @property
    def _frame(self) -> Frame:
        rows = self._fitted.rows("A standard error after backfitting")
        return rows.frame.take(rows.response.used_rows)

    def save(self, path: str | os.PathLike[str], slim: bool = False) -> None:
        """Write the model to one file, which ``load`` opens.

        The arguments are those of a ``GAM``'s ``save``.

        Raises:
            GAMError: If ``slim`` is asked for, or the model has a smoother of your own.

        Examples:
            >>> import tempfile
            >>> from pygam_formula import backfit, datasets
            >>> model = backfit("O3 ~ wind + s(temp, df=4)", datasets.load("ozone"))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     model.save(f"{folder}/ozone.gam")
        """
        for curve in self._curves:
            if isinstance(curve.smoother, CustomSmoother):
                raise GAMError(
                    f"The smoother {curve.smoother.name!r} is an object of your own, which cannot be saved, because a "
                    "file holds no code. Use a built-in smoother, or keep this model with pickle or joblib."
                )
        if checked_flag("slim", slim):
            raise GAMError(
                "A backfitted model cannot be saved with slim=True: its curves and their errors are computed from the "
                "rows of the fit. Save it whole, or fit the model with gam."
            )
        super().save(path)

    def _for_bands(self, band: str = "bayes") -> Fitted:
        source = band if self._record.has_weights and band in ("bayes", "robust") else "bootstrap"
        if source not in self._with_errors:
            with fitting():
                self._with_errors[source] = self._fitted_with(self._variability(source))
        return replace(self._with_errors[source], band=band)

    def _variability(self, source: str) -> Variability:
        fitted, record, frame = self._fitted, self._record, self._frame
        parametric = design_of([term for term in fitted.terms if not term.is_smooth], frame)
        backfitter = Backfitter(parametric, [Component.behind(curve, frame) for curve in self._curves], record.weights)
        if source == "bayes":
            return from_weights(backfitter, np.full(frame.size, fitted.scale))
        errors = record.residuals * np.sqrt(fitted.nobs / max(fitted.residual_df, 1))
        if source == "robust":
            return from_weights(backfitter, record.weights * errors**2)
        return from_bootstrap(backfitter, record.working - record.residuals, errors)

    def _fitted_with(self, variability: Variability) -> Fitted:
        """The same model, in which each curve has the coefficient 1 and each of its error curves 0."""
        fitted = self._fitted
        terms = [term for term in fitted.terms if not term.is_smooth]
        coef, roots = [fitted.coef[: len(variability.parametric_root)]], [variability.parametric_root]
        for term, curve, errors, root in zip(
            self._smooths, self._curves, variability.curves, variability.roots, strict=True
        ):
            names = tuple(f"{term.label}.{position}" for position in range(len(root) + 1))
            terms.append(replace(term, coef_names=names, margins=(_CurveWithErrors(curve, errors),)))
            coef.append(np.eye(1, len(names))[0])
            roots.append(np.pad(root, ((1, 0), (0, 0))))
        return replace(
            fitted,
            terms=tuple(terms),
            coef=np.concatenate(coef),
            conditional=Lazy.ready(Covariance(np.vstack(roots))),
            covariate_summaries=fitted.rows("A band").covariate_summaries(fitted.schema, tuple(terms)),
        )

    def _tests(self) -> dict[str, Outcome]:
        if not self._record.has_weights:
            return {label: Outcome(edf, np.nan, np.nan) for label, edf in self.edf.items()}
        fitted, tests = self._for_bands(), {}
        with fitting():
            for label, edf in self.edf.items():
                term = fitted.term(label)
                columns, (margin,) = fitted.columns[term], term.margins
                assert isinstance(margin, _CurveWithErrors)
                root, gram = fitted.covariance()[columns].dense_root(), margin.gram()
                tests[label] = smooth_test(fitted.coef[columns], root, gram, round(edf, 3), denominator(fitted, term))
        return tests

    def _method_lines(self) -> list[str]:
        lines = [f"{label}: {_spelt(settings)}" for label, settings in self.smoothness.items() if settings]
        source = "the smoothers' weights" if self._record.has_weights else f"{REPLICATES} bootstrap replicates"
        cycles = counted(len(self._record.history), "cycle")
        return [*lines, f"Backfitted in {cycles}; standard errors from {source}."]


def _spelt(settings: Mapping[str, Any]) -> str:
    """Arguments as a formula has them."""

    def number(value: Any) -> str:
        return f"c({', '.join(map(number, value))})" if isinstance(value, tuple) else f"{value:.5g}"

    return ", ".join(f"{name}={number(value)}" for name, value in settings.items())
