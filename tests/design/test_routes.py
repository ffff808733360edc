"""Large data take other routes than small data do. Each must lead to the same answers."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import bam, gamm


@pytest.mark.parametrize("estimator", ["bam", "gamm"])
def test_ar1_errors_on_a_large_panel_give_generalised_least_squares(estimator):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(170), 12), "t": np.tile(np.arange(12), 170)})
    lags = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    errors = rng.multivariate_normal(np.zeros(12), 0.6**lags, 170).ravel()
    data = data.assign(arm=data["id"] % 2, y=0.1 * data["t"] + errors)
    if estimator == "bam":
        model, rho = bam("y ~ arm + t", data, rho=0.6, ar_start=data["t"] == 0), 0.6
    else:
        model = gamm("y ~ arm + t", data, correlation="corAR1(form=~t|id)")
        (rho,) = model.correlation
    columns = np.column_stack([np.ones(len(data)), data[["arm", "t", "y"]]]).reshape(170, 12, 4)
    whitened = np.linalg.solve(np.linalg.cholesky(rho**lags), columns).reshape(-1, 4)
    assert rho == pytest.approx(0.6, abs=0.05)
    np.testing.assert_allclose(model.coef, np.linalg.lstsq(whitened[:, :3], whitened[:, 3])[0], rtol=1e-6)
