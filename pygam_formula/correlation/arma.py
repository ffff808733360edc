"""ARMA(p, q) errors, in time that is linear in the length of the series, with or without gaps.

Taking the autoregression out, wₜ = eₜ − Σ φⱼ eₜ₋ⱼ, leaves a moving average, whose covariance Ω is banded. A missing
time keeps its equation, and its error becomes one more unknown. Eliminating the equations and unknowns in the order
of time leaves the innovations of the observed errors, as the Kalman filter would, but in compiled banded algebra.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from pygam_formula.arrays import Floats, Ints
from pygam_formula.correlation.base import Structure, Whitening, from_correlation, to_correlation
from pygam_formula.correlation.series import Series
from pygam_formula.errors import DataError, GAMError, counted

#: The most times, observed or not, that the series may span in all, if that is over ten for each row.
MAX_SPAN = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Arma(Structure):
    """``corARMA``. The free parameters are partial autocorrelations, so the process is stationary and invertible."""

    p: int
    q: int

    name = "corARMA"
    is_discrete = True

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*(f"Phi{j + 1}" for j in range(self.p)), *(f"Theta{j + 1}" for j in range(self.q)))

    @property
    def values(self) -> Floats:
        partial = to_correlation(self.free)
        return np.concatenate([_coefficients(partial[: self.p]), -_coefficients(partial[self.p :])])

    def starts(self, series: Series) -> list[Self]:
        self._require_times(series)
        if (span := series.gaps[~series.opens].sum()) > max(MAX_SPAN, 10 * len(series.groups)):
            raise DataError(
                f"corARMA steps through every time, and the series span {span:,.0f} steps, past the limit of "
                f"{MAX_SPAN:,}. Give the interval between measurements as step=, or use corCAR1."
            )
        if not self.is_fixed:
            self._require_lags(series)
        # At zero an autoregressive and a moving average term cannot be told apart, so both start away from it.
        is_first = np.isin(np.arange(self.p + self.q), (0, self.p))
        signs = np.repeat([1, -1], [self.p, self.q]) * is_first
        starts = [self.at(size * signs) for size in (0.3, 1.0)]
        if self.p and self.step and self.step.usual > 2:  # the others leave rows so far apart all but independent
            starts.append(self.at([*from_correlation((0.5 ** (1 / self.step.usual),)), *signs[1:] * 0.3]))
        if not self.given:
            return starts
        phi, theta = np.split(self._given_per_step, [self.p])
        return self._given_or([self.at(from_correlation(np.append(_partial(phi), _partial(-theta))))], starts)

    def _require_lags(self, series: Series) -> None:
        """Each parameter needs the correlation at one more lag, and a moving average has none beyond its order."""
        lags = series.lags(self.p + self.q)
        if (found := len(lags) if self.p else np.count_nonzero(lags <= self.q)) < self.p + self.q:
            within = "" if self.p else f" of at most {counted(self.q, 'step')}"
            raise DataError(
                f"corARMA(p={self.p}, q={self.q}) needs pairs of rows at {counted(self.p + self.q, 'lag')}{within}, "
                f"but in steps of {self.step or 1} the series have {found}. Lower p or q, give a longer step=, or use "
                "corAR1."
            )

    def correlation_at(self, steps: float) -> float:
        return float(_autocorrelations(self.values[: self.p], self.values[self.p :], [int(steps)])[0])

    def whitening(self, series: Series) -> Whitening:
        observed, ages = _whole_times(series)
        differences, covariance = self._moving_average(ages)
        triangle, pivots, places = _eliminated(differences, covariance, observed)
        own, variances = places[observed], pivots[places[observed]]
        if not variances.min() > 0:
            raise np.linalg.LinAlgError
        filtering = differences[:, observed]

        def apply(rows: Floats) -> Floats:
            right = np.zeros((len(pivots), rows.shape[1]), order="F")
            right[places] = filtering @ rows
            solved, _ = linalg.lapack.dtbtrs(triangle, right, uplo="L", diag="U", overwrite_b=True)
            return solved[own] / np.sqrt(variances)[:, None]

        return Whitening(apply, float(np.log(variances).sum()))

    def draw(self, series: Series, rng: np.random.Generator, count: int) -> Floats:
        observed, ages = _whole_times(series)
        differences, covariance = self._moving_average(ages)
        lags = np.arange(min(max(self.p - 1, self.q) + 1, len(ages)))
        bands = linalg.cholesky_banded([np.pad(covariance.diagonal(-lag), (0, int(lag))) for lag in lags], lower=True)
        root, solver = sparse.dia_array((bands, -lags), shape=covariance.shape), splu(differences, "NATURAL")
        return np.column_stack([solver.solve(root @ rng.standard_normal(len(ages)))[observed] for _ in range(count)])

    def _moving_average(self, ages: Ints) -> tuple[sparse.csc_array, sparse.csc_array]:
        """The matrix that takes e to w, and Ω. ``ages`` count the times from each series' start.

        The first p errors of a series have no past to take out, and stand as they are.
        """
        phi, theta, size = self.values[: self.p], self.values[self.p :], len(ages)
        polynomial, is_filtered, reach = np.append(1, -phi), ages >= self.p, max(self.p - 1, self.q)
        lags = range(min(self.p + 1, size))
        bands = [np.ones(size), *(polynomial[lag] * is_filtered[lag:] for lag in lags[1:])]
        differences = sparse.diags_array(bands, offsets=[-lag for lag in lags], format="csc")

        acf, terms = _autocorrelations(phi, theta, range(reach + self.p + 1)), np.arange(self.p + 1)
        bands, lags = [], range(min(reach + 1, size))
        for lag in lags:
            one = polynomial @ acf[np.abs(lag - terms)]
            both = polynomial @ acf[np.abs(lag - terms[:, None] + terms)] @ polynomial
            values = np.select([is_filtered[: size - lag], is_filtered[lag:]], [both, one], acf[lag])
            bands.append(values * (ages[lag:] >= lag) * (~is_filtered[lag:] | (lag <= self.q)))
        offsets = [*(-lag for lag in lags), *lags[1:]]
        return differences, sparse.diags_array([*bands, *bands[1:]], offsets=offsets, format="csc")


def _whole_times(series: Series) -> tuple[Ints, Ints]:
    """Of all the times that the series span, the observed ones; and for each, how many of its series precede it."""
    observed = np.cumsum(np.where(series.opens, 1, series.gaps).astype(np.intp)) - 1
    lengths = np.diff(observed[series.opens], append=observed[-1] + 1)
    return observed, np.arange(observed[-1] + 1) - np.repeat(observed[series.opens], lengths)


def _eliminated(
    differences: sparse.csc_array, covariance: sparse.csc_array, observed: Ints
) -> tuple[Floats, Floats, Ints]:
    """L, in LAPACK's banded form, and D, of L D L′ for Ω with each missing error set in just after its own time.

    Also gives each time's place among those rows.
    """
    is_missing = np.ones(covariance.shape[0], bool)
    is_missing[observed] = False
    places = np.arange(len(is_missing)) + np.cumsum(is_missing) - is_missing
    unknowns = differences[:, is_missing]
    system = sparse.block_array([[covariance, unknowns], [unknowns.T, None]], format="coo")
    place = np.concatenate([places, places[is_missing] + 1]).astype(np.int32)
    system = sparse.csc_array((system.data, (place[system.row], place[system.col])), shape=system.shape)
    try:
        factor = splu(system, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise np.linalg.LinAlgError from None
    lower = factor.L.tocoo()
    triangle = np.zeros(((lower.row - lower.col).max() + 1, len(place)), order="F")
    triangle[lower.row - lower.col, lower.col] = lower.data
    return triangle, factor.U.diagonal(), places


def _autocorrelations(phi: Floats, theta: Floats, lags: Iterable[int]) -> Floats:
    """From the stationary covariance of the process's state."""
    size = max(len(phi), len(theta) + 1)
    transition = np.eye(size, k=1)
    transition[: len(phi), 0] = phi
    shock = np.pad(np.append(1, theta), (0, size - len(theta) - 1))
    stationary = np.linalg.solve(np.eye(size**2) - np.kron(transition, transition), np.kron(shock, shock))[:size]
    return np.array([np.linalg.matrix_power(transition, lag)[0] @ stationary for lag in lags]) / stationary[0]


def _coefficients(partial: Floats) -> Floats:
    """An autoregression's coefficients from its partial autocorrelations, by the Durbin–Levinson recursion."""
    coefficients: Floats = np.empty(0)
    for value in partial:
        coefficients = np.append(coefficients - value * coefficients[::-1], value)
    return coefficients


def _partial(coefficients: Floats) -> Floats:
    """The inverse of ``_coefficients``."""
    partial = np.empty(len(coefficients))
    for order in reversed(range(len(partial))):
        partial[order] = value = coefficients[order]
        if abs(value) >= 1:
            raise GAMError("These values give no stationary and invertible ARMA process. Give smaller ones, or none.")
        coefficients = (coefficients[:order] + value * coefficients[:order][::-1]) / (1 - value**2)
    return partial
