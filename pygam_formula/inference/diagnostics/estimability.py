"""What the data cannot pin down: separated rows, runs of zeros, unidentified variances, and very few groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pygam_formula.arrays import Ints
from pygam_formula.data.frame import Factor, numbers
from pygam_formula.errors import counted
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.checked_rows import Finding
from pygam_formula.inference.diagnostics.cures import update_call
from pygam_formula.inference.diagnostics.residuals import at_positions, shown_positions
from pygam_formula.inference.prediction.linear_predictor import predictor_rows
from pygam_formula.terms.term import Term

# A linear predictor with this standard error is not known at all: its limits span the whole range of a probability.
_UNKNOWN = 10.0
_EDGE_ROWS = 200
# A run of zeros is long if it has so many rows, and this share of all. Binary data need more, as half may be zero.
_RUN, _RUN_SHARE, _BINARY_RUN_SHARE = 20, 0.1, 0.3
# Below the first, a z test of 5% between groups rejects 9% or more. Below the second, the intercept's is as bad.
_FEW_GROUPS, _VERY_FEW_GROUPS = 10, 5


def separation(fitted: Fitted, rows: Observations) -> list[Finding]:
    """Rows that are fitted at the end of the range, with no bound on how far."""
    family, response = fitted.family, rows.response
    if not (family.has_classes or np.isin(response.y, family.mean_range).any()) or family.is_survival:
        return []
    at = np.flatnonzero(family.on_edge(response, rows.eta, family.deviance(response, rows.eta, fitted.theta)))
    if len(at):
        frame, covariance = rows.frame.take(at[:: -(-len(at) // _EDGE_ROWS)]), fitted.conditional.get()

        def largest_variance(*terms: Term) -> float:
            return max(covariance.variances(each).max() for each in predictor_rows(fitted, terms, frame))

        if largest_variance(*fitted.terms) > _UNKNOWN**2:
            # A reference level is all in the intercept, so there the other levels' errors show the term.
            variances = covariance.diagonal()
            term = max(
                fitted.effects or fitted.terms,
                key=lambda term: (
                    variances[fitted.columns[term]].max() if _is_of_factors(term, rows) else largest_variance(term)
                ),
            )
            advice = (
                f"Separation: {term.label} predicts the response of {counted(len(at), 'row')} perfectly, so its effect "
                "has no finite estimate, and its intervals and tests mean nothing. "
                f"{_separation_cure(fitted, rows, term)}"
            )
            return [Finding("separation", advice)]
    return [Finding("separation")]


def _is_of_factors(term: Term, rows: Observations) -> bool:
    return not term.is_smooth and all(isinstance(rows.frame[name], Factor) for name in term.variables)


def _separation_cure(fitted: Fitted, rows: Observations, term: Term) -> str:
    if not term.variables:
        return "Check that the response varies."
    is_factor, can_be_named = _is_of_factors(term, rows), term.by is None and term.predictors == (0,)
    if is_factor and can_be_named and term.size >= _VERY_FEW_GROUPS - 1:
        random = update_call(fitted, f". ~ . - {term.label} + (1 | {term.label})")
        return f"Merge its sparse levels, or make it a random effect: {random}."
    milder = "Merge its sparse levels" if is_factor else "Lower its k" if term.is_smooth else "Gather more data"
    call = f": {update_call(fitted, f'. ~ . - {term.label}')}" if can_be_named else ""
    return f"{milder}, or report those rows apart and drop the term{call}."


def runs_of_zeros(fitted: Fitted, rows: Observations) -> list[Finding]:
    """Prediction error is least where a smooth dives through such a run, so GCV and UBRE hardly penalise it."""
    settings, response = fitted.penalised.settings, rows.response
    is_searched = any(each.sp is None for term in fitted.terms for each in term.penalties)
    if settings.is_marginal or not is_searched or fitted.family.mean_range[0] != 0 or not fitted.family.is_exponential:
        return []
    used = response.used_rows
    eta = rows.eta[0] if rows.offset is None else rows.eta[0] - rows.offset[0]
    is_zero = response.y[used][np.argsort(eta[used], kind="stable")] == 0
    run = int(np.argmin(is_zero))
    if run < max(_RUN, len(used) * (_BINARY_RUN_SHARE if response.is_binary else _RUN_SHARE)):
        return [Finding("runs of zeros")]
    advice = (
        f"A long run of zeros: the {run:,} rows with the lowest fitted values are all zero. There {settings.criterion} "
        f"smooths too little, so intervals miss too often and upper limits can be absurd. Use REML: "
        f"{update_call(fitted, method='REML')}."
    )
    return [Finding("runs of zeros", advice)]


def unidentified_variances(fitted: Fitted) -> Iterator[Finding]:
    if terms := [label for label in fitted.unidentified if label != "scale"]:
        others = " from that of the errors" if "scale" in fitted.unidentified else ""
        yield Finding(
            "the variances",
            f"Unidentified variance: the data cannot tell the variance of {' and '.join(terms)}{others}, since other "
            f"values fit as well. Use fewer random effects for those groups, or none: {_without(fitted, terms[-1])}.",
        )
    elif any(term.groups and term.basis == ("re",) for term in fitted.terms):
        is_sample = fitted.observations is not None and fitted.observations.is_sample
        yield Finding("that the variances are identified", skipped="that needs all the rows" if is_sample else None)
    if fitted.correlation and (names := fitted.correlation.unidentified):
        none = (
            {"rho": 0, "ar_start": None} if fitted.specification and fitted.specification.rho else {"correlation": None}
        )
        yield Finding(
            "the errors' correlation",
            f"Unidentified correlation: the data cannot tell the errors' {' and '.join(names)}, since other values fit "
            f"as well. Use a simpler structure, or none: {update_call(fitted, None, **none)}.",
        )


def _without(fitted: Fitted, label: str) -> str:
    if fitted.specification and fitted.specification.random:
        return update_call(fitted, random=None)
    return update_call(fitted, f". ~ . - {label}")


def few_groups(fitted: Fitted, rows: Observations | None) -> list[Finding]:
    """Only a Gaussian model's tests count the groups. The others take the groups' variance as known."""
    terms = [term for term in fitted.terms if term.groups and term.basis == ("re",)]
    if fitted.family.is_least_squares or not terms or fitted.vcov_name != "bayes":
        return []
    shown = rows and at_positions(rows, shown_positions(rows))
    for term in terms:
        assert term.groups is not None
        if all(each.sp is not None for each in term.penalties):
            continue
        codes = term.groups.codes(shown.frame) if shown else np.arange(term.groups.count)
        if (count := len(np.unique(codes))) >= _FEW_GROUPS:
            continue
        between = _between_groups(fitted, shown, term, codes) if shown else []
        if between or count < _VERY_FEW_GROUPS:
            advice = (
                f"Few groups: {term.label} has only {count}, and this family's z tests take their variance as known. "
                f"So for {' and '.join(between) or 'the intercept'} the p-values are too small and the intervals too "
                f"narrow. {_few_groups_cure(shown, term)}"
            )
            return [Finding("the number of groups", advice)]
    return [Finding("the number of groups")]


def _few_groups_cure(rows: Observations | None, term: Term) -> str:
    assert term.groups is not None
    label, *others = term.groups.variables
    name = term.group_name or label.removeprefix("factor(").removesuffix(")")
    if rows and not rows.is_sample and not rows.series and not others and name in rows.raw:
        return f'The jackknife counts the groups: model.with_vcov("jackknife", cluster="{name}").'
    return "Compare the groups by a Gaussian model of one summary for each, whose t tests count them."


def _between_groups(fitted: Fitted, rows: Observations, random: Term, codes: Ints) -> list[str]:
    """The fixed terms that are judged against the groups: those constant within each, or with a random slope."""
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)

    def is_between(name: str) -> bool:
        values = numbers(rows.frame[name])
        return name in random.variables or bool((values == values[first[codes]]).all())

    return [term.label for term in fitted.effects if not term.groups and all(map(is_between, term.variables))]
