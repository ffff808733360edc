"""Shape constraints hold everywhere, and the constrained fit is the best one that meets them."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from pygam_formula import ConvergenceWarning, GAMWarning, bam, gam, gamm
from tests.simulated import mixed_data

DATA = mixed_data()
GRID = pd.DataFrame({"x": np.linspace(-1, 2, 1501), "z": 0.5, "g": "a", "id": "id0000"})
SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
SHAPES = [[shape] for shape in SIGNS] + [[a, b] for a in ("increasing", "decreasing") for b in ("convex", "concave")]
MODELS = [(gam, "y", "gaussian"), (gam, "event", "binomial"), (gam, "positive", "Gamma"), (bam, "count", "poisson")]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(("fitter", "response", "family"), MODELS)
def test_the_shape_holds_even_against_the_data_and_beyond_them(shape, fitter, response, family):
    model = fitter(f'{response} ~ g + s(x, shape={shape}) + s(z) + s(id, bs="re")', DATA, family, method="REML")
    curve = model.predict(GRID, type="link").to_numpy()
    assert model.converged
    for order, sign in map(SIGNS.get, shape):
        assert (sign * np.diff(curve, order)).min() > -1e-10


def test_the_fit_solves_its_quadratic_programme():
    model = gam('y ~ s(x, shape="decreasing")', DATA)
    smooth = model._fitted.terms[1]
    matrix, penalty = model.predict(type="lpmatrix").to_numpy(), model.sp.iloc[0] * smooth.penalties[0].matrix

    def loss(coef):
        return (np.square(DATA.y - matrix @ coef).sum() + coef[1:] @ penalty @ coef[1:]) / len(DATA)

    constraint = {"type": "ineq", "fun": lambda coef: smooth.inequalities @ coef[1:]}
    best = optimize.minimize(loss, np.zeros(matrix.shape[1]), method="SLSQP", constraints=constraint, tol=1e-14)
    np.testing.assert_allclose(model.fitted, matrix @ best.x, atol=1e-4)


def test_the_edf_is_the_divergence_of_the_fit():
    """Σ ∂μ̂ᵢ/∂yᵢ, at fixed smoothness, is the degrees of freedom of Stein's formula."""
    data, formula = DATA.head(40), 'y ~ s(x, shape="decreasing", sp=0.01)'
    model = gam(formula, data)
    nudged = (gam(formula, data.assign(y=data.y + 1e-6 * unit)).fitted.iloc[i] for i, unit in enumerate(np.eye(40)))
    assert model.edf_total == pytest.approx((sum(nudged) - model.fitted.sum()) / 1e-6, abs=1e-4)
    assert model.edf_total < gam("y ~ s(x, bs='bs', sp=0.01)", data).edf_total - 1


def test_the_right_shape_brings_the_fit_nearer_the_truth():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 150)
    truth = 1 / (1 + np.exp(-30 * (x - 0.5)))
    errors = np.zeros(2)
    for _ in range(10):
        data = {"x": x, "y": rng.normal(truth, 0.3)}
        fits = (gam(f"y ~ s(x, k=15{shape})", data, method="REML").fitted for shape in (', shape="increasing"', ""))
        errors += [np.mean((fit - truth) ** 2) for fit in fits]
    assert errors[0] < 0.9 * errors[1]


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        (['y ~ s(x, shape="increasing")', "~ s(z)"], "gaulss", {}),
        ('positive ~ s(x, shape="increasing")', "cox.ph", {"weights": "event"}),
        ('I(1 + (y > 0) + (y > 0.6)) ~ s(x, shape="increasing")', "ocat", {}),
        ('count ~ s(x, shape="increasing")', "nb", {"method": "NCV"}),
    ],
    ids=str,
)
def test_every_family_takes_a_shape(formula, family, options):
    model = gam(formula, DATA, family, **options)
    assert model.converged
    assert np.diff(model.partial_effect("s(x)")["fit"]).min() > -1e-10


def hump(n=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=n), "g": np.arange(n) % 20, "t": np.arange(n) // 20})
    return data.assign(y=-2 * data.x + rng.normal(0, 0.5, 20)[data.g] + rng.normal(0, 0.2, n))


@pytest.mark.parametrize(
    ("fitter", "others", "options"),
    [
        (gam, "(1 | g)", {"method": "ML"}),
        (gam, 's(factor(g), bs="re")', {"method": "ML"}),
        (gamm, "(1 | g)", {"correlation": "corAR1(form=~t|g)"}),
    ],
)
def test_a_curve_that_its_shape_flattens_leaves_the_variances_of_the_model_without_it(fitter, others, options):
    flat = fitter(f'y ~ s(x, shape="increasing", sp=1e8) + {others}', hump(), **options)
    without = fitter(f"y ~ {others}", hump(), **options)
    assert flat.score == pytest.approx(without.score, abs=1e-3)
    assert flat.scale == pytest.approx(without.scale, rel=1e-3)
    expected = without.variance_components()["std_dev"]
    np.testing.assert_allclose(flat.variance_components()["std_dev"][expected.index], expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("count", "poisson"), ("positive", "Gamma(link=log)")]
)
def test_the_leverages_sum_to_the_edf(response, family):
    model = gam(f'{response} ~ s(x, shape="decreasing") + s(z) + (1 | id)', DATA, family)
    assert model.leverage.sum() == pytest.approx(model.edf_total)


def test_gcv_is_that_of_the_shaped_fit_at_the_smoothness_of_the_free_one():
    shaped, other = (gam(f'y ~ s(x, shape="{shape}") + s(z)', DATA) for shape in ("decreasing", "convex"))
    assert shaped.score == pytest.approx(400 * shaped.deviance / (400 - shaped.edf_total) ** 2)
    np.testing.assert_allclose(shaped.sp, other.sp)


def test_a_line_in_the_same_covariate_gives_way_to_the_shaped_curve():
    with pytest.warns(GAMWarning, match="x"):
        both = gam('y ~ x + s(x, shape="decreasing")', DATA, method="REML")
    np.testing.assert_allclose(both.fitted, gam('y ~ s(x, shape="decreasing")', DATA, method="REML").fitted, atol=1e-6)


DRAWS = {
    "nb": lambda rng, eta: rng.poisson(rng.gamma(5, np.exp(2 + eta) / 5)),
    "tw": lambda rng, eta: rng.gamma(rng.poisson(2 * np.exp(eta / 2)), np.exp(eta / 2) / 2),
    "betar": lambda rng, eta: rng.beta(20 / (1 + np.exp(-eta)), 20 / (1 + np.exp(eta))),
    "scat": lambda rng, eta: eta + 0.3 * rng.standard_t(5, len(eta)),
}


@pytest.mark.parametrize("fitter", [gam, bam])
@pytest.mark.parametrize("family", DRAWS)
def test_an_extended_family_has_the_parameters_that_suit_the_shaped_fit(family, fitter):
    """Against a falling truth the best rising curve is flat, so the fit is that of a constant."""
    x = np.linspace(0, 1, 300)
    data = {"x": x, "y": DRAWS[family](np.random.default_rng(0), 1 - 2 * x**2)}
    flat, constant = fitter('y ~ s(x, shape="increasing")', data, family), gam("y ~ 1", data, family, method="ML")
    assert flat.converged
    assert flat.loglik == pytest.approx(constant.loglik, abs=0.05)
    assert flat.scale == pytest.approx(constant.scale, rel=0.01)
    falling = fitter('y ~ s(x, shape="decreasing")', data, family).predict(type="link")
    assert (np.diff(falling) <= 1e-9).all()
    assert np.std(falling + 2 * x**2) < 0.12


def test_a_shape_is_named_among_the_causes_of_no_convergence():
    with pytest.warns(ConvergenceWarning, match="contradict a shape"):
        gam("event ~ s(x, shape='decreasing')", DATA, "binomial", control={"max_inner_iterations": 1})
