"""Whether the family suits the data: in its dispersion, its zeros, its spread across the rows, and its shape.

A departure gets advice only if it is both significant and large enough to matter for intervals.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.data.frame import Column, Factor, numbers
from pygam_formula.families.links import REAL
from pygam_formula.families.response import Response
from pygam_formula.inference.diagnostics import cures
from pygam_formula.inference.diagnostics.checked_rows import TEST_SIZE, CheckedRows, Finding
from pygam_formula.inference.diagnostics.influence import leverage
from pygam_formula.inference.diagnostics.residuals import residuals_of

FEWEST_ROWS = 20

# The least departures that matter. With the first, a 95% interval covers 92%.
_VARIANCE_RATIO = 1.25
_SPREAD_RATIO = 1.4  # of standard deviations, which makes the larger's variance about a third above their average
_ZEROS = 0.04  # in standard deviations of whether a row is zero: 2% of the rows, where half are
_SKEWNESS = 0.5
_KURTOSIS = 1.0  # the excess of t on 10 degrees of freedom

_CRITICAL = float(special.ndtri(1 - TEST_SIZE / 2))
_SIMULATED_ROWS = 10_000
# A random effect's posterior is skewed where counts are small, and a normal draw misses up to so many zeros an edf.
_SKEWED_POSTERIOR = 0.1
_ZEROS_TOPIC = "the number of zeros"
_SPREAD = "equal spread"
_FITTED = "the fitted values"
_SHAPE = "skewness and heavy tails"


def distribution_findings(checked: CheckedRows, rng: np.random.Generator, leaves_pattern: bool) -> list[Finding]:
    """A pattern that the mean has missed, or any fault, would show in the later tests too, so those wait."""
    fitted, family, response, trials = checked.fitted, checked.fitted.family, checked.response, checked.trials
    if family.has_classes or (trials is not None and response.is_binary and (trials == 1).all()):
        return []  # a class's probability is all of its distribution
    findings = list(_dispersion_and_zeros(checked, rng))
    # With so few rows for each effect, only a Gaussian model's posterior is normal enough for the finer tests.
    is_crowded = not family.is_least_squares and fitted.edf_total * (1 + family.n_formulas) > fitted.nobs
    for topic, test in [(_SPREAD, _spread), *([(_SHAPE, _shape)] if trials is None else [])]:
        if leaves_pattern or any(each.advice for each in findings):
            findings.append(Finding(topic, skipped="the fault above would show there too"))
        else:
            findings.append(Finding(topic, skipped="each effect has too few rows") if is_crowded else test(checked))
    return findings


def _dispersion_and_zeros(checked: CheckedRows, rng: np.random.Generator) -> Iterator[Finding]:
    fitted, response = checked.fitted, checked.response
    family, is_counted = fitted.family, checked.trials is not None
    can_simulate = checked.are_normal and family.can_simulate(response) and not fitted.correlation
    # A weighted amount's chance of a zero depends on whether the weight is a precision or a number of rows.
    has_zeros = is_counted or (family.mean_range[0] == 0 and (response.y == 0).any() and not response.is_weighted)
    moments = _MomentTests(checked, rng) if can_simulate and has_zeros else None
    zeros = _zeros(checked, moments) if moments else None
    if moments and is_counted and family.has_variance:
        # A family's own parameter for the dispersion bends to fit the zeros, and then misfits the variance.
        if family.is_exponential or not (zeros and zeros.advice):
            yield _dispersion(checked, *moments.variance_ratio())
    elif fitted.scale_is_known and family.n_predictors == 1 and (is_counted or family.is_exponential):
        squares = np.square(checked.residuals)
        yield _dispersion(checked, squares.mean(), np.sqrt(max(squares.var(), 2) / len(squares)))
    if zeros:
        yield zeros
    elif family.mean_range == REAL and response.is_one_number:
        yield from _zeros_of_a_measurement(checked)


class _MomentTests:
    """Conditional moment tests (Newey 1985): of a sum over the rows, against responses simulated from the model.

    The part of the sum that the family's scores explain is taken out, since estimation has already matched those.
    """

    def __init__(self, checked: CheckedRows, rng: np.random.Generator) -> None:
        fitted, size = checked.fitted, len(checked.residuals)
        self._checked, self._copied = checked, np.tile(np.arange(size), max(_SIMULATED_ROWS // size, 1))
        copies, eta = checked.response.take(self._copied), checked.drawn[:, self._copied]
        trials, response = checked.trials, checked.response
        self._simulated = fitted.family.simulate(copies, eta, fitted.theta, fitted.scale, rng)
        self._distribution = fitted.family.distribution(checked.drawn, fitted.theta, fitted.scale, response.sizes)
        self._scores = self._scores_of(response, checked.drawn), self._scores_of(self._simulated, eta)
        # A count's weight stands for so many rows.
        repeats = np.ones(size) if trials is None else response.weights / trials
        self._repeats = repeats / repeats.mean()

    def variance_ratio(self) -> tuple[float, float]:
        """The variance over the model's, and its error. Rows count for less as their events become rare."""
        mean, variance, trials = self._distribution.mean(), self._distribution.variance(), self._checked.trials
        assert trials is not None
        weights = self._repeats / (variance + trials**-2.0)
        actual, simulated = (
            weights[at] * (np.square(response.y - mean[at]) - variance[at]) for response, at in self._both()
        )
        excess, error = self._total(actual, simulated, len(self._checked.drawn))
        expected = weights @ variance
        return max(float(1 + excess / expected), 0), np.sqrt(error**2 + 2) / expected

    def excess_zeros(self, among: Bools) -> tuple[float, float]:
        """How many more of these rows are zero than the model expects, and the error of that."""
        chance, weights = self._distribution.cdf(np.zeros(len(among))), among * self._repeats
        actual, simulated = (weights[at] * ((response.y == 0) - chance[at]) for response, at in self._both())
        return self._total(actual, simulated, self._scores[0].shape[1])

    def _both(self) -> list[tuple[Response, slice | Ints]]:
        return [(self._checked.response, slice(None)), (self._simulated, self._copied)]

    def _total(self, actual: Floats, simulated: Floats, n_scores: int) -> tuple[float, float]:
        own, others = (np.nan_to_num(scores[:, :n_scores], posinf=0, neginf=0) for scores in self._scores)
        slopes = np.linalg.lstsq(others, simulated := np.nan_to_num(simulated), rcond=1e-6)[0]
        return float(np.nansum(actual - own @ slopes)), np.sqrt(
            len(actual) * np.mean(np.square(simulated - others @ slopes))
        )

    def _scores_of(self, response: Response, eta: Floats) -> Floats:
        """A column for each linear predictor, then for each of θ and for an estimated scale."""
        fitted, step = self._checked.fitted, 1e-3
        family, at = fitted.family, np.append(fitted.theta, np.log(fitted.scale))

        def log_likelihood(values: Floats) -> Floats:
            return family.log_likelihood(response, eta, values[:-1], np.exp(values[-1]))

        estimates_scale = family.known_scale is None and not fitted.scale_is_known
        moves = step * np.eye(len(at))[: len(fitted.theta) + estimates_scale]
        further = [(log_likelihood(at + move) - log_likelihood(at - move)) / (2 * step) for move in moves]
        return np.column_stack([*family.loss(response, eta, fitted.theta).gradient, *further])


def _dispersion(checked: CheckedRows, ratio: float, error: float) -> Finding:
    # The cube root of a mean of squares is nearly normal.
    if 1 / _VARIANCE_RATIO < ratio < _VARIANCE_RATIO or not 3 * abs(np.cbrt(ratio) - 1) > _CRITICAL * error:
        return Finding("dispersion")
    kind, width = ("Overdispersion", "narrow") if ratio > 1 else ("Underdispersion", "wide")
    return Finding(
        "dispersion",
        f"{kind}: the response's variance is {ratio:.2f} times what the {checked.fitted.family.name} family allows, so "
        f"the intervals are too {width}. {cures.of_dispersion(checked, ratio > 1)}",
    )


def _zeros(checked: CheckedRows, moments: _MomentTests) -> Finding:
    """In all the rows; then in those of high means, as a flexible family can match the total by zeros elsewhere."""
    fitted, eta, is_zero = checked.fitted, checked.drawn[0], checked.response.y == 0
    for among, which in ((np.isfinite(eta), "checked"), (eta > np.median(eta), "with the highest means")):
        size, count = max(int(among.sum()), 1), int(among[is_zero].sum())
        excess, error = moments.excess_zeros(among)
        share = np.clip((count - excess / 2) / size, 0, 1)
        beyond = abs(excess) - _SKEWED_POSTERIOR * size * fitted.edf_total / fitted.nobs
        # The 2 allows for the long tail of a count whose expectation is small.
        if beyond > max(_CRITICAL * np.sqrt(error**2 + 2), _ZEROS * size * np.sqrt(share * (1 - share))):
            amount = "many" if excess > 0 else "few"
            is_weighted = fitted.family.is_count and checked.response.is_weighted
            expected = "" if is_weighted else f", where the model expects about {max(count - excess, 0):,.0f}"
            advice = f"Too {amount} zeros: {count:,} of the {size:,} rows {which} are zero{expected}."
            return Finding(_ZEROS_TOPIC, f"{advice} {cures.of_zeros(checked, excess > 0)}")
    return Finding(_ZEROS_TOPIC)


def _zeros_of_a_measurement(checked: CheckedRows) -> Iterator[Finding]:
    values, counts = np.unique(checked.response.y, return_counts=True)
    # Mere rounding would give the next value about as many rows.
    if values[0] == 0 and len(values) > 2 and counts[0] > max(counts.sum() / 10, 3 * counts[1]):
        advice = f"Too many zeros: {counts[0]:,} of the {counts.sum():,} rows checked are exactly zero."
        yield Finding(_ZEROS_TOPIC, f"{advice} {cures.of_zeros(checked, True)}")


class _Trend(NamedTuple):
    """Of the residuals' sizes along a column. ``ratio`` is that of the greatest spread to the least."""

    p_value: float
    ratio: float


def _spread(checked: CheckedRows) -> Finding:
    """Levene's test, along the fitted values, each covariate and the weights."""
    response, kept = checked.response, _comparable_rows(checked)
    if np.count_nonzero(kept) < FEWEST_ROWS:
        return Finding(_SPREAD, skipped="too few of the residuals are comparable")
    covariates = cures.covariates(checked)
    columns = covariates | ({"the weights": response.weights} if response.is_weighted else {})
    # Shrinkage ties the fit's own residuals to its fitted values, but not those of a draw.
    trends = {_FITTED: _trend(checked.residuals, checked.drawn[0], kept)}
    residuals, kept, independent_share = _sharpest_residuals(checked, kept)
    trends |= {name: _trend(residuals, column, kept, independent_share) for name, column in columns.items()}
    found = [
        name
        for name in sorted(trends, key=trends.__getitem__)
        if trends[name].p_value < TEST_SIZE / len(trends) and trends[name].ratio > _SPREAD_RATIO
    ]
    if not found:
        return Finding(_SPREAD)
    names = [name for name in found if name in covariates] or list(covariates)
    grows = _FITTED in found and np.corrcoef(np.abs(checked.residuals), checked.drawn[0])[0, 1] > 0
    ratio = max(trends[name].ratio for name in found)
    return Finding(
        _SPREAD,
        f"Unequal spread: the residuals' variance changes with {' and with '.join(found[:3])}. Some rows scatter "
        f"{f'{ratio:.1f}' if ratio < 4 else 'several'} times as widely as others, so intervals are too narrow there "
        f"and too wide elsewhere. {cures.of_spread(checked, names, grows)}",
    )


def _sharpest_residuals(checked: CheckedRows, kept: Bools) -> tuple[Floats, Bools, float]:
    """Studentised ones where they exist, with the rows that have them and the share that count as independent."""
    fitted = checked.fitted
    if not fitted.family.is_least_squares or fitted.correlation:
        return checked.residuals, kept, 1.0
    free = 1 - leverage(fitted, checked.rows)
    return residuals_of(fitted, checked.rows, "pearson") / np.sqrt(free), kept & (free > 0.01), free.mean()


def _comparable_rows(checked: CheckedRows) -> Bools:
    """Near an end of the mean's range, Pearson residuals are mostly small though their variance is the same."""
    fitted, response = checked.fitted, checked.response
    if checked.are_normal or not fitted.family.has_variance:
        # Weighted counts may be a table of frequencies, whose rows are no sample.
        return np.full(len(response.y), not (fitted.family.is_count and response.is_weighted))
    moments = fitted.family.distribution(checked.rows.eta, fitted.theta, 1.0)
    room = np.abs(moments.mean()[:, None] - fitted.family.mean_range).min(axis=1)
    return room**2 > fitted.scale * moments.variance() / response.weights


def _regressions(sizes: Floats, values: Floats, is_factor: bool) -> Iterator[tuple[Floats, int]]:
    """Fitted sizes with their df: by the levels of a factor, or by a line and by a cubic in a number's ranks."""
    if is_factor:
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        codes = np.where(counts[codes] < 5, len(counts), codes)  # rare levels are pooled
        yield np.bincount(codes, sizes)[codes] / np.bincount(codes)[codes], len(np.unique(codes)) - 1
        return
    cubic = np.vander(pd.Series(values).rank(pct=True).to_numpy() - 0.5, 4, increasing=True)
    for powers in (cubic[:, :2], cubic):
        coef, _, rank, _ = np.linalg.lstsq(powers, sizes, rcond=1e-8)
        yield powers @ coef, int(rank) - 1


def _trend(residuals: Floats, column: Column, kept: Bools, independent_share: float = 1.0) -> _Trend:
    trends = [_Trend(1.0, 1.0)]
    if np.count_nonzero(kept) < FEWEST_ROWS:
        return trends[0]
    sizes = np.minimum(np.abs(residuals[kept]), 4 * residuals[kept].std())
    for expected, df in _regressions(sizes, numbers(column)[kept], isinstance(column, Factor)):
        if (statistic := independent_share * len(sizes) * expected.var() / sizes.var()) > df > 0:
            # Chance alone gives the statistic its df, and that part of the trend is discounted.
            reach = np.sqrt(1 - df / statistic) * (np.quantile(expected, [0.05, 0.95]) - sizes.mean())
            low, high = sizes.mean() + reach
            trends.append(_Trend(special.chdtrc(df, statistic), high / max(low, high / 20)))
    return min(trends)


def _shape(checked: CheckedRows) -> Finding:
    """D'Agostino's test of skewness, and Anscombe and Glynn's of kurtosis."""
    from scipy import stats  # slow to import

    if not checked.are_normal:
        return Finding(_SHAPE, skipped="the fit gives no quantile residuals")
    residuals, name = checked.residuals, checked.fitted.family.name
    skewness, kurtosis = stats.skew(residuals), stats.kurtosis(residuals)
    is_skewed = abs(skewness) > _SKEWNESS and stats.skewtest(residuals).pvalue < TEST_SIZE
    is_heavy = kurtosis > _KURTOSIS and stats.kurtosistest(residuals, alternative="greater").pvalue < TEST_SIZE
    # A few outliers make a skewness of either sign, which the bulk of the residuals does not share.
    low, median, high = np.quantile(residuals, [0.05, 0.5, 0.95])
    leans = np.sign(skewness) * (high + low - 2 * median) / (high - low) > 0.1 + 1 / np.sqrt(len(residuals))
    if is_skewed and (leans or not is_heavy):
        side = "above" if skewness > 0 else "below"
        return Finding(
            _SHAPE,
            f"Skewed residuals: they reach further {side} the fit than the {name} family allows (skewness "
            f"{skewness:.1f}), so prediction intervals are misplaced. {cures.of_skewness(checked, skewness > 0)}",
        )
    if is_heavy:
        return Finding(
            _SHAPE,
            f"Heavy tails: there are more outliers than the {name} family allows (excess kurtosis {kurtosis:.1f}), and "
            f"they sway the fit and its intervals. Look for mistakes in the data. {cures.of_tails(checked)}",
        )
    return Finding(_SHAPE)
