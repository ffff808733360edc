from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

from pygam_formula import GAM, GAMError, GAMWarning, backfit, gam, load
from pygam_formula.inference.prediction import linear_predictor
from tests.inference.recorded import DATA, ROWS, fitted, slim
from tests.simulated import mixed_data

FIGURES = ["fit", "se", "lower", "upper"]


def by_hand(model, quantity):
    """A function of the model, with its standard error from a numerical derivative along each root of vcov()."""
    values, vectors = np.linalg.eigh(model.vcov())

    def moved(step):
        return np.asarray(quantity(GAM(replace(model._fitted, coef=model.coef.to_numpy() + step))))

    changes = [(moved(1e-3 * each) - moved(-1e-3 * each)) / 2e-3 for each in (vectors * np.sqrt(abs(values))).T]
    return np.column_stack([np.ravel(quantity(model)), np.ravel(np.linalg.norm(changes, axis=0))])


@pytest.mark.parametrize("name", ["nb_small", "ocat", "gaulss_small", "ziplss", "multinom"])
def test_a_mean_is_the_average_prediction_with_the_delta_methods_error(name):
    model = fitted(name)
    expected = by_hand(model, lambda each: each.predict(ROWS.assign(x1=0.3)).mean())
    assert_allclose(model.marginal_means("x1", 0.3, ROWS)[["fit", "se"]], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "family", "link", "slope", "inverse"),
    [
        ("count ~ g + s(x1)", "poisson", np.log, np.reciprocal, np.exp),
        ("cbind(wins, losses) ~ g + x1", "binomial", special.logit, lambda p: 1 / (p * (1 - p)), special.expit),
        (
            "cbind(wins, losses) ~ g + x1",
            "binomial(probit)",
            stats.norm.ppf,
            lambda p: 1 / stats.norm.pdf(stats.norm.ppf(p)),
            special.ndtr,
        ),
    ],
)
def test_an_averages_limits_are_symmetric_on_the_link_scale(formula, family, link, slope, inverse):
    table = gam(formula, DATA, family).marginal_means("g", by="grade")
    margin = special.ndtri(0.975) * table["se"] * slope(table["fit"])
    assert_allclose(table[["lower", "upper"]].T, [inverse(link(table["fit"]) + x) for x in (-margin, margin)])


def test_a_column_is_followed_through_transformations_interactions_offsets_and_random_effects():
    formula = 'count ~ log(exposure):g + I(exposure * z) + s(id, exposure, bs="re") + offset(log(exposure))'
    model = gam(formula, DATA, "poisson", offset="sqrt(exposure) / 5", method="REML")

    def ratio(each):
        return each.predict(ROWS.assign(exposure=ROWS["exposure"] + 0.5)).mean() / each.predict(ROWS).mean()

    table = model.contrasts("exposure", data=ROWS, step=0.5, comparison="ratio", random="fitted")
    assert_allclose(table[["fit", "se"]], by_hand(model, ratio), rtol=1e-5)
    assert table.iloc[0, :2].tolist() == ["exposure + 0.5", "exposure"]
    above, below = (model.predict(DATA.assign(exposure=DATA["exposure"] + step)) for step in (1e-5, -1e-5))
    assert_allclose(model.slopes("exposure", average=False, random="fitted")["fit"], (above - below) / 2e-5, rtol=1e-5)
    assert_allclose(model.slopes("exposure", random="fitted")["fit"], (above - below).mean() / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("name", ["crossed", "curves", "by", "gaulss"])
def test_on_the_link_scale_it_is_a_mean_row_of_the_model_matrix(name):
    model, row = fitted(name), fitted(name).predict(DATA.assign(x1=0.3), type="lpmatrix").mean()
    table = model.marginal_means("x1", 0.3, type="link", unconditional=True, random="fitted")
    assert_allclose(table["fit"].sum(), row @ model.coef)
    if len(table) == 1:
        assert_allclose(table["se"] ** 2, row @ model.vcov(unconditional=True) @ row)


def test_groups_weights_and_blocks(monkeypatch):
    monkeypatch.setattr(linear_predictor, "_BLOCK_NUMBERS", 1)
    model = fitted("poisson")
    table = model.marginal_means("g", ["c", "a"], by="grade", at={"x0": [0.2, 0.8]}, weights="w", exclude="s(id)")
    assert list(table.columns) == ["g", "grade", "x0", *FIGURES]
    for row in table.itertuples():
        own = DATA[DATA["grade"] == row.grade].assign(g=row.g, x0=row.x0)
        assert row.fit == pytest.approx(np.average(model.predict(own, exclude="s(id)"), weights=own["w"]))


def test_the_defaults_are_levels_quartiles_and_the_rows_as_they_are():
    model = fitted("poisson")
    assert model.marginal_means("g")["g"].tolist() == list("abc")
    assert_allclose(model.marginal_means("x0")["x0"], DATA["x0"].quantile([0.25, 0.5, 0.75]))
    assert_allclose(model.marginal_means(by="g", random="fitted")["fit"], DATA.groupby("g")["count"].mean())
    pairs = model.contrasts("g", pairs="all")
    assert list(pairs.columns) == ["level_1", "level_2", *FIGURES, "p_value"]
    assert (pairs["level_1"].astype(str) + pairs["level_2"].astype(str)).tolist() == ["ba", "ca", "cb"]


def test_rows_of_no_weight_and_an_array_offset():
    kept, offset = DATA["grade"] > 1, np.log(DATA["exposure"])
    weighted = gam("count ~ g + x0", DATA, "poisson", weights=kept * 1.0, offset=offset)
    subset = gam("count ~ g + x0 + offset(log(exposure))", DATA[kept], "poisson")
    assert_frame_equal(weighted.marginal_means("x0"), subset.marginal_means("x0"))
    with pytest.raises(GAMError, match="array as offset="):
        weighted.marginal_means("g", data=ROWS)


def test_data_may_lack_what_is_set_and_may_have_gaps():
    model, gappy = fitted("gcv"), ROWS.assign(z=ROWS["z"].mask(ROWS.index == 2))
    expected = model.contrasts("g", data=ROWS.drop(index=2))
    with pytest.warns(GAMWarning, match="leave out 1 row"):
        assert_frame_equal(model.contrasts("g", data=pl.from_pandas(gappy.drop(columns="g"))), expected)
    slopes = model.slopes("x0", gappy.set_axis(list("abcdefgh")), average=False)
    assert slopes["fit"].isna().to_dict() == {label: label == "c" for label in "abcdefgh"}


def test_dates_flags_and_numbered_levels():
    data = DATA.assign(day=pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(100 * DATA["x0"], "D"))
    model = gam("y ~ day + flag + factor(w)", data.assign(flag=DATA["z"] > 0))
    per_day = model.coef["day"]
    assert_allclose(model.slopes("day")["fit"], per_day, rtol=1e-6)
    assert_allclose(model.contrasts("day", step=pd.Timedelta(weeks=1))["fit"], 7 * per_day)
    assert_allclose(model.contrasts("day", ["2020-02-01", "2020-02-11"])["fit"], 10 * per_day)
    assert_allclose(model.contrasts("flag")["fit"], model.coef["flagTRUE"])
    assert_allclose(model.contrasts("w")["fit"], model.coef[["factor(w)2", "factor(w)3"]])


def test_a_slope_passes_over_jumps_and_keeps_within_a_transformations_range():
    k = DATA.index % 7
    model = gam("y ~ k + I(k > 3) + floor(k / 2) + log(tiny)", DATA.assign(k=k, tiny=10 ** (-6 * DATA["x0"])))
    assert_allclose(model.slopes("k", average=False)["fit"], model.coef["k"], rtol=1e-6)
    slopes = model.slopes("tiny", average=False)
    assert_allclose(slopes["fit"], model.coef["log(tiny)"] / slopes["tiny"], rtol=1e-3)
    with pytest.raises(GAMError, match="no finite slope at k = 0"):
        gam("y ~ sqrt(k)", DATA.assign(k=k)).slopes("k")


def test_a_change_reaches_every_lag(monkeypatch):
    monkeypatch.setattr(linear_predictor, "_BLOCK_NUMBERS", 1)
    model = gam("y ~ lags(z, 0:2, by=g) + lag(z * x0, 1)", DATA)
    cumulative = model.coef.iloc[1:4].sum() + model.coef.iloc[4] * DATA["x0"].shift()[model.fitted.index].mean()
    for table in model.contrasts("z"), model.contrasts("z", [0, 1]), model.slopes("z"):
        assert_allclose(table["fit"], cumulative, rtol=1e-6)


def test_copies_and_dummies_of_a_factor_follow_it():
    data = DATA.assign(og=pd.Categorical(DATA["g"], ordered=True), is_c=(DATA["g"] == "c") * 1.0)
    model = gam("y ~ g + s(x1, by=og, k=5) + is_c:z", data)
    gap = model.predict(data.assign(g="c", og="c", is_c=1)) - model.predict(data.assign(g="a", og="a", is_c=0))
    assert_allclose(model.contrasts("g", ["a", "c"])["fit"], gap.mean())
    with pytest.warns(GAMWarning, match="each level of 'g' has one value of 'is_c'"):
        model.contrasts("is_c", [0, 1])


def test_saved_slim_and_classical_models(tmp_path):
    model = fitted("poisson")
    model.save(tmp_path / "model.gam")
    assert_frame_equal(load(tmp_path / "model.gam").contrasts("g"), model.contrasts("g"))
    assert_frame_equal(slim(model).slopes("x0", DATA), model.slopes("x0"))
    assert_allclose(slim(fitted("nb_small")).marginal_means("x1", 0.3)["fit"], fitted("nb_small").predict({"x1": 0.3}))
    with pytest.raises(GAMError, match=r"slim=True.*Give data="):
        slim(model).contrasts("g")
    classical = backfit("y ~ s(x0) + s(x1)", DATA)
    assert_allclose(classical.marginal_means("x0", 0.3)["fit"], classical.predict(DATA.assign(x0=0.3)).mean())


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("marginal_means", {"variable": "X0"}, "Did you mean 'x0'"),
        ("marginal_means", {"variable": "count"}, "predictions depend on"),
        ("marginal_means", {"variable": "g", "values": ["a", "B"]}, "level 'B'.*Did you mean 'b'"),
        ("marginal_means", {"variable": "x0", "values": ["low"]}, "finite numbers"),
        ("marginal_means", {"variable": "x0", "values": []}, "no values"),
        ("marginal_means", {"values": [1]}, "needs a variable"),
        ("marginal_means", {"variable": "g", "by": "g"}, "the variable itself"),
        ("marginal_means", {"variable": "g", "at": {"g": "a"}}, "the variable itself"),
        ("marginal_means", {"by": "g", "at": {"g": "a"}}, "both by and at"),
        ("marginal_means", {"by": "nothing"}, "no column 'nothing'"),
        ("marginal_means", {"at": {"exposure": 0}}, "infinite"),
        ("marginal_means", {"weights": [1, 2]}, "2 values"),
        ("marginal_means", {"weights": "z"}, "negative"),
        ("marginal_means", {"type": "terms"}, "type must be"),
        ("contrasts", {"variable": "g", "comparison": "odds_ratio"}, "of probabilities"),
        ("contrasts", {"variable": "g", "comparison": "ratio", "type": "link"}, "not of linear predictors"),
        ("contrasts", {"variable": "g", "comparison": "ratios"}, "Did you mean 'ratio'"),
        ("contrasts", {"variable": "g", "values": "a"}, "two or more"),
        ("contrasts", {"variable": "g", "step": 1}, "is a factor"),
        ("contrasts", {"variable": "x0", "step": 0}, "other than zero"),
        ("contrasts", {"variable": "g", "adjust": "tukey"}, "adjust must be"),
        ("contrasts", {"variable": "id", "exclude": "s(id)"}, "Every term that uses"),
        ("slopes", {"variable": "g"}, "no slope"),
        ("slopes", {"variable": "x0", "average": False, "by": "g"}, "about averages"),
        ("slopes", {"variable": "x0", "between": "x1"}, "must give its values"),
    ],
)
def test_mistakes_are_named(call, arguments, message):
    with pytest.raises(GAMError, match=message):
        getattr(fitted("poisson"), call)(**arguments)


def test_limits_cover_the_truth():
    rng, hits = np.random.default_rng(0), []
    x, g = rng.uniform(size=300), np.arange(300) % 2
    chances = special.expit(np.sin(3 * x) - 1 + np.array([[0], [0.8]]))
    odds, slope = special.logit(chances.mean(axis=1)), (chances * (1 - chances) * 3 * np.cos(3 * x))[g, range(300)]
    for _ in range(60):
        data = {"x": x, "g": g, "y": rng.binomial(1, chances[g, range(300)])}
        model = gam('y ~ factor(g) + s(x, bs="cr", k=5, fx=TRUE)', data, "binomial")
        tables = model.contrasts("g", comparison="odds_ratio"), model.slopes("x")
        truths = np.exp(odds[1] - odds[0]), slope.mean()
        hits += [each["lower"][0] < truth < each["upper"][0] for each, truth in zip(tables, truths, strict=True)]
    assert 0.89 < np.mean(hits) < 1


def test_a_contrast_that_the_model_fixes_has_no_test_and_says_so():
    data = mixed_data(60)
    with pytest.warns(GAMWarning, match="p_value is NaN in 2 rows.*nothing to test"):
        table = gam("y ~ x + z:g", data).contrasts("g", at={"z": [0, 1]})
    assert table["p_value"].isna().tolist() == (table["z"] == 0).tolist()
    with pytest.warns(GAMWarning, match="nothing to test"):
        gam("y ~ x + g", data).slopes("x", between="g")
