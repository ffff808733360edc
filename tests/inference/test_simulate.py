import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMError, bam, gam
from tests.inference.recorded import DATA


def test_responses_vary_by_the_scale_alone_even_where_the_mean_is_unsure():
    model, far = gam("y ~ x0", DATA[:12], weights="w"), {"x0": [50.0, np.nan], "w": [4, 1]}
    draws = model.simulate(far, 20_000, seed=0)
    assert draws.iloc[0].mean() == pytest.approx(model.predict(far)[0], abs=0.02 * model.scale**0.5)
    assert draws.iloc[0].var() == pytest.approx(model.scale / 4, rel=0.04)
    assert draws.iloc[1].isna().all()
    assert model.simulate(seed=1).equals(model.simulate(seed=1))


def test_successes_and_failures_add_up_to_the_trials():
    model, trials = gam("cbind(wins, losses) ~ x1", DATA, "binomial"), DATA["wins"] + DATA["losses"]
    for draws in model.simulate(n=500, seed=0), model.simulate(DATA, 500, 0):
        assert (draws["successes"] + draws["failures"]).eq(trials, axis=0).all(axis=None)
        assert_allclose(draws["successes"].mean(axis=1) / trials, model.fitted, atol=0.08)


@pytest.mark.parametrize("family", ["binomial", "multinom(K=1)"])
def test_classes_keep_their_names(family):
    model = gam("answer ~ x1", DATA.assign(answer=np.where(DATA["y"] > 1.5, "yes", "no")), family)
    shares = model.simulate(n=100, seed=0).stack().value_counts(normalize=True)
    assert_allclose(shares[["yes", "no"]], [np.mean(DATA["y"] > 1.5), np.mean(DATA["y"] <= 1.5)], atol=0.01)


def test_errors_have_their_correlation():
    model = bam("y ~ x1", DATA, rho=0.6)
    errors = model.simulate(n=100, seed=0).sub(model.fitted, axis=0).to_numpy()
    assert np.mean(errors[1:] * errors[:-1]) / model.scale == pytest.approx(0.6, abs=0.04)


def test_a_family_without_a_distribution_says_so():
    with pytest.raises(GAMError, match="only a mean and a variance"):
        gam("count ~ x1", DATA, "quasipoisson").simulate()
