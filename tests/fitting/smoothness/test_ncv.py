"""NCV against real refits, finite differences and mgcv; and its covariance against the jackknife."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from pygam_formula import FitError, GAMWarning, bam, gam
from pygam_formula.design import layout
from pygam_formula.fitting.plan import plan_fit
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import read_neighbourhoods
from pygam_formula.fitting.solver import solve
from pygam_formula.linalg import ordering
from pygam_formula.progress import Progress
from tests.simulated import laid_out, mixed_data

DATA = mixed_data(120, groups=12).assign(batch=np.sqrt(np.arange(120) + 1).astype(int))
MGCV = json.loads((Path(__file__).parents[2] / "fixtures" / "ncv.json").read_text(encoding="utf-8"))
ROWS = np.arange(len(DATA))
SMOOTH = 's(x, k=6, bs="cr") + te(z, u, k=3)'
GROUPED = 's(x, k=6, bs="cr") + s(id, bs="re") + s(g, bs="re")'
# Each form of neighbourhood, with the rows that it leaves out. The groups are both smaller and larger than the model.
LEFT_OUT = [
    (None, ROWS[:, None] == ROWS),
    (3, np.abs(ROWS[:, None] - ROWS) <= 3),
    ("batch", DATA["batch"].to_numpy()[:, None] == DATA["batch"].to_numpy()),
    ({"z": 0.1}, np.abs(DATA["z"].to_numpy()[:, None] - DATA["z"].to_numpy()) <= 0.1),
]


def make_sparse(monkeypatch):
    monkeypatch.setattr(layout, "LEAST_SPARSE", 10)
    monkeypatch.setattr(layout, "_LEAST_SPARSE_TERM", 3)
    monkeypatch.setattr(ordering, "_FEWEST_COLUMNS", 10)


def refitted_predictors(model, left_out, newton_weights):
    """Each row's linear predictor, from Newton's method run to convergence without its neighbours."""
    matrix, coef = model.predict(type="lpmatrix").to_numpy(), model.coef.to_numpy()
    precision = model.scale * np.linalg.inv(model.with_vcov("bayes").vcov())
    penalty = precision - matrix.T * newton_weights(matrix @ coef)[1] @ matrix
    predictors = []
    for row, kept in zip(matrix, ~left_out, strict=True):
        refit = coef.copy()
        for _ in range(6):
            errors, weights = newton_weights(matrix @ refit) * kept
            refit += np.linalg.solve(matrix.T * weights @ matrix + penalty, errors @ matrix - penalty @ refit)
        predictors.append(row @ refit)
    return np.array(predictors)


@pytest.mark.parametrize(("neighbours", "left_out"), LEFT_OUT, ids=["row", "window", "group", "radius"])
def test_the_score_is_that_of_refitting_without_each_neighbourhood(neighbours, left_out):
    y, w, count = DATA[["y", "w", "count"]].to_numpy().T
    options = {"method": "NCV", "neighbours": neighbours, "sp": [3.0, 1.0, 2.0]}
    with pytest.warns(GAMWarning, match="too few") if isinstance(neighbours, dict) else np.errstate():
        normal = gam(f"y ~ {SMOOTH}", DATA, weights="w", **options)
        poisson = gam(f"count ~ {SMOOTH}", DATA, "poisson", **options)
    errors = np.sqrt(w) * (y - refitted_predictors(normal, left_out, lambda eta: np.array([w * (y - eta), w])))
    assert normal.score == pytest.approx(errors @ errors, rel=1e-8)
    if neighbours is None:  # mgcv's R² is then the usual one
        errors = np.sqrt(w) * (y - normal.fitted.to_numpy())
    explained = 1 - errors.var() / np.var(np.sqrt(w) * (y - np.average(y, weights=w))) * 119 / (120 - normal.edf_total)
    assert normal.summary().r_squared == pytest.approx(explained)

    # One Newton step is not exact here, but it is to find nearly all that leaving rows out adds to the deviance.
    mean = np.exp(refitted_predictors(poisson, left_out, lambda eta: np.array([count - np.exp(eta), np.exp(eta)])))
    deviance = 2 * np.sum(count * np.log(np.maximum(count, 1) / mean) - count + mean)
    assert poisson.score - poisson.deviance == pytest.approx(deviance - poisson.deviance, rel=0.05)


@pytest.mark.parametrize(
    ("formula", "family", "method", "neighbours"),
    [
        (f"y ~ {SMOOTH}", "gaussian", "NCV", 2),
        (f"y ~ {GROUPED}", "gaussian", "NCV", "batch"),
        (f"count ~ {GROUPED}", "poisson", "NCV", 2),
        (f"event ~ {SMOOTH}", "binomial(link=probit)", "QNCV", "batch"),
        (f"positive ~ {GROUPED}", "Gamma(link=log)", "NCV", None),
        (f"over ~ {SMOOTH}", "nb()", "NCV", 2),
        (f"over ~ {SMOOTH}", "nb()", "QNCV", None),
        ("cost ~ s(x, k=5)", "tw()", "QNCV", 2),
        (["y ~ s(x, k=5)", "~ s(z, k=4)"], "gaulss()", "NCV", "batch"),
        (["y ~ s(x, k=5)", "~ s(z, k=4)"], "gaulss()", "NCV", None),
        ([f"y ~ {GROUPED}", "~ s(z, k=4)"], "gaulss()", "QNCV", 1),
        (f"y ~ {SMOOTH}", "gaussian", "GACV.Cp", None),
        (f"positive ~ {SMOOTH}", "Gamma(link=log)", "GACV.Cp", None),
    ],
    ids=str,
)
def test_the_gradient_is_exact(formula, family, method, neighbours, monkeypatch):
    make_sparse(monkeypatch)
    source, laid = laid_out(formula, DATA, family, "w")
    settings = Settings.of(source.family, method, 1.2, None, None, {"max_iterations": 1})
    theta, left_out = (
        source.family.start_theta(source.observed.response),
        read_neighbourhoods(neighbours, source, settings),
    )
    with np.errstate(all="ignore"):
        solution = solve(plan_fit(source.rows(laid), source.family, settings, Progress(), theta, None, left_out))
        objective, point = solution.objective, solution.search.point
        moves = 1e-3 * np.eye(len(point.x))
        changes = [objective.at(point.x + h, point).value - objective.at(point.x - h, point).value for h in moves]
    assert bool(point.mode.inverse.elimination) == (GROUPED in str(formula))
    assert np.abs(point.gradient).max() > 0.01
    np.testing.assert_allclose(point.gradient, np.array(changes) / 2e-3, rtol=1e-4, atol=2e-4)


@pytest.mark.parametrize("case", MGCV["cases"], ids=lambda case: f"{case['family']} {case['method']}")
def test_against_mgcv(case):
    options = {"weights": "w"} if case["method"] == "GACV.Cp" else {"neighbours": 2}
    model = gam(case["formula"], MGCV["data"], case["family"], method=case["method"], gamma=case["gamma"], **options)
    assert model.converged
    assert model.method == case["method"].removesuffix(".Cp")
    assert model.score == pytest.approx(case["score"], rel=1e-6)
    assert model.edf_total == pytest.approx(case["edf"], abs=0.01)


def test_gacv_is_ubre_where_the_scale_is_known():
    assert gam("count ~ s(x, k=5)", DATA, "poisson", method="GACV.Cp").method == "UBRE"


def test_ocv_is_ncv_without_neighbours():
    ocv, ncv = (gam(f"y ~ {SMOOTH}", DATA, method=method) for method in ("OCV", "NCV"))
    assert ncv.score == pytest.approx(len(DATA) * ocv.score)
    np.testing.assert_allclose(ncv.vcov(), ocv.vcov())


@pytest.mark.parametrize("neighbours", [2, "id"])
def test_eliminating_a_random_effect_changes_nothing(neighbours, monkeypatch):
    options = {"method": "NCV", "neighbours": neighbours, "sp": [2.0, 5.0, 9.0]}
    dense = gam(f"count ~ {GROUPED}", DATA, "poisson", **options)
    make_sparse(monkeypatch)
    sparse = gam(dense.formula, DATA, "poisson", **options)
    assert sparse.score == pytest.approx(dense.score)
    np.testing.assert_allclose(sparse.vcov(), dense.vcov(), atol=1e-9)


def test_blocks_and_bins_change_nothing(monkeypatch):
    data, options = DATA.round(2), {"method": "NCV", "neighbours": 2, "offset": "u"}
    whole = gam('count ~ g + s(x, k=6, bs="cr")', data, "poisson", **options)
    monkeypatch.setattr("pygam_formula.design.rows._block_rows", lambda *_: 50)
    assert bam(whole.formula, data, "poisson", discrete=True, **options).score == pytest.approx(whole.score)


def test_for_unpenalised_groups_the_covariance_is_the_jackknife():
    model = gam("y ~ x + z", DATA, method="NCV", neighbours="id")
    matrix, y = model.predict(type="lpmatrix").to_numpy(), DATA["y"].to_numpy()
    others = [DATA["id"] != each for each in DATA["id"].unique()]
    changes = np.array([np.linalg.lstsq(matrix[kept], y[kept])[0] for kept in others]) - model.coef.to_numpy()
    np.testing.assert_allclose(model.vcov(), changes.T @ changes, rtol=1e-7)


def test_autocorrelated_noise_is_not_chased_and_widens_the_intervals():
    x = np.linspace(0, 1, 500)
    noise = signal.lfilter([0.4], [1, -0.7], np.random.default_rng(0).normal(size=500))
    data, formula = pd.DataFrame({"x": x, "y": np.sin(6 * x) + noise}), 'y ~ s(x, k=40, bs="cr")'
    gcv, ncv = gam(formula, data), gam(formula, data, method="NCV", neighbours=8)
    assert ncv.edf_total < gcv.edf_total / 2
    # The variance of a long mean of AR(1) errors is (1 + ρ) / (1 − ρ) times that of independent ones.
    assert ncv.vcov().iloc[0, 0] / ncv.with_vcov("bayes").vcov().iloc[0, 0] == pytest.approx(1.7 / 0.3, rel=0.5)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_group_that_alone_determines_a_coefficient_cannot_be_left_out(response, family):
    with pytest.raises(FitError, match="Make such a factor a random effect"):
        gam(f"{response} ~ id + s(x, k=5)", DATA, family, method="NCV", neighbours="id")
