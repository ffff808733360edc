"""What predictions, effects and plots need to know of a fitted model, however it was fitted."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from pygam_formula.arguments import checked_level
from pygam_formula.arrays import Floats
from pygam_formula.data.schema import Schema
from pygam_formula.errors import GAMError, did_you_mean, warn
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.results.covariate_summaries import CovariateSummaries
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.smoothness.uncertainty import SmoothingUncertainty
from pygam_formula.lazy import Caching, Lazy
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.terms.term import Term, term_columns


@dataclass(frozen=True, eq=False)
class State(Caching):
    """An additive model with its coefficients.

    Attributes:
        offsets: For each linear predictor, the variables that its formula gives as offsets.
        offset_was_array: Whether the ``offset`` argument was an array, which predictions then need again.
        edf: One for each term.
        conditional: The coefficients' covariance, given the smoothness.
        observations: None in a model that was saved slim.
        theta: The family's estimated parameters, on their unbounded scale.
        uncertainty: None unless REML or ML chose the smoothness.
        group_variances: By label, the prior variances of one group's coefficients in each term with groups.
        band: The kind of band that ``conditional`` already serves; other kinds are derived from it.
        context: The user's own names for the formula. They are never saved.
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
    nobs: int
    conditional: Lazy[Covariance]
    observations: Observations | None
    landmarks: Lazy[CovariateSummaries]
    theta: Floats = field(default_factory=lambda: np.empty(0))
    uncertainty: Lazy[SmoothingUncertainty] | None = None
    group_variances: Mapping[str, Floats] = field(default_factory=dict)
    band: str = "bayes"
    context: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, fitted: Fitted) -> State:
        estimate = fitted.estimate
        with np.errstate(all="ignore"):
            precisions = {
                term.label: sum(sp * each.matrix.diagonal() for sp, each in zip(own, term.penalties, strict=True))
                for term, own in fitted.sp.items()
                if term.groups and term.penalties
            }
            variances = {label: np.where(each > 0, estimate.scale / each, 0) for label, each in precisions.items()}
        # After fREML, mgcv reports t and F for the extended families, although their scale is one.
        is_fast_and_extended = fitted.settings.method == "fREML" and not isinstance(fitted.family, ExponentialFamily)
        return cls(
            formula=fitted.formula,
            schema=fitted.schema,
            terms=fitted.terms,
            offsets=fitted.offsets,
            offset_was_array=fitted.offset_was_array,
            family=fitted.family,
            coef=estimate.coef,
            edf=estimate.edf,
            scale=estimate.scale,
            scale_is_known=fitted.settings.scale is not None and not is_fast_and_extended,
            nobs=estimate.nobs,
            conditional=Lazy.ready(estimate.covariance),
            observations=fitted.observations,
            landmarks=fitted.landmarks,
            theta=estimate.theta,
            uncertainty=estimate.uncertainty,
            group_variances=variances,
        )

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
        return self.nobs - float(self.edf.sum())

    @property
    def uses_t(self) -> bool:
        """Whether errors follow Student's t, as they do where the scale was estimated, rather than the normal."""
        return not self.scale_is_known and self.residual_df > 0

    @property
    def predictor_names(self) -> list[str]:
        """Numbered as the terms' labels are."""
        return [f"eta.{number}" if number else "eta" for number in range(self.family.n_predictors)]

    def covariance(self, unconditional: bool = False) -> Covariance:
        if unconditional and self.uncertainty:
            return self.conditional.get().plus(self.uncertainty.get().extra_root)
        if unconditional and any(penalty.sp is None for term in self.terms for penalty in term.penalties):
            warn(
                "unconditional=True has no effect here: the uncertainty of the smoothing parameters is known only "
                'where REML or ML chose them. Fit with method="REML".'
            )
        return self.conditional.get()

    def multiplier(self, level: float) -> float:
        """How many standard errors an interval reaches to each side: Student's t where the scale was estimated."""
        upper = (1 + checked_level(level)) / 2
        return float(special.stdtrit(self.residual_df, upper) if self.uses_t else special.ndtri(upper))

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
