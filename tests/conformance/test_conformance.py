"""Every kind of model, crossed with every public method: each cell meets an identity or is a listed refusal."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAM, GAMError, GAMWarning, families
from tests.conformance.checks import CHECKS
from tests.conformance.kinds import KINDS, cases

MANUAL = Path(__file__).parents[2] / "docs" / "errors.md"
CELLS = [(kind, name) for kind in KINDS for name, check in CHECKS.items() if kind in (check.kinds or KINDS)]


def listed_refusals():
    """The pairs of a kind's trait and a call, from the first two columns of the manual's table."""
    section = MANUAL.read_text(encoding="utf-8").partition("## What a model cannot do")[2].partition("\n## ")[0]
    rows = [line.replace("`", "").split(" | ") for line in re.findall(r"^\| (.*) \|$", section, re.MULTILINE)[2:]]
    return {(trait, call) for traits, calls, _ in rows for trait in traits.split(", ") for call in calls.split(", ")}


REFUSALS = listed_refusals()


def assert_same(found, expected, tolerance):
    if isinstance(expected, dict | tuple):
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            assert_same(found[key], expected[key], tolerance)
    elif isinstance(expected, pd.Series | pd.DataFrame):
        found, expected = pd.DataFrame(found), pd.DataFrame(expected)
        assert list(found.index) == list(expected.index)
        assert list(found.columns) == list(expected.columns)
        assert_same(found.to_numpy(), expected.to_numpy(), tolerance)
    elif np.asarray(expected).dtype.kind in "OU":
        is_number = np.vectorize(lambda each: isinstance(each, float), [bool])(expected := np.asarray(expected))
        assert list(np.asarray(found)[~is_number]) == list(expected[~is_number])
        assert_same(np.asarray(found)[is_number].astype(float), expected[is_number].astype(float), tolerance)
    else:
        np.testing.assert_allclose(found, expected, tolerance, tolerance)


def on_clean_rows(answer, untidy):
    """An answer for each complete row loses the rows that were added, and takes the clean rows' labels."""
    if isinstance(answer, tuple):
        return tuple(on_clean_rows(each, untidy) for each in answer)
    if isinstance(answer, pd.Series | pd.DataFrame) and answer.index.equals(untidy.rows.index):
        return answer[answer.index.isin(untidy.labels.index)].rename(index=untidy.labels)
    return answer


@pytest.mark.parametrize(("kind", "name"), CELLS)
def test_cell(kind, name):
    check, (clean, untidy) = CHECKS[name], cases(kind)
    if any((trait, check.calls[0]) in REFUSALS for trait in clean.kind.traits):
        for case in (clean, untidy):
            with pytest.raises(GAMError):
                check.ask(case.model, case)
        return
    check.verify(untidy, found := check.ask(untidy.model, untidy))
    if check.is_slow:
        return
    expected = check.ask(clean.model, clean)
    if check.tolerance and not clean.kind.learns_from_all_rows:
        assert_same(on_clean_rows(found, untidy), expected, check.tolerance)
    else:
        check.verify(clean, expected)


def test_every_family_has_a_kind():
    present = {trait.replace(".", "_") for kind in KINDS.values() for trait in kind.traits}
    missing = set(families.__all__) - present - {"power"}  # a link
    assert not missing, f"Add a model of {missing} to tests/saving/catalogue.py."


def test_every_public_member_has_a_check():
    checked = {call.partition("(")[0] for check in CHECKS.values() for call in check.calls}
    missing = {name for name in dir(GAM) if not name.startswith("_")} - checked
    assert not missing, f"Add a check of {missing} to tests/conformance/checks.py."


def test_every_listed_refusal_is_tried():
    tried = {(trait, CHECKS[name].calls[0]) for kind, name in CELLS for trait in KINDS[kind].traits}
    assert not REFUSALS - tried, "The table in docs/errors.md names a model or a call that the suite does not know."


def test_a_warning_from_a_cached_answer_points_at_the_caller():
    model = KINDS["aliased"].fit(KINDS["aliased"].data)
    with pytest.warns(GAMWarning, match="rank deficient") as caught:
        model.partial_effect(0, n=3, band="robust")
    assert caught[0].filename == __file__
