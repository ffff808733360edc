"""Everything that a fitted model knows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pygam_formula.arrays import Floats, slices_of
from pygam_formula.data.frame import Frame
from pygam_formula.data.schema import Schema
from pygam_formula.families.base import Family
from pygam_formula.families.cox import Cox
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.covariate_summaries import CovariateSummaries, summarise_covariates
from pygam_formula.fitting.results.estimate import Estimate
from pygam_formula.fitting.settings import Settings
from pygam_formula.lazy import Caching, Lazy
from pygam_formula.terms.term import Term, term_columns


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete rows of the fit, any of zero weight included.

    Attributes:
        raw: The columns that the variables come from, on the data's own index.
        offset: (predictors, rows), as is ``eta``.
        is_sample: Whether these are only a sample of the rows, as after a fit on a Dask frame.
    """

    raw: pd.DataFrame
    frame: Frame
    response: Response
    offset: Floats | None
    eta: Floats
    is_sample: bool = False

    def landmarks(self, schema: Schema, terms: tuple[Term, ...]) -> Lazy[CovariateSummaries]:
        return Lazy(lambda: summarise_covariates(schema, terms, self.raw, self.frame, self.response.weights))


@dataclass(frozen=True, eq=False)
class Fitted(Caching):
    """
    Attributes:
        offsets: For each linear predictor, the variables that its formula gives as offsets.
        offset_was_array: Whether the ``offset`` argument was an array, which predictions then need again.
        observations: None in a model that was saved slim.
    """

    formula: tuple[str, ...]
    schema: Schema
    terms: tuple[Term, ...]
    offsets: tuple[tuple[str, ...], ...]
    offset_was_array: bool
    family: Family
    settings: Settings
    estimate: Estimate
    n_dropped: int
    observations: Observations | None
    landmarks: Lazy[CovariateSummaries]

    @cached_property
    def columns(self) -> dict[Term, slice]:
        """Each term's coefficients."""
        return term_columns(self.terms)

    @cached_property
    def sp(self) -> dict[Term, Floats]:
        """Each term's smoothing parameters."""
        spans = slices_of([len(term.penalties) for term in self.terms])
        return {term: self.estimate.sp[span] for term, span in zip(self.terms, spans, strict=True)}

    @property
    def edf_total(self) -> float:
        return float(self.estimate.edf.sum())

    @property
    def corrected_edf(self) -> float:
        """With the smoothing parameters' uncertainty, where it is known."""
        estimate = self.estimate
        if not estimate.uncertainty:
            return self.edf_total
        return min(self.edf_total + estimate.uncertainty.get().extra_edf, float(estimate.ref_df.sum()))

    @property
    def likelihood_df(self) -> float:
        """The degrees of freedom that the AIC counts."""
        return self.corrected_edf + (self.settings.scale is None) + len(self.estimate.theta)

    @property
    def bic_size(self) -> int:
        """The sample size that the BIC counts. A partial likelihood has a factor for each event, not for each row."""
        family = self.family
        return family.baseline.n_events if isinstance(family, Cox) and family.baseline else self.estimate.nobs

    @property
    def loglik(self) -> float:
        return self.estimate.goodness.get().loglik
