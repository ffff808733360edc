import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygam_formula.bases.sampling import sample_like_r
from tests.bases.building import MGCV, build, values


def data(name):
    i = np.arange(1, 2601)
    large = np.column_stack([(i * 7919 % 10007) ** 2 / 1e6, (i * i % 61 - 20) * 5])
    return np.array({"large_line": large[:, :1], "large_plane": large, **MGCV["data"]}[name])


def title(case):
    options = [f"{name}={case[name]}" for name in ("k", "m", "xt") if name in case]
    return " ".join([case["bs"], case["data"], *options, *([f"{len(case['knots'])} knots"] if "knots" in case else [])])


def as_smooth(case):
    """The basis at the recorded points, and its penalties, scaled as a term would scale them."""
    x = data(case["data"])
    basis = build(case["bs"], x, **{name: case[name] for name in ("k", "m", "xt", "knots") if name in case})
    at_data, at_points = values(basis, x), values(basis, case["at"])
    factors = 1 / basis.column_sizes(at_data) if basis.unit_columns else np.ones(at_data.shape[1])
    if basis.omits_constant:
        at_points -= at_data.mean(axis=0)
    return basis, at_points * factors, basis.scaled_penalties(factors)


@pytest.mark.parametrize("case", [case for case in MGCV["cases"] if case["bs"] != "cs"], ids=title)
def test_columns_and_penalties_are_mgcvs_up_to_signs(case):
    basis, ours, penalties = as_smooth(case)
    theirs = np.array(case["X"])
    signs = np.where((ours * theirs).sum(axis=0) < 0, -1, 1)
    sizes = np.abs(theirs).max(axis=0) + 1e-6 * np.abs(theirs).max()
    assert_allclose(ours * signs / sizes, theirs / sizes, atol=1e-6)
    for penalty, recorded in zip(penalties, case["S"], strict=True):
        assert_allclose(penalty * np.outer(signs, signs), recorded, atol=1e-6 * np.abs(recorded).max())
    assert list(basis.ranks()) == case["ranks"]
    assert basis.null_dimension() == len(sizes) - case["total_rank"]


def test_cs_has_mgcvs_columns_and_eigenvalues():
    """Rounding decides which of two straight lines is shrunk the more, so the matrix may vary with the platform."""
    (case,) = (case for case in MGCV["cases"] if case["bs"] == "cs")
    _, ours, (penalty,) = as_smooth(case)
    assert_allclose(ours, case["X"], atol=1e-7)
    assert_allclose(np.linalg.eigvalsh(penalty), np.linalg.eigvalsh(case["S"][0]), rtol=1e-4)


@pytest.mark.parametrize("sample", MGCV["samples"], ids=lambda sample: str(sample["population"]))
def test_the_sample_is_rs(sample):
    drawn = sample_like_r(sample["population"], sample["size"], sample["seed"])
    assert_array_equal(drawn[::-50] + 1, sample["every_50th"])
    assert len(set(drawn)) == sample["size"]
