"""Layout, colours and labels; overlaid models; facets and points; ratios."""

import inspect

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose

from pygam_formula import GAM, GAMError, plot_forest
from tests.plotting.drawn import DATA, band_of, fitted, legend_names, marked

BY = "y ~ g + s(x, by=g)"


@pytest.mark.parametrize("plot", [plot_forest, *(getattr(GAM, name) for name in dir(GAM) if name.startswith("plot"))])
def test_every_plot_takes_the_same_layout_arguments(plot):
    assert {"ax", "figsize", "ncols", "color", "label"} <= set(inspect.signature(plot).parameters)


def test_the_figure_has_the_size_columns_and_colour_asked_for():
    figure = fitted(BY).plot(figsize=(3, 7), ncols=1, color="red", n=3)
    assert tuple(figure.get_size_inches()) == (3, 7)
    assert figure.axes[0].get_gridspec().get_geometry() == (3, 1)
    assert {marked(ax, "estimate")[0].get_color() for ax in figure.axes} == {to_rgba("red")}


@pytest.mark.parametrize("color", [["red", "green", "blue"], {"c": "blue", "b": "green", "a": "red"}])
def test_each_level_can_have_its_colour(color):
    lines = marked(fitted(BY).plot_predictions("x", by="g", n=2, color=color).axes[0], "estimate")
    assert [line.get_color() for line in lines] == [to_rgba(name) for name in ("red", "green", "blue")]


def test_two_models_on_one_axes_are_told_apart_and_both_in_view():
    ax = pyplot.subplots()[1]
    ax.set_title("Mine")
    fitted(BY).plot("s(x):gc", ax=ax, label="wide")
    fitted(BY).plot("s(x):ga", ax=ax, label="narrow")
    first, second = marked(ax, "estimate")
    assert first.get_color() != second.get_color()
    assert ax.get_ylim()[0] < band_of(ax)[0] < band_of(ax)[1] < ax.get_ylim()[1]
    assert (legend_names(ax), ax.get_ylabel(), ax.get_title()) == (["wide", "narrow"], "s(x)", "Mine")


def test_facets_have_their_own_predictions_and_rows():
    model = fitted(BY)
    axes = model.plot_predictions("x", facet="g", points=True, at={"g": ["c", "a"], "x": (0, 0.5)}, n=4).axes
    assert axes[0].get_ylim() == axes[1].get_ylim()
    for ax, level in zip(axes, "ca", strict=True):
        x, drawn = marked(ax, "estimate")[0].get_data()
        assert_allclose(drawn, model.predict({"x": x, "g": [level] * 4}))
        assert_allclose(marked(ax, "data")[0].get_xydata(), DATA.query("g == @level and x <= 0.5")[["x", "y"]])
        assert ax.get_title() == f"g = {level}"


def test_points_take_their_curve_s_colour_and_units_and_facets_share_a_legend():
    model = fitted("sqrt(count) ~ g + te(x, z, k=3)")
    axes = model.plot_predictions("x", by="g", facet="z", points=True, back_transform=True, n=2).axes
    assert [ax.get_legend() is not None for ax in axes] == [False, False, True]
    for position, level in enumerate("abc"):
        drawn = np.concatenate([marked(ax, "data")[position].get_ydata() for ax in axes])
        assert_allclose(np.sort(drawn), np.sort(DATA.loc[DATA["g"] == level, "count"]))
        assert marked(axes[0], "data")[position].get_color() == marked(axes[0], "estimate")[position].get_color()


def test_a_rate_ratio_is_drawn_about_one_on_a_logarithmic_axis():
    model, options = fitted("count ~ s(x)", "poisson"), {"transform": "exp", "reference": 0.5}
    (ax,) = model.plot(residuals=True, **options).axes
    table = model.partial_effect(0, level=0.9544997, **options)
    assert_allclose(marked(ax, "estimate")[0].get_ydata(), table["fit"])
    assert_allclose(band_of(ax), [table["lower"].min(), table["upper"].max()], rtol=1e-6)
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "rate ratio\nagainst x = 0.5")
    plain = marked(model.plot(residuals=True).axes[0], "residuals")[0].get_ydata()
    at_reference = model.partial_effect(0, {"x": [0.5]})["fit"][0]
    assert_allclose(marked(ax, "residuals")[0].get_ydata(), np.exp(plain - at_reference))


def test_a_ratio_of_curves_is_heavy_where_its_band_excludes_one():
    model, options = fitted(BY), {"levels": ["b", "c"], "transform": "exp"}
    figure, table = model.plot_differences(0, **options), model.differences(0, **options)
    away = (table["lower"] > 1) | (table["upper"] < 1)
    assert 0 < away.mean() < 1
    assert_allclose(marked(figure.axes[0], "excludes zero")[0].get_ydata(), table["fit"].where(away))
    assert figure.get_supxlabel().endswith("excludes 1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"figsize": 7}, "a width and a height"),
        ({"figsize": (7, 0)}, "positive number"),
        ({"ncols": 0}, "ncols must be"),
        ({"ncols": 2, "ax": "mine"}, "lay out a new figure"),
        ({"color": "rouge"}, "color must be"),
        ({"color": ["red"], "by": "g"}, "needs 3"),
        ({"color": {"a": "red"}, "by": "g"}, "no entry for"),
        ({"label": 1}, "label must be text"),
        ({"facet": "G"}, "Did you mean 'g'"),
        ({"facet": "g", "by": "g"}, "different columns"),
        ({"points": "yes"}, "points must be"),
    ],
)
def test_mistakes_are_explained_and_leave_no_figure(options, message):
    with pytest.raises(GAMError, match=message):
        fitted(BY).plot_predictions("x", n=2, **options)
    assert not pyplot.get_fignums()


def test_points_are_refused_where_the_predictions_have_other_units():
    with pytest.raises(GAMError, match="response's scale"):
        fitted("count ~ s(x)", "poisson").plot_predictions("x", type="link", points=True)
    with pytest.raises(GAMError, match="not in the units of rank"):
        fitted("rank ~ s(x)", "ocat").plot_predictions("x", points=True)
