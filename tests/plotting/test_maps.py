"""Maps of predictions on a grid, and colours for skewed values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMError, GAMWarning, gam, load
from pygam_formula.inference.diagnostics.maps import decile_breaks, signed_breaks
from tests.plotting.drawn import DATA, SIZED, fitted

GRID = pd.DataFrame(
    [(lon, lat, month) for month in (5, 6) for lat in np.linspace(-60, 60, 11) for lon in np.linspace(-90, 90, 21)],
    columns=["lon", "lat", "month"],
)
MAY = GRID[GRID["month"] == 5]
FORMULA = "count ~ s(lon, lat, k=8) + factor(month)"


def rare_counts():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"a": rng.random(500), "b": rng.random(500)})
    data["y"] = (rng.random(500) < 0.01 + 0.1 * data["a"]) * rng.integers(100, 200, 500)
    return gam("y ~ a + b", data, "quasipoisson")


def test_a_grid_has_a_cell_for_each_prediction_and_facets_share_their_colours():
    model = fitted(FORMULA, "poisson")
    # The grid has more rows than the fit, and so all of its labels.
    axes = model.plot_map("lon", "lat", ["fit", "se", "cv"], data=GRID, facet="month", **SIZED).axes
    expected = model.predict(GRID, se=True).eval("cv = se / fit")
    for name, pair in zip(expected, np.reshape(axes, (3, 2)), strict=True):
        may, june = (ax.collections[0] for ax in pair)
        assert_allclose([may.get_array(), june.get_array()], expected[name].to_numpy().reshape(2, 11, 21))
        assert_allclose(may.norm.boundaries, june.norm.boundaries)
    assert axes[1].get_title() == "predicted count\nmonth = 6"
    assert_allclose(axes[0].get_xlim(), [-94.5, 94.5])


def test_cells_that_the_grid_lacks_are_blank():
    figure = fitted(FORMULA, "poisson").plot_map("lon", "lat", data=MAY[MAY["lon"] != 0], **SIZED)
    assert (np.ma.getmaskarray(figure.axes[0].collections[0].get_array()) == (np.arange(21) == 10)).all()


def test_scattered_new_rows_are_dots_beside_the_data_of_the_fit():
    model, new = fitted(FORMULA, "poisson"), DATA[:50].assign(month=5)
    data, fit = (ax.collections[0] for ax in model.plot_map("lon", "lat", ["data", "fit"], data=new, **SIZED).axes)
    assert len(data.get_array()) == len(DATA)
    assert_allclose(np.sort(fit.get_array()), np.sort(model.predict(new)))


def test_the_frame_of_the_fit_is_no_grid_and_can_give_the_facets():
    model = fitted(FORMULA, "poisson")
    axes = model.plot_map("lon", "lat", "residuals", data=DATA[::-1], facet="g", **SIZED).axes
    for ax, (_, own) in zip(axes, model.residuals("response").groupby(DATA["g"]), strict=True):
        assert_allclose(np.sort(ax.collections[0].get_array()), np.sort(own))


def test_a_slim_model_maps_a_grid(tmp_path):
    model = fitted(FORMULA, "poisson")
    model.save(tmp_path / "model", slim=True)
    cells = load(tmp_path / "model").plot_map("lon", "lat", data=MAY, **SIZED).axes[0].collections[0]
    assert_allclose(cells.get_array().ravel(), model.predict(MAY))


def test_mistakes_with_a_grid():
    with pytest.warns(GAMWarning, match="share a place.*facet="):
        fitted(FORMULA, "poisson").plot_map("lon", "lat", data=GRID, **SIZED)
    with pytest.raises(GAMError, match="no coefficient of variation"):
        fitted("rank ~ lon + lat", "ocat(R=3)").plot_map("lon", "lat", "cv")
    with pytest.raises(GAMError, match=r"must hold the rows of the fit.*'lon'"):
        fitted("y ~ u").plot_map("lon", "lat", ["data", "fit"], data=GRID.assign(u=0.5))


def test_a_rare_event_has_colours_for_its_presences_its_fit_and_each_sign_of_residual():
    figure = rare_counts().plot_map("a", "b", ["data", "fit", "residuals"], **SIZED)
    data, fit, residuals = (ax.collections[0] for ax in figure.axes)
    assert ((data.norm(data.get_array()) == 0) == (data.get_array() == 0)).all()
    assert_allclose(np.histogram(fit.get_array(), fit.norm.boundaries)[0], 50, atol=1)
    red, _, blue, _ = residuals.to_rgba(residuals.get_array()).T
    assert ((red > blue) == (residuals.get_array() > 0)).all()


@pytest.mark.parametrize("seed", range(20))
def test_breaks_rise_and_cover_any_values(seed):
    rng = np.random.default_rng(seed)
    values = (rng.standard_cauchy(200) * (rng.random(200) < rng.random() ** 3)).round(seed % 3) + seed % 2
    for breaks in (decile_breaks(values), signed_breaks(values)):
        assert len(breaks) > 1
        assert (np.diff(breaks) > 0).all()
        assert breaks[0] <= values.min() <= values.max() <= breaks[-1]


def test_outlying_rows_leave_a_surface_its_colours():
    surface = rare_counts().plot_predictions("a", "b", points=True, **SIZED).axes[0].collections[0]
    assert surface.levels[-1] < 100  # the least presence


def test_a_peaked_surface_has_logarithmic_colours():
    data = DATA.assign(count=np.random.default_rng(0).poisson(np.exp(8 * DATA["x"] + 4 * DATA["z"] - 4)))
    levels = gam("count ~ x + z", data, "poisson").plot_predictions("x", "z", **SIZED).axes[0].collections[0].levels
    assert levels[1] < np.exp(2) / 4  # the truth's median is e²
    assert levels[-1] > np.exp(7.5)


@pytest.mark.parametrize(
    "moved",
    [lambda lon: (lon / 87).round(2), lambda lon: lon**3 / 8100, lambda lon: lon + 1e-9 * np.sin(lon.index)],
    ids=["rounded", "uneven", "rounding error"],
)
def test_an_imperfect_lattice_has_a_cell_around_each_place(moved):
    model, grid = fitted(FORMULA, "poisson"), MAY.assign(lon=moved(MAY["lon"]))
    cells = model.plot_map("lon", "lat", "se", data=grid, **SIZED).axes[0].collections[0]
    assert_allclose(cells.get_array(), model.predict(grid, se=True)["se"].to_numpy().reshape(11, 21))
    assert list(np.digitize(grid["lon"][:21], cells.get_coordinates()[0, :, 0])) == list(range(1, 22))
