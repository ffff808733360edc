import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pygam_formula import GAMError, GAMWarning, datasets, gam
from tests.inference.recorded import DATA, ROWS, fitted


def test_a_linear_model_has_the_exact_intervals_of_least_squares():
    data = DATA[:15]
    matrix = np.column_stack([np.ones(15), data["x0"]])
    inverse = np.linalg.inv(matrix.T * data["w"].to_numpy() @ matrix)
    fit = matrix @ inverse @ matrix.T @ (data["w"] * data["y"])
    scale, hat = data["w"] @ (data["y"] - fit) ** 2 / 13, np.sum(matrix @ inverse * matrix, axis=1)
    model = gam("y ~ x0", data, weights="w")
    for interval, variance in (("confidence", hat), ("prediction", hat + 1 / data["w"])):
        ours = model.predict(data, interval=interval, level=0.9)
        assert_allclose(ours["upper"], fit + stats.t.ppf(0.95, 13) * np.sqrt(scale * variance))
        assert_allclose(ours["upper"] + ours["lower"], 2 * fit)


@pytest.mark.parametrize(("name", "inverse"), [("poisson", np.exp), ("binomial", special.expit)])
def test_confidence_limits_are_formed_on_the_link_scale(name, inverse):
    link, ours = fitted(name).predict(ROWS, type="link", se=True), fitted(name).predict(ROWS, interval="confidence")
    assert_allclose(ours["lower"], inverse(link["fit"] - 1.959964 * link["se"]), rtol=1e-6)
    assert_allclose(ours["upper"], inverse(link["fit"] + 1.959964 * link["se"]), rtol=1e-6)


def test_limits_stop_at_the_end_of_a_power_link():
    model = gam("amount ~ z", DATA[:40], "Gamma")
    with pytest.warns(GAMWarning, match="outside the range"):
        far = model.predict({"z": [-30.0, 30.0]}, interval="confidence").query("fit > 0")
    assert len(far)
    assert ((far["lower"] > 0) & (far["lower"] < far["fit"]) & (far["upper"] == np.inf)).all()


@pytest.mark.parametrize("name", ["ocat", "multinom", "ziplss", "gaulss"])
def test_confidence_limits_of_several_columns_are_near_the_posterior_quantiles(name):
    ours, draws = fitted(name).predict(ROWS, interval="confidence"), fitted(name).sample(ROWS, 4000, seed=0)
    draws = draws.to_numpy().reshape(*ours["fit"].shape, -1)
    below, above = draws < ours["lower"].to_numpy()[..., None], draws > ours["upper"].to_numpy()[..., None]
    assert np.mean(below | above) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("count ~ s(x1)", "poisson"),
        ("I(50 * count) ~ s(x1)", "poisson"),
        ("cbind(wins, losses) ~ s(x1)", "binomial"),
        ("amount ~ s(x1)", "Gamma(link=log)"),
        ("amount ~ s(x1)", "inverse.gaussian(link=log)"),
        ("amount ~ s(x1)", "gaussian(link=log)"),
        ("over ~ s(x1)", "nb"),
        ("cost ~ s(x1)", "tw"),
        ("y ~ s(x1)", "scat"),
        ("I((wins + 0.5) / 7) ~ s(x1)", "betar"),
        ("zeros ~ s(x1)", "ziP"),
        (["y_spread ~ s(x1)", "~ x2"], "gaulss"),
        (["amount ~ s(x1)", "~ x2"], "gammals"),
        (["zeros ~ s(x1)", "~ x2"], "ziplss"),
        (["y ~ s(x1)", "~ 1", "~ 1"], "gevlss"),
    ],
)
def test_prediction_limits_are_the_quantiles_of_posterior_responses(formula, family):
    """The last rows lie beyond the data, where the mean's own uncertainty counts."""
    model, rows = gam(formula, DATA[:150], family, method="REML"), ROWS[:4].assign(x1=[0.2, 0.7, 1.15, -0.15])
    limits = model.predict(rows, interval="prediction", level=0.9)
    lower, upper = (limits[side].to_numpy().reshape(4, -1)[:, :1] for side in ("lower", "upper"))
    draws = model.sample(rows, 10_000, "response", seed=0).to_numpy()
    # A quantile of a discrete response has at most its share beyond it, and at least that share from it on.
    assert max((draws < lower).mean(axis=1).max(), (draws > upper).mean(axis=1).max()) < 0.065
    assert min((draws <= lower).mean(axis=1).min(), (draws >= upper).mean(axis=1).min()) > 0.035


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", "quasi"),
        ("over", "quasipoisson"),
        ("amount", 'quasi(link=log, variance="mu^2")'),
        ("amount", 'quasi(link=log, variance="mu^3")'),
        ("cbind(wins, losses)", "quasibinomial"),
    ],
)
def test_prediction_limits_of_quasi_families_cover(response, family):
    model = gam(f"{response} ~ s(x0) + s(x1)", DATA, family)
    limits, observed = model.predict(DATA, interval="prediction"), model.fitted + model.residuals("response")
    assert 0.91 < observed.between(limits["lower"] - 1e-9, limits["upper"] + 1e-9).mean() < 0.998


def test_the_limits_of_classes_mark_the_fewest_that_reach_the_level():
    for name, codes in (("ocat", DATA["grade"] - 1), ("multinom", DATA["class"])):
        limits = fitted(name).predict(DATA, interval="prediction", level=0.7)
        chosen, chances = limits["upper"].to_numpy() == 1, limits["fit"].to_numpy()
        assert chosen[DATA.index, codes].mean() > 0.7
        assert ((chances * chosen).sum(axis=1) > 0.69).all()
        assert ((chances * chosen).sum(axis=1) - np.where(chosen, chances, 1).min(axis=1) < 0.72).all()
        assert (limits["lower"].sum(axis=1) == (chosen.sum(axis=1) == 1)).all()


def test_new_responses_without_their_weights_or_trials_are_single():
    with pytest.warns(GAMWarning, match="lack the weights 'w'"):
        ours = fitted("weighted").predict(ROWS.drop(columns="w"), interval="prediction")
    pd.testing.assert_frame_equal(ours, fitted("weighted").predict(ROWS.assign(w=1), interval="prediction"))
    with pytest.warns(GAMWarning, match="weights of the fit were an array"):
        gam("y ~ x0", DATA, weights=DATA["w"]).predict(ROWS, interval="prediction")
    with pytest.warns(GAMWarning, match="single trial"):
        ours = fitted("binomial").predict(ROWS.drop(columns="wins"), interval="prediction")
    assert ours[["lower", "upper"]].isin([0, 1]).all(axis=None)


def test_california_prices_fall_inside_their_limits():
    homes = datasets.load("california")
    model = gam("log(price) ~ s(income) + s(age) + s(lon) + s(lat)", homes)
    limits = model.predict(homes, interval="prediction", back_transform=True)
    assert homes["price"].between(limits["lower"], limits["upper"]).mean() == pytest.approx(0.95, abs=0.01)


class TestSample:
    @pytest.mark.parametrize("unconditional", [False, True])
    def test_coefficients_have_the_posterior_moments(self, unconditional):
        model = fitted("crossed")
        draws, covariance = (
            model.sample(n=4000, what="coef", seed=0, unconditional=unconditional),
            model.vcov(unconditional),
        )
        errors = np.sqrt(np.diag(covariance))
        assert np.abs((draws.mean(axis=1) - model.coef) / errors).max() < 0.08
        assert np.abs((np.cov(draws) - covariance) / np.outer(errors, errors)).max(axis=None) < 0.1

    def test_means_follow_from_the_same_coefficients_and_include_the_offset(self):
        model = fitted("poisson")
        eta = model.predict(ROWS, type="lpmatrix") @ model.sample(n=5, what="coef", seed=3)
        assert_allclose(model.sample(ROWS, 5, seed=3), np.exp(eta).mul(ROWS["exposure"], axis=0))
        assert_allclose(model.sample(n=5, seed=3)[:8], model.sample(ROWS, 5, seed=3))
        assert not model.sample(ROWS, 5, seed=4).equals(model.sample(ROWS, 5, seed=3))

    @pytest.mark.parametrize("what", ["mean", "response"])
    @pytest.mark.parametrize("name", ["reml", "multinom", "tw"])
    def test_rows_keep_their_places(self, name, what):
        rows = ROWS.assign(x1=ROWS["x1"].mask(ROWS.index == 1)).set_axis(list("abcdefgh"))
        assert fitted(name).sample(rows, 3, what).isna().all(axis=1).tolist() == [False, True] + [False] * 6
        assert len(fitted(name).sample(rows[:0], 3, what)) == 0

    def test_back_transform(self):
        model = gam("log(amount) ~ x1", DATA)
        plain, back = (model.sample(ROWS, 4, "response", 0, back_transform=flag) for flag in (False, True))
        assert_allclose(back, np.exp(plain))

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"n": 0}, "at least 1"),
            ({"n": 10**13}, "would not fit"),
            ({"what": "means"}, "Did you mean 'mean'"),
            ({"seed": "a"}, "seed must be"),
            ({"what": "coef", "exclude": 0}, "no use for"),
        ],
    )
    def test_bad_arguments(self, options, message):
        with pytest.raises(GAMError, match=message):
            fitted("small").sample(**options)

    def test_families_without_a_distribution_say_so(self):
        with pytest.raises(GAMError, match="only a mean and a variance"):
            gam("over ~ x1", DATA, "quasipoisson").sample(what="response")
        with pytest.raises(GAMError, match="survival"):
            fitted("cox").sample()


@pytest.mark.parametrize(
    "term", ['ti(id, bs="re")', 't2(x, id, bs=c("cr", "re"), full=TRUE)', 'te(x, id, bs=c("cr", "re"))']
)
def test_a_new_level_of_a_random_margin_has_the_variance_between_the_known_ones(term):
    rng = np.random.default_rng(1)
    x, codes, levels = rng.uniform(size=240), np.arange(240) % 12, rng.normal(0, 2, 12)
    data = {"x": x, "id": codes.astype(str), "y": np.sin(6 * x) + levels[codes] + rng.normal(0, 0.3, 240)}
    model = gam(f"y ~ s(x) + {term}", data, method="REML")
    with pytest.warns(GAMWarning, match="never saw"):
        limits = model.predict({"x": np.linspace(0, 1, 5), "id": "new"}, interval="prediction")
    expected = np.sqrt(levels.var(ddof=1) * (1 + 1 / 12) + 0.3**2)
    # te gives slopes and levels one variance, so only its average along x is that of the levels.
    assert np.sqrt(np.mean((limits["upper"] - limits["fit"]) ** 2)) == pytest.approx(1.97 * expected, rel=0.1)


def test_an_offset_argument_is_added_to_the_formulas_with_a_warning():
    model = fitted("poisson_small")
    with pytest.warns(GAMWarning, match=r"added to the formula's own offset, offset\(log\(exposure\)\).*set exposure"):
        assert_allclose(model.predict(ROWS, offset=0), model.predict(ROWS))
    assert_allclose(model.predict(ROWS.assign(exposure=1)), model.predict(ROWS) / ROWS["exposure"])


@pytest.mark.parametrize(
    ("formula", "family", "top"),
    [
        ("amount ~ x1", "Gamma", np.inf),
        ("amount ~ x1", "Gamma(identity)", np.inf),
        ("count ~ x1", "poisson(identity)", np.inf),
        ("over ~ x1", "nb(link=identity)", np.inf),
        ("cbind(wins, losses) ~ x1", "binomial(log)", 1),
    ],
)
def test_limits_stop_at_the_end_of_the_means_range_and_a_mean_beyond_it_warns(formula, family, top):
    model = gam(formula, DATA, family)
    edge = -model.coef.iloc[0] / model.coef.iloc[1]  # where η is zero
    inside, outside = ({"x1": [0.5 + share * (edge - 0.5)]} for share in (0.99, 10))
    for table in model.predict(inside, interval="confidence"), model.partial_effect("x1", inside, type="response"):
        lower, fit, upper = table[["lower", "fit", "upper"]].iloc[0]
        assert 0 <= lower < fit < upper <= top
        assert lower == 0 or upper == top
    with pytest.warns(GAMWarning, match="outside the range"):
        assert model.predict(outside, interval="confidence")[["lower", "upper"]].isna().all(axis=None)
    with pytest.warns(GAMWarning, match="outside the range"):
        model.marginal_means(at=outside)


def test_a_dense_result_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    model = fitted("crossed")
    monkeypatch.setattr("pygam_formula.memory.usable_memory", lambda: 10**5)
    calls = {"330 × 291": lambda: model.predict(type="lpmatrix"), "291 × 291": model.vcov, "291 × 1,000": model.sample}
    for size, call in calls.items():
        with pytest.raises(GAMError, match=f"{size} numbers"):
            call()
