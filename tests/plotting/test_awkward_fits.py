"""Separation, which makes limits vast or infinite; and years, which are not to be written as amounts."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import gam, plot_forest
from tests.plotting.drawn import DATA, SIZED, band_of, legend_names, marked, texts

pytestmark = pytest.mark.filterwarnings("ignore::pygam_formula.GAMWarning")


@pytest.mark.parametrize("upper", [np.inf, 1e200, 1e4])
def test_an_unbounded_bar_runs_off_the_panel_and_sets_no_scale(upper):
    table = pd.DataFrame({"g": list("abc"), "fit": [1, 2, 0], "lower": [0.5, 1.5, 0], "upper": [1.5, 2.5, upper]})
    (ax,) = plot_forest(table).axes
    (start, _), (end, _) = ax.collections[0].get_segments()[2]
    assert start == 0
    assert 2.5 < ax.get_xlim()[1] < 3 < end < np.inf
    (arrow,) = marked(ax, "runs off")
    assert (arrow.get_marker(), list(arrow.get_ydata())) == (">", [2])


def test_ordinary_bars_stay_within_the_panel():
    table = pd.DataFrame({"g": list("abc"), "fit": [1, 2, 0], "se": [0.1, 0.1, 5]})
    (ax,) = plot_forest(table).axes
    assert ax.get_xlim()[1] > 9.8
    assert not marked(ax, "runs off")


def test_the_band_of_a_level_without_events_is_drawn_and_flattens_no_other_facet():
    model = gam("count ~ g + x", DATA.assign(count=DATA["count"] * (DATA["g"] != "c")), "poisson")
    *_, empty = axes = model.plot_predictions("x", facet="g", **SIZED).axes
    assert band_of(empty)[1] > -np.log(0.025) / len(DATA)  # the exact limit, had it all the rows
    assert all(ax.get_ylim()[1] < 2 * DATA["count"].max() for ax in axes)


def test_a_separated_smooth_leaves_the_shared_scale():
    data = DATA.assign(event=DATA["y"] > 1.5, debt=0.0)
    data.loc[data.index[~data["event"]][:15], "debt"] = np.geomspace(1, 1e4, 15)
    figure = gam("event ~ s(x, k=5) + s(z, k=5) + s(debt, k=4)", data, "binomial").plot(**SIZED)
    x, z, debt = (ax.get_ylim() for ax in figure.axes)
    assert x == z
    assert np.ptp(x) < 15 < np.ptp(debt)
    assert "scale of its own" in figure.get_supxlabel()


def test_years_are_written_in_full_and_without_commas():
    data = DATA.assign(year=2020 + DATA["u"], lon=DATA["z"])
    model, years = gam("y ~ x + year + lon", data), {"year": [2020, 2020.5]}
    by = model.plot_predictions("x", by="year", at=years, **SIZED)
    assert legend_names(by.axes[0]) == ["2020", "2020.5"]
    facets = model.plot_predictions("x", facet="year", at=years, **SIZED)
    assert [ax.get_title() for ax in facets.axes] == ["year = 2020", "year = 2020.5"]
    held = model.plot_predictions("x", at={"year": 2020.5}, **SIZED)
    assert "2020.5" in held.get_supxlabel()
    for figure in (model.plot_predictions("year", **SIZED), gam("year ~ x + z", data).plot_map("x", "z", "data")):
        written = [each.get_text() for each in texts(figure)]
        assert any(each.startswith("2020.") for each in written)
        assert not any("2,0" in each or "e3" in each for each in written)


def test_a_row_s_infinite_bar_runs_off_the_plot_of_the_fit():
    data = DATA.assign(count=DATA["count"] * (DATA["g"] != "c"))
    (ax,) = gam("count ~ g + x", data, "poisson").plot_fit(binned=False, **SIZED).axes
    ends = np.array([segment[-1, 0] for segment in ax.collections[0].get_segments()])
    assert np.isfinite(ends).all()
    assert list(ends > ax.get_xlim()[1]) == list(data["g"] == "c")


def test_a_logarithmic_axis_groups_all_its_thousands_or_none():
    model = gam("y ~ s(log(size), k=4)", DATA.assign(size=10 ** (1 + 4 * DATA["x"])))
    written = {each.get_text() for each in texts(model.plot(**SIZED))}
    assert {"1,000", "10,000"} <= written
