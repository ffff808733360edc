"""Marginal integration of a kernel regression, as in Fan and Li (2003)."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats, runs_of

#: Time grows as the cube of the rows, and memory as their square.
MOST_ROWS = 5_000
_BLOCK_ROWS = 250


def additive_part(z: Floats, bandwidths: Floats) -> Floats:
    """The matrix M for which (M v)ᵢ = Σₗ meanⱼ Ê[v | zₗ = zᵢₗ, the other covariates = row j's].

    Ê is the Nadaraya–Watson estimate under a product of Gaussian kernels, without rows i and j. With K the kernel
    matrix of zₗ and L that of the others, its denominators are K L', so each covariate costs two matrix products.
    """
    rows, covariates = z.shape
    scaled, total = z / bandwidths, np.zeros((rows, rows))
    runs = runs_of(rows, _BLOCK_ROWS)
    for own in range(covariates):
        rest = np.delete(scaled, own, axis=1)
        others = np.vstack([_kernel(rest, run) for run in runs]) if covariates > 1 else np.ones((1, rows))
        for run in runs:
            kernel = _kernel(scaled[:, [own]], run)
            total[run] += kernel * ((1 / (kernel @ others.T)) @ others) / len(others)
    return total


def _kernel(points: Floats, run: slice) -> Floats:
    """The kernel between some rows and all the others, relative to the nearest and floored so that none underflows."""
    exponents = np.zeros((run.stop - run.start, len(points)))
    for column in points.T:
        exponents -= (column[run, None] - column) ** 2 / 2
    itself = np.arange(len(exponents)), np.arange(run.start, run.stop)
    exponents[itself] = -np.inf
    kernel = np.exp(np.maximum(exponents - exponents.max(axis=1, keepdims=True), -200))
    kernel[itself] = 0
    return kernel
