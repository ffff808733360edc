"""What depends on which coefficients were aliased is NaN, and all else is the answer of a model of full rank."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMWarning, gam

RNG = np.random.default_rng(0)
CELLS = pd.DataFrame([(a, b) for a, b in ["pu", "pv", "qu", "qv", "ru"] for _ in range(20)], columns=["A", "B"])
DATA = CELLS.assign(x=RNG.uniform(size=100), y=RNG.poisson(4, 100), cell=CELLS["A"] + CELLS["B"])


def deficient(formula, data=DATA, family="poisson"):
    with pytest.warns(GAMWarning, match="rank deficient"):
        return gam(formula, data, family, method="REML")


@pytest.mark.parametrize("family", ["gaussian", "poisson", "nb"])
@pytest.mark.parametrize("order", ["pqr", "rqp"])
def test_an_empty_cell_has_no_mean_and_no_contrast(order, family):
    model = deficient("y ~ A * B + s(x)", DATA.assign(A=pd.Categorical(DATA["A"], list(order))), family)
    with pytest.warns(GAMWarning, match="NaN in 1 row, where it is not estimable"):
        means = model.marginal_means("B", at={"A": list("pqr")}).set_index(["A", "B"])
    assert means.loc[("r", "v")].isna().all()
    expected = gam("y ~ cell + s(x)", DATA, family, method="REML").marginal_means("cell").drop(columns="cell")
    assert_allclose(means.dropna().sort_index(key=lambda each: each.astype(str)), expected, rtol=1e-3)
    with pytest.warns(GAMWarning, match="not estimable"):
        contrasts = model.contrasts("B", at={"A": list("pqr")}, adjust="simultaneous")
    assert contrasts["p_value"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(("family", "comparison"), [("gaussian", "difference"), ("poisson", "ratio")])
def test_a_contrast_that_is_an_aliased_coefficient_is_not_taken_for_zero(family, comparison):
    model = deficient("y ~ A * B + x", family=family)
    with pytest.warns(GAMWarning, match="NaN in 1 row, where it is not estimable"):
        table = model.contrasts("A", between="B", comparison=comparison)
    assert table["fit"].isna().tolist() == table["upper"].isna().tolist() == [False, True]
    copies = deficient("y ~ x + z", DATA.assign(z=DATA["x"]), family)
    with pytest.warns(GAMWarning, match="not estimable"):
        assert copies.contrasts("z", comparison=comparison)["fit"].isna().all()


def test_a_difference_that_the_formula_fixes_stays_zero_beside_an_aliased_term():
    model = deficient("y ~ A + B + x + z", DATA.assign(z=DATA["x"]), "gaussian")
    with pytest.warns(GAMWarning, match="form fixes the result"):
        assert (model.contrasts("A", between="B")[["fit", "se"]] == 0).all(axis=None)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_one_of_two_copies_has_no_slope_in_any_unit(unit):
    with pytest.warns(GAMWarning, match="not estimable"):
        assert deficient("y ~ x + z", DATA.assign(x=unit * DATA["x"], z=DATA["x"])).slopes("x")["fit"].isna().all()


def test_a_line_beside_its_smooth_leaves_the_slope_estimable():
    expected = gam("y ~ s(x)", DATA, "poisson", method="REML").slopes("x")
    assert_allclose(deficient("y ~ x + s(x)").slopes("x"), expected, rtol=1e-3)
