"""The multivariate normal family: d responses, each with a linear predictor for its mean.

The precision matrix is R′R, with R upper triangular. Its entries, row by row and with the diagonal logged, are
coefficients like any others: each is the intercept of a further linear predictor, which has no formula.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pygam_formula.arguments import checked_count
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import DataError, require_one_of
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, REAL, Link, Values, quietly
from pygam_formula.families.response import Response, column_names, finite_columns, has_columns

# A row's third derivatives number (d(d + 3)/2)³, which is 85,000 here.
_MOST_RESPONSES = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Multivariate(Response):
    """Several responses in each row: the first is ``y``, and the rest are the columns of ``others``."""

    others: Floats

    def with_values(self, y: Floats) -> Multivariate:
        return Multivariate(y[0], self.weights, others=y[1:].T)


@dataclass(frozen=True, repr=False)
class MultivariateNormal(ExtendedFamily):
    """R(y − μ) is a vector of independent standard normals. A weight multiplies the row's log-likelihood.

    Attributes:
        responses: Their names, once the data have been seen.
        covariance: That of the errors, (R′R)⁻¹, once the model has been fitted.
    """

    stated_dimension: int | None = None
    responses: tuple[str, ...] = ()
    covariance: tuple[tuple[float, ...], ...] = ()

    name = "mvn"
    mean_range = REAL
    null_model = "average"

    def _arguments(self) -> dict[str, object]:
        return {"d": len(self.responses) or self.stated_dimension}

    def title(self, theta: Floats) -> str:
        return "Multivariate normal"

    @property
    def n_responses(self) -> int:
        return len(self.responses) or self.stated_dimension or 2

    @property
    def constant_names(self) -> tuple[str, ...]:
        return tuple(f"R.{entry + 1}" for entry in range(self.n_responses * (self.n_responses + 1) // 2))

    @property
    def links(self) -> tuple[Link, ...]:
        return (IDENTITY,) * (self.n_responses + len(self.constant_names))

    @property
    def mean_names(self) -> tuple[str, ...]:
        return self.responses

    def natural_theta(self, theta: Floats) -> Floats:
        return np.array(self.covariance)

    def adapted_to(self, column: Column, label: str) -> Self:
        count = column.shape[1] if has_columns(column) else 1
        if not 2 <= count <= _MOST_RESPONSES or self.stated_dimension not in (None, count):
            raise DataError(
                f"{self!r} needs {self.stated_dimension or f'from 2 to {_MOST_RESPONSES}'} responses, but {label!r} "
                f'gives {count}. Write a formula for each, as in ["y1 ~ s(x)", "y2 ~ s(z)"].'
            )
        values = finite_columns(column, label, self.name)
        centred = values - values.mean(axis=0)
        if np.linalg.matrix_rank(centred / np.maximum(centred.std(axis=0), 1e-300), rtol=1e-7) < count:
            raise DataError(
                f"One of the responses in {label!r} is constant, or is a linear function of the others, so their "
                "covariance matrix is singular. Leave that one out."
            )
        names, numbered = column_names(label), tuple(f"{label}{position + 1}" for position in range(count))
        return replace(self, responses=names if len(names) == count else numbered)

    def fitted_to(self, eta: Floats) -> Self:
        return replace(self, covariance=tuple(map(tuple, self._covariance(eta[:, 0]).tolist())))

    def response(self, column: Column, weights: Floats | None, label: str) -> Multivariate:
        values = finite_columns(column, label, self.name)
        return Multivariate(values[:, 0], np.ones(len(values)) if weights is None else weights, others=values[:, 1:])

    def start(self, response: Response) -> Floats:
        """Independent responses."""
        y = response.outcomes.T
        entries = np.diag(-np.log(np.where(y.std(axis=1) > 0, y.std(axis=1), 1)))[np.triu_indices(len(y))]
        return np.concatenate([y, np.repeat(entries[:, None], y.shape[1], axis=1)])

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        d = self.n_responses
        errors, entries = [y - mu for y, mu in zip(response.outcomes.T, eta[:d], strict=True)], iter(eta[d:])
        loss = Jet(d * np.log(2 * np.pi) / 2)
        for row in range(d):
            log_diagonal = next(entries)
            z = sum((next(entries) * error for error in errors[row + 1 :]), jets.exp(log_diagonal) * errors[row])
            loss = loss + z * z / 2 - log_diagonal
        return loss

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        return eta[: self.n_responses]

    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The squared Mahalanobis distance of each row from its mean."""
        return np.square(self.residuals("deviance", response, eta, theta, 1.0)).sum(axis=0)

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return NormalVectors(eta[: self.n_responses], self._root(eta))

    def residuals(
        self,
        kind: str,
        response: Response,
        eta: Floats,
        theta: Floats,
        scale: float,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """(responses, rows). Deviance residuals are R(y − μ); Pearson and quantile residuals stay correlated."""
        require_one_of("type", kind, self.residual_kinds)
        errors = response.outcomes.T - eta[: self.n_responses]
        if kind in ("response", "working"):
            return errors
        if kind == "deviance":
            return np.sqrt(response.weights) * np.einsum("nij,jn->in", self._root(eta), errors)
        standardised = errors / np.sqrt(self.unit_variance(eta, theta))
        return standardised if kind == "quantile" else np.sqrt(response.weights) * standardised

    def _root(self, eta: Floats) -> Floats:
        """R for each row, as (..., d, d)."""
        d = self.n_responses
        root = np.zeros((*eta.shape[1:], d, d))
        for entry, row, column in zip(eta[d:], *np.triu_indices(d), strict=True):
            root[..., row, column] = np.exp(entry) if row == column else entry
        return root

    def _covariance(self, eta: Floats) -> Floats:
        inverse = np.linalg.inv(self._root(eta))
        return inverse @ inverse.T


@dataclass(frozen=True, eq=False)
class NormalVectors(Distribution):
    """Normal vectors with the precision R′R. Results have a first axis for the responses, and are marginal."""

    means: Floats  # (d, ...)
    root: Floats  # (..., d, d)

    def mean(self) -> Floats:
        return self.means

    def variance(self) -> Floats:
        return np.einsum("...ij->i...", np.square(np.linalg.inv(self.root)))

    @quietly
    def cdf(self, y: Values) -> Floats:
        return special.ndtr((y - self.means) / np.sqrt(self.variance()))

    def log_tails(self, y: Values, below: bool = False) -> Floats:
        z = (y - self.means) / np.sqrt(self.variance())
        return special.log_ndtr([z, -z])

    def quantile(self, probability: Values) -> Floats:
        return self.means + np.sqrt(self.variance()) * special.ndtri(probability)

    def draw(self, rng: np.random.Generator) -> Floats:
        deviates = rng.standard_normal(self.means.shape)
        return self.means + np.einsum("...ij,j...->i...", np.linalg.inv(self.root), deviates)


def mvn(d: int | None = None) -> MultivariateNormal:
    """Several normal responses with correlated errors, each with a formula of its own.

    The model's ``theta`` is the estimated covariance matrix of the errors.

    Args:
        d: The number of responses, from 2 to 8. By default it is taken from the formulas.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["O3 ~ temp", "vis ~ humidity"], data, families.mvn(d=2))
        >>> list(model.predict().columns), model.theta.shape
        (['O3', 'vis'], (2, 2))
    """
    return MultivariateNormal(None if d is None else checked_count("d of mvn", d, 2, _MOST_RESPONSES))
