"""Names, groups, users' bases, and what a build asks of the data."""

import pickle
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygam_formula.bases import Basis
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import DataError, FormulaError, GAMWarning
from pygam_formula.terms.build import with_mapped_regions
from pygam_formula.terms.covariate_statistics import FrameStatistics
from tests.terms.building import build, simulate

DATA = simulate()


@dataclass(frozen=True)
class Cosines(Basis):
    frequencies: np.ndarray

    @classmethod
    def build(cls, request):
        return cls(np.pi * np.arange(request.choose_k(6, least=3)) / np.ptp(request.points))

    def evaluate(self, x):
        return np.cos(x * self.frequencies)

    def penalties(self):
        return (np.diag(self.frequencies**4),)


def test_further_predictors_are_numbered_as_in_mgcv():
    terms = build(["h + s(x, k=3)", "h + s(x, k=3, by=v) + te(x, z)"], DATA).terms
    assert [term.predictor for term in terms] == [0, 0, 0, 1, 1, 1, 1]
    assert [term.coef_names[0] for term in terms] == [
        *("(Intercept)", "hv", "s(x).1"),
        *("(Intercept).1", "hv.1", "s.1(x):v.1", "te.1(x,z).1"),
    ]
    assert [penalty.label for penalty in terms[-1].penalties] == ["te.1(x,z)1", "te.1(x,z)2"]


def test_smooths_of_one_variable_in_different_bases_get_different_labels():
    neighbours = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    model = build('s(g, bs="mrf", xt=list(nb=nb)) + s(g, bs="re")', DATA, context={"nb": neighbours})
    assert [term.label for term in model.smooths] == ["s(g)", "s(g)[2]"]


def test_a_field_reaches_regions_without_rows_unless_another_term_needs_their_data():
    context = {"nb": {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}}
    field, unseen = 's(g, bs="mrf", xt=list(nb=nb))', DATA.head(2).assign(g=["c", "d"])
    model = build(field, DATA, context=context)
    rows = replace(model, schema=with_mapped_regions(model.schema, model.terms)).matrix(unseen)[:, 1:]
    # A region with one neighbour and no data takes that neighbour's value.
    x = model.matrix(DATA)[:, 1:]
    fit = rows @ np.linalg.solve(x.T @ x + model.smooths[0].penalties[0].matrix, x.T @ DATA["y"])
    assert fit[1] == pytest.approx(fit[0])
    assert not np.allclose(*rows)

    model = build(f"{field} + g:x", DATA, context=context)
    with pytest.raises(DataError, match="never saw"):
        with_mapped_regions(model.schema, model.terms).read(unseen)


def test_an_adaptive_surface_takes_two_sizes_and_a_tensors_label():
    (term,) = build('s(x, z, bs="ad", k=c(6, 7), m=3)', DATA).smooths
    assert (term.label, term.size) == ("te(x,z)", 41)


def test_a_random_effect_takes_its_own_precision_matrix():
    precision = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
    (term,) = build('s(g, bs="re", xt=list(S=list(P), rank=3))', DATA, context={"P": precision}).smooths
    assert_allclose(term.penalties[0].matrix, precision / 4)


@pytest.mark.parametrize("formula", ['s(g, bs="re")', 's(x, g, bs="fs")', 'te(x, g, bs=c("cr", "re"))'])
def test_an_unseen_random_level_contributes_nothing(formula):
    model = build(formula, DATA)
    (term,) = model.smooths
    with pytest.warns(GAMWarning, match="never saw"):
        frame = model.schema.read(DATA.head(2).assign(g=["new", "a"]), admit_unseen=term.random_factors).frame
    assert_array_equal(term.matrix(frame).any(axis=1), [False, True])


def test_many_groups_need_no_dummies():
    data = simulate(10_000).assign(g=[f"g{row % 2000}" for row in range(10_000)])
    tracemalloc.start()
    try:
        terms = build('s(g, bs="re") + s(g, z, bs="re") + s(x, g, bs="fs", k=4, xt="cr")', data).smooths
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert [term.size for term in terms] == [2000, 2000, 8000]
    assert peak < 8 * 2000**2 / 4


@pytest.mark.parametrize(
    ("formula", "size"),
    [('s(x, bs="cos")', 5), ('te(x, z, bs=c("cos", "cr"), k=4)', 15), ('s(x, g, bs="fs", xt="cos")', 18)],
)
def test_a_users_basis_works_wherever_ours_do(formula, size):
    model = build(formula, DATA, context={"cos": Cosines})
    assert np.linalg.matrix_rank(model.smooths[0].matrix(model.frame(DATA))) == size


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"evaluate": lambda self, x: x[:, 0]}, "a row for each point"),
        ({"evaluate": lambda self, x: np.full((len(x), 6), np.nan)}, "finite values"),
        ({"penalties": lambda self: np.eye(6)}, "a tuple of 6 × 6 arrays"),
        ({"penalties": lambda self: (-np.eye(6),)}, "positive semi-definite"),
        ({"penalties": Basis.penalties}, "must define penalties"),
    ],
)
def test_a_faulty_basis_is_explained(methods, message):
    with pytest.raises(FormulaError, match=message):
        build('s(x, bs="mine")', DATA, context={"mine": type("Faulty", (Cosines,), methods)})


def test_a_basis_is_evaluated_once_for_all_levels():
    calls = []

    class Counted(Cosines):
        def evaluate(self, x):
            calls.append(len(x))
            return super().evaluate(x)

    surveys = []
    model = build(
        'g + s(x, by=g, bs="c")',
        DATA,
        context={"c": Counted},
        statistics=lambda frame: surveys.append(FrameStatistics(frame)) or surveys[0],
    )
    for term in model.smooths:
        term.matrix(surveys[0].sample)
    assert calls == [len(DATA)]


def test_a_build_passes_over_the_data_at_most_twice():
    passes = []

    class Counted(FrameStatistics):
        def column_means(self, terms):
            passes.append(len(terms))
            return super().column_means(terms)

    build(["s(x) + s(z) + ti(x, z) + s(g, bs='re')", "te(w, v) + ti(x)"], DATA, statistics=Counted)
    assert passes == [3, 3]


@pytest.mark.parametrize("formula", ["s(x)", "te(x, z)", "ti(x)", "t2(x, z)"])
def test_centring_is_exact_on_a_subsample_and_in_blocks(formula):
    data = simulate(40_000)
    model = build(formula, data, statistics=lambda frame: FrameStatistics(replace(frame, memo=None), sample_size=500))
    assert_allclose(model.matrix(data)[:, 1:].mean(axis=0), 0, atol=1e-12)


def test_distinct_rows_are_sorted_and_code_factors():
    frame = Frame({"x": np.array([2.0, 1, 2, 1, 2]), "g": Factor(np.array([1, 0, 0, 0, 1]), ("a", "b"))}, 5)
    assert_array_equal(FrameStatistics(frame).distinct(["x", "g"]), [[1, 0], [2, 0], [2, 1]])


def test_terms_pickle_and_do_not_grow_with_the_rows():
    formula = 'te(x, z) + s(w, bs="cr", by=v) + s(g, x, bs="sz", xt="cr") + s(h, v, bs="re")'
    small, large = build(formula, DATA), build(formula, simulate(3000))
    assert len(pickle.dumps(large.terms)) < 1.2 * len(pickle.dumps(small.terms))
    assert_array_equal(replace(small, terms=pickle.loads(pickle.dumps(small.terms))).matrix(DATA), small.matrix(DATA))
