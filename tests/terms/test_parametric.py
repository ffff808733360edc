"""The limits of parametric terms. Their columns and names are compared with R's among the tests of formulas."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, gam
from pygam_formula.data.training import read_training
from pygam_formula.errors import DataError
from pygam_formula.terms.parametric import parametric_terms

DATA = pd.DataFrame({"y": 0.0, **dict.fromkeys("abc", np.arange(1000))})

# The smallest data with so many levels have a row for each.
pytestmark = pytest.mark.filterwarnings("ignore:.* like an identifier")


def build(side, data=DATA):
    training = read_training(f"y ~ {side}", data)
    return parametric_terms(training.spec.predictors[0], training.frame), training.frame


def test_too_many_columns_are_refused_before_they_are_named():
    with pytest.raises(DataError, match="needs 1,000,000,000 coefficients"):
        build("factor(a):factor(b):factor(c)", pd.concat([DATA, DATA]))


def test_coefficients_never_share_a_name():
    terms, _ = build("g + gb", {"y": [1, 2], "g": ["a", "b"], "gb": [3, 4]})
    assert [term.coef_names for term in terms[1:]] == [("gb",), ("gb[2]",)]


def test_too_many_ordered_levels():
    with pytest.raises(DataError, match=r"1,000 levels.*at most 95"):
        build("C(a, contr.poly)")
    assert build("ordered(a)")[0][1].coef_names[0] == "ordered(a)1"  # treatment contrasts


@pytest.mark.parametrize("count", [2, 5, 30, 95])
def test_polynomial_contrasts_are_orthonormal(count):
    (_, term), frame = build("ordered(a)", DATA[:count])
    matrix = np.c_[np.full(count, count**-0.5), term.matrix(frame)]
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(count), atol=1e-8)


def test_a_factor_that_would_not_fit_in_memory_is_named(monkeypatch):
    monkeypatch.setattr("pygam_formula.memory.usable_memory", lambda: 10**6)
    with pytest.raises(GAMError, match="With 'shop', X′WX would be 200 × 200"):
        gam("y ~ shop", {"y": range(1000), "shop": [f"s{row % 200}" for row in range(1000)]})
