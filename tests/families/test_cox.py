import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from pygam_formula import DataError, GAMError, GAMWarning, bam, gam
from pygam_formula.fitting.cox import PartialLikelihood, RiskSets
from pygam_formula.linalg.split import SplitMatrix
from tests.families.test_derivatives import assert_close, differences

NONE = np.empty(0)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 200))
    time = np.ceil(10 * rng.exponential(np.exp(-np.sin(5 * x) - z)))
    frame = pd.DataFrame({"x": x, "z": z, "time": time, "site": rng.integers(3, size=200)})
    return frame.assign(died=1.0 * (rng.uniform(size=200) < 0.7)).sort_values(["site", "time"])


def cox(formula, data, fitter=gam):
    return fitter(formula, data, "cox.ph()", weights="died")


def test_the_partial_likelihood_and_its_derivatives(data):
    site, time, died = data[["site", "time", "died"]].to_numpy().T
    matrix, coef = data[["x", "z"]].to_numpy(), np.array([0.7, -1.1])
    likelihood = PartialLikelihood(
        SplitMatrix(matrix, None), np.zeros(2), np.zeros(200), died, RiskSets(site, time, died)
    )
    at_risk = (site == site[:, None]) & (time >= time[:, None])
    value, gradient, hessian = likelihood.expand(coef, NONE)
    assert value == pytest.approx(died @ (logsumexp(matrix @ coef, b=at_risk, axis=1) - matrix @ coef))
    assert_close(gradient, differences(lambda b: likelihood.expand(b, NONE).value, coef))
    assert_close(hessian.toarray(), differences(lambda b: likelihood.expand(b, NONE).gradient, coef))
    fixed = np.array([[2.0, 0.5], [0.5, 1.0]])
    numeric = differences(lambda b: np.vdot(fixed, likelihood.expand(b, NONE).hessian.toarray()), coef)
    assert_close(likelihood.trace_by_coef(coef, fixed), numeric)


def test_survival_starts_at_one_and_falls(data):
    curve = cox("time ~ s(x) + z", data).predict({"time": [0, 1, 1.5, 5, 1e6], "x": [0.5] * 5, "z": [0.5] * 5}, se=True)
    assert curve.iloc[0].tolist() == [1, 0]
    np.testing.assert_array_equal(np.sign(np.diff(curve["fit"])), [-1, 0, -1, -1])


def test_row_order_origins_and_the_fitter_change_nothing(data):
    model = cox("time ~ s(x) + z", data)
    moved = cox("time ~ s(x) + z", data.assign(z=data.z + 5000).sample(frac=1, random_state=0), bam)
    np.testing.assert_allclose(moved.fitted[data.index], model.fitted, atol=1e-5)
    np.testing.assert_allclose(moved.predict(se=True).loc[data.index], model.predict(se=True), atol=1e-5)


def test_an_offset_shifts_its_coefficient(data):
    model, shifted = cox("time ~ x + z", data), cox("time ~ x + z + offset(z / 2)", data)
    np.testing.assert_allclose(model.coef - shifted.coef, [0, 0.5], atol=1e-7)
    np.testing.assert_allclose(shifted.predict(data), model.fitted, atol=1e-7)


def test_martingale_residuals_sum_to_zero_in_each_stratum(data):
    residuals = cox("cbind(time, site) ~ s(x)", data).residuals("martingale")
    np.testing.assert_allclose(residuals.groupby(data.site).sum(), 0, atol=1e-10)


def test_a_covariate_that_the_strata_absorb_is_named(data):
    with pytest.warns(GAMWarning, match=r"rank deficient.*site"):
        cox("cbind(time, site) ~ x + site", data)


def test_a_level_without_events_gets_a_warning(data):
    with pytest.warns(GAMWarning, match="separate"):
        cox("time ~ x + factor(site)", data.assign(died=data.died * (data.site < 2)))


def test_mistakes_are_explained(data):
    with pytest.raises(DataError, match=r"weights of 0 or 1.*2"):
        cox("time ~ x", data.assign(died=data.died + 1))
    with pytest.raises(DataError, match="zero in all 200 rows"):
        cox("time ~ x", data.assign(died=0))
    with pytest.raises(GAMError, match="nothing to estimate"):
        cox("time ~ 1", data)
    with pytest.raises(DataError, match="never saw, such as 7"):
        cox("cbind(time, site) ~ x", data).predict(data.assign(site=7))
