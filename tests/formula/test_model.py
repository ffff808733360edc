"""Formulas to specs: smooths and their options, dots, mistakes and limits."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula.data.table import read_table
from pygam_formula.data.training import read_training
from pygam_formula.errors import FormulaError, GAMWarning
from pygam_formula.formula.model import parse_model

LETTERS = "abdefhijklmnopqrtuv"
DATA = pd.DataFrame({"y": [1.0], "x": [1.0], "z": [1], "g": ["a"], "flag": [True], "odd name": [1.0]})
WIDE = pd.DataFrame({name: [1.0] for name in ["y", *LETTERS]})


def parse(formula, data=DATA, context=None, **arguments):
    return parse_model(formula, read_table(data), context or {}, **arguments)


def side(text, *arguments, **named):
    return parse(f"y ~ {text}", *arguments, **named).predictors[0]


def test_a_formula_is_split_into_its_parts():
    spec = parse("log(y) ~ g + s(I(x / 100), z, k=20, by=g) + offset(log(z)) + ti(`odd name`) - 1  # a comment")
    (predictor,) = spec.predictors
    assert spec.response == "log(y)"
    assert (predictor.intercept, predictor.parametric, predictor.offsets) == (False, (("g",),), ("offset(log(z))",))
    assert [(smooth.label, smooth.by) for smooth in predictor.smooths] == [
        ("s(I(x/100),z)", "g"),
        ("ti(`odd name`)", None),
    ]
    assert set(spec.expressions) == {"log(y)", "g", "I(x/100)", "z", "offset(log(z))", "`odd name`"}


def test_further_formulas_have_no_response():
    spec = parse(["y ~ s(x)", "~ z - 1", "~ 1"])
    assert [(each.intercept, each.parametric) for each in spec.predictors] == [
        (True, ()),
        (False, (("z",),)),
        (True, ()),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("20", 20),
        ("20L", 20),
        ("1_000", 1000),
        ("-1", -1),
        ("1e-3", 0.001),
        ("2 * n + 1", 15),
        ("c(5)", 5),
        ("c(5, 6)", (5, 6)),
        ("[5, 6]", (5, 6)),
        ("(5, 6)", (5, 6)),
        ("c(1, c(2, 3)) * 2", (2, 4, 6)),
        ("c(2, NA)", (2, None)),
        ("1:3", (1, 2, 3)),
        ("-1:1", (-1, 0, 1)),
        ("3:1", (3, 2, 1)),
        ("seq(3)", (1, 2, 3)),
        ("seq(0, 1, length.out=3)", (0, 0.5, 1)),
        ("seq(from=1, to=6, by=2)", (1, 3, 5)),
        ("rep('cr', 2)", ("cr", "cr")),
        ("rep(1:2, each=2)", (1, 1, 2, 2)),
        ("rep(1:2, c(1, 2))", (1, 2, 2)),
        ("list(c(2, 1), 2)", ((2, 1), 2)),
        ("[[2, 1], 2]", ((2, 1), 2)),
        ("list(max.knots=500, bs='cr')", {"max.knots": 500, "bs": "cr"}),
        ("{'max.knots': 500}", {"max.knots": 500}),
        ("dict(bs='cr')", {"bs": "cr"}),
        ("TRUE", True),
        ("T", True),
        ("False", False),
        ("NULL", None),
        ("None", None),
        ("sizes", (4, 5)),
        ("sizes[2]", 5),
        ("sizes[[n - 6]]", 4),
        ("c(3, sizes[1])", (3, 4)),
        ("(1:4)[-2]", (1, 3, 4)),
        ("(1:4)[c(4, 1)]", (4, 1)),
        ("list(a=1, b=2)[['b']]", 2),
        ("seq(to=6, 2, 2)", (2, 4, 6)),
        ("base::c(5)", 5),
        ("twice(n)", 14),
        ("as.Date('1970-01-11')", 10),
        ("start", 1.5),
    ],
)
def test_options_become_plain_values(text, expected):
    context = {"n": np.int64(7), "sizes": np.array([4, 5]), "twice": lambda n: 2 * n}
    context["start"] = pd.Timestamp("1970-01-02 12:00")
    assert repr(side(f"s(x, option={text})", context=context).smooths[0].options["option"]) == repr(expected)


def test_objects_from_the_context_reach_the_term():
    context = {"nb": {"a": ["b"], "b": ["a"]}, "S": np.eye(2)}
    xt = side("s(g, xt=list(nb=nb, penalty=S))", context=context).smooths[0].options["xt"]
    assert xt["nb"] == context["nb"]
    assert xt["penalty"] is context["S"]


def test_a_column_named_like_a_flag_is_only_a_column_where_a_column_fits():
    smooth = side("s(x, fx=T, by=T, k=k)", DATA.assign(T=1.0, k=1.0), {"k": 5}).smooths[0]
    assert (smooth.by, smooth.options) == ("T", {"fx": True, "k": 5})


def test_other_estimators_add_their_own_smoothers():
    smooth = side("lo(x, z, span=0.5)", smooth_kinds={"lo": None}).smooths[0]
    assert (smooth.label, smooth.options) == ("lo(x,z)", {"span": 0.5})


@pytest.mark.parametrize(
    ("text", "parametric", "smooths"),
    [
        (".", "x;z;g;flag;`odd name`", ""),
        (". - g - `odd name`", "x;z;flag", ""),
        (". + s(x) + offset(log(z))", "g;flag;`odd name`", "s(x)"),
        ("s(.) - g - flag", "", "s(x);s(z);s(`odd name`)"),
        ("s(., k=5) + log(z) - g - flag", "log(z)", "s(x);s(`odd name`)"),
        ("s(.) - x - g - flag", "", "s(z);s(`odd name`)"),
        ("te(., x)", "", "te(z,x);te(`odd name`,x)"),
        ("s(.) + .", "g;flag", "s(x);s(z);s(`odd name`)"),
        ("s(x) + s(x) + s(z) - s(z)", "", "s(x)"),
    ],
)
def test_dots(text, parametric, smooths):
    predictor = side(text)
    assert ";".join(":".join(term) for term in predictor.parametric) == parametric
    assert ";".join(smooth.label for smooth in predictor.smooths) == smooths


def test_a_dot_leaves_out_the_response_and_reserved_columns():
    spec = parse("cbind(y, x) ~ s(.)", reserved=["z"])
    assert [smooth.label for smooth in spec.predictors[0].smooths] == ["s(`odd name`)"]


def test_a_bare_power_means_what_it_does_in_r_and_says_so():
    with pytest.warns(GAMWarning, match=r"write I\(x\^2\)"):
        assert side("x + x**2").parametric == (("x",),)


@pytest.mark.parametrize(
    ("formula", "message", "underlined"),
    [
        ("y ~ s(flagg)", "Did you mean 'flag'", "flagg"),
        ("y ~ s(X)", "Did you mean 'x'", "X"),
        ("y ~ odd_name", "that is `odd name`", "odd_name"),
        ("y ~ . - Z", "Did you mean 'z'", "Z"),
        ("y ~ odd name", "backticks", "name"),
        ("y ~ s(x", "never closed", "("),
        ("y ~ s(x))", "Unexpected", ")"),
        ("y ~ s(x, bs='cr)", "never closed", "'cr)"),
        ("y ~ x + * z", "Expected a name", "*"),
        ("y + x", "needs a ~", "y + x"),
        ("~ x", "needs a response", "x"),
        ("y ~ x ~ z", "one ~", "~"),
        ("list(y ~ x, ~ z)", "Python list", "~"),
        ("y ~ s(x, by=g:flag)", "interaction", "g:flag"),
        ("y ~ rms::rcs(x)", "package rms", "rms"),
        ("y ~ s(x, k=c(4, 5)[0])", "counts from 1", "c(4, 5)[0]"),
        ("y ~ s(x, k=c(4, 5)[3])", "from -2 to 2", "c(4, 5)[3]"),
        ("y ~ x[1:2]", "cannot pick rows", "x[1:2]"),
        ("y ~ lgo(x)", "no function 'lgo'.*Did you mean", "lgo"),
        ("y ~ rcs(x, 3)", "write ns", "rcs"),
        ("y ~ x + strata(g)", r"cbind\(time, g\)", "strata"),
        ("y ~ s(ns(x, 3))", "a basis already", "ns(x, 3)"),
        ("y ~ s(g/g, bs='re')", "nested random effects", "g/g"),
        ("y ~ poly(x, 2, rew=TRUE)", "Did you mean 'raw'", "rew=TRUE"),
        ("y ~ s(x, bs=cr)", 'quote it: "cr"', "cr"),
        ("y ~ s(x, k=z)", "must be a constant", "z"),
        ("y ~ s(x, By=g)", "Did you mean 'by'", "g"),
        ("y ~ s(x, k=5, k=6)", "given twice", "k=6"),
        ("y ~ s(x, 5)", "k=10", "5"),
        ("y ~ s(x, x)", "twice", "s(x, x)"),
        ("y ~ s(k=5)", "needs a variable", "s(k=5)"),
        ("y ~ g * s(x)", "by=g", "s(x)"),
        ("y ~ log(s(x))", "term of its own", "s(x)"),
        ("y ~ g:offset(x)", "interaction", "offset(x)"),
        ("y ~ x + 1 | g", "brackets", "x + 1 | g"),
        ("y ~ x / 100", r"I\(x/100\)", "x / 100"),
        ("y ~ x + 2", "not a term", "2"),
        ("y ~ 'x'", "not a term", "'x'"),
        ("y ~ s(y)", "response", "y"),
        ("y ~ log(.)", "dot", "."),
        ("y ~ dat$x", "name alone, x, and pass data=dat", "$"),
        ("y ~ I(0 < x < 1)", "chained", "0 < x < 1"),
        ("y ~ I(x * c(1, 2))", "list of values", "x * c(1, 2)"),
        ("y ~ I(9^9^9^9)", "too large", "9^9^9"),
        ("y ~ s(x, k=1:1e12)", "limit", "1:1e12"),
        ("y ~ s(x, k=rep(1:9999, 9999))", "limit", "rep(1:9999, 9999)"),
        ("y ~ poly(x, 1e9)", "from 1 to 50", "poly(x, 1e9)"),
        ("y ~ cut(x, 1e9)", "from 2 to", "cut(x, 1e9)"),
        ("y ~ __import__('os')", "no function", "__import__"),
        ("y ~ np.load(x)", "no function", "np.load"),
        ("y ~ x.__class__", "no column", "x.__class__"),
    ],
)
def test_mistakes_are_explained_and_underlined(formula, message, underlined):
    with pytest.raises(FormulaError, match=message) as caught:
        read_training(formula, DATA)
    text, carets = str(caught.value).splitlines()[-2:]
    assert text.strip() == formula
    assert text[carets.index("^") : len(carets)] == underlined


@pytest.mark.parametrize("formula", [None, 3, [], ["y ~ x", None], ["y ~ x", "z ~ x", "~ x"]])
def test_only_text_is_a_formula(formula):
    with pytest.raises(FormulaError, match="formula"):
        parse(formula)


def test_a_context_exposes_no_attributes():
    with pytest.raises(FormulaError, match="no function"):
        side("numpy.load(x)", context={"numpy": np})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + " * 30_000 + "a", "characters"),
        ("(" * 5000 + "a" + ")" * 5000, "nested"),
        ("I(" + "-" * 5000 + "a)", "nested"),
        ("I(" + "a^" * 5000 + "a)", "nested"),
        ("I(" + "(" * 60 + "a" + ":a*a+a>a&a|a)" * 60 + ")", "nested"),
        ("*".join(LETTERS), "expands"),
        (".^1000000000", "expands"),
        ("+".join("." * 10_000), "dots"),
        ("s(a, k=list(" + "1:9999," * 5000 + "))", "in all"),
    ],
    ids=range(9),
)
def test_limits(text, message):
    with pytest.raises(FormulaError, match=message):
        side(text, WIDE)


def test_real_use_is_well_within_the_limits():
    names = [f"x{number}" for number in range(3000)]
    data = dict.fromkeys(["y", *names], (1.0,))
    assert len(side(" + ".join(f"s({name}, k=5)" for name in names), data).smooths) == 3000
    assert len(side(".^3", WIDE).parametric) == 19 + 171 + 969
    assert read_training("y ~ I(" + "+".join("x" * 3000) + ")", DATA).frame.size == 1
    assert read_training("y ~ " + "abs(" * 95 + "x" + ")" * 95, DATA).frame.size == 1
