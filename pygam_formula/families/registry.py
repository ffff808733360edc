"""From R's spelling of a family, such as ``Gamma(link=log)``, to the family. The text is parsed and never run."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from pygam_formula import families
from pygam_formula.errors import FormulaError, GAMError, did_you_mean, warn
from pygam_formula.families.base import Family
from pygam_formula.families.links import LINKS, power
from pygam_formula.formula.calls import evaluate_call
from pygam_formula.formula.parser import parse_call
from pygam_formula.formula.syntax import Call, Literal, Name, Node, deparse, names_in

CONSTRUCTORS: dict[str, Callable[..., Family]] = {
    name.replace("_", "."): getattr(families, name) for name in families.__all__ if name not in ("custom", "power")
}
_SPELLINGS = {name.lower(): name for name in CONSTRUCTORS}
# What to write for the families of statsmodels, pyGAM, scikit-learn, glmmTMB and brms, by their letters alone.
_OTHER_NAMES = {
    "normal linear squarederror": 'Write "gaussian".',
    "logistic logit bernoulli binary logloss": 'For a yes-or-no response, write "binomial".',
    "probit": 'Write "binomial(link=probit)".',
    "negativebinomial negbinomial negbin negbinom nbinom nbinom2 nb2": 'Write "nb", which estimates theta.',
    "nbinom1 nb1": 'For a variance that is a multiple of the mean, write "quasipoisson".',
    "tweedie": 'Write "tw", which estimates the power.',
    "beta betafamily betareg": 'Write "betar".',
    "inversegaussian invgauss invgaussian": 'Write "inverse.gaussian".',
    "lognormal": 'Write "gaussian", with log(y) as the response.',
    "t student studentt tfamily": 'Write "scat".',
    "ordinal cumulative ordered orderedlogit": 'Write "ocat".',
    "multinomial categorical mnlogit": 'Write "multinom".',
    "cox coxph phreg": 'Write "cox.ph".',
    "tobit": 'Write "cnorm".',
    "gev genextremevalue": 'Write "gevlss".',
    "hurdle hurdlepoisson": 'Write "ziplss".',
    "zeroinflatedpoisson zipoisson": 'The nearest is "ziplss", which is a hurdle model and not a mixture.',
    "quantile asymlaplace": "Use qgam().",
}
_EXPECTED = (
    'family must be a name such as "poisson", a call such as "Gamma(link=log)", or an object from '
    "pygam_formula.families"
)


def resolve_family(family: str | Family | Callable[[], Family], context: Mapping[str, Any] | None = None) -> Family:
    """The family that a user means by a string, an object, or (as in R) a constructor that was not called."""
    if isinstance(family, Family):
        return family
    text = next((name for name, constructor in CONSTRUCTORS.items() if family is constructor), family)
    if not isinstance(text, str):
        raise GAMError(f"{_EXPECTED}, not {family!r:.100}.{_advice(type(family).__name__.removesuffix('Dist'))}")
    if set(re.findall(r"(?i)\bzip\b", text)) - {"ziP"}:
        warn(
            '"zip" is taken as mgcv\'s ziP. That is a hurdle model, in which the counts are truncated to exclude zero, '
            "and the chance of a zero depends on their rate. Its coefficients are not those of a zero-inflated "
            'Poisson mixture. Write "ziP" if it is what you mean, or "ziplss" to give the zeros their own formula.'
        )
    # A wrong context is refused with the data.
    return _from_text(text, context) if isinstance(context, Mapping) and context else _from_text_alone(text)


@lru_cache(maxsize=32)
def _from_text_alone(text: str) -> Family:
    return _from_text(text, {})


def _from_text(text: str, context: Mapping[str, Any]) -> Family:
    try:
        call = parse_call(text)
    except FormulaError as error:
        raise FormulaError(f"{_EXPECTED}. {error}") from None
    call = Call(call.name, (), call.span) if isinstance(call, Name) else call
    if not isinstance(call, Call) or not call.function[0].isalpha():
        raise GAMError(f"{_EXPECTED}, not {text!r:.100}.")
    if _known_name(call.function) is None:
        listing = f"{did_you_mean(call.function, CONSTRUCTORS)} The families are {', '.join(CONSTRUCTORS)}."
        raise GAMError(f"There is no family {call.function!r}.{_advice(call.function) or listing}")
    if not call.arguments and (needed := {"Tweedie": "p", "negbin": "theta"}.get(_known_name(call.function) or "")):
        raise GAMError(f"{call.function} needs a known {needed}, as in {call.function}(1.5).{_advice(call.function)}")
    return evaluate_call(_respelt(call, context), {**CONSTRUCTORS, "power": power}, context)


def _advice(name: str) -> str:
    """A sentence, with its leading space, on what to write for another package's family; empty if none is known."""
    key = "".join(filter(str.isalnum, name.lower()))
    return next((f" {advice}" for names, advice in _OTHER_NAMES.items() if key in names.split()), "")


def _known_name(name: str) -> str | None:
    return _SPELLINGS.get(name.lower().replace("_", "."))


def _respelt(node: Node, context: Mapping[str, Any]) -> Node:
    """Gives each family its exact name, and quotes what R takes without quotes: ``log``, ``mu^2``, ``mu(1-mu)``."""
    if isinstance(node, Call) and node.function != "mu":
        arguments = tuple(replace(each, value=_respelt(each.value, context)) for each in node.arguments)
        return replace(node, function=_known_name(node.function) or node.function, arguments=arguments)
    is_link = isinstance(node, Name) and node.name in LINKS and not isinstance(context.get(node.name), str)
    return Literal(deparse(node).replace(" ", ""), node.span) if is_link or "mu" in names_in(node) else node
