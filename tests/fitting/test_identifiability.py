"""What the data say nothing about is NaN, or is refused."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, GAMWarning, bam, gam, gamm, load


def visits(count, groups=40):
    rng = np.random.default_rng(7)
    g, t = np.indices((groups, count)).reshape(2, -1)
    y = rng.normal(size=groups)[g] + t * rng.normal(1, 1, groups)[g] + rng.normal(0, 0.5, len(g))
    return pd.DataFrame({"g": g, "t": t, "y": y, "w": rng.uniform(0.2, 5, len(g)), "arm": np.where(g % 2, "a", "b")})


@pytest.mark.parametrize(
    ("count", "terms", "has_scale"),
    [
        (2, "t + (1 + t | g)", False),
        (1, "(1 | g)", False),
        (1, "s(factor(g), bs='re')", False),
        (3, "(0 + factor(t) | g)", False),
        (4, "(1 | g) + (1 | g:arm)", True),
        (4, "(1 + arm | g)", True),
        (4, "factor(g) + (1 | g)", True),
    ],
)
def test_variances_that_the_design_cannot_tell_apart(count, terms, has_scale, tmp_path):
    with pytest.warns(GAMWarning) as caught:
        model = gam(f"y ~ {terms}", visits(count), method="REML")
    assert any("not identified" in str(each.message) for each in caught)
    model.save(tmp_path / "model.gam", slim=True)
    table = load(tmp_path / "model.gam").variance_components()
    assert table.drop("scale").isna().all(axis=None)
    assert np.isfinite(table.std_dev["scale"]) == has_scale


def test_nlmes_spelling_is_judged_alike():
    with pytest.warns(GAMWarning, match="not identified"):
        model = gamm("y ~ t", visits(2), random="list(g=~t)")
    assert model.random_covariance("g").isna().all(axis=None)
    assert "does not identify" in str(model.summary())


@pytest.mark.parametrize(
    ("count", "formula", "options"),
    [
        (3, "y ~ t + (1 + t | g)", {}),
        (2, "y ~ t + (1 | g)", {}),
        (2, "y ~ t + (1 + t | g)", {"scale": 0.25}),
        (1, "y ~ (1 | g)", {"weights": "w"}),
        (1, "round(exp(y)) ~ (1 | g)", {"family": "poisson"}),
        (4, "w ~ (1 | g)", {}),
    ],
)
def test_identified_variances_are_reported(count, formula, options):
    assert np.isfinite(gam(formula, visits(count), **options).variance_components().std_dev).all()


@pytest.mark.parametrize("structure", ["corExp(", "corGaus(", "corSpher(", "corExp(nugget=TRUE, ", "corCAR1("])
def test_a_range_below_all_distances(structure):
    t = np.arange(60)
    data = pd.DataFrame({"t": 100 * t, "y": (-1) ** t + np.random.default_rng(0).normal(size=60)})
    with pytest.warns(GAMWarning, match="neighbouring rows are uncorrelated"):
        model = gamm("y ~ 1", data, correlation=f"{structure}form=~t)")
    assert model.correlation.isna().all()
    assert model.variance_components().drop("scale").isna().all(axis=None)
    assert model.score == pytest.approx(gamm("y ~ 1", data).score, abs=1e-3)


@pytest.mark.parametrize(
    ("count", "formula", "structure"),
    [
        (4, "y ~ t + (1 | g)", "corCompSymm(form=~1|g)"),
        (2, "y ~ t + (1 | g)", "corAR1(form=~t|g)"),
        (2, "y ~ t", "corExp(form=~t|g, nugget=TRUE)"),
    ],
)
def test_a_correlation_that_other_parameters_can_replace(count, formula, structure):
    with pytest.warns(GAMWarning, match="other values fit as well"):
        assert gamm(formula, visits(count), correlation=structure).correlation.isna().all()


def test_rho_within_pairs_that_have_their_own_level():
    with pytest.warns(GAMWarning, match="do not identify the errors' rho"):
        model = bam("y ~ t + factor(g)", visits(2), rho="estimate", ar_start="t == 0")
    assert model.correlation.isna().all()


@pytest.mark.parametrize("structure", ["corARMA(form=~t|g, p=2)", "corARMA(form=~I(3 * t)|g, q=1, step=1)"])
def test_a_lag_that_never_occurs(structure):
    with pytest.raises(GAMError, match="needs pairs of rows at"):
        gamm("y ~ t", visits(2), correlation=structure)


def test_variance_functions_are_refused_by_name():
    with pytest.raises(GAMError, match=r"such as varIdent.*gaulss"):
        gamm("y ~ t", visits(3), random="~1 | g", weights="varIdent(form=~1 | arm)")


def test_freml_converges_where_a_random_slope_is_singular():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.uniform(size=1000), "v": rng.normal(size=1000), "g": np.arange(1000) // 10})
    draws = rng.uniform(size=1000)
    data["y"] = draws < 1 / (1 + np.exp(-np.sin(3 * data.x) - rng.normal(0, 0.6, 100)[data.g]))
    fast, exact = (fit("y ~ s(x) + (1 + v | g)", data, "binomial") for fit in (bam, gam))
    assert fast.converged
    assert "is singular" in str(fast.summary())
    np.testing.assert_allclose(fast.fitted, exact.fitted, atol=0.04)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_spherical_range_just_past_the_neighbours_is_found(family):
    """Only neighbours are correlated, by 0.12, which is that of a range of 1.43."""
    rng = np.random.default_rng(0)
    g, t = np.indices((400, 6)).reshape(2, -1)
    shared = rng.poisson(0.6, (400, 7))
    y = (shared[:, 1:] + shared[:, :-1]).ravel() + rng.poisson(3.8, len(g))
    model = gamm("y ~ 1", {"y": y, "g": g, "t": t}, family, correlation="corSpher(form=~t|g)")
    assert model.correlation["range"] == pytest.approx(1.43, abs=0.12)
