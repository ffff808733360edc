"""Every way to give a matrix covariate."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from pygam_formula import GAMError, gam
from pygam_formula.data.training import read_training

RNG = np.random.default_rng(0)
Z = RNG.normal(size=(30, 3))
Y = Z @ [1, 2, 3] + RNG.normal(size=30)

FORMS = {
    "array": lambda y, z: {"y": y, "Z": z},
    "nested lists": lambda y, z: {"y": y, "Z": z.tolist()},
    "masked": lambda y, z: {"y": y, "Z": np.ma.array(np.nan_to_num(z), mask=np.isnan(z))},
    "sparse": lambda y, z: {"y": y, "Z": sparse.csr_array(z)},
    "frame in a dict": lambda y, z: {"y": pd.Series(y), "Z": pd.DataFrame(z)[::-1]},
    "Polars frame in a dict": lambda y, z: {"y": y, "Z": pl.DataFrame(z)},
    "pandas cells": lambda y, z: pd.DataFrame({"y": y, "Z": list(z)}),
    "two levels": lambda y, z: pd.concat({"y": pd.Series(y), "Z": pd.DataFrame(z, columns=list("abc"))}, axis=1),
    "Polars Array": lambda y, z: pl.DataFrame({"y": y, "Z": z}),
    "Polars List": lambda y, z: pl.DataFrame({"y": y, "Z": z.tolist()}).fill_nan(None),
    "Arrow list": lambda y, z: pa.table({"y": y, "Z": z.tolist()}),
    "Arrow fixed list": lambda y, z: pa.table({"y": y, "Z": pa.FixedSizeListArray.from_arrays(z.ravel(), 3)}),
    "Arrow in pandas": lambda y, z: pa.table({"y": y, "Z": z.tolist()}).to_pandas(types_mapper=pd.ArrowDtype),
    "records": lambda y, z: np.array(list(zip(y, z, strict=True)), dtype=[("y", float), ("Z", float, 3)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_parametric_matrix_gives_least_squares(form):
    gappy = Z.copy()
    gappy[4, 1] = np.nan
    data = FORMS[form](Y, gappy)
    model = gam("y ~ Z", data)
    design = np.column_stack([np.ones(30), gappy])
    expected = np.linalg.lstsq(np.delete(design, 4, axis=0), np.delete(Y, 4))[0]
    assert list(model.coef.index) == ["(Intercept)", "Z1", "Z2", "Z3"]
    np.testing.assert_allclose(model.coef, expected)
    np.testing.assert_allclose(model.predict(data), design @ expected)


def test_a_matrix_in_the_context_is_a_column_and_is_copied():
    given = Z.copy()
    training = read_training("y ~ Z + s(x, xt=list(S=S))", {"y": Y, "x": Y}, context={"Z": given, "S": np.eye(30)})
    given[:] = 0
    np.testing.assert_array_equal(training.frame["Z"], Z)
    assert set(training.table.names) == {"y", "x", "Z"}


def test_an_absent_cell_is_an_incomplete_row():
    assert read_training("y ~ Z", pl.DataFrame({"y": Y, "Z": [None, *Z[1:].tolist()]})).frame.size == 29


def test_named_columns_are_matched_in_new_data():
    data = FORMS["two levels"](Y, Z)
    model = gam("y ~ Z", data)
    np.testing.assert_allclose(model.predict(data.iloc[:, ::-1]), model.fitted)
    with pytest.raises(GAMError, match="had the columns 'a', 'b', 'c'"):
        model.predict(data.rename(columns={"a": "d"}))


def test_a_matrix_of_text_is_a_factor():
    names = np.array([["b", "a"], ["c", "b"], ["z", None]], dtype=object)
    data = {"y": Y[:3], "M": names, "first": names[:, 0], "second": names[:, 1]}
    for label in ("M", "cbind(first, second)"):
        factor = read_training(f"y ~ s({label}, bs='re')", data).frame[label]
        assert (factor.levels, factor.codes.tolist()) == (("a", "b", "c"), [[1, 0], [2, 1]])


@pytest.mark.parametrize(
    ("side", "matrix", "message"),
    [
        ("Z", Z.T, "3 rows, but the data have 30. Transpose it"),
        ("Z", [[1, 2], *Z[1:].tolist()], r"Most hold 3, but not in 1 row, such as row 0: \[1, 2\]"),
        ("Z", np.where(Z[5, 1] == Z, np.inf, Z), "'Z' is infinite in 1 row, such as row 5"),
        ("Z", np.where(Z > 0, "a", "b"), "groups of a random effect"),
        ("offset(Z)", Z, "one number for each row, not 3"),
        ("I(Z * Z[, 1:2])", Z, "different numbers of columns: 2 and 3"),
        ("Z[, 4]", Z, "from -3 to 3"),
    ],
)
def test_mistakes(side, matrix, message):
    with pytest.raises(GAMError, match=message):
        gam(f"y ~ {side}", {"y": Y, "x": Y, "Z": matrix})


@pytest.mark.parametrize(("new", "width"), [(Z[:, :2], 2), (Z[:, 0], 1)])
def test_new_data_need_the_same_width(new, width):
    with pytest.raises(GAMError, match=f"{width} columns here, but had 3"):
        gam("y ~ Z", {"y": Y, "Z": Z}).predict({"Z": new})
