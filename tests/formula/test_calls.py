"""R calls outside a formula."""

import pytest

from pygam_formula.errors import FormulaError
from pygam_formula.formula.calls import evaluate_call
from pygam_formula.formula.parser import parse_call
from pygam_formula.formula.syntax import deparse


def structure(value=0, form=None, fixed=False):
    return value, form and deparse(form), fixed


def call(text, **context):
    return evaluate_call(parse_call(text), {"structure": structure}, context)


def test_arguments_are_matched_as_in_r():
    assert call("structure(form=~t | g, 0.5, fix=T)") == (0.5, "t | g", True)
    assert call("nlme::structure(v=c(a, 2))", a=1) == ((1, 2), None, False)
    assert call("list(structure(word), structure())") == (("word", None, False), (0, None, False))


def test_one_sided_formulas_are_left_unevaluated():
    assert {name: deparse(side) for name, side in call("list(site=~1, plot=~1+t)").items()} == {
        "site": "1",
        "plot": "1 + t",
    }
    assert deparse(call("~(1|g)")) == "(1 | g)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("structure(f=1)", "more than one argument that starts with 'f'"),
        ("structure(val=1, value=2)", "given twice"),
        ("structure(from=1)", "no argument 'from'. Did you mean 'form'"),
        ("structure(1, 2, 3, 4)", "too many"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(FormulaError, match=message):
        call(text)
