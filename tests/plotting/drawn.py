"""Data with every kind of covariate, and ways to read what has been drawn."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.text import Text

from pygam_formula import gam

SQUARES = {f"r{i}{j}": np.array([[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]]) for i in range(3) for j in range(3)}
# A figure of a given size is not measured to make room for its labels, which is half the work of drawing it.
SIZED = {"figsize": (9, 7)}


def _simulate(n=400):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({name: rng.random(n) for name in ("x", "z", "u", "v")})
    data = data.assign(w=np.exp(rng.normal(size=n)), lat=rng.uniform(-80, 80, n), lon=rng.uniform(-180, 180, n))
    data = data.assign(
        g=rng.choice(list("abc"), n), id=rng.integers(20, size=n).astype(str), month=rng.integers(5, 9, n)
    )
    data = data.assign(region=rng.choice(list(SQUARES)[1:], n), day=pd.date_range("2020-01-01", periods=n))
    f = np.sin(6 * data["x"]) * (1 + (data["g"] == "c")) + data["z"] * data["u"] + data["id"].astype(int) / 10
    data["y"] = f + (data["region"] > "r11") + rng.normal(0, 0.2 + data["z"] / 2)
    return data.assign(count=rng.poisson(np.exp(f / 2)), rank=pd.qcut(data["y"], 3, ["low", "mid", "high"]))


DATA = _simulate()


@cache
def fitted(formula, family="gaussian", **options):
    formula = list(formula) if isinstance(formula, tuple) else formula
    return gam(formula, DATA, family, method="REML", context={"squares": SQUARES}, **options)


def marked(ax, name):
    return [each for each in ax.get_children() if each.get_gid() == name]


def band_of(ax):
    """The least and greatest height of the first shaded band."""
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def texts(figure):
    figure.draw_without_rendering()
    return [each for each in figure.findobj(Text) if each.get_text()]


def legend_names(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
