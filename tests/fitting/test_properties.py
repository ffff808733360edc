"""What must not change a fit, and what a fit must satisfy."""

import numpy as np
import pytest

from pygam_formula import gam
from tests.simulated import mixed_data

TERMS = ["g", "s(x)", 's(z, bs="cr")', "ti(x, u)"]
MODELS = [("y", "gaussian", "GCV.Cp"), ("y", "gaussian", "REML"), ("count", "poisson", "REML"), ("over", "nb()", None)]


def fit(data, model, terms=TERMS, **options):
    response, family, method = model
    return gam(f"{response} ~ {' + '.join(terms)}", data, family, method=method, **options)


def assert_same(first, second):
    np.testing.assert_allclose(second.fitted.loc[first.fitted.index], first.fitted, rtol=1e-4, atol=1e-4)
    assert second.edf_total == pytest.approx(first.edf_total, abs=2e-3)


@pytest.fixture(params=[1, 2])
def data(request):
    return mixed_data(300, request.param)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_order_of_rows_and_terms_and_the_units_do_not_matter(data, model):
    reference = fit(data, model)
    assert_same(reference, fit(data.sample(frac=1, random_state=0), model))
    assert_same(reference, fit(data, model, TERMS[::-1]))
    assert_same(reference, fit(data.assign(x=data.x * 1e6 + 1.7e9, z=data.z * 1e-9, u=data.u * 1e12), model))


@pytest.mark.parametrize("method", ["GCV.Cp", "REML", "ML", "OCV"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e12, 0), (1, 1.7e9)])
def test_the_response_may_have_any_origin_and_unit(data, method, factor, shift):
    reference = fit(data, ("y", "gaussian", method))
    model = fit(data.assign(y=data.y * factor + shift), ("y", "gaussian", method))
    np.testing.assert_allclose((model.fitted - shift) / factor, reference.fitted, atol=1e-4)
    assert model.scale / factor**2 == pytest.approx(reference.scale, rel=1e-5)


@pytest.mark.parametrize("model", MODELS[:2], ids=str)
def test_gaussian_weights_count_only_relative_to_each_other(data, model):
    assert_same(fit(data, model, weights="w"), fit(data, model, weights=data.w * 1e8))


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_row_of_zero_weight_is_as_good_as_absent(data, model):
    used = data.u < 0.8
    absent, weighted = fit(data[used], model), fit(data, model, weights=used.astype(float))
    assert_same(absent, weighted)
    assert (weighted.nobs, weighted.aic) == (absent.nobs, pytest.approx(absent.aic, abs=1e-6))
    np.testing.assert_allclose(weighted.fitted, absent.predict(data), rtol=1e-8)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_its_own_smoothing_parameters_give_the_fit_back(data, model):
    reference = fit(data, model)
    assert_same(reference, fit(data, model, sp=reference.sp))


def test_a_polynomial_in_years_is_least_squares_to_full_accuracy(data):
    data = data.assign(year=1990 + 30 * data.x, t=data.x - 0.5)
    expected = np.polynomial.Polynomial.fit(data.t, data.y, 3)(data.t)
    np.testing.assert_allclose(gam("y ~ year + I(year^2) + I(year^3)", data).fitted, expected, atol=1e-7)


def test_no_penalty_at_all_and_an_infinite_one_are_the_two_regressions(data):
    assert_same(gam("y ~ s(x, k=30, fx=TRUE)", data), gam("y ~ s(x, k=30)", data, sp=[0]))
    assert_same(gam("y ~ x", data), gam("y ~ s(x, k=30)", data, sp=[1e30]))
