"""A model answers from the data as they were at the fit, and so do its copies."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from pygam_formula import DataError, gam
from pygam_formula.data import original


def series(size=3000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=size)
    return {"x": x, "y": x + np.roll(x, 1) + rng.normal(size=size), "site": np.arange(size) % 30}


def answers(model):
    return [
        model.slopes("x")["fit"],
        model.marginal_means(by="site")["fit"],
        model.with_vcov("sandwich", "site").vcov(),
        model.cross_validate(2, groups="site").scores,
    ]


HOLDERS = {
    "arrays": dict,
    "lists": lambda columns: {name: values.tolist() for name, values in columns.items()},
    "series": lambda columns: {name: pd.Series(values) for name, values in columns.items()},
    "records": lambda columns: pd.DataFrame(columns).to_records(index=False),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_an_edit_of_one_row_changes_no_answer(holder):
    data = HOLDERS[holder](series())
    model = gam("y ~ I(x^2) + lags(x, 0:1)", data)
    before = answers(model)
    for name in ("x", "y", "site"):
        if holder == "pandas":
            data.loc[5, name] = 20
        elif holder == "polars":
            data[5, name] = 20
        else:
            data[name][5] = 20
    for found, expected in zip(answers(model), before, strict=True):
        assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_of_a_lag_model_has_the_rows_that_its_lags_reach(duplicate):
    model = gam("y ~ lags(x, 0:1)", series(200))
    assert_allclose(duplicate(model).slopes("x")["fit"], model.coef.iloc[1:].sum(), rtol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ lag(x)"])
def test_a_pickle_holds_no_column_that_the_model_does_not_use(formula):
    assert b"confidential" not in pickle.dumps(gam(formula, series(50) | {"note": ["confidential"] * 50}))


@pytest.mark.parametrize("holder", ["arrays", "series", "pandas"])
def test_large_data_are_not_copied_and_an_edit_still_changes_no_answer_in_silence(holder, monkeypatch):
    monkeypatch.setattr(original, "_MOST_COPIED", 0)
    rows = np.arange(3000)
    columns = series() | {"site": rows % 100, "ward": rows % 70, "name": np.array([f"n{i % 80}" for i in rows], object)}
    data = HOLDERS[holder](columns | {f"unused{each}": np.zeros(3000) for each in range(300)})
    tracemalloc.start()
    model = gam("y ~ x", data)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 300 * 3000 * 8 / 3
    expected = {name: model.with_vcov("sandwich", columns[name]).vcov() for name in ("site", "ward", "name")}
    data["ward"] = np.zeros(3000)
    for name, value in {"site": 20, "name": "n0"}.items():
        if holder == "pandas":
            data.loc[5, name] = value
        else:
            data[name][5] = value
    if holder == "arrays" or int(pd.__version__[0]) < 3:
        with pytest.raises(DataError, match="'site' has been edited since the fit"):
            model.with_vcov("sandwich", "site")
        del expected["site"]
    for name, covariance in expected.items():
        assert_allclose(model.with_vcov("sandwich", name).vcov(), covariance, rtol=1e-12)
