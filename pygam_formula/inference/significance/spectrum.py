"""The weights of the χ² variables whose sum is a quadratic form in normal variables.

If β has the covariance N, then β′Qβ is Σ λⱼ χ²₁, where the λⱼ are the eigenvalues of QN. For thousands of
coefficients those cost too much. A few eigenvalues with multiplicities then stand for them all, chosen to give the
same traces of the powers of QN, and so the same first cumulants.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import accumulate
from operator import matmul
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pygam_formula.arrays import Floats

EPSILON = float(np.finfo(float).eps)

# Three distinct eigenvalues, with the right multiplicities, match the first six cumulants.
_NODES = 3
# In each round, the number of leading directions that are taken exactly, and of random probes for the others.
_ROUNDS = ((0, 8), (32, 32), (128, 128))
# This relative error in the statistic's variance moves a p-value of 0.01 by about 1% of itself.
_PRECISION = 0.003


class Spectrum(NamedTuple):
    """Eigenvalues with their multiplicities, which need not be whole."""

    values: Floats
    counts: Floats

    def with_trace(self, trace: float) -> Spectrum:
        return Spectrum(self.values, self.counts * trace / (self.values @ self.counts))


def exact_spectrum(matrix: Floats) -> Spectrum:
    """The positive eigenvalues of a symmetric matrix that was found as the difference of two of order one.

    Each entry then has an error of about ε, and by Weyl's inequality each eigenvalue one of at most ε times the size.
    """
    values = np.linalg.eigvalsh(matrix)
    values = values[values > len(values) * EPSILON * values.max(initial=1.0)]
    return Spectrum(values, np.ones(len(values)))


def estimated_spectra(times: Callable[[Floats], Floats], sparse_part: sparse.csr_array) -> Iterator[Spectrum]:
    """Ever better spectra for a matrix A that is known by its products, and is close to the sparse matrix D.

    tr Aᵏ is tr Dᵏ, which is exact, plus the trace of Aᵏ − Dᵏ. That is exact within the span of A's leading
    eigenvectors, and outside it is the mean of z′(Aᵏ − Dᵏ)z over vectors z of random signs (Hutchinson's estimator).
    The signs are the same at every call. The rounds end once the standard error of tr A² is small, or with the whole of
    A once that takes fewer products.
    """
    size, rng = sparse_part.shape[0], np.random.default_rng(0)
    exact = np.array([power.trace() for power in accumulate([sparse_part] * 2 * _NODES, matmul)])
    for directions, count in _ROUNDS:
        if 4 * _NODES * directions >= size:
            yield _with_traces(_power_traces(times(np.eye(size))))
            return
        probes, leading = rng.choice([-1.0, 1.0], (size, count)), np.empty((size, 0))
        if directions:
            leading = np.linalg.qr(times(times(rng.standard_normal((size, directions))))).Q
        vectors = np.hstack([leading, probes - leading @ (leading.T @ probes)])
        whole, part, forms = vectors, vectors, np.empty((len(exact), vectors.shape[1]))
        for power in range(1, len(exact) + 1):
            whole, part = times(whole), sparse_part @ part
            forms[power - 1] = np.einsum("ij,ij->j", vectors, whole - part)
            traces = exact[:power] + forms[:power, :-count].sum(axis=1) + forms[:power, -count:].mean(axis=1)
            if power in (4, len(exact)):
                yield _with_traces(traces)
        if forms[1, -count:].std(ddof=1) / np.sqrt(count) < _PRECISION * traces[1]:
            return


def _power_traces(matrix: Floats) -> Floats:
    powers = list(accumulate([matrix] * _NODES, matmul))
    return np.array([*map(np.trace, powers), *(np.einsum("ij,ji", powers[-1], power) for power in powers)])


def _with_traces(traces: Floats) -> Spectrum:
    """Gauss's rule for the measure that puts the mass λ on each eigenvalue λ, whose moments are the traces.

    Balanced groups have fewer distinct eigenvalues than the rule has nodes. Errors in the traces then decide the
    spare nodes, so the rule takes the most nodes that are all possible eigenvalues: positive, and with λᵏ ≤ tr Aᵏ.
    """
    if not (traces[:2] > 0).all():
        return Spectrum(np.empty(0), np.empty(0))
    unit = traces[1] / traces[0]
    moments = traces / traces[0] / unit ** np.arange(len(traces))
    for nodes in range(len(traces) // 2, 1, -1):
        orders = np.add.outer(np.arange(nodes), np.arange(nodes))
        # Below √ε, the rounding of the moments would leave the nodes less than half their digits.
        if np.linalg.eigvalsh(moments[orders])[0] > np.sqrt(EPSILON):
            scaled, vectors = linalg.eigh(moments[orders + 1], moments[orders])
            values, masses = unit * scaled, np.square(moments[:nodes] @ vectors) * traces[0]
            # One eigenvalue can be nearly all of a trace, so the bound leaves room for the trace's error.
            if values[0] > 0 and values[-1] ** (2 * nodes) < 2 * traces[2 * nodes - 1]:
                return Spectrum(values, masses / values)
    return Spectrum(np.array([unit]), np.array([traces[0] / unit]))
