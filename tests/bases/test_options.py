import re

import numpy as np
import pytest

from pygam_formula.errors import DataError, FormulaError, GAMWarning
from tests.bases.building import build, values

RNG = np.random.default_rng(2)
X = np.linspace(0, 1, 50)
PLANE, SPACE = RNG.uniform(size=(60, 2)), RNG.uniform(size=(120, 3))


@pytest.mark.parametrize(
    ("bs", "x", "options", "message"),
    [
        ("tp", X, {"k": 2}, "k must be from 3 to 50, the number of distinct values, not 2"),
        ("tp", X, {"k": 51}, "k must be from 3 to 50"),
        ("tp", X, {"m": 1.5}, "m must be a whole number from 1 to 8"),
        ("tp", PLANE, {"m": 1}, "m must be a whole number from 2 to 8"),
        ("tp", X, {"m": (2, 0, None)}, "not c(2, 0, NA)"),
        ("tp", X, {"xt": {"maxknots": 20}}, "Did you mean 'max.knots'?"),
        ("tp", X, {"xt": 20}, "xt must be a list with max.knots or seed"),
        ("tp", X, {"xt": {"max.knots": "a"}}, "max.knots must be a whole number"),
        ("tp", X, {"xt": {"seed": 0.5}}, "seed must be a whole number"),
        ("tp", X, {"xt": {"max.knots": 8}}, "k is 10, but there are only 8 knots"),
        ("tp", X, {"knots": [0, 1, 1]}, "k is 10, but there are only 2 knots"),
        ("tp", X, {"knots": [0, np.nan]}, "knots must be finite"),
        ("cr", X, {"knots": [0, 0.5, 1]}, "must equal k, which is 10, but 3 were given"),
        ("cr", X, {"k": 3, "knots": [0, 1, 1]}, "1 is repeated"),
        ("cc", X, {"k": 3}, "k must be from 4 to 50"),
        ("cc", X, {"knots": [0, 0.9]}, "knots must cover the data, which run from 0 to 1"),
        ("cc", X, {"knots": [0, 0.5, 1]}, "must be 2 or 10, not 3"),
        ("cp", X, {"knots": [0, 0.5, 1]}, "must be 2 or 11, not 3"),
        ("cp", X, {"knots": [0.1, 1]}, "knots must cover the data"),
        ("ps", X, {"k": 3}, "k must be at least 4"),
        ("ps", X, {"m": -1}, "whole numbers from 0 to 8"),
        ("ps", X, {"knots": [0, 0.5, 1]}, "must be 2 or 14, not 3"),
        ("ps", X, {"knots": np.linspace(0, 1, 14)}, "knots must cover the data"),
        ("bs", X, {"m": (2, 3)}, "orders of derivative from 0 to the degree, not c(2, 3)"),
        ("bs", X, {"knots": [0, 0.5, 1]}, "must be 2, 4 or 14, not 3"),
        ("rk", X, {"knots": [0.5, 2]}, "inside the range of the data"),
        ("rk", X, {"k": 6, "knots": [0.5]}, "must be 4, not 1"),
        ("ds", PLANE, {"m": (1, 0)}, "m + s above 1"),
        ("ds", PLANE, {"m": (2, 1)}, "strictly between -1 and 1"),
        ("gp", X, {"m": 6}, "5 (Matern 3.5)"),
        ("gp", X, {"m": (2, 1, 3)}, "a power above 0 and at most 2"),
        ("sos", PLANE, {"m": 5}, "from -2 to 4"),
        ("ad", X, {"k": 10, "m": 8}, "from 1 to 7 for this k"),
        ("ad", X, {"k": 6}, "k is too small for m=5"),
        ("ad", X, {"xt": {"bs": "tp"}}, "one of 'ps', 'cr', 'cc', 'cp'"),
        ("ad", PLANE, {"k": 100}, "9 penalties on 10,000 coefficients are too large"),
        ("ad", SPACE, {}, "one or two covariates"),
    ],
)
def test_a_wrong_option_names_the_term_and_what_is_allowed(bs, x, options, message):
    with pytest.raises(FormulaError, match=rf"^s\(x\): .*{re.escape(message)}"):
        build(bs, x, **options)


@pytest.mark.parametrize(
    ("bs", "x", "message"),
    [
        ("cc", [1, 2, 3], "at least 4 distinct values, but the data have 3"),
        ("tp", PLANE[:3], "at least 4 distinct values"),
        ("sos", 180 * PLANE, "latitude first"),
        ("tp", 1e100 * X, "Rescale"),
    ],
)
def test_unusable_data_are_explained(bs, x, message):
    with pytest.raises(DataError, match=message):
        build(bs, x)


@pytest.mark.parametrize("bs", ["tp", "ts", "cr", "cs", "rk", "ds", "gp"])
def test_the_default_k_is_lowered_to_the_number_of_distinct_values(bs):
    with pytest.warns(GAMWarning, match="only 5 distinct values"):
        basis = build(bs, [0.1 + 0.2, 0.3, 2, 2, 4, 5, 9])
    assert np.linalg.matrix_rank(values(basis, [0.3, 2, 4, 5, 9])) == len(basis.penalties()[0]) == 5


@pytest.mark.parametrize(
    ("bs", "x", "size"),
    [
        ("tp", SPACE, 110),
        ("ds", PLANE, 33),
        ("ds", SPACE, 104),
        ("gp", PLANE, 33),
        ("gp", SPACE, 104),
        ("sos", PLANE, 50),
        ("ad", X, 40),
        ("ad", PLANE, 225),
    ],
)
def test_default_sizes_are_mgcvs(bs, x, size):
    assert values(build(bs, x), x).shape[1] == size


def test_a_margins_default_replaces_the_basiss_own():
    assert values(build("tp", X, default_k=5), X).shape[1] == 5


def test_an_m_that_has_no_effect_is_pointed_out():
    with pytest.warns(GAMWarning, match="m has no effect"):
        build("cr", X, m=1)


@pytest.mark.parametrize("bs", ["tp", "cr", "cc", "ps"])
def test_options_meant_for_another_margin_are_passed_over(bs):
    assert np.array_equal(values(build(bs, X, m=2, xt={"nb": {}}), X), values(build(bs, X), X))


@pytest.mark.filterwarnings("ignore:.*k was lowered")
@pytest.mark.parametrize("bs", ["ps", "bs", "cp", "ad", "rk", "gp"])
def test_outliers_that_defeat_a_basis_are_pointed_out(bs):
    with pytest.warns(GAMWarning, match="outliers stretch the range"):
        build(bs, np.append(X, 999999))
