"""``anova`` of mixed models. The figures are from that of lme4, and of nlme on mgcv's ``gamm``."""

import numpy as np
import pytest

from pygam_formula import GAMWarning, anova, compare, datasets, gam, gamm

CHICKS = datasets.load("chicks")
NESTED = ["time + (1 | chick)", "time + diet + (1 | chick)", "time + diet + (time | chick)"]


def test_fixed_and_random_effects_are_tested_as_in_lme4():
    table = anova(*(gam(f"log(weight) ~ {terms}", CHICKS, method="ML") for terms in NESTED))
    assert (len(CHICKS) - table["resid_df"]).tolist() == [4, 7, 9]
    np.testing.assert_allclose(table["resid_deviance"], [-265.15762, -286.43238, -727.63397], atol=1e-3)
    np.testing.assert_allclose(table["p_value"].iloc[1:], [9.2311388e-05, 1.5641965e-96], rtol=1e-3)


def test_a_correlation_is_tested_as_in_nlme():
    call = {"formula": "log(weight) ~ s(time, k=5)", "data": CHICKS, "random": "list(chick=~1)"}
    table = anova(gamm(**call), gamm(**call, correlation="corAR1()"))
    assert (len(CHICKS) - table["resid_df"]).tolist() == [5, 6]
    assert table["statistic"].iloc[1] == pytest.approx(979.19464, abs=0.01)


def test_reml_is_refitted_for_fixed_effects_only():
    first, second, third = (gam(f"log(weight) ~ {terms}", CHICKS) for terms in NESTED)
    assert anova(second, third)["statistic"].iloc[1] == pytest.approx(2 * (second.score - third.score))
    with pytest.warns(GAMWarning, match="refitted by ML"):
        assert anova(first, second)["statistic"].iloc[1] == pytest.approx(21.274754, abs=1e-3)


def test_pql_has_no_likelihood_to_compare():
    errors = (None, "corAR1(0.5, form=~1|chick, fixed=TRUE)")
    with pytest.warns(GAMWarning, match="only a Gaussian model"):
        assert "score" not in compare(*(gamm("weight ~ time", CHICKS, "poisson", correlation=each) for each in errors))
