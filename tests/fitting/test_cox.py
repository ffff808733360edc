"""The partial likelihood and its derivatives, with dense columns and with a frailty's sparse ones."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp

from pygam_formula import GAMError, gam
from pygam_formula.design import layout
from pygam_formula.fitting.cox import PartialLikelihood
from pygam_formula.fitting.risk_sets import RiskSets
from pygam_formula.linalg.symmetric import SplitMatrix
from tests.families.test_derivatives import assert_close, differences
from tests.simulated import mixed_data

NONE = np.empty(0)


@pytest.mark.parametrize("strata", [1, 3, 60])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_partial_likelihood_and_its_derivatives(strata, is_sparse):
    rng = np.random.default_rng(0)
    site, time = np.transpose(sorted(zip(rng.integers(strata, size=200), rng.integers(30, size=200), strict=True)))
    died, dense = 1.0 * (rng.random(200) < 0.7), rng.normal(size=(200, 2))
    effects = np.hstack([np.eye(3)[rng.integers(3, size=200)] * rng.normal(size=(200, 1)) for _ in range(2)])
    whole, coef = np.hstack([dense, effects]), rng.normal(0, 0.5, 8)
    matrix = SplitMatrix(dense, sparse.csr_array(effects)) if is_sparse else SplitMatrix(whole)
    likelihood = PartialLikelihood(matrix, np.zeros(8), np.zeros(200), died, RiskSets(site, time, died))

    at_risk = (site == site[:, None]) & (time >= time[:, None])
    value, gradient, hessian = likelihood.expand(coef, NONE)
    assert value == pytest.approx(died @ (logsumexp(whole @ coef, b=at_risk, axis=1) - whole @ coef))
    assert_close(gradient, differences(lambda b: likelihood.expand(b, NONE).value, coef))
    assert_close(hessian.dense, differences(lambda b: likelihood.expand(b, NONE).gradient, coef))
    fixed = np.cov(rng.normal(size=(8, 20)))
    numeric = differences(lambda b: np.vdot(fixed, likelihood.expand(b, NONE).hessian.dense), coef)
    assert_close(likelihood.trace_by_coef(coef, fixed), numeric)


@pytest.mark.parametrize(("memory", "cause"), [(10**5, "information matrix"), (3 * 10**5, "baseline hazard")])
def test_a_frailty_too_large_for_the_memory_is_refused_before_the_search(memory, cause, monkeypatch):
    monkeypatch.setattr("pygam_formula.memory.usable_memory", lambda: memory)
    with pytest.raises(GAMError, match=f"{cause}.*fewer groups"):
        gam("positive ~ x + (1 | id)", mixed_data(600, groups=50), "cox.ph()", weights="event")


def test_a_sparse_frailty_gives_the_fit_of_dense_columns(monkeypatch):
    data = mixed_data(groups=40)
    expected = gam("positive ~ s(x) + (1 + z | id)", data, "cox.ph()", weights="event")
    monkeypatch.setattr(layout, "LEAST_SPARSE", 0)
    model = gam(expected.formula, data, "cox.ph()", weights="event")
    assert model.score == pytest.approx(expected.score, abs=1e-6)
    np.testing.assert_allclose(model.predict(se=True), expected.predict(se=True), atol=1e-5)
