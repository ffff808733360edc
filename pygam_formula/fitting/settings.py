"""The choices that govern a fit, checked against the family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pygam_formula.arguments import checked_positive, is_number
from pygam_formula.correlation.base import Structure
from pygam_formula.errors import GAMError, did_you_mean, warn
from pygam_formula.families.base import Family
from pygam_formula.fitting.control import Control

_NCV = ("NCV", "QNCV")
_METHODS = {name: name for name in ("GCV.Cp", "REML", "ML", "fREML", *_NCV, "OCV", "GACV.Cp")} | {"GCV": "GCV.Cp"}


@dataclass(frozen=True)
class Settings:
    """How smoothness is to be chosen, and what is assumed of the errors.

    Attributes:
        scale: φ, where it is known.
        correlation: That of the errors. In a fitted model it has its estimated parameters.
        is_mixed: Whether the model is one of lme4's or nlme's, which report the scale that REML or ML estimated.
        is_pql: Whether to use penalised quasi-likelihood even though the errors are independent.
    """

    method: str
    gamma: float
    scale: float | None
    control: Control
    correlation: Structure | None = None
    is_mixed: bool = False
    is_pql: bool = False

    @classmethod
    def of(
        cls,
        family: Family,
        method: str | None,
        gamma: float,
        scale: float | None,
        correlation: Structure | None,
        control: Mapping[str, float] | None,
        is_mixed: bool = False,
    ) -> Settings:
        method = _method(method, family, correlation is not None)
        gamma = checked_positive("gamma", gamma)
        if method == "OCV" and (gamma != 1 or scale):
            raise GAMError('method="OCV" has no use for gamma or scale. Leave them out, or use method="GCV.Cp".')
        _check_correlation(correlation, method, family)
        return cls(method, gamma, _known_scale(scale, method, family), Control.of(control), correlation, is_mixed)

    @property
    def is_marginal(self) -> bool:
        return self.method.endswith("ML")

    @property
    def is_ncv(self) -> bool:
        return self.method in _NCV

    def searches_scale(self, family: Family) -> bool:
        """Whether φ is one of the criterion's parameters, as it is where that is a log-likelihood."""
        return self.scale is None and (self.is_marginal or not family.is_exponential)

    @property
    def uses_working_models(self) -> bool:
        """Whether the criterion is that of each step's least-squares problem, as under fREML and PQL."""
        return self.method == "fREML" or self.is_pql or self.correlation is not None

    @property
    def criterion(self) -> str:
        """The criterion's name as mgcv reports it."""
        if self.method.endswith(".Cp"):
            return self.method.removesuffix(".Cp") if self.scale is None else "UBRE"
        return self.method


def _method(given: str | None, family: Family, is_correlated: bool) -> str:
    exponential = family.is_exponential
    if given is None:
        return "GCV.Cp" if exponential else "REML"
    method = {name.casefold(): method for name, method in _METHODS.items()}.get(str(given).casefold())
    if method is None:
        names = ", ".join(map(repr, _METHODS))
        raise GAMError(f"method must be one of {names}, not {given!r}.{did_you_mean(str(given), _METHODS)}")
    if method == "OCV" and not family.is_least_squares:
        raise GAMError('method="OCV" needs the gaussian family with the identity link. Use "NCV" or "REML".')
    if method in _NCV:
        if family.is_survival:
            raise GAMError(f'{method} needs a likelihood that is a sum over rows, unlike that of cox.ph. Use "REML".')
        return method
    if exponential or method in ("REML", "ML") or (method == "fREML" and (family.has_working_model or is_correlated)):
        return method
    if method != "fREML":
        warn(f'The {family.name} family cannot use {given}, so REML was used. Leave method out, or give "REML".')
    return "REML"


def _known_scale(given: float | None, method: str, family: Family) -> float | None:
    """As in mgcv: a positive scale is known, a negative one is to be estimated, and zero leaves it to the family."""
    if given is not None and not is_number(given):
        raise GAMError(f"scale must be a number: positive if it is known, negative to estimate it; not {given!r}.")
    if not given or given == family.known_scale:
        return family.known_scale
    if family.known_scale is not None and (method in ("REML", "ML") or not family.is_exponential):
        warn(
            f"The {family.name} family has no scale to set under {method}, so scale={given} was not used. "
            "For overdispersion use quasipoisson, quasibinomial or nb()."
        )
        return family.known_scale
    return float(given) if given > 0 else None


def _check_correlation(correlation: Structure | None, method: str, family: Family) -> None:
    if correlation is None:
        return
    if family.n_predictors > 1:
        raise GAMError(f"Correlated errors need a family of one linear predictor, which {family.name} is not.")
    if not method.endswith("ML") and not (method == "GCV.Cp" and family.is_least_squares and correlation.is_fixed):
        raise GAMError(f'{method} cannot fit this model with correlated errors. Leave method out, or give "REML".')
