"""The models that the speed benchmark fits."""

import re
from dataclasses import dataclass

import pandas as pd
import simulations


@dataclass(frozen=True)
class Workload:
    """A model and its data.

    Attributes:
        terms: The right-hand side. As (basis, covariates, k), it can be given to peers that have no formulas.
        spread: A second formula, for a location-scale family.
        levels, effect, surface: As for ``simulations.additive``.
    """

    name: str
    n: int
    terms: tuple[tuple[str, tuple[str, ...], int | None], ...] | str
    family: str = "gaussian"
    method: str = "REML"
    discrete: bool = False
    rho: float = 0.0
    spread: str | None = None
    levels: tuple[int, ...] = ()
    effect: str = "shift"
    surface: bool = False
    peers: tuple[str, ...] = ("mgcv",)

    @property
    def formula(self) -> list[str]:
        right = self.terms if isinstance(self.terms, str) else " + ".join(_term(*term) for term in self.terms)
        return [f"y ~ {right}", *([self.spread] if self.spread else [])]

    def frame(self) -> pd.DataFrame:
        """The columns that the model uses, all as numbers."""
        if self.name.startswith("California"):
            data = simulations.houses()
        elif self.rho:
            data = simulations.trajectories(self.rho)
        else:
            data = simulations.additive(self.n, self.family, self.levels, self.effect, self.surface)
        used = [*re.findall(r"\w+", " ".join(self.formula)), "status", "first"]
        return data[[name for name in data if name in used]].astype(float)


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
CROSSED = each("tp", "x0 x2") + each("re", "id0 id1")
CURVES = 's(x2) + s(x2, id0, bs="fs", m=1) + s(x2, id1, bs="fs", m=1)'
SPATIAL = (*each("tp", HOUSES), ("tp", ("lon", "lat"), None))
TARIFF = each("factor", "id0 id1 id2 id3") + each("tp", "x0 x1 x2")
COUNTS = {"n": 200_000, "family": "poisson", **BINNED}

WORKLOADS = [
    Workload("1 s(), GCV", 100, each("tp", "x2"), method="GCV.Cp", **ALL_PEERS),
    Workload("4 s()", 400, each("tp", FOUR), **ALL_PEERS),
    Workload("4 s(), Poisson", 400, each("tp", FOUR), "poisson", **ALL_PEERS),
    Workload("4 s()", 20_000, each("tp", FOUR), **ALL_PEERS),
    Workload("2 s() and te()", 20_000, (*each("tp", "x0 x1"), ("te", ("x2", "x3"), None)), **ALL_PEERS),
    Workload("4 s(), Poisson", 20_000, each("tp", FOUR), "poisson", **ALL_PEERS),
    Workload("4 s(), nb()", 20_000, each("tp", FOUR), "nb()", peers=("mgcv", "hea", "gamrs")),
    Workload("4 s(), cox.ph()", 10_000, each("tp", FOUR), "cox.ph()"),
    Workload("California, 8 s(), GCV", 20_640, each("tp", f"{HOUSES} lat lon"), method="GCV.Cp", **ALL_PEERS),
    Workload("California, 6 s() and s(lon, lat), GCV", 20_640, SPATIAL, method="GCV.Cp"),
    Workload("discrete, 4 cr", 1_000_000, each("cr", FOUR, 20), **BINNED),
    Workload("discrete, 4 cr, binomial", 1_000_000, each("cr", FOUR, 20), "binomial", **BINNED),
    Workload("discrete, 280 levels, Poisson", terms=TARIFF, levels=(200, 50, 20, 10), peers=("mgcv", "glum"), **COUNTS),
    Workload("discrete, 30 by= curves, Poisson", terms="id0 + s(x2, by=id0)", levels=(30,), effect="scale", **COUNTS),
    Workload("discrete, 8 × 8 × 8 te(), Poisson", terms="s(x3) + te(x0, x1, x2, k=8)", surface=True, **COUNTS),
    Workload("30 × 8 te(), Poisson", 10_000, "te(x0, x1, x2, d=c(2, 1), k=c(30, 8))", "poisson", surface=True),
    Workload("s(x, z, k=400)", 10_000, "s(x0, x1, k=400) + s(x2)", surface=True),
    Workload("discrete, 2,000 groups", 20_000, CROSSED[:3], levels=(2000,), **BINNED),
    Workload("discrete, 1,500 × 700 groups", 40_000, CROSSED, levels=(1500, 700), **BINNED),
    Workload("discrete, 1,000 × 500 groups, binomial", 40_000, CROSSED, "binomial", levels=(1000, 500), **BINNED),
    Workload("discrete, 60 × 100 fs curves", 60_000, CURVES, levels=(60, 100), effect="bend", **BINNED),
    Workload("discrete, 40 × 30 fs curves, AR(1)", 60_000, CURVES, rho=0.7, **BINNED),
    Workload("gaulss(), 200 groups", 5000, CROSSED[:3], "gaulss()", levels=(200,), spread="~ s(x3)"),
]
