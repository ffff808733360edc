"""The sinh-arcsinh family, with predictors for the location μ, log σ, the skewness ε and log δ.

With z = (y − μ) / (σδ), sinh(δ asinh(z) − ε) is standard normal. The tails are heavier than a normal's where δ < 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import warn
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.extended.base import ExtendedFamily, constants, row_minima
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, REAL, Link, Values, quietly, softplus
from pygam_formula.families.multi_predictor.scale_links import LogebLink, check_floor
from pygam_formula.families.options import link_names, unless
from pygam_formula.families.response import Response, numbers

# Beyond this skewness, the location is more than as many σ from the response's median.
_MOST_SKEWNESS = 5


@dataclass(frozen=True, repr=False)
class SinhArcsinh(ExtendedFamily):
    """σ = least_scale + e^η. Each row's loss has ``ridge`` × (log δ)² added, which keeps δ finite in small samples."""

    least_scale: float
    ridge: float

    name = "shash"
    mean_range = REAL
    null_model = None
    mean_names = ("location", "log_scale", "skewness", "log_tail_weight")

    def _arguments(self) -> dict[str, object]:
        return {"b": unless(self.least_scale, 0.01), "phiPen": unless(self.ridge, 0.001)}

    @property
    def links(self) -> tuple[Link, ...]:
        return IDENTITY, LogebLink(self.least_scale), IDENTITY, IDENTITY

    def adapted_to(self, column: Column, label: str) -> SinhArcsinh:
        check_floor(numbers(column, label, self.name), label, self.name, self.least_scale)
        return self

    def fitted_to(self, eta: Floats) -> SinhArcsinh:
        """With light tails, a change of skewness can undo one of location, and the two drift far off together."""
        if abs(skewness := np.median(eta[2])) > _MOST_SKEWNESS:
            warn(
                f"The skewness has run off to {skewness:.3g}, as the data cannot tell it from the location and the "
                "tail weight. The location is then far from the data, and the four parameters mean little one by one. "
                "Raise phiPen, as in shash(phiPen=1), or use gaulss."
            )
        return self

    def start(self, response: Response) -> Floats:
        """A normal distribution."""
        zeros = np.zeros(len(response.y))
        return np.array([response.y, zeros + np.log(response.y.std() or 1.0), zeros, zeros])

    def start_weights(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """As if the errors were a tenth of the response's spread, so that the search starts from a smooth location.

        A wiggly one can pass through many rows, and the likelihood then grows without bound as δ falls.
        """
        return super().start_weights(response, eta, theta) * np.array([[100.0], [1], [1], [1]])

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        location, log_scale, skewness, log_delta = self._means(eta, theta)
        z = (response.y - location) * jets.exp(-log_scale - log_delta)
        constant = self.ridge * log_delta * log_delta + np.log(2 * np.pi) / 2
        return _shape_loss(jets.arcsinh(z), skewness, log_delta) + log_scale + constant

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        """Without the ridge, which is a penalty."""
        return super().log_likelihood(response, eta, theta, scale) + response.weights * self.ridge * eta[3] ** 2

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Twice the fall in log-likelihood from the mode."""
        location, log_scale, skewness, log_delta = self.mean(eta, theta)
        shape = constants([skewness, log_delta])
        loss = _shape_loss(Jet(np.arcsinh((response.y - location) * np.exp(-log_scale - log_delta))), *shape).value
        at_mode = row_minima(lambda angle: _shape_loss(angle, *shape), skewness * np.exp(-log_delta))[1]
        return 2 * response.weights * np.maximum(loss - at_mode, 0)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        location, log_scale, skewness, log_delta = self.mean(eta, theta)
        return SinhArcsinhDistribution(location, np.exp(log_scale + log_delta), skewness, np.exp(log_delta))

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Positive above the mode."""
        return -np.sign(self.loss(response, eta, theta).gradient[0])


def _shape_loss(angle: Jet, skewness: Jet, log_delta: Jet) -> Jet:
    """The part of minus the log density that depends on y, from asinh(z)."""
    deviate_angle = jets.exp(log_delta) * angle - skewness
    return _half_sinh_squared(deviate_angle) - _log_cosh(deviate_angle) + _log_cosh(angle)


@jets.elementary
def _log_cosh(x: Floats) -> Iterator[Floats]:
    yield softplus(2 * x) - x - np.log(2)
    yield (first := np.tanh(x))
    yield (second := 1 - first * first)
    yield -2 * first * second


@jets.elementary
def _half_sinh_squared(x: Floats) -> Iterator[Floats]:
    yield np.sinh(x) ** 2 / 2
    yield (first := np.sinh(2 * x) / 2)
    yield np.cosh(2 * x)
    yield 4 * first


@dataclass(frozen=True, eq=False)
class SinhArcsinhDistribution(Distribution):
    """location + scale × sinh((asinh(Z) + skewness) / delta), for a standard normal Z."""

    location: Floats
    scale: Floats
    skewness: Floats
    delta: Floats

    @quietly
    def mean(self) -> Floats:
        return self.location + self.scale * self._standard_mean()

    @quietly
    def variance(self) -> Floats:
        square = (np.cosh(2 * self.skewness / self.delta) * _mean_cosh(2 / self.delta) - 1) / 2
        return self.scale**2 * (square - self._standard_mean() ** 2)

    @quietly
    def cdf(self, y: Values) -> Floats:
        return np.exp(self.log_tails(y)[0])

    @quietly
    def log_tails(self, y: Values, below: bool = False) -> Floats:
        z = np.sinh(self.delta * np.arcsinh((y - self.location) / self.scale) - self.skewness)
        return special.log_ndtr([z, -z])

    @quietly
    def quantile(self, probability: Values) -> Floats:
        angle = (np.arcsinh(special.ndtri(probability)) + self.skewness) / self.delta
        return self.location + self.scale * np.sinh(angle)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.quantile(rng.uniform(size=self.location.shape))

    def _standard_mean(self) -> Floats:
        return np.sinh(self.skewness / self.delta) * _mean_cosh(1 / self.delta)


def _mean_cosh(q: Floats) -> Floats:
    """E cosh(q asinh Z). Putting Z = sinh(t/2) turns it into two of Bessel's integrals ∫ exp(−x cosh t) cosh(νt) dt."""
    return (special.kve((q + 1) / 2, 0.25) + special.kve((q - 1) / 2, 0.25)) / np.sqrt(8 * np.pi)


def shash(
    link: Sequence[str | Link] = ("identity", "logeb", "identity", "identity"), b: float = 0.01, phiPen: float = 0.001
) -> SinhArcsinh:
    """Skewed or heavy-tailed responses, with formulas for the location μ, log(σ − b), the skewness ε and log δ.

    With z = (y − μ) / (σδ), sinh(δ asinh(z) − ε) is standard normal. The tails are heavy where δ < 1.

    Args:
        link: Only ``("identity", "logeb", "identity", "identity")``.
        b: The least σ.
        phiPen: The weight, in each row, of a ridge penalty on log δ.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["O3 ~ temp", "~ temp", "~ 1", "~ 1"], data, families.shash(phiPen=1))
        >>> list(model.predict().columns)
        ['location', 'log_scale', 'skewness', 'log_tail_weight']
    """
    link_names(link, "shash", ["identity"], ["logeb"], ["identity"], ["identity"])
    return SinhArcsinh(checked_number("b of shash", b, least=0), checked_number("phiPen of shash", phiPen, least=0))
