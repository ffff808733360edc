"""The forms of ``neighbours``, against the rows that each is documented to leave out."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, bam, gam, load
from tests.simulated import mixed_data

ROWS = np.arange(90)
DATA = mixed_data(90, groups=15).assign(
    t=ROWS / 10, day=pd.date_range("2024-01-01", periods=90), serial=2**60 + ROWS // 3
)
DATA.loc[[5, 40], "y"], DATA.loc[[7, 41], "w"] = np.nan, 0.0
USED = DATA.dropna().query("w > 0")
FORMULA = 'y ~ s(x, k=5, bs="cr")'


def fit(neighbours, data=DATA, **options):
    return gam(FORMULA, data, **{"method": "NCV", "weights": "w", "sp": [2.0], "neighbours": neighbours} | options)


def within(column, distance=0):
    values = pd.factorize(DATA[column])[0] if not distance else DATA[column].to_numpy()
    return np.abs(values[:, None] - values) <= distance


WINDOW = np.abs(ROWS[:, None] - ROWS) <= 2
LISTS = [np.flatnonzero(row) for row in WINDOW]
FORMS = {
    "window": (2, WINDOW),
    "no window": (0, ROWS[:, None] == ROWS),
    "group": ("id", within("id")),
    "long identifiers": ("serial", within("serial")),
    "a distance that rounding blurs": ({"t": 0.2}, WINDOW),
    "days": ({"day": 2}, WINDOW),
    "timedelta": ({"day": pd.Timedelta(hours=48)}, WINDOW),
    "box": ({"z": 0.1, "u": 0.2}, within("z", 0.1) & within("u", 0.2)),
    "within a level": ({"t": 0.55, "g": 0}, within("t", 0.55) & within("g")),
    "lists": (LISTS, WINDOW),
    "sets without the row itself": ([set(each.tolist()) - {row} for row, each in enumerate(LISTS)], WINDOW),
    "a Series in another order": (pd.Series(LISTS)[::-1], WINDOW),
    "array": (np.minimum(ROWS[:, None] + [1, 1], 89), np.isin(ROWS - ROWS[:, None], [0, 1])),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_leaves_out_its_rows_among_those_of_the_fit(form):
    neighbours, left_out = FORMS[form]
    model, (y, w) = fit(neighbours), USED[["y", "w"]].to_numpy().T
    matrix = model.predict(USED, type="lpmatrix").to_numpy()
    precision, score = model.scale * np.linalg.inv(model.with_vcov("bayes").vcov()), 0
    for i, out in enumerate(left_out[USED.index][:, USED.index]):
        coef = np.linalg.solve(precision - matrix.T * (w * out) @ matrix, (w * ~out * y) @ matrix)
        score += w[i] * (y[i] - matrix[i] @ coef) ** 2
    assert model.score == pytest.approx(score, rel=1e-8)


@pytest.mark.parametrize("form", ["window", "group", "timedelta", "lists", "a Series in another order"])
def test_a_model_can_be_saved_and_cross_validated(form, tmp_path):
    model = fit(FORMS[form][0])
    model.save(tmp_path / "model.gam")
    opened = load(tmp_path / "model.gam")
    assert str(opened.summary()) == str(model.summary())
    assert "within neighbourhoods" in str(opened.summary())
    pd.testing.assert_frame_equal(opened.predict(DATA, se=True), model.predict(DATA, se=True))
    assert len(model.cross_validate(2).scores) == 2


@pytest.mark.parametrize(
    ("neighbours", "message"),
    [
        *[(each, "must be a whole number of rows") for each in (-1, 1.5, True, {}, [], iter(LISTS))],
        (DATA["id"], "Put the labels of groups in a column"),
        ("idd", "Did you mean 'id'"),
        ({"g": 1}, "must be 0, for the same level"),
        ({"t": -1}, "zero or more"),
        ({"t": pd.Timedelta(days=1)}, "must be a number"),
        ("gappy", "missing or infinite in 1 row"),
        (100, "none remain"),
        (LISTS[1:], "89 items, but the data have 90 rows"),
        ([each + 1 for each in LISTS], "positions count from 0 to 89"),
        (WINDOW, "whole positions"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_neighbours_are_refused(neighbours, message):
    with pytest.raises(GAMError, match=message):
        fit(neighbours, DATA.assign(gappy=DATA["id"].mask(np.isin(ROWS, [0, 5, 7]))))


def test_what_ncv_does_not_apply_to_is_refused():
    with pytest.raises(GAMError, match="no use under REML"):
        fit(2, method="REML")
    with pytest.raises(GAMError, match="correlated errors"):
        bam(FORMULA, DATA, method="NCV", rho=0.5)
    with pytest.raises(GAMError, match="sum over rows"):
        gam("positive ~ s(x)", DATA, "cox.ph", weights="event", method="NCV")


def test_a_dask_frame_can_leave_out_only_single_rows():
    frame = pytest.importorskip("dask.dataframe").from_pandas(USED[["x", "count"]], npartitions=2)
    options = {"formula": 'count ~ s(x, k=5, bs="cr")', "family": "poisson", "method": "NCV", "sp": [2.0]}
    assert bam(data=frame, **options).score == pytest.approx(gam(data=USED, **options).score)
    with pytest.raises(GAMError, match="rows in memory"):
        bam(data=frame, neighbours=2, **options)
