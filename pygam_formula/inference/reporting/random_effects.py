"""A mixed model's random effects: each group's estimates, and their standard deviations and correlations."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, did_you_mean
from pygam_formula.fitting.results.fitted import Fitted, without_spaces
from pygam_formula.inference.prediction.linear_predictor import ModelRows, TermRows
from pygam_formula.inference.reporting.report import PrintedTable
from pygam_formula.terms.term import Term

# A term with fewer effective degrees of freedom than this, for each hundred groups, has no variance to speak of.
_NO_EDF = 1e-3
# In orthonormal columns, a correlation matrix with an eigenvalue below this is singular.
_SINGULAR = 1e-6


def random_terms(fitted: Fitted) -> list[Term]:
    return [term for term in fitted.terms if term.is_mixed]


def group_names(fitted: Fitted, group: str | None) -> list[str]:
    """The one given, or else all. A model that has none is left for ``terms_of_group`` to refuse."""
    names = {term.groups: grouping_name(term) for term in random_terms(fitted) or _random_smooths(fitted)}
    return list(names.values()) if group is None and names else [str(group)]


def terms_of_group(fitted: Fitted, group: object) -> list[Term]:
    """The terms of one grouping: lme4's, or else those of bs="re".

    Its factors may come in any order, and a nested one may go by its innermost.
    """
    if not (terms := random_terms(fitted) + _random_smooths(fitted)):
        raise GAMError('The model has no terms such as (1 | g) or s(g, bs="re").')
    parts = without_spaces(str(group)).replace("/", ":").split(":")
    factors = {term: without_spaces(grouping_name(term)).replace("`", "").split(":") for term in terms}
    same = [term for term in terms if sorted(factors[term]) == sorted(part.strip("`") for part in parts)]
    inner = [term for term in terms if term.is_mixed and factors[term][:1] == parts]
    found = [term for term in same if term.is_mixed] or same or inner
    if len({term.groups for term in found}) != 1:
        names = list(dict.fromkeys(map(grouping_name, terms)))
        raise GAMError(
            f"There is no grouping {group!r}.{did_you_mean(str(group), names)} There are {', '.join(names)}."
        )
    return found


def _random_smooths(fitted: Fitted) -> list[Term]:
    return [
        term for term in fitted.terms if term.basis == ("re",) and term.groups and term.penalties and not term.is_mixed
    ]


def grouping_name(term: Term) -> str:
    """s(factor(g), bs="re") groups by g."""
    return term.group_name or ":".join(re.sub(r"^(?:as\.)?factor\((\w+)\)$", r"\1", x) for x in term.random_factors)


def covariance_of(fitted: Fitted, term: Term) -> Floats:
    """The covariance of one group's effects, on the scale of their own covariates."""
    basis, scale = _basis(term), np.nan if term.label in fitted.unidentified else fitted.penalised.searched_scale
    if not term.is_mixed:
        return scale / (fitted.sp[term] * term.penalties[0].matrix)
    return scale * basis @ fitted.relative_covariance(term) @ basis.T


def error_variance(fitted: Fitted) -> float:
    return np.nan if "scale" in fitted.unidentified else fitted.penalised.searched_scale


def random_covariance(fitted: Fitted, group: object) -> pd.DataFrame:
    terms = terms_of_group(fitted, group)
    names = _effect_names(terms)
    return pd.DataFrame(linalg.block_diag(*(covariance_of(fitted, term) for term in terms)), names, names)


def random_effects(fitted: Fitted, group: object, with_errors: bool) -> pd.DataFrame:
    terms = terms_of_group(fitted, group)
    factors = [fitted.schema.variables[label].levels or () for label in reversed(terms[0].random_factors)]
    levels = pd.Index([":".join(reversed(each)) for each in product(*factors)], name=grouping_name(terms[0]))

    def table(values: Iterator[Floats]) -> pd.DataFrame:
        return pd.DataFrame(np.hstack([each.reshape(len(levels), -1) for each in values]), levels, _effect_names(terms))

    effects = [effect_rows(fitted, term) for term in terms]
    estimates = table(each.times(fitted.coef) for each in effects)
    if not with_errors:
        return estimates
    errors = table(np.sqrt(fitted.covariance().variances(each)) for each in effects)
    return pd.concat({"fit": estimates, "se": errors}, axis=1)


def effect_rows(fitted: Fitted, term: Term) -> ModelRows:
    """The matrix that takes all the coefficients to one term's effects, group by group."""
    basis = _basis(term)
    groups = np.arange(term.size) // len(basis)
    return ModelRows(term.size, (TermRows(fitted.columns[term], np.tile(basis, (groups[-1] + 1, 1)), groups),))


def summary_items(fitted: Fitted) -> tuple[str | PrintedTable, ...]:
    """The table that lme4 prints, the numbers of groups, and a remark on each estimate that is on the boundary."""
    if not (terms := random_terms(fitted)):
        return ()
    labels, names, variances, correlations = [], [], [], []
    for term in terms:
        covariance = covariance_of(fitted, term)
        deviations = np.sqrt(covariance.diagonal())
        labels += [term.group_name, *[""] * (len(covariance) - 1)]
        names += _effect_names([term])
        variances += list(covariance.diagonal())
        for position, row in enumerate(covariance / np.outer(deviations, deviations)):
            correlations.append(" ".join(f"{value:5.2f}" for value in row[:position]))
    if fitted.family.is_least_squares:
        labels, names, correlations = [*labels, "Residual"], [*names, ""], [*correlations, ""]
        variances.append(error_variance(fitted))
    columns = {"Name": names, "Variance": figures(variances), "Std.Dev.": figures(np.sqrt(variances))}
    if width := max(map(len, correlations)):
        columns["Corr".rjust(5).ljust(width)] = [each.ljust(width) for each in correlations]
    counts = {term.group_name: term.groups.count for term in terms if term.groups}
    groups = "Number of groups: " + "; ".join(f"{name}, {count}" for name, count in counts.items())
    return "", "Random effects:", PrintedTable(labels, columns), groups, *_boundary_remarks(fitted)


def _boundary_remarks(fitted: Fitted) -> Iterator[str]:
    for term, edf in zip(fitted.terms, fitted.edf, strict=True):
        if not term.is_mixed:
            continue
        values = np.linalg.eigvalsh(fitted.relative_covariance(term))
        if term.label in fitted.unidentified:
            yield f"The design does not identify the variances of {term.label}. Use fewer random effects."
        elif edf < _NO_EDF * max(term.size / 100, 1):
            yield f"The variance of {term.label} is estimated as zero: the groups differ no more than by chance."
        elif values[0] < _SINGULAR * values[-1]:
            yield (
                f"The covariance of {term.label} is singular, with a variance of zero or a correlation of ±1: "
                "the data support fewer random effects."
            )


def figures(values: list[float] | Floats) -> list[str]:
    return [f"{value:#.4g}".rstrip(".") for value in values]


def _basis(term: Term) -> Floats:
    return np.eye(1) if term.constraint is None else term.constraint


def _effect_names(terms: list[Term]) -> list[str]:
    """Numbered by their linear predictors, as coefficients are."""
    return [f"{name}.{term.predictor}" if term.predictor else name for term in terms for name in _own_names(term)]


def _own_names(term: Term) -> tuple[str, ...]:
    """Under bs="re" there is one effect: an intercept, or the slope of its numbers and of any ``by``."""
    slopes = [label for label in term.covariates if label not in term.random_factors]
    by = [term.label.rpartition("):")[2]] if term.by else []
    return term.effect_names or (":".join(slopes + by) or "(Intercept)",)
