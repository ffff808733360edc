"""How often each count was observed, and how often the model expects it (Kleiber and Zeileis, 2016)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_level
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.families.distributions import Standard
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.residuals import at_positions

_MOST_BARS = 40


def count_frequencies(fitted: Fitted, level: float) -> pd.DataFrame:
    """For each range of counts from ``first`` to ``last``: ``observed``, ``expected``, and limits for the former.

    The ranges at the ends are open, so both columns have the same sum. A row counts as often as its weight says.
    """
    family, whole = fitted.family, fitted.rows("plot_rootogram()", sample_will_do=True)
    rows, tail = at_positions(whole, whole.response.used_rows), (1 - checked_level(level)) / 2
    response, has_trials = rows.response, family.second_column == "failures"
    if has_trials and response.is_binary and (response.trials is None or response.trials.max() == 1):
        raise GAMError("A binary response has about as many ones as any model expects. Use plot_fit() to check it.")
    if not (has_trials or family.is_count) or not response.is_one_number:
        raise GAMError(
            f'A rootogram needs exact counts, unlike this {family.name} response. Use plot_diagnostics("quantile").'
        )
    distribution = family.distribution(rows.eta, fitted.theta, fitted.scale, response.sizes)
    trials = np.maximum(np.round(response.sizes), 1) if has_trials else 1.0
    counts, weights = np.round(response.y * trials), response.weights / (response.sizes if has_trials else 1)
    # Counts that the model expects below all those seen, such as missing zeros, get bars too.
    edges = _edges(int(min(counts.min(), np.nanmin(distribution.quantile(0.01) * trials))), int(counts.max()))
    below: Floats = np.zeros(len(counts))
    sums = []
    for end in edges[1:]:
        up_to = distribution.cdf((end - 1) / trials) if end < edges[-1] else np.ones(len(counts))
        chances, below = np.maximum(up_to - below, 0), up_to
        sums.append((weights @ chances, weights @ chances**2))
    expected, squares = np.transpose(sums)
    observed = np.bincount(np.digitize(counts, edges[1:-1]), weights, len(expected))
    # A sum of unlike Bernoulli variables is close to the binomial one with its mean and variance.
    size = np.ceil(np.clip(expected**2 / np.maximum(squares, 1e-300), 1, weights.sum()))
    lower, upper = (Standard("binom", n=size, p=np.minimum(expected / size, 1)).quantile(p) for p in (tail, 1 - tail))
    ranges = {"first": edges[:-1], "last": edges[1:] - 1}
    return pd.DataFrame(ranges | {"observed": observed, "expected": expected, "lower": lower, "upper": upper})


def _edges(least: int, greatest: int) -> Floats:
    """Each range's first count, and one past the last. Ranges widen in step with the count, as slowly as they can."""
    for growth in np.geomspace(1 / (greatest + 2), 10, 400):
        edges = [least]
        while edges[-1] <= greatest and len(edges) <= _MOST_BARS:
            edges.append(edges[-1] + max(1, int(growth * edges[-1])))
        if edges[-1] > greatest:
            break
    return np.array(edges, dtype=float)
