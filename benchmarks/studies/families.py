"""Each family beyond the exponential ones, on few rows and with awkward parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

from pygam_formula import gam
from studies.limits import inside
from studies.mgcv import Question

EFFECT = 0.6
CUTS = np.array([-1.0, 0.2, 2.6])


@dataclass(frozen=True)
class Setting:
    """From η and the rows, ``draw`` gives the response and ``mean`` the first outcomes of ``predict``."""

    family: str
    rows: int
    intercept: float
    draw: Callable
    mean: Callable = lambda eta, rows: eta
    response: str = "y"
    further: tuple[str, ...] = ()
    options: dict = field(default_factory=dict)

    @property
    def formulas(self) -> list[str]:
        return [f"{self.response} ~ treated + s(x) + s(z)", *self.further]

    def eta(self, rows: pd.DataFrame) -> np.ndarray:
        return (self.intercept + EFFECT * rows["treated"] + np.cos(5 * rows["x"]) + rows["z"] ** 2).to_numpy()

    def sample(self, rng: np.random.Generator, size: int) -> pd.DataFrame:
        """Three rows in ten are treated, and x is skewed."""
        rows = pd.DataFrame({"x": rng.beta(1.2, 1.8, size), "z": rng.random(size), "kind": 1 + np.arange(size) % 2})
        rows["treated"] = 1.0 * (rng.random(size) < 0.3)
        drawn = self.draw(rng, self.eta(rows), rows)
        return rows.assign(**drawn if isinstance(drawn, dict) else {"y": drawn})


def second(rows):
    """The second linear predictor."""
    return np.sin(3 * rows["z"].to_numpy()) - 0.8


def exp(eta, rows):
    return np.exp(eta)


def negative_binomial(theta):
    return lambda rng, eta, rows: rng.poisson(rng.gamma(theta, np.exp(eta) / theta))


def tweedie(rng, eta, rows, power=1.4, scale=3.0):
    mean = np.exp(eta)
    jumps = rng.poisson(mean ** (2 - power) / (scale * (2 - power)))
    return rng.gamma(jumps * (2 - power) / (power - 1), scale * (power - 1) * mean ** (power - 1))


def beta(rng, eta, rows, precision=4.0):
    return rng.beta(precision * special.expit(eta), precision * special.expit(-eta))


def ordered(eta, rows):
    return np.diff(special.expit(CUTS - eta[:, None]), prepend=0, append=1)


def unordered(eta, rows):
    return special.softmax(np.column_stack([0 * eta, eta, second(rows) - 0.7]), axis=1)


def classes(chances, first):
    return lambda rng, eta, rows: first + (rng.random((len(eta), 1)) > chances(eta, rows).cumsum(axis=1)).sum(axis=1)


def hurdle(cloglog):
    """The draws and the mean of a truncated Poisson count, which is present with this cloglog."""

    def presence(eta, rows):
        return -np.expm1(-np.exp(cloglog(eta, rows)))

    def draw(rng, eta, rows):
        counts = stats.poisson.ppf(rng.uniform(np.exp(-np.exp(eta)), 1), np.exp(eta))
        return counts * (rng.random(len(eta)) < presence(eta, rows))

    return draw, lambda eta, rows: presence(eta, rows) * np.exp(eta) / -np.expm1(-np.exp(eta))


def censored(draw, limit, beyond):
    """``y`` is the value that was not seen if it lay between ``limit`` and the infinite ``beyond``."""

    def columns(rng, eta, rows):
        y = draw(rng, eta)
        is_hidden = np.sign(y - limit) == np.sign(beyond)
        return {"y": y, "seen": np.where(is_hidden, limit, y), "bound": np.where(is_hidden, beyond, y)}

    return columns


def lifetimes(rng, eta, rows):
    event, loss = (rng.exponential(size=len(eta)) / np.exp(eta)) ** (1 / 1.5), rng.uniform(0.2, 2, len(eta))
    return {"y": np.minimum(event, loss), "event": 1 * (event < loss)}


def mixed_kinds(rng, eta, rows):
    return np.where(rows["kind"] == 1, rng.random(len(eta)) < special.expit(eta), rng.normal(eta))


LIMITS = "cbind(seen, bound)"
SETTINGS = {
    "nb, θ = 0.4": Setting("nb()", 150, 0.5, negative_binomial(0.4), exp),
    "tw, half zeros": Setting("tw()", 150, -0.2, tweedie, exp),
    "betar, φ = 4": Setting("betar()", 100, -0.7, beta, lambda eta, rows: special.expit(eta)),
    "scat, 3 df": Setting("scat()", 100, 0, lambda rng, eta, rows: eta + 0.6 * rng.standard_t(3, len(eta))),
    "ocat, a class of 6%": Setting("ocat(R=4)", 200, -1, classes(ordered, 1), ordered),
    "ziP, half zeros": Setting("ziP()", 200, 0.3, *hurdle(lambda eta, rows: 0.8 * eta - 1)),
    "cnorm, 70% censored": Setting(
        "cnorm()", 150, 0, censored(lambda rng, eta: rng.normal(eta), 1.2, -np.inf), response=LIMITS
    ),
    "clog, 60% censored": Setting(
        "clog()", 150, 0, censored(lambda rng, eta: rng.logistic(eta, 0.5), 0.2, np.inf), response=LIMITS
    ),
    "cpois, 45% censored": Setting(
        "cpois()", 150, 0.6, censored(lambda rng, eta: rng.poisson(np.exp(eta)), 3.5, np.inf), exp, LIMITS
    ),
    "gfam, binary and normal": Setting(
        "gfam(list(binomial, gaussian))",
        200,
        -0.5,
        mixed_kinds,
        lambda eta, rows: np.where(rows["kind"] == 1, special.expit(eta), eta),
        "cbind(y, kind)",
    ),
    "cox.ph, 55% censored": Setting(
        "cox.ph()", 200, -1.2, lifetimes, lambda eta, rows: np.exp(-np.exp(eta)), options={"weights": "event"}
    ),
    "gaulss": Setting(
        "gaulss()", 100, 0, lambda rng, eta, rows: rng.normal(eta, np.exp(second(rows))), further=("~ s(z)",)
    ),
    "gammals": Setting(
        "gammals()",
        150,
        0,
        lambda rng, eta, rows: rng.gamma(np.exp(-second(rows)), np.exp(eta + second(rows))),
        exp,
        further=("~ s(z)",),
    ),
    "ziplss": Setting("ziplss()", 200, 0.3, *hurdle(lambda eta, rows: second(rows)), further=("~ s(z)",)),
    "multinom, a class of 15%": Setting(
        "multinom(K=2)", 300, -0.5, classes(unordered, 0), unordered, further=("~ s(z)",)
    ),
    "gevlss, ξ = 0.1": Setting(
        "gevlss()",
        150,
        0,
        lambda rng, eta, rows: stats.genextreme.rvs(-0.1, eta, np.exp(second(rows)), random_state=rng),
        further=("~ s(z)", "~ 1"),
    ),
    "gumbls": Setting(
        "gumbls()", 150, 0, lambda rng, eta, rows: rng.gumbel(eta, np.exp(second(rows))), further=("~ s(z)",)
    ),
    "shash, ε = 0.4": Setting(
        "shash()",
        300,
        0,
        lambda rng, eta, rows: eta + np.exp(second(rows)) * np.sinh(np.arcsinh(rng.normal(size=len(eta))) + 0.4),
        further=("~ s(z)", "~ 1", "~ 1"),
    ),
    "twlss, half zeros": Setting("twlss()", 150, -0.2, tweedie, exp, further=("~ 1", "~ 1")),
}


def first_outcomes(truth: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """Whether each limit holds, for all the classes or else for the first of several parameters."""
    limits = {end: table[end].to_numpy().reshape(len(truth), -1) for end in ("lower", "upper")}
    truth = truth.reshape(len(truth), -1)
    return inside(truth, {end: each[:, : truth.shape[1]] for end, each in limits.items()})


def trial(seed: int, setting: Setting) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit, and 50 new ones."""
    rng = np.random.default_rng(seed)
    return setting.sample(rng, setting.rows), setting.sample(rng, 50)


def families(seed, setting: Setting):
    data, new = trial(seed, setting)
    formulas, is_survival = setting.formulas, "event" in data
    model = gam(formulas if setting.further else formulas[0], data, setting.family, **setting.options)
    found, eta, asked = dict.fromkeys(["link", "mean", "unconditional", "prediction"], np.nan), setting.eta(new), {}
    if is_survival:
        new, asked = new.assign(y=1.0), {"at": {"y": 1.0}}
    else:
        found["link"] = first_outcomes(eta, model.predict(new, type="link", interval="confidence")).mean()
        seen, limits = new["y"].to_numpy(), model.predict(new, interval="prediction")
        if (truth := setting.mean(eta, new)).ndim > 1:
            codes = seen - (setting.family.startswith("ocat"))
            found["prediction"] = limits["upper"].to_numpy()[np.arange(len(truth)), codes].mean()
        else:
            found["prediction"] = first_outcomes(seen, limits).mean()
    for name, unconditional in {"mean": False, "unconditional": True}.items():
        limits = model.predict(new, interval="confidence", unconditional=unconditional)
        found[name] = first_outcomes(setting.mean(eta, new), limits).mean()
    found["coefficient"] = inside(EFFECT, model.conf_int().loc["treated"])

    rows = data[data["kind"] == 1] if "kind" in setting.response else data
    arms = [rows.assign(treated=value) for value in (0.0, 1.0)]
    means = np.array([np.atleast_1d(setting.mean(setting.eta(arm), arm).mean(axis=0)) for arm in arms])
    for name, truth, table in [
        ("marginal mean", means[1], model.marginal_means("treated", [1.0], rows, **asked)),
        ("contrast", means[1] - means[0], model.contrasts("treated", [0.0, 1.0], rows, **asked)),
    ]:
        found[name] = inside(truth, table.head(len(truth))).mean()
    return found


def question(seed: int, setting: Setting) -> Question:
    data, new = trial(seed, setting)
    formula = f"list({', '.join(setting.formulas)})" if setting.further else setting.formulas[0]
    weights = ", weights=event" * (is_survival := "event" in data)
    call = f'gam({formula}, {setting.family}, data, method="REML"{weights})'
    return Question(call, data, "treated", EFFECT, new, None if is_survival else setting.eta(new))


STUDIES = {families: {name: (setting,) for name, setting in SETTINGS.items()}}
