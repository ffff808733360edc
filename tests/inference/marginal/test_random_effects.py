"""Whom the tables, effects and plots of a model with random effects describe."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pygam_formula import GAMError, GAMWarning, gam, load
from pygam_formula.inference.effects.reference_grid import predict_on_grid
from pygam_formula.inference.integration import _nodes

FIGURES = ["fit", "se", "lower", "upper"]
NEW_LEVELS = pytest.mark.filterwarnings("ignore:.*that the fit never saw")
Z = np.linspace(-12, 12, 2401)
DENSITY = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


@pytest.fixture(scope="module")
def data():
    """Six schools, of five classes each. A class has a name of its own, and a number within its school."""
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(30), 12), rng.uniform(size=360)
    eta = x + rng.normal(size=30)[g] + rng.normal(size=30)[g] * x + rng.normal(0, 0.7, 6)[g // 5]
    columns = {"g": g.astype(str), "school": g // 5, "number": g % 5, "x": x, "arm": np.tile(["a", "b"], 180)}
    grade = np.searchsorted([-0.5, 1.5], eta + rng.logistic(size=360))
    responses = {"y": eta + rng.normal(size=360), "count": rng.poisson(np.exp(eta / 2)), "grade": grade}
    return pd.DataFrame(columns | responses).assign(event=1 * (grade > 0), time=rng.exponential(np.exp(-eta)))


def deviation(model, group="g"):
    return np.sqrt(model.random_covariance(group).iloc[0, 0])


def by_brute_force(model, size, **row):
    """The mean of the typical group's predictions under offsets that have a normal distribution."""
    rows = pd.DataFrame(row, range(len(Z))).assign(shift=size * Z)
    return DENSITY @ model.predict(rows, exclude="s(g)").to_numpy()


@pytest.mark.parametrize("size", [0.1, 1, 3, 10])
@pytest.mark.parametrize("inverse", [special.expit, stats.gumbel_l.cdf, stats.cauchy.cdf])
def test_quadrature_stays_accurate_for_large_variances_and_small_probabilities(inverse, size):
    (nodes,), weights = _nodes((size,))
    eta = np.array([[-15], [-3], [0.4], [2]])
    assert inverse(eta + size * nodes) @ weights == pytest.approx(inverse(eta + size * Z) @ DENSITY, rel=3e-6)


def test_quadrature_in_many_dimensions():
    nodes, weights = _nodes((1.0,) * 5)
    assert special.ndtr(0.5 + nodes.sum(axis=0)) @ weights == pytest.approx(special.ndtr(0.5 / 6**0.5), abs=2e-3)


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("count", "poisson"),
        ("count", "nb"),
        ("count", "ziP"),
        ("event", "binomial"),
        ("event", "binomial(link=probit)"),
        ("event", "binomial(link=cloglog)"),
        ("time", "Gamma(link=log)"),
        ("I(grade + 1)", "ocat"),
        ("time", "cox.ph"),
    ],
)
def test_the_population_s_mean_is_the_integral_over_a_random_intercept(data, response, family):
    formula = f'{response} ~ x + offset(shift) + s(g, bs="re")'
    model = gam(formula, data.assign(shift=0.0), family, method="REML")
    at = {"time": 0.7} if family == "cox.ph" else {}
    expected = np.array([by_brute_force(model, deviation(model), x=x, **at) for x in (0.3, 0.299, 0.301)])
    assert model.marginal_means("x", [0.3], at=at)["fit"].to_numpy() == pytest.approx(expected[0], rel=1e-5)
    slopes = model.slopes("x", at=at | {"x": 0.3})["fit"].to_numpy()
    assert slopes == pytest.approx((expected[2] - expected[1]) / 0.002, rel=1e-3, abs=1e-6)

    table = model.marginal_means("x", [0.3, 0.6], at=at)
    drawn = predict_on_grid(
        model._fitted, "x", at=at | {"x": [0.3, 0.6]}, n=2, random="population", interval="confidence"
    )
    assert np.sort(drawn.table[FIGURES], axis=0) == pytest.approx(np.sort(table[FIGURES], axis=0), rel=1e-5)
    if family not in ("ocat", "cox.ph"):
        effect = model.partial_effect("x", {"x": [0.3, 0.6]}, type="response")
        assert effect[FIGURES].to_numpy() == pytest.approx(table[FIGURES].to_numpy(), rel=1e-5)


@pytest.mark.parametrize(("response", "family"), [("count", "poisson"), ("event", "binomial")])
def test_the_error_has_that_of_the_variance_and_of_the_coefficients_that_move_with_it(data, response, family):
    formula = f'{response} ~ arm + s(g, bs="re")'
    model = gam(formula, data, family, method="REML")
    sp, (_, lower, upper) = model.sp.iloc[0], model.variance_components().iloc[0]
    below, known, above = (
        gam(formula, data, family, sp=[sp * np.exp(step)]).marginal_means("arm") for step in (-1e-3, 0, 1e-3)
    )
    from_variance = (above["fit"] - below["fit"]) / 2e-3 * np.log(upper / lower) / special.ndtri(0.975)
    assert model.marginal_means("arm")["se"].to_numpy() == pytest.approx(np.hypot(known["se"], from_variance), rel=1e-3)


def test_under_correlated_slopes_the_variance_depends_on_the_variable(data):
    model = gam("count ~ x + (1 + x | g) + (1 | school)", data, "poisson")
    (a, b), ((v, c), (_, w)), x = model.coef[:2], model.random_covariance("g").to_numpy(), data["x"]
    means = np.exp(a + b * x + (v + 2 * c * x + w * x**2 + deviation(model, "school") ** 2) / 2)
    assert model.marginal_means()["fit"][0] == pytest.approx(means.mean())
    assert model.slopes("x", average=False)["fit"].to_numpy() == pytest.approx(means * (b + c + w * x), rel=1e-5)
    assert model.marginal_means(random="zero")["fit"][0] == pytest.approx(np.exp(a + b * x).mean())
    assert model.marginal_means(random="fitted")["fit"][0] == pytest.approx(data["count"].mean())


def test_the_error_of_correlated_effects_is_the_same_in_any_coding(data):
    """Each coding has other parameters for the variances, but the delta method does not depend on those."""
    first = gam("count ~ x + (1 + x | g)", data, "poisson").marginal_means("x", [0, 1])
    second = gam("count ~ x + (0 + x + I(1 - x) | g)", data, "poisson").marginal_means("x", [0, 1])
    assert first[FIGURES].to_numpy() == pytest.approx(second[FIGURES].to_numpy(), rel=2e-3)


@NEW_LEVELS
@pytest.mark.parametrize(
    "terms",
    [
        's(x, g, bs="fs", k=4)',
        'te(x, g, bs=c("cr", "re"), k=3)',
        's(g, bs="re", by=arm)',
        's(g, bs="re") + s(g, x, bs="re")',
    ],
)
def test_the_population_s_mean_is_that_of_many_new_groups(data, terms):
    model = gam(f"count ~ x + arm + {terms}", data, "poisson", method="REML")
    rows = pd.DataFrame({"x": 0.9, "arm": "b", "g": np.arange(100, 400).astype(str)})
    simulated = model.simulate(rows, n=200, seed=0).to_numpy().mean()
    assert model.marginal_means(at={"x": 0.9, "arm": "b"})["fit"][0] == pytest.approx(simulated, rel=0.02)


@NEW_LEVELS
@pytest.mark.parametrize(
    "formulas", [["grade ~ x + (1 | g)", "~ x + (1 | g)"], ["grade ~ x", "~ x", "1 + 2 ~ 0 + (1 | g)"]]
)
def test_classes_with_effects_of_their_own_or_a_shared_one(data, formulas):
    model = gam(formulas, data, "multinom")
    simulated = model.simulate({"x": np.full(300, 0.5), "g": np.arange(100, 400)}, n=200, seed=0).to_numpy()
    shares = np.bincount(simulated.astype(int).ravel()) / simulated.size
    assert model.marginal_means("x", [0.5])["fit"].to_numpy() == pytest.approx(shares, abs=0.006)


def test_a_treatment_of_plots_within_blocks_has_the_paired_t_test(data):
    plots = data.assign(arm=data["number"] % 2)[data["number"] < 2]
    means = plots.groupby(["school", "arm"])["y"].mean().unstack()
    table = gam("y ~ factor(arm) + (1 | school / arm)", plots).contrasts("arm")
    assert table["se"][0] == pytest.approx(stats.sem(means[1] - means[0]), rel=1e-3)


@pytest.mark.parametrize("terms", ["(1 | school) + (1 | g)", "(1 | school / g)"])
def test_a_named_group_keeps_its_effect_and_that_of_the_group_it_is_in(data, terms):
    model = gam(f"count ~ x + {terms}", data, "poisson")
    own = model.marginal_means(by="g", at={"x": 0.5}, random="fitted").set_index("g")[FIGURES]
    for table in (model.marginal_means(by="g", at={"x": 0.5}), model.marginal_means("g", at={"x": 0.5})):
        assert table.set_index("g").loc[own.index, FIGURES].to_numpy() == pytest.approx(own.to_numpy())
    drawn = predict_on_grid(model._fitted, "x", at={"x": [0.5, 1], "g": "7"}, n=2, random="population", se=True)
    assert drawn.table["fit"][0] == pytest.approx(own["fit"]["7"])

    eta = model.coef.iloc[0] + model.random_effects("school").to_numpy().ravel() + deviation(model) ** 2 / 2
    assert model.marginal_means("school", at={"x": 0})["fit"].to_numpy() == pytest.approx(np.exp(eta))


def test_a_label_that_recurs_in_every_school_names_no_group(data):
    model = gam("count ~ x + (1 | school / number)", data, "poisson")
    whole = model.marginal_means(at={"x": 0})["fit"][0]
    assert model.marginal_means(by="number", at={"x": 0})["fit"].to_numpy() == pytest.approx([whole] * 5)


@NEW_LEVELS
def test_the_population_needs_no_groups_and_a_new_group_is_drawn_from_it(data, tmp_path):
    model = gam('event ~ x + s(g, bs="re")', data, "binomial", method="REML")
    expected = model.marginal_means("x", [0.5])[FIGURES].to_numpy()
    model.save(tmp_path / "slim.gam", slim=True)
    for table in (
        model.marginal_means(data={"x": [0.5]}),
        model.marginal_means("x", [0.5], at={"g": "new"}),
        model.marginal_means(data={"x": [0.5, 0.5], "g": ["new", "3"]}, by="g").query("g == 'new'"),
        load(tmp_path / "slim.gam").marginal_means("x", [0.5]),
    ):
        assert table[FIGURES].to_numpy() == pytest.approx(expected)
    typical = model.marginal_means("x", [0.5], random="zero")
    pd.testing.assert_frame_equal(model.marginal_means("x", [0.5], exclude="s(g)"), typical)


def test_a_link_without_a_mean_gives_the_typical_group_and_says_so(data):
    model = gam("time ~ x + (1 | g)", data, "Gamma")
    with pytest.warns(GAMWarning, match='no mean. Fit with link="log"'):
        table = model.marginal_means()
    pd.testing.assert_frame_equal(table, model.marginal_means(random="zero"))


def test_a_variance_that_a_prediction_error_chose_badly_is_not_integrated_over():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(60), 10)
    data = pd.DataFrame({"g": g.astype(str), "y": rng.poisson(np.exp(rng.normal(-1, 2, 60)[g]))})
    model = gam('y ~ s(g, bs="re")', data, "poisson")
    assert deviation(model) > 4
    with pytest.warns(GAMWarning, match='method="REML"'):
        assert model.marginal_means()["fit"][0] < data["y"].mean()


def test_random_curves_alone_give_the_population_no_curve(data):
    model = gam('y ~ s(x, g, bs="fs", k=4)', data, method="REML")
    with pytest.warns(GAMWarning, match="only in random effects"):
        assert np.ptp(model.marginal_means("x")["fit"]) == 0
    assert model.slopes("x", by="g")["se"].min() > 0


def test_a_plot_says_whom_it_describes_and_its_prediction_limits_are_a_new_group_s(data):
    model = gam("y ~ x + arm + (1 + x | g)", data)
    (caption,) = (text.get_text() for text in model.plot_predictions("x").texts)
    assert caption.endswith("averaged over the population of g")
    drawn = predict_on_grid(model._fitted, "arm", at={"x": 1}, random="population", interval="prediction")
    expected = model.predict({"x": [1, 1], "arm": ["a", "b"]}, interval="prediction")
    assert drawn.table.to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(GAMError, match="random"):
        model.plot_predictions("x", random="fitted")


@pytest.mark.parametrize(("response", "family"), [("event", "binomial"), ("I(grade + 1)", "ocat")])
def test_many_rows_give_what_few_do(data, response, family):
    model = gam(f"{response} ~ x + (1 | g)", data, family)
    few = pd.DataFrame({"x": [-2, 0.1, 3.3]})
    for ask in (lambda rows: model.marginal_means(data=rows), lambda rows: model.slopes("x", rows)):
        assert ask(pd.concat([few] * 1000))[FIGURES].to_numpy() == pytest.approx(ask(few)[FIGURES].to_numpy(), rel=1e-5)


def test_many_groups_that_say_little_bias_the_mean_and_that_is_said():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(1000), 3)
    y = rng.poisson(np.exp(rng.normal(-1, 1, 1000)[g]))
    with pytest.warns(GAMWarning, match="biased") as caught:
        row = gam("y ~ (1 | g)", {"g": g, "y": y}, "poisson").marginal_means().iloc[0]
    said = float(str(caught[0].message).split("roughly ")[1].split()[0])
    assert said == pytest.approx((row["fit"] - y.mean()) / row["se"], rel=0.25)  # the counts' own mean is unbiased
