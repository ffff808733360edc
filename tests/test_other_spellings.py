"""First guesses get Python's own kinds of error, with advice that works."""

import copy
import inspect
import pickle
import re

import pytest

from pygam_formula import GAM, bam, datasets, gam, qgam
from pygam_formula.other_spellings import _ATTRIBUTES, _KEYWORDS, keyword_advice

DATA = datasets.simulate(60, seed=0)


@pytest.fixture(scope="module")
def model():
    return gam("y ~ s(x2)", DATA, method="REML")


@pytest.mark.parametrize(
    ("estimator", "keyword", "advice"),
    [
        (gam, "fit", "lpmatrix"),
        (gam, "G", "lpmatrix"),
        (gam, "optimizer", "control="),
        (gam, "in.out", "sp="),
        (bam, "nthreads", "Leave it out"),
        (bam, "cluster", "Dask"),
        (bam, "chunk_size", "Leave it out"),
        (bam, "AR_start", "Write ar_start="),
        (gam, "AR.start", r"of bam\(\)"),
        (gam, "methd", "Did you mean 'method'"),
        (gam, "zzz", "Its arguments are formula, data"),
    ],
)
def test_unknown_keywords(estimator, keyword, advice):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'.*{advice}"):
        estimator("y ~ s(x2)", DATA, **{keyword: 1})


@pytest.mark.parametrize("function", [gam, qgam, GAM.predict, GAM.plot, GAM.summary])
def test_no_advice_names_an_argument_that_the_call_lacks(function):
    parameters = list(inspect.signature(function).parameters)
    for name in set(" ".join(_KEYWORDS).split()) - set(parameters):
        assert set(re.findall(r" (\w+)=", keyword_advice(name, parameters))) <= set(parameters), name


def test_a_method_s_unknown_keywords(model):
    with pytest.raises(TypeError, match="Write data="):
        model.predict(newdata=DATA)
    with pytest.raises(TypeError, match="Write se="):
        model.predict(se_fit=True)
    assert "exclude" in inspect.signature(GAM.predict).parameters


@pytest.mark.parametrize("name", [spellings.split()[0] for spellings in _ATTRIBUTES] + ["Summary", "AIC"])
def test_the_advice_for_an_attribute_works(model, name):
    with pytest.raises(AttributeError, match=f"no attribute '{name}'") as caught:
        getattr(model, name)
    advice = re.search(r"Write (model\..*) instead", str(caught.value))[1]
    for code in advice.split(" and "):
        assert eval(code, {"model": model, "summary": model.summary, "term": "s(x2)"}) is not None


def test_models_and_estimators_still_copy_and_pickle(model):
    assert pickle.loads(pickle.dumps(gam)) is gam
    assert pickle.loads(pickle.dumps(model)).aic == copy.copy(model).aic == model.aic
    assert not hasattr(model, "zzz")
