"""What the three estimators do alike: read the data before the fit, and record the result after it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Frame
from pygam_formula.data.training import Training, read_training
from pygam_formula.design.block import Block
from pygam_formula.design.source import observed_rows, require_rows, usable_rows
from pygam_formula.errors import FitError, FormulaError, GAMError, counted, warn
from pygam_formula.families.base import Family, Response
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.registry import resolve_family
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.results.goodness import Goodness
from pygam_formula.fitting.working_model import NO_THETA
from pygam_formula.formula.model import formula_texts
from pygam_formula.formula.specs import PredictorSpec
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.progress import Progress
from pygam_formula.terms.term import Term, term_columns
from pygam_formula.threads import numerical_work


@contextmanager
def fitting(progress: bool | None = False) -> Iterator[Progress]:
    """The setting in which the numerical work runs."""
    with Progress(progress) as bar, numerical_work():
        try:
            yield bar
        except np.linalg.LinAlgError:
            raise FitError("The model is numerically singular. Use fewer or smoother terms, or rescale.") from None


@dataclass(frozen=True, eq=False)
class Problem:
    """A formula and its data. ``frame``, ``response`` and ``offset`` hold the rows of positive weight."""

    formula: str
    training: Training
    family: ExponentialFamily
    observed: Block
    frame: Frame
    response: Response
    offset: Floats

    @classmethod
    def read(cls, estimator: str, formula: str, data: Any, family: str | Family, **arguments: Any) -> Problem:
        family, texts = resolve_family(family), formula_texts(formula)
        if not isinstance(family, ExponentialFamily):
            raise GAMError(
                f"{estimator} needs an exponential family, which {family.name} is not. Use one such as gaussian, "
                "binomial, poisson, Gamma, negbin(theta) or Tweedie(p), or fit the model with gam."
            )
        if len(texts) != 1:
            raise GAMError(f"{estimator} takes one formula, not {len(texts)}.")
        training = read_training(formula, data, **arguments)
        if random := training.spec.predictors[0].random:
            raise FormulaError(f"{estimator} has no random effects. Fit this model with gam.", random[0].span)
        label = training.spec.response
        family = family.adapted_to(training.response, label)
        observed = observed_rows(training, family)
        used = require_rows(usable_rows(observed), label)
        offset = np.zeros(used.size) if used.offset is None else used.offset[0]
        return cls(texts[0], training, family, observed, used.frame, used.response, offset)

    @property
    def predictor(self) -> PredictorSpec:
        return self.training.spec.predictors[0]

    def require_intercept(self, estimator: str) -> None:
        if not self.predictor.intercept:
            raise GAMError(f"{estimator} centres its terms, so it needs the intercept. Remove the - 1 or the 0 +.")

    def scale(self, eta: Floats, residual_df: float) -> float:
        """The family's own, or else Pearson's estimate."""
        if self.family.known_scale is not None:
            return self.family.known_scale
        pearson = self.family.pearson_sums(self.response, eta[None])[0]
        return float(pearson / residual_df) if residual_df > 1e-6 else np.nan

    def conclude(
        self, terms: Sequence[Term], coef: Floats, edf: Floats, eta: Floats, root: Floats, converged: bool = True
    ) -> Fitted:
        """The record of a fit whose linear predictor is ``eta``, and whose covariance is ``root root'``."""
        training, observed = self.training, self.observed
        every_eta = self._with_unused_rows(terms, coef, eta)[None]
        observations = Observations(
            training.raw, training.frame, observed.response, observed.offset, every_eta, original=training.original
        )
        fitted = Fitted(
            formula=(self.formula,),
            schema=training.schema,
            terms=tuple(terms),
            offsets=(self.predictor.offsets,),
            offset_was_array=training.offset_was_array,
            family=self.family,
            coef=coef,
            edf=edf,
            scale=self.scale(eta, len(eta) - edf.sum()),
            scale_is_known=self.family.known_scale is not None,
            deviance=float(self.family.deviance(self.response, eta[None], NO_THETA).sum()),
            goodness=Lazy.ready(self._goodness(eta[None], len(eta) - edf.sum())),
            converged=converged,
            nobs=len(eta),
            n_dropped=training.n_dropped,
            conditional=Lazy.ready(Covariance(root)),
            observations=observations,
            covariate_summaries=observations.covariate_summaries(training.schema, tuple(terms)),
        )
        self._give_warnings(fitted, eta)
        return fitted

    def _goodness(self, eta: Floats, residual_df: float) -> Goodness:
        family, response = self.family, self.response
        errors = response.y - family.mean(eta, NO_THETA), response.y - response.average
        unexplained, total = np.var(np.sqrt(response.weights) * errors, axis=1)
        return Goodness(
            loglik=np.nan,
            null_deviance=family.null_deviance(response, eta, NO_THETA, self.offset[None]),
            r_squared=float(1 - unexplained / total * (eta.size - 1) / np.float64(residual_df)),
        )

    def _with_unused_rows(self, terms: Sequence[Term], coef: Floats, eta: Floats) -> Floats:
        """Rows of zero weight get their predictions."""
        unused = self.observed.response.weights == 0
        every = np.zeros(len(unused)) if self.observed.offset is None else self.observed.offset[0].copy()
        every[~unused] = eta
        if unused.any():
            every[unused] += design_of(terms, self.observed.frame.take(np.flatnonzero(unused))) @ coef
        return every

    def _give_warnings(self, fitted: Fitted, eta: Floats) -> None:
        family, y = self.family, self.response.y
        if family.known_scale is not None:
            variances = family.variance(family.mean(eta[None], NO_THETA))
            if extreme := np.count_nonzero(variances < 1e-10 * family.variance(np.array(y.mean())) + 1e-14):
                warn(
                    f"In {counted(extreme, 'row')} the fitted probability or mean is numerically 0 or 1. If the "
                    "covariates separate those rows from the rest, the terms concerned mean little there: make them "
                    "smoother."
                )
        elif np.isnan(fitted.scale) or not np.ptp(y) or fitted.deviance <= 1e-16 * fitted.goodness.get().null_deviance:
            warn(
                "The response is constant or is fitted perfectly, so standard errors and tests mean nothing. "
                "Check that it varies, that no covariate is a copy of it, and that the terms leave it some freedom."
            )


def design_of(terms: Sequence[Term], frame: Frame) -> Floats:
    frame = replace(frame, memo=None)
    return np.column_stack([np.empty((frame.size, 0)), *(term.matrix(frame) for term in terms)])


def per_term(terms: Sequence[Term], values: Floats | Bools) -> Floats:
    """The sum of each term's share of a value per coefficient."""
    return np.array([values[columns].sum() for columns in term_columns(terms).values()], dtype=float)


def warn_of_aliasing(terms: Sequence[Term], kept: Bools) -> None:
    if aliased := [term.label for term, lost in zip(terms, per_term(terms, ~kept), strict=True) if lost]:
        warn(
            f"The model is rank deficient: other terms leave nothing for coefficients of {', '.join(aliased)} to "
            "explain, so those are held at zero. Remove the terms that repeat others."
        )
