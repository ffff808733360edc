"""Every kind of result can be had from a model of each family whose response or predictors are unusual."""

import numpy as np
import pytest
from matplotlib import pyplot

from pygam_formula import anova, compare
from tests.families.examples import RESIDUAL_KINDS
from tests.saving.catalogue import DATA, example


@pytest.mark.parametrize("name", ["cnorm", "mvn", "gfam"])
def test_results_and_plots(name):
    model = example(name)
    limits = model.predict(DATA[:5], interval="prediction")
    tables = [
        limits,
        model.predict(interval="confidence"),
        model.sample(DATA[:5], n=2, what="response", seed=0),
        model.partial_effect("s(x)", n=5)["se"],
        model.derivatives("s(x)", n=5)["se"],
        model.leverage,
        model.cooks_distance,
        compare(model, model)["aic"],
        anova(model).smooths,
        *map(model.residuals, RESIDUAL_KINDS),
    ]
    assert all(np.isfinite(table.to_numpy(float)).all() for table in tables)
    assert (limits["lower"] < limits["upper"]).to_numpy().all()
    assert "s(x)" in str(model.check())
    try:
        model.plot(residuals=True), model.plot_diagnostics(), model.plot_fit(), model.plot_predictions("x")
    finally:
        pyplot.close("all")
