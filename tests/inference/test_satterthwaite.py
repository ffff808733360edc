"""Degrees of freedom that count groups: against lmerTest, and against the exact tests of balanced designs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import anova, bam, gam, gamm, load

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "satterthwaite.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(FIXTURE["data"])


@pytest.mark.parametrize("case", FIXTURE["cases"], ids=lambda case: f"{case['formula']} {case['method']}")
def test_agrees_with_lmertest(case):
    model = gam(case["formula"], DATA, method=case["method"], weights="w")
    table = model.summary().parametric
    assert list(table)[-1] == "df"
    assert_allclose(table["df"], case["df"], rtol=1e-3)
    assert_allclose(table["p_value"], case["p_value"], rtol=5e-3)
    assert anova(model).parametric.loc["arm", "p_value"] == pytest.approx(case["of_arm"], rel=5e-3)


def pens(count=9, seed=0):
    rng = np.random.default_rng(seed)
    pen = np.repeat(np.arange(count), 8)
    data = pd.DataFrame({"pen": pen, "feed": np.array(list("abc"))[pen % 3], "size": rng.uniform(size=count)[pen]})
    return data.assign(y=pen % 3 + 2 * data["size"] + rng.normal(size=count)[pen] + rng.normal(0, 0.5, len(pen)))


SPELLINGS = {
    "lme4": lambda side, data: gam(f"y ~ {side} + (1 | pen)", data),
    "mgcv": lambda side, data: gam(f'y ~ {side} + s(factor(pen), bs="re")', data, method="REML"),
    "bam": lambda side, data: bam(f"y ~ {side} + (1 | pen)", data),
    "errors": lambda side, data: gamm(f"y ~ {side}", data, correlation="corCompSymm(form=~1|pen)", method="REML"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_balanced_trial_gets_the_exact_tests_of_the_groups_means(spelling, tmp_path):
    data = pens()
    means = data.groupby(["pen", "feed"], as_index=False).mean()
    SPELLINGS[spelling]("feed + size", data).save(tmp_path / "model.gam", slim=True)
    model, exact = load(tmp_path / "model.gam"), gam("y ~ feed + size", means)
    assert_allclose(model.summary().parametric["df"], 5, rtol=2e-3)
    assert_allclose(model.summary().parametric["p_value"], exact.summary().parametric["p_value"], rtol=5e-3)
    assert_allclose(anova(model).parametric, anova(exact).parametric, rtol=5e-3)
    smooth, exact = SPELLINGS[spelling]("s(size, k=4, fx=TRUE)", data), gam("y ~ s(size, k=4, fx=TRUE)", means)
    assert smooth.summary().smooths["p_value"].iloc[0] == pytest.approx(
        exact.summary().smooths["p_value"].iloc[0], rel=5e-3
    )


def test_gcv_counts_the_groups_too():
    table = gam('y ~ feed + s(factor(pen), bs="re")', pens(12)).summary().parametric
    assert_allclose(table["df"], 12 - 3, rtol=0.05)


def test_other_models_have_no_such_column():
    data = pens()
    for model in gam("y ~ feed", data), gam("I(y > 2) ~ size + (1 | pen)", data, "binomial"):
        assert "df" not in model.summary().parametric


@pytest.mark.parametrize("family", ["poisson", "nb", "Gamma(link=log)"])
@pytest.mark.parametrize("term", ["(1 | pen)", 's(factor(pen), bs="re")'])
def test_large_counts_in_few_groups_get_the_tests_of_the_groups_log_means(family, term):
    data, rng = pens(), np.random.default_rng(1)
    data["y"] = rng.poisson(np.exp(8 + data.groupby("pen")["y"].transform("mean") / 2))
    model = gam(f"y ~ feed + {term}", data, family, method="REML")
    exact = gam("log(y) ~ feed", data.groupby(["pen", "feed"], as_index=False).mean())
    assert_allclose(model.conf_int()[["lower", "upper"]], exact.conf_int()[["lower", "upper"]], atol=0.01)
    assert_allclose(model.summary().parametric["p_value"], exact.summary().parametric["p_value"], atol=1e-3)
    assert_allclose(anova(model).parametric["p_value"], anova(exact).parametric["p_value"], rtol=0.02)
    assert "Satterthwaite" in str(model.summary())


@pytest.mark.parametrize(("count", "term"), [(6, "t"), (15, "size")])
def test_counts_keep_the_normal_within_groups_and_between_many(count, term):
    data, rng = pens(count), np.random.default_rng(1)
    data = data.assign(t=rng.normal(size=len(data)), y=rng.poisson(np.exp(data["y"] / 2)))
    row = gam("y ~ size + t + (1 | pen)", data, "poisson").summary().parametric.loc[term]
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(row["statistic"])))


def test_ml_says_when_the_groups_are_too_few_for_it():
    assert "few groups" in str(gamm("y ~ feed", pens(9), random="~1|pen").summary())
    assert "few groups" not in str(gamm("y ~ feed", pens(60), random="~1|pen").summary())


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_answer_about_a_balanced_trial_has_the_exact_limits(spelling):
    data = pens()
    model, exact = (
        SPELLINGS[spelling]("feed", data),
        gam("y ~ feed", data.groupby(["pen", "feed"], as_index=False).mean()),
    )
    random, limits = [label for label in model.edf.index if "pen" in label], ["lower", "upper"]
    assert_allclose(model.conf_int()[limits], exact.conf_int()[limits], rtol=2e-3)
    assert_allclose(model.conf_int()["df"], 6, rtol=2e-3)
    for options in ({}, {"adjust": "holm"}, {"adjust": "simultaneous"}):
        ours, theirs = (
            model.contrasts("feed", pairs="all", exclude=random, **options),
            exact.contrasts("feed", pairs="all", **options),
        )
        assert list(ours)[-2:] == ["p_value", "df"]
        assert_allclose(ours[[*limits, "p_value"]], theirs[[*limits, "p_value"]], rtol=1e-2)
    rows = {"feed": list("abc")}
    assert_allclose(
        model.predict(rows, interval="confidence", exclude=random),
        exact.predict(rows, interval="confidence"),
        rtol=2e-3,
    )


@pytest.mark.parametrize(("count", "bar", "says"), [(6, "|", True), (6, "||", False), (30, "|", False)])
def test_the_summary_says_when_the_groups_are_too_few_for_correlations(count, bar, says):
    data = pens(count).assign(t=np.tile(np.arange(8) - 3.5, count))
    assert ("in place of |" in str(gam(f"y ~ feed + (1 + t {bar} pen)", data).summary())) == says
