"""A Dask frame gives the fit of the same rows in memory, on the local scheduler and on a cluster."""

import os
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from scipy import optimize, special

from pygam_formula import DataError, GAMError, bam
from pygam_formula.design.partitioned import passes, source, summaries
from tests.simulated import mixed_data


@pytest.fixture(scope="module")
def data():
    """Sorted, so that no partition has all the levels or the whole range; with gaps, and a level of one row."""
    data = mixed_data(3000).sort_values(["g", "x"], ignore_index=True)
    data["year"] = np.where(data.index == 1234, 2001, 2000 + 2 * (data.index % 3))
    data["start"] = data.index.isin([100, 599, 1200])
    data.loc[[599, *range(1200, 1800)], "z"] = np.nan
    data.loc[2000, "year"] = 2003
    return data


@pytest.fixture(autouse=True)
def _small_sample(monkeypatch):
    monkeypatch.setattr(source, "SAMPLE_SIZES", {False: 300, True: 300})


def assert_same_fit(model, reference, data):
    np.testing.assert_allclose(model.predict(data), reference.predict(data), rtol=1e-4, atol=1e-4)
    for name in ("nobs", "edf_total", "deviance", "null_deviance", "loglik", "scale"):
        assert getattr(model, name) == pytest.approx(getattr(reference, name), rel=1e-4), name
    assert model.coef["(Intercept)"] == pytest.approx(reference.coef["(Intercept)"], abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ('y ~ g + factor(year) + s(x, bs="cr") + te(z, u) + s(id, bs="re")', {"weights": "w"}),
        ("count ~ g + s(x, by=g) + s(z)", {"family": "poisson", "offset": "log(w)"}),
        ("over ~ s(x, k=6) + z", {"family": "nb()"}),
        ("y ~ s(x) + s(z)", {"rho": 0.5, "ar_start": "start"}),
        ("y ~ s(x) + s(z)", {"rho": 0.5}),
    ],
)
def test_the_same_fit_as_in_memory(data, formula, options):
    model = bam(formula, dd.from_pandas(data, npartitions=5), **options)
    assert_same_fit(model, bam(formula, data, **options), data.dropna())


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (["y ~ g + s(x, k=5) + offset(z)", "~ u"], "gaulss()"),
        (["pmin(count, 2) ~ x", "~ z"], "multinom(K=2)"),
    ],
)
def test_several_linear_predictors(data, formula, family):
    data = data.iloc[::5]
    model, expected = bam(formula, dd.from_pandas(data, npartitions=2), family), bam(formula, data, family)
    assert_same_fit(model, expected, data.dropna())


def test_parquet_binned_then_summary_plot_and_lazy_prediction(data, tmp_path):
    dd.from_pandas(data, npartitions=3).to_parquet(tmp_path)
    frame, formula = dd.read_parquet(tmp_path), "event ~ g + s(x) + s(z)"
    model = bam(formula, frame, "binomial", discrete=True)
    np.testing.assert_allclose(model.predict(data), bam(formula, data, "binomial").predict(data), atol=2e-3)
    assert "601" in str(model.summary())
    assert len(model.plot().axes) == 2
    lazy = model.predict(frame, se=True)
    assert isinstance(lazy, dd.DataFrame)
    pd.testing.assert_frame_equal(lazy.compute(), model.predict(data, se=True), check_index_type=False)
    with pytest.raises(GAMError, match="Dask"):
        model.residuals()


def test_what_the_partitions_return_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr(summaries, "MOST_DISTINCT", 500)
    sizes, run = [], passes._run

    def measured(*arguments):
        result = run(*arguments)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(passes, "_run", measured)
    data = mixed_data(40_000)
    model = bam('y ~ s(x, bs="cr") + s(z)', dd.from_pandas(data, npartitions=2))
    assert max(sizes) < 40_000 < data[["x", "z", "y"]].memory_usage().sum() / 20
    expected = bam(model.formula, data).predict(data, se=True)
    assert np.max(np.abs(model.predict(data) - expected["fit"]) / expected["se"]) < 0.25


@pytest.mark.parametrize(
    ("formula", "options", "count"),
    [
        ('y ~ g + s(x, by=g) + te(z, u) + factor(year) + s(id, bs="re")', {"weights": "w", "offset": "u"}, 3),
        ("y ~ s(x, z) + s(u)", {"discrete": True}, 3),
        ("y ~ x + g - 1", {"method": "GCV.Cp"}, 2),
        ("y ~ s(scale(x)) + poly(z, 2)", {}, 4),
        ("y ~ s(x)", {"rho": 0.3}, 4),
    ],
)
def test_a_gaussian_fit_with_its_summary_takes_few_passes(data, formula, options, count):
    passes = []
    with Callback(start=passes.append):
        model = bam(formula, dd.from_pandas(data, npartitions=2), **options)
        summary, aic = model.summary(), model.aic
    assert len(passes) == count
    expected = bam(formula, data, **options)
    assert aic == pytest.approx(expected.aic, rel=1e-3)
    assert summary.r_squared == pytest.approx(expected.summary().r_squared, abs=1e-3)
    assert model.null_deviance == pytest.approx(expected.null_deviance, rel=1e-10)


def test_refusals(data):
    frame = dd.from_pandas(data, npartitions=3)
    with pytest.raises(GAMError, match="weights must be the name"):
        bam("y ~ s(x)", frame, weights=data.w)
    with pytest.raises(GAMError, match="cannot be fitted to a Dask frame"):
        bam("positive ~ s(x)", frame, "cox.ph()", weights="event")
    with pytest.raises(GAMError, match="Did you mean 'count'"):
        bam("cuont ~ s(x)", frame)
    with pytest.raises(DataError, match="'z' is missing"):
        bam("y ~ s(z)", frame, missing="raise")
    with pytest.raises(DataError, match="No partition has a row"):
        bam("y ~ s(z)", frame[frame.z.isna()])


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_that_loses_a_worker_in_mid_fit(data, tmp_path):
    def fragile(partition):
        """Its process dies, once, on the fourteenth partition read: during the iteration."""
        with open(tmp_path / "reads", "a", encoding="utf-8") as reads:
            reads.write(".")
        if (tmp_path / "reads").stat().st_size >= 14 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return partition

    formula, frame = "count ~ g + s(x) + s(z)", dd.from_pandas(data, npartitions=4)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster, Client(cluster):
        model = bam(formula, frame.map_partitions(fragile, meta=frame._meta), "poisson")
        predicted = model.predict(frame).compute()
    assert (tmp_path / "died").exists()
    assert_same_fit(model, bam(formula, data, "poisson"), data.dropna())
    np.testing.assert_allclose(predicted, model.predict(data))


def test_the_null_model_is_found_where_a_wide_offset_would_make_means_negative():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=600)
    y, offset = rng.poisson(2 + 3 * x), 20 * x
    frame = dd.from_pandas(pd.DataFrame({"x": x, "y": y, "shift": offset}), 3)
    model = bam("y ~ x + offset(shift)", frame, "poisson(link=identity)")
    least = optimize.minimize_scalar(lambda level: 2 * special.kl_div(y, level + offset).sum(), bounds=(0, 10))
    assert model.null_deviance == pytest.approx(least.fun, rel=1e-8)


def test_whatever_takes_data_takes_a_dask_frame():
    rows = mixed_data(300).assign(half=lambda data: data.index % 2, unused="text")
    frame = dd.from_pandas(rows, npartitions=3)
    model = bam("count ~ g + s(x, by=g, k=4) + z", frame, "poisson", offset="log(w)")
    questions = [
        lambda data: model.contrasts("g", data=data, by=["half"], weights="w"),
        lambda data: model.slopes("x", data=data, average=False),
        lambda data: model.sample(data, n=2, seed=0, offset="u"),
        lambda data: model.partial_effect("z", data=data),
        lambda data: model.derivatives("s(x)", data=data),
        lambda data: model.differences("s(x)", data=data[["x"]]),
    ]
    for ask in questions:
        pd.testing.assert_frame_equal(ask(frame), ask(rows))
    means = model.marginal_means("z", data=frame, values=[0.5])
    assert means["fit"].item() == pytest.approx(model.predict(rows.assign(z=0.5)).mean())
