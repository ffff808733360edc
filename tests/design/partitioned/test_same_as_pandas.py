"""Whatever a formula computes, it computes the same on a Dask frame as on that frame's ``compute()``."""

import inspect
import math
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dask.callbacks import Callback

from pygam_formula import DataError, FormulaError, GAMWarning, bam
from pygam_formula.design.partitioned import source, summaries
from pygam_formula.formula.functions import FUNCTIONS

# The scale of a smoothing parameter comes from the sample, so these smooths have none to choose.
# Each is a term of its own column. Together they call every function that looks at a whole column.
TERMS = {
    "a": [
        "I(a / sum(a) * sum(c(1, 2)))",
        "I((a - mean(a)) / sd(a))",
        "I(a > median(a))",
        "I((a - min(a)) / (max(a) - min(a)))",
        "I(a / var(a) + np.var(a) - np.std(a))",
        "scale(a, center=FALSE)",
        's(scale(a), bs="cr", k=5, fx=TRUE)',
    ],
    "b": [
        "poly(b, 4)",
        "poly(scale(log(b)), 2)",
        "cut(b, 3)",
        "cut(b, quantile(b, c(0.1, 0.5, 0.8, 1)))",
        "ns(b, df=3)",
        "bs(b, df=5)",
    ],
    "gappy": [
        "gappy",
        "is.na(gappy) + I(ifelse(is.na(gappy), 0, gappy))",
        "I(ifelse(is.na(gappy), median(gappy), gappy))",
        "poly(gappy, 2)",
    ],
    "year": [
        "factor(year)",
        "ordered(year)",
        "as.numeric(as.factor(year))",
        "as.integer(factor(year %/% 2))",
        "factor(year, labels=c('p', 'q', 'r', 's', 't'))",
        "I(year > mean(year))",
        "poly(year, 2)",
    ],
    "text": [
        "text",
        'relevel(text, "m")',
        "relevel(text, 2)",
        "is.na(text)",
        "factor(text, labels=1:3)",
        "C(text, sum)",
        's(text, bs="re", sp=2)',
    ],
    "unknown": [
        "unknown",
        "as.double(unknown)",
        "interaction(unknown, flag)",
        "unknown + s(x, by=unknown, k=4, fx=TRUE)",
    ],
    "coded": ["coded", "as.character(coded)", "paste(coded, 1)"],
    "grade": ["grade", 'I(grade >= "mid")'],
    "day": ["I(day - min(day))", "s(day, k=4, fx=TRUE)", "scale(day)"],
}
OPTIONS = [
    {},
    {"weights": "w / mean(w)"},
    {"offset": "scale(w)"},
    {"rho": 0.4, "ar_start": "w == max(w)"},
    {"family": "poisson", "offset": "log(1 + w)"},
]


def awkward_frame(rng, n=600):
    """In uneven partitions, some empty, each with its own range, levels and categories."""
    data = pd.DataFrame(
        {
            "a": np.sort(rng.gamma(4, size=n)),
            "b": rng.gamma(4, size=n) + np.arange(n) / 200,
            "x": rng.uniform(size=n),
            "gappy": np.where((np.arange(n) < 150) | (rng.random(n) < 0.1), np.nan, rng.normal(1e3, 1, n)),
            "year": 2000 + np.clip(np.arange(n) * 5 // n + rng.integers(-1, 2, n), 0, 4),
            "text": np.where(np.arange(n) > n - 70, None, rng.choice(["z", "m", "k"], n)),
            "unknown": np.where(np.arange(n) < n / 3, "late", rng.choice(["early", "late", "never"], n)),
            "coded": np.where(np.arange(n) < n / 2, 30, rng.choice([10, 20, 30], n)),
            "flag": rng.random(n) < 0.5,
            "grade": pd.Categorical.from_codes(rng.integers(1, 4, n), ["unused", "low", "mid", "high"], ordered=True),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), "D"),
            "w": rng.choice([0, 1, 2, 3.0], n, p=[0.1, 0.5, 0.38, 0.02]),
        }
    )
    data["y"] = rng.poisson(np.exp(1 + np.sin(4 * data.x)))
    edges = np.sort([0, 100, 100, rng.integers(150, 450), n - 50, n])
    parts = [data.iloc[start:stop] for start, stop in pairwise(edges)]
    return dd.from_map(lambda part: part, parts, meta=data.iloc[:0]).astype(
        {"unknown": "category", "coded": "category"}
    )


@pytest.fixture(autouse=True)
def _small_summaries(monkeypatch):
    monkeypatch.setattr(source, "SAMPLE_SIZES", {False: 100, True: 100})
    monkeypatch.setattr(summaries, "MOST_BINS", 256)
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same_fit(formula, frame, **options):
    data = frame.compute()
    model, expected = bam(formula, frame, **options), bam(formula, data, **options)
    assert list(model.coef.index) == list(expected.coef.index)
    assert model.nobs == expected.nobs
    gaps = np.abs(model.coef - expected.coef) / np.sqrt(np.diag(expected.vcov()))
    assert gaps[~gaps.index.str.startswith("s(")].max() < 1e-4  # a basis is scaled on the sample
    rows = data.loc[expected.fitted.index]
    np.testing.assert_allclose(model.predict(rows), expected.predict(rows), rtol=1e-5, atol=1e-6)
    for name in ("deviance", "null_deviance", "loglik", "scale"):
        assert getattr(model, name) == pytest.approx(getattr(expected, name), rel=1e-6), name
    assert model.summary().r_squared == pytest.approx(expected.summary().r_squared, abs=1e-7)
    return model


def random_model(seed):
    """Over the seeds, every term takes its turn."""
    rng = np.random.default_rng(seed)
    chosen = [terms[(seed + shift) % len(terms)] for shift, terms in enumerate(TERMS.values())]
    return "y ~ " + " + ".join(rng.permutation(chosen)), awkward_frame(rng), OPTIONS[seed % len(OPTIONS)]


@pytest.mark.parametrize("seed", range(7))
def test_a_random_formula_gives_the_same_fit(seed):
    formula, frame, options = random_model(seed)
    assert_same_fit(formula, frame, **options)


def test_the_terms_cover_every_function_that_learns_from_the_data():
    text = " ".join(term for terms in TERMS.values() for term in terms)
    covered = {function for name, function in FUNCTIONS.items() if f"{name}(" in text}
    learning = {name for name, function in FUNCTIONS.items() if "remember" in inspect.signature(function).parameters}
    assert {name for name in learning if FUNCTIONS[name] not in covered} == set()


@pytest.fixture(scope="module")
def line():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(size=600))
    return pd.DataFrame({"x": x, "y": 1 + 2 * x + rng.normal(0, 0.1, 600)})


def test_a_sum_is_of_all_the_rows(line):
    slope, intercept = np.polyfit(line.x, line.y, 1)
    model = bam("y ~ I(x / sum(x))", dd.from_pandas(line, 4))
    np.testing.assert_allclose(model.coef, [intercept, slope * line.x.sum()])


def test_a_response_keeps_the_order_of_its_categories(line):
    data = line.assign(r=np.where(line.y > np.roll(line.y, 20) + 0.05, "yes", "no")).sort_values("r", ascending=False)
    frame = dd.from_pandas(data.reset_index(drop=True), 6).astype({"r": "category"})
    assert list(frame.compute().r.cat.categories) == ["yes", "no"]
    assert bam("r ~ 1", frame, "binomial").predict(line)[0] == pytest.approx(np.mean(data.r == "no"))


def test_ordered_categories_that_differ_between_partitions_are_refused(line):
    frame = dd.from_pandas(line, 3)
    frame["g"] = (frame.x * 5).round().astype("category").cat.as_ordered()
    with pytest.raises(DataError, match="CategoricalDtype"):
        bam("y ~ g", frame)
    frame["g"] = (frame.x * 5).round().astype(pd.CategoricalDtype(np.arange(6.0), ordered=True))
    assert_same_fit("y ~ g", frame)


@pytest.mark.parametrize(
    "function", [lambda x: x - x.mean(), lambda x: x / x.max(), np.cumsum, lambda x: x > np.median(x)]
)
def test_a_users_function_of_the_whole_column_is_refused(line, function):
    frame, context = dd.from_pandas(line, 3), {"f": function}
    with pytest.raises(FormulaError, match="one partition at a time"):
        bam("y ~ f(x)", frame, context=context)
    with pytest.raises(FormulaError, match="one partition at a time"):
        bam("y ~ x", frame, offset="f(x)", context=context)
    with pytest.raises(FormulaError, match="one partition at a time"):
        bam("y ~ f(x)", line, context=context).predict(frame).compute()


def test_a_users_function_of_each_row_is_taken(line):
    frame = dd.from_pandas(line, 3)
    context = {"f": np.vectorize(math.sqrt), "side": lambda x: np.where(x > 0.5, "right", "left")}
    model = assert_same_fit("y ~ scale(f(x)) + side(x)", frame, context=context)
    np.testing.assert_allclose(model.predict(frame).compute(), model.predict(line))
    np.testing.assert_allclose(model.predict(frame[frame.x > 0.6]).compute(), model.predict(line[line.x > 0.6]))


def test_a_lag_is_refused_and_the_advice_gives_its_fit(line):
    frame, expected = dd.from_pandas(line, 3), bam("y ~ lag(x)", line)
    for call in (lambda: bam("y ~ lag(x)", frame), lambda: expected.predict(frame)):
        with pytest.raises(FormulaError, match="shift"):
            call()
    np.testing.assert_allclose(bam("y ~ x_1", frame.assign(x_1=frame["x"].shift(1))).coef, expected.coef)


def test_an_array_from_the_context_is_not_taken_for_a_row_of_constants(line):
    with pytest.raises(FormulaError, match="Make it a column"):
        bam("y ~ s(x, by=v)", dd.from_pandas(line, 3), context={"v": line.x.to_numpy()})


def test_a_matrix_covariate_is_fitted_and_predicted(line):
    cells = np.random.default_rng(0).random((len(line), 3)).tolist()
    data = line.assign(M=pd.Series(cells, dtype=pd.ArrowDtype(pa.list_(pa.float64()))))
    frame = dd.from_pandas(data, 2)
    model = assert_same_fit("y ~ x + scale(M)", frame)
    np.testing.assert_allclose(model.predict(frame).compute(), model.predict(data))


@pytest.mark.parametrize("rows", [slice(None), [301]], ids=["all", "one"])
def test_a_warning_about_the_data_is_given_once(line, rows):
    share = np.tile([0.0, 1.0], 300)
    share[rows] = 0.3 + line.x.to_numpy()[rows] / 3
    with pytest.warns(GAMWarning, match="whole") as caught:
        bam("share ~ x", dd.from_pandas(line.assign(share=share), 3), "binomial")
    assert len(caught) == 1


def changing(frame, change):
    rng = np.random.default_rng(0)
    return frame.map_partitions(lambda part: change(part, rng), meta=frame._meta)


@pytest.mark.parametrize(
    "change",
    [
        lambda part, rng: part[rng.random(len(part)) < 0.5],
        lambda part, rng: part.assign(y=part.y + rng.normal(0, 1e-3, len(part))),
        lambda part, rng: part.assign(y=rng.permutation(part.y)),
        lambda part, rng: part.assign(g=rng.permutation(part.g)),
    ],
    ids=["rows", "values", "pairing", "levels"],
)
def test_a_frame_that_changes_between_passes_is_refused_until_persisted(line, change):
    frame = changing(dd.from_pandas(line.assign(g=np.tile(["a", "b"], 300)), 2), change)
    with pytest.raises(DataError, match="persist"):
        bam("y ~ x + g", frame)
    assert_same_fit("y ~ x + g", frame.persist())


def test_the_order_within_partitions_matters_only_to_autocorrelation(line):
    frame = changing(dd.from_pandas(line, 2), lambda part, rng: part.iloc[rng.permutation(len(part))])
    assert_same_fit("y ~ x", frame)
    with pytest.raises(DataError, match="persist"):
        bam("y ~ x", frame, rho=0.5)


def test_the_users_callbacks_see_every_pass_and_stay_registered(line):
    passes = []
    with Callback(start=passes.append) as callback:
        bam("y ~ s(x)", dd.from_pandas(line, 2))
        assert callback._callback in Callback.active
    assert len(passes) >= 3
