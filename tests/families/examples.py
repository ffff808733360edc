"""One example of every family and link, with predictors and responses in its range."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pygam_formula.families.base import Family
from pygam_formula.families.density import DensityFamily
from pygam_formula.families.registry import CONSTRUCTORS, resolve_family
from pygam_formula.families.response import Response

SCALE = 0.6

WITH_DISTRIBUTIONS = [
    *(f"gaussian({link})" for link in ("identity", "log", "inverse")),
    *(f"binomial({link})" for link in ("logit", "probit", "cloglog", "cauchit", "log")),
    *(f"poisson({link})" for link in ("log", "identity", "sqrt")),
    *(f"Gamma({link})" for link in ("inverse", "log", "identity")),
    *(f"inverse.gaussian({link})" for link in ("1/mu^2", "log")),
    *(f"nb(link={link})" for link in ("log", "identity", "sqrt")),
    *(f"tw(link={link})" for link in ("log", "inverse")),
    *(f"betar(link={link})" for link in ("logit", "cloglog")),
    *(f"scat(link={link}, min.df=6)" for link in ("identity", "log")),
    *("negbin(2)", "nb(2)", "Tweedie(1.3)", "Tweedie(1.7, power(1/3))", "tw(1.4)", "betar(8)", "scat(c(9, 2))"),
    *("ocat(R=2)", "ocat(R=5)", "ocat(c(1, 2))", "ziP()", "ziP(b=0.3)", "ziP(c(-0.5, 0.2))", "ziplss()"),
    *("gaulss()", "gaulss(list(log, logb), b=0.2)", "gammals(b=-2)", "gammals(list(identity, identity))"),
    *("gevlss()", "gevlss(list(log, identity, identity))", "multinom(1)", "multinom(3)"),
    *("cnorm()", "cnorm(2, log)", "clog()", "clog(link=sqrt)", "cpois()", "cpois(identity)"),
    *("gumbls(b=-2)", "gumbls(list(identity, identity))", "shash(phiPen=0)", "shash(b=0.5, phiPen=0)", "twlss(a=1.1)"),
]
QUASI = ["quasipoisson", "quasibinomial(probit)", "quasi(log, mu^2)", "quasi(sqrt, mu^3)", "quasi(logit, mu(1-mu))"]
#: A family that no list here names joins the tests with its default arguments, on draws from its own distribution.
UNLISTED = sorted(
    CONSTRUCTORS.keys() - {text.partition("(")[0] for text in (*WITH_DISTRIBUTIONS, *QUASI, "cox.ph", "gfam", "mvn")}
)
WITH_DISTRIBUTIONS += UNLISTED


class Example(NamedTuple):
    family: Family
    response: Response
    eta: np.ndarray
    theta: np.ndarray
    scale: float


def example(text, n=40, weighted=True):
    rng = np.random.default_rng(1)
    family = resolve_family(text)
    if family.name in ("ocat", "multinom"):
        family = family.adapted_to(np.ones(n), "y")
    if text in QUASI:
        y = rng.uniform(0.1, 0.9, n)
        return Example(
            family, family.response(y, rng.uniform(1, 3, n), "y"), eta_for(family, rng, n), np.empty(0), SCALE
        )
    eta = eta_for(family, rng, n)
    theta = rng.uniform(0.2, 1, len(family.theta_bounds()[0]))
    scale = family.known_scale or SCALE
    weights = rng.integers(1, 6, n).astype(float) if weighted else np.ones(n)
    y = family.distribution(eta, theta, scale, weights).draw(rng)
    if isinstance(family, DensityFamily):
        family = replace(family.adapted_to(y, "y"), guesses=())  # with which its loss would have a ridge
    return Example(family, family.response(y, weights, "y"), eta, theta, scale)


def eta_for(family, rng, n):
    ranges = [(-0.2, 0.2) if (family.name, k) == ("gevlss", 2) else (0.2, 0.8) for k in range(family.n_predictors)]
    return np.array([link.link(rng.uniform(*limits, n)) for link, limits in zip(family.links, ranges, strict=True)])


RESIDUAL_KINDS = ("deviance", "pearson", "working", "response", "quantile")
