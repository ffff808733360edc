"""Columns, constraints and penalties against mgcv's, through fits at fixed smoothing parameters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.terms.building import build, dense_penalties

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "terms.json").read_text(encoding="utf-8"))
DATA, NEW = (
    pd.DataFrame(FIXTURE[name]).astype({"o": pd.CategoricalDtype(["l", "m", "n"], ordered=True)})
    for name in ("data", "new")
)


def smoothing_parameters(terms):
    """The label of each free smoothing parameter, under the key that its penalties share."""
    free = {}
    for penalty in (penalty for term in terms for penalty in term.penalties if penalty.sp is None):
        free.setdefault(penalty.id or penalty.label, penalty.label)
    return free


def total_penalty(terms, sp):
    values = dict(zip(smoothing_parameters(terms), sp, strict=True))
    return sum(
        (values[penalty.id or penalty.label] if penalty.sp is None else penalty.sp) * matrix
        for penalty, matrix in dense_penalties(terms)
    )


def reml_score(x, y, penalty, null_dimension):
    """Minus the log restricted likelihood at unit scale."""
    hessian = x.T @ x + penalty
    deviance = y @ y - y @ x @ np.linalg.solve(hessian, x.T @ y)
    log_determinants = np.linalg.slogdet(hessian)[1] - np.log(np.linalg.eigvalsh(penalty)[null_dimension:]).sum()
    return (deviance + log_determinants + (len(y) - null_dimension) * np.log(2 * np.pi)) / 2


@pytest.mark.filterwarnings("ignore:Each curve of")
@pytest.mark.parametrize("case", FIXTURE["cases"], ids=lambda case: case["formula"])
def test_terms_are_mgcvs(case):
    model = build(case["formula"], DATA, select=case["select"], knots=case["knots"])
    terms, smooths = model.terms, model.smooths
    assert [term.label for term in smooths] == case["labels"]
    assert [term.size for term in smooths] == case["sizes"]
    assert list(smoothing_parameters(terms).values()) == case["sp_names"]
    assert_allclose(
        [1 / penalty.scaled_by for term in smooths for penalty in term.penalties], case["scales"], rtol=1e-5
    )

    x, y, penalty = model.matrix(DATA), DATA["y"].to_numpy(), total_penalty(terms, case["sp"])
    first = sum(term.size for term in terms if not term.is_smooth)
    if case["first_row"]:
        assert_allclose(np.abs(x[0, first:]), case["first_row"], atol=1e-6, rtol=1e-5)

    covariance = np.linalg.inv(x.T @ x + penalty)
    coef, edf, new = covariance @ x.T @ y, np.diag(covariance @ x.T @ x), model.matrix(NEW)
    assert_allclose(new @ coef, case["link"], atol=1e-5)
    for position, term in enumerate(smooths):
        own = slice(first, first := first + term.size)
        assert_allclose(new[:, own] @ coef[own], case["fit"][position], atol=1e-5)
        variances = np.einsum("ij,jk,ik->i", new[:, own], covariance[own, own], new[:, own])
        assert_allclose(np.sqrt(variances), case["se"][position], atol=1e-5)
        assert edf[own].sum() == pytest.approx(case["edf"][position], abs=1e-5)

    null_dimension = sum(term.null_dimension if term.is_smooth else term.size for term in terms)
    assert reml_score(x, y, penalty, null_dimension) == pytest.approx(case["score"], abs=1e-4)


@pytest.mark.filterwarnings("ignore:Each curve of")
@pytest.mark.parametrize("case", FIXTURE["cases"], ids=lambda case: case["formula"])
def test_stated_ranks_are_the_penalties_own(case):
    for term in build(case["formula"], DATA, select=case["select"], knots=case["knots"]).smooths:
        for penalty in term.penalties:
            assert penalty.rank == np.linalg.matrix_rank(penalty.matrix, hermitian=True, rtol=1e-13)
