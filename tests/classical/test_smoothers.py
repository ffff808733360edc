import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from pygam_formula.classical.smoothers import local
from pygam_formula.classical.smoothers.bandwidths import leave_one_out
from pygam_formula.classical.smoothers.kernel import Kernel
from pygam_formula.classical.smoothers.loess import Loess
from pygam_formula.classical.smoothers.neighbours import Neighbours
from pygam_formula.classical.smoothers.spline import SmoothingSpline
from pygam_formula.classical.smoothers.total_variation import TotalVariation
from pygam_formula.classical.smoothers.trend import TrendFilter
from tests.classical.cases import R, assert_trend_is_optimal, pooled, r_data, spline_penalty

OZONE = r_data("ozone")


def ozone(case):
    return pooled(OZONE[case["x"]], OZONE["O3"], OZONE["w"] if case["weighted"] else None)


def noisy(rows, covariates=1, digits=2, seed=0):
    """Rows with ties and unequal weights."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(rows, covariates)).round(digits)
    y = np.sin(6 * x[:, 0]) + (x[:, -1] > 0.5) + 0.3 * rng.normal(size=rows)
    return x, y, rng.uniform(0.5, 2, rows)


def predict(smoother, residuals, x):
    return smoother.evaluate(smoother.fit(residuals.pooled[:, None]), np.reshape(x, (len(x), -1)))[:, 0]


@pytest.mark.parametrize("case", R["splines"], ids=lambda case: case["x"])
def test_the_spline_is_smooth_spline(case):
    points, residuals = ozone(case)
    spline = SmoothingSpline(**points, sp=case["lambda"])
    assert spline.trace() == pytest.approx(case["trace"], abs=1e-3)
    np.testing.assert_allclose(predict(spline, residuals, case["at"]), case["predicted"], atol=5e-4)
    assert spline.with_df(case["trace"] - 1).sp == pytest.approx(case["lambda"], rel=1e-3)


@pytest.mark.parametrize("case", [case for case in R["splines"] if case["by_gcv"]], ids=lambda case: case["x"])
def test_gcv_chooses_as_smooth_spline_does(case):
    points, residuals = ozone(case)
    chosen = SmoothingSpline(**points, sp=1.0).tuned(residuals, afresh=True)
    assert chosen.trace() == pytest.approx(case["trace"], abs=2e-3)


@pytest.mark.parametrize("sp", [1e-9, 1e-4, 1.0])
def test_the_spline_solves_its_penalised_least_squares(sp):
    points, residuals = pooled(*noisy(150))
    knots, weights = points["x"][:, 0], np.diag(points["weights"])
    matrix = np.linalg.solve(weights + sp * spline_penalty(knots), weights)
    spline = SmoothingSpline(**points, sp=sp)
    np.testing.assert_allclose(spline.smooth(np.eye(len(knots))), matrix, atol=1e-8)
    assert spline.trace() == pytest.approx(np.trace(matrix), rel=1e-7)
    between, natural = (
        np.linspace(*knots[[0, -1]], 77),
        CubicSpline(knots, matrix @ residuals.pooled, bc_type="natural"),
    )
    np.testing.assert_allclose(predict(spline, residuals, between), natural(between), atol=1e-7)


def test_the_spline_treats_nearly_tied_points_as_tied():
    x, y, weights = noisy(20_000)
    apart = x + 1e-13 * np.random.default_rng(1).uniform(size=x.shape)
    (points, residuals), (near_points, near_residuals) = pooled(x, y, weights), pooled(apart, y, weights)
    tied, near = SmoothingSpline(**points, sp=1.0), SmoothingSpline(**near_points, sp=1.0)
    assert len(near.x) > 100 * len(tied.x)
    assert near.trace() == pytest.approx(tied.trace(), abs=1e-8)
    np.testing.assert_allclose(predict(near, near_residuals, x), predict(tied, residuals, x), atol=1e-9)


@pytest.mark.parametrize("case", R["loess"], ids=lambda case: "-".join(case["x"]))
def test_loess_is_r_loess(case):
    points, residuals = ozone(case)
    loess, x = Loess(**points, span=case["span"], degree=case["degree"]), OZONE[case["x"]].to_numpy(float)[::5]
    assert loess.trace() == pytest.approx(case["trace"], abs=1e-7)
    np.testing.assert_allclose(predict(loess, residuals, x), case["fitted"], atol=1e-7)
    np.testing.assert_allclose(predict(loess, residuals, x * 1.07 + 0.3), case["shifted"], atol=1e-7)


def test_a_loess_window_full_of_ties_gives_their_mean():
    x, y = np.repeat([0.0, 1.0, 2.0], 10), np.arange(30.0)
    points, residuals = pooled(x, y)
    np.testing.assert_allclose(predict(Loess(**points, span=0.2, degree=2), residuals, [0, 0.5, 2]), [4.5, 9.5, 24.5])


def local_fit(x, y, weights, place, bandwidths, degree):
    root = np.sqrt(weights * np.exp(-np.sum(((x - place) / bandwidths) ** 2, axis=1) / 2))
    design = np.column_stack([np.ones(len(x)), x - place])[:, : 1 + degree * x.shape[1]]
    return np.linalg.lstsq(design * root[:, None], y * root)[0][0]


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("bandwidths", [[0.08], [0.2, 0.5, 0.3]])
def test_the_kernel_and_its_cross_validation_are_local_least_squares(bandwidths, degree):
    bandwidths = np.array(bandwidths)
    x, y, weights = noisy(80, len(bandwidths), digits=1)
    points, residuals = pooled(x, y, weights)
    kernel, places = Kernel(**points, bandwidths=bandwidths, degree=degree), x[:10] + 0.03
    expected = [local_fit(x, y, weights, place, bandwidths, degree) for place in places]
    np.testing.assert_allclose(predict(kernel, residuals, places), expected, atol=1e-6)

    left_out = [local_fit(x, y, weights * (np.arange(80) != row), x[row], bandwidths, degree) for row in range(80)]
    error, gradient = leave_one_out(points["x"], residuals, bandwidths, degree)
    assert np.exp(error) == pytest.approx(np.average((y - left_out) ** 2, weights=weights), rel=1e-6)
    for slope, step in zip(gradient, 1e-5 * np.eye(len(bandwidths)), strict=True):
        up, down = (leave_one_out(points["x"], residuals, bandwidths * np.exp(s), degree)[0] for s in (step, -step))
        assert slope == pytest.approx((up - down) / 2e-5, abs=1e-6)


def test_cross_validation_widens_the_kernel_along_a_useless_covariate():
    x, y, _ = noisy(300, 3, digits=8)
    points, residuals = pooled(x, y)
    chosen = Kernel(**points, bandwidths=np.ones(3), degree=0).tuned(residuals, afresh=True).bandwidths
    assert chosen[1] > 5 * max(chosen[0], chosen[2])


def test_far_from_the_data_a_kernel_gives_the_nearest_response():
    points, residuals = pooled([0.0, 1.0, 2.0], [5.0, 6.0, 9.0])
    kernel = Kernel(**points, bandwidths=np.array([0.5]), degree=0)
    np.testing.assert_allclose(predict(kernel, residuals, [-1e4, 1e4]), [5, 9])


def test_neighbours_are_the_nearest_in_standard_deviations():
    x, y, weights = noisy(100, 2, digits=8)
    x = x * [1, 1000]
    points, residuals = pooled(x, y, weights)
    places = x[:20] * 0.99
    nearest = np.argsort(np.linalg.norm((places[:, None] - x) / x.std(axis=0), axis=2), axis=1)[:, :7]
    expected = np.average(y[nearest], weights=weights[nearest], axis=1)
    np.testing.assert_allclose(predict(Neighbours(**points, k=7), residuals, places), expected)


def test_rows_that_tie_share_the_last_places():
    points, residuals = pooled([0, 1, 2, 2, 5], [3, 10, 6, 9, 100])
    assert predict(Neighbours(**points, k=2), residuals, [1.0]) == pytest.approx((10 + (3 + 6 + 9) / 3) / 2)


LOCAL = [(Loess, {"span": 0.3, "degree": 1}), (Kernel, {"bandwidths": np.array([0.05]), "degree": 1})]


@pytest.mark.parametrize(("kind", "settings"), [*LOCAL, (Neighbours, {"k": 9}), (SmoothingSpline, {"sp": 0.01})])
def test_the_trace_and_the_adjoint_are_those_of_the_matrix(kind, settings):
    points, _ = pooled(*noisy(120))
    smoother, weights = kind(**points, **settings), points["weights"]
    identity = np.eye(len(weights))
    matrix = smoother.smooth(identity)
    assert smoother.trace(None) == pytest.approx(np.trace(matrix))
    np.testing.assert_allclose(smoother.adjoint(identity), matrix.T * weights / weights[:, None], atol=1e-10)


@pytest.mark.parametrize(("kind", "settings"), LOCAL)
def test_anchors_and_a_full_cache_hardly_change_the_fit(kind, settings, monkeypatch):
    points, residuals = pooled(*noisy(1500, digits=8))
    y, exact = residuals.pooled[:, None], kind(**points, **settings)
    expected, trace = exact.smooth(y), exact.trace()
    monkeypatch.setattr(local, "_ALWAYS_EXACT", 100)
    monkeypatch.setattr(local, "_CACHE_BYTES", 0)
    thinned = kind(**points, **settings)
    assert 0 < np.abs(thinned.smooth(y) - expected).max() < 1e-3
    assert thinned.trace() == pytest.approx(trace, rel=1e-3)
    np.testing.assert_allclose(thinned.evaluate(y, points["x"]), thinned.smooth(y), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("order", "sp"), [(0, 2.0), (0, 0.05), (1, 0.05), (1, 1e-3), (2, 1e-4), (3, 2e-6)])
def test_trend_filtering_meets_its_optimality_conditions(order, sp, seed):
    points, residuals = pooled(*noisy(200, seed=seed))
    trend = TrendFilter(**points, order=order, sp=sp)
    state = trend.fit(residuals.pooled[:, None])
    fit = trend.values(state)[:, 0]
    knots = assert_trend_is_optimal(points["x"][:, 0], order, sp, fit, points["weights"] * (residuals.pooled - fit))
    assert knots > 0
    assert trend.trace(state) == knots + order + 1
    np.testing.assert_allclose(trend.evaluate(state, points["x"])[:, 0], fit, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sp", [1e-7, 1e-8])
def test_cubic_trend_filtering_reaches_the_optimum_among_crowded_points(sp, seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(size=500))
    x, y = (x - x[0]) / np.ptp(x), np.sin(8 * x) + rng.normal(scale=0.3, size=500)
    problem = TotalVariation(x, 3, np.ones(500) / sp, y)
    states, signs = problem.solve()
    jumps = np.diff(states[:, -1])
    assert (signs * jumps >= -1e-8 * np.abs(jumps).max()).all()
    assert np.abs(problem.given_signs(signs)[1][:-3]).max() < 1 + 1e-8


@pytest.mark.parametrize("order", range(4))
def test_the_interior_point_method_alone_is_near_the_optimum(order):
    points, residuals = pooled(*noisy(300, digits=8))
    problem = TotalVariation(points["x"][:, 0], order, points["weights"] * 30.0**order, residuals.pooled)
    np.testing.assert_allclose(problem._interior_point()[0][:, 0], problem.solve()[0][:, 0], atol=1e-4)


@pytest.mark.parametrize("order", range(1, 4))
def test_trend_filtering_continues_a_polynomial(order):
    x, beyond = noisy(50)[0], np.linspace(-1, 2, 31)
    points, residuals = pooled(x, (x[:, 0] - 0.3) ** order)
    fit = predict(TrendFilter(**points, order=order, sp=1e-3), residuals, beyond)
    np.testing.assert_allclose(fit, (beyond - 0.3) ** order, atol=1e-8)
