"""Concurvity beside random effects, against projections of the dense model matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from pygam_formula import gam


@pytest.mark.parametrize(
    "terms",
    ['s(g, z, bs="re")', 's(g, bs="re") + s(h, bs="re")', 's(z, h, bs="fs", k=4) + I(z + 2000)', "h + s(z, by=h, k=4)"],
)
def test_the_measures_are_those_of_dense_projections(terms):
    rng = np.random.default_rng(0)
    g, x = rng.integers(0, 150, 600), rng.random(600)
    data = {"x": x + g / 150, "z": x + rng.random(600), "g": pd.Categorical(g), "h": pd.Categorical(g % 11)}
    model = gam(f"y ~ s(x, k=5) + {terms}", data | {"y": x + rng.normal(size=600) + np.sin(g)}, method="REML")
    matrix, found = model.predict(type="lpmatrix"), model.concurvity()
    for label in model.edf.index:
        is_own = matrix.columns.str.startswith(f"{label}.")
        own, others = matrix.loc[:, is_own].to_numpy(), linalg.orth(matrix.loc[:, ~is_own].to_numpy(), 1e-11)
        values = own @ model.coef[is_own].to_numpy()
        shares = [np.sum(np.square(others.T @ each)) / np.sum(np.square(each)) for each in (values, own)]
        worst = np.linalg.norm(others.T @ linalg.orth(own, 1e-11), 2) ** 2
        np.testing.assert_allclose(found.loc[label], [worst, *shares], atol=1e-6)
