"""Long names, many levels, small panels and dark backgrounds leave a plot readable, and true."""

import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

from pygam_formula import GAM, GAMError, gam
from pygam_formula.plotting import labels
from tests.plotting.drawn import DATA, fitted, legend_names, marked

NUMBER = DATA["id"].astype(int)
NAMED = DATA.assign(taxon=[f"Cyclopoid copepods {each % 8}" for each in NUMBER], site=(NUMBER // 5).astype(str))


def overlap(artists):
    return any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(artists, 2))


def test_a_legend_is_clear_of_the_data_and_of_the_user_s_title():
    figure, ax = pyplot.subplots(figsize=(3.5, 2.75), layout="constrained")
    gam("y ~ taxon + x", NAMED).plot_predictions("x", by="taxon", ax=ax)
    title = ax.set_title("C. Panel title")
    figure.draw_without_rendering()
    assert not overlap([title, ax.get_legend(), ax.patch])
    assert ax.get_position().height > 0.65
    assert ax.get_position().width > 0.45


def test_without_a_layout_engine_the_legend_stays_off_the_next_panel():
    _, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3))
    gam("y ~ taxon + x", NAMED).plot_predictions("x", by="taxon", ax=left)
    assert left.get_legend().get_window_extent().x1 < right.bbox.x0


def test_twenty_curves_all_look_different_and_more_get_a_sample_of_names():
    (ax,) = fitted("y ~ factor(id) + x").plot_predictions("x", by="id", n=3).axes
    assert sorted(legend_names(ax)) == sorted(set(DATA["id"]))
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in marked(ax, "estimate")}) == 20
    data = DATA.assign(id=(DATA.index % 40).astype(str))
    model = gam("y ~ factor(id) + x", data)
    heights = model.predict(data[:40].assign(x=0)).set_axis(data["id"][:40])
    names = legend_names(model.plot_predictions("x", by="id", n=3).axes[0])
    assert (names[0], names[-1]) == (heights.idxmax(), heights.idxmin())


def test_long_level_names_run_down_the_side_and_take_nothing_from_the_panel():
    jobs = DATA["g"].map(lambda level: f"Professional, scientific and technical services {level}")
    (short,), (long,) = (gam("y ~ g", data).plot().axes for data in (DATA, DATA.assign(g=jobs)))
    for ax in (short, long):
        ax.figure.draw_without_rendering()
    assert [" ".join(each.get_text().split()) for each in long.get_yticklabels()] == sorted(set(jobs))
    assert (long.bbox.size > 0.9 * short.bbox.size).all()


def test_shortened_names_stay_distinct_and_wrapped_ones_whole():
    rng = np.random.default_rng(0)
    for _ in range(50):
        stem = "".join(rng.choice(list("abcdef _,:"), 70))
        names = [stem[:at] + str(digit) + stem[at:] for digit, at in enumerate(rng.integers(70, size=4))]
        assert len(set(labels.shortened(names, 12))) == 4
        lines = labels.wrapped(stem, 20).split("\n")
        assert max(map(len, lines)) <= 20
        assert "".join(lines).replace(" ", "") == stem.replace(" ", "")


@pytest.mark.parametrize("inches", [6, 12])
def test_ticks_never_collide_and_the_figure_can_be_pickled(inches):
    data = DATA.assign(dens=8e5 ** DATA["x"], money=9e5 * DATA["z"])
    figure = gam("y ~ log(dens) + money + day + factor(id)", data).plot(figsize=(inches, 2), ncols=4)
    figure.draw_without_rendering()
    for ax in figure.axes:
        low, high = ax.get_xlim()
        shown = [each for each in ax.get_xticklabels() if low <= each.get_position()[0] <= high]
        assert len(shown) >= 2
        assert not overlap(shown)
    pyplot.close(figure)
    assert pickle.loads(pickle.dumps(figure)).axes[1].xaxis.get_major_formatter()(2e5) == "200,000"


def test_marks_show_on_a_dark_background():
    with pyplot.style.context("dark_background"):
        (ax,) = fitted("y ~ s(x) + s(z)").plot(0, residuals=True).axes
    assert marked(ax, "rug")[0].get_colors()[:, :3].min() > 0.6
    assert all(np.mean(to_rgb(marked(ax, name)[0].get_color())) > 0.4 for name in ("estimate", "residuals"))


def test_nested_groups_are_drawn_only_where_they_exist():
    model = gam('y ~ s(site, id, bs="re")', NAMED, method="REML")
    for each in (model, GAM(replace(model._fitted, observations=None))):
        assert len(marked(each.plot().axes[0], "estimate")[0].get_ydata()) == 20
    axes = gam('y ~ site + x + s(id, bs="re")', NAMED).plot_predictions("x", by="id", facet="site", n=2).axes
    assert [sorted(map(int, legend_names(ax))) for ax in axes] == np.arange(20).reshape(4, 5).tolist()


@pytest.mark.filterwarnings("ignore:The model is rank deficient")
def test_an_empty_cell_of_an_interaction_is_not_drawn():
    data = NAMED[(NAMED["g"] != "b") | (NAMED["site"] != "2")]
    dots = marked(gam("y ~ site * g", data).plot("site:g").axes[0], "estimate")
    assert np.argwhere(np.isnan([each.get_ydata() for each in dots])).tolist() == [[1, 2]]


def test_the_note_explains_only_what_is_drawn():
    model = fitted('y ~ s(x, id, bs="fs", k=4) + s(g, z, bs="sz", k=4) + s(region, bs="re") + s(u, id, bs="re")')
    assert not model.plot_derivatives(0, n=5).get_supxlabel()
    assert model.plot_derivatives(1, n=5).get_supxlabel().startswith("Heavy where the 95% pointwise band")


def test_rare_counts_are_compared_in_bins():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.sort(rng.random(3000))})
    data["y"] = rng.poisson(0.1 * np.exp(data["x"]))
    model = gam("y ~ x", data, "poisson")
    (ax,) = model.plot_fit().axes
    expected, actual = (np.reshape(np.asarray(each), (12, 250)).mean(axis=1) for each in (model.fitted, data["y"]))
    assert_allclose(marked(ax, "estimate")[0].get_data(), [expected, actual])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(bars[:, 1] - actual, 1.959964 * np.sqrt(expected / 250), rtol=1e-6)
    assert not ax.get_title()
    assert len(marked(model.plot_fit(None, binned=False).axes[0], "rows")[0].get_xdata()) == 3000
    with pytest.raises(GAMError, match="no prediction limits"):
        model.plot_fit("prediction", binned=True)
