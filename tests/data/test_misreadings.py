"""Data that could be taken for something else are read rightly, or with a warning whose advice works."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pygam_formula import DataError, GAMError, GAMWarning, bam, gam
from pygam_formula.data.training import read_training
from tests.data.examples import clean_frame

CLEAN = clean_frame()
DAYS = pd.Series(pd.date_range("2023-01-01", periods=30).repeat(4))


def values_of(expression, data, **arguments):
    *_, column = read_training(f"y ~ {expression}", data, **arguments).frame.columns.values()
    return getattr(column, "codes", column)


def follow(pattern, message, data):
    """Runs the code that a message offers."""
    return eval(re.search(pattern, str(message))[0], {"pandas": pd, "data": data})


@pytest.mark.parametrize(
    "arguments",
    [
        {"data": {"y": CLEAN.y.drop(0), "x": CLEAN.x.drop(119)}},
        {"data": {"y": CLEAN.y[:60], "x": CLEAN.x[60:]}, "weights": CLEAN.w[1:61]},
        {"data": CLEAN[1:], "weights": CLEAN.w[:-1]},
        {"data": CLEAN[1:], "offset": CLEAN[["w"]][:-1]},
        {"data": CLEAN[["y"]][1:], "context": {"x": CLEAN.x[:-1]}},
        {"data": CLEAN.set_axis(CLEAN.index // 2), "weights": CLEAN.w.set_axis(CLEAN.index // 2)[::-1]},
    ],
)
def test_series_that_cannot_be_matched_by_label_are_mentioned(arguments):
    with pytest.warns(GAMWarning, match="paired with them by position"):
        read_training("y ~ x", **arguments)


def test_series_that_can_be_paired_in_only_one_way_are_not():
    dated = CLEAN.set_axis(pd.date_range("2020-01-01", periods=120))
    np.testing.assert_array_equal(read_training("y ~ x", dated, weights=CLEAN.w).weights, CLEAN.w)
    np.testing.assert_array_equal(read_training("y ~ x", CLEAN, weights=CLEAN[["w"]][::-1]).weights, CLEAN.w)


@pytest.mark.parametrize("values", [CLEAN.x, CLEAN.i, CLEAN.b, CLEAN.g.to_numpy(dtype=str), DAYS])
@pytest.mark.parametrize("form", [lambda v: v, lambda v: v[:, None], list])
def test_masked_values_are_missing(values, form):
    mask = np.arange(120) % 7 == 0
    masked = form(np.ma.array(np.asarray(values), mask=mask))
    expected = values_of("v", {"y": CLEAN.y.to_numpy()[~mask], "v": np.asarray(values)[~mask]})
    np.testing.assert_array_equal(values_of("v", {"y": CLEAN.y, "v": masked}), expected)


def test_masked_weights_are_missing():
    weights = np.ma.masked_greater(CLEAN[["w"]].to_numpy(), 1)
    assert read_training("y ~ x", CLEAN, weights=weights).frame.size == sum(CLEAN.w <= 1)


@pytest.mark.parametrize(
    "hold",
    [
        dict,
        pl.DataFrame,
        pa.table,
        lambda columns: pd.DataFrame(columns, copy=False),
        lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        lambda columns: {name: pd.Series(values, copy=False) for name, values in columns.items()},
    ],
)
def test_the_fit_shares_no_memory_with_the_caller(hold):
    columns = {name: CLEAN[name].to_numpy(copy=True) for name in "yxw"}
    training = read_training("y ~ x", hold(columns), weights="w")
    for array in columns.values():
        array[:] = 0
    for kept, name in [(training.response, "y"), (training.frame["x"], "x"), (training.weights, "w")]:
        np.testing.assert_array_equal(kept, CLEAN[name])
        np.testing.assert_array_equal(training.raw[name], CLEAN[name])


@pytest.mark.parametrize(
    "style",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%a %d %b %Y"],
)
def test_dates_as_text_are_mentioned(style):
    data = CLEAN.assign(t=DAYS.dt.strftime(style))
    with pytest.warns(GAMWarning, match="'t' looks like dates.*30 levels.*to_datetime"):
        read_training("y ~ t", data)
    read_training("y ~ factor(t)", data)
    read_training("y ~ s(t, bs='re')", data)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (DAYS.astype(str), DAYS),
        (DAYS.astype(str).astype("category"), DAYS),
        (DAYS.astype(str).mask(DAYS.index == 3, "n/a"), DAYS.mask(DAYS.index == 3)),
        ((DAYS - DAYS[0]).astype(str), DAYS - DAYS[0]),
        (CLEAN.x.astype(str), CLEAN.x),
        (CLEAN.x.astype("category"), CLEAN.x),
        (CLEAN.x.astype(str).mask(CLEAN.index == 3, "-"), CLEAN.x.mask(CLEAN.index == 3)),
    ],
)
@pytest.mark.parametrize("expression", ["I(v + 1)", "as.numeric(v > 0.5)"])
def test_the_advice_to_convert_text_works(column, expected, expression):
    data = CLEAN.assign(v=column)
    with pytest.raises(GAMError) as caught:
        values_of(expression, data)
    converted = data.assign(v=follow(r"pandas\.to_\w+\((?:[^()]|\(\w+\))*\)", caught.value, data))
    np.testing.assert_allclose(values_of("v", converted), values_of("v", CLEAN.assign(v=expected)))


def test_groups_are_not_to_be_converted_to_numbers():
    data = CLEAN.sort_values("g")
    with pytest.raises(DataError, match="If it names groups") as caught:
        gam("y ~ log(g)", data)
    assert "to_numeric" not in str(caught.value)
    with pytest.raises(DataError, match="first row of each series") as caught:
        bam("y ~ x", data, rho=0.5, ar_start="g")
    starts = follow(r"data\[.*shift\(\)", caught.value, data)
    assert starts.sum() == 3
    assert bam("y ~ x", data, rho=0.5, ar_start=starts).nobs == 120


@pytest.mark.parametrize("slip", ["É", "é ", "\u00a0é", "\ufeffé", unicodedata.normalize("NFD", "é")])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_other_spellings_of_a_level_are_mentioned(slip, dtype):
    data = CLEAN.assign(g=CLEAN.g.replace("a", "é").mask(CLEAN.index == 0, slip).astype(dtype))
    for formula in ("y ~ g", "y ~ s(factor(g), bs='re')", "y ~ I(g == 'é')"):
        with pytest.warns(GAMWarning, match="differ only in case, spaces or Unicode form") as caught:
            read_training(formula, data)
    merged = data.assign(g=follow(r"data\[.*\}\)", caught[0].message, data))
    assert read_training("y ~ g", merged).frame["g"].levels == ("b", "c", "é")


def test_listed_levels_are_taken_as_they_are():
    data = CLEAN.assign(g=CLEAN.g.map({"a": "AA", "b": "Aa", "c": "aa"}))
    assert len(gam("y ~ factor(g, levels=c('AA', 'Aa', 'aa'))", data).coef) == 3


@pytest.mark.parametrize("mark", ["", "nan", "N/A"])
def test_a_mark_for_a_gap_that_becomes_a_level_is_mentioned(mark):
    data = CLEAN.assign(g=CLEAN.g.mask(CLEAN.index < 5, mark))
    with pytest.warns(GAMWarning, match="in 5 rows, which is a level") as caught:
        read_training("y ~ g", data)
    assert read_training("y ~ g", data.assign(g=follow(r"data\[.*\]\)\)", caught[0].message, data))).frame.size == 115
    assert read_training("y ~ g", data.astype({"g": "category"})).frame.size == 120


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("as.numeric(t >= as.Date('2021-03-28'))", lambda hour: hour >= 72),
        ("as.numeric(as.Date('2021-03-26') + 2 <= t)", lambda hour: hour >= 72),
        ("I(24 * (t - as.Date('2021-03-25')))", lambda hour: hour),
        ("I(24 * (t - as.Date(t)))", lambda hour: hour % 24),
        ("I(24 * (t - date))", lambda hour: hour - 72),
        ("as.numeric(t >= stamp)", lambda hour: hour >= 72),
        ("as.numeric(t %in% as.Date(c('2021-03-25', '2021-03-28')))", lambda hour: np.isin(hour, [0, 72])),
        ("as.numeric(as.Date(t) %in% '2021-03-28')", lambda hour: hour // 24 == 3),
        ("cut(t, seq(as.Date('2021-03-25'), by=2, length=4), right=FALSE)", lambda hour: hour // 48),
    ],
)
def test_a_date_without_a_zone_is_read_in_the_column_s(zone, expression, expected):
    data = CLEAN.assign(t=pd.date_range("2021-03-25", periods=120, freq="h", tz=zone))
    context = {"date": datetime.date(2021, 3, 28), "stamp": np.datetime64("2021-03-28T00:00", "ns")}
    np.testing.assert_allclose(values_of(expression, data, context=context), expected(np.arange(120)), atol=1e-8)


def test_a_point_constraint_is_read_in_the_column_s_zone():
    data = CLEAN.assign(t=pd.date_range("2021-03-25", periods=120, freq="h", tz="Asia/Tokyo"))
    effect = gam("i ~ s(t, pc=as.Date('2021-03-28'))", data.assign(i=data.i + data.index)).predict(type="terms")
    assert effect["s(t)"][72] == pytest.approx(0, abs=1e-8)


def customers(rows, repeats=1):
    return pd.DataFrame({"y": np.sin(np.arange(rows)), "x": np.arange(rows) % 7}).assign(
        customer=[f"c{row // repeats}" for row in range(rows)]
    )


@pytest.mark.parametrize("side", [".", "customer", "factor(customer)", "x:customer", "s(x, by=customer)"])
def test_an_identifier_is_named(side):
    with pytest.warns(GAMWarning, match=r"customer.* has 50 levels in 60 rows"):
        read_training(f"y ~ {side}", customers(50).iloc[np.arange(60) % 50])
    with pytest.raises(DataError, match=r"customer.* has 3,000 levels in 3,000 rows"):
        gam(f"y ~ {side}", customers(3000))


@pytest.mark.parametrize("side", [".", "s(x, k=3) + customer"])
def test_a_level_for_every_row_leaves_nothing_for_other_terms(side):
    with pytest.raises(DataError, match="'customer' has 50 levels in 50 rows"):
        gam(f"y ~ {side}", customers(50))


def test_a_dot_does_not_bring_in_a_huge_factor_but_its_name_does():
    data = customers(6000, repeats=4)
    with pytest.raises(DataError, match=r"y ~ \. - customer"):
        gam("y ~ .", data)
    for side in (". - customer", "customer + .", ". + s(customer, bs='re')"):
        read_training(f"y ~ {side}", data)
    with pytest.warns(GAMWarning, match="'row_id', which looks like an identifier"):
        read_training("y ~ s(.) - customer", data.assign(row_id=data.index))


def test_a_factor_may_be_the_strata_of_a_survival_model_and_of_no_other():
    data = CLEAN.assign(code=CLEAN.g.map({"a": 1, "b": 2, "c": 3}))
    named, numbered = (gam(f"cbind(x, {name}) ~ i", data, "cox.ph", weights="b") for name in ("g", "code"))
    np.testing.assert_allclose(named.coef, numbered.coef)
    late = data[data.g == "c"]
    np.testing.assert_allclose(named.predict(late), numbered.predict(late))
    with pytest.raises(DataError, match="'g' is used as a number"):
        gam("cbind(b, g) ~ i", data, "binomial")


def test_a_model_keeps_its_own_copy_of_the_context_s_values():
    context = {"breaks": np.array([0, 0.5, 1]), "some": ["a"]}
    model = gam("y ~ cut(x, breaks) + I(g %in% some)", CLEAN, context=context)
    context["breaks"][1], context["some"][0] = 0.2, "b"
    np.testing.assert_allclose(model.predict(CLEAN), model.fitted)
