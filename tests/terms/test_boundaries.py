"""Soap films in whole models, on Ramsay's horseshoe."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from pygam_formula import DataError, FormulaError, GAMError, bam, gam

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "soap.json").read_text(encoding="utf-8"))
DATA, NEW = pd.DataFrame(FIXTURE["data"]), pd.DataFrame(FIXTURE["new"])
CONTEXT = {name: FIXTURE[name] for name in ("shore", "known")}
FILM, KNOWN = (case["formula"] for case in FIXTURE["cases"][:2])
ON_LAND = pd.DataFrame({"v": [2.0, 2, 9], "w": [0.5, 0, 0]})


@cache
def fit(formula):
    return gam(formula, DATA, knots=FIXTURE["knots"], context=CONTEXT, method="REML")


def error(predictions):
    return np.sqrt(np.mean((np.asarray(predictions) - NEW["truth"].to_numpy()) ** 2))


@pytest.mark.parametrize("case", FIXTURE["cases"], ids=["so", "known", "sf", "te"])
def test_fits_are_mgcvs_but_for_the_grid(case):
    model = fit(case["formula"])
    ours = model.predict(NEW, se=True)
    assert len(model.coef) == case["size"]
    assert np.sqrt(np.mean(((ours["fit"] - case["fit"]) / case["se"]) ** 2)) < 0.3
    assert np.median(ours["se"] / case["se"]) == pytest.approx(1, abs=0.1)


def test_knots_that_were_placed_do_about_as_well_as_mgcvs_example():
    model = gam(FILM, DATA, context=CONTEXT, method="REML")
    assert error(model.predict(NEW)) < 1.1 * error(FIXTURE["cases"][0]["fit"])


def test_the_two_parts_make_the_whole():
    parts = FILM.replace('"so"', '"sf"') + FILM.replace('"so"', '"sw"').replace("y ~", " +")
    assert_allclose(fit(parts).predict(NEW), fit(FILM).predict(NEW), atol=1e-3)


@pytest.mark.parametrize("formula", [FILM, KNOWN])
def test_everything_is_nan_on_land_and_only_there(formula):
    model = fit(formula)
    for table in (
        model.predict(ON_LAND, interval="prediction"),
        model.sample(ON_LAND, n=3, what="response", seed=0),
        model.partial_effect(0, ON_LAND, simultaneous=True)[["fit", "lower"]],
        model.derivatives(0, data=ON_LAND, wrt="v")[["fit", "lower"]],
    ):
        assert table.notna().all(axis=1).tolist() == [True, False, False]
        assert table.isna().all(axis=1).tolist() == [False, True, True]


def test_an_average_over_land_is_refused():
    with pytest.raises(GAMError, match="outside the boundary of s"):
        fit(FILM).marginal_means(data=ON_LAND)
    with pytest.raises(GAMError, match="moved outside"):
        fit(FILM).contrasts("w")


def test_known_values_are_part_of_the_term():
    model, shore = fit(KNOWN), pd.DataFrame(FIXTURE["known"][0])
    assert_allclose(model.predict(shore, type="terms").iloc[:, 0], shore["f"], atol=1e-4)
    assert_allclose(model.partial_effect(0, shore)["fit"], shore["f"], atol=1e-4)
    assert_allclose(model.predict(DATA), model.fitted, atol=1e-9)
    assert_allclose(model.sample(NEW, n=400, what="mean", seed=0).mean(axis=1), model.predict(NEW), atol=0.03)
    assert model.marginal_means()["fit"].item() == pytest.approx(model.fitted.mean())
    # Along either arm the truth changes by one for each unit of v.
    slopes = model.derivatives(0, data={"v": [1.0, 1], "w": [0.5, -0.5]}, wrt="v")
    assert_allclose(slopes["fit"], [1, -1], atol=0.15)


@pytest.mark.parametrize("formula", [FILM, KNOWN])
def test_bins_never_move_a_row_onto_land(formula):
    shore = pd.DataFrame(FIXTURE["known"][0]).rename(columns={"f": "y"})
    data = pd.concat([DATA, shore, shore[["v", "w", "y"]].rolling(2).mean().dropna()])[["v", "w", "y"]]
    options = {"knots": FIXTURE["knots"], "context": CONTEXT}
    assert_allclose(
        bam(formula, data, discrete=True, **options).fitted, bam(formula, data, **options).fitted, atol=1e-4
    )


def test_a_film_has_no_second_derivative():
    with pytest.raises(GAMError, match="no second derivative along v"):
        fit(FILM).derivatives(0, order=2, wrt="v")


def test_the_integral_is_over_the_water():
    model = fit(FILM.replace("k=30", 'k=30, center="integral"'))
    assert model.partial_effect(0, n=100)["fit"].mean() == pytest.approx(0, abs=0.01)


def test_the_surface_is_clipped_to_the_boundary_which_is_drawn():
    ax = Figure().subplots()
    fit(FILM).plot(ax=ax)
    (shore,) = (line.get_xydata() for line in ax.lines if line.get_gid() == "boundary")
    assert_allclose([shore.min(axis=0), shore.max(axis=0)], [[-0.9, -0.9], [3.4, 0.9]], atol=0.01)
    region = ax.collections[0].get_clip_path().get_fully_transformed_path()
    assert region.contains_points(ax.transData.transform(ON_LAND.to_numpy())).tolist() == [True, False, False]


def test_rows_outside_are_named():
    data = pd.concat([DATA.head(50), ON_LAND.assign(y=0).set_axis(["wet", "quay", "town"])])
    with pytest.raises(DataError, match=r"leaves out 2 rows \(quay, town\)"):
        gam(FILM, data, context=CONTEXT)


def test_known_values_are_not_added_twice():
    with pytest.raises(FormulaError, match="would each add the known boundary values"):
        fit(KNOWN + KNOWN.replace('"so"', '"sw"').replace("y ~", " +"))


def test_the_whole_film_is_no_margin():
    with pytest.raises(FormulaError, match='Add a term with "sf" to one with "sw"'):
        fit(FIXTURE["cases"][3]["formula"].replace('"sf"', '"so"'))
