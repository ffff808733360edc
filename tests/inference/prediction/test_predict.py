import copy
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from pygam_formula import GAM, DataError, GAMError, GAMWarning, gam
from pygam_formula.inference.prediction import linear_predictor
from tests.inference.recorded import DATA, MGCV, ROWS, fitted, slim

SHAPES = ["reml", "poisson", "ocat", "gaulss", "ziplss", "multinom", "cox"]


def by_predictor(model, values):
    """Sums the columns of terms into their linear predictors."""
    if model.family.n_predictors == 1:
        return values.sum(axis=1)
    second = np.array([term.predictor == 1 for term in model._fitted.effects])
    return np.column_stack([values.loc[:, ~second].sum(axis=1), values.loc[:, second].sum(axis=1)])


@pytest.mark.parametrize("name", MGCV)
def test_terms_add_up_to_the_linear_predictor(name):
    model = fitted(name)
    terms = model.predict(DATA, type="terms")
    total = by_predictor(model, terms) + terms.attrs["intercept"] + terms.attrs["offset"]
    assert_allclose(total, model.linear_predictor, atol=1e-9)
    assert_allclose(model.predict(DATA), model.fitted, atol=1e-9)


@pytest.mark.parametrize("name", ["reml", "curves", "crossed", "surfaces", "deviations"])
def test_the_model_matrix_gives_the_fit_and_its_errors(name):
    model = fitted(name)
    matrix, ours = model.predict(DATA, type="lpmatrix"), model.predict(DATA, se=True, unconditional=True)
    assert_allclose(matrix @ model.coef, ours["fit"], atol=1e-9)
    assert_allclose((matrix @ model.vcov(unconditional=True) * matrix).sum(axis=1) ** 0.5, ours["se"], rtol=1e-8)


def test_a_large_random_effect_gives_each_term_its_own_errors():
    model = fitted("crossed")
    assert model._fitted.covariance().is_sparse.any()
    errors, covariance = model.predict(ROWS, type="terms", se=True)["se"], model.vcov()
    for label in errors:
        matrix = model.predict(ROWS, type="lpmatrix", terms=label)
        assert_allclose(errors[label], (matrix @ covariance * matrix).sum(axis=1) ** 0.5, rtol=1e-8)


def test_a_mean_of_two_predictors_has_the_errors_of_its_draws():
    model = fitted("ziplss")
    assert_allclose(model.predict(ROWS, se=True)["se"], model.sample(ROWS, 20_000, seed=1).std(axis=1), rtol=0.04)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("kind", ["response", "link", "terms"])
@pytest.mark.parametrize("size", [0, 1, 5])
def test_each_figure_has_the_shape_of_the_plain_call(name, kind, size):
    model, rows = fitted(name), DATA.iloc[10 : 10 + size]
    plain = model.predict(rows, type=kind)
    assert plain.index.equals(rows.index)
    for interval in ["confidence"] + ["prediction"] * (kind == "response" and name != "cox"):
        full = model.predict(rows, type=kind, interval=interval)
        assert_allclose(full["fit"], plain)
        assert all(full[figure].shape == plain.shape for figure in ("se", "lower", "upper"))
        assert np.all(full["lower"] <= full["upper"])
    assert model.predict(rows, type="lpmatrix").shape == (size, len(model.coef))


@pytest.mark.parametrize("name", SHAPES)
def test_an_incomplete_row_gives_nan(name):
    rows = ROWS.assign(x1=ROWS["x1"].mask(ROWS.index == 2)).set_axis(list("aabbccdd"))
    for kind in ("response", "link", "terms", "lpmatrix"):
        ours, whole = (fitted(name).predict(each, type=kind) for each in (rows, ROWS))
        assert ours.index.equals(rows.index)
        assert np.isnan(ours.iloc[2]).all()
        assert_allclose(np.delete(ours.to_numpy(), 2, axis=0), np.delete(whole.to_numpy(), 2, axis=0), atol=1e-12)
    assert np.isnan(fitted(name).predict(rows.assign(x1=np.nan), se=True).to_numpy()).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows[rows.columns[::-1]],
        lambda rows: rows.drop(columns="y"),
        lambda rows: rows.assign(y="not a number", z=np.nan),
        lambda rows: rows.assign(g=pd.Categorical(rows["g"], ["c", "unused", "a", "b"])),
        lambda rows: rows.convert_dtypes(),
        lambda rows: rows.to_dict("list"),
        lambda rows: pl.DataFrame(rows.to_dict("list")),
        lambda rows: pa.table(rows.to_dict("list")),
    ],
)
def test_the_form_of_new_data_does_not_matter(change):
    assert_frame_equal(fitted("reml").predict(change(ROWS), se=True), fitted("reml").predict(ROWS, se=True))


def test_a_row_is_predicted_alike_in_any_company():
    model = gam("y ~ poly(x0, 2) + scale(z) + factor(w) + g + s(x1)", DATA)
    whole = model.predict(DATA)
    for rows in (DATA.iloc[[7]], DATA[DATA["g"] == "c"], DATA[::-1].astype({"w": float})):
        assert_allclose(model.predict(rows), whole[rows.index], atol=1e-10)
    assert model.predict(DATA.iloc[7].to_dict()).item() == pytest.approx(whole[7])


@pytest.mark.parametrize("name", ["crossed", "gaulss", "cox"])
def test_blocks_do_not_change_the_answer(name, monkeypatch):
    rows = pd.concat([DATA] * 2, ignore_index=True)
    whole = fitted(name).predict(rows, interval="confidence")
    monkeypatch.setattr(linear_predictor, "_BLOCK_NUMBERS", 1)
    assert_frame_equal(fitted(name).predict(rows, interval="confidence"), whole)


def test_memory_is_far_below_that_of_the_model_matrix():
    model, rows = fitted("crossed"), DATA[["x0", "x1", "z", "id", "many"]].sample(200_000, replace=True, random_state=0)
    tracemalloc.start()
    model.predict(rows, se=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(rows) * len(model.coef) / 4


def test_excluded_terms_need_no_columns():
    model = fitted("reml")
    without = model.predict(ROWS.drop(columns=["id", "g"]), exclude=["s( id )", "g"])
    assert_allclose(without, model.predict(ROWS) - model.predict(ROWS, terms=["g", 3]), atol=1e-12)
    assert_allclose(model.predict(ROWS[[]], terms="(Intercept)"), model.coef["(Intercept)"])
    assert list(model.predict(ROWS[["x1"]], type="terms", terms=1)) == ["s(x1)"]


def test_an_unseen_group_gets_the_population_mean_and_a_wider_prediction_interval():
    model, rows = fitted("reml"), ROWS.assign(id="new")
    with pytest.warns(GAMWarning, match="population mean"):
        new = model.predict(rows, interval="prediction")
    without = model.predict(rows, interval="prediction", exclude="s(id)")
    assert_frame_equal(new[["fit", "se"]], without[["fit", "se"]])
    variance = model.scale + new["se"] ** 2
    between = model.variance_components().loc["s(id)", "std_dev"] ** 2
    ratio = (new["upper"] - new["fit"]) / (without["upper"] - without["fit"])
    assert_allclose(ratio**2, 1 + between / variance, rtol=1e-4)


def test_an_unseen_level_of_a_fixed_factor_is_refused():
    with pytest.raises(DataError, match="'g' has a level that the fit never saw"):
        fitted("reml").predict(ROWS.assign(g="d"))


class TestOffsets:
    data = DATA.assign(o=np.log(DATA["exposure"]))

    def test_the_three_ways_to_give_one_agree(self):
        expected = fitted("poisson_small").predict(ROWS)
        named = gam("count ~ s(x1)", self.data, "poisson", method="REML", offset="o")
        array = gam("count ~ s(x1)", self.data, "poisson", method="REML", offset=self.data["o"].to_numpy())
        assert_series_equal(named.predict(self.data[:8]), expected)
        assert_series_equal(array.predict(ROWS, offset=self.data["o"][:8]), expected)
        assert_series_equal(array.predict()[:8], expected)
        assert_allclose(named.predict(ROWS, offset=0), expected / ROWS["exposure"])
        assert_allclose(named.predict(offset=0)[:8], expected / ROWS["exposure"])
        with pytest.raises(GAMError, match="array as offset="):
            array.predict(ROWS)
        assert array.predict(ROWS, type="terms").attrs["offset"] is None

    def test_terms_do_without_it(self):
        model = fitted("poisson_small")
        assert model.predict(ROWS[["x1"]], type="terms").attrs["offset"] is None
        with pytest.raises(DataError, match="exposure"):
            model.predict(ROWS[["x1"]])

    def test_pandas_can_print_and_join_terms_that_carry_one(self):
        terms = fitted("poisson").predict(DATA, type="terms")
        assert_allclose(terms.attrs["offset"], self.data["o"])
        assert "s(x0)" in repr(terms)
        assert len(pd.concat([terms, terms, fitted("poisson").predict(ROWS, type="terms")])) == 2 * len(DATA) + 8
        assert pickle.loads(pickle.dumps(terms)).attrs == terms.attrs


@pytest.mark.parametrize(
    ("transform", "inverse"),
    [("log", np.exp), ("log1p", np.expm1), ("log10", lambda y: 10**y), ("log2", np.exp2), ("sqrt", np.square)],
)
def test_back_transform(transform, inverse):
    model = gam(f"{transform}(amount) ~ s(x1)", DATA)
    plain, back = (model.predict(ROWS, interval="confidence", back_transform=flag) for flag in (False, True))
    assert_allclose(back.drop(columns="se"), inverse(plain.drop(columns="se")))
    assert_allclose(back["se"], (inverse(plain["fit"] + 1e-6 * plain["se"]) - back["fit"]) / 1e-6, rtol=1e-5)


@pytest.mark.parametrize(("response", "shift"), [("log(amount + 1)", 1), ("np.log(0.5 + amount)", 0.5)])
def test_back_transform_takes_off_a_shift(response, shift):
    model = gam(f"{response} ~ s(x1)", DATA)
    assert_allclose(model.predict(ROWS, back_transform=True), np.exp(model.predict(ROWS)) - shift)
    plain, back = (model.sample(ROWS, n=3, seed=0, back_transform=flag) for flag in (False, True))
    assert_allclose(back, np.exp(plain) - shift)


@pytest.mark.parametrize("name", ["s(x1)", "s(x1):half"])
def test_one_name_excludes_the_smooths_of_all_levels(name):
    data = DATA.assign(half=np.where(np.arange(len(DATA)) % 2, "odd", "even"))
    model = gam("amount ~ half + s(x1, by=half)", data)
    expected = model.coef["(Intercept)"] + model.coef["halfodd"] * (data["half"] == "odd")
    assert_allclose(model.predict(data[["half"]], exclude=name), expected)


def test_columns_are_named_for_classes_parameters_and_predictors():
    named = DATA.assign(kind=pd.Categorical.from_codes(DATA["class"], ["oak", "ash", "elm"]))
    model = gam(["kind ~ x1", "~ x2"], named, "multinom")
    assert list(model.fitted) == ["oak", "ash", "elm"]
    assert_allclose(model.fitted.sum(axis=1), 1)
    assert list(model.linear_predictor) == ["eta", "eta.1"]
    assert set(model.sample(ROWS, 50, "response", seed=0).to_numpy().ravel()) == {"oak", "ash", "elm"}
    assert list(fitted("gaulss").predict(ROWS, se=True)["se"]) == ["mean", "inverse_sd"]


def test_survival_needs_times_but_hazard_ratios_do_not():
    model, rows = fitted("cox"), ROWS.drop(columns=["time", "event"])
    assert_allclose(model.predict(rows, type="link"), model.linear_predictor[:8])
    with pytest.raises(DataError, match="needs a time"):
        model.predict(rows)
    curve = model.predict(rows.iloc[[0] * 4].assign(time=[0, 0.1, 1, DATA["time"].max()]), interval="confidence")
    assert curve.iloc[0].tolist() == [1, 0, 1, 1]
    assert (np.diff(curve["fit"]) < 0).all()
    assert ((curve["lower"] >= 0) & (curve["lower"] <= curve["fit"]) & (curve["upper"] <= 1)).all()
    with pytest.raises(GAMError, match="no prediction intervals"):
        model.predict(ROWS, interval="prediction")


def test_per_row_results_keep_the_labels_of_the_complete_rows():
    data = DATA.assign(x0=DATA["x0"].mask(DATA.index == 1), w=DATA["w"] * (DATA.index != 2))
    model = gam("y ~ s(x0)", data.set_axis(-DATA.index), weights="w")
    assert model.nobs == len(DATA) - 2
    for values in (model.fitted, model.linear_predictor, model.residuals(), model.leverage, model.cooks_distance):
        assert values.index[:3].tolist() == [0, -2, -3]
        assert values.notna().all()
    assert model.leverage[-2] == model.cooks_distance[-2] == 0


def test_results_are_copies():
    model = gam("y ~ s(x0)", DATA)
    before = model.predict(DATA, se=True)
    for values in (model.fitted, model.linear_predictor, model.coef, model.residuals("response"), model.vcov()):
        values.iloc[:] = 0.0
    assert_frame_equal(model.predict(se=True), before)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model)), slim])
@pytest.mark.parametrize("name", ["crossed", "gaulss", "cox"])
def test_a_copy_predicts_and_summarises_alike(name, clone):
    model, other = fitted(name), clone(fitted(name))
    assert_frame_equal(*(each.predict(ROWS, se=True, unconditional=True) for each in (model, other)))
    assert repr(other.summary()) == repr(model.summary())
    assert other.bic == model.bic


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.fitted,
        lambda model: model.linear_predictor,
        lambda model: model.leverage,
        GAM.residuals,
        GAM.predict,
        GAM.sample,
        GAM.variance_function,
    ],
)
def test_what_needs_the_rows_says_why_it_cannot_have_them(ask):
    fit = fitted("small")._fitted
    with pytest.raises(GAMError, match="slim=True"):
        ask(slim(fitted("small")))
    with pytest.raises(GAMError, match="predict on the Dask frame"):
        ask(GAM(replace(fit, observations=replace(fit.observations, is_sample=True))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "respnse"}, "Did you mean 'response'"),
        ({"interval": True}, "interval must be one of"),
        ({"interval": "confidence", "level": 95}, "between 0 and 1"),
        ({"se": "yes"}, "se must be True or False"),
        ({"terms": "s(x9)"}, "no term 's.x9.'. Did you mean"),
        ({"exclude": [9]}, "no term at position 9"),
        ({"type": "link", "interval": "prediction"}, 'needs type="response"'),
        ({"type": "lpmatrix", "se": True}, "no standard errors"),
        ({"back_transform": True}, "none of them to undo"),
        ({"offset": [1, 2]}, "has 2 values"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(GAMError, match=message):
        fitted("small").predict(ROWS, **options)
