"""A loaded model is the model that was saved."""

import copy
import datetime as dt
import pickle
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property, partial

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info

from pygam_formula import GAMError, anova, backfit, bam, compare, gam, load, partially_linear, sparse_additive
from pygam_formula.bases import Basis
from tests.saving.catalogue import DATA, RECIPES, SLIMMABLE, answers, assert_same_answers, example, example_data
from tests.simulated import mixed_data

NEW = DATA[:7]


@cache
def expected(name):
    return answers(example(name), NEW)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.gam"


@pytest.fixture
def reloaded(path):
    def reload(model, slim=False, context=None):
        model.save(path, slim=slim)
        return load(path, context)

    return reload


def drawn(model, **options):
    ax = Figure().subplots()
    model.plot(select=0, all_terms=True, ax=ax, **options)
    fills = [each.get_array() for each in ax.collections if each.get_array() is not None]
    outlines = [path.vertices for each in ax.collections for path in each.get_paths()]
    return [line.get_xydata() for line in ax.lines] + [np.ma.filled(each, np.nan) for each in fills] + outlines


def assert_same_drawing(found, wanted):
    assert len(found) == len(wanted) > 0
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", RECIPES)
def test_a_whole_model_does_all_that_it_did(name, reloaded):
    model = reloaded(example(name))
    assert type(model) is type(example(name))
    assert_same_answers(answers(model, NEW), expected(name))
    assert_same_drawing(drawn(model), drawn(example(name)))


@pytest.mark.parametrize("name", SLIMMABLE)
def test_a_slim_model_predicts_summarises_and_plots(name, reloaded):
    model = reloaded(example(name), slim=True)
    assert_same_answers(answers(model, NEW, rows=False), expected(name))
    assert_same_drawing(drawn(model), drawn(example(name), rug=False))
    with pytest.raises(GAMError, match="slim=True"):
        model.residuals()


def test_loaded_models_are_compared_and_give_robust_bands(reloaded):
    models = [gam(formula, DATA, method="ML") for formula in ("y ~ s(x)", "y ~ s(x) + z")]
    loaded = [reloaded(model) for model in models]
    assert str(anova(*loaded)) == str(anova(*models))
    assert str(compare(*loaded)) == str(compare(*models))
    pd.testing.assert_frame_equal(*(each[1].partial_effect(0, band="robust") for each in (loaded, models)))


def test_a_large_random_effect_stays_small(reloaded, path):
    data = mixed_data(3000, groups=1500)
    model = gam("y ~ s(x, bs='cr') + s(id, bs='re')", data, method="REML")
    pd.testing.assert_frame_equal(reloaded(model, slim=True).predict(data, se=True), model.predict(data, se=True))
    assert path.stat().st_size < 8 * 1500**2 / 20


@pytest.mark.parametrize("slim", [False, True])
def test_a_fit_to_a_dask_frame(slim, reloaded):
    import dask.dataframe as dd

    model = bam("count ~ s(x) + g", dd.from_pandas(DATA, npartitions=2), "poisson")
    assert_same_answers(answers(reloaded(model, slim), NEW, rows=False), answers(model, NEW, rows=False))


@pytest.mark.parametrize("name", ["by", "cox", "parametric", "backfit-linear", "sparse"])
def test_one_model_always_gives_the_same_bytes(name, path):
    RECIPES[name](DATA).save(path)
    fresh = path.read_bytes()
    answers(used := load(path), NEW)
    used.save(path)
    assert path.read_bytes() == fresh


@pytest.mark.parametrize("fit", [gam, bam, partial(sparse_additive, penalty=0.02), partially_linear])
def test_a_slim_file_does_not_grow_with_the_rows(fit, path):
    sizes = []
    for rows in (1000, 10_000):
        data = mixed_data(rows).set_axis([f"patient-{row}" for row in range(rows)])
        fit("y ~ g + s(x, bs='cr', k=6) + s(z, bs='ps', k=6)", data).save(path, slim=True)
        sizes.append(path.stat().st_size)
        with np.load(path) as archive:
            assert b"patient" not in archive["model.json"]
    assert sizes[1] < 1.03 * sizes[0] < 30_000


def test_a_slim_thin_plate_spline_stops_growing_at_its_limit_of_knots(path):
    sizes = []
    for rows in (2500, 10_000):
        gam("y ~ s(x)", mixed_data(rows)).save(path, slim=True)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.03 * sizes[0]


def test_a_backfitted_model_is_not_slim(path):
    with pytest.raises(GAMError, match="cannot be saved with slim=True"):
        example("backfit-linear").save(path, slim=True)
    assert not path.exists()


ROWS = np.arange(12)
DAYS = pd.date_range("2021-03-20", periods=12, name="day")
TEXT = [f"é{row % 5}" for row in ROWS]
ODD = [None, np.nan, (1, "a"), dt.date(2020, 1, 1), dt.time(3), Decimal("1.5"), b"\xff", 2**70, pd.NA, uuid.UUID(int=1)]
INDEXES = {
    "range": pd.RangeIndex(40, 4, -3, name="row"),
    "repeated": pd.Index(ROWS % 3, dtype="uint8", name=("a", 1)),
    "float": pd.Index([np.nan, np.inf, *ROWS[2:]]),
    "boolean": pd.Index(ROWS > 4),
    "text": pd.Index([None, *TEXT[1:]]),
    "objects": pd.Index(TEXT, dtype=object),
    "string": pd.Index([None, *TEXT[1:]], dtype="string[python]"),
    "Arrow string": pd.Index(TEXT, dtype="string[pyarrow]"),
    "Arrow text": pd.Index(TEXT, dtype=pd.ArrowDtype(pa.string())),
    "Arrow integers": pd.Index([None, *range(11)], dtype="int32[pyarrow]"),
    "Arrow dates": pd.Index(DAYS.tz_localize("UTC"), dtype=pd.ArrowDtype(pa.timestamp("ms", "UTC"))),
    "nullable": pd.Index([None, *range(2**60, 2**60 + 11)], dtype="Int64"),
    "nullable boolean": pd.Index([None, *(ROWS[1:] > 4)], dtype="boolean"),
    "dates": DAYS,
    "months": pd.date_range("2021-01-31", periods=12, freq="ME", unit="s"),
    "zoned": DAYS.tz_localize("Europe/Paris").as_unit("ns"),
    "fixed offset": DAYS.tz_localize(dt.timezone(-dt.timedelta(hours=3.5))),
    "missing date": pd.DatetimeIndex([None, *DAYS[1:]]),
    "durations": pd.timedelta_range("1h", periods=12, freq="h"),
    "periods": pd.period_range("2020Q1", periods=12, freq="Q-MAR"),
    "intervals": pd.interval_range(0, 12, closed="left"),
    "categorical": pd.CategoricalIndex(TEXT, ["unused", *TEXT[4::-1]], ordered=True),
    "bins": pd.CategoricalIndex(pd.cut(ROWS, 3)),
    "levels": pd.MultiIndex.from_arrays([[None, *TEXT[1:]], DAYS.tz_localize("Asia/Tokyo"), pd.Categorical(ROWS % 2)]),
    "tuples": pd.Index([(row, "a") for row in range(12)], tupleize_cols=False),
    "mixed": pd.Index([*ODD, dt.datetime(2020, 1, 1, tzinfo=dt.UTC), pd.Period("2020-01")], dtype=object),
    "times": pd.Index([pd.NaT, pd.Timedelta(1), dt.timedelta(1), pd.Interval(0, 1), *DAYS[4:]], dtype=object),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_the_index_is_kept(kind, reloaded):
    index = INDEXES[kind]
    found = reloaded(gam("y ~ x", DATA[:12].set_axis(index))).fitted.index
    pd.testing.assert_index_equal(found, index, exact=True)
    assert getattr(found, "freq", None) == getattr(index, "freq", None)
    assert list(map(type, found)) == list(map(type, index))


def test_a_zone_of_another_library_is_kept_by_its_name(reloaded):
    instants = DAYS.tz_localize("UTC")
    model = gam("y ~ x", DATA[:12].set_axis(instants.tz_convert("dateutil/Europe/Paris")))
    pd.testing.assert_index_equal(reloaded(model).fitted.index, instants.tz_convert("Europe/Paris"))


def test_an_index_of_the_user_s_objects_is_refused_unless_slim(reloaded):
    model = gam("y ~ x", DATA[:12].set_axis([object() for _ in ROWS]))
    with pytest.raises(GAMError, match=r"index holds a value of type object.*reset_index"):
        reloaded(model)
    assert reloaded(model, slim=True).nobs == 12


def test_dropped_rows_zero_weights_and_an_offset_array(reloaded):
    data = DATA.assign(x=DATA.x.mask(DATA.index == 3), w=DATA.w.mask(DATA.index == 5, 0))
    model = gam("y ~ s(x)", data, weights="w", offset=DATA.u.to_numpy())
    loaded = reloaded(model)
    pd.testing.assert_series_equal(loaded.residuals(), model.residuals())
    assert str(loaded.summary()) == str(model.summary())
    with pytest.raises(GAMError, match="offset"):
        loaded.predict(NEW)


def test_plain_values_of_the_context_are_saved_and_keep_their_meaning(reloaded, path):
    context = {"pi": 3, "cuts": np.array([0, 0.5, 1]), "day": dt.date(2020, 1, 1), "unit": 2.0, "unused": "secret"}
    data = DATA.assign(when=DATA["when"].dt.tz_localize(None))
    model = gam("y ~ sin(pi * x) + cut(z, cuts) + I(when - day)", data, offset="u / unit", context=context)
    for given in (None, {"pi": 4, "unit": 1, "sin": np.cos}):
        pd.testing.assert_series_equal(reloaded(model, context=given).predict(data), model.predict(data))
    with np.load(path) as archive:
        assert b"secret" not in archive["model.json"]


@pytest.mark.parametrize("name", ["squash", "log"])
def test_a_function_of_the_context_must_be_given_again(name, reloaded):
    context = {name: lambda x: np.tanh(3 * x)}
    model = gam(f"y ~ s({name}(x))", DATA, context=context)
    pd.testing.assert_series_equal(reloaded(model, context=context).predict(NEW), model.predict(NEW))
    without = reloaded(reloaded(model))
    assert str(without.summary()) == str(model.summary())
    pd.testing.assert_series_equal(without.fitted, model.fitted)
    with pytest.raises(GAMError, match=rf"load\(path, context=\{{'{name}'"):
        without.predict(NEW)


def test_an_object_of_the_context_must_be_given_again(reloaded):
    context = {"bend": lambda x, options: x ** len(options), "options": {"a", "b"}}
    model = gam("y ~ bend(x, options)", DATA, context=context)
    pd.testing.assert_series_equal(reloaded(model, context=context).predict(NEW), model.predict(NEW))
    with pytest.raises(GAMError, match="'options' from the context"):
        reloaded(model)


@dataclass(frozen=True)
class Cosines(Basis):
    frequencies: np.ndarray
    extra: object = None

    @classmethod
    def build(cls, request):
        return cls(np.pi * np.arange(5), request.xt)

    @cached_property
    def wave(self):
        return lambda x: np.cos(x * self.frequencies)

    def evaluate(self, x):
        return self.wave(x)

    def penalties(self):
        return (np.diag(self.frequencies**4),)


@dataclass(frozen=True)
class ChangedCosines(Cosines):
    phase: float = 0.0


def test_a_user_s_basis_is_saved_as_its_fields(reloaded):
    model = gam("y ~ s(x, bs='cos')", DATA, context={"cos": Cosines})
    assert_same_answers(answers(reloaded(model, context={"cos": Cosines}), NEW), answers(model, NEW))
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW))
    for context in (None, {"cos": dict}):
        with pytest.raises(GAMError, match=r"bs='cos'.*load\(path, context="):
            reloaded(model, context=context)
    with pytest.raises(GAMError, match="has the field 'phase'"):
        reloaded(model, context={"cos": ChangedCosines})


def test_a_user_s_basis_that_holds_code_is_refused(path):
    model = gam("y ~ s(x, bs='cos', xt=f)", DATA, context={"cos": Cosines, "f": np.tanh})
    with pytest.raises(GAMError, match=r"Cosines\.extra holds a value of type ufunc"):
        model.save(path)


class Line:
    def fit(self, x, y):
        self.coef = np.polyfit(x[:, 0], y, 1)

    def predict(self, x):
        return np.polyval(self.coef, x[:, 0])


def test_a_user_s_smoother_is_refused_but_pickles(path):
    model = backfit("y ~ line(z)", DATA, smoothers={"line": Line()})
    with pytest.raises(GAMError, match=r"smoother 'line' is an object of your own.*pickle"):
        model.save(path)
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW))


@pytest.mark.parametrize("name", RECIPES)
def test_a_used_model_survives_pickle(name):
    wanted = expected(name)
    assert_same_answers(answers(pickle.loads(pickle.dumps(example(name))), NEW), wanted)


VARIED = ["tp-ts", "ps-cp-bs", "re-sz", "nb", "gaulss", "cox", "discrete", "backfit-linear", "backfit-knn-tf", "sparse"]


@pytest.mark.parametrize("name", VARIED)
def test_deepcopy_and_joblib_with_read_only_arrays(name, path):
    model = RECIPES[name](DATA)
    assert_same_answers(answers(copy.deepcopy(model), NEW), expected(name))
    model.partial_effect(0, band="bayes" if name in ("nb", "gaulss", "cox", "sparse") else "robust")
    joblib.dump(model, path)
    assert_same_answers(answers(joblib.load(path, mmap_mode="r"), NEW), expected(name))


@pytest.mark.parametrize("name", ["re-sz", "nb", "cox", "discrete", "backfit-linear"])
def test_threads_may_share_a_fresh_model(name, path):
    model = RECIPES[name](DATA)

    def use(turn):
        if turn % 3 == 1:
            model.save(path)
        return answers([lambda: model, lambda: load(path), lambda: copy.deepcopy(model)][turn % 3](), NEW)

    with ThreadPoolExecutor(6) as pool:
        for found in pool.map(use, range(6)):
            assert_same_answers(found, expected(name))


def test_fits_in_threads_disturb_neither_each_other_nor_global_state():
    def global_state():
        return np.geterr(), [pool["num_threads"] for pool in threadpool_info()], pickle.dumps(np.random.mtrand._rand)

    def fitted(name):
        return RECIPES[name](example_data()).fitted

    before = global_state()
    with ThreadPoolExecutor(4) as pool:
        for name, found in zip(VARIED, pool.map(fitted, VARIED), strict=True):
            np.testing.assert_allclose(found, example(name).fitted, rtol=1e-9)
    assert global_state() == before
