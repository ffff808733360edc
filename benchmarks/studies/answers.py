"""Means, contrasts and slopes, crossed with the options of a fit. Treatment is likelier where x is large."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

import pygam_formula
from studies.limits import inside

STEP = 1e-5
CLUSTERS = 14
REML = {"method": "REML"}


def normal(rng, mean, rows):
    return rng.normal(mean, 0.8)


def counts(rng, mean, rows):
    return rng.poisson(mean)


def binary(rng, mean, rows):
    return rng.binomial(1, mean)


def clustered_normal(rng, mean, rows):
    return rng.normal(mean + rng.normal(0, 0.5, CLUSTERS)[rows["g"]], 0.6)


def clustered_counts(rng, mean, rows):
    return rng.poisson(mean * rng.gamma(6, 1 / 6, CLUSTERS)[rows["g"]])


def rate(eta, rows):
    return rows["exposure"] * np.exp(eta)


def chance(eta, rows):
    return special.expit(eta - 1.4)


def rising(rows):
    return 0.4 + 0.5 * rows["treated"] + 1.5 * special.expit(8 * (rows["x"] - 0.6))


def diverging(rows):
    return rising(rows) + rows["treated"] * np.sin(3 * rows["x"]) / 2


@dataclass(frozen=True)
class Setting:
    """``mean`` is what the answers estimate, from η and the rows, and ``draw`` makes responses from it."""

    formula: str = "y ~ treated + s(x) + s(z)"
    family: str = "gaussian"
    options: dict = field(default_factory=dict)
    draw: Callable = normal
    mean: Callable = lambda eta, rows: eta
    eta: Callable = rising
    rows: int = 200
    fitter: str = "gam"
    vcov: str | None = None
    missing: float = 0.0

    def truth(self, rows: pd.DataFrame, **changes) -> np.ndarray:
        rows = rows.assign(**changes)
        return np.asarray(self.mean(self.eta(rows), rows))

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        x, z = rng.random((2, self.rows))
        rows = pd.DataFrame({"x": x, "z": z, "exposure": rng.lognormal(-0.5, 0.8, self.rows)})
        rows["treated"] = 1.0 * (rng.random(self.rows) < 0.1 + 0.7 * x**2)
        # The clusters have unequal sizes, and each has a part of the range of x.
        rows["g"] = (CLUSTERS * (0.7 * x + 0.3 * rng.random(self.rows))).astype(int)
        return rows.assign(y=self.draw(rng, self.truth(rows), rows))


OFFSET = "y ~ treated + s(x) + s(z) + offset(log(exposure))"
SETTINGS = {
    "gaussian, GCV, 50 rows": Setting(rows=50),
    "weights": Setting(
        options={"weights": "exposure"}, draw=lambda rng, mean, rows: rng.normal(mean, 0.6 / np.sqrt(rows["exposure"]))
    ),
    "a curve for each arm": Setting("y ~ factor(treated) + s(x, by=factor(treated))", options=REML, eta=diverging),
    "select=True": Setting(options=REML | {"select": True}),
    "an increasing curve": Setting('y ~ treated + s(x, shape="increasing") + s(z)', options=REML),
    "poisson, offset, UBRE": Setting(OFFSET, "poisson", draw=counts, mean=rate),
    "quasipoisson, offset": Setting(
        OFFSET, "quasipoisson", REML, lambda rng, mean, rows: rng.poisson(rng.gamma(mean / 2, 2)), rate
    ),
    "binary, UBRE": Setting(family="binomial", draw=binary, mean=chance),
    "binary, bam, discrete": Setting(
        family="binomial", options={"discrete": True}, draw=binary, mean=chance, fitter="bam"
    ),
    "log(y), back-transformed": Setting(
        "log(y) ~ treated + s(x) + s(z)",
        options=REML,
        draw=lambda rng, mean, rows: mean * rng.lognormal(0, 0.8, len(mean)),
        mean=lambda eta, rows: np.exp(eta),
    ),
    "14 clusters, jackknife": Setting(options=REML, draw=clustered_normal, vcov="jackknife"),
    "14 clusters, sandwich": Setting(options=REML, draw=clustered_normal, vcov="sandwich"),
    "14 clusters, jackknife, poisson": Setting(OFFSET, "poisson", REML, clustered_counts, rate, vcov="jackknife"),
    "30% imputed, pool": Setting("y ~ treated + s(x)", options=REML, missing=0.3),
}


def fits(rng, setting: Setting, data: pd.DataFrame) -> list:
    """One model; or one for each of five imputations, which are drawn from the fit to the complete rows."""

    def fit(rows):
        model = getattr(pygam_formula, setting.fitter)(setting.formula, rows, setting.family, **setting.options)
        return model.with_vcov(setting.vcov, cluster="g") if setting.vcov else model

    if not setting.missing:
        return [fit(data)]
    is_missing = rng.random(len(data)) < 2 * setting.missing * data["x"]
    draws = fit(data[~is_missing]).sample(data, n=5, what="response", seed=rng)
    return [fit(data.assign(y=data["y"].mask(is_missing, draws[each]))) for each in draws]


def answers(seed, setting: Setting):
    rng, is_logged = np.random.default_rng(seed), setting.formula.startswith("log")
    data, average = setting.sample(rng), stats.gmean if is_logged else np.mean
    models, arms = fits(rng, setting, data), ("treated", [0.0, 1.0])

    def held(truth, method, *arguments, **options):
        tables = [getattr(each, method)(*arguments, **options, back_transform=is_logged) for each in models]
        return inside(truth, pygam_formula.pool(tables) if setting.missing else tables[0]).mean()

    control, treated = (average(setting.truth(data, treated=value)) for value in arms[1])
    low, high = (average(setting.truth(data, x=value)) for value in (0.3, 0.8))
    slope = np.mean(setting.truth(data, x=data["x"] + STEP) - setting.truth(data)) / STEP
    return {
        "mean": held(setting.truth(data), "predict", data, interval="confidence", se=True),
        "marginal mean": held(treated, "marginal_means", "treated", [1.0]),
        "total": held(setting.truth(data) @ data["z"], "marginal_means", weights="z", total=True),
        "difference": held(treated - control, "contrasts", *arms),
        "ratio": held(treated / control, "contrasts", *arms, comparison="ratio"),
        "difference in x": held(high - low, "contrasts", "x", [0.3, 0.8]),
        "slope": held(slope, "slopes", "x"),
    }


def two_values(seed, term, rows):
    """Differences along the curve: between its two bends, where the biases add up, and between any two deciles."""
    setting = Setting(rows=rows)
    data, deciles = setting.sample(np.random.default_rng(seed)), np.arange(1, 10) / 10
    model, found = pygam_formula.gam(f"y ~ treated + {term}", data, method="REML"), {}
    for name, unconditional in {"": False, ", unconditional": True}.items():
        table = model.contrasts("x", deciles, data.head(1), pairs="all", unconditional=unconditional)
        first, second = (setting.truth(table, treated=0, x=table[end]) for end in ("level_1", "level_2"))
        held, is_at_bends = inside(first - second, table), (table["level_1"] == 0.8) & (table["level_2"] == 0.3)
        found |= {f"0.8 against 0.3{name}": held[is_at_bends].item(), f"all pairs{name}": held.mean()}
    return found


STUDIES = {
    answers: {name: (setting,) for name, setting in SETTINGS.items()},
    two_values: {
        "s(x), 200 rows": ("s(x)", 200),
        "s(x), 2,000 rows": ("s(x)", 2000),
        "s(x, k=6, fx=TRUE), 200 rows": ("s(x, k=6, fx=TRUE)", 200),
    },
}
