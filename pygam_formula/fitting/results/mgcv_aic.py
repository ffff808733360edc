"""Where mgcv's AIC is not 2 (df − log-likelihood), and a model's ``aic`` follows it. ``compare`` never does."""

from __future__ import annotations

from functools import partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.rows import Outcomes
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.inverse_gaussian import InverseGaussian
from pygam_formula.families.grouped import Grouped
from pygam_formula.families.multi_predictor.sinh_arcsinh import SinhArcsinh
from pygam_formula.families.multi_predictor.tweedie_location_scale import TweedieLocationScale


def corrects_aic(family: Family) -> bool:
    """Whether it allows for not knowing the smoothing parameters, which mgcv's way of fitting twlss cannot."""
    return not isinstance(family, TweedieLocationScale)


def aic_excess(outcomes: Outcomes, family: Family, theta: Floats, scale: float, scale_is_estimated: bool) -> float:
    """What mgcv's figure has beyond the true one, as found by comparing the two."""
    if isinstance(family, InverseGaussian) and scale_is_estimated:
        return outcomes.total(partial(_deviance_shortfall, family, theta, scale))
    if isinstance(family, SinhArcsinh):
        return outcomes.total(partial(_ridge, family))
    if isinstance(family, Grouped):
        deviances, weights = outcomes.total(partial(_deviances, family, theta))
        counted_twice = sum(each.known_scale is None for each in family.families)
        return 2 * counted_twice + outcomes.total(partial(_at_scales, family, theta, deviances / weights))
    return 0.0


def _deviance_shortfall(family: Family, theta: Floats, scale: float, block: Block, eta: Floats) -> float:
    """Each row's scaled deviance is counted as 1."""
    return float(np.sum(block.response.weights - family.deviance(block.response, eta, theta) / scale))


def _ridge(family: SinhArcsinh, block: Block, eta: Floats) -> float:
    """The penalty on log δ is counted as part of the likelihood."""
    return float(2 * family.ridge * block.response.weights @ eta[3] ** 2)


def _deviances(family: Grouped, theta: Floats, block: Block, eta: Floats) -> Floats:
    """The deviance and the total weight of each family's rows."""
    sums = np.zeros((2, len(family.families)))
    for member in family.members(block.response, theta):
        sums[:, member.position] = member.family.deviance(*member.arguments(eta)).sum(), member.response.weights.sum()
    return sums


def _at_scales(family: Grouped, theta: Floats, scales: Floats, block: Block, eta: Floats) -> float:
    """Each family's likelihood is taken at its mean deviance, and not at its estimated scale."""
    total = 0.0
    for member in family.members(block.response, theta):
        if member.family.known_scale is None:
            log_likelihood = partial(member.family.log_likelihood, *member.arguments(eta))
            total += 2 * float(np.sum(log_likelihood(member.scale) - log_likelihood(scales[member.position])))
    return total
