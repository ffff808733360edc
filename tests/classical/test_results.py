"""What the classical models share with ``GAM``."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.tree import DecisionTreeRegressor

from pygam_formula import backfit, datasets, partially_linear, sparse_additive

DATA = datasets.simulate(120, seed=0).assign(g=["a", "b", "c"] * 40).set_axis(np.arange(120)[::-1] * 2)
DATA.iloc[5, DATA.columns.get_loc("x1")] = np.nan
FITS = {
    "linear smoothers": lambda: backfit("y ~ g + s(x1) + lo(x0, x3) + knn(x2, k=9)", DATA),
    "adaptive smoothers": lambda: backfit(
        "y ~ g + tf(x1, sp=1) + tree(x2)", DATA, smoothers={"tree": DecisionTreeRegressor(max_depth=1)}
    ),
    "local scoring": lambda: backfit("I(y > 8) ~ g + s(x1, df=2) + kernel(x2, bandwidth=0.2)", DATA, "binomial"),
    "sparse": lambda: sparse_additive("y ~ g + s(x1) + s(x2) + s(x3)", DATA),
    "series": lambda: partially_linear("y ~ g + s(x1) + s(x2)", DATA),
    "kernel": lambda: partially_linear("y ~ g + s(x1) + s(x2)", DATA, method="kernel"),
}


@cache
def fitted(name):
    return FITS[name]()


@pytest.fixture(params=FITS)
def model(request):
    yield fitted(request.param)
    pyplot.close("all")


def test_predictions_are_aligned_and_add_up(model):
    assert model.nobs == 119
    assert model.fitted.index.equals(DATA.dropna().index)
    predicted = model.predict(DATA)
    assert predicted.isna().tolist() == DATA["x1"].isna().tolist()
    np.testing.assert_allclose(predicted.dropna(), model.fitted, atol=1e-9)
    np.testing.assert_allclose(model.predict(DATA, se=True)["fit"], predicted, atol=1e-9)
    terms = model.predict(type="terms")
    np.testing.assert_allclose(terms.sum(axis=1) + terms.attrs["intercept"], model.linear_predictor, atol=1e-9)
    np.testing.assert_allclose(terms[model.edf.index].mean(), 0, atol=1e-9)
    assert np.sum(model.residuals() ** 2) == pytest.approx(model.deviance)


@pytest.mark.parametrize("rows", [0, 1])
def test_no_rows_and_one_row(model, rows):
    expected = model.predict(DATA, interval="confidence")[:rows]
    pd.testing.assert_frame_equal(model.predict(DATA[:rows], interval="confidence"), expected)


def test_the_partial_effect_is_the_term(model):
    effect, terms = model.partial_effect(0, DATA), model.predict(DATA, type="terms", se=True)
    for column in ("fit", "se"):
        np.testing.assert_allclose(effect[column], terms[column][model.edf.index[0]].fillna(effect[column]), atol=1e-9)
    assert (effect["upper"] > effect["lower"]).sum() == 119


def test_the_summary_gives_the_degrees_of_freedom(model):
    summary = model.summary()
    np.testing.assert_allclose(summary.smooths["edf"], model.edf[model.edf > 0])
    assert summary.deviance_explained == pytest.approx(1 - model.deviance / model.null_deviance)
    for text in (str(summary), summary._repr_html_(), repr(model)):
        assert model.edf.index[0] in text
        assert "1 row with missing values" in text
        assert "NaN" not in text


def test_the_plot_has_a_panel_for_each_smooth(model):
    assert len(model.plot(residuals=True, figsize=(9, 3)).axes) == np.count_nonzero(model.edf)


def test_pickles_and_copies_predict_the_same(model):
    expected = model.predict(DATA, se=True)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        pd.testing.assert_frame_equal(twin.predict(DATA, se=True), expected)


def test_the_slope_of_a_backfitted_spline():
    model = fitted("linear smoothers")
    at = pd.DataFrame({"x1": np.linspace(0.1, 0.9, 9)})
    up, down = (model.partial_effect(0, at + step)["fit"] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(model.derivatives(0, data=at)["fit"], (up - down) / 2e-5, rtol=1e-4)


def test_the_convergence_plot_draws_the_history():
    model = fitted("local scoring")
    (ax,) = model.plot_convergence().axes
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in ax.lines]), model.history["change"])
    pyplot.close("all")


def test_the_path_plot_names_the_selected_terms():
    model = fitted("sparse")
    norms, validation = model.plot_path().axes
    assert {text.get_text() for text in norms.get_legend().get_texts()} == set(model.selected)
    np.testing.assert_allclose(validation.lines[0].get_ydata(), model.cross_validation["deviance"])
    figure, ax = pyplot.subplots()
    assert model.plot_path(ax) is figure
    pyplot.close("all")
