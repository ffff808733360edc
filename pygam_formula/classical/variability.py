"""How a backfitted model varies with the noise in the response.

The error of each curve is written as a few fixed curves times random coefficients. A backfitted term then looks like
a term with a basis, and the standard errors and bands of ``gam`` serve it unchanged.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import linalg, sparse

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.classical.backfitting import Backfitter
from pygam_formula.classical.components import Component, Curve
from pygam_formula.classical.smoothers.base import LinearSmoother

REPLICATES = 100
# Up to this many points, a smoother is represented in full.
_FULL_RANK = 200
# Beyond this many points, errors are found on bins of a covariate, with at least so many for each degree of freedom.
_FEWEST_BINS, _BINS_PER_DF = 2000, 200
_MOST_DIRECTIONS = 3_000
_MOST_ENTRIES = 60_000_000


@dataclass(frozen=True, eq=False)
class Variability:
    """A backfitted model's errors, as linear functions of independent standard normal variables.

    Attributes:
        parametric_root: Takes those variables to the errors of the parametric coefficients.
        roots: For each component, takes them to the coefficients of the columns of its ``curves``.
    """

    parametric_root: Floats
    curves: list[Curve]
    roots: list[Floats]


def has_weights(backfitter: Backfitter) -> bool:
    """Whether the fit is linear in the response, with few enough degrees of freedom for ``from_weights``."""
    if not backfitter.is_linear:
        return False
    directions = sum(map(_rank, backfitter.components)) + backfitter.linear.basis.shape[1]
    return directions <= _MOST_DIRECTIONS and directions * len(backfitter.weights) <= _MOST_ENTRIES


def _rank(component: Component) -> int:
    points = len(component.smoother.x)
    return points if points <= _FULL_RANK else min(points, int(6 * component.smoother.trace(None)) + 20)


def from_weights(backfitter: Backfitter, variances: Floats) -> Variability:
    """The exact sampling errors of a fit that is linear in y, given the variances of √w y.

    Smoother j sees its partial residuals only through their coordinates cⱼ in a small orthonormal basis Uⱼ, and
    returns Aⱼ cⱼ. So cⱼ + Uⱼ' Σₖ≠ⱼ Aₖ cₖ = Uⱼ' y, where the least-squares step is one more smoother, with A = U.
    """
    components = [_binned(each) for each in backfitter.components]
    backfitter = Backfitter(backfitter.parametric, components, backfitter.weights, backfitter.linear.kept)
    linear = backfitter.linear
    inputs = [_inputs(each) for each in components]
    states = [each.smoother.fit(basis) for each, basis in zip(components, inputs, strict=True)]
    outputs = [each.smoother.values(state) for each, state in zip(components, states, strict=True)]

    rows, indexes = linear.basis / linear.root_weights, [np.arange(len(variances)), *(c.index for c in components)]
    outputs = [each.trend.residuals(values) for each, values in zip(components, outputs, strict=True)]
    system = _cross_products([rows, *inputs], [rows, *outputs], indexes, backfitter.weights)
    first, *places = slices_of([linear.basis.shape[1], *(basis.shape[1] for basis in inputs)])
    for place in (first, *places):
        system[place, place] = np.eye(place.stop - place.start)
    size = variances.mean()  # NaN, as is every standard error then, if the fit leaves no degrees of freedom
    relative = backfitter.weights * (variances / size if size > 0 else 1)
    values, axes = np.linalg.eigh(_cross_products([rows, *inputs], [rows, *inputs], indexes, relative))
    noise = (axes * np.sqrt(np.maximum(values, 0)))[:, values > 1e-12 * values[-1]]
    coordinates = linalg.lstsq(system, noise, cond=1e-10, lapack_driver="gelsy", check_finite=False)[0] * np.sqrt(size)

    coef = linear.to_coef @ coordinates[first]
    parametric, curves, roots = coef[: backfitter.parametric.shape[1]], [], []
    for j, (component, basis, place) in enumerate(zip(components, inputs, places, strict=True)):
        polynomial = backfitter.polynomial_coef(coef, j)
        # Beside the smoother's answer to each basis vector stands each monomial, as the answer to no response.
        state = component.smoother.fit(np.pad(basis, ((0, 0), (0, len(polynomial)))))
        monomials = np.eye(len(polynomial), basis.shape[1] + len(polynomial), basis.shape[1])
        curve, _, means = component.curve(state, component.smoother.values(state), monomials)
        curves.append(curve)
        roots.append(np.vstack([coordinates[place], polynomial]))
        parametric = parametric + backfitter.constant * (means @ roots[-1])
    return Variability(parametric, curves, roots)


def _binned(component: Component) -> Component:
    df = component.binned(_FEWEST_BINS).smoother.trace(None)
    return component.binned(max(_FEWEST_BINS, int(_BINS_PER_DF * df)))


def _cross_products(left: list[Floats], right: list[Floats], indexes: list[Ints], weights: Floats) -> Floats:
    """L′WR, where L has ``left[j][indexes[j]]`` side by side and R likewise. Neither is formed."""

    def block(j: int, k: int) -> Floats:
        table = sparse.coo_array((weights, (indexes[j], indexes[k])), (len(left[j]), len(right[k])))
        if len(left[j]) > len(right[k]):
            return (table.T @ left[j]).T @ right[k]
        return left[j].T @ (table @ right[k])

    return np.block([[block(j, k) for k in range(len(right))] for j in range(len(left))])


def _inputs(component: Component) -> Floats:
    """Responses, orthonormal under the weights, that span what the smoother reacts to (Halko et al. 2011)."""
    smoother, rank, root = component.smoother, _rank(component), component.trend.root_weights
    assert isinstance(smoother, LinearSmoother)
    if rank == len(root):
        return np.eye(rank) / root

    def orthonormal(responses: Floats) -> Floats:
        return linalg.qr(root * responses, mode="economic", check_finite=False)[0] / root

    sketch = orthonormal(smoother.smooth(np.random.default_rng(0).standard_normal((len(root), rank)) / root))
    return orthonormal(smoother.adjoint(sketch))


def from_bootstrap(backfitter: Backfitter, fitted: Floats, residuals: Floats) -> Variability:
    """The wild bootstrap of the working response, at the fit's own weights and smoothness."""
    y = fitted[:, None] + residuals[:, None] * np.random.default_rng(0).choice([-1.0, 1.0], (len(fitted), REPLICATES))
    for sweep in islice(backfitter.sweeps(y), 15):
        if sweep.change < 2e-3:
            break
    parametric, curves, _ = backfitter.curves(y, sweep)
    deviations = (np.eye(REPLICATES) - 1 / REPLICATES) / np.sqrt(REPLICATES - 1)
    return Variability(parametric @ deviations, curves, [deviations] * len(curves))
