"""What the classical estimators return."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from pygam_formula.inference.reporting import number_format, summary
from pygam_formula.inference.reporting.report import PrintedTable, Summary, starred
from pygam_formula.inference.significance.wald import Outcome
from pygam_formula.models.plots import PlottingModel
from pygam_formula.terms.term import Term


class _UntestedSummary(Summary):
    """Where no test of a smooth is valid, only the columns that have figures are printed."""

    def _items(self) -> Iterator[str | PrintedTable]:
        yield from (*self._header, "", "Parametric coefficients:")
        table = self._parametric_table()
        if self.parametric["p_value"].isna().all():
            table = PrintedTable(table.labels, {title: table.columns[title] for title in ("Estimate", "Std. Error")})
        yield from starred(table, self.parametric["p_value"])
        if len(self.smooths):
            degrees = number_format.estimates(self.smooths["edf"].to_numpy(float))
            yield from ("", "Smooth terms:", PrintedTable(list(self.smooths.index), {"edf": degrees}))
        yield from ("", *self._footer)


class ClassicalModel(PlottingModel, ABC):
    """A fitted model with the predictions, effects and plots of a ``GAM``."""

    @property
    def converged(self) -> bool:
        """Whether the iterations converged."""
        return self._fitted.converged

    @property
    def coef(self) -> pd.Series:
        """The parametric coefficients."""
        names = self._parametric_names
        return pd.Series(self._fitted.coef[: len(names)], names, name="coef", copy=True)

    def vcov(self) -> pd.DataFrame:
        """The covariance of the parametric coefficients.

        Returns:
            A row and a column for each of them.

        Examples:
            >>> from pygam_formula import backfit, datasets
            >>> model = backfit("O3 ~ wind + s(temp, df=4)", datasets.load("ozone"))
            >>> list(model.vcov().columns)
            ['(Intercept)', 'wind']
        """
        names = self._parametric_names
        return pd.DataFrame(self._for_bands().covariance()[: len(names)].dense(), names, names)

    def summary(self) -> Summary:
        """The parametric coefficients, and each smooth's degrees of freedom, with tests where there are valid ones.

        Returns:
            A report with the tables ``parametric`` and ``smooths``.

        Examples:
            >>> from pygam_formula import backfit, datasets
            >>> model = backfit("O3 ~ wind + s(temp, df=4)", datasets.load("ozone"))
            >>> list(model.summary().parametric.index)
            ['(Intercept)', 'wind']
        """
        fitted, tests = self._fitted, self._tests()
        rows = [(edf, *tests[label]) for label, edf in self.edf.items() if label in tests]
        smooths = pd.DataFrame(rows, list(tests), ["edf", "ref_df", "statistic", "p_value"], dtype=float)
        r_squared, explained = fitted.goodness.get().r_squared, summary.deviance_explained(fitted)
        footer = (*summary.goodness_lines(r_squared, explained), *self._closing_lines())
        tables = self._parametric_table(), smooths
        kind = _UntestedSummary if smooths["p_value"].isna().all() else Summary
        return kind(summary.header(fitted), *tables, footer, r_squared, explained, fitted.scale_is_known)

    def __repr__(self) -> str:
        shown = [f"{label} {edf:.2f}" for label, edf in self.edf.items() if edf]
        degrees = "  ".join([*shown, f"total = {self.edf_total:.2f}"])
        return "\n".join(
            [*summary.header(self._fitted), "", "Degrees of freedom:", degrees, "", *self._closing_lines()]
        )

    @property
    def _parametric_names(self) -> list[str]:
        return [name for term in self._fitted.terms if not term.is_smooth for name in term.coef_names]

    @property
    def _smooths(self) -> list[Term]:
        return [term for term in self._fitted.terms if term.is_smooth]

    def _parametric_table(self) -> pd.DataFrame:
        return summary.parametric_table(self._for_bands())

    @abstractmethod
    def _tests(self) -> Mapping[str, Outcome]:
        """By label, the test of each smooth that the summary lists."""

    @abstractmethod
    def _method_lines(self) -> Sequence[str]:
        """How the model was fitted."""

    def _closing_lines(self) -> list[str]:
        lines = [f"Deviance = {self.deviance:.5g}  Scale est. = {self.scale:.5g}  n = {self.nobs}"]
        lines += [*self._method_lines(), *summary.dropped_lines(self._fitted.n_dropped)]
        if not self.converged:
            lines.append("The fit did not converge, so these figures may be wrong.")
        return lines
