"""Tests of a model's terms, tests between nested models, and tables of information criteria."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.errors import GAMError, warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.reporting import summary
from pygam_formula.inference.reporting.report import (
    SMOOTHS_TITLE,
    PrintedTable,
    Report,
    WholeFrame,
    smooth_table,
    statistic_columns,
)
from pygam_formula.inference.significance.wald import parametric_test, whole_tail
from pygam_formula.inference.variance_parameters import VarianceParameters


@dataclass(frozen=True, eq=False, repr=False)
class TermTests(Report):
    """A Wald test of each term, given all the others.

    Attributes:
        parametric: ``df``, ``statistic`` and ``p_value`` of each parametric term, a factor's levels taken together.
        smooths: As in the summary.
    """

    _header: tuple[str, ...]
    parametric: pd.DataFrame
    smooths: pd.DataFrame
    _uses_chi_square: bool

    def _items(self) -> Iterator[str | PrintedTable]:
        yield from self._header
        if len(self.parametric):
            columns = {"df": [f"{df:g}" for df in self.parametric["df"]]}
            columns |= statistic_columns(self.parametric, self._uses_chi_square)
            yield from ("", "Parametric Terms:", PrintedTable(list(self.parametric.index), columns))
        if len(self.smooths):
            yield from ("", SMOOTHS_TITLE, smooth_table(self.smooths, self._uses_chi_square))


def term_tests(fitted: Fitted) -> TermTests:
    covariance, tests = fitted.covariance(), {}
    for term in (term for term in fitted.effects if not term.is_smooth):
        own = fitted.columns[term]
        tests[term.label] = parametric_test(
            fitted.coef[own], covariance[own].dense_root(), summary.denominator(fitted, term)
        )
    parametric = pd.DataFrame(np.reshape(list(tests.values()), (-1, 3)), list(tests), ["df", "statistic", "p_value"])
    if fitted.uses_chi_square and VarianceParameters.behind_tests(fitted):
        parametric["statistic"] *= parametric["df"]  # χ² as in mgcv, although few groups refer it to F
    return TermTests(summary.header(fitted), parametric, summary.smooth_tests(fitted), fitted.uses_chi_square)


def nested_tests(fits: Sequence[Fitted]) -> pd.DataFrame:
    """Each model against the one before it: by F where an exponential family's scale is estimated, else by χ²."""
    require_same_data(fits, "anova")
    if any(fitted.vcov_name.startswith(("sandwich", "jackknife")) for fitted in fits):
        raise GAMError(
            "anova of several models is a comparison of deviances, which a sandwich or jackknife cannot correct. "
            "Use anova(model) of the larger one, for Wald tests of its terms."
        )
    if any(map(_has_variance_parameters, fits)):
        return _likelihood_ratio_tests(fits)
    for pair in pairwise(fits):
        small, large = sorted(pair, key=_residual_df, reverse=True)
        _check_nested(small, large)
        _warn_of_penalised_terms(small, large)
    largest = min(fits, key=_residual_df)
    is_exponential = largest.family.is_exponential
    scale = largest.scale
    residual_df = _residual_df(largest) if is_exponential and largest.penalised.settings.scale is None else None
    # Where a family's own parameters differ between the fits, only the likelihoods can be compared.
    deviances = [
        fitted.deviance if is_exponential and not fitted.correlation else -2 * fitted.loglik * scale for fitted in fits
    ]
    table = pd.DataFrame({"resid_df": map(_residual_df, fits), "resid_deviance": deviances}, _names(fits))
    df, deviance = (-np.diff(table[column], prepend=np.nan) for column in table)
    chi_square = np.sign(df) * deviance / scale
    chi_square[(df == 0) | (chi_square < 0)] = np.nan
    p_values = [whole_tail(*pair, residual_df) for pair in zip(chi_square, np.abs(df), strict=True)]
    statistic = chi_square if residual_df is None else chi_square / np.abs(df)
    return WholeFrame(table.assign(df=df, deviance=deviance, statistic=statistic, p_value=p_values))


def call_for_ml(fits: Sequence[Fitted]) -> bool:
    """Whether these are mixed models that can be compared only once they have been fitted again by ML."""
    can_refit = all(each.observations and each.specification and not _has_no_likelihood(each) for each in fits)
    is_all_ml = all(each.penalised.settings.method == "ML" for each in fits)
    is_mixed = any(map(_has_variance_parameters, fits))
    return is_mixed and can_refit and not is_all_ml and not _have_comparable_likelihoods(fits)


def _have_comparable_likelihoods(fits: Sequence[Fitted]) -> bool:
    return fits[0].penalised.settings.is_marginal and _has_comparable_scores(fits)


def _has_no_likelihood(fitted: Fitted) -> bool:
    return not fitted.family.has_likelihood or bool(fitted.correlation and not fitted.family.is_least_squares)


def _has_variance_parameters(fitted: Fitted) -> bool:
    """Whether it has lme4's terms, or estimates the errors' correlation."""
    return any(term.is_mixed for term in fitted.terms) or bool(fitted.correlation and fitted.correlation.n_estimated)


def _likelihood_ratio_tests(fits: Sequence[Fitted]) -> pd.DataFrame:
    """As in lme4 and nlme, of the marginal likelihoods. A smooth counts as its null space and its variance."""
    for pair in pairwise(fits):
        _check_nested(*sorted(pair, key=_n_parameters))
    if any(map(_has_no_likelihood, fits)):
        raise GAMError("PQL and the quasi families give mixed models no likelihood to compare. Use anova(model).")
    if not _have_comparable_likelihoods(fits):
        raise GAMError(
            'These mixed models\' scores cannot be compared. Fit them with method="ML", and otherwise alike.'
        )
    rows = [(fitted.nobs - _n_parameters(fitted), 2 * fitted.penalised.score) for fitted in fits]
    table = pd.DataFrame(rows, _names(fits), ["resid_df", "resid_deviance"], float)
    df, deviance = (-np.diff(table[column], prepend=np.nan) for column in table)
    chi_square = np.where(df == 0, np.nan, np.maximum(np.sign(df) * deviance, 0))
    p_values = special.chdtrc(np.abs(df), chi_square)
    return WholeFrame(table.assign(df=df, deviance=deviance, statistic=chi_square, p_value=p_values))


def _n_parameters(fitted: Fitted) -> int:
    penalised, correlation = fitted.penalised, fitted.correlation
    fixed = sum(term.null_dimension if term.penalties else term.size for term in fitted.terms) - penalised.aliased.sum()
    variances = penalised.sp_position.max(initial=-1) + 1 + len(penalised.angles) + (penalised.settings.scale is None)
    return int(fixed + variances + len(fitted.theta) + (correlation.n_estimated if correlation else 0))


def _residual_df(fitted: Fitted) -> float:
    """n − tr(2F − F²), less what not knowing the smoothing parameters adds."""
    return fitted.nobs - float(fitted.penalised.ref_df.sum()) - (fitted.corrected_edf - fitted.edf_total)


def _check_nested(small: Fitted, large: Fitted) -> None:
    kinds = [f"{each.family.name}({', '.join(link.name for link in each.family.links)})" for each in (small, large)]
    if kinds[0] != kinds[1] or _errors_of(small) != _errors_of(large):
        differ = (
            f"their families are {' and '.join(kinds)}" if kinds[0] != kinds[1] else "they differ in rho or correlation"
        )
        raise GAMError(f"anova needs nested models, but {differ}. Use compare() for their AICs.")
    if missing := sorted(_columns(small) - _columns(large)):
        warn(
            f"The models are not nested, as only the smaller one uses {', '.join(missing)}, so the p-value means "
            "little. Use compare() for their AICs."
        )


def _warn_of_penalised_terms(small: Fitted, large: Fitted) -> None:
    shared = {term.label for term in small.terms}
    added = [term for term in large.terms if term.label not in shared]
    if added and all(term.is_smooth and not term.null_dimension for term in added):
        warn(
            f"The models differ only in {', '.join(term.label for term in added)}, which can be penalised to zero, "
            "so this p-value is much too low. Use the term's own test, in summary() or anova(model)."
        )


def _columns(fitted: Fitted) -> set[str]:
    return {column for term in fitted.terms for label in term.variables for column in fitted.schema.columns_of(label)}


def criteria_table(fits: Sequence[Fitted]) -> pd.DataFrame:
    require_same_data(fits, "compare")
    if any(fitted.correlation and not fitted.family.is_least_squares for fitted in fits):
        warn(
            "With correlated errors only a Gaussian model has a likelihood. The others' AICs take the rows as "
            "independent, and cannot choose a correlation: see their autocorrelation()."
        )
    loglik = np.array([fitted.loglik for fitted in fits])
    df = np.array([fitted.likelihood_df for fitted in fits])
    aic = np.array([fitted.aic for fitted in fits])
    columns = {
        "family": [fitted.family.name for fitted in fits],
        "edf": [fitted.edf_total for fitted in fits],
        "df": df,
        "loglik": loglik,
        "aic": aic,
        "delta_aic": aic - np.fmin.reduce(aic),
        "bic": np.log(fits[0].bic_size) * df - 2 * loglik,
        "deviance_explained": [summary.deviance_explained(fitted) for fitted in fits],
    }
    if _has_comparable_scores(fits):
        columns["score"] = [fitted.penalised.score for fitted in fits]
    return WholeFrame(columns, _names(fits))


def _names(fits: Sequence[Fitted]) -> pd.Index:
    """The formulas, numbered where one comes again."""
    texts = [", ".join(fitted.formula) for fitted in fits]
    repeats = [texts[:position].count(text) for position, text in enumerate(texts)]
    return pd.Index([f"{text} [{n + 1}]" if n else text for text, n in zip(texts, repeats, strict=True)], name="model")


def _errors_of(fitted: Fitted) -> object:
    """What is assumed, rather than estimated, of the errors' correlation."""
    correlation = fitted.correlation
    return (correlation.name, correlation.given) if correlation and correlation.is_fixed else None


def require_same_data(fits: Sequence[Fitted], caller: str) -> None:
    if len(fits) > 1 and any(each.family.fits_quantile for each in fits):
        raise GAMError(
            f"{caller} compares likelihoods, but a quantile model has only a loss, on a scale of its own. Compare the "
            "pinball scores of cross_validate(), or test the terms of the larger model with anova(model)."
        )
    for number, other in enumerate(fits[1:], start=2):
        if difference := _difference(fits[0], other):
            raise GAMError(
                f"{caller} needs models fitted to the same rows and response, but models 1 and {number} {difference}"
            )


def _difference(first: Fitted, other: Fitted) -> str | None:
    if first.family.has_partial_likelihood != other.family.has_partial_likelihood:
        return "are not both cox.ph, whose partial likelihood is of the order of the times alone."
    if first.nobs != other.nobs:
        cure = "Drop the rows that are incomplete for either, and refit." if first.n_dropped + other.n_dropped else ""
        return f"have {first.nobs:,} and {other.nobs:,} rows. {cure or 'Fit both to one frame.'}"
    if _same_outcomes(first, other):
        return None
    if first.schema.response != other.schema.response:
        return (
            f"have the responses {first.schema.response!r} and {other.schema.response!r}. "
            "In place of a transformed response, try a link, as in Gamma(link=log)."
        )
    return f"differ in their rows, their weights or their values of {first.schema.response!r}. Fit both to one frame."


def _same_outcomes(first: Fitted, other: Fitted) -> bool:
    if not (first.observations and other.observations) or first.observations.is_sample or other.observations.is_sample:
        return first.schema.response == other.schema.response and _same_null_deviance(first, other)
    one, two = _outcomes(first, first.observations), _outcomes(other, other.observations)
    if one.shape != two.shape:
        return False
    # The same rows may come in another order.
    return _close(one, two) or (
        one.index.is_unique and one.index.nlevels == two.index.nlevels and _close(one.reindex(two.index), two)
    )


def _outcomes(fitted: Fitted, rows: Observations) -> pd.DataFrame:
    response = rows.response
    # Each family numbers its classes in its own way.
    first_code = response.y.min() if fitted.family.has_classes else 0
    columns = [response.outcomes - first_code, response.weights]
    return pd.DataFrame(np.column_stack(columns), rows.raw.index)[response.weights > 0]


def _close(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    one, two = first.to_numpy(), second.to_numpy()
    return bool((np.abs(one - two) <= 1e-7 * np.ptp(two, axis=0) + 1e-12 * np.abs(two)).all())


def _same_null_deviance(first: Fitted, other: Fitted) -> bool:
    """Whether the null deviances agree: the only check of the response when a model lacks its rows."""
    alike = first.family == other.family and not len(first.theta) and first.family.n_predictors == 1
    for fitted in (first, other):
        has_offset = any(fitted.offsets) or fitted.schema.offset or fitted.offset_was_array
        alike = alike and not has_offset and not fitted.terms[0].variables
    one, two = (each.goodness.get().null_deviance for each in (first, other))
    return not alike or bool(np.isclose(one, two, atol=0))


def _has_comparable_scores(fits: Sequence[Fitted]) -> bool:
    """REML integrates out the unpenalised coefficients, so it compares only models that have the same ones."""
    criteria = {
        (each.penalised.settings.criterion, each.penalised.settings.gamma, each.penalised.settings.scale)
        for each in fits
    }
    families = {(each.family.name, each.family.links) for each in fits}
    # Under PQL each score is that of the fit's own working response.
    is_pql = any(each.penalised.settings.uses_working_models and not each.family.is_least_squares for each in fits)
    if len(criteria) > 1 or len(families) > 1 or (is_pql and any(_is_mixed(each) for each in fits)):
        return False
    return not fits[0].penalised.settings.method.endswith("REML") or len(set(map(_fixed_effects, fits))) == 1


def _is_mixed(fitted: Fitted) -> bool:
    return fitted.penalised.settings.is_mixed or fitted.correlation is not None


def _fixed_effects(fitted: Fitted) -> frozenset[object]:
    return frozenset(
        (term.coef_names, term.basis, term.null_dimension)
        for term in fitted.terms
        if not term.is_smooth or term.null_dimension or any(penalty.sp == 0 for penalty in term.penalties)
    )
