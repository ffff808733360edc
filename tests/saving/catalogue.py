"""Small models that between them hold every class that a file can name, and all that can be asked of a model."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula import GAM, GAMError, backfit, bam, families, gam, gamm, partially_linear, qgam, sparse_additive
from tests.families.examples import UNLISTED
from tests.families.examples import example as family_example


def example_data(n=100, seed=1):
    rng = np.random.default_rng(seed)
    x, z, u = (rng.integers(1, 64, (3, n)) / 64).round(3)
    eta = np.sin(2 * np.pi * x) / 2 + z - 0.5
    latent = 2 * eta + rng.logistic(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": u,
            "g": np.resize(list("abc"), n),
            "grade": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], ordered=True),
            "region": np.resize(list("pqrst"), n),
            "flag": rng.random(n) < 0.5,
            "when": pd.Timestamp("2020-03-01", tz="Europe/Paris") + pd.to_timedelta((u * 64).round(), unit="D"),
            "w": rng.integers(1, 5, n) / 2,
            "y": rng.normal(eta, 0.3).round(2),
            "count": rng.poisson(rng.gamma(3, np.exp(1 + eta) / 3)),
            "event": (latent > 0).astype(int),
            "rank": np.digitize(latent, [-0.7, 0.7]) + 1,
            "share": special.expit(rng.normal(eta, 0.5)).round(3),
            "positive": rng.gamma(6, np.exp(eta) / 6).round(3),
            "cost": rng.gamma(rng.poisson(np.exp(eta)), 1.0).round(3),
        }
    )


DATA = example_data()

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
CONTEXT = {
    "polys": {name: SQUARE + np.array([place, 0]) for place, name in enumerate("pqrst")},
    "pond": {"x": [0, 1, 1, 0], "z": [0, 0, 1, 1]},
    "known_pond": {"x": [0, 1, 1, 0], "z": [0, 0, 1, 1], "f": [0, 0, 1, 1]},
    "centre": 0.25,
    "cuts": [0, 0.4, 1],
    "ends": pd.Series(["p", "t"]),
}

CURVE = "s(x, bs='cr', k=4)"
TERMS = {
    "tp-ts": "s(x, k=5) + s(z, u, bs='ts', k=6)",
    "cr-cs-cc": "s(x, bs='cc', k=5) + s(z, bs='cs', k=4) + s(u, bs='cr', k=4)",
    "ps-cp-bs": "s(x, bs='cp', k=5) + s(z, bs='ps', k=5) + s(u, bs='bs', k=5)",
    "ad-rk": "s(x, bs='ad', k=10, m=3) + s(z, bs='rk', k=4)",
    "ds-gp": "s(x, bs='ds', k=5) + s(z, bs='gp', k=5)",
    "sos-mrf": "s(I(80 * x), I(170 * z), bs='sos', k=6) + s(region, bs='mrf', xt=list(polys=polys))",
    "so": "s(x, z, bs='so', xt=list(bnd=known_pond, nmax=20))",
    "sf-sw": "s(x, z, bs='sf', k=5, xt=list(bnd=pond, nmax=20)) + s(x, z, bs='sw', xt=list(bnd=pond, nmax=20))",
    "te": "te(x, z, k=3)",
    "ti": f"{CURVE} + ti(x, z, k=3)",
    "t2": "t2(x, z, k=3)",
    "by": "g + s(x, by=g, bs='cr', k=4, id=1) + s(z, by=u, bs='cr', k=3, fx=TRUE)",
    "re-sz": f"{CURVE} + s(x, g, bs='sz', k=4) + s(region, bs='re')",
    "fs": "s(x, g, bs='fs', k=4)",
    "shape": "s(z, shape='increasing', k=5) + s(x, bs='cr', k=4, pc=0.5)",
    "parametric": "poly(x, 2) + scale(z) * flag + grade + cut(u, 2) + I((z - centre)^2) + offset(log(w))",
    "learnt": "I(x - mean(x)) + I(z > quantile(z, 0.3)) + cut(u, cuts) + relevel(g, 'b') + I(region %in% ends)",
    "contrasts": "C(g, contr.sum) + interaction(flag, grade) + poly(x, z, degree=2) + as.numeric(factor(rank))",
    "dates": "s(when, bs='cr', k=4) + x",
}
FAMILIES = {
    "gaussian": ("positive", "gaussian(link=log)"),
    "poisson": ("count", "poisson(link=sqrt)"),
    "binomial": ("cbind(rank - 1, 3 - rank)", "binomial(link=probit)"),
    "cauchit": ("factor(event)", "binomial(link=cauchit)"),
    "gamma": ("positive", "Gamma"),
    "inverse-gaussian": ("positive", "inverse.gaussian(link=log)"),
    "quasi": ("positive", "quasi(link=log, variance='mu^2')"),
    "quasipoisson": ("count", "quasipoisson"),
    "quasibinomial": ("event", "quasibinomial(link=cloglog)"),
    "negbin": ("count", "negbin(3)"),
    "tweedie": ("cost", "Tweedie(1.5)"),
    "nb": ("count", "nb"),
    "tw": ("cost", "tw"),
    "betar": ("share", "betar"),
    "scat": ("y", "scat"),
    "ocat": ("rank", "ocat(R=3)"),
    "zip": ("count", "ziP"),
    "cnorm": ("cbind(pmax(y, 0), ifelse(y > 0, y, -Inf))", "cnorm"),
    "clog": ("cbind(floor(y), floor(y) + 1)", "clog"),
    "cpois": ("cbind(pmin(count, 4.5), ifelse(count < 5, count, Inf))", "cpois"),
    "gfam": ("cbind(ifelse(flag, count, y), 1 + flag)", "gfam(list(gaussian, nb))"),
}
TWO_PREDICTORS = {"gaulss": "y", "gammals": "positive", "gumbls": "y", "ziplss": "count", "multinom": "factor(rank)"}

CORRELATIONS = {
    "car1": "corCAR1(form=~1|region)",
    "arma": "corARMA(form=~1|g, p=1, q=1)",
    "compound-symmetry": "corCompSymm(form=~1|region)",
    "spatial": "corExp(form=~z+u|g, nugget=TRUE)",
    "stepped-ar1": "corAR1(form=~1|g, step=1)",
}


def _gamm(correlation):
    return partial(gamm, f"y ~ {CURVE}", correlation=correlation)


def _gam(formula, family="gaussian", **options):
    return partial(gam, formula, family=family, **{"method": "REML", "context": CONTEXT} | options)


RECIPES = {
    **{name: _gam(f"y ~ {terms}") for name, terms in TERMS.items()},
    **{name: _gam(f"{response} ~ {CURVE}", family) for name, (response, family) in FAMILIES.items()},
    **{name: _gam([f"{response} ~ {CURVE}", "~ z"], name) for name, response in TWO_PREDICTORS.items()},
    "gevlss": _gam([f"y ~ {CURVE}", "~ 1", "~ 1"], "gevlss"),
    "shash": _gam([f"y ~ {CURVE}", "~ 1", "~ 1", "~ 1"], "shash"),
    "twlss": _gam([f"cost ~ {CURVE}", "~ 1", "~ 1"], "twlss"),
    "mvn": _gam([f"y ~ {CURVE}", "positive ~ z"], "mvn"),
    "cox": _gam(f"cbind(positive, flag) ~ {CURVE}", "cox.ph", weights="event"),
    "gcv": _gam(f"log(positive) ~ {CURVE}", method="GCV", weights="w", offset="u", select=True),
    "many-groups": _gam(f"y ~ {CURVE} + s(region, g, grade, factor(rank), bs='re')", method="GCV"),
    "discrete": partial(bam, f"count ~ {CURVE} + g", family="poisson", discrete=True),
    "ar1": partial(bam, f"y ~ {CURVE}", rho=0.4, ar_start=DATA.index % 25 == 0),
    "random-slopes": _gam(f"y ~ {CURVE} + (1 + z | region)"),
    **{name: _gamm(correlation) for name, correlation in CORRELATIONS.items()},
    "quantile": partial(qgam, [f"y ~ {CURVE}", "~ z"], quantile=0.7),
    "backfit-linear": lambda data: backfit("y ~ g + s(x, df=4) + lo(z) + kernel(u)", data),
    "backfit-knn-tf": lambda data: backfit("y ~ tf(x) + knn(z, k=30)", data),
    "backfit-poisson": lambda data: backfit("count ~ s(x, df=3) + z", data, "poisson"),
    "sparse": lambda data: sparse_additive("y ~ s(x, k=4) + s(z, k=3) + s(u, k=3) + flag", data),
    "partial-series": lambda data: partially_linear("y ~ z + s(x, k=5)", data),
    "partial-kernel": lambda data: partially_linear("y ~ z + s(x, k=5)", data, method="kernel"),
}
SLIMMABLE = [name for name in RECIPES if not name.startswith("backfit")]


def _of_own_draws(name):
    family, response, *_ = family_example(name, len(DATA), weighted=False)
    return lambda data: gam([f"y ~ {CURVE}", *["~ 1"] * (family.n_formulas - 1)], data.assign(y=response.y), name)


RECIPES |= {name: _of_own_draws(name) for name in UNLISTED}

#: What ``load`` must be given for the models of ``WITH_OWN_CODE``.
OWN_CODE = {
    "rayleigh": families.custom(
        "rayleigh", lambda y, mean: np.log(np.pi / 2 * y / mean**2) - np.pi / 4 * (y / mean) ** 2, {"mean": "log"}
    )
}
WITH_OWN_CODE = {"custom": _gam(f"positive ~ {CURVE}", OWN_CODE["rayleigh"])}


@cache
def example(name):
    return (RECIPES | WITH_OWN_CODE)[name](DATA)


FIGURES = ("nobs", "edf_total", "scale", "deviance", "null_deviance", "converged", "coef", "edf", "formula")
GAM_FIGURES = ("loglik", "aic", "bic", "score", "method", "theta", "sp")
OTHER_FIGURES = ("smoothness", "history", "selected", "path", "cross_validation", "penalty")


def answers(model, new, *, rows=True):
    """By question, what a model says. ``rows`` adds the questions that need the rows of the fit."""
    is_gam = isinstance(model, GAM)
    names = FIGURES + (GAM_FIGURES if is_gam else tuple(name for name in OTHER_FIGURES if hasattr(model, name)))
    found = {name: getattr(model, name) for name in names}
    summary = model.summary()
    found |= {
        "repr": repr(model),
        "summary": str(summary),
        "parametric": summary.parametric,
        "smooths": summary.smooths,
        "vcov": model.vcov(),
        "response": model.predict(new, se=True),
        "link": model.predict(new, type="link", interval="confidence"),
        "terms": model.predict(new, type="terms"),
        "prediction": _or_refusal(model.predict, new, interval="prediction"),
        "effect": _or_refusal(model.partial_effect, 0, n=5),
    }
    if is_gam:
        found["unconditional"] = model.vcov(unconditional=model.method.endswith("ML"))
        found["draws"] = model.sample(n=2, what="coef", seed=1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The limits are NaN")
            found["components"] = _or_refusal(model.variance_components)
    if rows:
        found |= {"fitted": model.fitted, "eta": model.linear_predictor, "residuals": model.residuals()}
    if rows and is_gam:
        found |= {"check": str(model.check()), "concurvity": _or_refusal(model.concurvity)}
        found["autocorrelation"] = _or_refusal(model.autocorrelation, 2)
        found["leverage"] = _or_refusal(lambda: model.leverage)
    return found


def _or_refusal(ask, *arguments, **options):
    try:
        return ask(*arguments, **options)
    except GAMError as error:
        return str(error)


def assert_same_answers(found, expected):
    for question, answer in found.items():
        close = {"rtol": 1e-9, "atol": 1e-12, "obj": question}
        if isinstance(answer, pd.DataFrame):
            pd.testing.assert_frame_equal(answer, expected[question], **close)
        elif isinstance(answer, pd.Series):
            pd.testing.assert_series_equal(answer, expected[question], **close)
        else:
            np.testing.assert_equal(answer, expected[question], err_msg=question)
