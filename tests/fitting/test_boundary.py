"""Fits whose maximum is on the boundary of the mean's range, against a general constrained optimiser."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from pygam_formula import GAMWarning, bam, gam


def simulated(n=120):
    rng = np.random.default_rng(0)
    x, group = rng.uniform(size=n), rng.integers(12, size=n)
    hinge = np.maximum(x - 0.3, 0)
    return pd.DataFrame(
        {
            "x": x,
            "g": pd.Categorical(group),
            "count": rng.poisson(10 * hinge),
            "grouped": rng.poisson(np.maximum(x + group - 5, 0)),
            "over": rng.poisson(10 * hinge * rng.gamma(2, 0.5, n)),
            "risk": rng.binomial(1, np.minimum(np.exp(2.5 * (x - 0.7)), 1)),
            "share": rng.binomial(1, np.clip(2 * x - 0.5, 0, 1)),
            "shift": 3 * x,
        }
    )


DATA = simulated()


def on_boundary(fitter, *arguments, **options):
    with pytest.warns(GAMWarning, match="on the boundary") as caught:
        model = fitter(*arguments, **options)
    assert len(caught) == 1
    assert model.converged
    return model


def poisson(y, mu):
    return mu - special.xlogy(y, mu)


def binomial(y, mu):
    return -special.xlogy(y, mu) - special.xlogy(1 - y, 1 - mu)


def negative_binomial(y, mu):
    return (y + 2) * np.log(mu + 2) - special.xlogy(y, mu)


# The family, the response, minus the log-likelihood given η, and the range of η.
FAMILIES = [
    ("poisson(link=identity)", "count", poisson, 0, np.inf),
    ("quasipoisson(link=identity)", "over", poisson, 0, np.inf),
    ("poisson(link=sqrt)", "count", lambda y, eta: poisson(y, eta**2), 0, np.inf),
    ("negbin(2, link=identity)", "over", negative_binomial, 0, np.inf),
    ("nb(2, link=sqrt)", "over", lambda y, eta: negative_binomial(y, eta**2), 0, np.inf),
    ("binomial(link=log)", "risk", lambda y, eta: binomial(y, np.exp(eta)), -np.inf, 0),
    ("binomial(link=identity)", "share", binomial, 0, 1),
]


def assert_is_constrained_maximum(model, y, loss, lowest, highest, ridge=0.0, offset=0.0):
    matrix = model.predict(type="lpmatrix").to_numpy()

    def objective(coef):
        return loss(y, matrix @ coef + offset).sum() + np.sum(ridge * coef**2) / 2

    def gradient(coef, h=1e-8):
        eta = matrix @ coef + offset
        return (loss(y, eta + h) - loss(y, eta - h)) / (2 * h) @ matrix + ridge * coef

    start = np.eye(matrix.shape[1])[0] * (0.5 if lowest == 0 else -0.5 - np.max(offset))
    inside = optimize.LinearConstraint(matrix, lowest + 5e-8 - offset, highest - 5e-8 - offset)
    with np.errstate(all="ignore"):
        best = optimize.minimize(objective, start, method="SLSQP", jac=gradient, constraints=inside, tol=1e-10)
    assert lowest < model.linear_predictor.min() <= model.linear_predictor.max() < highest
    assert objective(model.coef.to_numpy()) == pytest.approx(best.fun, abs=2e-5)
    np.testing.assert_allclose(model.linear_predictor, matrix @ best.x + offset, atol=2e-3)


@pytest.mark.parametrize(("family", "y", "loss", "lowest", "highest"), FAMILIES, ids=[each[0] for each in FAMILIES])
def test_a_quadratic_reaches_the_constrained_maximum(family, y, loss, lowest, highest):
    model = on_boundary(gam, f"{y} ~ poly(x, 2)", DATA, family)
    assert_is_constrained_maximum(model, DATA[y].to_numpy(), loss, lowest, highest)


@pytest.mark.parametrize("fitter", [gam, bam])
def test_a_line_through_the_least_x_has_the_slope_of_a_ratio(fitter):
    model = on_boundary(fitter, "count ~ x", DATA, "poisson(link=identity)")
    assert model.coef["x"] == pytest.approx(DATA["count"].sum() / (DATA["x"] - DATA["x"].min()).sum(), rel=1e-6)


def test_an_offset_that_takes_the_first_fit_out_of_range():
    family, y, *rest = FAMILIES[5]
    model = on_boundary(gam, "risk ~ x + offset(shift)", DATA, family)
    assert_is_constrained_maximum(model, DATA[y].to_numpy(), *rest, offset=DATA["shift"].to_numpy())


@pytest.mark.parametrize(("fitter", "method"), [(gam, "GCV.Cp"), (gam, "REML"), (bam, "fREML")])
def test_random_effects_with_groups_of_zeros(fitter, method):
    model = on_boundary(fitter, 'grouped ~ x + s(g, bs="re")', DATA, "poisson(link=identity)", method=method)
    ridge = np.r_[0, 0, np.full(12, model.sp.iloc[0])]
    assert_is_constrained_maximum(model, DATA["grouped"].to_numpy(), poisson, 0, np.inf, ridge)


@pytest.mark.parametrize(
    ("formula", "family"), [("count ~ s(x)", "poisson(link=identity)"), ("risk ~ s(x)", "binomial(link=log)")]
)
def test_no_other_smoothing_parameter_has_a_lower_reml(formula, family):
    model = on_boundary(gam, formula, DATA, family, method="REML")
    for factor in (0.5, 2):
        assert on_boundary(gam, formula, DATA, family, method="REML", sp=factor * model.sp).score > model.score - 1e-3


def test_a_shape_holds_on_the_boundary():
    model = on_boundary(gam, 'count ~ s(x, shape="increasing")', DATA, "poisson(link=identity)", method="REML")
    assert np.diff(model.fitted.to_numpy()[np.argsort(DATA["x"])]).min() > -1e-9


@pytest.mark.parametrize("fitter", [gam, bam])
def test_the_inverse_link_of_gamma_stays_inside_and_says_nothing(fitter):
    """Its likelihood falls to nothing at the boundary. At a maximum of the canonical link, X′(y − μ) = 0."""
    data = DATA.assign(y=np.random.default_rng(1).gamma(2, 0.5 / (1.001 - DATA["x"]) ** 2))
    with warnings.catch_warnings(action="error"):
        model = fitter("y ~ x", data, "Gamma")
    assert model.fitted.sum() == pytest.approx(data["y"].sum(), rel=1e-3)
