"""What every fitted model offers, whichever estimator made it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pygam_formula.design.partitioned.passes import is_dask_frame
from pygam_formula.families.base import Family
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.autocorrelation import autocorrelation
from pygam_formula.inference.diagnostics.residuals import residuals_of
from pygam_formula.inference.diagnostics.variogram import variogram
from pygam_formula.inference.prediction.new_data import fitted_data
from pygam_formula.inference.prediction.partitioned import predict_lazily
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.other_spellings import ExplainsSpellings
from pygam_formula.saving.models import save

TermChoice = str | int | Sequence[str | int] | None


class BaseModel(ExplainsSpellings):
    """A fitted additive model. It never changes, and all that it returns is the caller's own copy."""

    def __init__(self, fitted: Fitted, context: Mapping[str, Any] | None = None) -> None:
        self._fitted = replace(fitted, context=fitted.schema.with_own_values(context))

    @property
    def formula(self) -> str | list[str]:
        """The formula as it was given."""
        return self._fitted.formula[0] if len(self._fitted.formula) == 1 else list(self._fitted.formula)

    @property
    def family(self) -> Family:
        """The response's distribution, with its links."""
        return self._fitted.family

    @property
    def nobs(self) -> int:
        """The number of complete rows of positive weight."""
        return self._fitted.nobs

    @property
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom."""
        pairs = zip(self._fitted.terms, self._fitted.edf, strict=True)
        return pd.Series({term.label: edf for term, edf in pairs if term.is_smooth}, name="edf", dtype=float)

    @property
    def edf_total(self) -> float:
        """The effective degrees of freedom of all the terms."""
        return float(self._fitted.edf.sum())

    @property
    def scale(self) -> float:
        """The scale φ: for Gaussian data, the variance of the errors."""
        return self._fitted.scale

    @property
    def deviance(self) -> float:
        """The deviance: for Gaussian data, the weighted sum of squared residuals."""
        return self._fitted.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant plus the offset."""
        return self._fitted.goodness.get().null_deviance

    @property
    def fitted(self) -> pd.Series | pd.DataFrame:
        """The fitted means of the complete rows, on the data's index; a column for each class or parameter."""
        self._fitted.rows("fitted")
        return _named(predict(self._fitted), "fitted")

    @property
    def linear_predictor(self) -> pd.Series | pd.DataFrame:
        """The sum of the terms and the offset in each complete row; a column for each formula, if there are several."""
        self._fitted.rows("linear_predictor")
        return _named(predict(self._fitted, type="link"), "linear_predictor")

    def residuals(self, type: str = "deviance") -> Any:
        """The residuals of the complete rows.

        Args:
            type: ``"deviance"``, ``"pearson"``, ``"working"`` or ``"response"``, as in mgcv; ``"quantile"``, which
                are standard normal if the model is right, and for a discrete response randomised, in the same way at
                every call; or ``"normalized"``, Pearson's with any correlation of the errors taken out. Like
                Pearson's, those have the variance ``scale``.

        Returns:
            A Series on the data's index or, under ``mvn``, a DataFrame.

        Raises:
            GAMError: If the model lacks the rows of its fit, or its family has no such residuals.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> len(model.residuals("pearson"))
            133
        """
        fitted = self._fitted
        values = residuals_of(fitted, fitted.rows("residuals()"), type)
        return fitted_data(fitted, "residuals()").labelled(values, fitted.family.mean_names, "residuals")

    def autocorrelation(
        self, max_lag: int | None = None, by: str | ArrayLike | None = None, type: str = "normalized"
    ) -> pd.DataFrame:
        """The residuals' autocorrelation within series, at each lag from 0.

        A lag is a number of rows, or of units of time where ``correlation=`` names times that are whole numbers. As
        in nlme's ``ACF``, each lag's products are averaged over its own pairs.

        Args:
            max_lag: By default, 10 log₁₀ n steps.
            by: The series, as a column's name or an array. By default those of the correlated errors; or else the
                innermost groups of terms such as ``(1 | g)``; or else all the rows, in their order.
            type: The kind of residual. ``"pearson"`` shows the correlation that ``"normalized"`` takes out.

        Returns:
            ``lag``, ``acf``, and the limits ``lower`` and ``upper`` that hold it 95% of the time if the residuals are
            independent. A lag that no two rows have is left out. Under ``mvn``, there is also ``response``.

        Raises:
            GAMError: If the model lacks the rows of its fit, or no series has two rows.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("log(weight) ~ s(time)", datasets.load("chicks"))
            >>> model.autocorrelation(2, by="chick").columns.tolist()
            ['lag', 'acf', 'lower', 'upper']
        """
        return autocorrelation(self._fitted, max_lag, by, type)

    def variogram(
        self,
        x: str | ArrayLike,
        y: str | ArrayLike,
        *,
        bins: int = 12,
        max_distance: float | None = None,
        type: str | None = None,
        level: float = 0.95,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Half the mean squared difference between two rows' residuals, by the distance between their places.

        Spatial correlation shows as values below the limits at short distances. Of over 2,000 rows, a random sample
        may be used, with about two million pairs. Rows without a place are left out.

        Args:
            x: A coordinate, as a column's name or an array; ``y`` too. Distances are Euclidean, in their units.
            bins: The number of equal steps of distance. Rows that share a place have a further bin, at 0.
            max_distance: By default, a third of the diagonal of the places' range.
            type: The kind of residual. By default, those of ``plot_residuals``.
            level: The limits' probability, in each bin.
            seed: For the sample, and for the 399 shuffles of the residuals that give the limits.

        Returns:
            For each bin that has any, the pairs' mean ``distance``, the number of ``pairs``, their ``semivariance``,
            and its ``lower`` and ``upper`` limits under independence. Under ``mvn``, there is also ``response``.

        Raises:
            GAMError: If the model lacks the rows of its fit, or no two of them are near enough.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> nearest = gam("depth ~ s(mag)", datasets.load("quakes")[:300]).variogram("lon", "lat").iloc[0]
            >>> print(nearest["semivariance"] < nearest["lower"])
            True
        """
        return variogram(self._fitted, x, y, bins, max_distance, type, level, seed)

    def predict(
        self,
        data: Any = None,
        *,
        type: str = "response",
        se: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        terms: TermChoice = None,
        exclude: TermChoice = None,
        offset: str | ArrayLike | None = None,
        unconditional: bool = False,
        back_transform: bool = False,
    ) -> Any:
        """Predict for each row of the data. An incomplete row gives NaN.

        Args:
            data: Any frame with the columns that the chosen terms use. By default, the rows of the fit. For a
                Dask frame the result is lazy.
            type: ``"response"``; ``"link"``; ``"terms"``, for each term's part of the link, with the intercept and
                the offset in ``.attrs``; or ``"lpmatrix"``, the matrix that multiplies the coefficients.
            se: Whether to give the standard error of the fit too.
            interval: ``"confidence"``, for limits on the mean, or ``"prediction"``, for limits on a new response.
            level: The interval's probability.
            terms: The only terms to count, by label or position. The intercept is ``"(Intercept)"``.
            exclude: Terms to count as zero, such as a random effect.
            offset: A column's name or an array, in place of the fit's ``offset`` argument. An ``offset()`` in the
                formula is computed from the data all the same.
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.
            back_transform: Whether to undo the response's ``log``, ``log1p``, ``log10``, ``log2`` or ``sqrt``. That
                gives the median and the limits in the original units.

        Returns:
            A Series on the data's index, or a DataFrame with a column for each term, coefficient, linear predictor
            or class. With ``se`` or ``interval``, a DataFrame whose ``["fit"]``, ``["se"]``, ``["lower"]`` and
            ``["upper"]`` each have that shape.

        Raises:
            DataError: If the data lack a column that is needed, or have a level of a fixed factor that the fit never
                saw.
            GAMError: If a term is unknown, or the options do not go together.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.predict({"times": [20, 30]}, interval="confidence").columns.tolist()
            ['fit', 'se', 'lower', 'upper']
        """
        return (predict_lazily if is_dask_frame(data) else predict)(
            self._fitted if se is False and interval is None else self._for_bands(),
            data,
            type=type,
            se=se,
            interval=interval,
            level=level,
            terms=terms,
            exclude=exclude,
            offset=offset,
            unconditional=unconditional,
            back_transform=back_transform,
        )

    def save(self, path: str | os.PathLike[str], slim: bool = False) -> None:
        """Write the model to one file of JSON and arrays, which ``load`` opens in this release and every later one.

        Args:
            path: A file that is already there is replaced only once the new one is whole.
            slim: Whether to leave out the rows of the fit. The model still predicts, summarises and plots its terms.

        Examples:
            >>> import tempfile
            >>> from pygam_formula import datasets, gam, load
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     model.save(f"{folder}/crash.gam")
            ...     load(f"{folder}/crash.gam").formula
            'accel ~ s(times)'
        """
        save(self, path, slim)

    def _for_bands(self, band: str = "bayes") -> Fitted:
        """The result from which to take standard errors. An estimator may work them out only at this point."""
        return self._fitted


def _named(values: pd.Series | pd.DataFrame, name: str) -> pd.Series | pd.DataFrame:
    return values.rename(name) if isinstance(values, pd.Series) else values
