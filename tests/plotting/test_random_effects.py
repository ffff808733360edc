"""Terms such as (1 + x | g) are shown effect by effect."""

import numpy as np
import pytest

from pygam_formula import GAMError, GAMWarning, datasets, gam
from pygam_formula.plotting.colours import ESTIMATE


@pytest.fixture(scope="module")
def model():
    chicks = datasets.load("chicks")
    return gam("weight ~ s(time, k=5) + (1 + time | id)", chicks.assign(id=chicks["chick"].factorize()[0]))


def dots(ax):
    return next(line for line in ax.lines if line.get_gid() == ESTIMATE)


def test_a_caterpillar_plot_keeps_each_group_in_one_row(model):
    effects = model.random_effects("id").sort_values("(Intercept)", ascending=False)
    for ax, name in zip(model.plot_random_effects().axes, effects, strict=True):
        assert ax.get_xlabel() == name
        np.testing.assert_allclose(dots(ax).get_xdata(), effects[name])
    with pytest.raises(GAMError, match="no grouping 'chick'"):
        model.plot_random_effects("chick")


def test_plot_has_a_panel_for_each_effect(model):
    effects = model.random_effects("id")
    for ax, name in zip(model.plot().axes[1:], effects, strict=True):
        assert ax.get_ylabel() == name
        np.testing.assert_allclose(dots(ax).get_ydata(), np.sort(effects[name]))
    assert len(model.plot_derivatives().axes) == 1


def test_the_partial_effect_is_each_effect_or_else_each_line(model):
    effects, table = model.random_effects("id", se=True), model.partial_effect("(1 + time | id)")
    wide = table.pivot(index="id", columns="effect", values=["fit", "se"])
    np.testing.assert_allclose(wide, effects)
    line = model.partial_effect("(1 + time | id)", {"id": [3, 3], "time": [0, 10]})
    np.testing.assert_allclose(line["fit"], [[1, 0], [1, 10]] @ effects["fit"].loc["3"].to_numpy())


def test_an_unseen_group_goes_by_its_own_name(model):
    with pytest.warns(GAMWarning, match="^'id' has a level"):
        model.predict({"id": [99], "time": [1]})
