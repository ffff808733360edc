"""The frequentist and sandwich covariances of the coefficients, which ``with_vcov`` puts behind tests and intervals.

With A = (X′WX + S)⁻¹, the Bayesian covariance φA is the sum of the estimate's variance over repeated samples,
φ A X′WX A, and of its squared smoothing bias as the prior expects it, φ A S A. The frequentist covariance is the first
part alone. The sandwich keeps the second, and estimates the first from the rows' scores u as A (Σ u u′) A.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import GAMError, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import in_blocks, predictor_rows
from pygam_formula.inference.row_values import row_groups
from pygam_formula.inference.significance.null_covariance import penalty_root
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.memory import require_memory

MOST_COEFFICIENTS = 5000
_FEW_CLUSTERS = 10


def with_vcov(fitted: Fitted, kind: str, cluster: Any) -> Fitted:
    require_one_of("kind", kind, ("bayes", "frequentist", "sandwich"))
    if cluster is not None and kind != "sandwich":
        raise GAMError(f'cluster is for the sandwich covariance. Leave it out, or use "sandwich" for "{kind}".')
    if kind == "bayes":
        return replace(fitted, chosen_vcov=None)
    if len(fitted.coef) > MOST_COEFFICIENTS:
        raise GAMError(
            f"The {kind} covariance is dense, and takes at most {MOST_COEFFICIENTS:,} coefficients, not "
            f"{len(fitted.coef):,}. Leave out the largest random effect, and cluster on its groups."
        )
    # All is worked out in coordinates in which the Bayesian covariance is the identity, where nothing cancels.
    root = fitted.conditional.get().dense_root()
    bias = _squared_bias(fitted, root)
    name, middle = (kind, np.eye(len(bias)) - bias) if kind == "frequentist" else _sandwich(fitted, root, bias, cluster)
    values, vectors = np.linalg.eigh(middle)
    return replace(fitted, chosen_vcov=(name, Covariance(root @ (vectors * np.sqrt(np.maximum(values, 0))))))


def _squared_bias(fitted: Fitted, root: Floats) -> Floats:
    penalised = penalty_root(fitted)[0] @ root
    return penalised.T @ penalised / fitted.scale


def _sandwich(fitted: Fitted, root: Floats, bias: Floats, cluster: Any) -> tuple[str, Floats]:
    """With the small-sample factor of HC1: G/(G − 1) × (n − 1)/(n − edf) for G clusters, which may be the n rows."""
    rows, n = fitted.rows('with_vcov("sandwich")'), fitted.nobs
    if fitted.correlation:
        raise GAMError(
            "The sandwich covariance is for a fit that takes the errors as independent. Refit it so, and give "
            "the series as cluster=, which allows for any correlation within them."
        )
    if fitted.residual_df < 1:
        raise GAMError("The fit leaves no residuals from which to estimate a sandwich covariance. Use a smaller model.")
    clusters = None if cluster is None else _clusters(rows, cluster)
    count = n if clusters is None else int(clusters.max()) + 1
    meat = _score_products(fitted, rows, root, clusters) * count / (count - 1) * (n - 1) / fitted.residual_df
    return "sandwich" if clusters is None else f"sandwich, with {count:,} clusters", meat + bias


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


def _score_products(fitted: Fitted, rows: Observations, root: Floats, clusters: Ints | None) -> Floats:
    """Σ u u′ over the rows, or over the clusters' sums of their rows' scores u."""
    family, width = fitted.family, root.shape[1]

    def scores(span: slice) -> Floats:
        response, eta = rows.response.take(span), rows.eta[:, span]
        gradient = np.where(response.weights > 0, family.loss(response, eta, fitted.theta).gradient, 0)
        matrices = predictor_rows(fitted, fitted.terms, rows.frame.take(span))
        found = sum(each[:, None] * matrix.times(root) for each, matrix in zip(gradient, matrices, strict=True))
        if family.baseline:
            found += family.baseline.score_shifts(response, eta) @ root
        return np.asarray(found) / fitted.scale

    blocks = in_blocks(scores, rows.frame.size, 2 * len(root))
    if clusters is None:
        return sum((each.T @ each for _, each in blocks), np.zeros((width, width)))
    require_memory("The clusters' scores", int(clusters.max()) + 1, width, "Use fewer, larger clusters.")
    sums = np.zeros((clusters.max() + 1, width))
    for span, each in blocks:
        np.add.at(sums, clusters[span], each)
    return sums.T @ sums
