"""The identifiability constraints other than sum-to-zero: zero at a point (``pc=``), or zero integral (``center=``)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.options import SmoothOptions, spec_error
from pygam_formula.terms.term import Margin

_QUADRATURE_POINTS = 16_384
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def chosen_constraint(builder: SmoothBuilder, options: SmoothOptions, data: Covariates) -> Floats | None:
    """The row whose product with the coefficients must be zero; None if that is the mean over the data."""
    if options.point is not None:
        functional = _at_point(builder, options.point, data)
    elif options.center == "integral":
        functional = reduce(np.kron, [_average(margin, data) for margin in builder.margins])
        functional = functional if builder.constraint is None else functional @ builder.constraint
    else:
        return None
    if not np.isfinite(functional).all() or not functional.any():
        raise spec_error(options.spec, "this point cannot fix the smooth's level. Choose one among the data.", "pc")
    return functional


def _at_point(builder: SmoothBuilder, point: Mapping[str, float], data: Covariates) -> Floats:
    names = [name for margin in builder.margins for name in margin.variables]
    for name in names:
        if data.levels(name) is not None:
            raise spec_error(data.spec, f"pc needs numeric covariates, but {name} is a factor.", "pc")
    with np.errstate(all="ignore"):
        return builder.matrix(Frame({name: np.array([point[name]]) for name in names}, 1))[0]


def _average(margin: Margin, data: Covariates) -> Floats:
    """A margin's mean over the box that its covariates span, or over what of it is within a boundary."""
    count = _QUADRATURE_POINTS ** (1 / len(margin.variables))
    rules = [_rule(name, count, data) for name in margin.variables]
    positions = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
    columns = {name: nodes[at] for name, (nodes, _), at in zip(margin.variables, rules, positions, strict=True)}
    weights = reduce(np.kron, [weights for _, weights in rules])
    values = margin.matrix(Frame(columns, len(weights)))
    defined = ~np.isnan(values[:, 0])
    return weights[defined] @ values[defined] / weights[defined].sum()


def _rule(name: str, count: float, data: Covariates) -> tuple[Column, Floats]:
    """About so many composite Gauss-Legendre nodes, with their weights; for a factor, each level once."""
    if (levels := data.levels(name)) is not None:
        return Factor(np.arange(len(levels)), levels), np.ones(len(levels))
    panels = max(int(count / len(_NODES)), 1)
    low, high = data.range(name)
    shares = (np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() / panels
    return low + (high - low) * shares, np.tile(_WEIGHTS, panels)
