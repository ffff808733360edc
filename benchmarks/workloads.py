"""The models that the speed benchmark fits, and their data."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from random_models import EXPONENTIAL, OTHERS

from pygam_formula import datasets


@dataclass(frozen=True)
class Workload:
    """A model and its data.

    Attributes:
        terms: The right-hand side. As (basis, covariates, k), it can be given to peers that have no formulas.
        levels: Those of the factors id0, id1, ..., each of which shifts and tilts the mean.
        spread: A second formula, for a location-scale family.
    """

    name: str
    n: int
    terms: tuple[tuple[str, tuple[str, ...], int | None], ...] | str
    family: str = "gaussian"
    method: str = "REML"
    discrete: bool = False
    levels: tuple[int, ...] = ()
    spread: str | None = None
    peers: tuple[str, ...] = ("mgcv",)

    @property
    def formula(self) -> list[str]:
        right = self.terms if isinstance(self.terms, str) else " + ".join(_term(*term) for term in self.terms)
        return [f"y ~ {right}", *([self.spread] if self.spread else [])]

    def frame(self) -> pd.DataFrame:
        """The columns that the model uses, all as numbers."""
        data = _houses() if self.name.startswith("California") else self._simulated()
        used = re.findall(r"\w+", " ".join(self.formula))
        return data[[name for name in data if name in used or name == "status"]].astype(float)

    def _simulated(self) -> pd.DataFrame:
        rng = np.random.default_rng(1)
        data = pd.DataFrame(rng.random((self.n, 4)), columns=FOUR.split())
        eta = np.sin(np.pi * data.x0) + np.exp(2 * data.x1) / 4 + np.exp(-30 * (data.x2 - 0.4) ** 2) - 1.7
        if "x0, x1" in self.formula[0]:
            eta += np.sin(8 * data.x0 * data.x1) * np.cos(3 * data.x2) / 2
        for position, count in enumerate(self.levels):
            data[f"id{position}"] = codes = rng.permutation(self.n) % count
            eta += rng.normal(0, 0.3, count)[codes] * (1 + np.sin(4 * data.x2))
        if self.family == "cox.ph()":
            return data.assign(y=rng.exponential(np.exp(-eta)), status=rng.random(self.n) < 0.7)
        return data.assign(y=(EXPONENTIAL | OTHERS)[self.family][1](rng, eta.to_numpy()))


def _houses() -> pd.DataFrame:
    data = datasets.load("california")
    return data.assign(y=np.log(data["price"]))


def _term(basis: str, covariates: tuple[str, ...], k: int | None) -> str:
    if basis == "factor":
        return covariates[0]
    options = [f'bs="{basis}"'] * (basis not in ("tp", "te")) + [f"k={k}"] * (k is not None)
    return f"{'te' if basis == 'te' else 's'}({', '.join([*covariates, *options])})"


def each(basis: str, names: str, k: int | None = None) -> tuple:
    return tuple((basis, (name,), k) for name in names.split())


FOUR = "x0 x1 x2 x3"
HOUSES = "income age rooms bedrooms population households"
ALL_PEERS = {"peers": ("mgcv", "hea", "gamrs", "pygam")}
BINNED = {"method": "fREML", "discrete": True}
CROSSED = each("tp", "x1 x2") + each("re", "id0 id1")

SMOOTHS_ALONE = [
    Workload("1 s(), GCV, n = 100", 100, each("tp", "x2"), method="GCV.Cp", **ALL_PEERS),
    Workload("4 s(), n = 400", 400, each("tp", FOUR), **ALL_PEERS),
    Workload("4 s(), Poisson, n = 400", 400, each("tp", FOUR), "poisson", **ALL_PEERS),
    Workload("4 s(), n = 20,000", 20_000, each("tp", FOUR), **ALL_PEERS),
    Workload("2 s() and te(), n = 20,000", 20_000, (*each("tp", "x0 x1"), ("te", ("x2", "x3"), None)), **ALL_PEERS),
    Workload("4 s(), Poisson, n = 20,000", 20_000, each("tp", FOUR), "poisson", **ALL_PEERS),
    Workload("4 s(), nb(), n = 20,000", 20_000, each("tp", FOUR), "nb()", peers=("mgcv", "hea", "gamrs")),
    Workload("4 s(), cox.ph(), n = 10,000", 10_000, each("tp", FOUR), "cox.ph()"),
    Workload("California, 8 s(), GCV", 20_640, each("tp", f"{HOUSES} lat lon"), method="GCV.Cp", **ALL_PEERS),
    Workload("discrete, 4 cr, n = 1,000,000", 1_000_000, each("cr", FOUR, 20), **BINNED),
    Workload("discrete, 4 cr, binomial, n = 1,000,000", 1_000_000, each("cr", FOUR, 20), "binomial", **BINNED),
]
STRUCTURED = [
    Workload(
        "discrete, 280 levels of 4 factors and 3 s(), Poisson, n = 200,000",
        200_000,
        each("factor", "id0 id1 id2 id3") + each("tp", "x0 x1 x2"),
        "poisson",
        levels=(200, 50, 20, 10),
        peers=("mgcv", "glum"),
        **BINNED,
    ),
    Workload(
        "discrete, 30 by= curves, Poisson, n = 200,000",
        200_000,
        "id0 + s(x2, by=id0)",
        "poisson",
        **BINNED,
        levels=(30,),
    ),
    Workload("discrete, 8 × 8 × 8 te(), Poisson, n = 200,000", 200_000, "te(x0, x1, x2, k=8)", "poisson", **BINNED),
    Workload("30 × 8 te(), Poisson, n = 10,000", 10_000, "te(x0, x1, x2, d=c(2, 1), k=c(30, 8))", "poisson"),
    Workload("s(x, z, k=400), n = 10,000", 10_000, "s(x0, x1, k=400) + s(x2)"),
    Workload("discrete, 2 s() and 2,000 groups, n = 20,000", 20_000, CROSSED[:3], levels=(2000,), **BINNED),
    Workload("discrete, 1,500 × 700 crossed groups, n = 40,000", 40_000, CROSSED, levels=(1500, 700), **BINNED),
    Workload(
        "discrete, 60 and 100 crossed fs curves, n = 60,000",
        60_000,
        's(x2) + s(x2, id0, bs="fs", m=1) + s(x2, id1, bs="fs", m=1)',
        levels=(60, 100),
        **BINNED,
    ),
    Workload("gaulss(), 200 groups, n = 5,000", 5000, CROSSED[:3], "gaulss()", levels=(200,), spread="~ s(x3)"),
]
WORKLOADS = SMOOTHS_ALONE + STRUCTURED
