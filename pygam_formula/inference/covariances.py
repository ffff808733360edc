"""The covariances that can take the place of the Bayesian one: those of ``with_vcov``, and those of robust bands.

With A = (X′WX + S)⁻¹, the Bayesian covariance φA is the sum of the estimate's variance over repeated samples,
φ A X′WX A, and of its squared smoothing bias as the prior expects it, φ A S A. The frequentist covariance is the first
part alone. The sandwich keeps the second, and estimates the first from the rows' scores u as A (Σ u u′) A.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import GAMError, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.influence import leverage, working_weights
from pygam_formula.inference.prediction.linear_predictor import in_blocks, predictor_rows
from pygam_formula.inference.row_values import row_groups
from pygam_formula.inference.significance.null_covariance import penalty_root
from pygam_formula.linalg.covariance import MOST_IN_SANDWICH, Covariance, sandwich
from pygam_formula.memory import require_memory

_FEW_CLUSTERS = 10


def with_vcov(fitted: Fitted, kind: str, cluster: Any) -> Fitted:
    require_one_of("kind", kind, ("bayes", "frequentist", "sandwich"))
    if cluster is not None and kind != "sandwich":
        raise GAMError(f'cluster is for the sandwich covariance. Leave it out, or use "sandwich" for "{kind}".')
    if kind == "bayes":
        return replace(fitted, chosen_vcov=None, theta_errors=None)
    root = _root(fitted, f"The {kind} covariance")
    penalised = penalty_root(fitted)[0] @ root
    bias = penalised.T @ penalised / fitted.scale
    if kind == "frequentist":
        return replace(fitted, chosen_vcov=(kind, sandwich(root, np.eye(len(bias)) - bias)))
    rows, n = _independent_rows(fitted, 'with_vcov("sandwich")'), fitted.nobs
    if fitted.residual_df < 1:
        raise GAMError("The fit leaves no residuals from which to estimate a sandwich covariance. Use a smaller model.")
    clusters = None if cluster is None else _clusters(rows, cluster)
    count = n if clusters is None else int(clusters.max()) + 1
    name = kind if clusters is None else f"sandwich, with {count:,} clusters"
    # The small-sample factor is that of HC1.
    variance = (
        _meat(fitted, rows, root, _scores(fitted, rows), clusters) * count / (count - 1) * (n - 1) / fitted.residual_df
    )
    return replace(fitted, chosen_vcov=(name, sandwich(root, variance + bias)))


def allows_for_correlation(fitted: Fitted) -> bool:
    """Whether the model's covariance is a sandwich over clusters, or over the neighbourhoods of NCV."""
    return fitted.vcov_name not in ("bayes", "frequentist", "sandwich")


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
        root = _root(self.fitted, "A robust band")
        return sandwich(root, _meat(self.fitted, rows, root, scores))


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


def _clusters(rows: Observations, cluster: Any) -> Ints:
    """Codes from zero. Rows of no weight have no scores, so they make no cluster."""
    codes, used = row_groups(rows, "cluster", cluster), rows.response.used_rows
    present = np.unique(codes[used])
    if len(present) < 2:
        raise GAMError("cluster puts all the rows in one cluster, but a covariance needs many.")
    if len(present) < _FEW_CLUSTERS:
        warn(
            f"With only {len(present)} clusters, the sandwich's intervals are likely to be too narrow. "
            "A random effect of the clusters is safer."
        )
    return np.minimum(np.searchsorted(present, codes), len(present) - 1)


def _scores(fitted: Fitted, rows: Observations) -> Floats:
    """The gradient of each row's loss in its linear predictors, (K, n)."""
    return np.where(rows.response.weights > 0, fitted.family.loss(rows.response, rows.eta, fitted.theta).gradient, 0)


def _meat(fitted: Fitted, rows: Observations, root: Floats, scores: Floats, clusters: Ints | None = None) -> Floats:
    """Σ u u′ in the coordinates of the ``root``, where u is a row's score in the coefficients, or a cluster's sum."""
    baseline, width = fitted.family.baseline, root.shape[1]

    def of_block(span: slice) -> Floats:
        matrices = predictor_rows(fitted, fitted.terms, rows.frame.take(span))
        found = sum(each[span, None] * matrix.times(root) for each, matrix in zip(scores, matrices, strict=True))
        if baseline:
            found += baseline.score_shifts(rows.response.take(span), rows.eta[:, span]) @ root
        return np.asarray(found) / fitted.scale

    blocks = in_blocks(of_block, rows.frame.size, 2 * len(root))
    if clusters is None:
        return sum((each.T @ each for _, each in blocks), np.zeros((width, width)))
    require_memory("The clusters' scores", int(clusters.max()) + 1, width, "Use fewer, larger clusters.")
    sums = np.zeros((clusters.max() + 1, width))
    for span, each in blocks:
        np.add.at(sums, clusters[span], each)
    return sums.T @ sums
