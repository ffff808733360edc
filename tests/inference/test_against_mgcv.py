import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import GAMWarning, anova
from tests.inference.recorded import DATA, MGCV, RECORD, ROWS, fitted, having


def table(rows):
    return pd.DataFrame(rows, dtype=float).T


def flat(values):
    return np.ravel(values, order="F")


def assert_tests_agree(ours, theirs):
    """mgcv's own tail probabilities are good to 2e-5."""
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours.iloc[:, :-1], theirs.iloc[:, :-1], rtol=3e-3, atol=2e-3)
    assert_allclose(ours["p_value"], theirs.iloc[:, -1], rtol=0.02, atol=3e-5)


@pytest.mark.parametrize("name", having("parametric"))
def test_coefficients(name):
    summary = fitted(name).summary()
    ours = summary.parametric
    if "df" in ours or "Satterthwaite" in str(summary):  # mgcv's reference ignores how few the groups are
        residual_df = np.inf if name == "poisson" else fitted(name).nobs - fitted(name).edf_total
        ours = ours.iloc[:, :3].assign(p_value=2 * stats.t.sf(ours["statistic"].abs(), residual_df))
    assert_tests_agree(ours, table(MGCV[name]["parametric"]))


@pytest.mark.parametrize("name", having("smooths"))
def test_smooths(name):
    assert_tests_agree(fitted(name).summary().smooths, table(MGCV[name]["smooths"]))


@pytest.mark.parametrize("name", having("terms"))
def test_parametric_terms(name):
    assert_tests_agree(anova(fitted(name)).parametric, table(MGCV[name]["terms"]))


@pytest.mark.parametrize("name", MGCV)
def test_information_criteria(name):
    # mgcv's multinomial log-likelihood is too high by one for each row of the first class.
    error = 2 * (DATA[MGCV[name]["case"]["formula"][0].split()[0]] == 0).sum() if name == "multinom" else 0
    assert fitted(name).aic == pytest.approx(MGCV[name]["aic"] + error, abs=0.1)
    assert fitted(name).bic == pytest.approx(MGCV[name]["bic"] + error, abs=0.3)


@pytest.mark.parametrize("scale", ["link", "response"])
@pytest.mark.parametrize("name", MGCV)
def test_predictions(name, scale):
    ours, theirs = fitted(name).predict(ROWS, type=scale, se=True), MGCV[name][scale]
    assert_allclose(flat(ours["fit"]), theirs["fit"], atol=5e-4)
    if (name, scale) != ("ziplss", "response"):  # mgcv's is not the delta method's, which test_prediction checks
        assert_allclose(flat(ours["se"]), theirs["se.fit"], rtol=2e-3)


@pytest.mark.parametrize("name", having("unconditional"))
def test_unconditional_errors(name):
    ours = fitted(name).predict(ROWS, type="link", se=True, unconditional=True)
    assert_allclose(flat(ours["se"]), MGCV[name]["unconditional"], rtol=0.01)


@pytest.mark.parametrize(
    ("part", "options"),
    [("only", {"terms": ["g", "s(x0)"]}), ("without", {"exclude": "s(id)"}), ("terms", {"type": "terms"})],
)
def test_chosen_terms(part, options):
    ours, theirs = fitted("reml").predict(ROWS, se=True, **options), RECORD["parts"][part]
    assert_allclose(flat(ours["fit"]), theirs["fit"], atol=1e-4)
    assert_allclose(flat(ours["se"]), theirs["se.fit"], atol=1e-4)


@pytest.mark.parametrize("name", having("residuals"))
def test_residuals(name):
    for kind, theirs in MGCV[name]["residuals"].items():
        assert_allclose(fitted(name).residuals(kind)[:8], theirs, atol=1e-3, err_msg=kind)


@pytest.mark.parametrize(
    ("name", "measure"), [(name, measure) for measure in ("leverage", "cooks_distance") for name in having(measure)]
)
def test_influence(name, measure):
    assert_allclose(getattr(fitted(name), measure)[:8], MGCV[name][measure], rtol=5e-3, atol=1e-7)


# mgcv's ziplss residuals take their signs from something other than the mean that it predicts.
@pytest.mark.parametrize("name", [name for name in having("k_check") if name != "ziplss"])
def test_k_index(name):
    ours, theirs = fitted(name).check().smooths, table(MGCV[name]["k_check"])
    assert list(ours.index) == list(theirs.index)
    # A tensor's nearest neighbours are chosen by a rule of our own.
    ours, theirs = (each[~each.index.str.startswith("te(")] for each in (ours, theirs))
    assert_allclose(ours.iloc[:, :3], theirs.iloc[:, :3], rtol=2e-3, atol=1e-3)
    # Four standard errors of a share of 400 shuffles.
    assert_allclose(ours["p_value"], theirs[3], atol=0.1)


@pytest.mark.filterwarnings("ignore:The limits are NaN")  # mgcv gives none under GCV either
@pytest.mark.parametrize("name", having("components"))
def test_variance_components(name):
    ours = fitted(name).variance_components()
    for label, theirs in MGCV[name]["components"].items():
        theirs = np.atleast_1d(np.array(theirs, dtype=float))
        is_determined = len(theirs) == 1 or theirs[2] < 1e3 * theirs[1]
        if is_determined:
            assert_allclose(ours.loc[label].dropna(), theirs, rtol=0.01, err_msg=label)
        else:
            assert ours.loc[label, "upper"] > 100 * ours.loc[label, "lower"]


@pytest.mark.parametrize("name", having("concurvity"))
def test_concurvity(name):
    ours, theirs = fitted(name).concurvity(), table(MGCV[name]["concurvity"])
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("name", having("pairwise"))
def test_pairwise_concurvity(name):
    ours = fitted(name).concurvity(full=False)
    for measure, theirs in MGCV[name]["pairwise"].items():
        assert_allclose(ours[measure], table(theirs).to_numpy().ravel(), atol=1e-3, err_msg=measure)


@pytest.mark.parametrize("theirs", RECORD["nested"], ids=lambda record: record["large"])
def test_nested_models(theirs):
    ours = anova(fitted(theirs["small"]), fitted(theirs["large"]))
    assert_allclose(ours["resid_df"], theirs["resid_df"], atol=0.03)
    # mgcv states a Tweedie likelihood in the first model's scale, but tests it in the larger one's.
    units = fitted("tw_small").scale / fitted("tw").scale if theirs["large"] == "tw" else 1
    assert_allclose(units * ours["resid_deviance"], theirs["resid_deviance"], rtol=1e-4)
    assert units * ours["deviance"].iloc[1] == pytest.approx(theirs["deviance"], rel=1e-3)
    assert ours["p_value"].iloc[1] == pytest.approx(theirs["p_value"], rel=0.05)
    assert ours.iloc[0, 2:].isna().all()


def test_unconditional_errors_need_a_marginal_likelihood():
    with pytest.warns(GAMWarning, match="REML"):
        assert fitted("gcv").vcov(unconditional=True).equals(fitted("gcv").vcov())
