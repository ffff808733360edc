"""``update`` gives the model that the edited call would, also after saving."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygam_formula import DataError, FormulaError, GAMError, bam, gam, gamm, load, qgam
from pygam_formula.formula.updating import updated_formula
from tests.simulated import mixed_data

DATA = mixed_data(240, groups=24).set_axis([f"row{each}" for each in range(240)])
DATA = DATA.assign(t=DATA.groupby("id").cumcount(), u=DATA["u"].mask(np.arange(240) % 17 == 3))
WEIGHTS = DATA["w"].to_numpy()
SAVED = Path(__file__).parent / "fixtures" / "saved"


@pytest.mark.parametrize(
    ("earlier", "edit", "expected"),
    [
        # What R's update.formula gives, but for the spacing of calls.
        ("y ~ a + b", ". ~ . + c", "y ~ a + b + c"),
        ("y ~ a * b", "~ . - a:b", "y ~ a + b"),
        ("y ~ a + b", "log(.) ~ . * g", "log(y) ~ a + b + g + a:g + b:g"),
        ("y ~ a - 1", "z ~ c + .", "z ~ c + a - 1"),
        ("y ~ a - 1", ". ~ . + 1", "y ~ a"),
        ("y ~ a", ". ~ . - a", "y ~ 1"),
        ("y ~ a + b", ". ~ c", "y ~ c"),
        ("y ~ a + (1 | g) + offset(o)", ". ~ . - (1|g) + (a | g)", "y ~ a + offset(o) + (a | g)"),
        ("y ~ a", ". ~ . * g - g", "y ~ a + a:g"),
        # Beyond R.
        ("y ~ a + b + s(x, k=5)", ". ~ . - (a + s(x))", "y ~ b"),
        ("y ~ s(x, k=5) + s(z)", ". ~ . - s(x) + s(x, k=9)", "y ~ s(z) + s(x, k=9)"),
        ("y ~ s(.)", ". ~ . - s(x)", "y ~ s(.) - s(x)"),
        ("y ~ g", ". ~ . + s(.)", "y ~ g + s(.)"),
    ],
)
def test_dots_stand_for_the_earlier_sides(earlier, edit, expected):
    assert updated_formula([earlier], edit) == (expected,)


def test_one_edit_is_for_the_first_formula_and_a_list_for_each():
    earlier = ["y ~ a", "~ b"]
    assert updated_formula(earlier, ". ~ . + c") == ("y ~ a + c", "~ b")
    assert updated_formula(earlier, [". ~ .", ". ~ . + c", "~ d"]) == ("y ~ a", "~ b + c", "~ d")
    assert updated_formula(earlier, [". ~ ."]) == ("y ~ a",)


def copies(model, folder):
    model.save(folder / "model.gam")
    return model, load(folder / "model.gam"), pickle.loads(pickle.dumps(model))


CASES = {
    "gaps return": (gam, "y ~ s(x) + s(u)", {"weights": WEIGHTS, "offset": DATA["z"]}, "y ~ s(x)", {}),
    "family": (gam, "count ~ s(x, k=k)", {"context": {"k": 6}}, None, {"family": "nb"}),
    "no weights": (gam, "y ~ s(x) + z", {"weights": WEIGHTS}, None, {"weights": None, "select": True}),
    "lags": (gam, "y ~ s(x) + lag(u, 1)", {"method": "REML"}, None, {"method": "ML"}),
    "dot": (gam, "y ~ . - id - count - over - event - positive - cost", {"weights": "w"}, None, {"method": "REML"}),
    "neighbours": (gam, "y ~ s(x) + u", {"method": "NCV", "neighbours": "id"}, None, {"gamma": 1.2}),
    "series": (bam, "y ~ s(x) + u", {"rho": 0.2, "ar_start": "t == 0"}, None, {"rho": "estimate"}),
    "starts": (bam, "y ~ s(x) + u", {"rho": 0.2, "ar_start": DATA["t"] == 0}, "y ~ s(x)", {"discrete": True}),
    "random": (gamm, "y ~ s(x)", {"random": "~1|id", "correlation": "corAR1(form=~t|id)"}, None, {"random": None}),
    "quantile": (qgam, "y ~ s(x)", {"quantile": 0.3, "weights": WEIGHTS}, None, {"quantile": 0.8}),
    "survival": (gam, "positive ~ s(x) + z", {"family": "cox.ph", "weights": DATA["event"]}, "positive ~ s(x)", {}),
}


@pytest.mark.parametrize("name", CASES)
def test_an_update_is_the_edited_call(name, tmp_path):
    fitter, formula, options, new_formula, changes = CASES[name]
    expected = fitter(new_formula or formula, DATA, **options | changes)
    for model in copies(fitter(formula, DATA, **options), tmp_path):
        updated = model.update(new_formula, **changes)
        assert updated.fitted.index.equals(expected.fitted.index)
        assert_allclose(updated.fitted, expected.fitted, atol=1e-4)
        assert updated.score == pytest.approx(expected.score, abs=1e-5)


def test_a_new_response_rebuilds_no_basis_but_new_covariates_do():
    model = gam("y ~ g + s(x) + s(z)", DATA, method="REML")
    for formula, data, is_reused in [
        ("log(positive) ~ .", None, True),
        (None, DATA.assign(y=DATA["count"]), True),
        (None, DATA.assign(x=DATA["x"] ** 2), False),
        ("u ~ .", None, False),
    ]:
        updated = model.update(formula, data)
        assert (updated._fitted.terms[-1] is model._fitted.terms[-1]) == is_reused
        assert_allclose(
            updated.fitted, gam(updated.formula, DATA if data is None else data, method="REML").fitted, atol=1e-4
        )


def test_updates_can_be_chained_and_reach_the_unused_columns_as_they_were():
    data = DATA.copy()
    model = gam("y ~ s(x)", data, method="REML")
    data["z"] = 0.0
    chained = model.update(". ~ . + g").update(". ~ . + s(z, k=k)", context={"k": 5}).update(select=True)
    assert_allclose(chained.fitted, gam("y ~ g + s(x) + s(z, k=5)", DATA, method="REML", select=True).fitted, atol=1e-4)


def test_a_slim_model_is_updated_with_data(tmp_path):
    gam("y ~ s(x)", DATA, weights=WEIGHTS, knots={"x": np.linspace(0, 1, 12)}).save(tmp_path / "slim.gam", slim=True)
    slim = load(tmp_path / "slim.gam")
    with pytest.raises(GAMError, match="slim=True"):
        slim.update()
    with pytest.raises(GAMError, match="weights= had a value for each row"):
        slim.update(data=DATA)
    assert_allclose(slim.update(data=DATA, weights="w").coef, slim.coef, atol=1e-4)


@pytest.mark.parametrize(
    "name",
    ["v2/cr-cs-cc", "v2/arma", "v2/cnorm", "v2/quantile", "v2/random-slopes", "v2/listed-neighbours", "v2-with-arrays"],
)
def test_a_model_of_an_earlier_format_is_refitted_as_it_was(name):
    """The last was given its weights, its offset and the starts of its AR(1) series as arrays."""
    model = load(SAVED / f"{name}.gam")
    assert_allclose(model.update().fitted, model.fitted, atol=2e-3)


@pytest.mark.parametrize("fitter", [gam, bam, gamm, qgam])
def test_every_argument_of_a_fitter_is_an_option(fitter):
    options = fitter("y ~ x", DATA)._fitted.specification.options
    assert {*options, "formula", "data", "progress"} == set(inspect.signature(fitter).parameters)


def test_mistakes_are_named(tmp_path):
    model = gam("y ~ s(x, by=w) + s(x, k=5)", DATA, weights=WEIGHTS)
    with pytest.raises(FormulaError, match="no term z to take away"):
        model.update(". ~ . - z")
    with pytest.raises(FormulaError, match=r"Write s\(x, by = w\) or s\(x, k = 5\)"):
        model.update(". ~ . - s(x)")
    with pytest.raises(TypeError, match="argument of gamm"):
        model.update(correlation="corAR1()")
    with pytest.raises(GAMError, match="weights= had a value for each row"):
        model.update(data=DATA[::-1])
    with pytest.raises((FormulaError, DataError), match="keeps only the columns that it uses"):
        copies(model, tmp_path)[1].update(". ~ . + z")
    with pytest.raises(GAMError, match="no record"):
        load(SAVED / "v1" / "gamma.gam").update()


def test_a_new_family_must_suit_the_number_of_formulas():
    with pytest.raises(GAMError, match="gaussian family takes 1 formula"):
        gam(["y ~ s(x)", "~ z"], DATA, "gaulss").update(family="gaussian")
    with pytest.raises(GAMError, match="gaulss family takes 2 formulas"):
        gam("y ~ s(x)", DATA).update(family="gaulss")


def test_the_terms_of_an_earlier_format_are_built_anew():
    """Their rules have changed: an ordered factor's first level was left without a smooth."""
    model = load(SAVED / "v2" / "cr-cs-cc.gam")
    assert model.update()._fitted.terms[-1] is not model._fitted.terms[-1]


def test_a_term_of_random_is_taken_away_there():
    model = gamm("y ~ x", DATA, random="list(id=~1)")
    with pytest.raises(GAMError, match="comes from random="):
        model.update(". ~ . - (1 | id)")
    with pytest.raises(FormulaError, match="no term z"):
        model.update(". ~ . - z")
    assert_allclose(model.update(random=None).coef, np.polyfit(DATA["x"], DATA["y"], 1)[::-1])
