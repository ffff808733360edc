"""``para_pen``, ``min_sp`` and terms that linear predictors share, each against a model that must be the same."""

import numpy as np
import pytest

from pygam_formula import GAMError, bam, gam, load
from tests.simulated import mixed_data

DATA = mixed_data(groups=20)
DUMMIES = {"Z": (DATA["id"].to_numpy()[:, None] == np.unique(DATA["id"])).astype(float)}


@pytest.mark.parametrize("fitter", [gam, bam])
def test_an_identity_penalty_is_a_random_effect(fitter):
    model = fitter("y ~ Z + s(x)", DATA, method="REML", context=DUMMIES, para_pen={"Z": [np.eye(20)]})
    expected = gam("y ~ s(x) + (1 | id)", DATA)
    assert model.score == pytest.approx(expected.score, abs=1e-6)
    np.testing.assert_allclose(model.predict(se=True), expected.predict(se=True), atol=1e-5)
    assert model.variance_components()["std_dev"]["Z"] ** 2 == pytest.approx(
        expected.random_covariance("id").iloc[0, 0], rel=1e-4
    )


def test_given_smoothing_parameters_give_ridge_regression(tmp_path):
    steps = np.diff(np.eye(20), axis=0)
    penalties = {"Z": [np.eye(20), steps.T @ steps]}
    model = gam("y ~ Z - 1", DATA, context=DUMMIES, para_pen=penalties, sp=[2, 5])
    matrix = DUMMIES["Z"]
    expected = np.linalg.solve(matrix.T @ matrix + 2 * np.eye(20) + 5 * steps.T @ steps, matrix.T @ DATA.y)
    np.testing.assert_allclose(model.coef, expected, atol=1e-10)
    assert list(model.sp.index) == ["Z1", "Z2"]
    model.save(tmp_path / "ridge.gam")
    assert str(load(tmp_path / "ridge.gam").summary()) == str(model.summary())


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
def test_a_bound_that_binds_is_a_fixed_smoothing_parameter(method):
    free = gam("y ~ s(x) + s(z)", DATA, method=method)
    least = 50 * free.sp.iloc[0]
    bounded = gam(free.formula, DATA, method=method, min_sp=[least, 0])
    np.testing.assert_allclose(bounded.fitted, gam(free.formula, DATA, method=method, sp=[least, -1]).fitted, atol=1e-5)
    assert bounded.converged
    np.testing.assert_allclose(
        gam(free.formula, DATA, method=method, min_sp=free.sp / 2).fitted, free.fitted, atol=1e-4
    )


def test_a_bound_takes_away_a_smoothing_parameter_s_uncertainty_by_degrees():
    free = gam("y ~ s(x)", DATA, method="REML")
    just, hard = (gam(free.formula, DATA, method="REML", min_sp=free.sp * factor) for factor in (1.001, 50))
    assert just.aic == pytest.approx(free.aic, abs=0.01)
    assert hard.aic == pytest.approx(gam(free.formula, DATA, method="REML", sp=hard.sp).aic, abs=0.2)
    assert np.trace(hard.vcov(unconditional=True)) == pytest.approx(np.trace(hard.vcov()), rel=0.1)


@pytest.mark.parametrize("options", [{}, {"discrete": True}])
def test_a_term_that_both_classes_share_is_a_binary_regression(options):
    """If two classes differ only by a constant, the term is fitted to whether a row is in either of them."""
    data = DATA.round({"x": 2}).assign(kind=DATA.event * (1 + (DATA.u > 0.4)))
    model = bam(["kind ~ 1", "~ 1", "1 + 2 ~ s(x) + z + offset(w) - 1"], data, "multinom(K=2)", sp=[0.01], **options)
    expected = gam("event ~ s(x) + z + offset(w)", data, "binomial", method="REML", sp=[0.01])
    np.testing.assert_allclose(1 - model.predict(data).iloc[:, 0], expected.fitted, atol=1e-6)
    ours, theirs = (each.predict(data, type="terms", se=True) for each in (model, expected))
    for figure in ("fit", "se"):
        np.testing.assert_allclose(ours[figure]["s.2(x)"], theirs[figure]["s(x)"], atol=1e-5)
    slopes = model.slopes("z").iloc[0]
    np.testing.assert_allclose([-slopes["fit"], slopes["se"]], expected.slopes("z")[["fit", "se"]].iloc[0], atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "advice"),
    [
        ("y ~ g", {"para_pen": {"h": [np.eye(2)]}}, "no parametric term"),
        ("y ~ g", {"para_pen": {"g": [np.eye(3)]}}, "2 × 2.*from gb"),
        ("y ~ g", {"para_pen": {"g": [-np.eye(2)]}}, "semi-definite"),
        ("y ~ g", {"para_pen": [np.eye(2)]}, "dict"),
        ("y ~ s(x)", {"min_sp": [1, 2]}, r"one for each penalty \(s\(x\)\)"),
        (["y ~ 1", "~ 1", "1 + 3 ~ x - 1"], {"family": "gaulss()"}, "from 1 to 2"),
    ],
)
def test_mistakes_are_named(formula, options, advice):
    with pytest.raises(GAMError, match=advice):
        gam(formula, DATA, **options)
