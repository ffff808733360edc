"""Labels, variables and parametric model matrices against those of R and mgcv."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pygam_formula.data.training import read_training
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import deparse
from pygam_formula.terms.parametric import parametric_terms

FROM_R = json.loads((Path(__file__).parents[1] / "fixtures" / "formulas.json").read_text(encoding="utf-8"))
GRADES = pd.CategoricalDtype(["low", "mid", "high", "top", "peak"], ordered=True)
DATA, NEW = (pd.DataFrame(FROM_R[name]).astype({"o": GRADES}) for name in ("data", "new"))


def build(side):
    training = read_training(f"y ~ {side}", DATA)
    return training, parametric_terms(training.spec.predictors[0], training.frame)


def assert_digest(terms, frame, expected):
    matrix = np.hstack([term.matrix(frame) for term in terms])
    np.testing.assert_allclose(np.sin(np.arange(frame.size) + 1) @ matrix, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("case", FROM_R["labels"], ids=lambda case: case["text"])
def test_labels(case):
    assert deparse(parse_expression(case["text"])) == case["label"]


@pytest.mark.parametrize("case", FROM_R["variables"], ids=lambda case: case["side"])
def test_variables(case):
    training, terms = build(case["side"])
    assert [name for term in terms for name in term.coef_names] == case["names"]
    assert_digest(terms, training.frame, case["digest"])
    if "new" in case:
        assert_digest(terms, training.schema.read(NEW).frame, case["new"])


@pytest.mark.parametrize("case", FROM_R["variables"], ids=lambda case: case["side"])
def test_a_row_alone_gets_the_value_that_it_had_in_the_fit(case):
    training, terms = build(case["side"])
    for row in (0, 7):
        alone = training.schema.read(DATA.iloc[[row]]).frame
        np.testing.assert_allclose(terms[-1].matrix(alone)[0], terms[-1].matrix(training.frame)[row], rtol=1e-13)
    assert terms[-1].matrix(training.schema.read(DATA.iloc[:0]).frame).shape == (0, terms[-1].size)


@pytest.mark.parametrize("case", FROM_R["models"], ids=lambda case: case["side"])
def test_model_matrices(case):
    training, terms = build(case["side"])
    assert [term.label for term in terms if term.margins] == case["terms"]
    assert [name for term in terms for name in term.coef_names] == case["names"]
    assert_digest(terms, training.frame, case["digest"])
