import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import DataError, GAMError, GAMWarning, anova, bam, compare, datasets, gam
from tests.inference.recorded import DATA, ROWS, fitted, slim


class TestCheck:
    data = datasets.simulate(600, scale=1, seed=5)

    def test_it_names_the_k_to_raise(self):
        report = gam("y ~ s(x0) + s(x1) + s(x2, k=4)", self.data, method="REML").check()
        assert report.converged
        assert report.rank == report.n_coef == 22
        (advice,) = report.advice
        assert advice.startswith("Raise k for s(x2)")
        assert advice.endswith("Try k=8.")

    def test_it_has_no_advice_for_ample_bases(self):
        report = gam("y ~ s(x0) + s(x1) + s(x2, k=25)", self.data, method="REML").check()
        assert report.advice == ()
        assert "Nothing here calls for a change" in str(report)

    def test_a_tensor_is_advised_by_margin(self):
        assert "k=c(6, 8)" in gam("y ~ te(x1, x2, k=c(3, 4))", self.data).check().advice[0]

    def test_a_tensors_k_index_finds_a_missed_pattern_in_any_units(self):
        def smooths(k, unit):
            return gam(f"y ~ s(x0) + te(I(x1 * {unit}), x2, k=c(3, {k}))", self.data, method="REML").check().smooths

        assert smooths(4, 1)["p_value"].iloc[1] < 0.01 < 0.05 < smooths(15, 1)["p_value"].iloc[1]
        assert_allclose(smooths(4, 1e6)["k_index"], smooths(4, 1)["k_index"], rtol=1e-4)

    def test_it_is_seeded_and_samples_large_data(self):
        model = gam("y ~ s(x2, k=4)", datasets.simulate(6000, seed=1))
        assert model.check().smooths.equals(model.check().smooths)
        assert not model.check().smooths.equals(model.check(seed=1).smooths)
        assert model.check().smooths["p_value"].item() == 0

    def test_a_slim_model_has_no_k_index(self):
        report = slim(fitted("small")).check()
        assert report.smooths["k_index"].isna().all()
        assert "saved slim" in str(report)


class TestInfluence:
    @pytest.mark.parametrize("name", ["gcv", "weighted", "crossed", "gamma", "tw", "ocat", "gaulss", "multinom"])
    def test_leverage_sums_to_the_edf(self, name):
        assert fitted(name).leverage.sum() == pytest.approx(fitted(name).edf_total, rel=1e-6)

    def test_survival_leverage_is_free_of_a_covariates_origin(self):
        models = [gam("time ~ z + s(x1)", DATA.assign(z=DATA["z"] + at), "cox.ph", weights="event") for at in (0, 50)]
        assert_allclose(models[0].leverage, models[1].leverage, atol=1e-6)

    @pytest.mark.parametrize(
        ("formula", "family", "tolerance"),
        [
            ("y ~ g + x0", "gaussian", 1e-8),
            (["y_spread ~ x0", "~ x2"], "gaulss", 0.1),
            ("grade ~ x1", "ocat(theta=2)", 0.1),
        ],
    )
    def test_cooks_distance_is_the_change_on_leaving_a_row_out(self, formula, family, tolerance):
        model = gam(formula, DATA, family)
        for row in range(3):
            change = gam(formula, DATA.drop(index=row), family).coef - model.coef
            expected = change @ np.linalg.solve(model.vcov(), change) / len(change)
            assert model.cooks_distance[row] == pytest.approx(expected, rel=tolerance)

    def test_correlated_rows_have_none(self):
        with pytest.raises(GAMError, match=r"correlated errors"):
            _ = bam("y ~ s(x0)", DATA, rho=0.3).leverage


class TestConcurvity:
    @pytest.mark.parametrize("name", ["reml", "crossed", "gaulss"])
    def test_dependent_columns_give_the_true_projection(self, name):
        model = fitted(name)
        matrix = model.predict(type="lpmatrix")
        own = matrix.columns.str.startswith("s(x1)")
        values = matrix.loc[:, own] @ model.coef[own]
        projection = matrix.loc[:, ~own] @ np.linalg.lstsq(matrix.loc[:, ~own], values, rcond=1e-10)[0]
        assert model.concurvity().loc["s(x1)", "observed"] == pytest.approx(projection @ projection / (values @ values))

    def test_it_finds_a_covariate_that_follows_another(self):
        data = DATA.assign(near=np.sin(DATA["x0"]) + 0.01 * DATA["z"])
        worst = gam("y ~ s(x0) + s(x1) + s(near)", data).concurvity(full=False)["worst"]
        assert worst["s(x0)", "s(near)"] == pytest.approx(worst["s(near)", "s(x0)"])
        assert worst["s(x0)", "s(near)"] > 0.99
        assert worst["s(x0)", "s(x1)"] < 0.2

    def test_it_needs_a_smooth(self):
        with pytest.raises(GAMError, match="has none"):
            fitted("linear").concurvity()


def test_variance_components_of_a_balanced_design_are_those_of_anova():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(30, 5)) + 2 * rng.normal(size=(30, 1))
    model = gam('y ~ s(g, bs="re")', {"y": y.ravel(), "g": pd.Categorical(np.repeat(range(30), 5))}, method="REML")
    within = y.var(axis=1, ddof=1).mean()
    ours = model.variance_components(level=0.5)
    assert_allclose(ours["std_dev"] ** 2, [y.mean(axis=1).var(ddof=1) - within / 5, within], rtol=1e-4)
    assert (ours["lower"] > model.variance_components()["lower"]).all()


def test_only_estimated_components_have_limits():
    assert fitted("weighted").variance_components()["lower"].isna().tolist() == [False, True, False]
    with pytest.warns(GAMWarning, match="limits are NaN.*GCV.*REML"):
        assert fitted("gcv").variance_components()["lower"].isna().all()


class TestVarianceFunction:
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.uniform(size=4000), "other": rng.uniform(size=4000), "w": rng.choice([1, 4], 4000)})
    data["variance"] = np.exp(np.sin(5 * data["x"]))
    data["y"] = data["x"] ** 2 + rng.normal(size=4000) * np.sqrt(data["variance"] / data["w"])

    def test_it_recovers_the_variance_of_a_row_of_unit_weight(self):
        function = gam("y ~ s(x)", self.data, weights="w").variance_function()
        assert np.abs(np.log(function.predict() / self.data["variance"])).mean() < 0.07
        far = function.predict({"x": [-3.0, 4.0]}, interval="confidence")
        assert (far > 0).all(axis=None)

    def test_a_formula_may_use_other_columns(self):
        data = self.data.assign(y=self.data["y"].mask(self.data.index == 0))
        model = gam("y ~ other", data, weights="w")
        function = model.variance_function("~ s(x)", data=data)
        assert function.predict().index.equals(model.fitted.index)
        assert function.model.summary().smooths["p_value"].item() < 1e-10
        with pytest.raises(GAMError, match="data="):
            model.variance_function("s(x)")
        with pytest.raises(DataError, match="rows of the fit"):
            model.variance_function("s(x)", data=data[:10])

    @pytest.mark.parametrize(
        ("formula", "family", "expected"),
        [
            ("y ~ 1", "gaussian", "1"),
            ('y ~ g + w + poly(z, 2) + s(log(x0)) + s(id, bs="re")', "gaussian", "g + w + s(z) + s(log(x0))"),
            ("count ~ te(x0, x1) + offset(log(exposure))", "poisson", "te(x0, x1)"),
            (["y_spread ~ s(x0, by=g) + g", "~ s(x2)"], "gaulss", "g + s(x0) + s(x2)"),
        ],
    )
    def test_the_default_uses_each_covariate(self, formula, family, expected):
        function = gam(formula, DATA, family).variance_function()
        assert repr(function).endswith(f"~ {expected}")
        assert (function.predict(ROWS) > 0).all()

    def test_refusals(self):
        with pytest.raises(GAMError, match="measured number"):
            fitted("ocat").variance_function()
        with pytest.raises(GAMError, match="has no response"):
            fitted("small").variance_function("y ~ x0")


class TestComparison:
    def test_the_table_holds_each_models_figures(self):
        models = [fitted(name) for name in ("small", "reml", "small")]
        table = compare(*models)
        for column, name in (("aic", "aic"), ("bic", "bic"), ("edf", "edf_total"), ("loglik", "loglik")):
            assert_allclose(table[column], [getattr(model, name) for model in models])
        assert table["delta_aic"].iloc[1] == 0
        assert table.index.is_unique
        assert all(column in repr(table) for column in table)

    def test_reml_scores_are_shown_only_for_the_same_fixed_effects(self):
        with_groups = gam('y ~ s(x1) + s(x0) + s(id, bs="re")', DATA, method="REML")
        assert compare(fitted("small"), with_groups)["score"].tolist() == [fitted("small").score, with_groups.score]
        assert "score" not in compare(fitted("small"), fitted("reml"))
        assert "score" not in compare(fitted("small"), fitted("gcv"))
        assert "score" in compare(*(gam(formula, DATA, method="ML") for formula in ("y ~ s(x0)", "y ~ g + s(x0)")))

    def test_a_given_scale_is_compared_by_the_true_likelihood(self):
        models = [gam(formula, DATA, scale=0.4) for formula in ("y ~ x1", "y ~ s(x1)")]
        expected = [stats.norm.logpdf(DATA["y"], model.fitted, 0.4**0.5).sum() for model in models]
        assert_allclose(compare(*models)["loglik"], expected)
        assert_allclose(compare(*map(slim, models))["loglik"], expected)

    def test_families_are_compared_by_their_true_likelihoods(self):
        data = DATA.assign(grade=pd.Categorical(DATA["grade"], ordered=True))
        models = gam("grade ~ x1", data, "ocat"), gam(["grade ~ x1", "~ x1"], data, "multinom")
        expected = [np.log(model.fitted.to_numpy()[DATA.index, DATA["grade"] - 1]).sum() for model in models]
        assert_allclose(compare(*models)["loglik"], expected)

    @pytest.mark.parametrize("call", [anova, compare])
    @pytest.mark.parametrize(
        ("formula", "data", "options", "message"),
        [
            ("y ~ x0 + z", DATA.assign(z=DATA["z"].mask(DATA.index == 0)), {}, "330 and 329 rows. Drop the rows"),
            ("y_spread ~ x0", DATA, {}, "the responses 'y' and 'y_spread'"),
            ("y ~ x0", DATA.assign(y=DATA["y"] + 0.01 * DATA["z"]), {}, "their values of 'y'"),
            ("y ~ x0", DATA, {"weights": "w"}, "their weights"),
        ],
    )
    def test_other_data_are_refused(self, call, formula, data, options, message):
        first, other = gam("y ~ 1", DATA), gam(formula, data, **options)
        for models in ((first, other), (slim(first), other)):
            with pytest.raises(GAMError, match=message):
                call(*models)

    def test_the_same_rows_in_another_order_or_saved_slim_are_accepted(self):
        small, large = gam("y ~ x0", DATA), gam("y ~ x0 + s(x1)", DATA)
        expected = anova(small, large)
        assert_allclose(anova(gam("y ~ x0", DATA[::-1]), large), expected)
        assert_allclose(anova(slim(small), slim(large)), expected)
        assert anova(large, small)["p_value"].iloc[1] == expected["p_value"].iloc[1]

    def test_models_that_are_not_nested(self):
        with pytest.raises(GAMError, match="Use compare"):
            anova(fitted("nb"), gam("over ~ x1", DATA, "poisson"))
        with pytest.warns(GAMWarning, match="only the smaller one uses z"):
            anova(gam("y ~ z", DATA), fitted("small"))
        with pytest.warns(GAMWarning, match="penalised to zero"):
            anova(gam("y ~ z", DATA), gam('y ~ z + s(id, bs="re")', DATA))

    def test_only_models_are_taken(self):
        with pytest.raises(GAMError, match=r"Write compare\(\*models\)"):
            compare([fitted("small")])
        with pytest.raises(GAMError, match="at least one"):
            compare()
