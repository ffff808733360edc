"""Awkward data give the same fit as a clean frame."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pygam_formula import gam
from tests.data.examples import FORMULA, assert_same_fit, assert_same_values, clean_frame

CLEAN = clean_frame()


def as_lists(frame):
    return {name: [None if pd.isna(value) else value for value in frame[name].tolist()] for name in frame}


def as_polars(frame):
    return pl.DataFrame(as_lists(frame))


def as_arrow(frame):
    return pa.table(as_lists(frame))


def as_decimals(frame):
    return frame.assign(**{name: [Decimal(value) for value in frame[name]] for name in ("x", "y")})


def in_chunks(frame):
    halves = [as_arrow(half) for half in (frame.iloc[:50], frame.iloc[50:])]
    return pa.concat_tables(half.set_column(2, "g", half["g"].dictionary_encode()) for half in halves)


# These keep their gaps, if they are given any.
CONVERSIONS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "Arrow-backed": lambda frame: as_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "object": lambda frame: frame.astype(object),
    "string": lambda frame: frame.astype({"g": "string[python]"}),
    "Arrow string": lambda frame: frame.astype({"g": "string[pyarrow]"}),
    "unused levels": lambda frame: frame.astype({"g": pd.CategoricalDtype(["none", "a", "b", "never", "c"])}),
    "float32": lambda frame: frame.astype({"x": "float32", "y": "Float32"}),
    "Int8": lambda frame: frame.astype({"i": "Int8"}),
    "sparse": lambda frame: frame.astype({"x": pd.SparseDtype(float)}),
    "Decimal": as_decimals,
    "Polars": as_polars,
    "Polars Enum": lambda frame: as_polars(frame).cast({"g": pl.Enum(["a", "b", "never", "c"]), "i": pl.Int8}),
    "Polars Categorical": lambda frame: as_polars(frame).cast({"g": pl.Categorical, "x": pl.Float32}),
    "Polars Decimal": lambda frame: as_polars(frame).cast({"i": pl.Decimal(10, 2)}),
    "Arrow": as_arrow,
    "Arrow batch": lambda frame: as_arrow(frame).to_batches()[0],
    "Arrow from Polars": lambda frame: as_polars(frame).to_arrow(),
    "lists": as_lists,
    "arrays": lambda frame: {name: frame[name].to_numpy() for name in frame},
    "Series": dict,
    "rows": lambda frame: frame.to_dict("records"),
    "records": lambda frame: frame.to_records(),
}


@pytest.fixture(scope="module")
def clean():
    return gam(FORMULA, CLEAN)


@pytest.fixture(scope="module")
def gappy():
    frame = CLEAN.astype({"b": object})
    for row, name in enumerate(["x", "y", "i", "g", "b"]):
        frame[name] = frame[name].where(frame.index != 10 * row + 3)
    return frame, gam(FORMULA, CLEAN[frame.notna().all(axis=1)])


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_any_kind_of_frame(kind, clean):
    data = CONVERSIONS[kind](CLEAN)
    assert_same_fit(gam(FORMULA, data), clean)
    assert_same_values(clean.predict(data), clean.fitted)


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_gaps_in_any_kind_of_frame(kind, gappy):
    frame, expected = gappy
    model = gam(FORMULA, CONVERSIONS[kind](frame))
    assert_same_fit(model, expected)
    assert list(model.fitted.index) == list(expected.fitted.index)
    assert np.flatnonzero(model.predict(CONVERSIONS[kind](frame)).isna()).tolist() == [3, 23, 33, 43]


def test_arrow_chunks_with_dictionaries_of_their_own(clean):
    assert_same_values(gam(FORMULA, in_chunks(CLEAN)).fitted, clean.fitted)


def test_masked_and_big_endian_arrays():
    data = {**CLEAN, "x": np.ma.array(CLEAN.x, mask=CLEAN.index == 0), "y": CLEAN.y.to_numpy().astype(">f8")}
    assert_same_fit(gam(FORMULA, data), gam(FORMULA, CLEAN.iloc[1:]))


def test_small_integers_do_not_overflow():
    formula = "y ~ I(i^2) + I(i * i * i)"
    assert_same_fit(gam(formula, CLEAN.astype({"i": "int8"})), gam(formula, CLEAN.astype({"i": float})))


def test_levels_keep_a_categorical_s_order_or_sort_by_code_point():
    declared = CLEAN.astype({"g": pd.CategoricalDtype(["c", "a", "b"])})
    assert list(gam("y ~ g", declared).coef.index) == ["(Intercept)", "ga", "gb"]
    text = CLEAN.assign(g=CLEAN.g.map({"a": "é", "b": "a", "c": "Z"}))
    assert list(gam("y ~ g", text).coef.index) == ["(Intercept)", "ga", "gé"]


INDEXES = {
    "duplicated": pd.Index(np.arange(120) % 7),
    "unsorted": pd.Index(np.arange(120)[::-1]),
    "levels": pd.MultiIndex.from_arrays([CLEAN.g, np.arange(120) % 5]),
    "dates": pd.date_range("2024-01-01", periods=120),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("form", [lambda column: column.name, lambda column: column, np.array, list])
def test_weights_and_offsets_stay_with_their_rows(kind, form):
    kept = ~CLEAN.index.isin([0, 5, 9])
    expected = gam(FORMULA, CLEAN[kept], weights="w", offset="shift")
    data = CLEAN.copy()
    data.loc[0, "x"] = data.loc[5, "w"] = data.loc[9, "shift"] = np.nan
    data.index = INDEXES[kind]
    model = gam(FORMULA, data, weights=form(data["w"]), offset=form(data["shift"]))
    assert_same_fit(model, expected)
    assert model.fitted.index.equals(data.index[kept])


def test_a_series_is_matched_by_its_index():
    shuffled = CLEAN.sample(frac=1, random_state=0)
    expected = gam(FORMULA, CLEAN, weights="w")
    assert_same_fit(gam(FORMULA, CLEAN, weights=shuffled.w), expected)
    assert_same_fit(gam(FORMULA, {**CLEAN, "i": shuffled.i}, weights="w"), expected)


def test_unused_columns_may_hold_anything(clean):
    junk = pd.DataFrame({"gaps": np.nan, "lists": [[1]] * 120, "huge": np.inf, 7: 1j})
    assert_same_fit(gam(FORMULA, pd.concat([CLEAN, junk, junk], axis=1)), clean)


def test_rows_of_zero_weight_have_no_say():
    weights = np.where(CLEAN.index < 20, 0.0, 1.0)
    model = gam(FORMULA, CLEAN, weights=weights, method="REML")
    assert_same_fit(
        gam(FORMULA, CLEAN.assign(y=CLEAN.y + 50 * (1 - weights)), weights=weights, method="REML"), model, 1e-6
    )
    linear = "y ~ x + g"
    assert_same_values(gam(linear, CLEAN, weights=weights).coef, gam(linear, CLEAN[20:]).coef)


NAMES = "s;c;C;I;T;log;class;lambda;if;in;None;NA;pi;te;offset;Solar.R;température;温度;तापमान;`a b`;`2 (%)`"


@pytest.mark.parametrize("name", NAMES.split(";"))
def test_any_name(name, clean):
    for column, formula in [("x", f"y ~ s({name}) + i + g + b"), ("g", f"y ~ s(x, k=c(10)) + I(i) + {name} + C(b)")]:
        data = CLEAN.rename(columns={column: name.strip("`")})
        assert_same_values(gam(formula, data).predict(data), clean.fitted)


SECONDS = (CLEAN.x * 1024 * 21_600).astype("int64")
DATES = pd.Timestamp("2021-01-01") + pd.to_timedelta(SECONDS, unit="s")
TIMES = {
    **{unit: DATES.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "zoned": DATES.dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
    "fixed offset": DATES.dt.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "dateutil": DATES.dt.tz_localize("UTC").dt.tz_convert("dateutil/Europe/Paris"),
    "objects": DATES.astype(object),
    "Arrow-backed": DATES.astype(pd.ArrowDtype(pa.timestamp("ms"))),
    "durations": pd.to_timedelta(SECONDS, unit="s"),
    "duration objects": pd.to_timedelta(SECONDS, unit="s").astype(object),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_are_covariates_in_days(kind, clean):
    data = CLEAN.assign(x=TIMES[kind])
    assert_same_values(gam(FORMULA, data).predict(data), clean.fitted, 1e-6)
    assert gam("y ~ x", data).coef["x"] == pytest.approx(gam("y ~ x", CLEAN).coef["x"] / 256)


@pytest.mark.parametrize("convert", [lambda frame: pd.DataFrame(as_lists(frame)), as_polars, as_arrow])
def test_calendar_dates(convert, clean):
    days = [datetime.date(2020, 1, 1) + datetime.timedelta(int(day)) for day in CLEAN.x * 1024]
    assert_same_values(gam(FORMULA, convert(CLEAN.assign(x=days))).fitted, clean.fitted, 1e-6)


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
@pytest.mark.parametrize(("shift", "unit"), [(1.7e9, 1024), (0, 1e-9), (0, 1e12), (1e9, 1)])
def test_any_origin_and_unit(shift, unit, method):
    expected = gam(FORMULA, CLEAN, method=method).fitted
    for name in ("x", "i"):
        moved = CLEAN.assign(**{name: shift + unit * CLEAN[name]})
        assert_same_values(gam(FORMULA, moved, method=method).fitted, expected, 1e-4)
    moved = CLEAN.assign(y=shift + unit * CLEAN.y)
    assert_same_values((gam(FORMULA, moved, method=method).fitted - shift) / unit, expected, 1e-4)


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
@pytest.mark.parametrize("constant", [1e-9, 1e9])
def test_gaussian_weights_times_a_constant(constant, method):
    expected = gam(FORMULA, CLEAN, weights="w", method=method)
    assert_same_fit(gam(FORMULA, CLEAN, weights=constant * CLEAN.w, method=method), expected, 1e-4)


def test_heavy_ties():
    """Repeating each row is weighting it, but for the count of rows; at one sp the curves agree."""
    tied = CLEAN.assign(x=np.where(CLEAN.index < 100, 0.5, CLEAN.x))
    grouped = tied.groupby("x", as_index=False).agg(y=("y", "mean"), count=("y", "size"))
    formula = "y ~ s(x, bs='cr', k=6, fx=TRUE)"
    assert_same_values(gam(formula, tied).predict(grouped), gam(formula, grouped, weights="count").fitted)


@pytest.mark.parametrize("basis", ["tp", "cr"])
def test_a_wild_covariate_leaves_the_rest_of_the_curve(basis, clean):
    data = CLEAN.copy()
    data.loc[0, "x"] = 1e3
    model = gam(f"y ~ s(x, bs='{basis}') + i + g + b", data, method="REML")
    assert model.converged
    assert np.std((model.fitted - clean.fitted)[1:]) < 0.1


def test_a_wild_response_gives_the_least_squares_fit():
    data = CLEAN.assign(y=CLEAN.y.mask(CLEAN.index == 0, 1e12))
    assert gam(FORMULA, data, method="REML").converged
    expected = np.polyval(np.polyfit(data.x, data.y, 1), data.x)
    np.testing.assert_allclose(gam("y ~ x", data).fitted, expected, rtol=1e-8)


def test_the_data_are_neither_changed_nor_relied_on():
    for data in (CLEAN.copy(), {name: CLEAN[name].to_numpy().copy() for name in CLEAN}):
        model, expected = gam(FORMULA, data, weights="w"), gam(FORMULA, CLEAN, weights="w")
        pd.testing.assert_frame_equal(pd.DataFrame(data), CLEAN)
        for name in ("x", "y", "w"):
            if isinstance(data, dict):
                data[name][:60] = 9.0
            else:
                data.loc[:60, name] = 9.0
        assert_same_values(model.residuals(), expected.residuals())
        assert_same_values(model.predict(se=True), expected.predict(se=True))


NEW_DATA = {
    "one row": lambda frame: frame.iloc[[4]],
    "no rows": lambda frame: frame.iloc[:0],
    "one level": lambda frame: frame[(frame.g == "c") & frame.b],
    "other column order": lambda frame: frame.iloc[:, ::-1],
    "other category order": lambda frame: frame.astype({"g": pd.CategoricalDtype(["c", "new", "b", "a"], True)}),
    "no response": lambda frame: frame.drop(columns="y"),
    "booleans as numbers": lambda frame: frame.astype({"b": int}),
}


@pytest.mark.parametrize("kind", NEW_DATA)
def test_new_data(kind, clean):
    data = NEW_DATA[kind](CLEAN)
    predicted = clean.predict(data)
    assert predicted.index.equals(data.index)
    assert_same_values(predicted, clean.fitted[data.index])


def test_single_values_are_repeated(clean):
    row = CLEAN.iloc[4].to_dict()
    assert_same_values(clean.predict(row), [clean.fitted[4]])
    assert_same_values(clean.predict({**row, "x": [row["x"]] * 2}), [clean.fitted[4]] * 2)


@pytest.mark.parametrize("then", [int, float, "category"])
@pytest.mark.parametrize("now", [int, float, "float32", "Int64", str, "category"])
def test_six_is_one_level_however_it_is_held(then, now):
    data = CLEAN.assign(month=CLEAN.index % 3 + 5)
    model = gam("y ~ factor(month)", data.astype({"month": then}))
    assert list(model.coef.index[1:]) == ["factor(month)6", "factor(month)7"]
    assert_same_values(model.predict(data.astype({"month": now})), model.fitted)
