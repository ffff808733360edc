import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

from pygam_formula import DataError, GAMError, GAMWarning, gam
from tests.inference.recorded import DATA, slim

OLD, NEW = DATA[:150], DATA[150:]
SPLIT = [(np.arange(150), np.arange(150, len(DATA)))]
MODELS = {
    "weights": ("I(1e6 * y)", {"weights": "w"}),
    "offset": ("count", {"family": "poisson", "offset": "log(exposure)"}),
    "binary": ("I(y > 0.5)", {"family": "binomial"}),
    "trials": ("cbind(wins, losses)", {"family": "binomial", "weights": "w"}),
    "quasi": ("count", {"family": "quasipoisson"}),
    "inverse link": ("I(count + 1)", {"family": "Gamma"}),
    "ordered": ("grade", {"family": "ocat", "method": "ML"}),
    "survival": ("cbind(time, w)", {"family": "cox.ph", "weights": "event"}),
}


@pytest.mark.filterwarnings("ignore:Some times.*past the last follow-up")
@pytest.mark.parametrize("name", MODELS)
def test_scores_are_a_folds_and_the_slope_is_that_of_a_regression_on_the_predictor(name):
    response, options = MODELS[name]
    model = gam(f"{response} ~ x0 + x1 + g", OLD, **options)
    scores = model.evaluate(NEW)
    assert_allclose(scores[:-1], model.update(data=DATA).cross_validate(SPLIT).overall, 1e-4)
    eta = model.predict(NEW, type="link") - (np.log(NEW["exposure"]) if "offset" in options else 0)
    again = gam(f"{response} ~ eta", NEW.assign(eta=eta), **options)
    assert scores["calibration_slope"] == pytest.approx(again.coef["eta"], abs=1e-4)


def test_several_responses_are_scored_together():
    model = gam(["y ~ x0", "y_spread ~ x1"], OLD, "mvn(d=2)")
    errors = NEW[["y", "y_spread"]].to_numpy() - model.predict(NEW).to_numpy()
    assert model.evaluate(NEW)["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert model.evaluate(OLD)["calibration_slope"] == pytest.approx(1, abs=1e-4)


def test_incomplete_rows_and_those_of_no_weight_are_left_out():
    model, untidy = slim(gam("y ~ s(x1)", OLD, weights="w")), NEW.astype({"w": float})
    for label, name, value in [(151, "y", np.nan), (160, "x1", np.nan), (170, "w", np.nan), (180, "w", 0)]:
        untidy.loc[label, name] = value
    assert_allclose(model.evaluate(untidy), model.evaluate(NEW.drop([151, 160, 170, 180])))
    assert model.evaluate(untidy)["n"] == len(NEW) - 4
    assert model.evaluate(NEW, weights=1)["mae"] == pytest.approx((NEW["y"] - model.predict(NEW)).abs().mean())


def test_new_groups_get_no_effect_and_a_constant_has_no_slope():
    model = gam("y ~ (1 | id)", OLD)
    with pytest.warns(GAMWarning, match="never saw"):
        scores = model.evaluate(NEW.assign(id="another"))
    assert scores["mae"] == pytest.approx((NEW["y"] - model.coef.iloc[0]).abs().mean())
    assert np.isnan(scores["calibration_slope"])


def test_mistakes_are_named():
    model = gam("y ~ x0", OLD)
    with pytest.raises(DataError, match="lack the response"):
        model.evaluate(NEW[["x0"]])
    with pytest.raises(DataError, match="nothing to score"):
        model.evaluate(NEW.assign(y=np.nan))
    with pytest.raises(GAMError, match="marks the events"):
        gam("time ~ x0", OLD, "cox.ph", weights=OLD["event"]).evaluate(NEW)


def test_overall_scores_are_those_of_all_the_held_out_predictions():
    result, y = (
        gam("I(y > 0.5) ~ x1", DATA, "binomial").cross_validate(3, groups=np.digitize(DATA.index, [10, 100])),
        DATA["y"] > 0.5,
    )
    scorers = {"auc": metrics.roc_auc_score, "brier": metrics.brier_score_loss, "log_loss": metrics.log_loss}
    for name, scorer in scorers.items():
        assert result.overall[name] == pytest.approx(scorer(y, result.predictions))
        assert f"{result.overall[name]:.4g}" in repr(result)
    assert list(result.overall.index) == list(result.scores.columns)


def test_blocks_hold_out_cells_of_the_given_widths():
    data = DATA.assign(east=np.arange(330) % 11 / 10, day=pd.date_range("1970-01-01", periods=330))
    result = gam("y ~ 1", data).cross_validate(12, blocks={"east": 0.3, "day": 110})
    cells = result.predictions.groupby([np.arange(330) % 11 // 3, np.arange(330) // 110])
    assert (cells.nunique() == 1).all()
    assert result.predictions.nunique() == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": {"x0": 2, "x1": 2}}, "cells' widths"),
        ({"blocks": {"x0": 0}}, "width of blocks along 'x0'"),
        ({"blocks": ["x0"]}, "width by column"),
        ({"blocks": {"g": 1}}, "used as a number"),
        ({"blocks": {"gaps": 1}}, "missing in 1 row"),
        ({"blocks": {"x0": 0.1}, "groups": "g"}, "only one"),
    ],
)
def test_mistaken_blocks_are_named(options, message):
    with pytest.raises(GAMError, match=message):
        gam("y ~ 1", DATA.assign(gaps=DATA["x0"].shift())).cross_validate(**options)
