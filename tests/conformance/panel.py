"""Models of grouped rows, to go with the catalogue's. A new kind of model that needs no new class is one line here."""

from functools import partial

import numpy as np

from pygam_formula import bam, gamm, qgam
from tests.saving.catalogue import CURVE, DATA, _gam


def _panel():
    """The catalogue's rows as 20 subjects, in four schools, seen five times. Some have no weight."""
    rng, (subject, t) = np.random.default_rng(3), np.divmod(np.arange(100), 5)
    effects = rng.normal(size=20)[subject] * 0.5 + rng.normal(size=5)[t] * 0.4
    effects += rng.normal(size=20)[subject] * (DATA["z"] - 0.5) + rng.normal(size=4)[subject // 5] * 0.4
    counts, weights = rng.poisson(np.exp(effects) * (DATA["count"] + 0.5)), DATA["w"] * (DATA.index % 11 != 3)
    return DATA.assign(
        id=subject, t=t, school=subject // 5, starts=t == 0, some=weights, y=DATA["y"] + effects, count=counts
    )


PANEL = _panel()
ON_PANEL = {
    "zero weights": _gam(f"y ~ {CURVE} + g + (1 | id) + offset(u)", weights="some"),
    "zero weights, counts": _gam(f"count ~ {CURVE} + (1 | id)", "poisson", weights="some", offset="u"),
    "crossed": _gam(f"y ~ {CURVE} + (1 | id) + (1 | t)"),
    "nested": _gam("y ~ x + (1 | school / id)", method="ML"),
    "slopes": _gam(f"y ~ {CURVE} + (1 + z | id)"),
    "slopes, binomial": _gam("event ~ x + (1 + z || id)", "binomial"),
    "slopes beside crossed": _gam("y ~ x + (1 + z | id) + (1 | t)"),
    "random effects alone": _gam("y ~ 0 + s(factor(id), bs='re')"),
    "random effects, nb": _gam(f"count ~ {CURVE} + (1 | id)", "nb"),
    "random effects, gaulss": _gam([f"y ~ {CURVE} + (1 | id)", "~ (1 | t)"], "gaulss"),
    "random effects, shape": _gam("y ~ s(z, shape='increasing', k=5) + (1 | id)"),
    "random effects, fREML": partial(bam, f"count ~ {CURVE} + (1 | id)", family="poisson"),
    "frailty": _gam(f"positive ~ {CURVE} + (1 | id)", "cox.ph", weights="event"),
    "aliased": _gam("y ~ x + I(2 * x) + g * flag + s(x, bs='cr', k=6)"),
    "B-splines by level": _gam("y ~ g + s(x, by=g, bs='ps', k=7) + s(z, by=grade, k=4)"),
    "B-spline tensor": _gam("count ~ te(x, z, bs='ps', k=c(7, 4))", "poisson"),
    "tensor with a factor": _gam("y ~ te(x, g, bs=c('cr', 're'), k=c(6, 3))"),
    "binned tensor": partial(bam, "y ~ te(x, z, k=c(6, 3)) + s(factor(id), bs='re')", discrete=True),
    "matrix": _gam("y ~ s(cbind(x, u), by=cbind(z, w), bs='cr', k=5) + cbind(z, u)"),
    "lags": _gam("y ~ s(lag(x), bs='cr', k=4) + (1 | id)"),
    "ncv": _gam(f"y ~ {CURVE} + s(factor(id), bs='re')", method="NCV", weights="some"),
    "ncv, neighbours": _gam(f"count ~ {CURVE} + s(factor(t), bs='re')", "poisson", method="NCV", neighbours="id"),
    "ar1, estimated": partial(bam, f"y ~ {CURVE} + (1 | id)", rho="estimate", ar_start="starts"),
    "ar1, counts": partial(bam, f"count ~ {CURVE} + g", family="poisson", rho=0.3, ar_start="starts", weights="some"),
    "ar1, binned": partial(bam, f"y ~ {CURVE} + g", rho=0.3, ar_start="starts", discrete=True),
    "ar1, panel": partial(gamm, "y ~ g + s(t, k=4) + (1 | id)", correlation="corAR1(form=~t|id)"),
    "arma, panel": partial(gamm, "y ~ x + (1 | id) + (1 | t)", correlation="corARMA(form=~t|id, q=1)"),
    "quantile, groups": partial(qgam, f"y ~ {CURVE} + s(factor(id), bs='re')", quantile=0.3),
    "lme's spelling": partial(gamm, f"y ~ {CURVE}", random="~1|id"),
    "pql": partial(gamm, f"count ~ {CURVE}", family="poisson", correlation="corAR1(form=~t|id)"),
    "shape, counts": _gam(f"count ~ s(z, shape='increasing', k=5) + {CURVE}", "poisson"),
    "trials as weights": _gam(f"I((rank - 1) / 2) ~ {CURVE} + g", "binomial", weights="4 * w"),
    "fixed smoothness": _gam(f"y ~ {CURVE} + s(z, k=4)", sp=[2, -1], gamma=1.2),
    "offsets, two predictors": _gam([f"y ~ {CURVE} + offset(u)", "~ g + offset(z / 2)"], "gaulss"),
    "shared terms": _gam(["factor(rank) ~ z", "~ 1", f"1 + 2 ~ {CURVE} - 1"], "multinom"),
}
