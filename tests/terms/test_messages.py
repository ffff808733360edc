import numpy as np
import pytest

from pygam_formula.errors import DataError, FormulaError, GAMWarning
from pygam_formula.terms.smooths import limits
from tests.terms.building import build, simulate

DATA = simulate().assign(
    one=3.0, two=np.arange(300) % 2, four=np.arange(300) % 4, many=[f"m{row}" for row in range(300)], same="a"
)


@pytest.mark.parametrize(
    ("formula", "message", "underlined"),
    [
        ("s(x, kk=5)", "unknown argument 'kk'. Did you mean 'k'", "kk"),
        ("te(x, z, shape='convex')", r"te\(\) takes k, bs", "shape"),
        ("s(x, bs='crr')", "unknown basis 'crr'. Did you mean 'cr'", "crr"),
        ("s(x, bs=3)", "bs must be the name of a basis", "3"),
        ("s(x, k=4.5)", "k must be a whole number", "4.5"),
        ("s(x, k='ten')", "k must be a whole number", "ten"),
        ("s(x, z, k=c(5, 5))", "k must be a whole number", "c(5, 5)"),
        ("te(x, z, k=c(3, 4, 5))", "one for each of 2 margins, not 3", "c(3, 4, 5)"),
        ("s(four, k=8)", "k must be from 3 to 4", "four"),
        ("s(x, m='a')", "m must be a finite number", "a"),
        ("s(x, fx=2)", "fx must be TRUE or FALSE", "2"),
        ("s(x, sp=c(1, 2))", "1 in all, not 2", "c(1, 2)"),
        ("te(x, z, w, d=c(1, 1))", "d must add up to .* 3", "c(1, 1)"),
        ("s(x, z, bs='cr')", r"takes one covariate, not 2. Use te\(\)", "cr"),
        ("te(x, z, bs='ad')", "takes one penalty", "ad"),
        ("te(x, g, bs=c('cr', 'sz'))", "cannot be part of another smooth", "sz"),
        ("t2(x, z, ord=5)", "an order from 0 to 2", "5"),
        ("s(x, z, bs='fs')", r"needs a factor and a numeric covariate. Wrap .* factor\(\)", "fs"),
        ("s(x, g, h, bs='fs')", "takes one factor, not 2", "fs"),
        ("s(x, g, bs='fs', xt=3)", "xt must name a basis", "3"),
        ("s(g, bs='re', fx=TRUE)", "identified by its penalty", "TRUE"),
        ("s(g, bs='re', xt=list(S=c(1, 2)))", "each 3 × 3", "S"),
        ("s(g, bs='re', center='integral')", "no level to fix", "integral"),
        ("s(x, pc=c(1, 2))", "one value for each of x", "c(1, 2)"),
        ("s(x, pc=0, center='integral')", "either pc= or center=", "integral"),
        ("s(x, center='integal')", "Did you mean 'integral'", "integal"),
        ("s(x, shape='increase')", "Did you mean 'increasing'", "increase"),
        ("s(x, shape=c('convex', 'concave'))", "both convex and concave", "convex"),
        ("s(x, z, shape='convex')", "a curve of one covariate", "convex"),
        ("s(x, bs='cc', shape='convex')", "needs B-splines", "cc"),
        ("s(x, bs='ps', m=1, shape='convex')", "needs a cubic spline", "1"),
        ("s(x) + s(x, k=5)", r"already has s\(x\)", "k=5"),
        ("te(x, z) + te(z, x)", r"already has te\(x,z\)", "z, x"),
        ("te(x, z, fx=TRUE) + ti(x, z, fx=TRUE)", r"adds nothing to te\(x,z\)", "ti"),
        ("s(x, id=1) + te(z, w, id=1)", "needs the same constructor", "1"),
        ("s(g, bs='re', id=1) + s(h, bs='re', id=1)", "the same type and levels", "1"),
        ("s(poly(x, 2))", "a basis already", "poly"),
        ("te(x, z, w, v, k=100)", "100,000,001 coefficients, and the limit is 20,000", "k=100"),
        ("s(x, bs='ps', k=1e15)", "the limit is 20,000", "1e15"),
        ("s(x, shape='convex', k=1e15)", "the limit is 20,000", "1e15"),
        ("s(x, by=many, k=100)", 'use bs="fs"', "many"),
        ("s(many, factor(x), factor(z), bs='re')", "27,000,000 coefficients", "many"),
    ],
)
@pytest.mark.filterwarnings("ignore:.many. has 300 levels")
def test_a_mistake_is_explained_and_underlined(formula, message, underlined):
    with pytest.raises(FormulaError, match=message) as caught:
        build(formula, DATA)
    *_, text, carets = str(caught.value).splitlines()
    assert underlined in text[carets.index("^") : len(carets)]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(one)", "'one' is constant, 3 in all 300 rows"),
        ("s(x, one)", "'one' is constant"),
        ("s(two, bs='ps')", "'two' has only 2 distinct values, 0 and 1"),
        ("te(x, two)", "'two' has only 2 distinct values"),
        ("s(two, shape='increasing')", "'two' has only 2 distinct values"),
        ("s(g)", "'g' is text or a factor, with 3 levels such as 'a'"),
        ("te(x, g)", "'g' is text or a factor"),
        ("s(four, bs='mrf')", r"Write factor\(four\)"),
        ("s(same, x, bs='sz')", "'same' has only one"),
    ],
)
def test_an_unsuitable_column_is_named(formula, message):
    with pytest.raises(DataError, match=message):
        build(formula, DATA)


@pytest.mark.parametrize(
    ("formula", "message", "sizes"),
    [
        ("s(four)", "only 4 distinct values, so k was lowered from 10", [3]),
        ("s(four, shape='increasing')", "k was lowered from 10", [3]),
        ("te(x, four)", r"four in te\(x,four\) has only 4 distinct values", [19]),
        ("s(x, by=h)", "Add h to the formula", [9, 9]),
        ("g + s(x, by=h)", "Add h to the formula", [9, 9]),
        ("s(four, bs='re')", r"single random slope. .* s\(factor\(four\), bs=\"re\"\)", [1]),
        ("s(x, id=1) + s(z, id=1, k=5)", "its own k had no effect", [9, 9]),
    ],
)
def test_a_doubtful_term_is_built_with_one_warning(formula, message, sizes):
    with pytest.warns(GAMWarning, match=message) as caught:
        model = build(formula, DATA)
    assert len(caught) == 1
    assert [term.size for term in model.smooths] == sizes


@pytest.mark.parametrize("effect", ["h", "g:h", "ordered(h)", "s(h, bs='re')"])
def test_any_term_that_gives_the_levels_their_means_will_do(effect):
    assert build(f"{effect} + s(x, by=h)", DATA).terms[-1].label == "s(x):hv"


def test_knots_are_checked():
    with pytest.raises(FormulaError, match="equally many for each of x, z"):
        build("s(x, z)", DATA, knots={"x": np.linspace(0, 1, 40)})
    with pytest.warns(GAMWarning, match="knots for 'z' were not used"):
        build("s(x) + z", DATA, knots={"z": [0, 1]})


def test_the_limit_falls_with_the_machines_memory(monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: 10**9)
    with pytest.raises(FormulaError, match=r"4,097 coefficients, which need about 2\.8 GB, and the memory is 1\.0"):
        build("te(x, z, w, k=16)", DATA)
