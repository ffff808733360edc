import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

from pygam_formula import GAMError, GAMWarning, bam, gam, load
from pygam_formula.inference.cross_validation import trained_on
from tests.inference.recorded import DATA, fitted, slim

HALVES = KFold(2, shuffle=True, random_state=0)
CALLS = {
    "knots": (gam, 'y ~ poly(z, 2) + s(x1, bs="cc")', {"knots": {"x1": [-1, 2]}, "select": True, "method": "REML"}),
    "dot": (gam, "count ~ . - id", {"family": "poisson", "weights": "w", "offset": "log(exposure)"}),
    "trials": (bam, "cbind(wins, losses) ~ s(x1)", {"family": "binomial", "weights": "w", "sp": [0.1]}),
    "classes": (gam, "grade ~ s(x1, k=5)", {"family": "ocat"}),
    "two": (gam, ["y_spread ~ s(x1, k=5)", "~ x2"], {"family": "gaulss"}),
    "survival": (gam, "time ~ g + x1", {"family": "cox.ph", "weights": "event"}),
}


@pytest.mark.filterwarnings("ignore:Some times.*past the last follow-up")
@pytest.mark.parametrize("name", CALLS)
def test_predictions_are_those_of_fitting_each_fold_by_hand(name, tmp_path):
    estimator, formula, options = CALLS[name]
    data = DATA[["count", "x0", "g", "id", "w", "exposure"]] if name == "dot" else DATA
    model = estimator(formula, data, **options)
    by_hand = [estimator(formula, data.iloc[a], **options).predict(data.iloc[b]) for a, b in HALVES.split(data)]
    if name in ("knots", "dot"):
        model.save(tmp_path / "model.gam")
        model = load(tmp_path / "model.gam")
    assert_allclose(model.cross_validate(HALVES).predictions, pd.concat(by_hand).sort_index(), atol=1e-3)


def test_leaving_one_out_of_a_weighted_regression_gives_the_press_residuals():
    data = DATA[:20].set_axis(list("abcdefghijklmnopqrst"))
    data.loc["c", "x0"] = np.nan
    model = gam("y ~ x0", data, weights=data["w"].to_numpy(), offset=data["z"].to_numpy())
    expected = data["y"].drop("c") - model.residuals("response") / (1 - model.leverage)
    assert_allclose(model.cross_validate(19).predictions.loc[expected.index], expected)


def test_a_fold_starts_from_the_models_smoothness():
    model = fitted("poisson_small")._fitted
    again = trained_on(model, np.arange(330))
    assert again.penalised.convergence.iterations <= 1 < model.penalised.convergence.iterations


def test_lags_reach_into_the_rows_held_out():
    model, shifted = gam("y ~ lag(y, 1)", DATA), gam("y ~ before", DATA.assign(before=DATA["y"].shift()))
    assert_allclose(model.cross_validate().predictions, shifted.cross_validate().predictions)


def scored(model):
    result, (_, test) = model.cross_validate(HALVES), next(HALVES.split(DATA))
    return result.scores.iloc[0], DATA.iloc[test], result.predictions.iloc[test]


def test_scores_are_those_of_scikit_learn():
    scores, rows, means = scored(gam("count ~ x1", DATA, "poisson"))
    assert scores["mean_deviance"] == pytest.approx(metrics.mean_poisson_deviance(rows["count"], means))
    assert scores["deviance"] == pytest.approx(scores["n"] * scores["mean_deviance"])
    assert scores["log_loss"] == pytest.approx(-stats.poisson.logpmf(rows["count"], means).mean())
    assert scores["rmse"] ** 2 == pytest.approx(metrics.mean_squared_error(rows["count"], means))
    assert scores["mae"] == pytest.approx(metrics.mean_absolute_error(rows["count"], means))
    scores, rows, chances = scored(gam("I(y > 0.5) ~ g", DATA, "binomial"))
    assert scores["auc"] == pytest.approx(metrics.roc_auc_score(rows["y"] > 0.5, chances))
    assert scores["brier"] == pytest.approx(metrics.brier_score_loss(rows["y"] > 0.5, chances))
    scores, rows, chances = scored(gam("grade ~ x1", DATA, "ocat"))
    assert scores["log_loss"] == pytest.approx(metrics.log_loss(rows["grade"], chances))
    assert scores["accuracy"] == pytest.approx(np.mean(chances.to_numpy().argmax(axis=1) + 1 == rows["grade"]))


def test_survival_scores_are_those_of_their_definitions():
    data = DATA.assign(t=DATA["time"].round(1))
    train, test = next(HALVES.split(data))
    eta = (
        gam("cbind(t, w) ~ g", data.iloc[train], "cox.ph", weights="event").predict(data.iloc[test], type="link").values
    )
    t, event, stratum = data.iloc[test][["t", "event", "w"]].to_numpy().T
    at_risk = (t >= t[:, None]) & (stratum == stratum[:, None])
    pairs = at_risk & (event[:, None] == 1) & ((t > t[:, None]) | (event == 0))
    scores = gam("cbind(t, w) ~ g", data, "cox.ph", weights="event").cross_validate(HALVES).scores.iloc[0]
    assert scores["deviance"] == pytest.approx(-2 * event @ (eta - np.log(at_risk @ np.exp(eta))))
    assert scores["concordance"] == pytest.approx(np.mean(np.sign(eta[:, None] - eta)[pairs] + 1) / 2)


def test_a_group_held_out_gets_the_population_mean():
    model = gam('y ~ s(id, bs="re")', DATA, method="REML")
    for result in model.cross_validate(4, groups="id"), model.cross_validate(GroupKFold(4), groups=DATA["id"]):
        assert result.predictions.nunique() == 4
        assert (result.predictions.groupby(DATA["id"]).nunique() == 1).all()
        assert result.scores["n"].sum() == 330 > 4.5 * np.ptp(result.scores["n"])


def test_seeds_and_rows_that_no_fold_predicts():
    model = gam("y ~ x0", DATA)
    assert_frame_equal(model.cross_validate().scores, model.cross_validate().scores)
    assert not model.cross_validate().scores.equals(model.cross_validate(seed=1).scores)
    result = model.cross_validate(TimeSeriesSplit(2))
    assert result.predictions.isna().tolist() == [True] * 110 + [False] * 220
    assert "2 folds, 220 rows held out" in repr(result)
    with pytest.warns(GAMWarning, match="could not predict or score 1 row"):
        result = gam("y ~ g", DATA.assign(g=DATA["g"].mask(DATA.index == 7, "rare"))).cross_validate()
    assert result.predictions.index[result.predictions.isna()].tolist() == [7]


def test_the_bar_counts_folds(capsys):
    gam("y ~ x0", DATA).cross_validate(2, progress=True)
    assert "Cross-validating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": "five"}, "whole number"),
        ({"folds": 4, "groups": "g"}, "more than the 3 groups"),
        ({"groups": "nothing"}, "no column"),
        ({"folds": GroupKFold(2)}, "groups"),
        ({"folds": DATA["w"]}, "pairs"),
        ({"folds": [([0, 1], [1, 2])]}, "none in both"),
        ({"folds": [([0], [1])]}, "Without the rows of fold 0"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(GAMError, match=message):
        fitted("small").cross_validate(**options)


def test_a_slim_model_has_no_rows_to_hold_out():
    with pytest.raises(GAMError, match="slim"):
        slim(fitted("small")).cross_validate()


def test_a_fold_that_predicts_an_impossible_mean_says_so():
    data = {"x": [0, 1, 2, 3, 4, 5, 6, 7, 8, 9], "y": [1, 2, 1, 2, 1, 2, 8, 11, 17, 20]}
    with pytest.warns(GAMWarning, match="outside the range"):
        gam("y ~ x", data, "poisson(link=identity)").cross_validate(KFold(2))
