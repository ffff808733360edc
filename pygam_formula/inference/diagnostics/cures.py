"""The call that cures each fault of a family, chosen by what the family declares and what the model can take."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np

from pygam_formula.data.frame import Column, Factor, numbers
from pygam_formula.families.links import POSITIVE, REAL
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.checked_rows import CheckedRows

_SAME = ". ~ ."


def update_call(fitted: Fitted, formula: str | Sequence[str] | None = None, **options: object) -> str:
    """Text to paste. A model that lacks its rows needs the data again."""
    arguments = [] if formula is None else [json.dumps(formula, ensure_ascii=False)]
    arguments += ["data=data"] if fitted.observations is None or fitted.observations.is_sample else []
    arguments += [f"{name}={json.dumps(each) if isinstance(each, str) else each}" for name, each in options.items()]
    return f"model.update({', '.join(arguments)})"


def covariates(checked: CheckedRows) -> dict[str, Column]:
    """The model's variables of one column, but for the groups of random effects."""
    terms, frame = checked.fitted.terms, checked.rows.frame
    groups = {name for term in terms for name in term.random_factors}
    names = (name for term in terms for name in term.variables if name not in groups)
    return {name: frame[name] for name in names if numbers(frame[name]).ndim == 1}


def of_dispersion(checked: CheckedRows, is_over: bool) -> str:
    fitted, family = checked.fitted, checked.fitted.family
    if not family.is_exponential:
        is_plain_count = family.is_count and family.link_of_mean and checked.response.is_one_number
        if is_over or not is_plain_count or family.n_predictors > 1:
            return _whatever_the_family(checked)
    if checked.trials is None or fitted.scale != 1 or not family.has_likelihood:
        return f"Estimate the scale: {update_call(fitted, scale=-1)}."
    if not family.is_count:
        return f"Estimate the dispersion: {_with_family(checked, 'quasibinomial', 'logit')}."
    if is_over and checked.are_normal:
        return f"Use the negative binomial: {_with_family(checked, 'nb', 'log')}."
    return f"Estimate the dispersion: {_with_family(checked, 'quasipoisson', 'log')}."


def of_zeros(checked: CheckedRows, are_too_many: bool) -> str:
    fitted, family, own = checked.fitted, checked.fitted.family, _formula(checked, list(covariates(checked)))
    if family.mean_range == REAL:
        return f"The Tweedie family is for amounts with exact zeros: {update_call(fitted, family='tw')}."
    if not family.is_count and checked.trials is not None:
        return f"Allow for the extra variation: {_with_family(checked, 'quasibinomial', 'logit')}."
    if not family.is_count:
        two = "two models: a binomial one of whether the response is zero, and a Gamma one of the other rows"
        if not _is_amount(checked):
            return f"Fit {two}."
        twlss = update_call(fitted, [_SAME, "~ 1", own], family="twlss")
        return f"Give the scale, which governs the zeros, a formula of its own: {twlss}. Or fit {two}."
    if family.n_predictors > 1:
        return _whatever_the_family(checked)
    if not (checked.response.y == 0).any():
        return f"If a zero is impossible, model the count less 1: {update_call(fitted, 'I(. - 1) ~ .')}."
    hurdle = update_call(fitted, [_SAME, own], family="ziplss")
    first = "If that is still so with nb, give" if family.is_exponential and are_too_many else "Give"
    return f"{first} the zeros a formula of their own: {hurdle}."


def of_spread(checked: CheckedRows, names: Sequence[str], grows_with_mean: bool) -> str:
    fitted, family, spread = checked.fitted, checked.fitted.family, _formula(checked, names)
    gamma = _gamma_too(checked) if grows_with_mean else ""
    if fitted.correlation:
        weights = "model.update(weights=1 / model.variance_function().predict())"
        return f"Weight the rows by their precision: {weights}.{gamma}"
    scales = [at for at, name in enumerate(family.mean_names or ()) if name in ("log_scale", "inverse_sd")]
    if scales and scales[0] < family.n_formulas:
        known = {name for term in fitted.terms if scales[0] in term.predictors for name in term.variables}
        if lacking := [name for name in names if name not in known]:
            formulas = [_SAME, *["~ ."] * (family.n_formulas - 1)]
            formulas[scales[0]] = _formula(checked, lacking).replace("~", "~ . +", 1)
            return f"Add to the formula for the spread: {update_call(fitted, formulas)}."
        return "Raise k in the formula for the spread, or add interactions to it."
    if _is_normal(checked) and not checked.response.is_weighted:
        link = family.links[0].name
        gaulss = "gaulss" if link == "identity" else f"gaulss(link=list({link}, logb))"
        return f"Model the spread too: {update_call(fitted, [_SAME, spread], family=gaulss)}.{gamma}"
    if _is_amount(checked) and not checked.response.is_weighted:
        has_zeros = checked.response.y.min() == 0
        formulas, name = ([_SAME, "~ 1", spread], "twlss") if has_zeros else ([_SAME, spread], "gammals")
        return f"Model the spread too: {update_call(fitted, formulas, family=name)}."
    return _whatever_the_family(checked)


def of_skewness(checked: CheckedRows, is_to_the_right: bool) -> str:
    gamma = _gamma_too(checked) if is_to_the_right else ""
    if (response := _on_the_real_line(checked)) and not checked.fitted.correlation:
        shash = update_call(checked.fitted, [response, "~ 1", "~ 1", "~ 1"], family="shash")
        return f"Use a family that can be skewed: {shash}.{gamma}"
    return gamma.strip() or _whatever_the_family(checked)


def of_tails(checked: CheckedRows) -> str:
    if response := _on_the_real_line(checked):
        scat = update_call(checked.fitted, None if response == _SAME else response, family="scat")
        return f"If there are none, use t errors: {scat}."
    return _whatever_the_family(checked)


def _whatever_the_family(checked: CheckedRows) -> str:
    if checked.fitted.correlation or checked.rows.is_sample:
        return "Try another family, or a transformation of the response."
    return 'For confidence intervals that do not rest on the family, use model.with_vcov("sandwich").'


def _with_family(checked: CheckedRows, name: str, default_link: str) -> str:
    link = checked.fitted.family.links[0].name
    return update_call(checked.fitted, family=name if link == default_link else f"{name}(link={link})")


def _gamma_too(checked: CheckedRows) -> str:
    if not (_is_normal(checked) and checked.response.y.min() > 0):
        return ""
    return f" As the response is positive, {update_call(checked.fitted, family='Gamma(link=log)')} may do."


def _on_the_real_line(checked: CheckedRows) -> str | None:
    """The formula that suits a family of any real number, if there is one: for an amount, that of its log."""
    if _is_normal(checked):
        return _SAME
    return "log(.) ~ ." if _is_amount(checked) and checked.response.y.min() > 0 else None


def _is_normal(checked: CheckedRows) -> bool:
    return checked.fitted.family.is_exponential and checked.fitted.family.mean_range == REAL


def _is_amount(checked: CheckedRows) -> bool:
    family = checked.fitted.family
    is_plain = family.n_predictors == 1 and checked.response.is_one_number
    return is_plain and family.mean_range == POSITIVE and not family.is_count


def _formula(checked: CheckedRows, names: Sequence[str]) -> str:
    """With a smooth of each that has enough values for one."""
    columns = {name: checked.rows.frame[name] for name in names}
    smooth = {name for name, each in columns.items() if not isinstance(each, Factor) and len(np.unique(each)) > 10}
    return f"~ {' + '.join(f's({name})' if name in smooth else name for name in names) or 1}"
