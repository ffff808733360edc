"""The names and signatures that programs rely on. They may be added to, and never changed."""

import inspect

import numpy as np
import pytest

import pygam_formula
from pygam_formula import GAM, backfit, bam, bases, datasets, gam, load, sklearn, sparse_additive

FITTING = (
    "formula, data, family='gaussian', *, method=None, weights=None, offset=None, knots=None, sp=None, select=False, "
    "gamma=1.0, scale=None, missing='drop', context=None, control=None, progress=None"
)
SIGNATURES = {
    gam: FITTING,
    bam: FITTING + ", discrete=False, rho=0.0, ar_start=None",
    load: "path, context=None",
    GAM.predict: "self, data=None, *, type='response', se=False, interval=None, level=0.95, terms=None, exclude=None, "
    "offset=None, unconditional=False, back_transform=False",
    GAM.residuals: "self, type='deviance'",
    GAM.vcov: "self, unconditional=False",
    GAM.partial_effect: "self, term, data=None, n=None, level=0.95, simultaneous=False, band='bayes'",
    GAM.variance_function: "self, formula=None",
    GAM.plot: "self, select=None, se=2, rug=True, residuals=False, shade=True, shared_scale=True, kind=None, "
    "all_terms=False, too_far=0.1",
    GAM.derivatives: "self, term, order=1",
    GAM.plot_predictions: "self, x, y=None, by=None, at=None",
    GAM.plot_map: "self, x, y, what='fit'",
    GAM.sample: "self, data=None, n=1000, what='mean', seed=None",
    GAM.save: "self, path, slim=False",
}
DATA = datasets.simulate(60, seed=0)


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__name__)
def test_a_signature_only_ever_grows_at_its_end(function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    written = str(inspect.Signature(parameters))[1:-1]
    assert f"{written},".startswith(f"{SIGNATURES[function]},")


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            pygam_formula,
            "gam bam gamm qgam GAM anova compare load backfit sparse_additive partially_linear plot_forest datasets "
            "families pool significant_ranges GAMError FormulaError DataError FitError GAMWarning ConvergenceWarning",
        ),
        (datasets, "load names simulate"),
        (bases, "Basis BasisRequest"),
        (sklearn, "GAMClassifier GAMRegressor"),
    ],
)
def test_exported_names(module, names):
    assert set(module.__all__) == set(names.split())


def test_reports_show_their_figures_and_not_their_layout():
    def public(report):
        return {name for name in dir(report) if not name.startswith("_")}

    model = gam("y ~ s(x2)", DATA)
    assert public(model.summary()) == {"parametric", "smooths", "r_squared", "deviance_explained"}
    assert public(pygam_formula.anova(model)) == {"parametric", "smooths"}
    assert public(model.check()) == {"converged", "rank", "n_coef", "smooths", "advice"}


@pytest.mark.parametrize("estimator", [gam, bam, backfit, sparse_additive])
def test_every_estimator_takes_a_numpy_flag(estimator):
    assert estimator("y ~ s(x2)", DATA, progress=np.False_).nobs == 60
