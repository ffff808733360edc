"""What a fit remembers of its data, and how it reads more."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pygam_formula.data.knots import read_knots
from pygam_formula.data.rows import read_argument
from pygam_formula.data.table import read_table
from pygam_formula.data.training import read_training
from pygam_formula.errors import DataError, FormulaError
from tests.data.examples import clean_frame

CLEAN = clean_frame()
DATED = pd.DataFrame({"y": [1.0, 2, 4], "t": pd.date_range("2024-03-30", periods=3, tz="Europe/Paris")})


@pytest.mark.parametrize(
    ("response", "transform"),
    [
        ("log(w)", "log"),
        ("np.log1p(w)", "log1p"),
        ("I(sqrt(w))", "sqrt"),
        ("log(w, base=10)", "log10"),
        ("log(w, 3)", None),
        ("log(w) + 1", None),
        ("w", None),
    ],
)
def test_the_response_s_transform(response, transform):
    assert read_training(f"{response} ~ x", CLEAN).schema.response_transform == transform


def test_only_the_columns_of_the_variables_asked_for_are_needed():
    schema = pickle.loads(pickle.dumps(read_training("y ~ I(x * w + 0.12345678901234567) + g", CLEAN).schema))
    label = "I(x * w + 0.123456789012346)"
    assert schema.columns_of(label) == ("x", "w")
    rows = schema.read({"x": [2.0, None], "w": [0.0, 1.0]}, [label])
    assert rows.frame[label].tolist() == [0.12345678901234567]
    assert rows.complete.tolist() == [True, False]


def test_names_keep_the_meaning_that_they_had_in_the_fit():
    schema = read_training("y ~ I(x * pi * k)", CLEAN, context={"k": 2}).schema
    new = {"x": [1.0], "pi": [0.0], "k": [0.0]}
    assert schema.read(new, context={"k": 2}).frame["I(x * pi * k)"] == 2 * np.pi
    with pytest.raises(FormulaError, match="context="):
        schema.read(new)


def test_functions_from_the_context():
    def spoil(x):
        x *= 2
        return x

    context = {"spoil": spoil, "upper": lambda g: [each.upper() for each in g], "both": lambda x: np.c_[x, -x]}
    frame = read_training("y ~ spoil(x) + x + upper(g) + both(x)", CLEAN, context=context).frame
    np.testing.assert_array_equal(frame["spoil(x)"], 2 * frame["x"])
    np.testing.assert_array_equal(frame["both(x)"][:, 1], -CLEAN.x)
    assert frame["upper(g)"].levels == ("A", "B", "C")
    hours = read_training("y ~ day(t)", DATED, context={"day": lambda t: t.dt.day}).frame["day(t)"]
    assert hours.tolist() == [30, 31, 1]


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: 1 / 0, "ZeroDivisionError"), (lambda x: x[:3], "3 values"), (np.mean, "value for each row")],
)
def test_functions_from_the_context_that_fail(function, message):
    with pytest.raises((FormulaError, DataError), match=message):
        read_training("y ~ f(x)", CLEAN, context={"f": function})


def test_an_array_in_the_context_is_a_column_that_new_data_must_have():
    context = {"extra": np.arange(120.0)}
    training = read_training("y ~ log1p(extra)", CLEAN, context=context)
    assert training.raw["extra"].tolist() == list(range(120))
    with pytest.raises(DataError, match="no column 'extra'"):
        training.schema.read(CLEAN, context=context)


def test_more_rows_come_with_their_weights_and_offsets():
    schema = read_training("y ~ g", CLEAN, weights="w", offset="log(w)").schema
    partition = pd.DataFrame({"y": [1, 2, 3], "g": ["c", "b", "b"], "w": [1, np.nan, np.e]})
    rows = schema.read(partition, schema.variables, weights=schema.weights, offset=schema.offset)
    assert (rows.frame["g"].codes.tolist(), rows.weights.tolist(), rows.offset.tolist()) == ([2, 1], [1, np.e], [0, 1])


def test_another_argument_needs_a_value_for_every_row():
    table = read_table(CLEAN)
    np.testing.assert_array_equal(read_argument("b", "ar_start", table), CLEAN.b)
    with pytest.raises(DataError, match="ar_start is missing or infinite in 120 rows"):
        read_argument(np.full(120, np.nan), "ar_start", table)


def test_days_turn_back_into_dates():
    training = read_training("y ~ t", DATED)
    assert training.frame["t"][0] == pytest.approx(19812 - 1 / 24, abs=1e-10)
    dates = training.schema.variables["t"].clock.times(training.frame["t"])
    assert [str(date) for date in dates] == [str(date) for date in DATED.t]
    assert (training.raw.t == DATED.t).all()


@pytest.mark.parametrize(
    ("values", "days"),
    [
        ([datetime.time(6), datetime.time(18)], [0.25, 0.75]),
        (pl.Series([datetime.time(6), None]), [0.25]),
        (pl.Series([datetime.timedelta(2), None]), [2]),
        (pl.Series([datetime.datetime(1970, 1, 2), None]).dt.replace_time_zone("Asia/Tokyo"), [0.625]),
        (pd.period_range("1970-01", periods=2, freq="M"), [0, 31]),
        (np.array(["1970-01", "1970-02"], "datetime64[M]"), [0, 31]),
        ([pd.Timestamp("1970-01-02", tz="UTC"), pd.Timestamp("1970-01-02", tz="Asia/Tokyo")], [1, 0.625]),
    ],
)
def test_other_kinds_of_time(values, days):
    assert read_training("y ~ t", {"y": [1, 2], "t": values}).frame["t"].tolist() == days


def test_new_dates_may_be_in_any_zone_or_text():
    training = read_training("y ~ t", DATED)
    for dates in (DATED.t.dt.tz_convert("Asia/Tokyo"), ["2024-03-30", "2024-03-31", "2024-03-31T22:00Z"]):
        np.testing.assert_array_equal(training.schema.read({"t": dates}).frame["t"], training.frame["t"])


@pytest.mark.parametrize("values", [DATED.t.dt.tz_localize(None), DATED.t.diff(), [19812.0], ["31/03/2024"]])
def test_ambiguous_new_dates_are_refused(values):
    with pytest.raises(DataError, match="'t' held dates with a time zone"):
        read_training("y ~ t", DATED).schema.read({"t": values})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(0 + (t >= '2024-03-31'))", [0, 1, 1]),
        ("I(0 + (t > start))", [0, 1, 1]),
        ("I(24 * (t - min(t)))", [0, 24, 47]),
        ("I(24 * (t - start))", [0, 24, 47]),
        ("I(as.Date(t) - as.Date('2024-03-30'))", [0, 1, 2]),
        ("as.numeric(factor(t))", [1, 2, 3]),
    ],
)
def test_dates_in_expressions(text, expected):
    *_, values = read_training(f"y ~ {text}", DATED, context={"start": DATED.t[0]}).frame.columns.values()
    np.testing.assert_allclose(values, expected, atol=1e-9)


def test_knots():
    data = DATED.assign(**{"a b": 1.0, "wait": DATED.t.diff()})
    schema = read_training("y ~ s(t) + s(`a b`) + s(I(`a b`/2)) + s(wait)", data).schema
    given = {"t": ["1970-01-02 01:00"], "a b": [1, 2], "I(`a b` / 2)": np.array([3]), "wait": ["36h", "2 days"]}
    knots = {label: values.tolist() for label, values in read_knots(given, schema).items()}
    assert knots == {"t": [1], "`a b`": [1, 2], "I(`a b`/2)": [3], "wait": [1.5, 2]}
    with pytest.raises(DataError, match="holds numbers"):
        read_knots({"a b": DATED.t}, schema)
