"""The models that the speed benchmark fits, and their data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygam_formula import datasets


@dataclass(frozen=True)
class Workload:
    """``terms`` are (basis, covariates, k). ``target`` is how many times faster than mgcv we mean to be."""

    name: str
    data: str
    n: int
    terms: tuple[tuple[str, tuple[str, ...], int | None], ...]
    family: str = "gaussian"
    method: str = "REML"
    discrete: bool = False
    target: float | None = None
    peers: tuple[str, ...] = ("mgcv", "hea", "gamrs", "pygam")

    @property
    def formula(self) -> str:
        return "y ~ " + " + ".join(_term(*term) for term in self.terms)

    def frame(self) -> pd.DataFrame:
        """The columns that the model uses. ``id`` holds a factor's codes."""
        if self.data == "california":
            data = datasets.load("california")
            data["y"] = np.log(data["price"])
        else:
            data = datasets.simulate(self.n, self.family.removesuffix("()"), seed=1)
        if self.data == "groups":
            rng = np.random.default_rng(2)
            data["id"] = rng.permutation(self.n) % 2000
            data["y"] += rng.normal(size=2000)[data["id"]]
        return data[["y", *(name for _, names, _ in self.terms for name in names)]].astype(float)


def _term(basis: str, covariates: tuple[str, ...], k: int | None) -> str:
    options = [f'bs="{basis}"'] * (basis not in ("tp", "te")) + [f"k={k}"] * (k is not None)
    return f"{'te' if basis == 'te' else 's'}({', '.join([*covariates, *options])})"


def each(basis: str, names: str, k: int | None = None) -> tuple:
    return tuple((basis, (name,), k) for name in names.split())


FOUR = "x0 x1 x2 x3"
HOUSES = "income age rooms bedrooms population households"
MILLION = {"data": "simulated", "n": 1_000_000, "terms": each("cr", FOUR, 20)}
BINNED = {"method": "fREML", "discrete": True, "peers": ("mgcv", "hea")}

WORKLOADS = [
    Workload("4 s(), n = 400", "simulated", 400, each("tp", FOUR), target=4),
    Workload("4 s(), n = 20,000", "simulated", 20_000, each("tp", FOUR), target=30),
    Workload(
        "2 s() and te(), n = 20,000", "simulated", 20_000, (*each("tp", "x0 x1"), ("te", ("x2", "x3"), None)), target=25
    ),
    Workload("4 s(), Poisson, n = 20,000", "simulated", 20_000, each("tp", FOUR), "poisson", target=15),
    Workload(
        "4 s(), nb(), n = 20,000",
        "simulated",
        20_000,
        each("tp", FOUR),
        "nb()",
        target=8,
        peers=("mgcv", "hea", "gamrs"),
    ),
    Workload(
        "California, 8 s(), GCV", "california", 20_640, each("tp", f"{HOUSES} lat lon"), method="GCV.Cp", target=12
    ),
    Workload(
        "California, 6 s() and s(lon, lat), GCV",
        "california",
        20_640,
        (*each("tp", HOUSES), ("tp", ("lon", "lat"), None)),
        method="GCV.Cp",
        target=5,
        peers=("mgcv", "hea"),
    ),
    Workload(
        "discrete, 2 s() and 2,000 groups, n = 20,000",
        "groups",
        20_000,
        (*each("tp", "x1 x2"), *each("re", "id")),
        target=50,
        **BINNED,
    ),
    Workload("discrete, 4 cr, n = 1,000,000", **MILLION, **BINNED, target=12),
    Workload("discrete, 4 cr, binomial, n = 1,000,000", **MILLION, **BINNED, family="binomial", target=8),
    Workload("4 cr, n = 20,000", "simulated", 20_000, each("cr", FOUR)),
    Workload("4 cr, Poisson, n = 20,000", "simulated", 20_000, each("cr", FOUR), "poisson"),
    Workload("exact, 4 cr, n = 1,000,000", **MILLION, peers=("gamrs",)),
]
