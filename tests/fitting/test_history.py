"""Each row of a model's history is the fit that its smoothing parameters give."""

import numpy as np
import pytest

from pygam_formula import bam, gam, gamm
from tests.simulated import mixed_data

DATA = mixed_data()


def test_each_step_has_the_score_of_a_fit_at_its_smoothing_parameters():
    formula = "y ~ s(x) + s(z, sp=2) + s(u)"
    history = gam(formula, DATA).history
    assert list(history) == ["score", "gradient", "s(x)", "s(z)", "s(u)"]
    assert (history["s(z)"] == 2).all()
    assert history["score"].is_monotonic_decreasing
    for _, step in history.iterrows():
        assert gam(formula, DATA, sp=step.iloc[2:]).score == pytest.approx(step["score"])


@pytest.mark.parametrize(
    ("fitter", "formula", "family"),
    [
        (gam, "y ~ x", "gaussian"),
        (gam, "y ~ s(x, id=1) + s(z, id=1)", "gaussian"),
        (gam, 'over ~ s(x, shape="decreasing") + s(z)', "nb"),
        (bam, "count ~ s(x)", "poisson"),
        (gamm, "y ~ s(x) + (1 + z | id)", "gaussian"),
    ],
)
def test_the_last_step_is_the_fit(fitter, formula, family):
    model = fitter(formula, DATA, family)
    last = model.history.iloc[-1]
    assert last["score"] == pytest.approx(model.score)
    assert last["gradient"] < 1e-3
    np.testing.assert_allclose(last[model.sp.index], model.sp)
