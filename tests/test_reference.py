"""Every public name is in the reference, and has a complete docstring whose example runs."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pygam_formula
from pygam_formula import GAM, datasets, families, sklearn
from pygam_formula.bases import BasisRequest
from pygam_formula.classical.backfit_model import BackfitModel
from pygam_formula.classical.partial_model import PartiallyLinearModel
from pygam_formula.classical.sparse_model import SparseModel
from pygam_formula.models.quantiles import QuantileModels
from pygam_formula.models.variance import VarianceFunction

MODULES = (pygam_formula, datasets, families, sklearn)
MODELS = (GAM, QuantileModels, BackfitModel, SparseModel, PartiallyLinearModel)
WRAPPERS = (sklearn.GAMRegressor, sklearn.GAMClassifier)
EXPORTS = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
# Keyed by the class that defines it, so that an inherited method is tested once.
METHODS = {
    method.__qualname__: method
    for owner in (*MODELS, *WRAPPERS, VarianceFunction)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_") and method.__module__.startswith("pygam_formula")
}
FUNCTIONS = {name: each for name, each in EXPORTS.items() if inspect.isfunction(each)} | METHODS
CALLS = FUNCTIONS | {each.__name__: each for each in WRAPPERS}
WITH_EXAMPLES = CALLS | {
    each.__qualname__: each for each in (GAM, QuantileModels, BasisRequest.choose_k, BasisRequest.error)
}


def described(call, seen=()):
    """The names in a call's Args, and in those of the calls to which a sentence such as "those of ``gam``" refers."""
    text = inspect.getdoc(call)
    arguments = "".join(re.findall(r"^(?:Keyword )?Args:\n(?:    .*\n?)+", text, re.MULTILINE))
    names = {*re.findall(r"^    \**(\w+):", arguments, re.MULTILINE), *re.findall(r"``(\w+)``", arguments)}
    referring = " ".join(each for each in re.split(r"\.\s", text) if re.search(r"arguments|those\s+of", each))
    for name in re.findall(r"``(?:GAM\.)?(\w+)``", referring):
        other = getattr(GAM, name, None) or CALLS.get(f"pygam_formula.{name}") or CALLS.get(name)
        if callable(other) and other not in seen:
            names |= described(other, (*seen, other))
    return names


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_is_described(name):
    assert set(inspect.signature(CALLS[name]).parameters) - {"self"} <= described(CALLS[name])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_there_is_a_summary_and_a_table_s_columns_are_described(name):
    text, result = inspect.getdoc(FUNCTIONS[name]), str(inspect.signature(FUNCTIONS[name]).return_annotation)
    assert text.partition("\n")[0].endswith(".")
    assert "DataFrame" not in result or re.search(r"\nReturns:\n|The table.* those of ``\w+``", text)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(WITH_EXAMPLES[name]), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert attempted
    assert not failed


def test_every_attribute_has_a_summary():
    members = [(name, each) for owner in MODELS for name, each in inspect.getmembers(owner) if not name.startswith("_")]
    assert [name for name, each in members if not inspect.getdoc(each)] == []


def test_the_reference_lists_every_export():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: (\S+)", page, re.MULTILINE))
    assert [name for name in EXPORTS if not {name, name.rpartition(".")[0]} & listed] == []
