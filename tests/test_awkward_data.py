"""Every entry point meets awkward data alike: with the same fit, a warning or a refusal."""

import re
import warnings
from functools import cache, partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

from pygam_formula import (
    DataError,
    FormulaError,
    GAMError,
    GAMWarning,
    backfit,
    bam,
    gam,
    partially_linear,
    sparse_additive,
)
from tests.data.examples import FORMULA, assert_same_values, clean_frame
from tests.data.test_awkward_frames import CONVERSIONS, INDEXES, NEW_DATA, TIMES

CLEAN = clean_frame()


def on_dask(formula, data, *arguments, **options):
    return bam(formula, dd.from_pandas(data, npartitions=2, sort=False), *arguments, **options)


ENTRIES = {
    "gam": gam,
    "bam": bam,
    "discrete": partial(bam, discrete=True),
    "backfit": backfit,
    "sparse": partial(sparse_additive, penalty=None, folds=3),
    "series": partially_linear,
    "kernel": partial(partially_linear, method="kernel"),
}
PENALISED = ("gam", "bam", "discrete")
WITH_FAMILIES = (*PENALISED, "backfit", "sparse")
FITTERS = ENTRIES | {"dask": on_dask}

every_entry = pytest.mark.parametrize("entry", ENTRIES)
dask_too = pytest.mark.parametrize("entry", FITTERS)


def fit(entry, data, formula=FORMULA, *arguments, **options):
    return FITTERS[entry](formula, data, *arguments, **options)


@cache
def clean(entry):
    return fit(entry, CLEAN)


def assert_as_clean(entry, model, data, tolerance=1e-7):
    assert_same_values(model.predict(data, se=True), clean(entry).predict(CLEAN, se=True), tolerance)


def with_warnings(*arguments, **options):
    """The model and what it warned of, which may be nothing but the package's own warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GAMWarning)
        model = fit(*arguments, **options)
    assert str(model.summary())
    return model, "\n".join(str(each.message) for each in caught)


@every_entry
@pytest.mark.parametrize(
    "kind", ["nullable", "Arrow-backed", "object", "unused levels", "float32", "Decimal", "Polars", "Arrow", "arrays"]
)
def test_any_kind_of_frame(entry, kind):
    data = CONVERSIONS[kind](CLEAN)
    assert_as_clean(entry, fit(entry, data), data)


@every_entry
@pytest.mark.parametrize("kind", INDEXES)
def test_rows_stay_aligned_when_some_are_dropped(entry, kind):
    kept = ~CLEAN.index.isin([0, 5, 9])
    data = CLEAN.assign(unused=np.nan)
    data.loc[0, "x"] = data.loc[5, "w"] = data.loc[9, "shift"] = np.nan
    data.index = INDEXES[kind]
    model = fit(entry, data, weights=data.w.to_numpy(), offset="shift")
    assert_same_values(model.residuals(), fit(entry, CLEAN[kept], weights="w", offset="shift").residuals())
    assert model.fitted.index.equals(data.index[kept])
    assert np.flatnonzero(model.predict(data).isna()).tolist() == [0, 9]


@dask_too
def test_rows_of_zero_weight_have_no_say(entry):
    data = CLEAN.assign(w=1.0 * (CLEAN.index >= 20), y=CLEAN.y + 50 * (CLEAN.index < 20))
    model, expected = fit(entry, data, weights="w"), fit(entry, CLEAN[20:])
    assert model.nobs == 100
    assert_same_values(model.predict(CLEAN, se=True), expected.predict(CLEAN, se=True), 1e-5)


@dask_too
@pytest.mark.parametrize(
    "names", [("s", "c", "C", "I"), ("T", "log", "class", "lambda"), ("`a b`", "Solar.R", "température", "温度")]
)
def test_any_names(entry, names):
    data = CLEAN.rename(columns={old: new.strip("`") for old, new in zip("xigy", names, strict=True)})
    assert_as_clean(entry, fit(entry, data, "{3} ~ s({0}) + {1} + {2} + b".format(*names)), data)


@dask_too
@pytest.mark.parametrize("kind", ["s", "zoned", "durations"])
def test_times_have_slopes_per_day_and_dates_on_the_axis(entry, kind):
    data = CLEAN.assign(x=TIMES[kind])
    model = fit(entry, data)
    assert_as_clean(entry, model, data, 1e-5)
    slopes, expected = (each.derivatives(0, n=9)["fit"] for each in (model, clean(entry)))
    assert_same_values(256 * slopes, expected, 1e-3)
    model.plot(select=0, ax=(ax := Figure().subplots()))
    assert isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter) == (kind != "durations")


@dask_too
@pytest.mark.parametrize(("shift", "unit"), [(1.7e9, 1024), (0, 1e-9), (0, 1e12)])
def test_any_origin_and_unit(entry, shift, unit):
    moved = CLEAN.assign(**{name: shift + unit * CLEAN[name] for name in "xiy"})
    predicted = fit(entry, moved).predict(moved, se=True)
    restored = predicted.assign(fit=predicted["fit"] - shift) / unit
    assert_same_values(restored, clean(entry).predict(CLEAN, se=True), 1e-4)


@dask_too
@pytest.mark.parametrize("constant", [1e-9, 1e9])
def test_gaussian_weights_times_a_constant(entry, constant):
    model, expected = (fit(entry, CLEAN.assign(w=each * CLEAN.w), weights="w") for each in (constant, 1))
    assert_same_values(model.predict(CLEAN, se=True), expected.predict(CLEAN, se=True), 1e-4)


@dask_too
def test_heavy_ties_and_wild_outliers(entry):
    truth = np.sin(6 * CLEAN.x)
    tied = CLEAN.assign(x=CLEAN.x.mask(CLEAN.index < 80, 0.5), y=CLEAN.y + (np.sin(3) - truth) * (CLEAN.index < 80))
    wild = CLEAN.assign(x=CLEAN.x.mask(CLEAN.index == 0, 1e3))
    for data in (tied, wild):
        model, _ = with_warnings(entry, data)
        assert np.std((model.predict(data) - data.y)[1:]) < 0.45  # the noise is 0.3
    model, _ = with_warnings(entry, CLEAN.assign(y=CLEAN.y.mask(CLEAN.index == 0, 1e12)))
    assert np.isfinite(model.predict(CLEAN, se=True)).all(axis=None)


@dask_too
@pytest.mark.parametrize("kind", NEW_DATA)
def test_new_data(entry, kind):
    data = NEW_DATA[kind](CLEAN)
    predicted = clean(entry).predict(data, interval="prediction")
    pd.testing.assert_frame_equal(predicted, clean(entry).predict(CLEAN, interval="prediction").loc[data.index])


@dask_too
def test_six_is_one_level_however_it_is_held(entry):
    data = CLEAN.assign(month=CLEAN.index % 3 + 5)
    model = fit(entry, data, "y ~ s(x) + factor(month)")
    assert_same_values(model.predict(data.astype({"month": float})), model.predict(data))


@dask_too
def test_few_distinct_values(entry):
    data = CLEAN.assign(x=(4 * CLEAN.x).round())
    model, said = with_warnings(entry, data)
    assert ("only 5 distinct values, so k was lowered" in said) == (entry in (*PENALISED, "dask"))
    assert model.edf["s(x)"] <= 4 + 1e-6


@pytest.mark.parametrize("entry", [*PENALISED, "dask", "sparse", "series"])
def test_a_factor_by_without_its_main_effect(entry):
    assert "Add g" in with_warnings(entry, CLEAN, "y ~ i + s(x, by=g, k=5)")[1]


@pytest.mark.parametrize("entry", [each for each in FITTERS if each != "sparse"])  # whose penalty chooses between them
def test_aliased_terms_are_named(entry):
    data = CLEAN.assign(twice=2 * CLEAN.i)
    model, said = with_warnings(entry, data, f"{FORMULA} + twice")
    assert re.search("rank deficient.*twice", said)
    assert_same_values(model.predict(data), clean(entry).predict(CLEAN), 1e-4)


@pytest.mark.parametrize("entry", [*PENALISED, "dask", "backfit"])
def test_separation(entry):
    data = CLEAN.assign(y=CLEAN.i > 0)
    model, said = with_warnings(entry, data, FORMULA, "binomial")
    assert "separate" in said
    assert ((model.predict(data) > 0.5) == data.y).all()


def test_the_sparse_penalty_keeps_separated_classes_finite():
    data = CLEAN.assign(y=CLEAN.i > 0)
    model, _ = with_warnings("sparse", data, FORMULA, "binomial")
    assert "i" in model.selected
    assert np.isfinite(model.linear_predictor).all()


@pytest.mark.parametrize("entry", [*WITH_FAMILIES, "dask"])
def test_counts_that_are_not_whole(entry):
    assert "quasipoisson" in with_warnings(entry, CLEAN.assign(y=np.exp(CLEAN.y)), FORMULA, "poisson")[1]


@pytest.mark.parametrize("entry", [*PENALISED, "dask"])
def test_more_coefficients_than_rows(entry):
    assert "rests on its penalties" in with_warnings(entry, CLEAN[:25], "y ~ s(x, k=20) + s(i, k=20)")[1]


@dask_too
@pytest.mark.parametrize("response", [0.0, 7.0])
def test_a_constant_response(entry, response):
    model, said = with_warnings(entry, CLEAN.assign(y=response))
    assert "constant or is fitted perfectly" in said
    assert_same_values(model.predict(CLEAN), response)


@pytest.mark.parametrize("entry", WITH_FAMILIES)
@pytest.mark.parametrize(
    ("family", "response"),
    [("gaussian(link=log)", 1.0), ("Gamma(link=log)", 3e6), ("quasipoisson", 2.0), ("quasibinomial", 0.5)],
)
def test_a_constant_response_whose_deviance_rounds_to_nothing(entry, family, response):
    for options in [{}, {"method": "REML"}] if entry == "gam" else [{}]:
        model, said = with_warnings(entry, CLEAN.assign(y=response), FORMULA, family, **options)
        assert "constant or is fitted perfectly" in said
        np.testing.assert_allclose(model.fitted, response, rtol=1e-6)


@pytest.mark.parametrize("entry", [each for each in FITTERS if each != "sparse"])  # which shrinks any fit
def test_a_perfect_fit(entry):
    data = CLEAN.assign(y=3 + CLEAN.i / 8)
    model, said = with_warnings(entry, data)
    assert "constant or is fitted perfectly" in said
    assert_same_values(model.predict(data), data.y, 1e-6)


def spoilt(name, value):
    column = CLEAN[name].astype(str if isinstance(value, str) else float)
    return CLEAN.assign(**{name: column.mask(CLEAN.index.isin([7, 8]), value)})


REFUSALS = {
    "infinite": (FORMULA, spoilt("x", np.inf), "'x' is infinite in 2 rows, such as row 7"),
    "infinite response": (FORMULA, spoilt("y", -np.inf), "'y' is infinite in 2 rows, such as row 7"),
    "log of zero": ("y ~ i + s(log(x))", spoilt("x", 0.0), "infinite in 2 rows, such as row 7, where x = 0"),
    "log of a negative": ("log(w) ~ i + s(x)", spoilt("w", -3.0), "undefined in 2 rows, such as row 7, where w = -3"),
    "constant": (FORMULA, CLEAN.assign(x=1.5), r"x.* (1|one|constant)"),
    "two values": (FORMULA, CLEAN.assign(x=CLEAN.index % 2), r"x.* (2|two)"),
    "text": ("y ~ i + s(g)", CLEAN, r"g.*'a'"),
    "decimal comma": (FORMULA, spoilt("x", "1,5"), "'x'.*2 rows.*1,5"),
    "spaced thousands": (FORMULA, spoilt("i", "1 200"), "'i'.*2 rows.*1 200"),
    "stray word": (FORMULA, spoilt("i", "n/a"), "'i'.*2 rows.*n/a"),
    "case": (FORMULA, CLEAN.rename(columns={"x": "X"}), "no column 'x'. Did you mean 'X'"),
    "spaces": (FORMULA, CLEAN.rename(columns={"x": "x "}), "no column 'x'. Did you mean 'x '"),
    "no complete rows": (FORMULA, CLEAN.assign(x=np.nan), "no complete rows|No partition has a row that is complete"),
}


@dask_too
@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(entry, case):
    formula, data, message = REFUSALS[case]
    with pytest.raises((DataError, FormulaError), match=message):
        fit(entry, data, formula)


@every_entry
def test_duplicate_column_names(entry):
    with pytest.raises(DataError, match="2 columns named 'x'"):
        fit(entry, pd.concat([CLEAN, CLEAN.x], axis=1))


@dask_too
def test_negative_weights(entry):
    with pytest.raises(DataError, match="'w' is negative in 2 rows, such as row 7, with -1"):
        fit(entry, spoilt("w", -1.0), weights="w")


@dask_too
def test_more_flexibility_than_the_data_allow(entry):
    with pytest.raises(FormulaError, match="distinct values"):
        fit(entry, CLEAN, f"y ~ i + s(x, {'df' if entry == 'backfit' else 'k'}=119)")


@dask_too
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoilt("g", "new"), "'g' has a level that the fit never saw in 2 rows.*new"),
        (spoilt("x", np.inf), "'x' is infinite in 2 rows"),
        (spoilt("i", "n/a"), "'i'.*n/a"),
        (CLEAN.rename(columns={"x": "X"}), "Did you mean 'X'"),
    ],
)
def test_refusals_at_prediction(entry, data, message):
    with pytest.raises(DataError, match=message):
        clean(entry).predict(data)


@dask_too
@pytest.mark.parametrize(
    "term",
    ["te(x, i, w, shift, k=100)", "I(9^9^9^9)", "I(x + 1:1e12)", "I(" * 999 + "x" + ")" * 999, "poly(x, 1e9)"],
    ids=["tensor", "power", "range", "nesting", "degree"],
)
def test_limits(entry, term):
    with pytest.raises(GAMError):
        fit(entry, CLEAN, f"y ~ b + s(y + 1) + {term}")


@every_entry
def test_names_stay_plain_text(entry):
    data = CLEAN.assign(**{"<b>$x^$": CLEAN.x, "g": CLEAN.g.replace("b", r"z<i>$\frac$")})
    model = fit(entry, data, "y ~ s(`<b>$x^$`) + g")
    page = model.summary()._repr_html_()
    assert not re.search(r"<[bi]>\$", page)
    assert "&lt;b&gt;$x^$" in page
    assert "&lt;i&gt;" in page
    for term in (0, 1):
        model.plot(select=term, all_terms=True, ax=Figure().subplots()).draw_without_rendering()  # TeX would fail
