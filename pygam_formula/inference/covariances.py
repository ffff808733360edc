"""The covariances that can take the place of the Bayesian one: those of ``with_vcov``, and those of robust bands.

With A = (X′WX + S)⁻¹, the Bayesian covariance φA is the sum of the estimate's variance over repeated samples,
φ A X′WX A, and of its squared smoothing bias as the prior expects it, φ A S A. The frequentist covariance is the first
part alone. The sandwich keeps the second, and estimates the first from the rows' scores u as A (Σ u u′) A. The
jackknife takes, in the place of A u, the change in the estimate when a row or a cluster is left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import GAMError, counted, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.clusters import Batch, Clusters, map_batches
from pygam_formula.inference.diagnostics.influence import leverage, working_weights
from pygam_formula.inference.marginal.separation import Separation
from pygam_formula.inference.significance.null_covariance import penalty_root
from pygam_formula.linalg.covariance import MOST_IN_SANDWICH, Covariance, row_space, sandwich
from pygam_formula.linalg.matrices import as_dense, submatrix
from pygam_formula.terms.term import Term

# With fewer effective clusters than these, a test at the 5% level rejects about 9% of true hypotheses or more.
_FEW_FOR_SANDWICH, _FEW_FOR_JACKKNIFE = 7.0, 4.0


def with_vcov(fitted: Fitted, kind: str, cluster: Any, strata: Any = None) -> Fitted:
    require_one_of("kind", kind, ("bayes", "frequentist", "sandwich", "jackknife"))
    if cluster is not None and kind not in ("sandwich", "jackknife"):
        raise GAMError(f'cluster is for the sandwich and the jackknife. Leave it out, or use "jackknife" for "{kind}".')
    if strata is not None and kind != "sandwich":
        raise GAMError(f'strata is for the sandwich. Use "sandwich" for "{kind}", or leave strata out.')
    fitted = replace(fitted, chosen_vcov=None, design_df=None)
    if kind == "bayes":
        return replace(fitted, theta_errors=None)
    root = _root(fitted, f"The {kind} covariance")
    if kind == "frequentist":
        return replace(fitted, chosen_vcov=(kind, sandwich(root, np.eye(root.shape[1]) - _bias(fitted, root))))
    rows = _independent_rows(fitted, f'with_vcov("{kind}")')
    if fitted.residual_df < 1:
        raise GAMError(f"The fit leaves no residuals from which to estimate a {kind} covariance. Use a smaller model.")
    clusters = Clusters.of(rows, cluster, strata)
    if (count := clusters.count) == clusters.n_strata:
        raise GAMError("No stratum has two clusters of positive weight, so the design has no degrees of freedom.")
    labels, directions = _tested_directions(fitted, root) if count < len(clusters.rows) else ([], root[:0].T)
    meat, absorbed = _meat(fitted, root, _scores(fitted, rows), clusters, directions, kind == "jackknife")
    _warn_of_few_clusters(kind, clusters, labels, absorbed)
    _warn_of_separation(kind, fitted)
    if kind == "jackknife":
        nested = [term for term in fitted.terms if clusters.contain(rows, term)]
        middle = _jackknife(fitted, root, meat * (count - 1) / count, nested)
    elif strata is None:  # with the small-sample factor of HC1
        middle = meat * count / (count - 1) * (fitted.nobs - 1) / fitted.residual_df + _bias(fitted, root)
    else:
        middle = meat + _bias(fitted, root)
    if cluster is None and strata is None:
        return replace(fitted, chosen_vcov=(kind, sandwich(root, middle)))
    name = f"{kind}, with {counted(count, 'row' if cluster is None else 'cluster')}"
    name += "" if strata is None else f" in {clusters.n_strata:,} {'stratum' if clusters.n_strata == 1 else 'strata'}"
    df = float(count - clusters.n_strata)
    return replace(fitted, chosen_vcov=(name, sandwich(root, middle)), design_df=df)


def _warn_of_separation(kind: str, fitted: Fitted) -> None:
    """Rows on the edge have no residuals, from which a sandwich concludes that their mean is known."""
    if Separation.of(fitted).runaway is not None:
        warn(
            f"Some rows' means are at the edge of their range, as where every count is 0. The {kind}'s errors and "
            "limits for them, and for the coefficients that set them apart, are far too small. Merge that level with "
            "another, or make its factor a random effect."
        )


def allows_for_correlation(fitted: Fitted) -> bool:
    """Whether the model's covariance is that of clusters, of a survey's design, or of the neighbourhoods of NCV."""
    return fitted.vcov_name not in ("bayes", "frequentist", "sandwich", "jackknife")


@dataclass(frozen=True, eq=False)
class RobustCovariances:
    """The sandwiches behind ``band="robust"`` and ``band="bootstrap"``, which leave out the bias.

    Attributes:
        dispersions: A smooth estimate of the variance of each row's Pearson residual.
    """

    fitted: Fitted
    dispersions: Floats

    @cached_property
    def smoothed(self) -> Covariance:
        """With each row's score at its estimated standard deviation."""
        rows = self.fitted.rows("A robust band")
        return self._of(rows, np.sqrt(np.abs(working_weights(self.fitted, rows)[0]) * self.dispersions))

    @cached_property
    def wild(self) -> Covariance:
        """That of the wild bootstrap, which multiplies each residual by its own standard normal deviate.

        The refitted coefficients are then exactly normal, so a resample needs no pass over the rows. Random signs
        in place of normal deviates cover less often. Residuals are smaller than the errors that they stand for, so
        they are first divided by √(1 − leverage).
        """
        fitted, rows = self.fitted, self.fitted.rows("A bootstrap band")
        shrinkage = np.where(rows.response.weights > 0, np.maximum(1 - leverage(fitted, rows), 0.01), 1)
        return self._of(rows, _scores(fitted, rows) / np.sqrt(shrinkage))

    def _of(self, rows: Observations, scores: Floats) -> Covariance:
        """Other groups would have other effects, so the random effects' share of φ A S A is variance, and is kept."""
        fitted, root = self.fitted, _root(self.fitted, "A robust band")
        middle = _meat(fitted, root, scores, Clusters.of(rows), root[:0].T)[0]
        if any(term.random_factors for term in fitted.terms):
            middle += _bias(fitted, root, [term for term in fitted.terms if not term.random_factors])
        return sandwich(root, middle)


def require_robust_band(fitted: Fitted, band: str) -> None:
    _independent_rows(fitted, asked := f'band="{band}"')
    if fitted.family.has_partial_likelihood:
        raise GAMError(f'{asked} takes the rows as independent, but they share their risk sets. Use band="bayes".')
    if fitted.family.n_predictors > 1:
        raise GAMError(
            f'{asked} is for a family with one linear predictor, which {fitted.family.name} is not. Use band="bayes"; '
            "a formula for the scale already allows for unequal variances."
        )
    _root(fitted, asked)


def _root(fitted: Fitted, purpose: str) -> Floats:
    """A dense root of the Bayesian covariance."""
    if len(fitted.coef) > MOST_IN_SANDWICH:
        raise GAMError(
            f"{purpose} takes at most {MOST_IN_SANDWICH:,} coefficients, not {len(fitted.coef):,}. Keep to the "
            "default; or leave out the largest random effect, and cluster on its groups."
        )
    return fitted.conditional.get().dense_root()


def _independent_rows(fitted: Fitted, purpose: str) -> Observations:
    rows = fitted.rows(purpose)
    if fitted.correlation:
        raise GAMError(
            f"{purpose} is for a fit that takes the errors as independent, but this model's errors are correlated. "
            'Keep to the default; or refit it so, and give the series as cluster= of with_vcov("sandwich").'
        )
    return rows


def _scores(fitted: Fitted, rows: Observations) -> Floats:
    """The gradient of each row's loss in its linear predictors, (K, n)."""
    return np.where(rows.response.weights > 0, fitted.family.loss(rows.response, rows.eta, fitted.theta).gradient, 0)


def _meat(
    fitted: Fitted, root: Floats, scores: Floats, clusters: Clusters, directions: Floats, is_jackknife: bool = False
) -> tuple[Floats, Floats]:
    """The estimate's variance in the coordinates of the ``root``; and what the fit absorbs in each of the directions.

    It is Σ u u′ of the clusters' scores or the jackknife's steps. In a stratum of m, it is m times their variance.
    """
    count, strata, width = clusters.count, clusters.strata, root.shape[1]
    needs_information = is_jackknife or count < len(clusters.rows)
    weights = working_weights(fitted, fitted.rows("A sandwich")) if needs_information else None
    sampled = np.array([count]) if clusters.sampled is None else np.maximum(clusters.sampled, 2)
    factors = np.ones(1) if strata is None else np.sqrt(sampled / (sampled - 1))

    def of_batch(batch: Batch) -> tuple[Ints | int, Floats, Floats, Floats | float]:
        own = 0 if strata is None else strata[batch.clusters]
        parts = (batch.steps() if is_jackknife else batch.scores)[:, :width] * factors[own, None]
        return own, parts, parts.T @ parts, batch.absorbed(directions) if directions.size else 0.0

    meat, totals, absorbed = np.zeros((width, width)), np.zeros((len(sampled), width)), np.zeros(directions.shape[1])
    for own, parts, products, lost in map_batches(of_batch, fitted, clusters, root, scores, weights):
        meat += products
        absorbed += lost
        if strata is not None:
            np.add.at(totals, own, parts)
    return meat - totals.T @ (totals / sampled[:, None]), absorbed


def _bias(fitted: Fitted, root: Floats, without: Sequence[Term] = ()) -> Floats:
    """φ A S A in the coordinates of the ``root``."""
    penalty, owners = penalty_root(fitted)
    penalised = penalty[np.array([term not in without for term in fitted.terms])[owners]] @ root
    return penalised.T @ penalised / fitted.scale


def _jackknife(fitted: Fitted, root: Floats, meat: Floats, nested: Sequence[Term]) -> Floats:
    """Random effects ``nested`` in the clusters leave with them, so the steps already show their variance.

    Of the effects themselves the steps say nothing. Given the other coefficients, they keep the model's covariance.
    """
    middle = meat + _bias(fitted, root, nested)
    if not nested:
        return middle
    others = np.flatnonzero(np.repeat([term not in nested for term in fitted.terms], [x.size for x in fitted.terms]))
    basis = row_space(root[others])
    return np.eye(len(middle)) + basis @ (basis.T @ middle @ basis - np.eye(basis.shape[1])) @ basis.T


def _tested_directions(fitted: Fitted, root: Floats) -> tuple[list[str], Floats]:
    """Unit columns for what the summary tests, with names: each parametric coefficient, and a smooth's main shapes."""
    labels: list[str] = []
    found = [root[:0]]
    for term, edf in zip(fitted.terms, fitted.edf, strict=True):
        own = root[fitted.columns[term]]
        if not term.is_smooth:
            found.append(own)
            labels += term.coef_names
        elif not term.random_factors:
            gram = as_dense(submatrix(fitted.penalised.information.get(), fitted.columns[term]))
            basis = row_space(own)
            shapes = np.linalg.eigh((own @ basis).T @ gram @ (own @ basis))[1][:, -max(round(edf), 1) :]
            found.append((basis @ shapes).T)
            labels += [term.label] * shapes.shape[1]
    directions = np.vstack(found).T
    return labels, directions / np.linalg.norm(directions, axis=0).clip(min=np.finfo(float).tiny)


def _warn_of_few_clusters(kind: str, clusters: Clusters, labels: Sequence[str], absorbed: Floats) -> None:
    """The effective number is that of equal clusters whose mean would absorb as much: that of an arm, in a trial."""
    shares = pd.Series(absorbed, labels).groupby(level=0, sort=False).mean()
    # The jackknife's degrees of freedom allow for a small count, and fail only where a few of the clusters dominate.
    least = _FEW_FOR_SANDWICH if kind == "sandwich" else np.clip(clusters.count / 4, 1.9, _FEW_FOR_JACKKNIFE)
    few = shares[shares * least > 1].sort_values(ascending=False, kind="stable")
    if few.empty:
        return
    count = max(round(1 / few.iloc[0]), 1)
    names = ", ".join(few.index[:3]) + (f" and {len(few) - 3:,} more" if len(few) > 3 else "")
    cure = (
        f'Use with_vcov("jackknife", cluster=...){", without the strata" * (clusters.strata is not None)}.'
        if kind == "sandwich"
        else "A random effect of the clusters is safer."
    )
    warn(
        f"For {names} there {'is' if count == 1 else 'are'} in effect only {counted(count, 'cluster')} of the "
        f"{clusters.count:,}, so the {kind}'s intervals there are likely to be too narrow. {cure}"
    )
