import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pygam_formula import GAMError, GAMWarning, gam, pool
from tests.inference.recorded import DATA, ROWS
from tests.inference.test_clusters import RECORD

IMPUTED = [DATA.assign(x0=DATA["x0"].where(DATA.index % 3 > 0, (DATA["x1"] + i / 5) % 1)) for i in range(5)]
COUNTS = [gam("count ~ g + x0", each, "poisson") for each in IMPUTED]


def test_coefficients_are_pooled_as_by_mitools():
    table, expected = pool(model.summary().parametric for model in COUNTS), RECORD["pooled"]
    assert_allclose(table[["estimate", "std_error", "df"]].T, list(expected.values()), rtol=1e-4)
    assert_allclose(table["p_value"], 2 * stats.t.sf(np.abs(table["estimate"] / table["std_error"]), table["df"]))


@pytest.mark.parametrize("kind", ["bayes", "jackknife"])
def test_every_route_to_one_estimate_gives_the_same_answer(kind):
    models = [model.with_vcov(kind, None if kind == "bayes" else "id") for model in COUNTS]
    table = pool(model.summary().parametric for model in models)
    margin = table["std_error"] * stats.t.isf(0.05, table["df"])
    expected = np.column_stack([table["estimate"] + side * margin for side in (0, -1, 1)])
    assert_allclose(pool((model.conf_int(0.99) for model in models), 0.9).iloc[:, :3], expected)
    assert_allclose(pool((model.conf_int(exponentiate=True) for model in models), 0.9).iloc[:, :3], np.exp(expected))
    figures = ["fit", "lower", "upper"]
    ratios = pool((model.contrasts("g", comparison="ratio") for model in models), 0.9)
    assert_allclose(ratios[figures], np.exp(expected[1:3]))
    assert_allclose(ratios["p_value"], table["p_value"][1:3])
    assert_allclose(pool((model.slopes("x0", type="link") for model in models), 0.9)[figures], expected[3:])
    assert_allclose(pool((model.partial_effect("x0", {"x0": [1]}) for model in models), 0.9)[figures], expected[3:])


@pytest.mark.parametrize("formula", ["y ~ x0", "y ~ x0 + (1 | id)"])
def test_finite_degrees_of_freedom_are_barnard_and_rubins(formula):
    tables = [gam(formula, each).summary().parametric for each in IMPUTED]
    complete = np.mean([each.get("df", 328) for each in tables], axis=0)
    between = 1.2 * np.var([each["estimate"] for each in tables], axis=0, ddof=1)
    share = between / (between + np.mean([each["std_error"] ** 2 for each in tables], axis=0))
    old, observed = 4 / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    assert_allclose(pool(tables)["df"], old * observed / (old + observed))


def test_tables_that_agree_are_their_own_pool():
    for model in gam("event ~ g + x0", DATA, "binomial"), gam(["y ~ x0", "~ x1"], DATA, "gaulss"):
        table = model.predict(ROWS, type="link", interval="confidence")
        assert_allclose(pool([table] * 3)[table.columns], table)
    for model in gam("event ~ g + x0", DATA, "binomial"), COUNTS[0]:
        table = model.marginal_means("g")
        pd.testing.assert_frame_equal(pool([table] * 3).drop(columns="df"), table)


def test_the_limits_of_a_probability_stay_within_its_range():
    eta = np.array([[-6.0], [-2.0], [-4.0]])
    figures = {"fit": eta, "lower": eta - 2, "upper": eta + 2}
    tables = [pd.DataFrame({name: special.expit(each[i]) for name, each in figures.items()}) for i in range(3)]
    table = pool(each.assign(se=each["fit"] * (1 - each["fit"])) for each in tables)
    assert 0 < table["lower"].item() < table["fit"].item() < table["upper"].item() < 1
    assert table["fit"].item() == pytest.approx(special.expit(eta).mean())


def test_mistakes_are_named():
    first, second = COUNTS[:2]
    for tables, message in [
        (first.conf_int(), "two or more tables"),
        ([first.conf_int()], "two or more tables"),
        (COUNTS, "two or more tables"),
        ([first.predict(ROWS)] * 2, "se=True"),
        ([first.summary().smooths] * 2, "estimates with their errors"),
        ([first.conf_int(), second.conf_int()[1:]], "differ in their rows"),
        ([first.contrasts("g"), second.contrasts("g", comparison="ratio")], "comparison"),
        ([first.marginal_means("x0"), second.marginal_means("x0")], "values of 'x0'.*same points"),
        ([pd.DataFrame(first.conf_int().to_dict())] * 2, "unknown level"),
    ]:
        with pytest.raises(GAMError, match=message):
            pool(tables)
    with pytest.warns(GAMWarning, match="prediction limits"):
        pool(model.predict(ROWS, interval="prediction") for model in COUNTS)
    with pytest.warns(GAMWarning, match="adjusted p-values"):
        pool(model.contrasts("g", adjust="holm") for model in COUNTS)
