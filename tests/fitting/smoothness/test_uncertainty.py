"""The second-order term of the covariance that allows for the smoothing parameters' uncertainty."""

import numpy as np
import pytest

from pygam_formula.fitting.smoothness import uncertainty


@pytest.mark.parametrize(("count", "height"), [(3, 12), (20, 1), (20, 2)], ids=["few", "many", "many overlapping"])
def test_the_products_of_triangles_follow_their_definition(count, height, monkeypatch):
    monkeypatch.setattr(uncertainty, "_PANEL_WIDTH", 16)
    monkeypatch.setattr(uncertainty, "_NUMBERS_AT_ONCE", 1000)
    rng = np.random.default_rng(count)
    rows, weights = rng.normal(size=(count, height, 37)), np.cov(rng.normal(size=(count, 50)))
    triangles = np.triu(rows.mT @ rows) * (1 - np.eye(37) / 2)
    expected = np.einsum("jk,jac,kbc->ab", weights, triangles, triangles)
    found = uncertainty._triangular_products(list(rows), weights)
    np.testing.assert_allclose(np.triu(found), np.triu(expected), atol=1e-9)
