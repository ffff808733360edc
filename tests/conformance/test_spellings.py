"""Two ways to write one model give the same fit."""

from functools import partial

import numpy as np
import pytest

from pygam_formula import bam, gamm
from tests.conformance.panel import PANEL
from tests.saving.catalogue import CURVE, _gam

ROWS = PANEL.rename(index="row {}".format).assign(x=lambda rows: rows["x"].mask(np.arange(len(rows)) % 23 == 5))
Y, COUNT = f"y ~ {CURVE}", f"count ~ {CURVE}"
AR1 = partial(gamm, Y, correlation="corAR1(form=~t|id)")

SPELLINGS = {
    "random intercepts": (_gam(f"{Y} + (1 | id)"), _gam(f"{Y} + s(factor(id), bs='re')")),
    "random slopes": (_gam(f"{Y} + (1 + z || id)"), _gam(f"{Y} + (1 | id) + s(z, factor(id), bs='re')")),
    "nesting": (_gam(f"{Y} + (1 | school / id)"), _gam(f"{Y} + (1 | school) + (1 | id)")),
    "lme and lme4": (partial(gamm, Y, random="~1|id", method="REML"), _gam(f"{Y} + (1 | id)")),
    "gamm and gam": (partial(gamm, Y, method="REML", weights="some"), _gam(Y, weights="some")),
    "bam and gam": (partial(bam, Y, weights="some"), _gam(Y, weights="some")),
    "bins of one value": (partial(bam, COUNT, family="nb", discrete=True), partial(bam, COUNT, family="nb")),
    "offsets": (_gam(f"{COUNT} + offset(log(w))", "poisson"), _gam(COUNT, "poisson", offset="log(w)")),
    "trials": (
        _gam(f"cbind(rank - 1, 3 - rank) ~ {CURVE}", "binomial"),
        _gam(f"I((rank - 1) / 2) ~ {CURVE}", "binomial", weights=np.full(len(ROWS), 2)),
    ),
    "two classes": (_gam(f"event ~ {CURVE}", "binomial"), _gam(f"factor(event) ~ {CURVE}", "binomial")),
    "known theta": (_gam(COUNT, "negbin(3)"), _gam(COUNT, "nb(theta=3)")),
    "nothing censored": (_gam(COUNT, "cpois"), _gam(COUNT, "poisson")),
    "quasi": (_gam(COUNT, "quasipoisson"), _gam(COUNT, "quasi(link=log, variance='mu')")),
    "unpenalised": (_gam("y ~ s(x, bs='cr', k=4, fx=TRUE)"), _gam(Y, sp=[0])),
    "a tensor of one margin": (_gam("y ~ te(x, k=4)"), _gam(Y)),
    "polynomials": (_gam("y ~ poly(z, 2)"), _gam("y ~ z + I(z^2)")),
    "contrasts": (_gam(f"{Y} + C(g, contr.sum)"), _gam(f"{Y} + 0 + g")),
    "a shape that does not bind": (_gam("y ~ s(z, bs='ps', k=5, shape='increasing')"), _gam("y ~ s(z, bs='ps', k=5)")),
    "AR(1) and ARMA(1, 0)": (AR1, partial(gamm, Y, correlation="corARMA(form=~t|id, p=1)")),
    "AR(1) in continuous time": (AR1, partial(gamm, Y, correlation="corCAR1(form=~t|id)")),
    "AR(1) in space": (AR1, partial(gamm, Y, correlation="corExp(form=~t|id)")),
    "rho": (
        partial(bam, "y ~ s(z, k=4)", rho=0.3, ar_start="starts"),
        partial(gamm, "y ~ s(z, k=4)", correlation="corAR1(0.3, form=~t|id, fixed=TRUE)", method="REML"),
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_two_spellings_agree(name):
    one, other = (recipe(ROWS) for recipe in SPELLINGS[name])
    assert one.fitted.index.equals(other.fitted.index)
    np.testing.assert_allclose(one.predict(se=True), other.predict(se=True), 1e-3, 1e-4)
    for figure in ("edf_total", "scale", "deviance", "loglik"):
        np.testing.assert_allclose(getattr(one, figure), getattr(other, figure), 1e-3, err_msg=figure)
