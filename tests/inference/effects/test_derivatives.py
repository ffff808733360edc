import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from pygam_formula import GAMError, gam

RNG = np.random.default_rng(4)
DATA = pd.DataFrame({"x": RNG.random(300), "z": RNG.random(300), "g": RNG.choice(list("abc"), 300)})
DATA["y"] = (
    np.sin(6 * DATA["x"]) + DATA["x"] * DATA["z"] + (DATA["g"] == "c") * (1 + DATA["x"]) + RNG.normal(0, 0.2, 300)
)
KNOTS = np.linspace(DATA["x"].min(), DATA["x"].max(), 8)


@pytest.mark.parametrize(("order", "tolerance"), [(1, 1e-6), (2, 1e-3)])
def test_a_cubic_spline_s_derivatives_and_their_errors_are_exact(order, tolerance):
    model = gam('y ~ s(x, bs="cr", k=8)', DATA, knots={"x": KNOTS})
    table = model.derivatives("s(x)", order)
    columns = model.predict({"x": KNOTS}, type="lpmatrix").to_numpy()
    rows = CubicSpline(KNOTS, columns, bc_type="natural")(table["x"], order)
    fit, se = rows @ model.coef, np.sqrt(np.einsum("ij,jk,ik->i", rows, model.vcov(), rows))
    assert list(table) == list(model.partial_effect("s(x)"))
    assert_allclose(table["fit"], fit, atol=tolerance * np.abs(fit).max())
    assert_allclose(table["se"], se, atol=tolerance * se.max())


@pytest.mark.parametrize("basis", ["tp", "cr", "cc", "ps", "bs", "gp", "ds", "ad", "rk"])
def test_each_derivative_integrates_to_the_one_before(basis):
    model = gam(f'y ~ s(x, bs="{basis}")', DATA)
    curve, slope, bend = model.partial_effect(0, n=1500), *(model.derivatives(0, order, n=1500) for order in (1, 2))
    for integral, derivative in ((curve, slope), (slope, bend)):
        rises = derivative["fit"].rolling(2).mean() * derivative["x"].diff()
        expected = integral["fit"] - integral["fit"][0]
        assert_allclose(rises.fillna(0).cumsum(), expected, atol=5e-4 * np.ptp(expected))


@pytest.mark.parametrize(("shift", "unit"), [(1.7e9, 1e4), (0, 1e-9), (-3e12, 1e12)])
@pytest.mark.parametrize("order", [1, 2])
def test_the_covariate_s_origin_and_unit_bring_no_noise(shift, unit, order):
    plain, moved = (gam("y ~ s(x, fx=TRUE)", data) for data in (DATA, DATA.assign(x=shift + unit * DATA["x"])))
    expected = plain.derivatives(0, order)["fit"]
    found = moved.derivatives(0, order)["fit"] * unit**order
    assert_allclose(found, expected, atol=1e-4 * expected.abs().max())


def test_a_straight_line_has_no_curvature_at_all():
    model = gam("y ~ x + z", DATA)
    assert_allclose(model.derivatives("x")["fit"], model.coef["x"], rtol=1e-10)
    assert not model.derivatives("x", 2)[["fit", "se"]].to_numpy().any()


@pytest.mark.parametrize(
    ("expression", "slope", "bend"),
    [("log(w)", lambda w: 1 / w, lambda w: -1 / w**2), ("sqrt(w)", lambda w: w**-0.5 / 2, lambda w: -(w**-1.5) / 4)],
)
def test_slopes_are_per_unit_of_the_raw_covariate(expression, slope, bend):
    data = DATA.assign(w=np.exp(12 * DATA["x"] - 6))
    line = gam(f"y ~ {expression}", data)
    for order, derivative in ((1, slope), (2, bend)):
        table = line.derivatives(0, order)
        assert_allclose(table["fit"], line.coef.iloc[1] * derivative(table["w"]), rtol=1e-4)
    smooth = gam(f"y ~ s({expression})", data)
    table = smooth.derivatives(0)
    inner = smooth.derivatives(0, data=table[["w"]], raw=False)["fit"]
    assert_allclose(table["fit"] / slope(table["w"]), inner, atol=1e-4 * inner.abs().max())


def test_slopes_along_dates_are_per_day():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(50 * DATA["x"], "D")
    dated, plain = gam("y ~ s(day)", DATA.assign(day=days)), gam("y ~ s(x)", DATA)
    assert dated.derivatives(0)["day"].dtype.kind == "M"
    assert_allclose(50 * dated.derivatives(0)["fit"], plain.derivatives(0)["fit"], atol=1e-4)


def test_a_surface_has_a_slope_along_each_covariate():
    model = gam("y ~ te(x, z)", DATA)
    points, step = DATA[:30], 1e-6
    rise = model.predict(points.assign(z=points["z"] + step)) - model.predict(points.assign(z=points["z"] - step))
    assert_allclose(model.derivatives(0, wrt="z", data=points)["fit"], rise / (2 * step), atol=1e-6)
    with pytest.raises(GAMError, match="wrt='x'"):
        model.derivatives(0)


def test_what_has_no_derivative_says_so():
    model = gam('y ~ s(x) + s(g, bs="re")', DATA)
    with pytest.raises(GAMError, match="does not vary along a number"):
        model.derivatives("s(g)")
    with pytest.raises(GAMError, match="order must be one of 1, 2"):
        model.derivatives("s(x)", order=3)


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("y ~ g + s(x, by=g) + s(z)", "s(x)"),
        ("y ~ s(g, bs='re') + s(x, by=g)", "s(x):gb"),
        ("y ~ ranked + s(x) + s(x, by=ranked)", "s(x)"),
        ("y ~ s(x) + s(x, g, bs='fs')", "s(x,g)"),
        ("y ~ s(x) + s(g, x, bs='sz')", "s(g,x)"),
        ("y ~ g + te(x, z, by=g, k=3)", "te(x,z):g"),
    ],
)
def test_differences_with_the_group_means_are_those_of_the_predictions(formula, term):
    model = gam(formula, DATA.assign(ranked=pd.Categorical(DATA["g"], ordered=True)), method="REML")
    table = model.differences(term, group_means=True, n=6)
    assert list(dict.fromkeys(zip(table["level_1"], table["level_2"], strict=True))) == [
        *map(tuple, ["ab", "ac", "bc"])
    ]
    points = table.assign(z=table.get("z", 0.5))
    first, second = (
        model.predict(points.assign(g=table[side], ranked=table[side]), type="lpmatrix") for side in table.columns[:2]
    )
    rows = (first - second).to_numpy()
    assert_allclose(table["fit"], rows @ model.coef, atol=1e-9)
    assert_allclose(table["se"], np.sqrt(np.einsum("ij,jk,ik->i", rows, model.vcov(), rows)), rtol=1e-6)


def test_without_the_group_means_the_centred_curves_are_compared():
    model = gam("y ~ g + s(x, by=g)", DATA)
    table = model.differences("s(x)", levels=["c", "a"])
    assert list(table) == ["level_1", "level_2", "x", "fit", "se", "lower", "upper"]
    assert_allclose(table["fit"], model.partial_effect("s(x):gc")["fit"] - model.partial_effect("s(x):ga")["fit"])


def test_the_curves_of_many_groups_are_compared_with_their_own_variances():
    data = DATA.assign(g=(np.arange(300) % 60).astype(str))
    model = gam("y ~ s(x, g, bs='fs', k=4)", data, method="REML")
    assert model._fitted.covariance().is_sparse.any()
    table = model.differences(0, levels=[3, 17], n=5)
    rows = np.subtract(*(model.predict(table.assign(g=level), type="lpmatrix").to_numpy() for level in ("3", "17")))
    assert_allclose(table["se"], np.sqrt(np.einsum("ij,jk,ik->i", rows, model.vcov(), rows)), rtol=1e-6)
    with pytest.raises(GAMError, match="Choose them"):
        model.differences(0)


def test_what_cannot_be_compared_says_so():
    model = gam("y ~ g + s(z) + s(x, by=g)", DATA)
    with pytest.raises(GAMError, match="nothing to compare"):
        model.differences("s(z)")
    with pytest.raises(GAMError, match="no level 'd'"):
        model.differences("s(x)", levels=["a", "d"])
