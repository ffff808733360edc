"""The warning that the levels of a factor ``by=`` are forced to have the same mean is given when that is so."""

import warnings

import pandas as pd
import pytest

from pygam_formula.errors import GAMWarning
from tests.terms.building import build, simulate

DATA = simulate().assign(
    copy=lambda d: d["g"].str.upper(),
    is_b=lambda d: (d["g"] == "b") * 1.0,
    dose=lambda d: d["g"].map({"a": 1.0, "b": 2.0, "c": 4.0}),
    o=lambda d: pd.Categorical(d["g"], ordered=True),
)


@pytest.mark.parametrize(
    "formula",
    [
        "copy + s(x, by=g)",
        "g + s(x) + s(x, by=o)",
        "g * h + s(x, by=interaction(g, h))",
        "g + h + s(x, by=interaction(g, h))",
        "g:h + s(x, by=g)",
        "is_b + s(x, by=g)",
        "s(dose, k=3) + s(x, by=g)",
        "s(z, by=is_b) + s(x, by=g)",
        's(copy, bs="re") + s(x, by=g)',
        's(z, copy, bs="fs", k=4) + s(x, by=g)',
        's(copy, z, bs="sz", k=4) + s(x, by=g)',
        'te(z, copy, bs=c("cr", "re")) + s(x, by=g)',
        'te(x, h, bs=c("cr", "re"), by=g)',
        's(h, bs="re", by=g)',
        "s(x, by=g, pc=0)",
    ],
)
def test_no_warning_where_the_means_can_differ(formula):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        build(formula, DATA)


@pytest.mark.parametrize(
    "formula",
    [
        "s(x, by=g)",
        "s(x) + s(x, by=o)",
        "h + z + s(w) + s(x, by=g)",
        "g:z + s(x, by=g)",
        's(g, z, bs="re") + s(x, by=g)',
        's(h, bs="re") + te(x, z, by=g)',
        's(x, by=g, center="integral")',
    ],
)
def test_a_warning_where_they_cannot(formula):
    with pytest.warns(GAMWarning, match="forced to have the same mean"):
        build(formula, DATA)
