import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygam_formula import GAMWarning, gam

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=60), "child": np.arange(60) // 5, "clinic": np.arange(60) // 15})
DATA["y"] = DATA["x"] + DATA["clinic"] + DATA["child"] % 3 + RNG.normal(size=60)


def test_a_nested_factor_without_its_parent_is_not_ignored_in_silence():
    model = gam("y ~ x + (1 | clinic/child)", DATA)
    with pytest.warns(GAMWarning, match="have 'child' but lack 'clinic'"):
        orphans = model.predict(DATA[["x", "child"]])
    with pytest.warns(GAMWarning, match="have 'child' but lack 'clinic'"):
        model.marginal_means(data=DATA[["x", "child"]], random="fitted")
    with pytest.warns(GAMWarning, match="have 'child' but lack 'clinic'"):
        model.marginal_means(data=DATA[["x", "child"]], by="child")
    assert_allclose(orphans, model.predict(DATA[["x"]]))
    assert_allclose(model.predict(DATA[["x", "clinic"]]), model.predict(DATA, exclude="(1 | child:clinic)"))


def test_too_few_rows_for_the_lags_are_explained():
    model = gam("y ~ lags(x, 0:2)", DATA)
    with pytest.warns(GAMWarning, match="needs the earlier rows"):
        assert model.predict(DATA.tail(2)).isna().all()
    assert model.predict(DATA.tail(3)).notna().tolist() == [False, False, True]
