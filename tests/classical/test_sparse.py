import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from pygam_formula import DataError, FormulaError, GAMError, GAMWarning, datasets, gam, sparse_additive

TRUE_TERMS = {"s(x0)", "s(x1)", "s(x2)"}


def three_among(covariates, rows, family="gaussian", seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2.5, 2.5, (rows, covariates))
    truth = -2 * np.sin(x[:, 0]) + 0.7 * (x[:, 1] ** 2 - 2) + x[:, 2]
    y = {
        "gaussian": truth + rng.normal(size=rows),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-truth))),
        "poisson": rng.poisson(np.exp(truth / 3)),
    }
    return pd.DataFrame(x).add_prefix("x").assign(y=y[family])


@pytest.mark.parametrize(("family", "seed"), [("gaussian", 0), ("binomial", 0)])
def test_three_components_are_found_among_400_with_300_rows(family, seed):
    model = sparse_additive("y ~ s(.)", three_among(400, 300, family, seed), family)
    assert set(model.path.loc[model.penalty].nlargest(3).index) == TRUE_TERMS
    assert TRUE_TERMS.issubset(model.selected)
    assert len(model.selected) <= 20


@pytest.mark.parametrize(("family", "penalty"), [("gaussian", 0.2), ("binomial", 0.05), ("poisson", 0.2)])
def test_the_optimality_conditions_hold_with_more_columns_than_rows(family, penalty):
    """Projected on a term's splines, the residuals are penalty × f / ‖f‖, or shorter than the penalty where f = 0."""
    data, weights = three_among(40, 100, family), np.linspace(1, 3, 100)
    model = sparse_additive("y ~ s(., k=5)", data, family, penalty=penalty, weights=weights)
    terms, residuals, shares = model.predict(type="terms"), model.residuals("response"), weights / weights.sum()
    assert shares @ residuals == pytest.approx(0, abs=1e-8)
    assert 3 <= len(model.selected) < 40
    for name in data.columns[:-1]:
        knots, root = np.quantile(data[name], np.linspace(0, 1, 5)), np.sqrt(shares)
        splines = CubicSpline(knots, np.eye(5), bc_type="natural")(data[name])
        projection = splines @ np.linalg.lstsq(splines * root[:, None], residuals * root)[0]
        curve = terms[f"s({name})"] - shares @ terms[f"s({name})"]
        if f"s({name})" in model.selected:
            norm = np.sqrt(shares @ curve**2)
            np.testing.assert_allclose(projection, penalty * curve / norm, atol=1e-7)
            assert model.path.loc[penalty, f"s({name})"] == pytest.approx(norm)
        else:
            assert not curve.any()
            assert np.sqrt(shares @ projection**2) <= penalty


def test_a_vanishing_penalty_gives_the_unpenalised_model():
    data = datasets.load("chicks")
    model = sparse_additive("weight ~ diet + s(time, k=4)", data, penalty=1e-7)
    expected = gam('weight ~ diet + s(time, k=4, bs="cr", fx=TRUE)', data)
    assert model.selected == ["diet", "s(time)"]
    assert model.edf_total == pytest.approx(7, abs=1e-4)
    pd.testing.assert_frame_equal(model.predict(se=True), expected.predict(se=True), rtol=1e-5)


def test_the_degrees_of_freedom_are_the_divergence_of_the_fit():
    data = three_among(4, 25)

    def fit(y):
        return sparse_additive("y ~ s(., k=4)", data.assign(y=y), penalty=0.6)

    model = fit(data["y"])
    moves = [fit(data["y"] + nudge).fitted[row] - model.fitted[row] for row, nudge in enumerate(1e-4 * np.eye(25))]
    assert model.edf_total == pytest.approx(sum(moves) / 1e-4, abs=0.01)


def test_cross_validation_is_seeded_and_follows_its_rule():
    data = three_among(10, 120)
    options = ({}, {}, {"seed": 1}, {"rule": "min"})
    first, again, other, least = (sparse_additive("y ~ s(.)", data, **each) for each in options)
    table = first.cross_validation
    assert table.equals(again.cross_validation)
    assert not table.equals(other.cross_validation)
    assert least.penalty == table["deviance"].idxmin()
    assert first.penalty == table.index[table["deviance"] <= table.loc[least.penalty, ["deviance", "se"]].sum()][0]
    assert table["terms"].iloc[0] == 0 < table["terms"].iloc[1]
    assert 0.8 < table["deviance"].min() < 1.8  # the noise has variance 1


def test_the_units_of_the_data_change_nothing():
    data = three_among(6, 100)
    model = sparse_additive("y ~ s(.)", data)
    changed = sparse_additive("y ~ s(.)", data.assign(y=1e12 + 1e3 * data["y"], x0=1e-9 * data["x0"]))
    np.testing.assert_allclose((changed.fitted - 1e12) / 1e3, model.fitted, atol=1e-5)


def test_a_large_penalty_leaves_the_mean():
    data = three_among(3, 50)
    model = sparse_additive("y ~ s(.)", data, penalty=100)
    assert model.selected == []
    np.testing.assert_allclose(model.predict(data), data["y"].mean())
    assert "0 of 3 terms" in str(model.summary())
    with pytest.raises(GAMError, match="No term was selected"):
        model.plot()


def test_a_constant_response_selects_nothing():
    with pytest.warns(GAMWarning, match="constant"):
        assert sparse_additive("y ~ s(.)", three_among(3, 50).assign(y=0.1)).selected == []


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ s(.)", {"penalty": 0}, GAMError, "positive"),
        ("y ~ s(.)", {"folds": 1}, GAMError, "at least 2"),
        ("y ~ s(.)", {"folds": 99}, DataError, "Lower folds"),
        ("y ~ s(.)", {"rule": "best"}, GAMError, "'1se', 'min'"),
        ("y ~ s(.) - 1", {}, GAMError, "intercept"),
        ("y ~ 1", {}, GAMError, "no terms"),
        ("y ~ s(x0, sp=1)", {}, FormulaError, "k= alone"),
        ("y ~ s(x0) + I(0 * x1)", {}, DataError, "constant"),
    ],
)
def test_mistakes_are_explained(formula, options, error, message):
    with pytest.raises(error, match=message):
        sparse_additive(formula, three_among(3, 50), **options)
