"""Several quantiles of one response, as ``qgam`` returns them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.arguments import checked_flag
from pygam_formula.design.partitioned.passes import is_dask_frame
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from pygam_formula.inference.reporting.report import QuantileSummary
from pygam_formula.models.base import TermChoice
from pygam_formula.models.gam import GAM
from pygam_formula.other_spellings import ExplainsSpellings
from pygam_formula.plotting import FigureOptions
from pygam_formula.saving.models import ModelKind, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class QuantileModels(ExplainsSpellings):
    """A model for each of several quantiles, with the same terms. Together their predictions never cross.

    Examples:
        >>> from pygam_formula import datasets, qgam
        >>> fits = qgam("O3 ~ s(temp)", datasets.load("ozone"), [0.1, 0.5, 0.9])
        >>> list(fits.predict({"temp": [60, 80]}).columns), list(fits.models)
        ([0.1, 0.5, 0.9], [0.1, 0.5, 0.9])
    """

    _kind = ModelKind("quantiles", ("fits",))

    def __init__(self, fits: Sequence[Fitted], context: Mapping[str, Any] | None = None) -> None:
        self._by_quantile = {cast(ExtendedLogF, each.family).quantile: GAM(each, context) for each in fits}

    def __repr__(self) -> str:
        first, models = self._fits[0], self._by_quantile.items()
        edf = [f"{quantile:.10g}: {model.edf_total:.2f}" for quantile, model in models]
        lines = ["Formula:", *first.formula, "", "Estimated degrees of freedom, by quantile:", "  ".join(edf)]
        return "\n".join([*lines, "", f"n = {first.nobs}"])

    @property
    def models(self) -> dict[float, GAM]:
        """Each quantile's own ``GAM``, in increasing order. Their own predictions may cross."""
        return dict(self._by_quantile)

    @property
    def _fits(self) -> tuple[Fitted, ...]:
        return tuple(model._fitted for model in self._by_quantile.values())

    def _spelling_of(self, name: str) -> str | None:
        if hasattr(GAM, name):
            return f"models[{next(iter(self._by_quantile))}].{name}"
        return super()._spelling_of(name)

    def predict(
        self,
        data: Any = None,
        *,
        se: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        exclude: TermChoice = None,
        offset: str | ArrayLike | None = None,
        unconditional: bool = False,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Predict every quantile for each row of the data. The arguments are those of a ``GAM``'s ``predict``.

        Where the models cross, a row's predictions are sorted, which can only bring them nearer to the truth.

        Returns:
            A column for each quantile, on the data's index. With ``se`` or ``interval="confidence"``, a DataFrame
            whose ``["fit"]``, ``["se"]``, ``["lower"]`` and ``["upper"]`` each have that shape.

        Raises:
            GAMError: For a Dask frame, or for prediction limits, which the quantiles themselves are.

        Examples:
            >>> from pygam_formula import datasets, qgam
            >>> fits = qgam("O3 ~ s(temp, k=4)", datasets.load("ozone")[::4], [0.25, 0.75])
            >>> fits.predict({"temp": [50, 60, 70]}).shape
            (3, 2)
        """
        if is_dask_frame(data):
            raise GAMError("Several quantiles need their rows in memory. Use data.map_partitions(fits.predict).")
        options: dict[str, Any] = {"se": se, "interval": interval, "level": level, "exclude": exclude, "offset": offset}
        options |= {"unconditional": unconditional, "back_transform": back_transform}
        found = [model.predict(data, **options) for model in self._by_quantile.values()]
        tables = [each.to_frame("fit") if each.ndim == 1 else each for each in found]
        order = np.argsort(np.column_stack([each["fit"] for each in tables]), axis=1, kind="stable")

        def rearranged(name: str) -> pd.DataFrame:
            values = np.take_along_axis(np.column_stack([each[name] for each in tables]), order, axis=1)
            return pd.DataFrame(values, tables[0].index, pd.Index(list(self._by_quantile), name="quantile"))

        parts = {name: rearranged(name) for name in tables[0].columns}
        return parts["fit"] if found[0].ndim == 1 else pd.concat(parts, axis=1)

    def summary(self) -> QuantileSummary:
        """Each quantile's summary.

        Returns:
            A report with ``parametric``, ``smooths`` and ``deviance_explained``, each stacked by quantile.

        Examples:
            >>> from pygam_formula import datasets, qgam
            >>> fits = qgam("O3 ~ s(temp, k=4)", datasets.load("ozone")[::4], [0.25, 0.75])
            >>> len(fits.summary().smooths)
            2
        """
        return QuantileSummary({quantile: model.summary() for quantile, model in self._by_quantile.items()})

    def plot(
        self,
        select: TermChoice = None,
        se: float = 2,
        rug: bool = True,
        *,
        shade: bool = True,
        shared_scale: bool = True,
        kind: str | None = None,
        all_terms: bool = False,
        too_far: float = 0.1,
        n: int | None = None,
        term: TermChoice = None,
        level: float | None = None,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw each term's effect on every quantile. The arguments are those of a ``GAM``'s ``plot``.

        The quantiles' curves share a panel. A surface, a map or a random effect has a panel for each quantile.

        Examples:
            >>> from pygam_formula import datasets, qgam
            >>> fits = qgam("O3 ~ s(temp, k=4)", datasets.load("ozone")[::4], [0.25, 0.75])
            >>> figure = fits.plot()
        """
        from pygam_formula.plotting import figures, quantiles, terms

        models = list(self._by_quantile.values())
        bands, names = zip(*(model._reaching(se, level) for model in models), strict=True)
        options = terms.PlotOptions(names[0], rug, False, shade, shared_scale, kind, too_far, n)
        selected = terms.selected_terms(self._fits[0], models[0]._terms_asked(select, term), all_terms)
        return figures.draw(quantiles.effect_panels(list(self._by_quantile), selected, bands, options), figure)

    def plot_predictions(
        self,
        x: str | None = None,
        y: str | None = None,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        *,
        interval: str | None = None,
        level: float = 0.95,
        back_transform: bool = False,
        kind: str | None = None,
        n: int | None = None,
        too_far: float = 0.1,
        facet: str | None = None,
        points: bool | None = None,
        **figure: Unpack[FigureOptions],
    ) -> Figure:
        """Draw the quantiles as a fan over the data. The arguments not listed are a ``GAM``'s ``plot_predictions``'s.

        Args:
            x: A column's name. By default, that of the first smooth or else the first term.
            by: A column with a panel for each level, as ``facet`` has.
            interval: ``"confidence"`` gives each curve its band, in place of the fan's shading.
            points: Whether to draw the data too. By default, if the model has them.

        Examples:
            >>> from pygam_formula import datasets, qgam
            >>> fits = qgam("O3 ~ s(temp, k=4)", datasets.load("ozone")[::4], [0.25, 0.75])
            >>> figure = fits.plot_predictions("temp")
        """
        from pygam_formula.plotting import figures, predictions, quantiles, terms

        first = self._fits[0]
        require_one_of("interval", interval, (None, "confidence"))
        has_points = first.observations is not None and y is None if points is None else checked_flag("points", points)
        options = terms.PlotOptions("limits" if interval else "", not has_points, kind=kind, too_far=too_far, n=n)
        x = first.schema.columns_of(terms.selected_terms(first, None)[0].variables[0])[0] if x is None else x
        asked = {"type": "response", "interval": "confidence", "level": level, "back_transform": back_transform}
        grids = [predict_on_grid(each, x, y, by, at, n, facet, "zero", **asked) for each in self._fits]
        rows = predictions.rows_to_draw(first, "response", back_transform) if has_points else None
        quantity = predictions.response_name(first, "response", back_transform)
        panels = quantiles.fan_panels(first, list(self._by_quantile), grids, options, quantity, rows)
        return figures.draw(panels, figure, predictions.conditions(first, grids[0]))

    def save(self, path: str | os.PathLike[str], slim: bool = False) -> None:
        """Write all the models to one file, which ``load`` opens. The arguments are those of a ``GAM``'s ``save``.

        Examples:
            >>> import tempfile
            >>> from pygam_formula import datasets, qgam
            >>> fits = qgam("O3 ~ s(temp, k=4)", datasets.load("ozone")[::4], [0.25, 0.75])
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     fits.save(f"{folder}/ozone.gam")
        """
        save(self, path, slim)
