"""lme4's terms, against lme4 and gamm4 and against what must hold of any mixed model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, GAMWarning, backfit, bam, gam, gamm, load
from pygam_formula.design import layout
from tests.simulated import mixed_data

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "mixed.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(FIXTURE["data"])
SLOPES = "y ~ t + s(x) + (1 + t | subject)"


@pytest.fixture(scope="module")
def model():
    return gam(SLOPES, DATA)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("case", FIXTURE["cases"], ids=lambda case: case["formula"])
def test_agrees_with_lme4(case, is_sparse, monkeypatch):
    monkeypatch.setattr(layout, "LEAST_SPARSE", 0 if is_sparse else 10**6)
    model = gam(case["formula"], DATA, case["family"], method=case["method"])
    assert model.converged
    if "score" in case:
        assert model.score == pytest.approx(case["score"], abs=1e-4)
    parametric = model.summary().parametric
    np.testing.assert_allclose(parametric["estimate"], case["fixed"], atol=2e-4)
    if "errors" in case:
        np.testing.assert_allclose(parametric["std_error"], case["errors"], rtol=2e-3)
    np.testing.assert_allclose(model.fitted[:12], case["fitted"], atol=1e-3)
    for group, covariance in case["covariances"].items():
        np.testing.assert_allclose(model.random_covariance(group), covariance, rtol=2e-3, atol=1e-4)
        effects = case["effects"][group]
        np.testing.assert_allclose(model.random_effects(group).loc[effects["levels"]], effects["values"], atol=1e-3)


def test_spellings_of_one_model_agree():
    expected = gam('y ~ t + s(factor(subject), bs="re") + s(factor(subject), t, bs="re")', DATA, method="REML")
    for terms in ("(t || subject)", "(1 | subject) + (0 + t | subject)", "(1 + t || site:plot)"):
        np.testing.assert_allclose(gam(f"y ~ t + {terms}", DATA).fitted, expected.fitted, atol=1e-5)


def test_the_origin_of_a_slope_changes_only_the_meaning_of_the_intercept(model):
    shifted = gam("y ~ year + s(x) + (1 + year | subject)", DATA)
    np.testing.assert_allclose(shifted.fitted, model.fitted, atol=1e-6)
    change = np.array([[1, 2001], [0, 1]])
    found = change @ shifted.random_covariance("subject").to_numpy() @ change.T
    np.testing.assert_allclose(found, model.random_covariance("subject"), rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"discrete": True}])
def test_bam_fits_the_same_model(model, options):
    np.testing.assert_allclose(bam(SLOPES, DATA, **options).fitted, model.fitted, atol=5e-3)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("count ~ t + (1 + t | subject)", "nb()"), (["y ~ t + (1 + t | subject)", "~ (1 | item)"], "gaulss()")],
    ids=str,
)
def test_other_families_take_the_terms(formula, family):
    model = gam(formula, DATA, family)
    assert model.converged
    assert "Random effects:" in str(model.summary())


def test_the_summary_has_a_table_of_its_own(model):
    summary, deviation = model.summary(), np.sqrt(model.random_covariance("subject").loc["t", "t"])
    assert list(summary.smooths.index) == ["s(x)"]
    assert all(text in str(summary) for text in ("Std.Dev.", "Corr", f"{deviation:.4f}", "subject, 60"))
    assert "singular" not in str(summary)


def test_estimates_on_the_boundary_are_remarked_on():
    singular = gam("flat ~ x + (1 + x | subject)", DATA)
    assert singular.variance_components()["std_dev"]["cor((Intercept), x | subject)"] == pytest.approx(1, abs=1e-6)
    assert "singular" in str(singular.summary())
    balanced = DATA.assign(y=DATA.y - DATA.groupby("item").y.transform("mean"))
    assert "estimated as zero" in str(gam("y ~ (1 | item)", balanced).summary())


def test_intervals_for_the_components_cover_the_truth():
    rng, hits = np.random.default_rng(0), []
    subject, t = np.indices((50, 6)).reshape(2, -1)
    truth = np.array([1, 0.5, 0.4, 0.6])
    for _ in range(40):
        effects = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 0.25]], 50)[subject]
        data = {"subject": subject, "t": t, "y": rng.normal(effects[:, 0] + effects[:, 1] * t, 0.6)}
        table = gam("y ~ t + (t | subject)", data).variance_components(level=0.8)
        hits.append((table["lower"] < truth) & (truth < table["upper"]))
    assert np.abs(np.mean(hits, axis=0) - 0.8).max() < 0.19  # three standard errors


def test_rows_without_a_group_get_the_populations_curve(model):
    rows = pd.DataFrame({"t": [0, 9], "x": 0.5})
    population, known = model.predict(rows, se=True), model.predict(rows.assign(subject=7))
    with pytest.warns(GAMWarning, match="never saw"):
        pd.testing.assert_frame_equal(population, model.predict(rows.assign(subject=999), se=True))
    effects = model.random_effects("subject").loc["7"]
    np.testing.assert_allclose(known - population["fit"], effects["(Intercept)"] + effects["t"] * rows.t)

    slopes = np.column_stack([np.ones(2), rows.t])
    between = np.sum(slopes @ model.random_covariance("subject").to_numpy() * slopes, axis=1)
    limits = model.predict(rows, interval="prediction")
    expected = 2 * 1.96 * np.sqrt(population["se"] ** 2 + between + model.scale)
    np.testing.assert_allclose(limits["upper"] - limits["lower"], expected, rtol=0.01)


def test_the_errors_of_the_effects_are_those_of_the_terms_predictions(model):
    errors = model.random_effects("subject", se=True)["se"]["(Intercept)"]
    rows = {"subject": np.arange(1, 61), "t": 0, "x": 0.5}
    np.testing.assert_allclose(errors, model.predict(rows, type="terms", se=True)["se"]["(1 + t | subject)"])


def test_a_saved_model_keeps_its_random_effects(model, tmp_path):
    model.save(tmp_path / "mixed.gam")
    loaded = load(tmp_path / "mixed.gam")
    assert str(loaded.summary()) == str(model.summary())
    pd.testing.assert_frame_equal(loaded.variance_components(), model.variance_components())


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: gam("y ~ (1 | subject) + (t | subject)", DATA), r"\(0 \+ x \| subject\)"),
        (lambda: gam("y ~ t * (1 | subject)", DATA), "interaction"),
        (lambda: gam("y ~ t + 1 | subject", DATA), "brackets"),
        (lambda: gam("y ~ (0 | subject)", DATA), "no random effect"),
        (lambda: gam("y ~ (t | 1)", DATA), "grouping"),
        (lambda: gam("y ~ (1 | subjet)", DATA), "subject"),
        (lambda: gam("y ~ (t + year | subject)", DATA), "year is constant or follows"),
        (lambda: gam("y ~ (factor(item) | subject)", DATA), "subject:f"),
        (lambda: gam("y ~ (1 | site)", DATA.head(30)), "two groups"),
        (lambda: gam("y ~ (t | subject)", DATA, method="GCV"), "REML"),
        (lambda: gam("y ~ (1 | item)", DATA).random_effects("iten"), "item"),
        (lambda: gam("y ~ t", DATA).random_covariance("item"), "no terms such as"),
        (lambda: backfit("y ~ s(x) + (1 | item)", DATA), "with gam"),
    ],
)
def test_mistakes_are_named(call, advice):
    with pytest.raises(GAMError, match=advice):
        call()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ x+(1|id)", "y ~ x+(1|id)"),
        ("y ~ (1 | id) + x", "y ~ (1 | id) + x"),
        ("y ~ x  # + (1 | id)", "y ~ x  # + (1 | id)\n+ (1 | id)"),
        ("y ~ x + (1 | id) - (1 | id)", "y ~ x + (1 | id) - (1 | id) + (1 | id)"),
    ],
)
def test_random_adds_only_the_terms_that_the_formula_lacks(formula, expected):
    model = gamm(formula, mixed_data(100, groups=10), random="list(id=~1)")
    assert model.formula == expected
    assert model.random_effects("id").shape == (10, 1)
