"""over="grid", back-transformation, totals, and contrasts by weights: against emmeans, and against predict."""

import itertools
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAM, GAMError, GAMWarning, gam, load, plot_forest
from pygam_formula.lazy import Lazy
from tests.inference import recorded
from tests.inference.marginal.test_emmeans import RECORD
from tests.inference.recorded import slim

DATA = recorded.DATA.assign(
    treated=lambda d: (d["x2"] > 0.7).astype(int),
    site=lambda d: d["g"] + (d["grade"] % np.where(d["g"] == "a", 3, 2)).astype(str),
    t=lambda d: d["time"].round(1),
)
FIGURES = ["fit", "se", "lower", "upper"]
MODELS = {
    "crossed": ("y ~ g * factor(grade) + treated * x0 + log(x3) + I(x1^2)", {}),
    "curved": ("y ~ g * treated + s(x1) + s(x0)", {"method": "REML"}),
    "rated": ("count ~ g * treated + factor(grade) + x0 + offset(log(exposure))", {"family": "poisson"}),
    "logged": ("log(amount) ~ g * treated + x0", {}),
    "rooted": ("sqrt(amount) ~ g * treated + x0", {}),
    "nested": ("y ~ g / site + x0", {}),
    "proportional": ("t ~ g * treated + x0", {"family": "cox.ph", "weights": "event"}),
}
WEIGHTS = {"trend": [-1, 0, 1], "middle": [-0.5, 1, -0.5]}
UNDO, RATIO = {"back_transform": True}, {"comparison": "ratio"}
QUESTIONS = {
    "means": ("crossed", "marginal_means", "g", {}),
    "by": ("crossed", "marginal_means", None, {"by": ["g", "grade"]}),
    "zero_one": ("crossed", "marginal_means", "treated", {}),
    "consecutive": ("crossed", "contrasts", "grade", {"pairs": "consecutive"}),
    "weights": ("crossed", "contrasts", "g", {"pairs": WEIGHTS}),
    "trend": ("crossed", "slopes", "x0", {}),
    "smooth": ("curved", "marginal_means", "g", {}),
    "interaction": ("curved", "contrasts", "treated", {"between": "g"}),
    "log_rates": ("rated", "marginal_means", "g", {"type": "link"}),
    "rates": ("rated", "marginal_means", "g", {}),
    "weighted_ratios": ("rated", "contrasts", "g", {"pairs": WEIGHTS, "at": {"treated": 1}} | RATIO),
    "ratios_of_ratios": ("rated", "contrasts", "treated", {"between": "g"} | RATIO),
    "geometric_means": ("logged", "marginal_means", "g", UNDO),
    "geometric_ratios": ("logged", "contrasts", "g", {"pairs": "all"} | UNDO | RATIO),
    "squared_means": ("rooted", "marginal_means", "g", UNDO),
    "squared_differences": ("rooted", "contrasts", "g", UNDO),
    "nests": ("nested", "marginal_means", "g", {}),
    "over_nests": ("nested", "marginal_means", None, {}),
    "hazards": ("proportional", "contrasts", "g", {"type": "link"}),
}


@cache
def model_of(name):
    formula, options = MODELS[name]
    if name != "nested":
        return gam(formula, DATA, **options)
    with pytest.warns(GAMWarning, match="rank deficient"):
        return gam(formula, DATA, **options)


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_table_over_the_grid_is_that_of_emmeans(name):
    model, method, variable, options = QUESTIONS[name]
    table = getattr(model_of(model), method)(variable, over="grid", **options)
    for column in table.columns.intersection(RECORD["grids"][name]):
        assert_allclose(table[column], RECORD["grids"][name][column], rtol=1e-3 if column == "p_value" else 5e-5)


class TestGrid:
    @pytest.mark.parametrize("family", ["gaussian", "poisson"])
    def test_it_is_the_average_over_the_crossed_levels(self, family):
        model = gam("count ~ g * treated + factor(class) + factor(grade):x0 + s(x1)", DATA, family, weights="w")
        names = ["g", "treated", "class", "grade"]
        cells = pd.DataFrame(itertools.product(*(sorted(set(DATA[name])) for name in names)), columns=names)
        cells["x0"] = DATA["x0"].mean()
        for by in (None, "class", ["grade", "g"]):
            found, expected = (
                model.marginal_means("x1", [0.2, 0.5], by=by, **each) for each in ({"over": "grid"}, {"data": cells})
            )
            assert_allclose(found[FIGURES], expected[FIGURES])

    def test_many_factors_are_averaged_one_by_one_or_refused(self):
        rng = np.random.default_rng(0)
        data = pd.DataFrame({f"f{j}": rng.choice(list("abcde")[: 2 + j % 4], 300) for j in range(16)})
        model = gam("y ~ .", data.assign(y=rng.poisson(3, 300)), "poisson")
        shares = [1, *(1 / data[name].nunique() for name in data for _ in range(data[name].nunique() - 1))]
        assert_allclose(model.marginal_means(over="grid", type="link")["fit"], model.coef @ np.array(shares))
        with pytest.raises(GAMError, match="grid of the factors' levels would have"):
            model.marginal_means(over="grid")

    def test_data_give_the_levels_and_the_means(self):
        model, rows = model_of("curved"), DATA[DATA["g"] != "b"]
        cells = pd.DataFrame({"g": ["a", "c"], "x0": rows["x0"].mean(), "x1": rows["x1"].mean()})
        expected = model.marginal_means("treated", data=cells)
        for each in (model, slim(model)):
            pd.testing.assert_frame_equal(each.marginal_means("treated", data=rows, over="grid"), expected)

    def test_a_slim_file_has_the_same_grid(self, tmp_path):
        model = gam("y ~ g * treated + s(x1) + rare", DATA.assign(rare=DATA["x0"] * (DATA.index < 5)))
        model.save(tmp_path / "model.gam", slim=True)
        pd.testing.assert_frame_equal(
            *(each.marginal_means("g", over="grid") for each in (model, load(tmp_path / "model.gam")))
        )

    def test_an_older_file_has_its_means_only_in_its_rows(self):
        model = model_of("curved")
        summaries = replace(model._fitted.covariate_summaries.get(), centres={})
        older = GAM(replace(model._fitted, covariate_summaries=Lazy.ready(summaries)))
        pd.testing.assert_frame_equal(*(each.contrasts("treated", over="grid") for each in (model, older)))
        with pytest.raises(GAMError, match="lacks the mean of"):
            slim(older).contrasts("g", over="grid")

    def test_data_with_one_of_two_values_keep_to_it(self):
        model, rows = model_of("logged"), DATA[["treated"]].query("treated == 1")
        found, expected = (model.contrasts("g", over="grid", **x) for x in ({"data": rows}, {"at": {"treated": 1}}))
        assert_allclose(found[FIGURES], expected[FIGURES])

    def test_rows_of_no_weight_have_no_part_in_the_means(self):
        data = DATA.assign(w=DATA["x0"] < 0.6).astype({"w": float})
        models = gam("y ~ g + x0", data, weights="w"), gam("y ~ g + x0", data[data["w"] > 0])
        assert_allclose(*(each.marginal_means("g", over="grid")[FIGURES] for each in models))

    def test_an_array_of_offsets_is_at_its_mean(self):
        offset = np.log(DATA["exposure"].to_numpy())
        model = gam("count ~ g", DATA, "poisson", offset=offset)
        expected = model.predict({"g": list("abc")}, offset=offset.mean())
        assert_allclose(model.marginal_means("g", over="grid")["fit"], expected)

    def test_a_lag_is_of_a_constant_series(self):
        model = gam("y ~ g + x0 + lag(x0, 1)", DATA)
        expected = model.coef.iloc[0] + model.coef.iloc[-2:].sum() * DATA["x0"][1:].mean()
        assert_allclose(model.marginal_means("g", over="grid")["fit"][0], expected)
        assert_allclose(model.slopes("x0", over="grid")["fit"], model.coef.iloc[-2:].sum())

    def test_dates_and_matrices_are_at_their_means(self):
        data = {"y": DATA["y"], "g": DATA["g"], "m": DATA[["x0", "x1"]].to_numpy()}
        data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["x3"].round(), "D")
        model = gam("y ~ g + m + day", data)
        assert_allclose(model.marginal_means("g", over="grid")[FIGURES], model.marginal_means("g")[FIGURES])

    def test_strata_are_levels(self):
        model = gam("cbind(t, grade) ~ x0", DATA, "cox.ph", weights="event")
        cells = {"grade": sorted(set(DATA["grade"]))}
        found, expected = (
            model.marginal_means("x0", 0.5, at={"t": 0.3}, **each) for each in ({"over": "grid"}, {"data": cells})
        )
        assert_allclose(found, expected)

    def test_two_factors_in_the_same_nest_are_crossed_within_it(self):
        data = DATA.assign(team=DATA["g"] + DATA["treated"].astype(str))
        with pytest.warns(GAMWarning, match="rank deficient"):
            model = gam("count ~ g + site + team", data, "poisson")
        cells = data[["g", "site", "team"]].drop_duplicates()
        expected = model.predict(cells).groupby(cells["g"]).mean()
        assert_allclose(model.marginal_means("g", over="grid")["fit"], expected)
        assert_allclose(model.marginal_means(over="grid")["fit"], expected.mean())

    def test_nests_are_kept_beside_other_settings(self):
        model, at = model_of("nested"), {"x0": [0.1, 0.9]}
        by_nest = model.marginal_means(by="g", at=at, over="grid")
        assert_allclose(model.marginal_means("g", at=at, over="grid")[FIGURES], by_nest[FIGURES])
        assert_allclose(model.contrasts("x0", at={"g": ["a", "c"]}, over="grid")["fit"], model.coef["x0"])


class TestBackTransformation:
    def test_one_row_has_the_figures_of_predict(self):
        model, row = gam(["log(amount + 1) ~ g + x0", "~ x0"], DATA, "gaulss"), DATA[:1]
        expected = model.predict(row, interval="confidence", **UNDO).to_numpy().reshape(4, 2).T
        assert_allclose(model.marginal_means(data=row, **UNDO)[FIGURES], expected)

    def test_a_total_and_a_slope_are_of_the_rows_in_their_own_units(self):
        model = model_of("logged")
        rows = model.predict(**UNDO)
        total = model.marginal_means(total=True, **UNDO).iloc[0]
        assert_allclose(total["fit"], rows.sum())
        assert_allclose(total["upper"], total["fit"] * np.exp(1.9673 * total["se"] / total["fit"]), rtol=1e-4)
        assert_allclose(model.slopes("x0", **UNDO)["fit"], rows.mean() * model.coef["x0"])


class TestTotals:
    def test_a_total_is_the_weighted_sum_with_limits_on_the_log_scale(self):
        model = model_of("rated")
        table = model.marginal_means("g", data=DATA, weights="x3", by="treated", total=True)
        for row in table.itertuples():
            cells = DATA[DATA["treated"] == row.treated].assign(g=row.g)
            parts = model.predict(cells) * cells["x3"]
            gradient = parts @ model.predict(cells, type="lpmatrix")
            se = np.sqrt(gradient @ model.vcov() @ gradient)
            limits = parts.sum() * np.exp(np.array([-1.959964, 1.959964]) * se / parts.sum())
            assert_allclose([row.fit, row.se, row.lower, row.upper], [parts.sum(), se, *limits], rtol=1e-6)

    @pytest.mark.parametrize(("comparison", "factor"), [("difference", len(DATA)), ("ratio", 1)])
    def test_contrasts_of_totals(self, comparison, factor):
        totals, means = (model_of("rated").contrasts("g", comparison=comparison, total=x) for x in (True, False))
        assert_allclose(totals[FIGURES], factor * means[FIGURES])
        assert_allclose(totals["p_value"], means["p_value"])

    def test_rows_that_are_all_alike_still_count(self):
        table = gam("y ~ g", DATA).marginal_means("g", total=True)
        assert_allclose(table["fit"], len(DATA) * DATA.groupby("g")["y"].mean())

    def test_memory_does_not_grow_with_the_cells_times_the_coefficients(self):
        model, size = gam("count ~ g + s(x1, k=60, bs='cr')", DATA, "poisson", sp=[1.0]), 400_000
        cells = pd.DataFrame({"x1": np.linspace(0, 1, size), "area": 2.0})
        tracemalloc.start()
        model.marginal_means("g", data=cells, weights="area", total=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * size * 60


class TestContrasts:
    def test_weights_may_name_the_values(self):
        keyed = {"trend": {"c": 1, "a": -1}, "middle": pd.Series({"b": 1, "a": -0.5, "c": -0.5})}
        pd.testing.assert_frame_equal(*(model_of("crossed").contrasts("g", pairs=each) for each in (keyed, WEIGHTS)))

    def test_weights_that_miss_zero_get_a_warning(self):
        with pytest.warns(GAMWarning, match="sum to -0.34"):
            model_of("crossed").contrasts("g", pairs={"rough": [0.33, 0.33, -1]})

    def test_between_keeps_the_other_keys_in_order(self):
        model, options = model_of("rated"), {"by": "grade", "at": {"x0": [0.1, 0.8]}}
        table = model.contrasts("g", between="treated", adjust="holm", **options)
        off, on = (model.contrasts("g", by="grade", at=options["at"] | {"treated": x}) for x in (0, 1))
        assert list(table)[:6] == ["level_1", "level_2", "treated_1", "treated_2", "grade", "x0"]
        assert table[["level_1", "grade", "x0"]].equals(on[["level_1", "grade", "x0"]])
        assert_allclose(table["fit"], on["fit"] - off["fit"])

    @pytest.mark.parametrize("options", [{"type": "link"}, RATIO])
    def test_an_interaction_that_the_model_lacks_is_not_tested(self, options):
        with pytest.warns(GAMWarning, match="p_value is NaN"):
            table = model_of("rated").contrasts("grade", between="g", **options)
        assert (table["se"] == 0).all()
        assert (table["fit"] == ("comparison" in options)).all()

    def test_a_column_of_zeros_and_ones_goes_from_zero_to_one(self):
        model = model_of("rated")
        means = [model.predict(DATA.assign(treated=value)).mean() for value in (0, 1, 2)]
        assert_allclose(model.marginal_means("treated")[["treated", "fit"]].T, [[0, 1], means[:2]])
        assert_allclose(model.contrasts("treated")["fit"], means[1] - means[0])
        stepped = model.predict(DATA.assign(treated=DATA["treated"] + 1)) - model.predict()
        assert_allclose(model.contrasts("treated", step=1)["fit"], stepped.mean())

    def test_a_forest_plot_names_the_contrasts(self):
        table = model_of("rated").contrasts("g", pairs=WEIGHTS, between="treated", **RATIO)
        ax = plot_forest(table).axes[0]
        assert sorted(each.get_text() for each in ax.get_yticklabels()) == ["middle", "trend"]
        assert ax.get_xscale() == "log"
        ax = plot_forest(model_of("rated").contrasts("treated", between="g")).axes[0]
        assert sorted(each.get_text() for each in ax.get_yticklabels()) == ["b vs a", "c vs a"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("rated", {"over": "cells"}, "over must be"),
        ("rated", {"over": "grid", "total": True}, "give it as data="),
        ("rated", {"over": "grid", "weights": "w"}, "give it as data="),
        ("rated", {"over": "grid", "by": "g"}, "'g' is set in every cell"),
        ("rated", {"over": "grid", "by": "treated", "between": "treated"}, "'treated' is set in every cell"),
        ("rated", {"over": "grid", "by": "x0"}, "holds the number 'x0' at its mean"),
        ("nested", {"over": "grid", "by": "site"}, "nested in 'g'"),
        ("rated", {"pairs": "poly"}, "dict of named weights"),
        ("rated", {"pairs": {}}, "dict of named weights"),
        ("rated", {"pairs": [1, -1, 0]}, "dict of named weights"),
        ("rated", {"pairs": {"k": [1, -1]}}, "3 finite numbers"),
        ("rated", {"pairs": {"k": [1, np.nan, -1]}}, "3 finite numbers"),
        ("rated", {"pairs": {"k": [0, 0, 0]}}, "all zero"),
        ("rated", {"pairs": {"k": {"a": 1, "d": -1}}}, "no level 'd'"),
        ("rated", {"between": "g"}, "other than 'g'"),
        ("rated", {"between": "x0"}, "at must give its values"),
        ("rated", {"total": True, "comparison": "odds_ratio"}, "totals are not"),
        ("rated", UNDO, "none of them to undo"),
        ("logged", UNDO | {"type": "link"}, 'needs type="response"'),
        ("proportional", {"pairs": {"k": [1, 0, 0]}} | RATIO, "must sum to zero"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(GAMError, match=message):
        model_of(model).contrasts("g", **options)
