"""The choices that govern a fit, checked against the family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pygam_formula.arguments import checked_positive, is_number
from pygam_formula.errors import GAMError, did_you_mean, warn
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.control import Control

_METHODS = {"GCV.Cp": "GCV.Cp", "GCV": "GCV.Cp", "REML": "REML", "ML": "ML", "OCV": "OCV", "fREML": "fREML"}


@dataclass(frozen=True)
class Settings:
    """``scale`` is φ where it is known; ``rho`` the correlation of AR(1) errors."""

    method: str
    gamma: float
    scale: float | None
    rho: float
    control: Control

    @classmethod
    def of(
        cls,
        family: Family,
        method: str | None,
        gamma: float,
        scale: float | None,
        rho: float,
        control: Mapping[str, float] | None,
    ) -> Settings:
        method = _method(method, family)
        gamma = checked_positive("gamma", gamma)
        if method == "OCV" and (gamma != 1 or scale):
            raise GAMError('method="OCV" has no use for gamma or scale. Leave them out, or use method="GCV.Cp".')
        _check_rho(rho, method, family)
        return cls(method, gamma, _known_scale(scale, method, family), float(rho), Control.of(control))

    @property
    def is_marginal(self) -> bool:
        return self.method.endswith("ML")

    @property
    def criterion(self) -> str:
        """The criterion's name as mgcv reports it."""
        return ("GCV" if self.scale is None else "UBRE") if self.method == "GCV.Cp" else self.method


def _method(given: str | None, family: Family) -> str:
    exponential = isinstance(family, ExponentialFamily)
    if given is None:
        return "GCV.Cp" if exponential else "REML"
    method = {name.casefold(): method for name, method in _METHODS.items()}.get(str(given).casefold())
    if method is None:
        names = ", ".join(map(repr, _METHODS))
        raise GAMError(f"method must be one of {names}, not {given!r}.{did_you_mean(str(given), _METHODS)}")
    if method == "OCV" and not family.is_least_squares:
        raise GAMError('method="OCV" needs the gaussian family with the identity link. Use "GCV.Cp" or "REML".')
    if exponential or method in ("REML", "ML") or (method == "fREML" and family.has_working_model):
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
    if family.known_scale is not None and (method in ("REML", "ML") or not isinstance(family, ExponentialFamily)):
        warn(
            f"The {family.name} family has no scale to set under {method}, so scale={given} was not used. "
            "For overdispersion use quasipoisson, quasibinomial or nb()."
        )
        return family.known_scale
    return float(given) if given > 0 else None


def _check_rho(rho: float, method: str, family: Family) -> None:
    if not is_number(rho) or not -1 < rho < 1:
        raise GAMError(f"rho must be a number strictly between -1 and 1, not {rho!r}.")
    is_fast = method == "fREML" and isinstance(family, ExponentialFamily)
    if rho and (method == "OCV" or not (family.is_least_squares or is_fast)):
        raise GAMError(
            'rho needs an exponential family with method="fREML", or the gaussian family with any method but "OCV".'
        )
