"""The test of a large random effect, against its definition in dense matrices."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import gam
from pygam_formula.fitting.results import estimate
from pygam_formula.inference.significance.chi_square import weighted_tail


def grouped_data(rows=2000):
    rng = np.random.default_rng(0)
    g = rng.permutation(np.append(np.arange(320), (320 * rng.random(rows - 320) ** 2).astype(int)))
    factors = {"g": g, "outer": g // 4, "few": g % 5, "crossed": rng.integers(0, 130, rows)}
    y = rng.normal(size=rows) + 0.2 * rng.normal(size=320)[g]
    return pd.DataFrame(
        {"y": y, "x": rng.random(rows)} | {name: pd.Categorical(each) for name, each in factors.items()}
    )


@pytest.mark.parametrize("other", ["outer", "few", "crossed"])
def test_a_large_effect_beside_another_has_the_test_of_the_dense_matrices(other):
    data, own, other_sp = grouped_data(), slice(2, 322), 4.0
    model = gam(f'y ~ x + s(g, bs="re", sp=20) + s({other}, bs="re", sp={other_sp})', data, scale=1)
    x = model.predict(type="lpmatrix").to_numpy()
    gram, penalty = x.T @ x, np.diag(np.repeat([0, 20, 0], [2, 320, x.shape[1] - 322]))
    inflated = (gram + penalty + gram[:, 322:] @ gram[322:] / other_sp)[:322, :322]
    form, covariance = np.linalg.inv(np.linalg.inv(inflated)[own, own]), model.vcov().to_numpy()
    weights = np.linalg.eigvals(form @ (covariance - covariance @ penalty @ covariance)[own, own]).real
    coef, found = model.coef.to_numpy()[own], model.summary().smooths.loc["s(g)"]
    assert found["ref_df"] == np.count_nonzero(weights > 1e-9) == 319
    assert found["statistic"] == pytest.approx(coef @ form @ coef, rel=1e-8)
    assert 1e-6 < found["p_value"] < 0.9
    assert found["p_value"] == pytest.approx(weighted_tail(coef @ form @ coef, weights), rel=0.02)


def test_a_summary_does_not_need_the_smoothing_parameters_uncertainty(monkeypatch):
    monkeypatch.setattr(estimate, "smoothing_uncertainty", lambda *_: pytest.fail("It was worked out."))
    model = gam('y ~ s(x) + s(few, bs="re")', grouped_data(400), method="REML")
    assert model.summary().smooths["p_value"].notna().all()
    with pytest.raises(pytest.fail.Exception):
        model.vcov(unconditional=True)
