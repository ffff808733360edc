"""Smooths on factors: random effects (``re``), random curves (``fs``) and deviations from a common curve (``sz``)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import numbers
from pygam_formula.errors import DataError, warn
from pygam_formula.terms.given_penalties import read_penalties
from pygam_formula.terms.parametric import Contrasts, Indicators, Numbers
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.limits import check_grouped
from pygam_formula.terms.smooths.options import MarginOptions, SmoothOptions, spec_error
from pygam_formula.terms.smooths.reparameterisation import split_orthogonally
from pygam_formula.terms.smooths.single_basis import BuildContext, basis_smooth, only_penalty
from pygam_formula.terms.term import Groups, Penalty


def random_effect(options: SmoothOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    """Independent coefficients of ``~ a:b - 1``, kept as groups unless the user gives their precision matrices."""
    (asked,) = options.margins
    factors, slopes = _sorted_by_type(asked, data)
    if len(asked.variables) == 1 and slopes:
        _warn_of_integer_slope(slopes[0], data)
    if not factors or _precisions(asked) is not None:
        return random_margin(asked, data, context).with_scaled_penalties(data.sample)
    margins = tuple(map(Numbers, slopes))
    return _grouped(SmoothBuilder(margins, 1, (Penalty("", np.eye(1), 1),), 0), factors, asked, data)


def random_margin(options: MarginOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    """A random effect with its indicator columns written out."""
    factors, _ = _sorted_by_type(options, data)
    size = math.prod(factors.values())
    context.model_size.check(data.spec, size)
    penalties: tuple[Penalty, ...]
    if (given := _precisions(options)) is None:
        penalties, rank = (Penalty("", np.eye(size), size),), size
    elif penalties := read_penalties(given, size):
        rank = int(np.linalg.matrix_rank(sum(p.matrix / np.abs(p.matrix).max() for p in penalties), hermitian=True))
    else:
        message = f"xt's S must be a list of symmetric, positive semi-definite matrices, each {size} × {size}."
        raise spec_error(data.spec, message, "xt")
    # R varies the first variable fastest, and a term its last margin.
    margins = tuple(
        Indicators(name, 0, factors[name]) if name in factors else Numbers(name) for name in reversed(options.variables)
    )
    return SmoothBuilder(
        margins,
        size,
        penalties,
        size - rank,
        needs_centring=False,
        takes_side_constraints=False,
        random_factors=tuple(factors),
    )


def random_curves(options: SmoothOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    """A curve for each level: one penalty on the roughness of all, and a ridge on each unpenalised function."""
    (asked,) = options.margins
    factors, curve = _curve_for_each_level(asked, data, context)
    if len(factors) > 1:
        raise spec_error(data.spec, f'bs="fs" takes one factor, not {len(factors)}. Combine them into one column.')
    curve = split_orthogonally(curve, data.sample)
    (penalised,) = curve.penalties
    ridges = [Penalty("", np.diag(unit), 1) for unit in np.eye(curve.size)[penalised.rank :]]
    return _grouped(replace(curve, penalties=(penalised, *ridges), null_dimension=0), factors, asked, data)


def deviation_curves(options: SmoothOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    """A curve for each combination of levels, summing to zero over each factor; with an id, all equally smooth."""
    (asked,) = options.margins
    factors, curve = _curve_for_each_level(asked, data, context)
    if min(factors.values()) < 2:
        raise DataError(
            f"{data.spec.label} compares levels, but {min(factors, key=factors.__getitem__)!r} has only one."
        )
    free = math.prod(count - 1 for count in factors.values())
    shared = options.id is not None
    context.model_size.check(data.spec, free * curve.size, 1 if shared else math.prod(factors.values()))
    (penalty,) = curve.with_scaled_penalties(data.sample).penalties
    contrasts: list[Any] = [np.vstack([np.eye(count - 1), -np.ones(count - 1)]) for count in factors.values()]
    coding = reduce(np.kron, contrasts)
    weights = [(coding.T @ coding, free)] if shared else [(np.outer(row, row), 1) for row in coding]
    return SmoothBuilder(
        (*map(Contrasts, factors, contrasts), *curve.as_margins()),
        free * curve.size,
        tuple(
            replace(penalty, matrix=_in_blocks(weight, penalty.matrix), rank=rank * penalty.rank)
            for weight, rank in weights
        ),
        free * curve.null_dimension,
        needs_centring=False,
        takes_side_constraints=False,
    )


def _in_blocks(weights: Floats, block: Floats) -> Floats:
    """The Kronecker product, writing only the blocks whose weight is not zero."""
    product = np.zeros((len(weights), len(block)) * 2)
    rows, columns = np.nonzero(weights)
    product[rows, :, columns] = weights[rows, columns, None, None] * block
    return product.reshape(len(weights) * len(block), -1)


def _grouped(
    builder: SmoothBuilder, factors: dict[str, int], options: MarginOptions, data: Covariates
) -> SmoothBuilder:
    if options.fx:
        message = f'bs="{options.bs}" is identified by its penalty. For fixed effects, use a plain term or by=.'
        raise spec_error(data.spec, message, "fx")
    groups = Groups(tuple(factors), math.prod(factors.values()))
    check_grouped(data.spec, groups.count * builder.size)
    scaled = builder.with_scaled_penalties(data.sample)
    return replace(
        scaled, groups=groups, needs_centring=False, takes_side_constraints=False, random_factors=groups.variables
    )


def _sorted_by_type(options: MarginOptions, data: Covariates) -> tuple[dict[str, int], tuple[str, ...]]:
    """The factors, with their numbers of levels; and the numeric variables."""
    factors = {name: len(levels) for name in options.variables if (levels := data.levels(name)) is not None}
    return factors, tuple(name for name in options.variables if name not in factors)


def _curve_for_each_level(
    options: MarginOptions, data: Covariates, context: BuildContext
) -> tuple[dict[str, int], SmoothBuilder]:
    factors, covariates = _sorted_by_type(options, data)
    if not factors or not covariates:
        cure = "Wrap the grouping column in factor()" if covariates else 'For a factor alone, use bs="re"'
        raise spec_error(data.spec, f'bs="{options.bs}" needs a factor and a numeric covariate. {cure}.')
    inner = curve_options(options, covariates, data)
    curve = basis_smooth(inner, data, context)
    only_penalty(curve, inner, data, f'bs="{options.bs}"')
    return factors, curve


def curve_options(options: MarginOptions, covariates: tuple[str, ...], data: Covariates) -> MarginOptions:
    """The options of the basis that ``xt`` names for a factor smooth's curves."""
    name, xt = options.xt, None
    if isinstance(options.xt, Mapping):
        name, xt = options.xt.get("bs"), {key: value for key, value in options.xt.items() if key != "bs"} or None
    if not isinstance(name, str | None):
        raise spec_error(data.spec, 'xt must name a basis, as in xt="cr" or xt=list(bs="cr").', "xt")
    return replace(options, variables=covariates, bs=name or "tp", xt=xt)


def _warn_of_integer_slope(name: str, data: Covariates) -> None:
    values = numbers(data.sample[name])
    if (values == np.round(values)).all():
        warn(
            f"{data.spec.label}: {name!r} holds whole numbers, so it is being used as a single random slope. "
            f'For a random intercept per group, write s(factor({name}), bs="re").'
        )


def _precisions(options: MarginOptions) -> Any:
    return options.xt.get("S") if isinstance(options.xt, Mapping) else None
