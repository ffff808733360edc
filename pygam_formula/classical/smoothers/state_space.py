"""The state-space form of the smoothing spline and of trend filtering, as a banded system of equations.

The state zᵢ holds a curve's value and first few derivatives at the i-th point, and pᵢ is the Lagrange multiplier of
the step to the next. With Aᵢ the identity plus ``steps`` above its diagonal, and e₀ and eₖ the first and last axes,

    wᵢ (zᵢ₀ − yᵢ) e₀ + pᵢ₋₁ − Aᵢ' pᵢ = 0,        zᵢ₊₁ − Aᵢ zᵢ = Qᵢ pᵢ + driftᵢ eₖ.

The usual normal equations divide by powers of the gaps between points, and lose every digit when thousands of points
lie close together. These only multiply by them.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from pygam_formula.arrays import Floats
from pygam_formula.errors import FitError


class StateSpace:
    """The LU factors of that system, for m points and states of s numbers.

    Args:
        weights: (m,), real or complex.
        steps: (s − 1, m − 1).
        noise: The covariances Q of the steps' noise, (s, s, m − 1).
        jump_weight: Multiplies the left side of each step's last equation. Zero frees the step, and fixes p.
    """

    def __init__(self, weights: np.ndarray, steps: Floats, noise: Floats, jump_weight: Floats | float = 1.0) -> None:
        self._points, self._size = points, size = len(weights), len(noise)
        # LAPACK's band storage, indexed by a column's point, its place in (z, p), and the diagonal.
        band = np.zeros((points, 2 * size, 3 * size + 1), dtype=weights.dtype)

        def put(row: int, column: int, values: np.ndarray | float) -> None:
            """Set one entry for every step. Places from 2s on belong to the next point."""
            owners = slice(None, -1) if column < 2 * size else slice(1, None)
            band[owners, column % (2 * size), 2 * size + row - column] = values

        band[:, 0, 2 * size] = weights
        band[-1, size:, 2 * size] = 1  # the last point takes no step
        for order in range(size):
            here, step, there = order, size + order, 2 * size + order
            factor = jump_weight if order == size - 1 else 1.0
            put(here, step, -1.0)
            put(there, step, 1.0)
            put(step, here, -factor)
            put(step, there, factor)
            if order < size - 1:
                put(here + 1, step, -steps[order])
                put(step, here + 1, -steps[order])
            for other in range(size):
                put(step, size + other, -noise[order, other])

        factorise = get_lapack_funcs("gbtrf", (band,))
        self._factors, self._pivots, failed = factorise(band.reshape(-1, 3 * size + 1).T, size, size, overwrite_ab=True)
        if failed:
            raise FitError("A smoother's equations are singular. Ask for a smoother curve, or check the weights.")

    @property
    def diagonal(self) -> np.ndarray:
        """The pivots, whose product is the determinant but for its sign."""
        return self._factors[2 * self._size]

    def solve(self, weighted_y: Floats, drift: Floats | None = None) -> tuple[Floats, Floats]:
        """For each column of w y: the states, (m, s, columns), and the steps' last multipliers, (m − 1, columns)."""
        size, columns = self._size, weighted_y.shape[1]
        right = np.zeros((columns, self._points, 2 * size), dtype=self._factors.dtype)
        right[:, :, 0] = weighted_y.T
        if drift is not None:
            right[:, :-1, -1] = drift.T
        substitute = get_lapack_funcs("gbtrs", (right,))
        # SciPy renumbers the pivots in place during the call, so threads must not share them.
        pivots = self._pivots.copy()
        solution, _ = substitute(self._factors, size, size, right.reshape(columns, -1).T, pivots, overwrite_b=True)
        solution = solution.real.reshape(self._points, 2 * size, columns)
        return solution[:, :size], solution[:-1, -1]
