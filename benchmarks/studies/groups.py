"""Few groups of unequal sizes, with an effect between them and one within them."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, special

import pygam_formula
from studies.limits import inside
from studies.mgcv import Question

BETWEEN, WITHIN, SPREAD = 0.5, 0.4, 0.7
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(30)
MEANS = {"gaussian": lambda eta: eta, "binomial": special.expit}


@dataclass(frozen=True)
class Setting:
    """The groups' intercepts have the standard deviation ``SPREAD``, and their slopes in dose ``slopes``."""

    groups: int
    random: str = "(1 | g)"
    family: str = "gaussian"
    fitter: str = "gam"
    options: dict = field(default_factory=dict)
    slopes: float = 0.0
    rho: float = 0.0
    size: int = 24

    @property
    def formula(self) -> str:
        return f"y ~ arm + dose + s(x) + {self.random}"

    def mean(self, eta):
        return MEANS.get(self.family, np.exp)(eta)

    def population_mean(self, rows: pd.DataFrame) -> float:
        spread = np.hypot(SPREAD, self.slopes * rows["dose"].to_numpy())
        return np.mean(self.mean(typical(rows)[:, None] + np.outer(spread, NODES)) @ WEIGHTS) / WEIGHTS.sum()

    def sample(self, rng: np.random.Generator, groups: int, size: int) -> pd.DataFrame:
        """The groups alternate between the arms, and have from half to one and a half times ``size`` rows."""
        g = np.repeat(np.arange(groups), np.linspace(size / 2, 1.5 * size, groups).round().astype(int))
        rows = pd.DataFrame({"g": [f"g{each}" for each in g], "arm": g % 2 * 1.0, "t": np.arange(len(g))})
        rows = rows.assign(x=rng.random(len(g)), dose=rng.uniform(-1, 1, len(g)))
        intercepts, slopes = rng.normal(0, [[SPREAD], [self.slopes]], (2, groups))[:, g]
        rows["eta"] = typical(rows) + intercepts + slopes * rows["dose"]
        return rows.assign(y=self._draw(rng, self.mean(rows["eta"].to_numpy())))

    def _draw(self, rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
        match self.family:
            case "binomial":
                return rng.binomial(1, mean)
            case "poisson":
                return rng.poisson(mean)
            case "Gamma(link=log)":
                return rng.gamma(3, mean / 3)
        noise = signal.lfilter([np.sqrt(1 - self.rho**2)], [1, -self.rho], rng.normal(size=len(mean) + 50))
        return mean + noise[50:]


def typical(rows: pd.DataFrame) -> np.ndarray:
    """The linear predictor of a group whose effects are zero."""
    return (BETWEEN * rows["arm"] + WITHIN * rows["dose"] + 0.7 * np.cos(4 * rows["x"])).to_numpy()


RE, REML, AR1 = 's(g, bs="re")', {"method": "REML"}, {"correlation": "corAR1(form=~t|g)"}
SETTINGS = {
    "5 groups, lme4's term": Setting(5),
    "5 groups, re, GCV": Setting(5, RE),
    "6 groups, random slopes": Setting(6, "(1 + dose | g)", slopes=0.5),
    "the same, uncorrelated": Setting(6, "(1 + dose || g)", slopes=0.5),
    "6 groups, gamm, AR(1), ML": Setting(6, fitter="gamm", options=AR1, rho=0.5),
    "6 groups, poisson": Setting(6, RE, "poisson", options=REML),
    "6 groups, Gamma": Setting(6, RE, "Gamma(link=log)", options=REML),
    "8 groups, binary": Setting(8, RE, "binomial", options=REML, size=40),
    "8 groups, poisson, random slopes": Setting(8, "(1 + dose | g)", "poisson", slopes=0.5),
    "20 groups, poisson": Setting(20, "(1 | g)", "poisson", size=10),
    "60 groups of 4, binary": Setting(60, "(1 | g)", "binomial", size=4),
}


def trial(seed: int, setting: Setting) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit, and those of 30 new groups."""
    rng = np.random.default_rng(seed)
    return setting.sample(rng, setting.groups, setting.size), setting.sample(rng, 30, 2).assign(g="new")


def clusters(seed, setting: Setting):
    data, new = trial(seed, setting)
    model = getattr(pygam_formula, setting.fitter)(setting.formula, data, setting.family, **setting.options)
    limits, means = model.conf_int(), [setting.population_mean(data.assign(arm=arm)) for arm in (0.0, 1.0)]
    known = partial(model.predict, type="link", interval="confidence")
    return {
        "between": inside(BETWEEN, limits.loc["arm"]),
        "within": inside(WITHIN, limits.loc["dose"]),
        "marginal mean": inside(means[1], model.marginal_means("arm", [1.0])).all(),
        "contrast": inside(means[1] - means[0], model.contrasts("arm", [0.0, 1.0])).all(),
        "typical group": inside(typical(new), model.predict(new, type="link", interval="confidence")).mean(),
        "known group": inside(data["eta"], known()).mean(),
        "unconditional": inside(data["eta"], known(unconditional=True)).mean() if "ML" in model.method else np.nan,
        "new response": inside(new["y"], model.predict(new, interval="prediction")).mean(),
    }


def question(seed: int, setting: Setting) -> Question | None:
    """For the models that mgcv's gam fits by the same call."""
    if setting.random != RE or setting.fitter != "gam":
        return None
    data, new = trial(seed, setting)
    call = f'gam({setting.formula}, {setting.family}, data, method="{setting.options.get("method", "GCV.Cp")}")'
    return Question(call, data, "arm", BETWEEN, new.assign(g="g0"), typical(new))


STUDIES = {clusters: {name: (setting,) for name, setting in SETTINGS.items()}}
