"""REML and ML: smoothness by the Laplace approximation to the marginal likelihood (Wood 2011)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.smoothness.criteria import Score
from pygam_formula.linalg.inverse import invert
from pygam_formula.linalg.traces import Traces


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """Minus the Laplace approximation to the log marginal likelihood.

    REML integrates over all the coefficients; ML over the ``penalised`` ones alone.
    """

    restricted: bool
    gamma: float
    free: Bools
    penalised: Bools

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score:
        penalty, m = mode.penalty, len(mode.penalty.penalties)
        inverse = mode.unbound.inverse
        if mode.has_barrier or not self.restricted:
            inverse = invert(mode.expansion.hessian, penalty, self.free if self.restricted else self.penalised)
        slopes = likelihood.slopes(mode.coef, mode.theta, inverse)
        traces = mode.traces if inverse is mode.inverse else Traces(inverse)
        mixed = np.vstack([penalty.each_times(mode.coef), slopes.gradient_by_theta])
        coef_slopes = -(mode.inverse @ mixed.T)

        # The penalised loss at its mode, over φ.
        halves = penalty.each_size(mode.coef) / 2
        value, first = (
            mode.expansion.value + float(halves @ penalty.penalties.in_total),
            np.concatenate([halves, slopes.value_by_theta]),
        )
        gradient = np.append(first, -value)
        hessian: Floats = np.zeros((len(gradient),) * 2)
        hessian[:-1, :-1] = mixed @ coef_slopes
        hessian[:m, :m] += np.diag(halves)
        hessian[m:-1, m:-1] += slopes.value_by_theta2
        hessian[-1] = hessian[:, -1] = -gradient

        saturated, saturated_gradient, saturated_hessian = likelihood.saturated(mode.theta, scale)
        value = (value / scale - saturated) / self.gamma
        gradient, hessian = gradient / (scale * self.gamma), hessian / (scale * self.gamma)
        gradient[m:] -= saturated_gradient / self.gamma
        hessian[m:, m:] -= saturated_hessian / self.gamma

        # (log|H + S| − log|S|₊) / 2, and the flat prior on what is not penalised.
        unpenalised = np.count_nonzero(self.free & ~self.penalised) if self.restricted else 0
        by_penalty, by_penalties = penalty.log_det_derivatives()
        value += (inverse.log_det - unpenalised * np.log(2 * np.pi * scale / self.gamma)) / 2
        gradient += np.concatenate([traces.single - by_penalty, slopes.trace_by_theta, [-unpenalised]]) / 2
        hessian[:m, :m] += (np.diag(traces.single) - traces.approximate_double() - by_penalties) / 2
        if penalty.correlated:
            jacobian, hessian = penalty.chain_rule(gradient, hessian)
            gradient, coef_slopes = gradient @ jacobian, coef_slopes @ jacobian[:-1, :-1]
        # The weights' own change comes last, as the Hessian knows nothing of it.
        value += mode.catching_up(slopes.trace_by_coef) / 2
        gradient[:-1] += slopes.trace_by_coef @ coef_slopes / 2
        return Score(value, gradient, hessian, value, coef_slopes)
