"""The speed benchmark's data."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pygam_formula import datasets


def additive(n: int, family: str, levels: tuple[int, ...] = (), effect: str = "shift", surface: bool = False):
    """Gu and Wahba's test functions of x0 to x3, with factors id0, id1, ... that "shift", "scale" or "bend" them."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.random((n, 4)), columns=["x0", "x1", "x2", "x3"])
    x0, x1, x2, x3 = data.to_numpy().T
    f = 2 * np.sin(np.pi * x0) + np.exp(2 * x1) + 0.2 * x2**11 * (10 * (1 - x2)) ** 6 + 1e4 * x2**3 * (1 - x2) ** 10
    if surface:
        f += 6 * np.sin(9 * x0 * x1) * np.cos(4 * x2 + 5 * x0)
    for position, count in enumerate(levels):
        data[f"id{position}"] = codes = rng.integers(count, size=n)
        shapes = {"shift": 1, "scale": f / 4, "bend": np.sin((3 + position) * x2)}
        f += rng.normal(size=count)[codes] * shapes[effect]
    if family == "cox.ph()":
        event, censoring = rng.exponential(np.exp(-f / 6)), rng.exponential(0.6, n)
        return data.assign(y=np.minimum(event, censoring), status=event < censoring)
    draws = {
        "gaussian": lambda: f + rng.normal(0, 2, n),
        "gaulss()": lambda: f + rng.normal(0, np.exp(x3)),
        "poisson": lambda: rng.poisson(np.exp(f / 10)),
        "nb()": lambda: rng.negative_binomial(3, 3 / (3 + np.exp(f / 6))),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp((5 - f) / 3))),
    }
    return data.assign(y=draws[family]())


def trajectories(rho: float, subjects: int = 40, items: int = 30, times: int = 50) -> pd.DataFrame:
    """A series with AR(1) errors for each subject and item, as in phonetics."""
    rng = np.random.default_rng(5)
    subject, item, step = np.indices((subjects, items, times)).reshape(3, -1)
    t = step / times
    noise = lfilter([1], [1, -rho], rng.normal(size=(subjects * items, times))).ravel()
    bends = rng.normal(size=subjects)[subject] * np.sin(4 * t) + rng.normal(size=items)[item] * np.cos(6 * t)
    y = 3 * np.sin(7 * t) + bends + noise
    return pd.DataFrame({"x2": t, "id0": subject, "id1": item, "first": step == 0, "y": y})


def houses() -> pd.DataFrame:
    data = datasets.load("california")
    return data.assign(y=np.log(data["price"]))
