"""The plan of a fit: every choice of how a model is to be fitted, made once and in one place.

A plan is put together from parts that know nothing of one another: a likelihood, an iteration, the errors'
correlation, constraints on shapes and on the mean's range, and the blocks of parameters to search for. It never
changes. A later stage of a fit works from an edited copy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.correlation.series import Series
from pygam_formula.design.layout import Layout
from pygam_formula.design.rows import Rows
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family
from pygam_formula.fitting.barrier import ends_of_range
from pygam_formula.fitting.correlated_errors.sums import CorrelatedErrors
from pygam_formula.fitting.cox import PartialLikelihood
from pygam_formula.fitting.likelihood import Likelihood, RowLikelihood
from pygam_formula.fitting.penalty import penalties_of, penalty_sources
from pygam_formula.fitting.pirls import Pirls
from pygam_formula.fitting.rank import free_columns
from pygam_formula.fitting.ridge import RIDGE_SHARE, Ridge
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.smoothness.initial import first_log_sp
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import Neighbourhoods
from pygam_formula.fitting.smoothness.parameters import ParameterBlock, Parameters, shared_parameters
from pygam_formula.fitting.starting_values import StartingValues
from pygam_formula.fitting.working_model import NO_THETA, Quadratic, first_working_model, working_model
from pygam_formula.linalg.penalty import Penalties, TotalPenalty
from pygam_formula.progress import Progress

#: Least squares needs no iteration for the coefficients. The nested one finds them anew for each trial of the
#: smoothing parameters; performance iteration chooses the smoothing parameters anew for each step of theirs.
Iteration = Literal["least squares", "nested", "performance"]

# How far a log smoothing parameter may move from its start. By then the penalty is nothing, or everything.
_LOG_SP_RANGE = 25.0
# The same for a parameter of the errors. By then a correlation is within a millionth of its limit.
_CORRELATION_RANGE = 14.0


@dataclass(frozen=True, eq=False)
class Plan:
    """One model's rows, with all that is settled before the search for its smoothing parameters.

    Attributes:
        first: The working model at the family's starting values.
        free: False for the coefficients that others make redundant, which stay at zero.
        ridge_diagonal: That of the faint ridge of ridge.py.
        stops_at_boundary: Whether steps that keep leaving the mean's range are to raise ``BoundaryReached``.
        coef: The first coefficients; None if they are still to be found.
        is_warm: Whether the parameters start at those of a like fit, and so may be at the minimum already.
    """

    rows: Rows
    family: Family
    settings: Settings
    progress: Progress
    iteration: Iteration
    likelihood: Likelihood
    first: Quadratic
    penalties: Penalties
    free: Bools
    ridge_diagonal: Floats
    parameters: Parameters
    errors: CorrelatedErrors | None
    neighbourhoods: Neighbourhoods | None
    shapes: Shapes | None
    stops_at_boundary: bool
    coef: Floats | None
    is_warm: bool = False

    @property
    def log_sp(self) -> Floats:
        """The free log smoothing parameters at their start."""
        return self.parameters.blocks["sp"].start

    @property
    def theta(self) -> Floats:
        """The family's own parameters θ at their start."""
        return self.parameters.blocks["theta"].start

    @cached_property
    def penalty(self) -> TotalPenalty:
        """The total penalty at the start."""
        return TotalPenalty(self.penalties, self.parameters.sharing @ self.log_sp + self.parameters.fixed)

    @property
    def ridge(self) -> Ridge:
        assert self.coef is not None
        return Ridge(self.coef, self.ridge_diagonal)

    @cached_property
    def starts(self) -> StartingValues:
        return StartingValues(self.rows, self.family, self.theta, self._minimum_of)

    def starting_at(self, coef: Floats | None = None, **blocks: Floats) -> Plan:
        """This plan from other first coefficients, or other first values of the blocks that are named."""
        return replace(self, parameters=self.parameters.starting_at(**blocks), coef=self.coef if coef is None else coef)

    def by_exact_criterion(self) -> Plan:
        """This plan with REML itself in the place of fREML."""
        if self.settings.method != "fREML":
            return self
        settings, parameters = replace(self.settings, method="REML"), self.parameters
        return replace(
            self, settings=settings, iteration="nested", parameters=parameters.with_block("theta", is_searched=True)
        )

    def pirls(self, likelihood: Likelihood) -> Pirls:
        limit, scale = self.settings.control.max_inner_iterations, self.settings.scale
        return Pirls(likelihood, self.free, limit, scale, self.shapes, self.stops_at_boundary)

    def working_model(self, coef: Floats) -> Quadratic:
        quadratic = working_model(self.rows, self.family, coef, self.theta, self.errors)
        return self.ridge.added_to_model(quadratic)

    def _minimum_of(self, quadratic: Quadratic) -> Floats:
        return self.pirls(quadratic).least_squares(quadratic, self.penalty, self.theta).coef


def plan_fit(
    rows: Rows,
    family: Family,
    settings: Settings,
    progress: Progress,
    theta: Floats = NO_THETA,
    series: Series | None = None,
    neighbourhoods: Neighbourhoods | None = None,
) -> Plan:
    """``theta`` is where the family's own parameters start. The planning takes one pass over the rows."""
    layout, iteration = rows.layout, _iteration(family, settings)
    errors = CorrelatedErrors.at_start(settings.correlation, series) if settings.correlation else None
    first, penalties = _first_working_model(rows, family, theta, errors), penalties_of(layout)
    gram, information, order = first.at_centre.hessian.dense, first.typical_information, _order_of_precedence(layout)
    free, coef = free_columns(gram, penalties.penalised, order), None
    ridge = information * ~penalties.penalised * (0 if family.is_least_squares else RIDGE_SHARE)
    likelihood: Likelihood = RowLikelihood(rows, family)
    if family.has_partial_likelihood:
        likelihood, coef = PartialLikelihood.of(rows), np.zeros(layout.size)
        gram, information = likelihood.information_within_strata()
        free, ridge = free & free_columns(gram, penalties.penalised, order), RIDGE_SHARE * information

    sources = [penalty for _, penalty in penalty_sources(layout)]
    sharing, fixed = shared_parameters(sources, len(penalties) - len(sources))
    log_sp = first_log_sp(first.typical_information, penalties, sharing, layout, settings.is_marginal)
    blocks = {
        "sp": _sp_block(log_sp, sharing, [penalty.least_sp for penalty in sources]),
        # A working model knows nothing of θ, so performance iteration estimates it between searches.
        "theta": ParameterBlock(theta, *family.theta_bounds(), is_searched=iteration == "nested"),
        "correlation": _correlation_block(errors),
        "scale": ParameterBlock.around(np.log([settings.scale or 1.0]), np.inf, settings.searches_scale(family)),
    }
    return Plan(
        rows,
        family,
        settings,
        progress,
        iteration,
        likelihood,
        first,
        penalties,
        free,
        ridge,
        Parameters(blocks, sharing, fixed),
        errors,
        neighbourhoods,
        Shapes.of(layout),
        # Correlated errors and PQL have only working models, so no exact criterion could take over at the boundary.
        stops_at_boundary=bool(ends_of_range(family)) and not (errors or settings.is_pql),
        coef=coef,
    )


def _iteration(family: Family, settings: Settings) -> Iteration:
    if family.is_least_squares:
        return "least squares"
    return "performance" if settings.uses_working_models else "nested"


def _first_working_model(rows: Rows, family: Family, theta: Floats, errors: CorrelatedErrors | None) -> Quadratic:
    try:
        first = first_working_model(rows, family, theta, errors=errors)
    except np.linalg.LinAlgError:
        assert errors is not None
        raise FitError(
            f"{errors.structure.name} is numerically singular at its first values: some rows are too close for its "
            "range. Give a smaller value, or nugget=TRUE."
        ) from None
    if not (first.at_centre.hessian.is_finite() and np.isfinite(first.at_centre.value)):
        raise FitError("The data's sums of squares overflow. Rescale the largest variables, or the response.")
    return first


def _order_of_precedence(layout: Layout) -> Ints:
    """The working columns as in the formula, but a shaped curve's first. Without its line it would lose its shape."""
    is_free = np.repeat([term.inequalities is None for term in layout.terms], [term.size for term in layout.terms])
    return layout.positions[np.argsort(is_free, kind="stable")]


def _sp_block(log_sp: Floats, sharing: Floats, least: list[float]) -> ParameterBlock:
    """``least`` is each penalty's ``min_sp``."""
    lowest = log_sp - _LOG_SP_RANGE
    if any(least):
        floors = np.log((sharing[: len(least)].T * least).max(axis=1))
        log_sp, lowest = np.maximum(log_sp, floors), np.maximum(lowest, floors)
    return ParameterBlock(log_sp, lowest, log_sp + _LOG_SP_RANGE)


def _correlation_block(errors: CorrelatedErrors | None) -> ParameterBlock:
    is_estimated = errors is not None and errors.structure.n_estimated > 0
    return ParameterBlock.around(errors.structure.free if errors else np.empty(0), _CORRELATION_RANGE, is_estimated)
