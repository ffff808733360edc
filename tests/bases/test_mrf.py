import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from pygam_formula.columns.values import level_name
from pygam_formula.errors import FormulaError
from tests.bases.building import MGCV, build, values

COLUMBUS = MGCV["mrf"]
CHAIN = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
CHAIN_PENALTY = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])


def field(levels, k=None, counts=None, **xt):
    return build("mrf", np.arange(len(levels)), levels=tuple(levels), k=k, counts=counts, xt=xt or None)


def test_full_rank_is_mgcvs():
    basis = field(COLUMBUS["regions"], nb=COLUMBUS["nb"])
    assert_array_equal(basis.penalties()[0], COLUMBUS["S"])
    assert_array_equal(values(basis, [3, 0]), np.eye(49)[[3, 0]])
    assert (basis.ranks(), basis.null_dimension()) == ((48,), 1)


def test_low_rank_is_mgcvs():
    basis = field(COLUMBUS["regions"], k=8, counts=np.array(COLUMBUS["counts"]), nb=COLUMBUS["nb"])
    ours, theirs = values(basis, np.arange(49)), np.array(COLUMBUS["low"]["X"])
    assert_allclose(ours * np.sign((ours * theirs).sum(axis=0)), theirs, atol=1e-7)
    assert_allclose(basis.penalties()[0], COLUMBUS["low"]["S"], atol=1e-7)
    assert basis.ranks() == (7,)


def square(left):
    return [[left, 0], [left + 1, 0], [np.nan, np.nan], [left + 1, 1], [left, 1]]


@pytest.mark.parametrize(
    "xt",
    [
        {"nb": {"c": "b", "b": {"c", "a"}, "a": np.array(["b", "a"])}},
        {"polys": {"b": square(1), "a": square(0), "c": square(2)}},
        {"penalty": CHAIN_PENALTY},
        {"penalty": sparse.csr_array(CHAIN_PENALTY)},
        {"penalty": pd.DataFrame(CHAIN_PENALTY, index=list("abc"), columns=list("abc")).loc[list("bca"), list("bca")]},
    ],
)
def test_every_form_of_a_map_gives_the_same_penalty(xt):
    basis = field("abc", **xt)
    assert_array_equal(basis.penalties()[0], CHAIN_PENALTY)
    assert basis.ranks() == (2,)


def test_numbers_name_regions_as_a_factor_spells_them():
    basis = field(["1", "2", "10"], nb={1: [2.0], 2.0: [np.int64(1), 10], 10: [2]})
    assert_array_equal(basis.penalties()[0], CHAIN_PENALTY)


@pytest.mark.parametrize("regions", [[0.0001, 0.0002, 0.0003], list(pd.date_range("2024-01-01", periods=3))])
def test_small_numbers_and_dates_name_regions_too(regions):
    a, b, c = regions
    basis = field([level_name(each) for each in regions], nb={a: [b], b: [a, c], c: [b]})
    assert_array_equal(basis.penalties()[0], CHAIN_PENALTY)


def test_regions_without_data_follow_the_levels():
    basis = field("ca", nb=CHAIN)
    assert basis.regions == ("c", "a", "b")
    assert_array_equal(basis.penalties()[0][2], [-1, -1, 2])


@pytest.mark.parametrize(
    ("levels", "nb"),
    [
        ("abc", {"b": [2, 3], "a": [1], "c": 1}),
        ("abc", [[2], np.array([1.0, 3.0]), [2]]),
        ("012", {"0": [2], "1": [1, 3], "2": [2]}),
        ("012", {0: [1], 1: [0, 2], 2: [1]}),
    ],
    ids=["positions among the keys", "a list in the levels' order", "numbered from 0", "numbers that are names"],
)
def test_neighbours_by_position(levels, nb):
    assert_array_equal(field(levels, nb=nb).penalties()[0], CHAIN_PENALTY)


def test_a_lone_zero_is_an_island():
    assert field("abc", nb=[[2], [1], [0]]).null_dimension() == 2


def test_each_island_is_unpenalised():
    assert field("abcde", nb={**CHAIN, "d": [], "e": None}).null_dimension() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a map"),
        ({"nb": [["b"]]}, "must be a dict"),
        ({"nb": {"a": ["b"], "b": ["a"]}}, "lacks 1 of the data's regions, such as 'c'"),
        ({"nb": {**CHAIN, "a": [2]}}, "by name, or by position from 1 to 3"),
        ({"nb": {"a": [2], "b": [1, 3], "c": [4]}}, "by position from 1 to 3"),
        ({"nb": {**CHAIN, "a": ["b", "c"]}}, "'c' as a neighbour of 'a', but not the other way"),
        ({"nb": dict.fromkeys("abc")}, "no two regions"),
        ({"nb": CHAIN, "k": 4}, "k must be from 2 to 3"),
        ({"penalty": np.eye(2)}, "symmetric 3 × 3"),
        ({"penalty": np.triu(CHAIN_PENALTY)}, "symmetric 3 × 3"),
        ({"penalty": "text"}, "symmetric 3 × 3"),
        ({"penalty": -CHAIN_PENALTY}, "positive semi-definite"),
        ({"polys": {"a": [1, 2]}}, "rows of two numbers"),
    ],
)
def test_a_wrong_map_is_explained(options, message):
    with pytest.raises(FormulaError, match=message):
        field("abc", **options)
