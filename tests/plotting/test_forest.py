import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMError, plot_forest
from tests.plotting.drawn import fitted, legend_names, marked

MEANS = pd.DataFrame({"g": list("abab"), "age": [20, 20, 40, 40], "fit": [1.0, 3, 2, 5], "se": 0.5})
MEANS = MEANS.assign(lower=MEANS["fit"] - 1, upper=MEANS["fit"] + 1)
CONTRASTS = MEANS.rename(columns={"g": "level_1"}).assign(level_2="c", p_value=0.5)
LIMITS = ["fit", "lower", "upper"]


def row_names(ax):
    return [each.get_text() for each in ax.get_yticklabels()]


def null_lines(ax):
    return [line.get_xdata()[0] for line in ax.lines if not line.get_gid()]


def test_each_row_is_a_dot_with_a_bar_from_the_top_down():
    (ax,) = plot_forest(MEANS).axes
    assert (row_names(ax), ax.get_ylabel()) == (["a, 20", "b, 20", "a, 40", "b, 40"], "g, age")
    assert_allclose(marked(ax, "estimate")[0].get_data(), [MEANS["fit"], range(4)])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], MEANS[["lower", "upper"]])
    assert ax.yaxis_inverted()
    assert not null_lines(ax)


def test_differences_are_about_zero_and_ratios_about_one_even_when_rounded():
    (ax,) = plot_forest(CONTRASTS[:2]).axes
    assert (row_names(ax), ax.get_title()) == (["a vs c", "b vs c"], "age = 20")
    assert (null_lines(ax), ax.get_xscale(), ax.get_xlabel()) == ([0], "linear", "difference")
    (ax,) = plot_forest(CONTRASTS.assign(**np.exp(CONTRASTS[LIMITS] / 5).round(3))).axes
    assert (null_lines(ax), ax.get_xscale(), ax.get_xlabel()) == ([1], "log", "ratio")


def test_relativities_are_known_by_their_reference_row():
    table = fitted("count ~ factor(month)", "poisson").partial_effect("factor(month)", reference=6, transform="exp")
    (ax,) = plot_forest(table).axes
    assert (row_names(ax), null_lines(ax), ax.get_xscale()) == (list("5678"), [1], "log")


def test_a_model_s_own_tables_get_the_right_line_and_scale():
    model = fitted("count ~ factor(month)", "poisson")
    tables = [model.marginal_means("month"), model.contrasts("month", comparison="ratio"), model.conf_int()]
    axes = [plot_forest(table).axes[0] for table in tables]
    assert [(null_lines(ax), ax.get_xscale()) for ax in axes] == [([], "linear"), ([1], "log"), ([0], "linear")]
    assert row_names(axes[1]) == ["6 vs 5", "7 vs 5", "8 vs 5"]


def test_limits_of_zero_and_infinity_run_off_the_panel():
    table = pd.DataFrame({"estimate": [2, 3], "lower": [1, 0], "upper": [4, np.inf]}, index=["age", "separated"])
    (ax,) = plot_forest(table).axes
    (low, high), bar = ax.get_xlim(), ax.collections[0].get_segments()[1][:, 0]
    assert bar[0] < 0.5 < low < high < 5 < bar[1]


def test_columns_can_become_colours_or_panels():
    (ax,) = plot_forest(MEANS, by="age").axes
    assert (row_names(ax), legend_names(ax)) == (["a", "b"], ["20", "40"])
    assert_allclose([each.get_xdata() for each in marked(ax, "estimate")], [[1, 3], [2, 5]])
    assert [ax.get_title() for ax in plot_forest(MEANS, facet="age").axes] == ["age = 20", "age = 40"]


def test_a_second_table_finds_its_rows_by_name():
    table = MEANS[LIMITS].set_axis(list("pqrs")).rename(columns={"fit": "estimate"})
    (ax,) = plot_forest(table[:3], sort=True).axes
    plot_forest(table[[True, False, False, True]], ax=ax)
    assert row_names(ax) == list("qrps")
    x, y = marked(ax, "estimate")[1].get_data()
    assert (list(x), list(np.round(y))) == ([1, 5], [2, 3])


def test_effects_with_standard_errors_get_a_panel_each():
    effects = pd.DataFrame({"(Intercept)": [1.0, -1], "t": [0.1, 0.2]}, index=pd.Index(["s1", "s2"], name="subject"))
    axes = plot_forest(pd.concat({"fit": effects, "se": effects.abs()}, axis=1)).axes
    assert [ax.get_xlabel() for ax in axes] == ["(Intercept)", "t"]
    assert_allclose(axes[1].collections[0].get_segments()[1][:, 0], [0.2 - 0.392, 0.2 + 0.392], atol=1e-4)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (MEANS["fit"], {}, "draws a DataFrame"),
        (MEANS[["g", "fit"]], {}, "needs the columns"),
        (MEANS[:0], {}, "at least one row"),
        (MEANS.assign(fit="high"), {}, "must hold numbers"),
        (MEANS.drop(columns="age"), {}, "More than one row"),
        (MEANS, {"by": "Age"}, "Did you mean 'age'"),
        (MEANS.assign(fit=-1.0), {"log": True}, "positive estimates"),
        (MEANS, {"null": "one"}, "null must be"),
    ],
)
def test_mistakes_are_explained(table, options, message):
    with pytest.raises(GAMError, match=message):
        plot_forest(table, **options)


def test_level_sets_the_limits_of_a_table_that_has_only_errors():
    (ax,) = plot_forest(MEANS[["fit", "se"]], level=0.8).axes
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends - MEANS[["fit"]].to_numpy(), [[-0.640776, 0.640776]] * 4, 1e-5)
    with pytest.raises(GAMError, match="limits of its own"):
        plot_forest(MEANS, level=0.8)
