"""Whatever the formula, the result is clean data or a GAMError."""

import contextlib
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pygam_formula.columns.spelling import quote_name
from pygam_formula.data.frame import Factor
from pygam_formula.data.training import read_training
from pygam_formula.errors import GAMError
from pygam_formula.formula.functions import CONSTANTS, FUNCTIONS
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import deparse
from pygam_formula.terms.parametric import parametric_terms

pytestmark = pytest.mark.filterwarnings("ignore::pygam_formula.errors.GAMWarning")
fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 200)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

DATA = pd.DataFrame(
    {
        "y": [0.3, 1.2, 0.7, 2.5, 1.9, 0.1],
        "x": [0.1, 0.5, 0.2, 0.9, 0.7, 0.4],
        "i": np.array([-1, 0, 1, 2, 127, 2], dtype=np.int8),
        "gaps": [1.0, np.nan, 3.0, 1e300, np.nan, -2.0],
        "empty": np.nan,
        "g": ["a", "b", None, "a", "c", "b"],
        "o": pd.Categorical(list("abcabc"), list("cbad"), ordered=True),
        "b": [True, False] * 3,
        "day": pd.date_range("2024-03-29", periods=6, tz="Europe/Paris"),
        "span": pd.to_timedelta([1, 2, None, 4, 5, 6], unit="h"),
    }
)
CONTEXT = {"same": lambda value: value, "table": np.eye(2), "few": [1, 2], "when": pd.Timestamp("2024-04-01")}
OPERATORS = ["+", "-", "*", "/", "^", "**", ":", "%%", "%/%", "%in%", "<", ">=", "==", "!=", "&", "|", "&&", "||"]
KEYWORDS = "x degree raw levels labels ordered ref breaks base digits by k length each times scale sep right probs"
LITERALS = [
    "0",
    "1",
    "2",
    "3",
    "0.5",
    "1e300",
    "1e-300",
    "'a'",
    "''",
    "'2024-04-01'",
    "'1h'",
    "1:3",
    "c()",
    "c('a', 'b')",
]

columns = st.sampled_from(list(DATA))
atoms = st.one_of(columns, st.sampled_from(LITERALS), st.sampled_from([*CONSTANTS, *CONTEXT, "."]))
INTRICATE = "factor cut poly ifelse cbind relevel interaction scale as.numeric C c seq rep same s lag lags ns bs paste"
functions = st.sampled_from(sorted(set(FUNCTIONS) - {"(", "[", "[]", "[[]]"})) | st.sampled_from(INTRICATE.split())


def compound(inner):
    named = st.builds("{}={}".format, st.sampled_from(KEYWORDS.split()), inner)
    arguments = st.lists(st.one_of(inner, atoms, named), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{}({})".format, functions, arguments),
        st.builds("{}({}, {})".format, functions, columns, arguments),
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}{}".format, st.sampled_from("-+!"), inner),
        st.builds("[{}]".format, arguments),
        st.builds("({})[{}{}]".format, inner, st.sampled_from(["", ", "]), atoms),
    )


expressions = st.recursive(atoms, compound, max_leaves=6)


def read_cleanly(formula):
    with contextlib.suppress(GAMError):
        training = read_training(formula, DATA, context=CONTEXT)
        for column in training.frame.columns.values():
            assert len(column) == training.frame.size
            assert (column.codes >= 0).all() if isinstance(column, Factor) else np.isfinite(column).all()
        for rows in (DATA.iloc[:0], DATA.iloc[[2]], DATA):
            training.schema.read(rows, context=CONTEXT)
        for term in parametric_terms(training.spec.predictors[0], training.frame):
            with np.errstate(over="ignore", invalid="ignore"):
                assert term.matrix(training.frame).shape == (training.frame.size, term.size)


@fuzz
@given(st.text(max_size=30))
def test_any_text(text):
    read_cleanly(text)
    read_cleanly(f"y ~ {text}")


@fuzz
@given(st.lists(st.sampled_from([*OPERATORS, *"()[]{},=~!.`'\"\\ \n#01xgsC", "s(", "I(", "k="]), max_size=12))
def test_any_tokens(tokens):
    read_cleanly("y ~ " + "".join(tokens))


@pytest.mark.parametrize("template", ["y ~ {}", "y ~ I({})", "{} ~ s(x)", "y ~ s(x, k={})"])
@fuzz
@given(expression=expressions)
def test_any_expression(template, expression):
    read_cleanly(template.format(expression))


@fuzz
@given(expressions)
def test_a_saved_expression_parses_back(expression):
    with contextlib.suppress(GAMError):
        node = parse_expression(expression)
        saved = deparse(node, exact=True)
        try:
            assert deparse(parse_expression(saved)) == deparse(node)
        except GAMError as error:
            pytest.fail(f"{saved} does not parse: {error}")


@fuzz
@given(st.text(min_size=1, max_size=8).filter(lambda name: name not in ("y", ".")))
def test_any_name_can_be_quoted(name):
    data = {"y": [1.0, 2.0], name: [3.0, 4.0]}
    schema = read_training(f"y ~ {quote_name(name)}", data).schema
    assert schema.read(data).frame[quote_name(name)].tolist() == [3, 4]
