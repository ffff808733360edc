"""The scikit-learn estimators keep its conventions, and give the numbers of ``gam``."""

import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, estimator_checks_generator

from pygam_formula import DataError, FormulaError, GAMError, GAMWarning, gam
from pygam_formula.sklearn import GAMClassifier, GAMRegressor
from tests.simulated import mixed_data

DATA = mixed_data(300)
DATA["kind"] = pd.cut(DATA.y, [-np.inf, -0.1, 0.5, np.inf], labels=["low", "mid", "high"]).astype(str)
X = DATA[["x", "z"]]

# This check's 30 features separate the classes of its 9 distinct rows, so the likelihood has no maximum and the
# probabilities of other rows are arbitrary. Where there is a maximum, weights are repeats: see the test of that below.
UNDEFINED = (GAMClassifier, "check_sample_weight_equivalence_on_dense_data")
CHECKS = [
    pytest.param(estimator, check, id=f"{type(estimator).__name__}-{check.func.__name__}")
    for kind in (GAMRegressor, GAMClassifier)
    for estimator, check in estimator_checks_generator(kind())
    if (kind, check.func.__name__) != UNDEFINED
]


# The checks' data are often separated or fitted exactly, which rightly draws warnings.
@pytest.mark.filterwarnings("ignore::pygam_formula.GAMWarning")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_check_estimator(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::pygam_formula.GAMWarning")
@pytest.mark.parametrize("kind", [GAMRegressor, GAMClassifier])
def test_column_names_are_checked(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind("col_0 + col_1"))


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, np.array, lambda frame: pl.DataFrame(frame.to_dict("list")), pa.table]
)
def test_the_default_is_a_smooth_of_each_column(convert):
    predicted = GAMRegressor().fit(convert(X), DATA.y).predict(convert(X))
    np.testing.assert_allclose(predicted, gam("y ~ s(x) + s(z)", DATA).fitted)


def test_the_default_suits_any_columns():
    frame = X.assign(g=DATA.g, flag=DATA.event, same=1.0, y=DATA.u).assign(**{"few values": DATA.index % 4})
    model = GAMRegressor().fit(frame, DATA.y).model_
    assert model.formula == "y_ ~ s(x) + s(z) + g + flag + s(y) + s(`few values`, k=4)"
    assert len(GAMRegressor().fit(X[:12], DATA.y[:12]).model_.coef) <= 12


@pytest.mark.parametrize("formula", ["s(x, bs='cr') + g + offset(u)", " ~ s(x, bs='cr') + g + offset(u)"])
def test_the_arguments_reach_gam(formula):
    options = {"method": "REML", "select": True, "gamma": 1.3}
    frame = DATA[["x", "g", "u"]].set_axis(DATA.index[::-1] % 7)
    estimator = clone(GAMRegressor(formula, "poisson", **options)).fit(frame, DATA["count"], sample_weight=DATA.w)
    expected = gam("count ~ s(x, bs='cr') + g + offset(u)", DATA, "poisson", weights="w", **options)
    np.testing.assert_allclose(estimator.predict(frame), expected.fitted)


def test_a_family_of_several_predictors_gives_its_mean():
    estimator = GAMRegressor(["s(x)", "z"], "gaulss").fit(X, DATA.y)
    np.testing.assert_allclose(estimator.predict(X), gam(["y ~ s(x)", "~ z"], DATA, "gaulss").fitted.iloc[:, 0])


def test_linear_terms_are_scikit_learn_s_own_regressions():
    ours, theirs = (each.fit(X, DATA.y, sample_weight=DATA.w) for each in (GAMRegressor("x + z"), LinearRegression()))
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X))
    for y in (DATA.event, DATA.event == 1, DATA.kind):
        estimators = GAMClassifier("."), LogisticRegression(C=1e12, tol=1e-10, max_iter=1000)
        ours, theirs = (each.fit(X, y, sample_weight=DATA.w) for each in estimators)
        np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
        np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))


@pytest.mark.parametrize("target", ["event", "kind"])
def test_weights_are_repeats_at_a_given_basis(target):
    repeats, estimator = DATA.index.to_numpy() % 3, GAMClassifier("x + I(x^2) + z")
    repeated = DATA.loc[DATA.index.repeat(repeats)]
    expected = clone(estimator).fit(repeated[["x", "z"]], repeated[target]).predict_proba(X)
    np.testing.assert_allclose(estimator.fit(X, DATA[target], repeats).predict_proba(X), expected, atol=1e-6)


def test_each_class_may_have_its_own_formula():
    estimator = GAMClassifier(["s(x, k=5)", "z"]).fit(X, DATA.kind)
    expected = gam(["kind ~ s(x, k=5)", "~ z"], DATA, "multinom(K=2)").fitted
    assert list(estimator.classes_) == list(expected.columns)
    np.testing.assert_allclose(estimator.predict_proba(X), expected)


def test_in_a_pipeline_with_an_imputer():
    gappy = DATA[["x", "z", "g"]].assign(x=DATA.x.mask(DATA.index == 0))
    numbers = make_pipeline(SimpleImputer(), StandardScaler()), ["x", "z"]
    columns = make_column_transformer(numbers, remainder="passthrough", verbose_feature_names_out=False)
    pipeline = make_pipeline(columns.set_output(transform="pandas"), GAMRegressor("s(x) + s(z) + g"))
    expected = gam("y ~ s(x) + s(z) + g", DATA.assign(x=gappy.x.fillna(gappy.x.mean()))).fitted
    np.testing.assert_allclose(pipeline.fit(gappy, DATA.y).predict(gappy), expected, atol=1e-4)


def test_a_grid_search_finds_the_curve():
    search = GridSearchCV(GAMRegressor(), {"formula": ["z", "x", "s(x)"]}, cv=3, error_score="raise")
    assert search.fit(X, DATA.y, sample_weight=DATA.w).best_params_ == {"formula": "s(x)"}


def test_cross_validated_classes_beat_chance():
    scores = cross_val_score(GAMClassifier("s(x0, k=5)"), X.to_numpy(), DATA.kind, cv=3, scoring="roc_auc_ovr")
    assert scores.mean() > 0.6


def test_gaps_are_refused_in_used_columns_only():
    gappy = X.assign(z=X.z.mask(X.index == 4))
    assert np.isfinite(GAMRegressor("s(x)").fit(gappy, DATA.y).predict(gappy)).all()
    with pytest.raises(DataError, match=r"'z' is missing .*in 1 row, such as row 4.*imputer"):
        GAMRegressor().fit(gappy, DATA.y)
    with pytest.raises(DataError, match=r"'z' is missing .*in 1 row, such as row 4.*imputer"):
        GAMRegressor().fit(X, DATA.y).predict(gappy)


def test_mistakes():
    with pytest.raises(FormulaError, match="right-hand side"):
        GAMRegressor("y ~ s(x)").fit(X, DATA.y)
    with pytest.raises(FormulaError, match="no column 'y'"):
        GAMRegressor("s(x) + s(y)").fit(X, DATA.y)
    with pytest.raises(DataError, match="sample_weight is negative in 300 rows"):
        GAMRegressor().fit(X, DATA.y, -DATA.w)
    with pytest.raises(DataError, match="only one class, 1"):
        GAMClassifier().fit(X, DATA.event, sample_weight=DATA.event)
    with pytest.raises(GAMError, match="takes 2 formulas"):
        GAMClassifier(["x", "z", "x"]).fit(X, DATA.kind)


def test_without_scikit_learn_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    for name in [name for name in sys.modules if name.startswith("pygam_formula.sklearn")]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(ImportError, match=r"pygam_formula\[sklearn\]"):
        importlib.import_module("pygam_formula.sklearn")


@pytest.mark.parametrize("kind", [GAMRegressor, GAMClassifier])
def test_a_pickle_names_the_public_module(kind):
    assert f"pygam_formula.sklearn\n{kind.__name__}\n".encode() in pickle.dumps(kind(), protocol=0)


def with_a_rare_level(levels):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(90), "g": ["rare", *np.resize(levels, 89)]})
    return X.assign(code=X.g.map({"rare": 7, "a": 1, "b": 2})), X.x + (X.g == "b") + rng.normal(0, 0.1, 90)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("formula", ["x + g", "x * factor(code)", "g + s(x, by=g, k=3)"])
def test_a_level_that_the_fit_lacked_is_predicted_as_the_commonest(formula, dtype):
    X, y = with_a_rare_level(["a", "b", "b"])
    X = X.astype({"g": dtype})
    estimator = GAMRegressor(formula).fit(X[1:], y[1:])
    with pytest.warns(GAMWarning, match="never saw in 1 row.*commonest"):
        predicted = estimator.predict(X[:3])
    np.testing.assert_allclose(predicted, estimator.predict(X[:3].assign(g=list("bab"), code=[2, 1, 2])))


@pytest.mark.parametrize("formula", ["x + g", "x * g", "x:g", "0 + g + x"])
def test_a_factor_that_is_constant_in_a_fold_is_left_out(formula):
    X, y = with_a_rare_level(["a"])
    with pytest.warns(GAMWarning, match="only one level"):
        estimator = GAMRegressor(formula).fit(X[1:], y[1:])
    np.testing.assert_allclose(estimator.predict(X), np.polyval(np.polyfit(X.x[1:], y[1:], 1), X.x))


def test_a_mask_is_not_dropped():
    with pytest.raises(DataError, match="X has 2 masked values"):
        GAMRegressor().fit(np.ma.masked_less(np.arange(20.0)[:, None], 2), np.arange(20))


@pytest.mark.parametrize(
    "formula",
    [
        "s(x) + cut(x, c(-1, 4, 8, 20))",
        "s(x) + factor(floor(x / 4))",
        "x + z:factor(floor(x / 4))",
        "x + factor(floor(x / 4)) + s(z, by=factor(floor(x / 4)), k=3)",
        "x + interaction(x > 4, x > 8)",
        "x + factor(floor(x / 4)) + (1 | g)",
    ],
)
def test_a_new_level_leaves_other_terms_of_its_column_alone(formula):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 7.9, 200), "z": rng.random(200), "g": rng.choice(list("abcde"), 200)})
    estimator = GAMRegressor(formula).fit(X, 3 * X.x + rng.normal(0, 0.01, 200))
    with pytest.warns(GAMWarning, match="never saw in 2 rows"):
        np.testing.assert_allclose(estimator.predict(X[:3].assign(x=[1, 8.5, 9])), [3, 25.5, 27], atol=0.1)


def test_a_value_outside_the_breaks_is_refused():
    estimator = GAMClassifier("cut(x, c(-1, 0.5, 2))").fit(X, DATA.event)
    with pytest.raises(DataError, match=r"no value in 1 row, such as row 1.*breaks"):
        estimator.predict(X[:2].assign(x=[0.3, 5]))


@pytest.mark.parametrize("formula", ["x + lag(x)", "lags(x, 0:1)"])
def test_the_first_row_stands_for_its_own_past(formula):
    y = X.x + 2 * X.x.shift(fill_value=0) + np.random.default_rng(0).normal(0, 1e-3, len(X))
    with pytest.warns(GAMWarning, match="lag"):
        predicted = GAMRegressor(formula).fit(X, y).predict(X[10:13])
    np.testing.assert_allclose(predicted, [3 * X.x[10], y[11], y[12]], atol=0.01)


def test_the_tags_say_which_families_refuse_a_negative_response():
    for family in ("poisson", "Gamma(link=log)", "nb", "tw", "quasipoisson", "gammals", "ziP"):
        assert get_tags(GAMRegressor(family=family)).target_tags.positive_only
    for family in ("gaussian", "scat", "gaulss", "no such family"):
        assert not get_tags(GAMRegressor(family=family)).target_tags.positive_only


@pytest.mark.filterwarnings("ignore::pygam_formula.GAMWarning")
@pytest.mark.parametrize(("rows", "columns", "classes"), [(80, 10, 2), (60, 4, 3), (30, 20, 2)])
def test_the_default_classifier_shrinks_where_the_classes_are_separated(rows, columns, classes):
    X = np.random.default_rng(4).normal(size=(rows + 500, columns))
    y = X[:, :classes].argmax(axis=1)
    estimator = GAMClassifier().fit(X[:rows], y[:rows])
    assert log_loss(y[rows:], estimator.predict_proba(X[rows:])) < np.log(classes)  # that of equal chances


@pytest.mark.filterwarnings("ignore::pygam_formula.GAMWarning")
def test_a_level_or_a_flag_of_one_class_is_not_taken_as_certain():
    frame = pd.DataFrame({"g": np.resize(list("abc"), 60), "flag": 1e3 + (np.arange(60) < 4), "day": DATA.x[:60]})
    y = (np.arange(60) % 2 == 0) | (frame.g == "c") | (frame.flag > 1e3)
    chances = GAMClassifier().fit(frame, y).predict_proba(frame)[:, 1]
    assert 0.8 < chances[frame.g == "c"].min() <= chances.max() < 0.9999


def test_many_rows_are_shrunk_only_if_they_are_separated():
    frame = DATA[["x", "g"]]
    assert GAMClassifier().fit(frame, DATA.event).model_.formula == "y ~ s(x) + g"
    chances = GAMClassifier().fit(frame, (DATA.event == 1) | (DATA.g == "c")).predict_proba(frame)[:, 1]
    assert 0.9 < chances[DATA.g == "c"].min() <= chances.max() < 0.9999


def test_the_default_leaves_a_clear_curve_as_it_is():
    rng = np.random.default_rng(0)
    x = rng.random((3000, 1))
    truth = 4 * np.sin(12 * x[:, 0])
    estimator = GAMClassifier().fit(x, rng.logistic(size=3000) < truth)
    assert np.sqrt(np.mean((estimator.decision_function(x) - truth) ** 2)) < 0.4
