"""Awkward models end promptly, with a fit and a warning or with a clear error."""

import numpy as np
import pytest

from pygam_formula import ConvergenceWarning, FitError, GAMError, GAMWarning, bam, gam
from tests.simulated import mixed_data

DATA = mixed_data(200)


@pytest.mark.parametrize(
    ("aliased", "plain", "named"),
    [
        ("x + I(2 * x + 1) + s(z)", "x + s(z)", r"I\(2 \* x \+ 1\)"),
        ("x + s(x)", "s(x)", r"s\(x\) \(1 of its 9\)"),
        ("g + I(g == 'a') + s(x)", "g + s(x)", "g == "),
    ],
)
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_aliased_terms_are_named_and_change_nothing(aliased, plain, named, response, family):
    with pytest.warns(GAMWarning, match=f"rank deficient.*{named}"):
        model = gam(f"{response} ~ {aliased}", DATA, family, method="REML")
    reference = gam(f"{response} ~ {plain}", DATA, family, method="REML")
    np.testing.assert_allclose(model.fitted, reference.fitted, atol=1e-5)
    assert model.edf_total == pytest.approx(reference.edf_total, abs=1e-4)


@pytest.mark.parametrize("fitter", [gam, bam])
@pytest.mark.parametrize("method", ["GCV.Cp", "REML", None])
@pytest.mark.parametrize("terms", ["x", "s(x) + s(z)"])
def test_complete_separation_ends_with_a_warning(fitter, method, terms):
    data = DATA.assign(event=DATA.x > 0.5)
    with pytest.warns(GAMWarning) as caught:
        model = fitter(f"event ~ {terms}", data, "binomial", method=method)
    assert any("numerically 0 or 1" in str(each.message) for each in caught)
    np.testing.assert_array_equal(model.fitted > 0.5, data.event)


@pytest.mark.parametrize("family", ["poisson", "nb()"])
@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_of_only_zeros_leaves_the_rest_alone(family, level):
    data = DATA.assign(over=DATA.over * (DATA.g != level))
    knots = {"x": np.linspace(0, 1, 8)}
    with pytest.warns(GAMWarning, match="numerically 0 or 1"):
        model = gam('over ~ g + s(x, bs="cr", k=8)', data, family, method="REML", knots=knots)
    others = gam('over ~ g + s(x, bs="cr", k=8)', data[data.g != level], family, method="REML", knots=knots)
    assert model.converged
    np.testing.assert_allclose(model.fitted[data.g != level], others.fitted, rtol=2e-3)


@pytest.mark.parametrize("method", ["GCV.Cp", "REML", "ML", "OCV"])
@pytest.mark.parametrize("response", [0 * DATA.x, 0 * DATA.x + 7.3, 2 * DATA.x - 1], ids=["zero", "constant", "linear"])
def test_a_perfect_fit_says_so(method, response):
    with pytest.warns(GAMWarning, match="constant or is fitted perfectly"):
        model = gam("y ~ s(x) + s(z)", DATA.assign(y=response), method=method)
    np.testing.assert_allclose(model.fitted, response, atol=1e-9)


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
def test_more_coefficients_than_rows(method):
    data = DATA.head(25)
    with pytest.warns(GAMWarning, match="43 coefficients and only 25 rows"):
        model = gam("y ~ s(x, k=15) + s(z, k=15) + s(u, k=15)", data, method=method)
    assert model.converged
    assert 4 <= model.edf_total < 25


def test_as_many_unpenalised_coefficients_as_rows():
    with pytest.raises(FitError, match="3 unpenalised coefficients and 3 rows"):
        gam("y ~ x + z", DATA.head(3))


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning, match="after 1 steps"):
        assert not gam("y ~ s(x) + s(z)", DATA, control={"max_iterations": 1}).converged
    with pytest.warns(ConvergenceWarning):
        assert not gam("event ~ x + z", DATA, "binomial", control={"max_inner_iterations": 1}).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "RELM"}, "Did you mean 'REML'"),
        ({"method": "OCV", "family": "poisson"}, "needs the gaussian family"),
        ({"gamma": 0}, "gamma must be a positive number"),
        ({"scale": "4"}, "scale must be a number"),
        ({"sp": [1, 2]}, r"sp needs 1 values.*s\(x\)"),
        ({"sp": ["big"]}, "sp must be finite numbers"),
        ({"select": "yes"}, "select must be True or False"),
        ({"discrete": 1}, "discrete must be True or False"),
        ({"progress": "yes"}, "progress must be True or False"),
        ({"control": {"max_iterations": True}}, "whole number of at least 1"),
        ({"control": {"max_iteration": 5}}, "Did you mean 'max_iterations'"),
        ({"control": {"tolerance": -1}}, "positive number"),
        ({"family": "gaulss()"}, "takes 2 formulas"),
        ({"rho": 1}, "strictly between"),
        ({"ar_start": "event"}, "needs a rho"),
        ({"rho": 0.5, "family": "nb()"}, "rho needs an exponential family"),
    ],
)
def test_wrong_arguments_name_the_cure(options, message):
    with pytest.raises(GAMError, match=message):
        bam("count ~ s(x)", DATA, **options)
