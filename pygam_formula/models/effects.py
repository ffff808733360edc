"""The tables of effects that every fitted model offers: partial effects, derivatives and differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.inference.covariances import RobustCovariances
from pygam_formula.inference.effects.bands import BANDS, Band
from pygam_formula.inference.effects.derivatives import derivatives
from pygam_formula.inference.effects.differences import differences
from pygam_formula.inference.effects.grids import Domain, named_terms
from pygam_formula.inference.effects.partial_effects import group_effects, partial_effect, references
from pygam_formula.inference.effects.transformations import Transformation
from pygam_formula.inference.pooling import poolable
from pygam_formula.inference.prediction.partitioned import gathered
from pygam_formula.models.marginal import MarginalModel

Transform = str | Callable[[Any], Any] | None


class EffectsModel(MarginalModel):
    """A fitted model with its tables of effects.

    A ``term`` is a label, in which spaces don't matter; a position among the smooths; or the name of a column that
    only one term uses.
    """

    def partial_effect(
        self,
        term: str | int,
        data: Any = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        *,
        type: str = "link",
        se_with_mean: bool = False,
        unconditional: bool = False,
        raw: bool = True,
        seed: Any = 0,
        transform: Transform = None,
        reference: Any = None,
    ) -> pd.DataFrame:
        """What one term adds to its linear predictor.

        Args:
            term: ``"s(x):g"`` gives the curves of all the levels of g. ``"(1 + x | g)"`` gives each group's
                intercept and slope, named in the column ``effect``; with ``data`` or ``n``, its line over x.
            data: The points to evaluate it at. By default, a grid over the range of the data.
            n: The grid's points along a covariate. By default at least 200 for a curve, and 50 for a surface.
            level: The band's probability.
            simultaneous: Whether the band is to hold the whole function, rather than each point of it.
            band: ``"bayes"``, mgcv's; ``"robust"``, which allows for unequal variances; or ``"bootstrap"``, which
                does too, and is always simultaneous.
            type: ``"response"`` adds the other terms, averaged over their other covariates and without offsets, and
                applies the inverse link.
            se_with_mean: Whether a centred smooth's band includes the uncertainty of the overall mean.
            unconditional: Whether to allow for not knowing the smoothing parameters. Needs REML or ML.
            raw: Whether ``s(log(x))`` is taken as a function of x, rather than of log(x).
            seed: For the draws behind a simultaneous or bootstrap band.
            transform: ``"exp"``, or another monotone function, to apply to the effect and its limits.
            reference: A value or level of the covariate, or a dict of them by name. The effect is then the difference
                from that there, and with ``transform="exp"`` a rate, odds or hazard ratio.

        Returns:
            A row for each point: the covariates, then ``fit``, ``se``, ``lower`` and ``upper``.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> model.partial_effect("s(times)").columns.tolist()
            ['times', 'fit', 'se', 'lower', 'upper']
        """
        limits = self._band(level, simultaneous, band, unconditional, seed)
        domain = _domain(limits, term, raw)
        (origin,) = references([domain], reference)
        if domain.terms[0].is_mixed and data is None and n is None and type == "link" and not origin:
            return _finished(group_effects(domain, limits), limits, transform)
        data = gathered(self._fitted, data)
        effect = partial_effect(domain, limits, data, n, type=type, se_with_mean=se_with_mean, reference=origin)
        table = effect.table[~effect.in_empty_group].reset_index(drop=True) if data is None else effect.table
        return _finished(table, limits, transform)

    def derivatives(
        self,
        term: str | int,
        order: int = 1,
        *,
        wrt: str | None = None,
        data: Any = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        raw: bool = True,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """A term's slope, or its second derivative, on the link scale: per unit of the raw covariate, or per day.

        The table and the other arguments are those of ``partial_effect``.

        Args:
            order: 1 or 2.
            wrt: For a term of several covariates, the one to differentiate along.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
            >>> slopes = model.derivatives("s(times)", data={"times": [17, 26]})
            >>> (slopes["fit"] > 0).tolist()
            [False, True]
        """
        limits = self._band(level, simultaneous, band, unconditional, seed)
        domain = _domain(limits, term, raw)
        wrt = wrt or next((axis.name for axis in domain.quantities if axis.name == term), None)
        return _finished(derivatives(domain, limits, order, gathered(self._fitted, data), n, wrt).table, limits)

    def differences(
        self,
        term: str | int,
        *,
        group_means: bool = False,
        levels: Sequence[Any] | None = None,
        data: Any = None,
        n: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        seed: Any = 0,
        transform: Transform = None,
    ) -> pd.DataFrame:
        """For each pair of a factor's levels, the curve of ``level_1`` less that of ``level_2``, on the link scale.

        The table's other columns, and the other arguments, are those of ``partial_effect``.

        Args:
            term: A smooth with a factor ``by``, as ``"s(x)"``, ``"s(x):g"`` or one level's label; or a factor smooth.
            group_means: Whether to add all else that differs between the levels, such as the factor's own term, which
                the centred curves leave out. The result is then the difference in the linear predictor.
            levels: The levels to compare, in order. By default, all.

        Returns:
            A row for each pair and point, with ``level_1`` and ``level_2`` beside the columns of ``partial_effect``.

        Raises:
            GAMError: If the term does not have a curve for each level of a factor, or a level is unknown.

        Examples:
            >>> from pygam_formula import datasets, gam
            >>> model = gam("weight ~ diet + s(time, by=diet, k=4)", datasets.load("chicks"))
            >>> model.differences("s(time)", levels=["d1", "d3"], group_means=True, n=20).shape[0]
            20
        """
        limits = self._band(level, simultaneous, band, unconditional, seed)
        pairs = differences(term, limits, gathered(self._fitted, data), n, group_means=group_means, levels=levels)
        return _finished(pd.concat([pair.table for pair in pairs], ignore_index=data is None), limits, transform)

    def _band(self, level: float, simultaneous: bool, band: str, unconditional: bool, seed: Any) -> Band:
        require_one_of("band", band, BANDS)
        return Band.of_kind(self._for_bands(band), self._robust, level, simultaneous, band, unconditional, seed)

    def _robust(self, band: str) -> RobustCovariances:
        raise GAMError(f'band="{band}" is for the models of gam and bam. Leave it out, for this model\'s own band.')


def _domain(band: Band, term: object, raw: bool) -> Domain:
    return Domain.of(band.fitted, named_terms(band.fitted, term), checked_flag("raw", raw))


def _finished(table: pd.DataFrame, band: Band, transform: Transform = None) -> pd.DataFrame:
    transformation = Transformation.of(transform)
    table = transformation.of_table(table) if transformation else table
    return poolable(table, band.fitted, band.level, None if band.errors is None else "simultaneous limits")
