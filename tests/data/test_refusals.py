"""Data that cannot be used are refused with the column, the count and an example."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pygam_formula import DataError, FormulaError, GAMError, GAMWarning, gam
from tests.data.examples import FORMULA, clean_frame

CLEAN = clean_frame()


def spoilt(name, value, rows=(7, 8)):
    column = CLEAN[name].astype(object if isinstance(value, str) else CLEAN[name].dtype)
    return CLEAN.assign(**{name: column.mask(CLEAN.index.isin(rows), value)})


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        (FORMULA, spoilt("x", np.inf), "'x' is infinite in 2 rows, such as row 7, where x = Inf"),
        (FORMULA, spoilt("y", -np.inf), "'y' is infinite in 2 rows"),
        ("y ~ s(log(x))", spoilt("x", 0.0), r"'log\(x\)' is infinite in 2 rows, such as row 7, where x = 0"),
        ("log(x) ~ i", spoilt("x", -3.0), r"'log\(x\)' is undefined in 2 rows, such as row 7, where x = -3"),
        ("y ~ I(sqrt(x) > 0.5)", spoilt("x", -3.0), "undefined in 2 rows"),
        ("y ~ poly(x, 2)", spoilt("x", np.inf), "in 2 rows.*x = Inf"),
        ("y ~ scale(log(x))", spoilt("x", 0.0), "infinite in 2 rows"),
        ("y ~ offset(log(w))", spoilt("w", 0.0), "infinite in 2 rows.*w = 0"),
        ("y ~ cut(log(x), 3)", spoilt("x", -3.0), "undefined in 2 rows"),
        ("y ~ factor(log(x) > -1)", spoilt("x", -3.0), "undefined in 2 rows"),
        ("y ~ log(g)", CLEAN, r"'g' is used as a number.*120 rows \('a'"),
        ("y ~ offset(g)", CLEAN, "'g' is used as a number"),
        ("y ~ I(g > 'a')", CLEAN, "no order"),
        ("y ~ s(x)", CLEAN.assign(x=1.0), "x"),
        ("y ~ s(x)", CLEAN.assign(x=CLEAN.index % 2), "x"),
        ("y ~ s(g)", CLEAN, "g"),
        ("y ~ s(x, k=200)", CLEAN, "k"),
        ("y ~ g", CLEAN.assign(g="a"), "'g' has the one level 'a' in all 120 rows"),
        (FORMULA, CLEAN.rename(columns={"x": "X"}), "no column 'x'. Did you mean 'X'"),
        (FORMULA, CLEAN.rename(columns={"x": " x "}), "no column 'x'. Did you mean ' x '"),
        (FORMULA, CLEAN.set_index("x"), "reset_index"),
        (FORMULA, pd.concat([CLEAN, CLEAN.x], axis=1), "2 columns named 'x'"),
        ("y ~ .", pd.concat([CLEAN, CLEAN.x], axis=1), "2 columns named 'x'"),
        ("y ~ x", pa.table([[1.0], [2.0], [3.0]], names=["y", "x", "x"]), "2 columns named 'x'"),
        (FORMULA, CLEAN.assign(x=np.nan), "no complete rows: 'x' is missing in 120 rows"),
        (FORMULA, CLEAN.assign(g=None), "no complete rows: 'g' is missing in 120 rows"),
        (FORMULA, CLEAN.iloc[:0], "no rows"),
        (FORMULA, {**CLEAN, "x": [1.0, 2.0]}, "'x' has 2 values, but the data have 120 rows"),
        (FORMULA, {**CLEAN, "x": np.ones((120, 2, 2))}, "'x' must be one column"),
        (FORMULA, CLEAN.assign(x=1j), "'x' holds something other.*120 rows, such as 1j"),
        (FORMULA, CLEAN.assign(x=[{1, 2}] * 120), r"'x' holds something other.*{1, 2}"),
        (FORMULA, CLEAN.to_numpy(), "must be a pandas or Polars frame"),
        (FORMULA, None, "not NoneType"),
        (FORMULA, "sales.csv", r"pandas.read_csv\('sales.csv'\)"),
        (FORMULA, Path("sales.parquet"), "pandas.read_parquet"),
        (CLEAN, FORMULA, "formula comes first"),
        (FORMULA, pd.DataFrame({"y;x;i": ["1;2;3"]}), "sep=';'"),
        (FORMULA, pl.LazyFrame({"y": [1]}), "collect"),
        ("y ~ factor(id)", CLEAN.assign(id=pd.array([None, *range(2**60, 2**60 + 119)])), "lose digits"),
    ],
)
def test_unusable_data(formula, data, message):
    with pytest.raises((DataError, FormulaError), match=message):
        gam(formula, data)


def test_a_bad_value_is_harmless_where_it_is_not_used():
    data = spoilt("x", -3.0)
    assert gam("y ~ ifelse(x > 0, log(x), 0)", data).nobs == 120
    assert gam("y ~ log(x)", data.assign(y=data.y.where(data.x > 0))).nobs == 118


def test_a_formula_may_make_and_fill_gaps():
    assert gam("y ~ ifelse(x > 0, x, NA)", spoilt("x", -3.0)).nobs == 118
    assert gam("y ~ cut(x, c(0, 0.5, 1))", spoilt("x", -3.0)).nobs == 118
    assert gam("y ~ ifelse(is.na(x), 0, x)", spoilt("x", np.nan)).nobs == 120


AS_TEXT = {
    "decimal commas": (CLEAN.x.map("{:.3f}".format).str.replace(".", ","), "120 rows.*'0,0"),
    "thousands": ((CLEAN.x * 5000 + 1000).map("{:,.0f}".format).str.replace(",", " "), "120 rows.*'1 0"),
    "stray word": (CLEAN.x.map(str).mask(CLEAN.index == 3, "n/a"), r"1 row \('n/a'\)"),
    "stray word among floats": (spoilt("x", "<0.01").x, r"2 rows \('<0.01'\)"),
    "stray word among few integers": ((CLEAN.i % 4).map(str).mask(CLEAN.index == 3, "n/a"), r"1 row \('n/a'\)"),
    "plain": (CLEAN.i.map(str), "120 rows"),
    "money": (CLEAN.x.map("${:.2f}".format), r"120 rows \('\$0"),
}


@pytest.mark.parametrize("kind", AS_TEXT)
@pytest.mark.parametrize("formula", ["y ~ v", "y ~ s(v)", "v ~ i", "y ~ log(v)", "y ~ s(x, by=v)", "y ~ .", "y ~ s(.)"])
def test_numbers_that_arrived_as_text(kind, formula):
    column, found = AS_TEXT[kind]
    with pytest.raises(DataError, match=f"'v' .*{found}"):
        gam(formula, CLEAN[["y", "x", "i"]].assign(v=column))


@pytest.mark.parametrize(
    ("formula", "levels"),
    [
        ("y ~ v", ["1", "2", "3"]),
        ("y ~ v", ["0", "1", "2", "3+"]),
        ("y ~ v", ["18-24", "25-34", "65+"]),
        ("y ~ v", [f"{number:03}" for number in range(20)]),
        ("y ~ factor(v)", ["0.5", "1.5"]),
        ("y ~ s(v, bs='re')", [str(number) for number in range(30)]),
    ],
)
def test_digits_may_name_groups(formula, levels):
    model = gam(formula, CLEAN.assign(v=np.resize(levels, 120)))
    assert len(model.coef) == len(levels) + ("re" in formula)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": spoilt("w", -1.0).w}, "weights.* is negative in 2 rows, such as row 7, with -1"),
        ({"weights": "i"}, "weights='i' is negative"),
        ({"weights": spoilt("w", np.inf).w}, "weights.* is infinite in 2 rows"),
        ({"weights": np.zeros(120)}, "zero in all 120 rows"),
        ({"weights": np.ones(119)}, "119 values, but the data have 120 rows"),
        ({"weights": pd.Series(np.ones(121))}, "121 values"),
        ({"weights": "W"}, "no column 'W'. Did you mean 'w'"),
        ({"weights": "g"}, "'g' is used as a number"),
        ({"offset": "log(exposure)"}, "no column 'exposure'"),
        ({"missing": "omit"}, "'drop', 'raise'"),
        ({"context": [1]}, "must be a dict"),
        ({"knots": {"X": [0, 1]}}, "Did you mean 'x'"),
        ({"knots": {"x": [0, np.nan]}}, "missing or infinite"),
        ({"knots": [0, 1]}, "must be a dict"),
    ],
)
def test_unusable_arguments(arguments, message):
    with pytest.raises(GAMError, match=message):
        gam(FORMULA, CLEAN, **arguments)


def test_gaps_can_be_refused():
    with pytest.raises(DataError, match="'x' is missing in 2 rows, such as row 7"):
        gam(FORMULA, spoilt("x", np.nan), missing="raise")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoilt("g", "B"), r"'g' has a level that the fit never saw in 2 rows \('B'\). Did you mean 'b'"),
        (CLEAN.assign(g=1), "'g' has a level that the fit never saw in 120 rows"),
        (CLEAN.assign(b=2), "'b' was True or False"),
        (spoilt("x", np.inf), "'x' is infinite in 2 rows"),
        (spoilt("x", "n/a"), r"'x' is used as a number.*2 rows \('n/a'\)"),
        (CLEAN.assign(x=pd.Timestamp("2024-01-01")), "'x' holds dates"),
        (CLEAN.rename(columns={"x": "X"}), "Did you mean 'X'"),
    ],
)
def test_unusable_new_data(data, message):
    with pytest.raises(DataError, match=message):
        gam(FORMULA, CLEAN).predict(data)


def test_a_level_seen_only_in_dropped_rows_is_unseen():
    model = gam(FORMULA, CLEAN.assign(y=CLEAN.y.where(CLEAN.g != "c")))
    with pytest.raises(DataError, match="never saw"):
        model.predict(CLEAN)


def test_a_new_group_is_admitted_only_by_a_random_effect():
    model = gam("y ~ s(g, bs='re')", CLEAN)
    with pytest.warns(GAMWarning, match=r"1 row \('new'\)"):
        assert model.predict({"g": ["new"]})[0] == pytest.approx(model.coef["(Intercept)"])
