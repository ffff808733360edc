import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygam_formula import gam
from pygam_formula.bases.base import Basis
from tests.bases.building import build, smoother, values

RNG = np.random.default_rng(0)
# Multiples of 2⁻¹², so that a large offset loses none of their digits.
X = RNG.integers(0, 4096, 150) / 4096
PLANE = RNG.integers(0, 4096, (150, 2)) / 4096
CURVES = ["tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs", "rk", "ad", "ds", "gp"]
EVERY = [(bs, X) for bs in CURVES] + [(bs, PLANE) for bs in ("tp", "ts", "ds", "gp", "ad")] + [("sos", 80 * PLANE)]
every_basis = pytest.mark.parametrize(("bs", "x"), EVERY, ids=[f"{bs}-{x.ndim}" for bs, x in EVERY])


def integrated_squares(basis, lower, upper, derivative):
    step = (upper - lower) / 4000
    midpoints = lower + step * (np.arange(4000) + 0.5)
    nudge = step / 2
    stencil = [values(basis, midpoints + nudge * (i - derivative / 2)) for i in range(derivative + 1)]
    slopes = np.diff(stencil, derivative, axis=0)[0] / nudge**derivative
    return slopes.T @ slopes * step


@pytest.mark.parametrize(
    ("bs", "m", "derivative"), [("tp", 1, 1), ("tp", 2, 2), ("cr", None, 2), ("cc", None, 2), ("rk", None, 2)]
)
def test_the_penalty_is_the_integral_of_a_squared_derivative(bs, m, derivative):
    x = np.append(X, [0, 1])
    basis = build(bs, x, m=m)
    (penalty,) = basis.penalties()
    assert_allclose(integrated_squares(basis, 0, 1, derivative), penalty, atol=2e-3 * np.abs(penalty).max())


def test_rk_is_gus_formula():
    def kernel(x, z):
        first = ((z - 0.5) ** 2 - 1 / 12) * ((x - 0.5) ** 2 - 1 / 12) / 4
        return first - ((abs(x - z) - 0.5) ** 4 - (abs(x - z) - 0.5) ** 2 / 2 + 7 / 240) / 24

    basis = build("rk", [10, 12, 15, 19, 20], knots=[12, 17])
    assert_allclose(values(basis, [14])[0], [1, 0.4, kernel(0.4, 0.2), kernel(0.4, 0.7)])
    assert_allclose(basis.penalties()[0][2], [0, 0, kernel(0.2, 0.2), kernel(0.2, 0.7)])


@every_basis
def test_the_stated_ranks_are_the_true_ones(bs, x):
    basis = build(bs, x, k=8)
    penalties = basis.penalties()
    for penalty in penalties:
        assert_array_equal(penalty, penalty.T)
        assert np.linalg.eigvalsh(penalty)[0] > -1e-12 * np.abs(penalty).max()
    assert basis.ranks() == tuple(np.linalg.matrix_rank(penalty) for penalty in penalties)
    assert basis.null_dimension() == len(penalties[0]) - np.linalg.matrix_rank(sum(penalties))


@pytest.mark.parametrize("bs", ["tp", "cr", "ps", "bs", "rk", "ad", "ds", "gp"])
def test_straight_lines_are_not_smoothed(bs):
    assert_allclose(smoother(build(bs, X), X) @ (3 * X - 1), 3 * X - 1, atol=1e-7)


@pytest.mark.parametrize("bs", ["tp", "ts", "cr", "cs", "ps", "bs", "rk", "ad", "ds"])
@pytest.mark.parametrize("outward", [-1, 1])
def test_curves_continue_along_their_tangents(bs, outward):
    basis = build(bs, X, k=10)
    margin = 0.001 * np.ptp(X) if bs in ("ps", "bs", "ad") else 0
    end = X.max() + margin if outward > 0 else X.min() - margin
    inside, at_end, near, far = values(basis, end + outward * np.array([-1e-7, 0, 1, 50]))
    scale = np.abs(near - at_end).max()
    assert_allclose((at_end - inside) / 1e-7, near - at_end, atol=1e-5 * scale)
    assert_allclose(far - at_end, 50 * (near - at_end), atol=1e-9 * scale)


@pytest.mark.parametrize("bs", ["cc", "cp"])
def test_cyclic_curves_repeat_and_join_smoothly(bs):
    basis = build(bs, X, knots=[-0.5, 1.5])
    assert_allclose(values(basis, X + 2 * RNG.integers(-5, 5, len(X))), values(basis, X), atol=1e-12)
    around_the_seam = values(basis, 1.5 + 1e-4 * np.arange(-3, 4))
    assert np.abs(np.diff(around_the_seam, 3, axis=0)).max() < 1e-9  # of order h³, so f″ is continuous


@pytest.mark.parametrize("m", range(-2, 5))
def test_the_sphere_has_no_seam_and_one_point_at_each_pole(m):
    basis = build("sos", PLANE * [180, 360] - [90, 180], k=15, m=m)
    assert_allclose(values(basis, [[20, -180], [90, 10]]), values(basis, [[20, 180], [90, 77]]), atol=1e-12)


@pytest.mark.parametrize("bs", ["tp", "ds", "gp"])
def test_isotropic_bases_ignore_rotation(bs):
    rotated = PLANE @ [[0.6, 0.8], [-0.8, 0.6]]
    assert_allclose(smoother(build(bs, rotated), rotated), smoother(build(bs, PLANE), PLANE), atol=1e-7)


@pytest.mark.parametrize("bs", [bs for bs in CURVES if bs != "cs"])  # whose penalty depends on rounding
@pytest.mark.parametrize(("scale", "offset"), [(2.0**-30, 0), (2.0**40, 0), (4096, 1.7e9)])
@pytest.mark.parametrize("x", [X, np.arange(64) / 64], ids=["scattered", "even"])
def test_units_and_origin_change_only_the_sizes_of_columns(bs, scale, offset, x):
    def normalised(x):
        basis = build(bs, x, k=12)
        design = values(basis, x)
        factors = 1 / basis.column_sizes(design)
        penalty = basis.scaled_penalties(factors)[0]
        return design * factors, penalty / np.abs(penalty).max()

    for moved, plain in zip(normalised(x * scale + offset), normalised(x), strict=True):
        assert_allclose(moved, plain, atol=1e-6)


@pytest.mark.parametrize("bs", ["tp", "ds"])
@pytest.mark.parametrize("outliers", [[1e4], [-1e7], [1e9], [-1e5, 1e3, 1e6]], ids=str)
def test_wild_outliers_leave_the_curve_through_the_other_points(bs, outliers):
    x = np.append(X, outliers)
    basis = build(bs, x, k=16)
    design = values(basis, x)
    sizes = basis.column_sizes(design)
    assert np.linalg.cond(design / sizes) < 1e7
    coef = np.linalg.lstsq(design / sizes, np.append(np.sin(2 * np.pi * X), np.zeros(len(outliers))))[0] / sizes
    grid = np.linspace(0.05, 0.95, 50)
    assert_allclose(values(basis, grid) @ coef, np.sin(2 * np.pi * grid), atol=3e-3)
    roughness = coef @ basis.penalties()[0] @ coef * (12 if bs == "ds" else 1)
    assert roughness == pytest.approx((2 * np.pi) ** 4 / 2, rel=0.02)


@pytest.mark.parametrize("bs", ["ds", "gp"])
@pytest.mark.parametrize("scale", [1e-9, 1e4, 1e12])
def test_a_fit_survives_units_that_make_columns_of_very_different_sizes(bs, scale):
    y = np.sin(6 * X) + np.random.default_rng(1).normal(0, 0.2, len(X))
    plain, scaled = (gam(f'y ~ s(x, bs="{bs}")', {"x": x, "y": y}, method="REML") for x in (X, X * scale))
    assert_allclose(scaled.fitted, plain.fitted, atol=1e-4)


@pytest.mark.parametrize("bs", CURVES)
def test_values_a_rounding_error_apart_are_harmless(bs):
    x = np.repeat(np.arange(1, 21) / 10, 2)
    x[::2] = np.nextafter(x[::2], 3)
    assert_allclose(smoother(build(bs, x, k=10), x) @ np.ones(40), 1, atol=0.05 if bs in ("ts", "cs") else 1e-8)


@every_basis
def test_rows_are_evaluated_alike_alone_or_among_many(bs, x):
    basis = build(bs, x, k=8)
    points = np.concatenate([x, 1.1 * x - 0.05])
    rows = RNG.integers(0, len(points), 2500)
    expected = values(basis, points)
    assert_allclose(values(basis, points[rows]), expected[rows], atol=1e-12)
    assert_allclose(values(basis, points[:1]), expected[:1], atol=1e-12)
    assert values(basis, points[:0]).shape == (0, expected.shape[1])


def from_fields(value):
    if isinstance(value, Basis):
        return type(value)(*(from_fields(getattr(value, field.name)) for field in dataclasses.fields(value)))
    if isinstance(value, tuple):
        return tuple(map(from_fields, value))
    assert isinstance(value, np.ndarray | int | float | str | None)
    return value


@every_basis
def test_a_basis_is_its_plain_fields(bs, x):
    basis = build(bs, x, k=8)
    for copy in (from_fields(basis), pickle.loads(pickle.dumps(basis)), build(bs, x[::-1], k=8)):
        assert_array_equal(values(copy, x), values(basis, x))
        assert_array_equal(copy.penalties(), basis.penalties())


def test_an_adaptive_surface_with_unequal_sizes_leaves_only_planes_unpenalised():
    basis = build("ad", PLANE, k=6, further_k=(8,), m=(3, 4))
    assert len(basis.penalties()) == 12
    plane, saddle = PLANE @ [2, -3] + 1, PLANE.prod(axis=1)
    hat = smoother(basis, PLANE, weight=1e3)
    assert_allclose(hat @ plane, plane, atol=1e-7)
    assert np.abs(hat @ saddle - saddle).max() > 0.05
