"""However its times are written, a series is the model of its numbered steps."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pygam_formula import GAMError, GAMWarning, gamm, load

N = 60
K = np.arange(N)


def dates(start, freq, **options):
    return pd.date_range(start, periods=N, freq=freq, **options)


def panel(times=K, phi=0.7):
    """Two series with the same gaps, of which the second starts later."""
    errors = lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(2, N)))
    data = pd.DataFrame({"g": np.repeat([0, 1], N), "k": np.tile(K, 2), "y": errors.ravel()})
    data["t"] = pd.Series(times).iloc[data.k].array
    return data[~data.k.isin([7, 20, 21, 22]) & (data.k >= 3 * data.g)]


@cache
def numbered(structure="corAR1(form=~k|g)", phi=0.7):
    return gamm("y ~ 1", panel(phi=phi), correlation=structure)


# The times, their step, and how many of the units that φ is stated for are in one.
TIMES = {
    "two apart": (2 * K + 1, "2", 2),
    "300 apart": (300 * K + 17, "300", 300),
    "tenths": (K * 0.1, "0.1", 1),
    "twelfths": (1990 + K / 12, "0.0833333", 1),
    "twelfths in float32": ((1990 + K / 12).astype("float32"), "0.0833", 1),
    "twelfths to two decimals": ((1990 + K / 12).round(2), "0.083", 1),
    "minutes": (dates("2024-01-01", "min"), "1 minute", 1),
    "tenths of a second": (dates("2024-01-01", "100ms"), "100 milliseconds", 1),
    "hours over a clock change": (dates("2024-10-26", "h", tz="Europe/Paris"), "1 hour", 1),
    "six hours of the wall clock": (dates("2024-03-25", "6h").tz_localize("Europe/Paris"), "6 hours", 1),
    "days at 09:20": (dates("2014-11-01 09:20", "D"), "1 day", 1),
    "days over a clock change": (dates("2024-03-01 09:20", "D").tz_localize("Europe/Paris"), "1 day", 1),
    "weeks": (dates("2020-01-06", "7D"), "1 week", 7),
    "four weeks": (dates("2020-01-06", "28D"), "4 weeks", 28),
    "month starts": (dates("2020-01-01", "MS", tz="Asia/Tokyo"), "1 month", 365.25 / 12),
    "month ends": (dates("2020-01-01", "ME"), "1 month", 365.25 / 12),
    "last working days": (dates("2020-01-01", "BME"), "1 month", 365.25 / 12),
    "the 30th": ([pd.Timestamp("2020-01-30") + pd.DateOffset(months=k) for k in range(N)], "1 month", 365.25 / 12),
    "quarters": (dates("2000-01-01", "QE"), "1 quarter", 1),
    "years": (dates("1950-01-01", "YS"), "1 year", 1),
    "durations": (pd.to_timedelta(15 * K, "min"), "15 minutes", 1),
}


@pytest.mark.parametrize("case", TIMES)
def test_the_step_is_inferred(case):
    times, step, units = TIMES[case]
    model, expected = gamm("y ~ 1", panel(times), correlation="corAR1(form=~t|g)"), numbered()
    (phi,) = expected.correlation
    assert model.score == pytest.approx(expected.score, abs=1e-7)
    assert model.correlation["Phi"] ** units == pytest.approx(phi, abs=1e-5)
    limits = model.variance_components().loc["Phi"] ** units
    np.testing.assert_allclose(limits, expected.variance_components().loc["Phi"], atol=1e-4)
    assert f"Step: {step}" in str(model.summary())
    assert f"Correlation of neighbours: {phi:.3f}" in str(model.summary())
    np.testing.assert_allclose(model.autocorrelation().acf, expected.autocorrelation().acf, atol=1e-4)


@pytest.mark.parametrize("case", ["300 apart", "weeks", "years"])
def test_arma_is_in_steps(case):
    model = gamm("y ~ 1", panel(TIMES[case][0]), correlation="corARMA(form=~t|g, q=2)")
    np.testing.assert_allclose(model.correlation, numbered("corARMA(form=~k|g, q=2)").correlation, atol=1e-5)


def test_series_may_differ_in_phase():
    data = panel(dates("2024-01-01", "D")).assign(t=lambda rows: rows.t + rows.g * pd.Timedelta("7h13min"))
    assert gamm("y ~ 1", data, correlation="corAR1(form=~t|g)").score == pytest.approx(numbered().score)


def test_a_negative_correlation_at_an_even_step_is_per_step():
    model = gamm("y ~ 1", panel(2 * K, -0.6), correlation="corAR1(form=~t|g)")
    assert model.correlation["Phi"] == pytest.approx(numbered(phi=-0.6).correlation["Phi"])
    assert "Phi is per step" in str(model.summary())


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (300 * K + K % 3 * 20, "300"),
        (dates("2020-01-06", "7D"), '"1 week"'),
        (dates("2020-01-06", "B"), '"1 business day"'),
        (dates("2020-01-06", "D") + pd.to_timedelta(K % 5, "h"), '"1d"'),
        (dates("2020-01-01", "MS") + pd.to_timedelta(K % 20, "D"), '"month"'),
    ],
)
def test_a_given_step_is_the_unit(times, step):
    model = gamm("y ~ 1", panel(times), correlation=f"corAR1(form=~t|g, step={step})")
    assert model.correlation["Phi"] == pytest.approx(numbered().correlation["Phi"])


@pytest.mark.parametrize(("structure", "gap"), [("corAR1(", 3000), ("corAR1(0.2, ", 3000), ("corARMA(p=1, ", 200)])
def test_far_times_without_a_longer_step_are_fitted(structure, gap):
    data = panel(gap * K + K**2 % 7)
    model, expected = (gamm("y ~ 1", data, correlation=f"{each}form=~t|g)") for each in (structure, "corCAR1("))
    assert model.score == pytest.approx(expected.score, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e15])
@pytest.mark.parametrize("structure", ["corCAR1(", "corCAR1(0.2, ", "corExp(", "corGaus(nugget=TRUE, ", "corSpher("])
def test_continuous_structures_do_not_depend_on_the_unit(structure, unit):
    times = K + np.random.default_rng(1).uniform(0, 0.6, N)
    model, expected = (gamm("y ~ 1", panel(times * each), correlation=f"{structure}form=~t|g)") for each in (unit, 1))
    assert model.score == pytest.approx(expected.score, abs=1e-5)
    assert model.correlation.iloc[0] > 0
    assert np.isfinite(model.variance_components()).all(axis=None)


def test_a_fixed_value_is_for_the_unit_of_time():
    expected = numbered("corAR1(0.49, form=~k|g, fixed=TRUE)")
    model = gamm("y ~ 1", panel(2 * K), correlation="corAR1(0.7, form=~t|g, fixed=TRUE)")
    assert (model.score, model.correlation["Phi"]) == (pytest.approx(expected.score), 0.7)
    with pytest.warns(GAMWarning, match="give step="):
        gamm("y ~ 1", panel(300 * K), correlation="corAR1(0.7, form=~t|g, fixed=TRUE)")


@pytest.mark.parametrize("slim", [False, True])
def test_a_saved_model_keeps_its_step(tmp_path, slim):
    model = gamm("y ~ 1", panel(TIMES["month starts"][0]), correlation="corAR1(form=~t|g)")
    model.save(tmp_path / "months.gam", slim=slim)
    loaded = load(tmp_path / "months.gam")
    assert str(loaded.summary()) == str(model.summary())
    if not slim:
        np.testing.assert_array_equal(loaded.residuals("normalized"), model.residuals("normalized"))


@pytest.mark.parametrize(
    ("times", "step", "advice"),
    [
        (K, '"1h"', "give a number"),
        (K, "2", "0.5 steps of 2"),
        (K, "0", "step must be"),
        (dates("2020-01-01", "D"), '"1m"', "15min"),
        (dates("2020-01-01", "D"), '"business day"', "2020-01-04 is at a weekend"),
        (pd.to_timedelta(K, "D"), '"1 month"', "no calendar"),
    ],
)
def test_a_wrong_step_is_refused(times, step, advice):
    with pytest.raises(GAMError, match=advice):
        gamm("y ~ 1", panel(times), correlation=f"corAR1(form=~t|g, step={step})")
