import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform

from pygam_formula import GAMError, gam


def survey(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"y": rng.normal(size=n), "east": rng.integers(8, size=n), "north": rng.integers(6, size=n)})


def test_semivariances_are_half_the_mean_squared_differences_with_a_bin_for_repeated_places():
    data = survey(60).astype(float).assign(w=1)
    data.loc[3, "east"], data.loc[5, "w"], data.loc[7, "y"] = np.nan, 0, np.nan
    table = gam("y ~ 1", data, weights="w").variogram("east", data["north"], bins=3, max_distance=3, type="response")
    kept = data.drop([3, 5, 7])
    pairs = pd.DataFrame({"distance": pdist(kept[["east", "north"]]), "semivariance": pdist(kept[["y"]]) ** 2 / 2})
    bins = pairs.groupby(pd.cut(pairs["distance"], [-1, 0, 1, 2, 3]), observed=True)
    assert_allclose(table[["distance", "semivariance"]], bins.mean())
    assert list(table["pairs"]) == list(bins.size())


def test_independent_residuals_leave_the_limits_at_their_rate():
    model, rng = gam("y ~ 1", survey(40)), np.random.default_rng(1)
    table = pd.concat(model.variogram(*rng.random((2, 40)), level=0.8, seed=seed) for seed in range(30))
    assert table["semivariance"].between(table["lower"], table["upper"]).mean() == pytest.approx(0.8, abs=0.07)


def test_correlated_residuals_fall_below_the_limits():
    data = survey(150)
    covariance = np.exp(-squareform(pdist(data[["east", "north"]]))) + 0.3 * np.eye(150)
    nearest = gam("y ~ 1", data.assign(y=np.linalg.cholesky(covariance) @ data["y"])).variogram("east", "north").iloc[0]
    assert nearest["semivariance"] < nearest["lower"] / 2


def test_many_rows_at_few_places_make_a_bounded_number_of_pairs():
    table = gam("y ~ 1", survey(20_000)).variogram("east", "north", max_distance=1)
    assert table["pairs"].sum() == pytest.approx(2e6, rel=0.1)
    assert_allclose(table["semivariance"], 1, atol=0.05)


@pytest.mark.parametrize(
    ("places", "options", "message"),
    [
        ((np.ones(9), np.ones(9)), {}, "two places"),
        ((np.arange(9), "north"), {"max_distance": 0.5}, "larger max_distance"),
        ((list("abcdefghi"), "north"), {}, "used as a number"),
        (("east", "north"), {"bins": 0}, "bins"),
    ],
)
def test_mistakes_are_named(places, options, message):
    with pytest.raises(GAMError, match=message):
        gam("y ~ 1", survey(9)).variogram(*places, **options)
