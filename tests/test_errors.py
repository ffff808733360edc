"""Hints."""

import pytest

from pygam_formula.errors import nearest_name

KNOWN = ["sqrt", "log", "k", "temperature", "odd name", "increasing", "s(x)", "2020", "Zürich", "as.Date", "humidity"]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("lgo", "log"),
        ("kk", "k"),
        ("K", "k"),
        ("temp", "temperature"),
        ("odd_name", "odd name"),
        ("increase", "increasing"),
        ("s(xx)", "s(x)"),
        ("Zurich", "Zürich"),
        ("humidty", "humidity"),
        *((far, None) for far in ["strata", "paste", "z", "2021", "decrease", ""]),
    ],
)
def test_a_name_is_offered_only_when_it_is_near(typed, expected):
    assert nearest_name(typed, KNOWN) == expected
