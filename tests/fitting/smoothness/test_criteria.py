"""The criteria's derivatives against finite differences, and their values against their definitions."""

import numpy as np
import pytest

from pygam_formula import gam
from pygam_formula.design import layout
from pygam_formula.fitting.plan import plan_fit
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness import restarts
from pygam_formula.fitting.solver import solve
from pygam_formula.progress import Progress
from tests.simulated import laid_out, mixed_data

DATA = mixed_data()
PLAIN = "g + s(x, k=6) + te(z, u, k=4)"
GROUPED = 's(x, k=6) + s(id, bs="re") + s(id, z, bs="re") + s(g, bs="re")'
SHARED = "s(x, k=6, id=1) + s(z, k=6, id=1) + s(u, k=5, sp=0.1)"
EXPONENTIAL = [
    ("y", "gaussian"),
    ("count", "poisson"),
    ("event", "binomial(link=probit)"),
    ("positive", "Gamma(link=log)"),
    ("positive", "gaussian(link=log)"),
]
CASES = [
    *[(f"{y} ~ {PLAIN}", family, method) for y, family in EXPONENTIAL for method in ("GCV.Cp", "REML", "ML")],
    *[(f"{y} ~ {GROUPED}", family, method) for y, family in EXPONENTIAL[::3] for method in ("GCV.Cp", "REML", "ML")],
    *[(f"y ~ {terms}", "gaussian", "OCV") for terms in (PLAIN, GROUPED)],
    (f"y ~ {SHARED}", "gaussian", "REML"),
    (f"over ~ {GROUPED}", "nb()", "REML"),
    (f"over ~ {PLAIN}", "nb()", "ML"),
    (f"cost ~ {SHARED}", "tw()", "REML"),
    ([f"y ~ {PLAIN}", "~ s(z, k=5)"], "gaulss()", "REML"),
]


def point_off_the_optimum(formula, family, method):
    weights = "w" if family == "gaussian" else None
    source, laid = laid_out(formula, DATA, family, weights)
    settings = Settings.of(source.family, method, 1.0 if method == "OCV" else 1.2, None, None, {"max_iterations": 1})
    theta = source.family.start_theta(source.observed.response)
    solution = solve(plan_fit(source.rows(laid), source.family, settings, Progress(), theta))
    return solution.objective, solution.search.point


def differences(objective, point, of, step=1e-3):
    moves = step * np.eye(len(point.x))
    return np.array([of(objective.at(point.x + h, point)) - of(objective.at(point.x - h, point)) for h in moves]) / (
        2 * step
    )


@pytest.mark.parametrize(("formula", "family", "method"), CASES, ids=str)
def test_the_gradient_is_exact(formula, family, method):
    with np.errstate(all="ignore"):
        objective, point = point_off_the_optimum(formula, family, method)
        numerical = differences(objective, point, lambda each: each.value)
    assert np.abs(point.gradient).max() > 0.01
    np.testing.assert_allclose(point.gradient, numerical, rtol=1e-4, atol=2e-4)


@pytest.mark.parametrize(
    ("terms", "method"), [(PLAIN, "GCV.Cp"), (PLAIN, "REML"), (PLAIN, "ML"), (GROUPED, "REML"), (SHARED, "GCV.Cp")]
)
def test_the_hessian_is_exact_for_least_squares(terms, method):
    with np.errstate(all="ignore"):
        objective, point = point_off_the_optimum(f"y ~ {terms}", "gaussian", method)
    numerical = differences(objective, point, lambda each: each.gradient)
    np.testing.assert_allclose(point.hessian, numerical, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("method", ["GCV.Cp", "REML", "ML"])
def test_eliminating_a_random_effect_changes_nothing(method, monkeypatch):
    with np.errstate(all="ignore"):
        objective, point = point_off_the_optimum(f"count ~ {GROUPED}", "poisson", method)
        monkeypatch.setattr(layout, "LEAST_SPARSE", 10**6)
        dense, near = point_off_the_optimum(f"count ~ {GROUPED}", "poisson", method)
    assert point.mode.inverse.elimination
    assert not near.mode.inverse.elimination
    same = dense.at(point.x, near)
    assert same.value == pytest.approx(objective.at(point.x, point).value, abs=1e-6)
    np.testing.assert_allclose(same.gradient, point.gradient, atol=1e-6)


@pytest.mark.parametrize(
    ("response", "family", "method"),
    [
        ("count", "poisson", "REML"),
        ("count", "poisson", "GCV.Cp"),
        ("event", "binomial(link=probit)", "GCV.Cp"),
        ("over", "nb()", "ML"),
    ],
)
def test_a_rough_mode_gives_the_criterion_to_second_order(response, family, method):
    with np.errstate(all="ignore"):
        objective, point = point_off_the_optimum(f"{response} ~ {PLAIN}", family, method)
        near = point.mode.coef + point.mode.inverse.root @ np.full(len(point.mode.coef), 2e-3)
        rough = objective.roughly(np.inf).at(point.x, near)
    assert rough.mode.is_rough
    assert not point.mode.is_rough
    assert abs(rough.value - point.value) < 4e-6 * len(near) / 10  # the step's squared length, in standard errors
    np.testing.assert_allclose(rough.gradient, point.gradient, atol=2e-3)


def test_a_smoothing_parameter_that_is_stranded_near_zero_is_brought_back():
    with np.errstate(all="ignore"):
        objective, point = point_off_the_optimum('y ~ s(z, bs="bs", m=c(3, 2, 1))', "gaussian", "REML")
        stranded = objective.at(np.array([-24.0, -3.0, point.x[-1]]), point)
        back = restarts.off_plateau(objective, stranded)
    assert abs(stranded.gradient[0]) < 1e-5
    assert back.x[0] > stranded.x[0] + 4
    assert back.value < stranded.value


def test_ocv_is_the_error_of_leaving_each_row_out():
    data = DATA.head(60)
    model = gam("y ~ s(x, k=8) + s(z, k=5)", data, method="OCV", weights="w")
    matrix, y, w = model.predict(type="lpmatrix").to_numpy(), data["y"].to_numpy(), data["w"].to_numpy()
    precision = model.scale * np.linalg.inv(model.vcov())
    errors = []
    for i, row in enumerate(matrix):
        coef = np.linalg.solve(precision - w[i] * np.outer(row, row), matrix.T @ (w * y) - w[i] * y[i] * row)
        errors.append(y[i] - row @ coef)
    assert model.score == pytest.approx(np.mean(w * np.square(errors)), rel=1e-6)
    for factor in (0.7, 1.4):
        moved = gam(model.formula, data, method="OCV", weights="w", sp=model.sp * [factor, 1])
        assert moved.score > model.score


def test_smoothing_parameters_far_apart_lose_nothing():
    """Either margin's λ at 1e14 is that margin's limit, which 1e9 has all but reached."""
    for large, huge in [([1e9, 1e-3], [1e14, 1e-3]), ([1e-3, 1e9], [1e-3, 1e14])]:
        first, second = (gam("y ~ te(x, z)", DATA, method="REML", sp=sp) for sp in (large, huge))
        assert second.score == pytest.approx(first.score, abs=1e-5)
        np.testing.assert_allclose(second.fitted, first.fitted, atol=1e-6)


def test_reml_leaves_the_false_minimum_of_a_signal_that_is_all_wiggles(monkeypatch):
    x = np.linspace(0, 1, 300)
    formula, data = 'y ~ s(x, bs="cr", k=25)', {"x": x, "y": np.random.default_rng(3).normal(np.cos(14 * np.pi * x))}
    profile = [gam(formula, data, method="REML", sp=[sp]).score for sp in np.logspace(-2, 9, 23)]
    assert np.all(np.diff(profile[-7:]) < 0)  # from 1e6 it is downhill all the way to λ = ∞
    monkeypatch.setattr("pygam_formula.fitting.plan.first_log_sp", lambda *_: np.log([1e6]))
    assert gam(formula, data, method="REML").score <= min(profile) < profile[-1] - 1


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
@pytest.mark.parametrize("terms", [GROUPED, "te(z, u, k=4) + s(x, k=6)"])
def test_a_low_rank_update_gives_the_criterion_along_a_line(method, terms):
    with np.errstate(all="ignore"):
        objective, point = point_off_the_optimum(f"y ~ {terms}", "gaussian", method)
        along = restarts._gcv_changes if method == "GCV.Cp" else restarts._marginal_changes
        moves = np.array([-4.0, 1.0, 6.0])
        (changes,) = along(objective, point, restarts._Line.along(point.mode, [0]), np.exp(moves)[None, :, None])
        refits = [objective.at(point.x + move * np.eye(len(point.x))[0], point).value for move in moves]
    np.testing.assert_allclose(point.value + changes, refits, atol=1e-7)
