"""Symmetric knots repeat a kernel's eigenvalues, and nearly symmetric ones nearly do. None may be missed."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pygam_formula.bases.radial import power_kernel, reduce_kernel


@pytest.mark.parametrize("shape", [(17, 17), (7, 7, 7)])
@pytest.mark.parametrize("jitter", [0, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-3, 1])
def test_the_leading_eigenvalues_are_all_found(shape, jitter):
    knots = np.indices(shape).reshape(len(shape), -1).T.astype(float)
    knots += jitter * np.random.default_rng(0).standard_normal(knots.shape)
    kernel = partial(power_kernel, 4 - len(shape), 1)
    spectrum = np.linalg.eigvalsh(kernel(cdist(knots, knots, "sqeuclidean")))
    found = reduce_kernel(kernel, knots, 30)[1].diagonal()
    np.testing.assert_allclose(np.sort(np.abs(found)), np.sort(np.abs(spectrum))[-30:], rtol=1e-8)
