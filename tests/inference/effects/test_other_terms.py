import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMWarning, gam
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from tests.inference.recorded import DATA, slim

DATA = DATA.assign(og=pd.Categorical(DATA["g"], ordered=True), h=np.where(DATA["z"] > 0, "u", "v"))
DATA = DATA.assign(is_b=(DATA["g"] == "b") * 1.0, code=DATA["g"].map({"a": 1, "b": 2, "c": 3}))
B = {"g": "b", "og": "b", "is_b": 1.0, "code": 2}
A = {"g": "a", "og": "a", "is_b": 0.0, "code": 1}


def mean_row(model, **values):
    return model.predict(DATA.assign(**values), type="lpmatrix").mean()


@pytest.mark.parametrize(
    ("formula", "first", "second", "needs_rows"),
    [
        ("y ~ g + s(x1) + s(x1, by=og, k=5)", A, B, False),
        ("y ~ factor(code) + s(x1, by=g, k=5)", A, B, False),
        ("y ~ is_b + s(x1, by=g, k=5)", A, B, False),
        ('y ~ s(g, bs="re") + s(x1, by=factor(code), k=5)', A, B, False),
        ("y ~ g + s(x1, by=g, k=5) + s(x0, by=og, k=5)", A, B, False),
        ("y ~ g + I(is_b * x1^2) + s(x1, by=g, k=4)", A, B, False),
        ("y ~ g * h + s(x1, by=interaction(g, h), k=4)", A | {"h": "u"}, B | {"h": "u"}, False),
        ("y ~ I(z > 0) + s(x1, by=factor(z <= 0), k=5)", {"z": 1}, {"z": -1}, False),
        ("y ~ g * h + s(x1, by=g, k=5)", A, B, True),
        ("y ~ g + I(is_b * x1 * z) + s(x1, by=g, k=5)", A, B, True),
    ],
)
def test_with_group_means_a_difference_is_that_of_the_predictions(formula, first, second, needs_rows):
    with warnings.catch_warnings(action="ignore", category=GAMWarning):
        model = gam(formula, DATA, method="REML")
    term = next(label for label in model.edf.index if label.startswith("s(x1):"))
    row = mean_row(model, x1=0.3, **first) - mean_row(model, x1=0.3, **second)
    for each in (model,) if needs_rows else (model, slim(model)):
        found = each.differences(term, data={"x1": [0.3]}, group_means=True).iloc[0]
        assert_allclose([found["fit"], found["se"] ** 2], [row @ model.coef, row @ model.vcov() @ row])
    if needs_rows:
        with pytest.warns(GAMWarning, match="typical value"):
            slim(model).differences(term, group_means=True)


@pytest.mark.parametrize(
    ("formula", "term", "point"),
    [
        ("count ~ g * h + s(x1)", "g:h", {"g": "b", "h": "v"}),
        ("count ~ g * h", "g", {"g": "b"}),
        ("count ~ g * x0", "g:x0", {"g": "c", "x0": 0.9}),
        ("count ~ x1 + I(x1^2) + z", "x1", {"x1": 0.9}),
        ("count ~ s(x0) + s(x1) + ti(x0, x1)", "ti(x0,x1)", {"x0": 0.2, "x1": 0.7}),
        ("count ~ s(x1) + te(x0, x1, k=3)", "s(x1)", {"x1": 0.7}),
        ("count ~ factor(code) + s(x1, by=g, k=5)", "s(x1):gb", {"x1": 0.7} | B),
        ('count ~ s(x1) + s(x1, id, bs="fs", k=4)', "s(x1,id)", {"x1": 0.7, "id": "i03"}),
    ],
)
def test_an_effect_on_the_response_scale_is_what_the_model_predicts(formula, term, point):
    with warnings.catch_warnings(action="ignore", category=GAMWarning):
        model = gam(formula, DATA, "poisson", method="REML")
    row, found = mean_row(model, **point), model.partial_effect(term, point, type="response").iloc[0]
    assert_allclose(np.log(found["fit"]), row @ model.coef)
    assert_allclose((found["se"] / found["fit"]) ** 2, row @ model.vcov() @ row)


def test_a_reference_grid_moves_a_copy_of_a_factor_with_it():
    model = gam("y ~ g + s(x1, by=og, k=5) + is_b:z", DATA)
    grid = predict_on_grid(model._fitted, "x1", by="g", at={"x1": [0.2, 0.8], "z": 1, "g": ["a", "b"]}, n=2, se=True)
    expected = [model.predict(level | {"x1": [0.2, 0.8], "z": 1}) for level in (A, B)]
    assert_allclose(grid.table["fit"], np.concatenate(expected))
    assert grid.held == {"z": 1}


def test_many_rows_are_averaged_by_a_systematic_sample():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 4000))
    model = gam("y ~ x * z", {"x": x, "z": z, "y": rng.normal(5 * x * z)})
    table = model.partial_effect("x", type="response")
    assert_allclose(table["fit"], model.predict({"x": table["x"], "z": z.mean()}), atol=1e-3)
