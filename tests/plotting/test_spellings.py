"""``level=`` beside ``se=``, ``term=`` beside ``select=``, and the options that are stated once for every plot."""

import inspect
from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from pygam_formula import GAM, GAMError, backfit, partially_linear, plot_forest, qgam, sparse_additive
from tests.plotting.drawn import DATA, SIZED, band_of, fitted

FORMULA = "y ~ u + s(x) + s(z)"
MAKERS = {
    "gam": lambda: fitted(FORMULA),
    "backfit": lambda: backfit("y ~ u + s(x, df=4) + s(z, df=2)", DATA),
    "sparse": lambda: sparse_additive(FORMULA, DATA[:120]),
    "partial": lambda: partially_linear("y ~ u + s(x)", DATA),
    "quantiles": lambda: qgam("y ~ u + s(x, k=5)", DATA[:150], [0.3, 0.7]),
}


@cache
def model_of(kind):
    return MAKERS[kind]()


@pytest.mark.parametrize("kind", MAKERS)
def test_a_level_gives_the_band_of_the_table_and_term_picks_the_panel(kind):
    model = model_of(kind)
    (ax,) = model.plot(term="s(x)", level=0.8, n=9, **SIZED).axes
    table = (model.models[0.3] if kind == "quantiles" else model).partial_effect("s(x)", n=9, level=0.8)
    assert_allclose(band_of(ax), [table["lower"].min(), table["upper"].max()])


def test_a_simultaneous_band_takes_the_level_too():
    options = {"level": 0.8, "simultaneous": True, "n": 9}
    table = fitted(FORMULA).partial_effect("s(x)", **options)
    (ax,) = fitted(FORMULA).plot("s(x)", se=True, **options, **SIZED).axes
    assert_allclose(band_of(ax), [table["lower"].min(), table["upper"].max()])


@pytest.mark.parametrize("kind", ["gam", "sparse", "quantiles"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se": 1, "level": 0.9}, "both set the band's width"),
        ({"se": False, "level": 0.9}, "both set the band's width"),
        ({"select": 0, "term": 0}, "two names for one argument"),
        ({"level": 95}, "level must be"),
    ],
)
def test_two_spellings_at_once_are_refused(kind, options, message):
    with pytest.raises(GAMError, match=message):
        model_of(kind).plot(**options)


def test_a_variance_function_s_band_takes_a_level():
    variance = fitted("y ~ s(z)").variance_function()
    (ax,) = variance.plot(level=0.5, **SIZED).axes
    table = variance.predict({"z": ax.lines[0].get_xdata()}, interval="confidence", level=0.5)
    assert_allclose(band_of(ax), [table["lower"].min(), table["upper"].max()])


@pytest.mark.parametrize(("level", "reach"), [(None, 1), (0.95, 1.959964)])
def test_the_band_of_a_path_s_deviance_takes_a_level(level, reach):
    table = model_of("sparse").cross_validation
    limits = table["deviance"].to_numpy() + np.outer([-reach, reach], table["se"])
    ax = model_of("sparse").plot_path(level=level, **SIZED).axes[1]
    assert_allclose(band_of(ax), [np.nanmin(limits), np.nanmax(limits)], rtol=1e-6)


@pytest.mark.parametrize(("kind", "name"), [("sparse", "plot_path"), ("backfit", "plot_convergence")])
def test_a_classical_plot_takes_its_axes_by_position_or_by_name(kind, name):
    plot, (first, second) = getattr(model_of(kind), name), pyplot.subplots(2)[1]
    assert plot(first) is plot(ax=second)
    assert len(first.lines) == len(second.lines) > 0
    assert inspect.signature(plot).bind(ax=first)


@pytest.mark.parametrize("plot", [GAM.plot_fit, GAM.plot_random_effects, plot_forest])
def test_the_shared_options_are_in_the_help_and_a_misspelt_one_is_explained(plot):
    assert "figsize: The new figure's width" in inspect.getdoc(plot)
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'colour'.*Did you mean 'color'"):
        plot(None, colour="red")


@pytest.mark.parametrize("kind", MAKERS)
def test_a_column_s_name_picks_its_only_term(kind):
    by_column, by_label = (model_of(kind).plot(each, n=3, **SIZED).axes[0] for each in ("x", "s(x)"))
    assert by_column.get_ylabel() == by_label.get_ylabel()
    assert band_of(by_column) == band_of(by_label)


def test_a_column_s_name_picks_the_curves_of_all_levels_but_not_one_of_two_terms():
    model = fitted("y ~ g + s(x, by=g)")
    for plot in (model.plot, model.plot_derivatives, model.plot_differences):
        assert len(plot(term="x", n=3, **SIZED).axes) == 3
    with pytest.raises(GAMError, match=r"could mean s\(x\) or ti\(x,z\)"):
        fitted("y ~ s(x, k=4) + ti(x, z, k=3)").plot("x")
