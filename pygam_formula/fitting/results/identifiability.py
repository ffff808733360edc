"""Variance parameters that the data say nothing about, so that where their search stopped is no estimate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Ints
from pygam_formula.correlation.base import NEGLIGIBLE
from pygam_formula.errors import warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.terms.term import Term

# The least curvature of the criterion that is not rounding.
_LEAST_CURVATURE = 1e-8
# The share by which finite differences may miss a mixed derivative in the errors' parameters.
_DIFFERENCING = 1e-3
# Of covariance matrices of unit size, a combination whose squared size is below this is zero.
_DEPENDENT = 1e-11
# Effects with fewer degrees of freedom than this, for each that their variance would give them, repeat fixed ones.
_ABSORBED = 1e-7


def with_unidentified(fitted: Fitted) -> Fitted:
    """The fit with those parameters marked. It warns of them."""
    return _with_unidentified_variances(_with_concluded_correlation(fitted))


def _with_concluded_correlation(fitted: Fitted) -> Fitted:
    structure, penalised = fitted.correlation, fitted.penalised
    if structure is None:
        return fitted
    if not (structure.n_estimated and penalised.curvature):
        if (
            structure.step
            and structure.is_discrete
            and abs(structure.values[0]) < NEGLIGIBLE < abs(structure.reported[0])
        ):
            warn(
                f"The value of {structure.name} is for one unit of time, which leaves errors one step of "
                f"{structure.step} apart all but independent. If it was meant for one step, give step= too."
            )
        return fitted
    hessian = penalised.curvature.get().hessian
    values, vectors = np.linalg.eigh(hessian)
    own = np.arange(len(hessian))[penalised.curvature.get().positions("correlation")]
    # Beside a ridge that bends, the criterion has a curvature in proportion to the gradient that is left.
    spurious = 3 * penalised.convergence.gradient + _DIFFERENCING * np.abs(np.triu(hessian[np.ix_(own, own)], 1)).max()
    curvatures = np.maximum(values - spurious, _LEAST_CURVATURE)
    structure = structure.concluded(np.sqrt(vectors[own] ** 2 @ (1 / curvatures)))
    if names := structure.unidentified:
        cause = (
            "even neighbouring rows are uncorrelated, and any shorter reach would fit as well. Leave the correlation "
            "out, or check its times, places and groups"
            if abs(structure.of_neighbours) < NEGLIGIBLE
            else "other values fit as well, with other variances to make up for them. Use a simpler structure, drop "
            "the terms for the same groups, or give a value with fixed=TRUE"
        )
        warn(f"The data do not identify the errors' {' and '.join(names)}, which is reported as NaN: {cause}.")
    settings = replace(penalised.settings, correlation=structure)
    return replace(fitted, penalised_fit=replace(penalised, settings=settings))


def _with_unidentified_variances(fitted: Fitted) -> Fitted:
    rows, found = fitted.observations, list[str]()
    terms = [
        term
        for term in fitted.terms
        if term.groups and term.basis == ("re",) and all(each.sp is None and not each.id for each in term.penalties)
    ]
    if not terms or rows is None or rows.is_sample:
        return fitted
    for codes, alike in _by_grouping(terms, rows):
        if labels := _confounded(fitted, rows, codes, alike):
            found += labels
            names = " and ".join("the errors" if label == "scale" else label for label in labels)
            warn(
                f"The variances of {names} are not identified: with at most {np.bincount(codes).max()} of the rows in "
                "each group, and these covariates, many values give the same model. They are reported as NaN, and the "
                "groups' own effects are arbitrary. Use fewer random effects, or larger groups."
            )
    for term, edf in zip(fitted.terms, fitted.edf, strict=True):
        if term in terms and term.label not in found and _is_absorbed(fitted, rows, term, edf):
            found.append(term.label)
            warn(
                f"The variance of {term.label} is not identified, and is reported as NaN: fixed effects already fit "
                "each of its groups. Drop the one or the other."
            )
    return replace(fitted, unidentified=tuple(found)) if found else fitted


def _by_grouping(terms: Sequence[Term], rows: Observations) -> Iterator[tuple[Ints, list[Term]]]:
    """Each grouping of the rows of positive weight, with the terms of one linear predictor that have it."""
    groupings: list[tuple[Ints, list[Term]]] = []
    for term in terms:
        assert term.groups is not None
        codes = term.groups.codes(rows.frame)[rows.response.used_rows]
        for known, alike in groupings:
            if alike[0].predictors == term.predictors and _follows(known, codes) and _follows(codes, known):
                alike.append(term)
                break
        else:
            groupings.append((codes, [term]))
    yield from groupings


def _follows(codes: Ints, others: Ints) -> bool:
    """Whether each of the codes goes with only one of the others."""
    table = np.empty(codes.max() + 1, others.dtype)
    table[codes] = others
    return bool((table[codes] == others).all())


def _confounded(fitted: Fitted, rows: Observations, codes: Ints, terms: Sequence[Term]) -> list[str]:
    """The terms, and "scale", whose variances enter a combination that leaves the response's covariance as it is.

    That covariance is linear in them, as Σ θₚ Z Eₚ Z′ + φ I within each group. So they are identified if and only if
    those matrices are linearly independent, which their inner products show.
    """
    used, has_errors = rows.response.used_rows, fitted.family.is_least_squares and not fitted.scale_is_known
    parts = [term.within_group(rows.frame)[used] for term in terms]
    effects = np.hstack(parts) * np.sqrt(rows.response.weights[used, None])
    moments = np.array([[np.bincount(codes, one * other) for one in effects.T] for other in effects.T])
    owners = np.repeat([term.label for term in terms], [part.shape[1] for part in parts])
    pairs = [(a, b) for a, b in combinations_with_replacement(range(len(owners)), 2) if owners[a] == owners[b]]
    a, b = np.array(pairs).T
    products = np.tensordot(moments, moments, (2, 2))
    gram = (products[a[:, None], a, b[:, None], b] + products[a[:, None], b, b[:, None], a]) / 2
    labels = owners[a].tolist()
    if has_errors:
        traces = moments[a, b].sum(axis=1)
        gram, labels = np.block([[gram, traces[:, None]], [traces, len(codes)]]), [*labels, "scale"]
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    shares = np.linalg.norm(linalg.null_space(gram / np.outer(sizes, sizes), _DEPENDENT), axis=1)
    return list(dict.fromkeys(label for label, share in zip(labels, shares, strict=True) if share > 1e-6))


def _is_absorbed(fitted: Fitted, rows: Observations, term: Term, edf: float) -> bool:
    """Whether the effects have no degrees of freedom, although their variance is not zero."""
    if edf > _ABSORBED * term.size:
        return False
    precisions = sum(sp * each.matrix.diagonal() for sp, each in zip(fitted.sp[term], term.penalties, strict=True))
    squares = rows.response.weights @ np.square(term.within_group(rows.frame))
    return bool(edf < _ABSORBED * np.sum(squares / precisions) > NEGLIGIBLE * _ABSORBED)
