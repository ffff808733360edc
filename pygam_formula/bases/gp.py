"""``bs="gp"``: the low-rank Gaussian process."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from math import comb
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Bools, Floats, Ints, runs_of
from pygam_formula.bases import radial
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.lanczos import leading_eigenpairs
from pygam_formula.bases.options import read_m, require_moderate_scale, warn_of_outliers, wrong_m
from pygam_formula.bases.sampling import choose_knots
from pygam_formula.errors import warn
from pygam_formula.routes import takes

_CORRELATIONS = ("spherical", "power exponential", "Matern 1.5", "Matern 2.5", "Matern 3.5")
_MATERN_POLYNOMIALS = {"Matern 1.5": (1, 1), "Matern 2.5": (1, 1, 1 / 3), "Matern 3.5": (1, 1, 2 / 5, 1 / 15)}
_MANY_KNOTS = 500
#: The most ranges that the knots may span. The binomial terms grow with it, and so does what cancels among them.
WIDEST_SPAN = 30
# So many ranges away, the correlation has underflowed to zero.
_FARTHEST = 800


@dataclass(frozen=True, eq=False)
class GaussianProcess(radial.KernelBasis):
    """Kriging with a fixed correlation function, reduced to its leading eigenvectors (Kammann and Wand 2003).

    f(x) = Σⱼ δⱼ C(‖x − zⱼ‖ / range) + a linear trend, with the penalty Σᵢⱼ δᵢ δⱼ C(‖zᵢ − zⱼ‖ / range). The default
    correlation is Matérn's, C(r) = (1 + r) exp(−r).

    Attributes:
        range: The distance by which all others are divided; by default the greatest between two knots.
        power: That of the power exponential correlation.
        unit_columns: Set only where the trend's columns would swamp the others, as it changes the scale of ``sp``.
    """

    correlation: str
    range: float
    power: float
    unit_columns: bool = False

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        dimension = request.points.shape[1]
        correlation, has_trend, distance, power = _read_model(request)
        require_moderate_scale(request, 1)
        order = 2 if has_trend else 1
        shift = np.asarray(request.means, dtype=float)
        knots = choose_knots(request) - shift
        default = dimension + 1 + (10, 30, 100)[min(dimension, 3) - 1]
        free = radial.monomial_count(dimension, order)
        k = radial.choose_rank(request, knots, default, dimension + 2, spare=free)
        if not distance:
            warn_of_outliers(request, 1e-4)
            distance = _diameter(knots) or 1.0
        weights, reduced = _reduced(correlation, distance, power, knots, k - free)
        # Beyond three dimensions the spherical correlation has negative eigenvalues too.
        kept = _above_rounding(request, np.abs(reduced.diagonal()), free)
        weights, penalty = weights[:, kept], np.abs(reduced[np.ix_(kept, kept)])
        return cls(shift, knots, weights, penalty, order, correlation, distance, power, request.spread > 1e9)

    def kernel(self, squares: Floats) -> Floats:
        return _correlation(self.correlation, self.range, self.power, squares)

    def kernel_sums(self, x: Floats) -> Floats:
        sums = _along_line(self.correlation, self.range, self.power, self.knots)
        return sums(x[:, 0], self.weights) if sums else super().kernel_sums(x)


def _reduced(correlation: str, distance: float, power: float, knots: Floats, rank: int) -> tuple[Floats, Floats]:
    if rank < len(knots) and (sums := _along_line(correlation, distance, power, knots)):
        values, vectors = leading_eigenpairs(lambda rows: sums(sums.knots, rows.T).T, len(knots), rank, block=1)
        return vectors, np.diag(values)
    return radial.reduce_kernel(partial(_correlation, correlation, distance, power), knots, rank)


def _above_rounding(request: BasisRequest, eigenvalues: Floats, free: int) -> Bools:
    """The eigenvalues that exceed the rounding error of the largest. The others' vectors are noise."""
    kept = eigenvalues > np.finfo(float).eps * eigenvalues.max()
    if not kept.all():
        warn(
            f"{request.label}: k was lowered to {kept.sum() + free}, since at this range any further basis function "
            "is rounding error. For more, give m a shorter range or a rougher kind."
        )
    return kept


def _diameter(knots: Floats) -> float:
    if knots.shape[1] == 1:
        return float(np.ptp(knots))
    squares = (cdist(knots[rows], knots[: rows.stop], "sqeuclidean").max() for rows in runs_of(len(knots), 128))
    return float(np.sqrt(max(squares)))


def _along_line(name: str, distance: float, power: float, knots: Floats) -> MaternSums | None:
    """The quick way to the kernel's sums, where it applies and the knots are enough to repay it."""
    polynomial = (1,) if (name, power) == ("power exponential", 1) else _MATERN_POLYNOMIALS.get(name)
    if polynomial is None or knots.shape[1] > 1 or not takes("kernels", len(knots) >= _MANY_KNOTS):
        return None
    return MaternSums(polynomial, distance, knots[:, 0]) if _diameter(knots) <= WIDEST_SPAN * distance else None


def _correlation(name: str, distance: float, power: float, squares: Floats) -> Floats:
    scaled = np.sqrt(squares, out=squares)
    np.minimum(scaled, 1e50 * distance, out=scaled)
    scaled *= 1 / distance
    if name == "spherical":
        return _polynomial(np.minimum(scaled, 1), (1, -1.5, 0, 0.5))
    if name == "power exponential":
        return np.exp(-(scaled**power))
    values = _polynomial(scaled, _MATERN_POLYNOMIALS[name])
    values *= np.exp(np.negative(scaled, out=scaled), out=scaled)
    return values


def _polynomial(x: Floats, coefficients: tuple[float, ...]) -> Floats:
    """Horner's rule, in place."""
    values = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        values += coefficient
        values *= x
    values += coefficients[0]
    return values


def _read_model(request: BasisRequest) -> tuple[str, bool, float, float]:
    """The correlation function, whether there is a linear trend, the range (zero for the default) and the power."""
    kinds = ", ".join(f"{number} ({name})" for number, name in enumerate(_CORRELATIONS, 1))
    meaning = f"c(kind, range, power), with kind {kinds}, negated for no trend, and a power above 0 and at most 2"
    kind, distance, power = read_m(request, 3, meaning)
    kind, power = 3 if kind is None else kind, 1 if power is None else power
    if not is_whole(abs(kind), 1, len(_CORRELATIONS)) or not 0 < power <= 2:
        raise wrong_m(request, meaning)
    return _CORRELATIONS[int(abs(kind)) - 1], kind > 0, float(max(distance or 0, 0)), float(power)


@dataclass(frozen=True, eq=False)
class MaternSums:
    """Σⱼ weightsⱼ C(|x − knotsⱼ| / range). The ``polynomial`` is the coefficients of p, from the constant up.

    The correlation is p(r) exp(−r). For a knot z below x that is a sum of products of a function of x and one of z, by
    the binomial theorem, so the knots below x enter only through running totals, and no matrix of distances is formed.
    Those above mirror them.
    """

    polynomial: tuple[float, ...]
    range: float
    knots: Floats

    def __call__(self, x: Floats, weights: Floats) -> Floats:
        knots, weights, x = self._scaled(self.knots[self._ascending]), weights[self._ascending], self._scaled(x)
        below = knots.searchsorted(x)
        above = self._one_side(-x, len(knots) - below, -knots[::-1], weights[::-1])
        return self._one_side(x, below, knots, weights) + above

    def _one_side(self, x: Floats, counts: Ints, knots: Floats, weights: Floats) -> Floats:
        """The sums over the first ``counts`` of the ascending knots, none of which is above its x."""
        x = np.clip(x, knots[0], _FARTHEST)
        factors = np.vander(x, len(self.polynomial), increasing=True) @ self._binomial_terms * np.exp(-x)[:, None]
        sums, totals = np.zeros((len(x), weights.shape[1])), np.zeros((len(knots) + 1, weights.shape[1]))
        for power, factor in enumerate(factors.T):
            np.cumsum((knots**power * np.exp(knots))[:, None] * weights, axis=0, out=totals[1:])
            sums += factor[:, None] * totals.take(counts, axis=0)
        return sums

    def _scaled(self, values: Floats) -> Floats:
        """In ranges from the median, where most knots are and the expansion cancels least."""
        return (values - self.knots[self._ascending[len(self.knots) // 2]]) / self.range

    @cached_property
    def _ascending(self) -> Ints:
        return self.knots.argsort()

    @cached_property
    def _binomial_terms(self) -> Floats:
        """The coefficient of xⁱ zʲ in p(x − z)."""
        terms = np.zeros((len(self.polynomial),) * 2)
        for degree, coefficient in enumerate(self.polynomial):
            for power in range(degree + 1):
                terms[degree - power, power] = coefficient * comb(degree, power) * (-1) ** power
        return terms
