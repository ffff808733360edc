"""A smooth function at many points, from its values at a few."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats

_NODES = chebpts1(16)
_TO_LAGRANGE = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))


def interpolation(x: Floats, width: float) -> tuple[Floats, csr_array]:
    """Some nodes, and the matrix that takes a function's values there to those at x.

    The line is cut into panels of this width, each with a polynomial through Chebyshev's points. Where that would save
    nothing, the nodes are x itself.
    """
    panels, places = np.divmod(x / width, 1)
    panels, panel_of = np.unique(panels, return_inverse=True)
    count, starts = len(_NODES), np.arange(len(x) + 1)
    if count * len(panels) >= len(x):
        return x, csr_array((np.ones(len(x)), starts[:-1], starts), shape=(len(x), len(x)))
    nodes = width * (panels[:, None] + (_NODES + 1) / 2).ravel()
    shares = chebvander(2 * places - 1, count - 1) @ _TO_LAGRANGE
    columns = count * panel_of[:, None] + np.arange(count)
    return nodes, csr_array((shares.ravel(), columns.ravel(), count * starts), shape=(len(x), len(nodes)))
