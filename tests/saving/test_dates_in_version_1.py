"""Version 1 read ``as.Date("...")`` in UTC, and its models must go on doing so."""

import pandas as pd

from pygam_formula.data.training import read_training
from pygam_formula.saving.migrations import _with_dates_in_utc


def test_a_migrated_expression_has_its_midnight_in_utc():
    data = {"y": range(24), "t": pd.date_range("2021-03-28", periods=24, freq="h", tz="Asia/Tokyo")}
    migrated = _with_dates_in_utc('I(t >= as.Date("2021-03-28"))')
    assert read_training(f"y ~ {migrated}", data).frame[migrated].codes.tolist() == [0] * 9 + [1] * 15
    assert _with_dates_in_utc({'I(t >= as.Date("2021-03-28"))': [1.0]}) == {migrated: [1.0]}
