"""Least-squares planes under Gaussian kernels, with every sum over the points left to a matrix product."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats, Ints

# Added to the local variances, in squared bandwidths, so that a point on its own gets a flat fit.
_RIDGE = 1e-8
_ROUNDING = 1e-12


class Planes:
    """Weighted points, measured in bandwidths from their median. With degree 0 the planes are level."""

    def __init__(self, x: Floats, weights: Floats, bandwidths: Floats, degree: int) -> None:
        self._centre, self._bandwidths, self._weights = np.median(x, axis=0), bandwidths, weights
        self._size = 1 + degree * x.shape[1]
        self.points = self.scaled(x)
        self.design = self.design_at(self.points)
        self._half_squares = np.sum(self.points**2, axis=1) / 2
        self._pairs = np.triu_indices(self._size)
        self._products = self.design[:, self._pairs[0]] * self.design[:, self._pairs[1]]

    def scaled(self, x: Floats) -> Floats:
        return (x - self._centre) / self._bandwidths

    def design_at(self, places: Floats) -> Floats:
        return np.column_stack([np.ones(len(places)), places[:, : self._size - 1]])

    def kernel(self, places: Floats, without: Ints | None = None) -> tuple[Floats, Floats]:
        """Each point's weight at each place, with one point per place left out if ``without`` names it.

        So that no row underflows, each is divided by the kernel at its nearest point, whose log is returned too.
        """
        exponents = places @ self.points.T
        exponents -= self._half_squares
        if without is not None:
            exponents[np.arange(len(places)), without] = -np.inf
        largest = exponents.max(axis=1)
        exponents -= largest[:, None]
        kernel = np.exp(np.maximum(exponents, -300, out=exponents), out=exponents)  # subnormal numbers are slow
        kernel *= self._weights
        return kernel, np.minimum(largest - np.sum(places**2, axis=1) / 2, 0)

    def solve(self, kernel: Floats, *right_sides: Floats) -> Floats:
        """M⁻¹ b at each place, for each right side b, where M is the design's cross-product under the kernel."""
        moments = np.empty((len(kernel), self._size, self._size))
        rows, columns = self._pairs
        moments[:, rows, columns] = moments[:, columns, rows] = kernel @ self._products
        slopes = np.arange(1, self._size)
        moments[:, slopes, slopes] += _RIDGE * moments[:, :1, 0] + _ROUNDING * moments[:, slopes, slopes]
        return np.linalg.solve(moments, np.stack(right_sides, axis=2)).transpose(2, 0, 1)
