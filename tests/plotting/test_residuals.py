import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import GAMError, backfit, gam
from tests.plotting.drawn import DATA, SIZED, fitted, marked


def frequencies(model):
    """Observed and expected, as the rootogram has them."""
    (ax,) = model.plot_rootogram(**SIZED).axes
    expected = marked(ax, "estimate")[0].get_ydata()
    assert_allclose([bar.get_y() + bar.get_height() for bar in ax.patches], expected)
    return np.square([bar.get_height() for bar in ax.patches]), expected**2


def test_a_rootogram_hangs_the_frequencies_from_the_sums_of_probabilities():
    model, counts = fitted("count ~ x", "poisson"), np.arange(DATA["count"].max())
    observed, expected = frequencies(model)
    assert_allclose(observed, np.bincount(DATA["count"]))
    assert_allclose(expected[:-1], stats.poisson.pmf(counts[:, None], model.fitted).sum(axis=1))
    assert expected.sum() == pytest.approx(len(DATA))


def test_a_rootogram_takes_weights_as_frequencies_and_shows_zeros_that_are_missing():
    tally = DATA.query("count > 0")["count"].value_counts().rename("rows").reset_index()
    found = frequencies(gam("count ~ 1", tally, "poisson", weights="rows"))
    assert_allclose(found, frequencies(gam("count ~ 1", DATA.query("count > 0"), "poisson")), 1e-6)
    assert found[0][0] == 0 < found[1][0]


@pytest.mark.parametrize(("response", "weights"), [("cbind(won, month - won)", None), ("I(won / month)", "month")])
def test_a_binomial_rootogram_counts_successes(response, weights):
    data = DATA.assign(won=np.random.default_rng(0).binomial(DATA["month"], DATA["x"]))
    model = gam(f"{response} ~ x", data, "binomial", weights=weights)
    observed, expected = frequencies(model)
    assert_allclose(observed, np.bincount(data["won"]))
    assert_allclose(expected, stats.binom.pmf(np.arange(9)[:, None], data["month"], model.fitted).sum(axis=1))


def test_a_long_tail_is_drawn_in_a_few_ranges():
    counts = np.random.default_rng(0).negative_binomial(0.3, 1e-4, 500)
    observed, expected = frequencies(gam("y ~ 1", {"y": counts}, "nb"))
    assert len(observed) <= 40
    assert_allclose([observed[0], observed.sum(), expected.sum()], [np.sum(counts == 0), 500, 500])


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [("y", "gaussian", "exact counts"), ("I(y > 1)", "binomial", "plot_fit"), ("count", "quasipoisson", "only a mean")],
)
def test_a_rootogram_needs_a_distribution_of_counts(response, family, message):
    with pytest.raises(GAMError, match=message):
        fitted(f"{response} ~ x", family).plot_rootogram()


def guides(ax):
    return [marked(ax, name)[0].get_ydata() for name in ("mean", "above", "below")]


def test_residuals_by_level_have_their_mean_and_spread():
    model = fitted("count ~ x", "poisson")
    (ax,) = model.plot_residuals("g", **SIZED).axes
    by_level = model.residuals("quantile").groupby(DATA["g"])
    assert_allclose(guides(ax), [by_level.mean() + sign * by_level.std() for sign in (0, 1, -1)])
    assert [each.get_text() for each in ax.get_xticklabels()] == list("abc")
    heights = marked(ax, "limits")[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(1.959964 / by_level.size().min() ** 0.5)


def test_residuals_stand_at_their_dates_and_rows_without_one_are_left_out():
    model = gam("y ~ x", DATA.assign(day=DATA["day"].mask(DATA.index < 5)))
    (ax,) = model.plot_residuals("day", **SIZED).axes
    assert_allclose(
        marked(ax, "rows")[0].get_data(), [dates.date2num(DATA["day"][5:]), model.residuals("quantile")[5:]]
    )


@pytest.mark.parametrize(("fit", "family"), [(gam, "gaussian"), (gam, "quasi"), (backfit, "gaussian")])
def test_the_guides_show_a_missed_curve_and_a_growing_spread(fit, family):
    x, noise = np.linspace(-1, 1, 600), np.random.default_rng(0).normal(size=600)
    model = fit("y ~ x", {"x": x, "y": 20 * x**2 + 3 * (2 + x) * noise}, family)
    mean, above, below = guides(model.plot_residuals(pd.Series(x), **SIZED).axes[0])
    assert min(mean[0], mean[-1]) > 0.8 > -0.5 > mean[len(mean) // 2]
    assert (above - below)[-1] > 1.8 * (above - below)[0]


def test_each_response_has_a_panel():
    model = fitted(("y ~ x", "w ~ 1"), "mvn(d=2)")
    assert [ax.get_title() for ax in model.plot_residuals("z", **SIZED).axes] == ["y", "w"]
    drawn = [marked(ax, "estimate")[0].get_xydata() for ax in model.plot_variogram("x", "z", **SIZED).axes]
    assert_allclose(np.concatenate(drawn), model.variogram("x", "z")[["distance", "semivariance"]])


def test_each_panel_of_the_diagnostics_has_a_title():
    assert len({ax.get_title() for ax in fitted("y ~ x").plot_diagnostics(**SIZED).axes} - {""}) == 4
