import io
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.collections import PathCollection
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

from pygam_formula import GAM, GAMError, GAMWarning, backfit, gam
from tests.plotting.drawn import DATA, SIZED, SQUARES, band_of, fitted, marked, texts

ADDITIVE = "y ~ g + u + s(x) + s(log(w))"


def contours(ax):
    return [each for each in ax.collections if isinstance(each, ContourSet)]


def test_a_panel_draws_the_term_s_table():
    model = fitted(ADDITIVE)
    first, second = model.plot().axes
    table = model.partial_effect("s(x)")
    assert_allclose(first.lines[0].get_xydata(), table[["x", "fit"]])
    assert_allclose(band_of(first), [(table["fit"] - 2 * table["se"]).min(), (table["fit"] + 2 * table["se"]).max()])
    assert (first.get_xlabel(), first.get_ylabel()) == ("x", f"s(x,{round(model.edf['s(x)'], 2):g})")
    assert (second.get_xlabel(), second.get_xscale()) == ("w", "log")
    assert model.plot(1, raw=False).axes[0].get_xlabel() == "log(w)"


def test_options_choose_what_is_drawn():
    plot = partial(fitted(ADDITIVE).plot, **SIZED)
    assert len({ax.get_ylim() for ax in plot().axes}) == 1
    assert len({ax.get_ylim() for ax in plot(shared_scale=False).axes}) == 2
    assert [ax.get_xlabel() for ax in plot(all_terms=True).axes] == ["x", "w", "g", "u"]
    assert [ax.get_xlabel() for ax in plot(["u", 0]).axes] == ["u", "x"]
    assert not plot(0, se=False, rug=False).axes[0].collections
    assert [line.is_dashed() for line in plot(0, shade=False).axes[0].lines[:3]] == [False, True, True]
    assert len(fitted("y ~ u + g").plot().axes) == 2


@pytest.mark.parametrize("options", [{"band": "robust"}, {"band": "bootstrap"}, {"simultaneous": True}])
def test_other_bands_are_those_of_the_table(options):
    model = fitted("y ~ s(x) + s(z)")
    table = model.partial_effect(1, level=0.9545, **options)
    assert_allclose(band_of(model.plot(1, **options).axes[0]), [table["lower"].min(), table["upper"].max()], rtol=0.005)


def test_residuals_and_rugs_are_a_level_s_own_rows():
    model = fitted("y ~ g + s(x, by=g)")
    ax, own = model.plot("s(x):gb", residuals=True).axes[0], DATA["g"] == "b"
    expected = model.predict(type="terms")["s(x):gb"] + model.residuals("response")
    assert_allclose(marked(ax, "residuals")[0].get_xydata(), np.column_stack([DATA["x"], expected])[own])
    ticks = np.array(marked(ax, "rug")[0].get_segments())[:, 0, 0]
    assert np.abs(ticks[:, None] - DATA["x"][own].to_numpy()).min(axis=1).max() < 0.002


def test_the_marks_of_many_rows_stay_few():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(60_000), "y": rng.normal(size=60_000)})
    ax = gam("y ~ s(x, bs='cr')", data).plot(residuals=True).axes[0]
    assert len(marked(ax, "rug")[0].get_segments()) <= 501
    assert len(marked(ax, "residuals")[0].get_xdata()) == 25_000
    assert marked(ax, "residuals")[0].get_rasterized()


def test_groups_get_pictures_of_their_own():
    model = fitted('y ~ s(x, id, bs="fs", k=4) + s(g, z, bs="sz", k=4) + s(region, bs="re") + s(u, id, bs="re")')
    many, few, named, normal = model.plot().axes
    assert len(marked(many, "estimate")) == len(many.get_legend().get_texts()) == 20
    assert [text.get_text() for text in few.get_legend().get_texts()] == ["a", "b", "c"]
    effects = model.partial_effect("s(region)").sort_values("fit")
    assert [label.get_text() for label in named.get_xticklabels()] == list(effects["region"])
    assert_allclose(normal.lines[0].get_ydata(), np.sort(model.coef.filter(like="s(u,id)")))


def test_regions_with_outlines_make_a_map():
    model = fitted('y ~ s(region, bs="mrf", xt=list(polys=squares))')
    (shapes,) = (each for each in model.plot().axes[0].collections if isinstance(each, PathCollection))
    assert len(shapes.get_paths()) == len(SQUARES)
    effects = model.partial_effect(0).set_index("region")["fit"]
    assert_allclose(np.ma.filled(shapes.get_array(), np.nan), [effects.get(name, np.nan) for name in SQUARES])


def test_surfaces_of_each_kind():
    model = fitted("y ~ te(day, log(w), k=3)")
    heat, lines, solid = (model.plot(kind=kind).axes[0] for kind in (None, "contour", "perspective"))
    assert contours(heat)[0].filled
    assert heat.get_title().startswith("te(day,log(w),")
    corners = np.concatenate([path.vertices for path in contours(heat)[0].get_paths()])
    assert_allclose([corners[:, 0].min(), corners[:, 0].max()], dates.date2num(DATA["day"].iloc[[0, -1]]))
    assert sum(not each.filled for each in contours(lines)) == 3
    assert [text.get_text() for text in lines.get_legend().get_texts()] == ["−2 SE", "+2 SE"]
    assert solid.name == "3d"
    for ax in (heat, lines, solid):
        ax.figure.savefig(io.BytesIO(), dpi=30)


def test_a_surface_is_blank_far_from_the_data():
    model = gam("y ~ te(x, z, k=3)", DATA[DATA["x"] + DATA["z"] < 1])

    def furthest(**options):
        filled = contours(model.plot(**options).axes[0])[0]
        return np.concatenate([path.vertices for path in filled.get_paths()]).sum(axis=1).max()

    assert 1.05 < furthest() < 1 + 0.11 * 2**0.5
    assert furthest(too_far=0) > 1.7


def test_further_covariates_are_sliced_on_one_colour_scale():
    axes = fitted("y ~ te(u, x, z, d=c(1, 2), k=c(3, 8))").plot(slices=4, **SIZED).axes
    assert [(ax.get_xlabel(), ax.get_ylabel(), ax.get_title().split("\n")[1][:4]) for ax in axes] == [
        ("x", "z", "u = ")
    ] * 4
    assert len({tuple(contours(ax)[0].levels) for ax in axes}) == 1
    assert len(fitted("y ~ s(x, z, u, v, k=40)").plot(n=6, **SIZED).axes) == 9


def test_too_many_slices_are_cut_short_with_a_warning(monkeypatch):
    monkeypatch.setattr("pygam_formula.plotting.panels.MOST_FACETS", 3)
    with pytest.warns(GAMWarning, match="4 panels, so only the first 3"):
        assert len(fitted("y ~ s(x, z, u, v, k=40)").plot(n=2, slices=2, too_far=0, rug=False).axes) == 3


def test_the_sphere_is_a_globe_unless_the_data_are_local():
    assert not fitted('y ~ s(lat, lon, bs="sos", k=12)').plot().axes[0].get_frame_on()
    local = gam('y ~ s(lat, lon, bs="sos", k=12)', DATA.assign(lon=DATA["lon"] / 10)).plot().axes[0]
    assert (local.get_xlabel(), local.get_ylabel()) == ("lon", "lat")


def test_each_linear_predictor_has_its_own_scale():
    axes = fitted(("y ~ s(x) + s(u)", "~ s(z)"), "gaulss").plot(residuals=True).axes
    assert axes[0].get_ylim() == axes[1].get_ylim() != axes[2].get_ylim()
    assert axes[2].get_ylabel().startswith("s.1(z,")


def test_dates_are_on_the_axis_and_slopes_are_per_day():
    model = fitted("y ~ s(day)")
    assert "2021" in [text.get_text() for text in texts(model.plot())]
    assert model.plot_derivatives().axes[0].get_ylabel().endswith("per day")
    model.plot().axes[0].axvline(pd.Timestamp("2020-06-01"))


def test_names_stay_plain_text():
    data = DATA.assign(
        **{"$x_{$": DATA["x"], "$y^$": DATA["y"], "<b>$g$": DATA["g"].map({"a": r"$\no$", "b": "_b", "c": "<i>"})}
    )
    model = gam("`$y^$` ~ `<b>$g$` + s(`$x_{$`, by=`<b>$g$`, k=4)", data)
    figures = [model.plot(["<b>$g$".join("``"), 0]), model.plot_predictions("$x_{$", by="<b>$g$"), model.plot_fit()]
    figures += [
        model.plot_differences(0, levels=[r"$\no$", "_b"]),
        model.plot_map("$x_{$", "$y^$"),
        model.plot_predictions("$x_{$"),
    ]
    shown = [text for figure in figures for text in texts(figure)]
    assert {"$x_{$", r"$\no$", "_b", "<i>"} <= {text.get_text() for text in shown}
    assert not any(text.get_parse_math() for text in shown if "$" in text.get_text())


def test_derivatives_and_differences_are_heavy_where_the_band_excludes_zero():
    model = fitted("y ~ g + s(x, by=g)")
    pairs = model.plot_differences("s(x)").axes
    assert [ax.get_title() for ax in pairs] == ["a − b", "a − c", "b − c"]
    views = [
        (model.plot_derivatives(2).axes[0], model.derivatives(2)),
        (pairs[2], model.differences(0, levels=["b", "c"])),
    ]
    for ax, table in views:
        away = table["lower"] * table["upper"] > 0
        assert 0 < away.mean() < 1
        assert_allclose(marked(ax, "excludes zero")[0].get_ydata(), table["fit"].where(away))
    assert marked(fitted("y ~ te(x, z, k=4)").plot_derivatives(wrt="x").axes[0], "includes zero")


def test_a_model_without_rows_draws_the_same_but_for_the_rug():
    model = fitted("y ~ s(x) + te(z, w, k=3)")
    slim = pickle.loads(pickle.dumps(GAM(replace(model._fitted, observations=None))))

    def pixels(figure):
        figure.set_dpi(30)
        figure.canvas.draw()
        return np.asarray(figure.canvas.buffer_rgba())

    assert (pixels(slim.plot()) == pixels(model.plot(rug=False))).all()
    assert (
        pixels(slim.plot_predictions("w", "z")) == pixels(model.plot_predictions("w", "z", rug=False))
    ).mean() > 0.99
    for refused in (lambda: slim.plot(residuals=True), slim.plot_fit, slim.plot_diagnostics):
        with pytest.raises(GAMError, match="slim=True"):
            refused()


def test_a_classical_model_is_drawn_in_the_same_way():
    model = backfit("y ~ u + s(x, df=5) + lo(z)", DATA)
    assert_allclose(model.plot(residuals=True).axes[0].lines[1].get_ydata(), model.partial_effect(0)["fit"], atol=1e-9)


def test_the_user_s_own_axes_are_used_and_nothing_global_changes():
    model, before = fitted(ADDITIVE), dict(matplotlib.rcParams)
    figure, axes = pyplot.subplots(1, 3)
    assert model.plot(0, ax=axes[0]) is model.plot(ax=axes[1:]) is figure
    assert [ax.get_xlabel() for ax in figure.axes] == ["x", "x", "w"]
    assert pyplot.get_fignums() == [figure.number]
    assert model.plot().number in pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == before


def test_a_notebook_s_result_is_not_left_open_to_be_shown_again(monkeypatch):
    figure = fitted(ADDITIVE).plot(0)
    figure._repr_mimebundle_()
    assert pyplot.get_fignums()
    monkeypatch.setattr(
        "pygam_formula.plotting.figures.get_backend", lambda: "module://matplotlib_inline.backend_inline"
    )
    figure._repr_mimebundle_()
    assert not pyplot.get_fignums()


def test_matplotlib_is_imported_only_to_draw():
    code = (
        "import sys, pygam_formula as p; model = p.gam('accel ~ s(times)', p.datasets.load('mcycle'));"
        "model.partial_effect(0); print('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8").stdout.strip() == "False"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "image"}, "kind must be one of"),
        ({"se": -1}, "se must be"),
        ({"too_far": "no"}, "too_far must be"),
        ({"select": []}, "no term to plot"),
        ({"select": "s(q)"}, "no term 's"),
        ({"rug": "yes"}, "rug must be True or False"),
        ({"ax": "left"}, "ax must be matplotlib Axes"),
        ({"residuals": True, "type": "response"}, "link scale"),
    ],
)
def test_mistakes_are_explained_and_leave_no_figure(options, message):
    with pytest.raises(GAMError, match=message):
        fitted(ADDITIVE).plot(**options)
    assert not pyplot.get_fignums()


def test_axes_that_do_not_suit_are_refused():
    with pytest.raises(GAMError, match="2 panels, but ax has 1"):
        fitted(ADDITIVE).plot(ax=pyplot.gca())
    with pytest.raises(GAMError, match="projection"):
        fitted("y ~ te(x, z, k=4)").plot(kind="perspective", ax=pyplot.gca())


def test_a_long_label_stays_inside_the_figure():
    data = DATA.assign(region=DATA["g"].astype(str) + "_Mississippi")
    figure = gam("y ~ region + s(log(w), by=region, k=4)", data).plot()
    figure.draw_without_rendering()
    for ax in figure.axes:
        extent = ax.yaxis.label.get_window_extent()
        assert 0 <= extent.y0 < extent.y1 <= figure.bbox.height
        assert ax.get_ylabel().endswith("_Mississippi")
