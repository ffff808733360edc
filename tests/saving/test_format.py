"""Every released file still opens, and the classes still match the format. docs/saving.md says how to change it."""

import importlib
import inspect
import json
import pkgutil
import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pygam_formula
from pygam_formula import load
from pygam_formula.bases import Basis
from pygam_formula.classical.smoothers.base import Smoother
from pygam_formula.families.base import Family
from pygam_formula.families.links import Link
from pygam_formula.families.response import Response
from pygam_formula.models.base import BaseModel
from pygam_formula.saving import archive
from pygam_formula.saving.classes import required_fields, saved_fields
from pygam_formula.saving.codec import FORMS
from pygam_formula.saving.migrations import upgrade
from pygam_formula.saving.models import MODELS, model_class
from tests.families.test_likelihoods import assert_aic_is_the_likelihoods
from tests.fixtures.make_saved import FOLDER, LABELS, OBJECTS, figures, read_rows, recorded
from tests.saving.catalogue import OWN_CODE, answers

CLASSES = {name: kind for model in MODELS for name, kind in model_class(model)._kind.classes.items()}
FILES = [(path.parent.name, path.stem) for path in sorted(FOLDER.glob("*/*.gam"))]

# No fitted model holds an instance of exactly these.
NEVER_SAVED = {
    "shared bases of other classes": "BaseModel MarginalModel EffectsModel PlottingModel PolyharmonicSpline",
    "used only while a model is built": "SmoothBuilder Segment Smooth",
    "worked out again after loading": "_CurveWithErrors LogbLink LogebLink GroupedLink",
    "refused, as it holds the user's code": "CustomSmoother",
}
# These files record mgcv's AIC, which is not that of the likelihood. It is the one answer that has been corrected.
CORRECTED_AIC = [("v1", "inverse-gaussian"), ("v1", "multinom"), ("v2", "gfam"), ("v2", "shash"), ("v2", "twlss")]


@pytest.mark.parametrize(("version", "name"), FILES)
def test_a_released_file_opens_and_answers_as_it_did(version, name):
    model, slim = load(FOLDER / version / f"{name}.gam", OWN_CODE), name.endswith("-slim")
    record = recorded(FOLDER / version / f"{name}.gam")
    rows = read_rows(record["rows"])
    found = figures(model, rows, slim=slim)
    if (version, name) in CORRECTED_AIC:
        assert_aic_is_the_likelihoods(model)
        record["answers"]["goodness"][-1] = model.aic
    for question, values in record["answers"].items():
        np.testing.assert_allclose(found[question], np.array(values, float), rtol=1e-7, atol=1e-9, err_msg=question)
    assert answers(model, rows, rows=not slim)["summary"]
    assert model.plot(select=0, all_terms=True, ax=Figure().subplots()).axes[0].has_data()


def test_a_released_index_opens():
    index = load(FOLDER / "v1" / "index.gam").fitted.index
    assert index.to_frame(index=False).astype(str).equals(pd.DataFrame(dict(enumerate(LABELS))).astype(str))
    labels = load(FOLDER / "v1" / "labels.gam").fitted.index
    assert list(map(repr, labels)) == list(map(repr, OBJECTS))


def test_every_tag_is_in_a_released_file():
    tags = set()
    for version, name in FILES:
        upgrade(document := archive.read(FOLDER / version / f"{name}.gam"))
        json.loads(json.dumps([document.model, document.objects]), object_hook=tags.update)
    assert tags >= set(FORMS), "Add a model that holds such a value to catalogue.py, and run make_saved.py."


@cache
def fields_in_files():
    """By class, each set of fields that it has in the released files, once they have been migrated."""
    found = {}
    for version, name in FILES:
        upgrade(document := archive.read(FOLDER / version / f"{name}.gam"))
        for record in document.objects:
            found.setdefault(record["class"], set()).add(frozenset(record["fields"]))
    return found


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_has_the_fields_of_the_released_files(name):
    assert name in fields_in_files(), "Add a model that holds it to catalogue.py, and run make_saved.py."
    for fields in fields_in_files()[name]:
        assert required_fields(CLASSES[name]) <= fields, "Saved files lack a field: give it a default."
        assert fields <= set(saved_fields(CLASSES[name])), "Saved files have other fields: add a migration."


def classes_of_the_package():
    for found in pkgutil.walk_packages(pygam_formula.__path__, "pygam_formula."):
        for kind in vars(importlib.import_module(found.name)).values():
            if isinstance(kind, type) and kind.__module__ == found.name:
                yield kind


def test_every_basis_family_link_margin_smoother_and_model_has_a_name():
    def could_be_saved(kind):
        is_margin = inspect.isfunction(getattr(kind, "matrix", None)) and not getattr(kind, "_is_protocol", False)
        is_part = issubclass(kind, Basis | Family | Link | Response | Smoother | BaseModel)
        return (is_margin or is_part) and not inspect.isabstract(kind)

    named = {*CLASSES.values(), *map(model_class, MODELS)}
    unnamed = {kind.__name__ for kind in classes_of_the_package() if could_be_saved(kind) and kind not in named}
    assert unnamed <= set(" ".join(NEVER_SAVED.values()).split()), "Add it to saving/classes.py."
    assert len(set(CLASSES.values())) == len(CLASSES)
    assert [model_class(name)._kind.name for name in MODELS] == list(MODELS)


def test_the_classical_estimators_are_imported_only_for_a_file_that_holds_one():
    program = f"""
import sys, pygam_formula
pygam_formula.load({str(FOLDER / "v1" / "gamma.gam")!r})
assert "pygam_formula.classical" not in sys.modules
assert pygam_formula.load({str(FOLDER / "v1" / "sparse.gam")!r}).selected
"""
    subprocess.run([sys.executable, "-c", program], check=True)
