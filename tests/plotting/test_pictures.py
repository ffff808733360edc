import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import GAMError, datasets, gam
from pygam_formula.inference.diagnostics.maps import decile_breaks
from pygam_formula.inference.diagnostics.residuals import calibration, residual_quantiles, residuals_of
from tests.plotting.drawn import DATA, SIZED, band_of, fitted, marked


def middle(column):
    return np.sort(DATA[column])[199]


def test_predictions_hold_the_rest_at_typical_values():
    model = fitted('count ~ g + factor(month) + s(x) + s(z) + offset(log(w)) + s(id, bs="re")', "poisson")
    figure = model.plot_predictions("x", at={"z": 0.9}, random="zero")
    x, drawn = figure.axes[0].lines[0].get_data()
    rows = pd.DataFrame({"x": x}).assign(z=0.9, w=middle("w"), g=DATA["g"].mode()[0], month=DATA["month"].mode()[0])
    expected = model.predict(rows, exclude="s(id)", interval="confidence")
    assert_allclose(drawn, expected["fit"])
    assert_allclose(band_of(figure.axes[0]), [expected["lower"].min(), expected["upper"].max()])
    assert {"z = 0.9", "s(id) = 0"} <= set(" ".join(figure.get_supxlabel().split()).split(", "))
    assert [label.get_text() for label in model.plot_predictions("month").axes[0].get_xticklabels()] == list("5678")


def test_by_and_at_choose_the_curves():
    model = fitted("sqrt(count) ~ g + te(x, z, k=3)")
    ax = model.plot_predictions("x", by="z", at={"z": [0.2, 0.7], "x": (-1, 2), "g": "b"}, back_transform=True).axes[0]
    assert (ax.get_ylabel(), [text.get_text() for text in ax.get_legend().get_texts()]) == (
        "count",
        ["0.2", "0.7"],
    )
    rows = pd.DataFrame({"x": np.linspace(-1, 2, 200), "z": 0.7, "g": "b"})
    assert_allclose(ax.lines[1].get_ydata(), model.predict(rows, back_transform=True))
    assert [ax.get_title() for ax in model.plot_predictions("x", "z", by="g", n=8).axes] == [
        f"sqrt(count)\ng = {level}" for level in "abc"
    ]


def test_offsets_given_as_an_argument_are_honoured():
    named = gam("count ~ s(x)", DATA, "poisson", offset="log(w)").plot_predictions("x")
    array = gam("count ~ s(x)", DATA, "poisson", offset=np.log(DATA["w"].to_numpy())).plot_predictions("x")
    assert_allclose(named.axes[0].lines[0].get_ydata(), middle("w") * array.axes[0].lines[0].get_ydata(), rtol=1e-6)


def test_classes_share_a_panel_and_parameters_do_not():
    (ax,) = fitted("rank ~ s(x)", "ocat").plot_predictions("x").axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["low", "mid", "high"]
    assert_allclose(sum(line.get_ydata() for line in ax.lines), 1)
    axes = fitted(("y ~ s(x)", "~ s(z)"), "gaulss").plot_predictions("z").axes
    assert [ax.get_ylabel() for ax in axes] == ["mean", "inverse_sd"]


def test_a_survival_model_has_survival_curves_and_expected_events():
    data = datasets.load("pbc")
    model = gam("time ~ sex + s(age)", data, "cox.ph", weights="death")
    x, survival = model.plot_predictions("time", at={"age": 50, "sex": "f"}).axes[0].lines[0].get_data()
    assert_allclose(survival, model.predict(pd.DataFrame({"time": x, "age": 50, "sex": "f"})))
    assert_allclose(model.plot_fit().axes[0].lines[0].get_xydata().sum(axis=0), data["death"].sum())
    assert model.plot_diagnostics().axes[0].get_xlabel() == "normal quantiles"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "X"}, "Did you mean 'x'"),
        ({"x": "y"}, "predictions depend on"),
        ({"x": "x", "by": "x"}, "different columns"),
        ({"x": "x", "at": {"z": [1, 2]}}, "use by='z'"),
        ({"x": "x", "at": {"g": "d"}}, "never saw"),
        ({"x": "x", "at": {"z": "high"}}, "'z'"),
        ({"x": "x", "at": {"x": 1}}, "needs a range"),
        ({"x": "x", "at": 3}, "at must be a dict"),
        ({"x": "x", "interval": "wide"}, "interval must be one of"),
    ],
)
def test_mistakes_in_a_scenario_are_explained(arguments, message):
    with pytest.raises(GAMError, match=message):
        fitted("sqrt(count) ~ g + te(x, z, k=3)").plot_predictions(**arguments)


def test_actual_against_predicted_counts_the_rows_within_their_bars():
    model = fitted("log(w) ~ s(x) + s(z)")
    table, ax = model.predict(se=True), model.plot_fit().axes[0]
    assert_allclose(marked(ax, "rows")[0].get_xydata(), np.column_stack([table["fit"], np.log(DATA["w"])]))
    inside = (model.residuals().abs() <= 2 * table["se"]).mean()
    assert ax.get_title() == f"{inside:.1%} lie within ±2 SE of the fit"
    limits = model.predict(interval="prediction", back_transform=True)
    ax = model.plot_fit("prediction", back_transform=True).axes[0]
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], limits[["lower", "upper"]])
    assert ax.get_ylabel() == "actual w"


def test_a_binary_response_is_binned_with_wilson_s_limits():
    state = fitted("y > 1 ~ s(x)", "binomial")._fitted
    table = calibration(state, state.observations)
    sizes = np.array([len(each) for each in np.array_split(range(400), len(table))])
    assert sizes @ table["actual"] == pytest.approx((DATA["y"] > 1).sum())
    expected = stats.binomtest(round(sizes[5] * table["actual"][5]), sizes[5]).proportion_ci(method="wilson")
    assert_allclose(table.loc[5, ["lower", "upper"]].astype(float), expected)


@pytest.mark.parametrize(("family", "response"), [("ocat", "rank"), ("multinom", "rank")])
def test_each_class_is_binned(family, response):
    formula = (f"{response} ~ s(x)", "~ s(x)") if family == "multinom" else f"{response} ~ s(x)"
    lines = fitted(formula, family).plot_fit().axes[0].lines[:3]
    assert_allclose([line.get_ydata().mean() for line in lines], 1 / 3, atol=0.01)


def test_the_envelope_holds_a_right_model_and_not_a_wrong_one():
    def share_outside(family):
        state = gam("y ~ s(x2)", datasets.simulate(600, "nb", seed=1), family)._fitted
        residuals = residuals_of(state, state.observations, "deviance")
        table = residual_quantiles(state, state.observations, residuals, "deviance", 0.95, 0)
        return 1 - table["actual"].between(table["lower"], table["upper"]).mean()

    assert share_outside("nb") < 0.15
    assert share_outside("poisson") > 0.6


def test_diagnostics_draw_the_residuals():
    model = fitted("y ~ s(x) + s(z)")
    quantiles, against, histogram, _ = model.plot_diagnostics().axes
    x, y = quantiles.lines[0].get_data()
    assert_allclose(y, np.sort(model.residuals()))
    normal = stats.norm.ppf((np.arange(400) + 0.5) / 400) * np.sqrt(model.scale)
    assert_allclose(x[5:-5], normal[5:-5], atol=0.05)
    assert_allclose(against.lines[0].get_xydata(), np.column_stack([model.linear_predictor, model.residuals()]))
    assert sum(bar.get_height() for bar in histogram.patches) == 400


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("count ~ s(x)", "quasipoisson"),
        ("cbind(count, month) ~ s(x)", "binomial"),
        ("count ~ s(x)", "tw"),
        ("count ~ s(x)", "ziP"),
        ("z ~ s(x)", "betar"),
        ("y ~ s(x)", "scat"),
        (("count ~ s(x)", "~ z"), "ziplss"),
        (("w ~ s(x)", "~ z"), "gammals"),
    ],
)
def test_every_family_draws_finite_points(formula, family):
    model = fitted(formula, family)
    terms = [model.plot(0, **options, **SIZED) for options in ({"residuals": True}, {"type": "response"})]
    for figure in (model.plot_diagnostics(**SIZED), *terms):
        assert all(np.isfinite(line.get_xydata()).all() for ax in figure.axes for line in ax.lines)


def test_maps_of_the_data_and_of_any_fit_share_the_data_s_deciles():
    model = fitted("y ~ s(x) + s(lon) + s(lat)")
    data, fit, residuals = (ax.collections[0] for ax in model.plot_map("lon", "lat", ["data", "fit", "residuals"]).axes)
    other = fitted("y ~ u + g").plot_map("lon", "lat", data=DATA).axes[0].collections[0]
    for points in (data, fit, other):
        assert_allclose(points.norm.boundaries, DATA["y"].quantile(np.linspace(0, 1, 11)))
    order = np.argsort(residuals.get_offsets()[:, 0])
    assert_allclose(residuals.get_array()[order], model.residuals("response")[DATA["lon"].argsort()])
    assert list(model.plot_map("lon", "lat", breaks=[0, 1, 5]).axes[0].collections[0].norm.boundaries) == [0, 1, 5]


def test_places_from_other_columns_follow_the_rows_that_were_kept():
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 7 == 0))
    points = gam("y ~ x", data).plot_map("lon", "lat", "data", data=data[::-1]).axes[0].collections[0]
    assert dict(zip(points.get_offsets()[:, 0], points.get_array(), strict=True)) == dict(
        data.dropna()[["lon", "y"]].values
    )


def test_tied_values_still_get_classes():
    assert list(decile_breaks(np.array([0.0, 1, 1, 0]))) == [0, 0.5, 1]
    assert len(decile_breaks(np.append(np.zeros(1000), np.arange(30)))) == 11


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Pass the frame"),
        ({"data": DATA[:10], "what": "residuals"}, "must hold the rows of the fit"),
        ({"data": DATA, "facet": "x"}, "400 values, but at most 36"),
        ({"data": DATA, "what": "error"}, "what must be one of"),
        ({"data": DATA, "breaks": [3, 1]}, "increasing order"),
    ],
)
def test_mistakes_in_a_map_are_explained(options, message):
    with pytest.raises(GAMError, match=message):
        fitted("y ~ u + g").plot_map("lon", "lat", **options)


def test_the_variance_function_is_drawn_as_a_variance():
    variance = fitted("y ~ s(x) + s(z)").variance_function("~ s(z)")
    (ax,) = variance.plot().axes
    z, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, variance.predict({"z": z}))
    assert ax.get_ylabel() == "variance"


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("cbind(lo, hi)", "value between lo and hi"),
        ("cbind(y, ifelse(z < 0.8, y, Inf))", "y"),
        ("cbind(ifelse(z < 0.8, y, -Inf), y)", "y"),
    ],
)
def test_a_censored_response_is_named_for_what_lies_between_its_limits(response, expected):
    model = gam(f"{response} ~ x", DATA.assign(lo=np.floor(DATA["y"]), hi=np.ceil(DATA["y"])), "cnorm")
    assert model.plot_predictions("x").axes[0].get_ylabel() == expected
