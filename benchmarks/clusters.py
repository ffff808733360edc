"""How often clustered tests at the 5% level reject a true hypothesis, and how often they come with a warning.

python benchmarks/clusters.py [DATA_SETS]
"""

from __future__ import annotations

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula import anova, gam


class Design(NamedTuple):
    """The tested ``term`` has no effect. ``spread`` is that of the clusters' effects, on the link scale."""

    term: str
    clusters: int
    family: str = "gaussian"
    treated: int | None = None
    is_unequal: bool = False
    spread: float = 0.7


DESIGNS = {
    "two arms, 12 clusters": Design("arm", 12),
    "two arms, 30 clusters": Design("arm", 30),
    "two arms, 20 clusters of lognormal size": Design("arm", 20, is_unequal=True),
    "5 of 30 clusters treated": Design("arm", 30, treated=5),
    "2 of 30 clusters treated": Design("arm", 30, treated=2),
    "a covariate of 16 clusters": Design("z", 16),
    "the same, binary": Design("z", 16, "binomial"),
    "the same, counts": Design("z", 16, "poisson"),
    "the same, Cox": Design("z", 16, "cox.ph"),
    "a covariate of 50 clusters": Design("z", 50),
    "four arms, 24 clusters": Design("four", 24),
    "a smooth, 15 clusters": Design("s(u)", 15),
    "a smooth, 30 clusters": Design("s(u)", 30, spread=0.3),
    "a smooth, 80 clusters": Design("s(u)", 80),
    "a shrinkage smooth, 30 clusters": Design("s(u, bs='ts')", 30, spread=0.3),
}


def simulated(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    count = design.clusters
    sizes = np.maximum(20 * rng.lognormal(-0.5, 1, count), 2).astype(int) if design.is_unequal else 20
    g = np.repeat(np.arange(count), sizes)
    x, noise = rng.uniform(size=(2, len(g)))
    eta = x - 0.5 + design.spread * rng.normal(size=count)[g]
    draws = {
        "gaussian": rng.normal(eta),
        "binomial": rng.binomial(1, special.expit(eta)),
        "poisson": rng.poisson(np.exp(eta)),
        "cox.ph": rng.exponential(np.exp(-eta)),
    }
    columns = {"y": draws[design.family], "g": g, "x": x, "arm": 1.0 * (g < (design.treated or count // 2))}
    columns |= {"z": rng.normal(size=count)[g], "u": 0.8 * rng.uniform(size=count)[g] + 0.2 * noise}
    return pd.DataFrame(columns).assign(four=pd.Categorical(g % 4))


def outcomes(design: Design, rng: np.random.Generator) -> list[bool]:
    """For the sandwich and then the jackknife, whether it rejects and whether it warns."""
    model, found = gam(f"y ~ {design.term} + x", simulated(design, rng), design.family, method="REML"), []
    for kind in "sandwich", "jackknife":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            tests = anova(model.with_vcov(kind, cluster="g"))
        table = tests.smooths if len(tests.smooths) else tests.parametric
        found += [table["p_value"].iloc[0] < 0.05, bool(caught)]
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("| design | sandwich | warned | jackknife | warned |")
    for number, (name, design) in enumerate(DESIGNS.items()):
        rng = np.random.default_rng([100, number])
        rates = 100 * np.mean([outcomes(design, rng) for _ in range(count)], axis=0)
        print("| {} | {:.1f} | {:.0f} | {:.1f} | {:.0f} |".format(name, *rates), flush=True)
