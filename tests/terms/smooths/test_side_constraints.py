"""Centring, point and integral constraints, side constraints, and invariances that the mathematics promises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson

from pygam_formula import gam
from tests.terms.building import build, dense_penalties, simulate

DATA = simulate()
CONSTRUCTIONS = [
    "s(x) + s(z, w)",
    'te(x, z, bs=c("tp", "ps"))',
    "ti(x) + ti(x, z)",
    "t2(x, z, full=TRUE)",
    "g + s(x, by=g, id=1) + s(z, by=v)",
    's(x, g, bs="fs", k=5)',
    's(g, x, bs="sz", k=5) + s(h, bs="re")',
    "s(x) + te(x, z)",
    's(x) + ti(x, g, bs=c("tp", "re"))',
    's(x, shape="increasing") + s(z, center="integral")',
]


def fitted(model, data):
    """The penalised fit with every smoothing parameter one."""
    x = model.matrix(data)
    hessian = x.T @ x + sum(matrix for _, matrix in dense_penalties(model.terms))
    return x @ np.linalg.solve(hessian, x.T @ data["y"].to_numpy())


def columns(model, data):
    return model.smooths[-1].matrix(model.frame(data))


@pytest.mark.parametrize("formula", ["s(x)", "s(x, z)", "te(x, z)", "t2(x, z)", "ti(x)", 's(x, shape="convex")'])
def test_a_smooth_has_zero_mean_over_the_data(formula):
    assert_allclose(columns(build(formula, DATA), DATA).mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "s(x, pc=0.3)",
        "s(x, by=v, pc=0.3)",
        "s(x, z, pc=c(0.3, 2))",
        "te(x, z, pc=list(z=2, x=0.3))",
        "t2(x, z, pc=c(0.3, 2))",
        's(x, pc=0.3, shape="increasing")',
        "s(z, id=1) + s(x, id=1, pc=0.3)",
    ],
)
def test_a_point_constraint_makes_the_smooth_zero_there(formula):
    model = build(formula, DATA)
    assert_allclose(columns(model, DATA.assign(x=0.3, z=2.0)), 0, atol=1e-12)
    assert np.linalg.matrix_rank(columns(model, DATA)) == model.smooths[-1].size


def test_an_interactions_point_constraint_holds_along_each_axis():
    model = build("ti(x, z, pc=c(0.3, 2))", DATA)
    assert_allclose(columns(model, DATA.assign(x=0.3)), 0, atol=1e-12)
    assert_allclose(columns(model, DATA.assign(z=2.0)), 0, atol=1e-12)


@pytest.mark.parametrize("basis", ["tp", "cr", "ps", "cc", "rk"])
def test_a_curve_can_have_zero_integral(basis):
    grid = np.linspace(DATA["z"].min(), DATA["z"].max(), 4001)
    model = build(f's(z, bs="{basis}", center="integral")', DATA)
    assert_allclose(simpson(columns(model, pd.DataFrame({"z": grid})), x=grid, axis=0), 0, atol=1e-7)


@pytest.mark.parametrize("kind", ["s", "te", "ti", "t2"])
def test_a_surface_can_have_zero_integral(kind):
    x, w = (np.linspace(DATA[name].min(), DATA[name].max(), 201) for name in "xw")
    model = build(f'{kind}(x, w, center="integral")', DATA)
    values = columns(model, pd.DataFrame({"x": np.repeat(x, 201), "w": np.tile(w, 201)})).reshape(201, 201, -1)
    assert_allclose(simpson(simpson(values, x=x, axis=0), x=w, axis=0), 0, atol=1e-4)


@pytest.mark.parametrize("argument", ["pc=0.5", 'center="integral"'])
def test_the_choice_of_constraint_does_not_change_the_fit(argument):
    assert_allclose(fitted(build(f"s(x, {argument})", DATA), DATA), fitted(build("s(x)", DATA), DATA), atol=1e-9)


def test_a_numeric_by_keeps_the_constant_unless_it_is_constant_itself():
    assert build("s(x, by=v)", DATA).smooths[0].size == 10
    assert build("s(x, by=v)", DATA.assign(v=2.0)).smooths[0].size == 9


@pytest.mark.parametrize(
    "formula",
    [
        "s(x) + s(z) + s(x, z)",
        "te(x, z) + te(x, w) + s(x)",
        's(x) + s(x, bs="cr", k=5)',
        "te(x, z) + s(x, shape='convex')",
        's(x, bs="cr", k=5, sp=0) + te(x, z, sp=c(0, -1))',
        "s(x) + t2(x, z)",
    ],
)
def test_nested_smooths_are_identified_by_the_data_and_the_penalties(formula):
    model = build(formula, DATA)
    x = model.matrix(DATA)
    information = x.T @ x + sum(matrix for penalty, matrix in dense_penalties(model.terms) if penalty.sp != 0)
    assert np.linalg.matrix_rank(information, hermitian=True) == x.shape[1]


@pytest.mark.parametrize(
    ("formula", "select", "lost"),
    [
        ('s(x, bs="cr", k=6) + s(z, bs="cr", k=6) + te(x, z, k=6)', False, 2),  # the lines in x and in z
        ("s(x) + s(z) + s(x, z)", True, 0),
        ('s(x) + t2(x, g, bs=c("cr", "re"), full=TRUE)', False, 0),
        ('s(x, bs="ts") + te(x, z)', False, 0),
        ("te(x, z) + te(x, z, w, k=3)", False, 3),  # x, z and xz
        ('s(exp(2 * z), bs="cr", k=30) + te(exp(2 * z), x)', False, 1),
        ('s(x, bs="cr", k=5, sp=0) + te(x, z, sp=c(0, -1))', False, 4),
    ],
)
def test_only_what_is_both_confounded_and_unpenalised_is_removed(formula, select, lost):
    alone = build(formula.rsplit(" + ", 1)[1], DATA).smooths[0]
    assert build(formula, DATA, select=select).smooths[-1].size == alone.size - lost


@pytest.mark.parametrize(
    "margin", ['bs=c("cr", "re")', 'bs=c("cr", "mrf"), xt=list(NULL, list(nb=nb)), k=c(5, 3)'], ids=["re", "mrf"]
)
def test_the_names_of_the_levels_do_not_change_a_terms_share(margin):
    def main_effect(a, b, c):
        data = DATA.assign(g=DATA["g"].map({"a": a, "b": b, "c": c}))
        model = build(f"s(x) + te(x, g, {margin})", data, context={"nb": {a: [b], b: [a, c], c: [b]}})
        x = model.matrix(data)
        coef = np.linalg.solve(x.T @ x + sum(matrix for _, matrix in dense_penalties(model.terms)), x.T @ data["y"])
        return x[:, 1:10] @ coef[1:10]

    assert_allclose(main_effect(*"abc"), main_effect(*"cab"), atol=1e-9)


def test_ml_with_t2_is_the_marginal_likelihood_of_the_centred_smooth():
    data = DATA.assign(y=DATA["y"] + np.sin(5 * DATA["x"]) * DATA["w"])
    model = gam("y ~ t2(x, w, k=4)", data, method="ML")
    terms, x = build("t2(x, w, k=4)", data).terms, model.predict(type="lpmatrix").to_numpy()
    precision = sum(sp * np.diag(matrix) for sp, (_, matrix) in zip(model.sp, dense_penalties(terms), strict=True))
    random = precision > 1e-12 * precision.max()
    root = np.linalg.cholesky(np.eye(len(x)) + x[:, random] / precision[random] @ x[:, random].T)
    squares = np.linalg.lstsq(np.linalg.solve(root, x[:, ~random]), np.linalg.solve(root, data["y"]))[1][0]
    exact = len(x) / 2 * (np.log(2 * np.pi * squares / len(x)) + 1) + np.log(root.diagonal()).sum()
    assert model.score == pytest.approx(exact, abs=1e-4)


def test_with_few_rows_only_what_the_penalties_cannot_identify_is_dropped():
    few = DATA.head(35)
    assert [term.size for term in build("s(x) + s(z) + s(x, z)", few).smooths] == [9, 9, 27]


def test_deviation_curves_sum_to_zero_over_each_factor():
    model = build('s(g, h, x, bs="sz", k=5)', DATA)
    for name, levels in [("g", "abc"), ("h", "uv")]:
        assert_allclose(sum(columns(model, DATA.assign(**{name: level})) for level in levels), 0, atol=1e-12)


@pytest.mark.parametrize("formula", CONSTRUCTIONS)
def test_the_order_of_the_rows_does_not_matter(formula):
    shuffled = DATA.sample(frac=1, random_state=1)
    assert_allclose(fitted(build(formula, shuffled), DATA), fitted(build(formula, DATA), DATA), atol=1e-7)


@pytest.mark.parametrize(("offset", "scale"), [(1.7e9, 86_400), (0, 1e-9), (0, 1e12)])
@pytest.mark.parametrize("formula", CONSTRUCTIONS)
def test_a_covariates_units_do_not_matter(formula, offset, scale):
    moved = DATA.assign(x=offset + scale * DATA["x"])
    assert_allclose(fitted(build(formula, moved), moved), fitted(build(formula, DATA), DATA), atol=1e-6)
