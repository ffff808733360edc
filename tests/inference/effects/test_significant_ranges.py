import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, gam, significant_ranges
from tests.inference.recorded import DATA, fitted


def band(fit, **covariates):
    fit = np.array(fit, float)
    return pd.DataFrame({**covariates, "fit": fit, "se": 0.25, "lower": fit - 0.5, "upper": fit + 0.5})


def test_separate_windows_stay_apart_whatever_the_order_of_the_rows():
    table = band([1, 1, 0, 1, -1, -1, np.nan, 0], x=np.arange(8.0)).sample(frac=1, random_state=0)
    assert significant_ranges(table).values.tolist() == [[0, 1, 1], [3, 3, 1], [4, 5, -1]]
    assert significant_ranges(table, null=1).values.tolist() == [[2, 2, -1], [4, 7, -1]]


def test_a_run_ends_with_its_curve_and_dates_stay_dates():
    days = pd.date_range("2020-01-01", periods=2)
    found = significant_ranges(band([0, 1, 1, 1], g=list("aabb"), day=days.append(days)))
    assert found.values.tolist() == [["a", days[1], days[1], 1], ["b", days[0], days[1], 1]]


def test_nothing_significant_gives_an_empty_table():
    for table in band([0, 0], x=[1, 2]), band([np.nan], x=[1]):
        assert significant_ranges(table).to_dict("list") == {"start": [], "end": [], "sign": []}


def test_the_tables_of_the_effects():
    model = gam("y ~ s(log(x3)) + s(x1, by=factor(w)) + factor(w)", DATA, method="REML")
    rising = significant_ranges(model.derivatives("s(x1):factor(w)"))
    assert rising.groupby("w")["sign"].agg(lambda signs: -1 in set(signs)).all()  # sin(2πx) falls in the middle
    assert list(significant_ranges(model.partial_effect("s(log(x3))")).columns) == ["start", "end", "sign"]
    assert list(significant_ranges(model.differences("s(x1)")).columns) == [
        "level_1",
        "level_2",
        "start",
        "end",
        "sign",
    ]


def test_a_surface_needs_a_direction():
    table = fitted("surfaces").partial_effect("te(x1,x3)", n=6)
    with pytest.raises(GAMError, match="along='x1'"):
        significant_ranges(table)
    assert list(significant_ranges(table, along="x1").columns) == ["x3", "start", "end", "sign"]


@pytest.mark.parametrize(("table", "message"), [(DATA, "lower and upper"), (band([1], g=["a"]), "no numeric")])
def test_other_tables_are_refused(table, message):
    with pytest.raises(GAMError, match=message):
        significant_ranges(table)
