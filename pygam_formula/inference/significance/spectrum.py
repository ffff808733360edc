"""The weights of the χ² variables whose sum is a quadratic form in normal variables.

If β has the covariance N, then β′Qβ is Σ λⱼ χ²₁, where the λⱼ are the eigenvalues of QN. For thousands of
coefficients those cost too much. A few eigenvalues with multiplicities then stand for them all, chosen to give the
same traces of the powers of QN, and so the same first cumulants.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pygam_formula.arrays import Floats

EPSILON = float(np.finfo(float).eps)

# Three distinct eigenvalues, with the right multiplicities, match the first six cumulants.
_NODES = 3
# The relative error of an estimated trace is at worst about √(2 / this), and far less where the sparse part dominates.
_PROBE_NUMBERS = 2**16
_FEWEST_PROBES = 8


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


def estimated_spectrum(times: Callable[[Floats], Floats], sparse_part: sparse.csr_array) -> Spectrum:
    """The spectrum of a matrix A that is known by its products, and is close to the sparse matrix D.

    tr Aᵏ is tr Dᵏ, which is exact, plus the mean of z′(Aᵏ − Dᵏ)z over vectors z of random signs (Hutchinson's
    estimator). The signs are the same at every call.
    """
    size = sparse_part.shape[0]
    count = max(_PROBE_NUMBERS // size, _FEWEST_PROBES)
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (size, count))
    whole, part, power, traces = probes, probes, sparse.eye_array(size, format="csr"), []
    for _ in range(2 * _NODES):
        whole, part, power = times(whole), sparse_part @ part, sparse_part @ power
        traces.append(power.trace() + np.vdot(probes, whole - part) / count)
    return _with_traces(np.array(traces))


def _with_traces(traces: Floats) -> Spectrum:
    """Gauss's rule for the measure that puts the mass λ on each eigenvalue λ, whose moments are the traces.

    Balanced groups have fewer distinct eigenvalues than the rule has nodes. Errors in the traces then decide the
    spare nodes, so the rule takes the most nodes that are all possible eigenvalues: positive, and with λᵏ ≤ tr Aᵏ.
    """
    if not (traces[:2] > 0).all():
        return Spectrum(np.empty(0), np.empty(0))
    unit = traces[1] / traces[0]
    moments = traces / traces[0] / unit ** np.arange(len(traces))
    for nodes in range(_NODES, 1, -1):
        orders = np.add.outer(np.arange(nodes), np.arange(nodes))
        # Below √ε, the rounding of the moments would leave the nodes less than half their digits.
        if np.linalg.eigvalsh(moments[orders])[0] > np.sqrt(EPSILON):
            scaled, vectors = linalg.eigh(moments[orders + 1], moments[orders])
            values, masses = unit * scaled, np.square(moments[:nodes] @ vectors) * traces[0]
            # One eigenvalue can be nearly all of a trace, so the bound leaves room for the trace's error.
            if values[0] > 0 and values[-1] ** (2 * nodes) < 2 * traces[2 * nodes - 1]:
                return Spectrum(values, masses / values)
    return Spectrum(np.array([unit]), np.array([traces[0] / unit]))
