from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from pygam_formula import DataError, GAMError, GAMWarning, bam, gam, load
from pygam_formula.fitting.cox import PartialLikelihood, RiskSets
from pygam_formula.linalg.symmetric import SplitMatrix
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
    curve = cox("time ~ s(x) + z", data).predict({"time": [0, 1, 1.5, 5, 20], "x": [0.5] * 5, "z": [0.5] * 5}, se=True)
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


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("time ~ x + x:log(time)", {}),
        ("log(time) ~ s(sqrt(time), by=x)", {}),
        ("cbind(time, site) ~ x + I(time > 5)", {}),
        ("cbind(time, time > 5) ~ x", {}),
        ("I(leave - z) ~ z + leave", {}),
        ("time ~ x + offset(log(time))", {}),
        ("time ~ x", {"offset": "x * log(time)"}),
        ("time ~ x + logged", {}),
        ("time ~ x", {"offset": "logged"}),
    ],
)
def test_a_function_of_the_time_is_no_covariate(data, formula, options):
    rows = data.assign(logged=np.log(data.time), leave=data.time + data.z)
    with pytest.raises(DataError, match=r"depends on the follow-up time.*poisson"):
        gam(formula, rows, "cox.ph", weights="died", **options)


def test_the_age_at_entry_is_a_fair_covariate(data):
    model = cox("I(leave - age) ~ age", data.assign(age=data.z.round(1) * 10).eval("leave = age + time"))
    ratio = model.contrasts("age", step=1, comparison="ratio")["fit"].item()
    assert ratio == pytest.approx(np.exp(cox("time ~ I(10 * round(z, 1))", data).coef.item()))


@pytest.mark.parametrize("start", ["floor(30 * z)", "100 * z", "time / 3", "0 * z", "time * (z > 0.8)"])
def test_start_and_stop_times_are_refused(data, start):
    rows = data.eval(f"start = {start}").eval("stop = start + time")
    with pytest.raises(DataError, match=r"taken as the stratum.*poisson"):
        cox("cbind(start, stop) ~ x", rows)


def test_the_cure_for_delayed_entry_finds_the_truth():
    rng = np.random.default_rng(0)
    x, entry = rng.normal(size=1000), rng.integers(0, 10, 1000)
    time = entry + rng.exponential(4 * np.exp(-0.7 * x))
    rows = pd.DataFrame({"x": x, "entry": entry, "time": time}).merge(pd.Series(range(14), name="start"), how="cross")
    rows = rows.query("entry <= start < time").assign(stop=lambda d: np.minimum(d.time, d.start + 1))
    rows = rows.assign(event=rows.stop == rows.time)
    model = gam("event ~ s(start) + x + offset(log(stop - start))", rows, "poisson")
    assert model.coef["x"] == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("status", ["died", "died + 1", "died == 0", "died * (1 + site)"])
def test_the_status_is_no_stratum(data, status):
    with pytest.raises(DataError, match="If it is the status"):
        cox(f"cbind(time, {status}) ~ x", data)


@pytest.mark.parametrize("stratum", ["site", "site + 2001", "site / 2 + 500", "pair", "pair + 1000"])
def test_numbers_are_strata_as_their_factor_is(data, stratum):
    rows = data.assign(pair=np.random.default_rng(0).permutation(200) // 2)
    expected = cox(f"cbind(time, factor({stratum})) ~ x", rows).coef
    np.testing.assert_allclose(cox(f"cbind(time, {stratum}) ~ x", rows).coef, expected)


def test_matched_sets_may_be_numbered_in_the_order_of_their_times(data):
    rows = data.assign(set=np.arange(200) // 4 + 1, died=np.arange(200) % 4 == 0).eval("time = set / 2")
    expected = cox("cbind(0 * x, set) ~ x + x:log(set / 2)", rows).coef
    np.testing.assert_allclose(cox("cbind(time, set) ~ x + x:log(time)", rows).coef, expected)


def test_the_time_and_the_strata_have_no_slope_and_no_hazard_ratio(data):
    model = cox("cbind(time, site) ~ x", data)
    for name in ("time", "site"):
        for ask in (
            partial(model.contrasts, values=[1, 2], comparison="ratio"),
            partial(model.contrasts, values=[1, 2], type="link"),
            partial(model.marginal_means, type="link"),
            model.slopes,
        ):
            with pytest.raises(GAMError, match="no slope and no hazard ratio"):
                ask(name)
    one, two = (model.predict(data.assign(time=5, site=site)).mean() for site in (1, 2))
    assert abs(model.contrasts("site", values=[1, 2], at={"time": 5})["fit"].item()) == pytest.approx(abs(one - two))


def test_a_prediction_names_the_part_of_the_response_that_it_lacks(data):
    model = cox("cbind(time, site) ~ x", data)
    with pytest.raises(DataError, match=r"needs the stratum.*lack 'site'\."):
        model.predict(data[["time", "x"]])
    with pytest.raises(DataError, match=r"needs a time.*lack 'time'\."):
        model.predict(data[["site", "x"]])


def test_survival_ends_with_each_stratum_s_follow_up(data, tmp_path):
    is_cut = (data.site == 0) & (data.time > 8)
    rows = data.assign(time=data.time.mask(is_cut, 8.5), died=data.died * ~is_cut, site=data.site.astype(str) + "a")
    cox("cbind(time, site) ~ x", rows).save(tmp_path / "cox.gam", slim=True)
    model = load(tmp_path / "cox.gam")
    with pytest.warns(GAMWarning, match="such as 8.6, are past their stratum's last follow-up"):
        table = model.predict(
            {"time": [8.5, 8.6, 8.6], "site": ["0a", "0a", "1a"], "x": [0.5] * 3}, interval="confidence"
        )
    assert table.isna().sum(axis=1).tolist() == [0, 4, 0]
    with pytest.warns(GAMWarning, match="last follow-up"):
        means = model.marginal_means("site", data=rows, at={"time": 9})
    assert means[["fit", "se"]].isna().sum(axis=1).tolist() == [2, 0, 0]


def test_start_and_stop_are_noticed_in_a_matrix_and_in_few_rows(data):
    start = np.resize([0, 1, 2, 3, 4, 5], len(data))
    spans = data.assign(start=start, stop=start + np.minimum(data["time"], 3))
    with pytest.raises(DataError, match="start and stop"):
        cox("span ~ x", {"span": spans[["start", "stop"]].to_numpy(), **spans})
    with pytest.warns(GAMWarning, match="start and stop"):
        cox("cbind(start, stop) ~ x", spans[::7])
