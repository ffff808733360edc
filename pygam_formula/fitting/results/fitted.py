"""The result of a fit, whichever estimator made it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.correlation.base import Structure
from pygam_formula.correlation.series import Series
from pygam_formula.data.frame import Frame
from pygam_formula.data.original import OriginalData
from pygam_formula.data.schema import Schema
from pygam_formula.errors import GAMError, did_you_mean, warn
from pygam_formula.families.base import Family
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.covariate_summaries import (
    CovariateSummaries,
    LevelValues,
    summarise_covariates,
)
from pygam_formula.fitting.results.goodness import Goodness
from pygam_formula.fitting.results.penalised_fit import PenalisedFit
from pygam_formula.fitting.specification import Specification
from pygam_formula.fitting.theta import ThetaErrors
from pygam_formula.lazy import Caching, Lazy
from pygam_formula.linalg.correlated import correlation_matrix
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.terms.term import Term, term_columns


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete rows of the fit, any of zero weight included.

    Attributes:
        raw: The columns that the variables come from, on the data's own index.
        offset: (predictors, rows), as is ``eta``.
        is_sample: Whether these are only a sample of the rows, as after a fit on a Dask frame.
        original: The data with their incomplete rows, unless a file lacks those.
        series: Those of correlated errors, for the rows of positive weight.
    """

    raw: pd.DataFrame
    frame: Frame
    response: Response
    offset: Floats | None
    eta: Floats
    is_sample: bool = False
    original: OriginalData | None = None
    series: Series | None = None

    def covariate_summaries(self, schema: Schema, terms: tuple[Term, ...]) -> Lazy[CovariateSummaries]:
        return Lazy(lambda: summarise_covariates(schema, terms, self.raw, self.frame, self.response.weights))


@dataclass(frozen=True, eq=False)
class Fitted(Caching):
    """An additive model with its coefficients: all that predictions, tests, plots and saved files work from.

    Attributes:
        offsets: For each linear predictor, the variables that its formula gives as offsets.
        offset_was_array: Whether the ``offset`` argument was an array, which predictions then need again.
        edf: For each term, its effective degrees of freedom.
        scale: φ as reported, and as used in the covariance.
        scale_is_known: Whether tests and intervals take it as known, and so use the normal and χ², not t and F.
        conditional: The coefficients' covariance given the smoothing parameters: φ (X′WX + S)⁻¹ for a penalised fit.
        n_dropped: The number of rows that were left out for missing values.
        observations: None in a model that was saved slim.
        theta: The family's estimated parameters, on their unbounded scale.
        penalised_fit: None for the classical estimators.
        band: The kind of band that ``conditional`` already serves; other kinds are derived from it.
        chosen_vcov: What ``with_vcov`` put in the place of ``conditional`` for tests and intervals, with its name.
        context: The user's own names for the formula. They are never saved.
        unidentified: The labels of the random effects, and "scale", whose variances the design cannot tell apart.
        specification: What was asked for. None for the classical estimators, or if a file has no record of it.
        theta_errors: None if ``theta`` is taken as known, as it can be where it is orthogonal to the mean.
        design_df: The degrees of freedom on which a ``chosen_vcov`` was estimated: its clusters less its strata.
    """

    formula: tuple[str, ...]
    schema: Schema
    terms: tuple[Term, ...]
    offsets: tuple[tuple[str, ...], ...]
    offset_was_array: bool
    family: Family
    coef: Floats
    edf: Floats
    scale: float
    scale_is_known: bool
    conditional: Lazy[Covariance]
    deviance: float
    goodness: Lazy[Goodness]
    converged: bool
    nobs: int
    n_dropped: int
    observations: Observations | None
    covariate_summaries: Lazy[CovariateSummaries]
    theta: Floats = field(default_factory=lambda: np.empty(0))
    penalised_fit: PenalisedFit | None = None
    band: str = "bayes"
    chosen_vcov: tuple[str, Covariance] | None = None
    context: Mapping[str, Any] = field(default_factory=dict)
    unidentified: tuple[str, ...] = ()
    specification: Specification | None = None
    theta_errors: ThetaErrors | None = None
    design_df: float | None = None

    @cached_property
    def columns(self) -> dict[Term, slice]:
        """Each term's coefficients."""
        return term_columns(self.terms)

    @property
    def coef_names(self) -> list[str]:
        return [name for term in self.terms for name in term.coef_names]

    @property
    def effects(self) -> tuple[Term, ...]:
        """The terms without the intercepts."""
        return tuple(term for term in self.terms if term.variables)

    @property
    def residual_df(self) -> float:
        return self.nobs - self.edf_total

    @property
    def uses_t(self) -> bool:
        """Whether errors follow Student's t, as they do where the scale was estimated, rather than the normal."""
        return not self.scale_is_known and self.residual_df > 0

    @property
    def error_df(self) -> float | None:
        """The degrees of freedom of t and F, unless Satterthwaite's take their place; None for the normal and χ²."""
        return self.design_df or (self.residual_df if self.uses_t else None)

    @property
    def uses_chi_square(self) -> bool:
        """Whether Wald tests are reported as z and χ², rather than as t and F."""
        return self.scale_is_known and self.design_df is None

    @property
    def predictor_names(self) -> list[str]:
        """Numbered as the terms' labels are."""
        return [f"eta.{number}" if number else "eta" for number in range(self.family.n_formulas)]

    @property
    def penalised(self) -> PenalisedFit:
        """``penalised_fit``, for code that only the results of ``gam`` and ``bam`` reach."""
        assert self.penalised_fit is not None
        return self.penalised_fit

    @cached_property
    def sp(self) -> dict[Term, Floats]:
        """Each term's smoothing parameters."""
        spans = slices_of([len(term.penalties) for term in self.terms])
        return {term: self.penalised.sp[span] for term, span in zip(self.terms, spans, strict=True)}

    @property
    def correlation(self) -> Structure | None:
        """That of the errors, with its parameters."""
        return self.penalised_fit.settings.correlation if self.penalised_fit else None

    @cached_property
    def angle_positions(self) -> dict[Term, Ints]:
        """Where each term's correlations stand among the fit's ``angles``."""
        spans = slices_of([term.n_correlations for term in self.terms])
        return {term: np.arange(span.start, span.stop) for term, span in zip(self.terms, spans, strict=True)}

    def relative_covariance(self, term: Term) -> Floats:
        """For a mixed model's term, the prior covariance of one group's coefficients, over φ."""
        angles, deviations = self.penalised.angles[self.angle_positions[term]], self.sp[term] ** -0.5
        return correlation_matrix(angles, len(deviations)) * np.outer(deviations, deviations)

    @property
    def edf_total(self) -> float:
        return float(self.edf.sum())

    @property
    def corrected_edf(self) -> float:
        """With the smoothing parameters' uncertainty, where it is known."""
        penalised = self.penalised
        if not penalised.uncertainty:
            return self.edf_total
        return min(self.edf_total + penalised.uncertainty.get().extra_edf, float(penalised.ref_df.sum()))

    @property
    def likelihood_df(self) -> float:
        """The degrees of freedom that the AIC counts."""
        estimates_scale = self.penalised.settings.scale is None and self.family.known_scale is None
        return (
            self.corrected_edf
            + estimates_scale
            + len(self.theta)
            + (self.correlation.n_estimated if self.correlation else 0)
        )

    @property
    def aic(self) -> float:
        """The conditional AIC."""
        return 2 * (self.likelihood_df - self.loglik)

    @property
    def bic_size(self) -> int:
        """The sample size that the BIC counts. A partial likelihood has a factor for each event, not for each row."""
        return self.family.baseline.n_events if self.family.baseline else self.nobs

    @property
    def loglik(self) -> float:
        return self.goodness.get().loglik

    @property
    def values_by_level(self) -> Mapping[str, LevelValues]:
        """What each factor determines."""
        return self.covariate_summaries.get().by_level

    @property
    def vcov_name(self) -> str:
        return self.chosen_vcov[0] if self.chosen_vcov else "bayes"

    def covariance(self, unconditional: bool = False) -> Covariance:
        """The covariance behind tests and intervals; if ``unconditional``, with the smoothing parameters' errors."""
        covariance = self.chosen_vcov[1] if self.chosen_vcov else self.conditional.get()
        covariance = covariance.plus(self.theta_errors.coef_root) if self.theta_errors else covariance
        if unconditional and self.penalised_fit and (uncertainty := self.penalised_fit.uncertainty):
            return covariance.plus(uncertainty.get().extra_root, uncertainty.get().extra_sparse_root)
        if unconditional and any(penalty.sp is None for term in self.terms for penalty in term.penalties):
            warn(
                "unconditional=True has no effect here: the uncertainty of the smoothing parameters is known only "
                'where REML or ML chose them. Fit with method="REML".'
            )
        return covariance

    def term(self, given: object) -> Term:
        """A term by its label, in which spaces don't matter, or by its position among the smooths."""
        if isinstance(given, Integral) and not isinstance(given, bool):
            # The parametric terms follow the smooths, as in a plot of all the terms.
            ordered = sorted(self.effects, key=lambda term: not term.is_smooth)
            if -len(ordered) <= int(given) < len(ordered):
                return ordered[int(given)]
            listed = ", ".join(f"{position}: {term.label}" for position, term in enumerate(ordered)) or "none"
            raise GAMError(f"There is no term at position {given}. The terms are {listed}.")
        for tidy in (str, without_spaces):
            for term in self.terms:
                if isinstance(given, str) and tidy(term.label) == tidy(given):
                    return term
        labels = [term.label for term in self.terms]
        # A label leaves out the options that the term had in the formula.
        hint = did_you_mean(re.sub(r",\s*[\w.]+\s*=.*", ")", str(given)), labels)
        raise GAMError(f"The model has no term {given!r}.{hint} Its terms are {', '.join(labels)}.")

    def rows(self, purpose: str, *, sample_will_do: bool = False) -> Observations:
        """The rows of the fit, or an error that says why ``purpose``, such as "residuals()", cannot have them."""
        if self.observations is None:
            raise GAMError(
                f"{purpose} needs the rows of the fit, but this model was saved with slim=True and holds none. "
                "Use predict(data), or save the model whole."
            )
        if self.observations.is_sample and not sample_will_do:
            raise GAMError(
                f"{purpose} needs all the rows of the fit, but this model was fitted to a Dask frame and holds only "
                "a sample. Use predict on the Dask frame."
            )
        return self.observations


def without_spaces(label: str) -> str:
    return "".join(label.split())
