"""One basis on its covariates: the whole of an ``s()``, or one margin of a tensor product or a factor smooth."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest, is_basis_class
from pygam_formula.bases.registry import BASES
from pygam_formula.errors import DataError, did_you_mean
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.given_penalties import is_penalty
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.limits import ModelSize
from pygam_formula.terms.smooths.options import SOAP_FILMS, MarginOptions, spec_error
from pygam_formula.terms.term import Penalty

#: The names for ``bs=`` that are constructions on factors rather than bases.
CONSTRUCTIONS = ("re", "fs", "sz")


@dataclass(frozen=True, eq=False)
class BuildContext:
    """What all of a model's smooths are built with: ``knots=``, ``context=`` and the model's size so far."""

    knots: Mapping[str, Any]
    user_objects: Mapping[str, Any]
    model_size: ModelSize


def basis_smooth(options: MarginOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    context.model_size.check(data.spec, _least_columns(options))
    kind = _basis_class(options.bs, data, context.user_objects)
    basis = kind.build(_request(kind, options, data, context.knots))
    margin = BasisMargin(options.variables, basis)
    if kind is not BASES.get(options.bs):
        _check_users_basis(margin, options.bs, data)
    scaling = None
    if basis.unit_columns:
        norms = basis.column_sizes(margin.matrix(data.sample))
        factors = 1 / np.where(norms > 0, norms, 1.0)
        matrices, scaling = basis.scaled_penalties(factors), np.diag(factors)
    else:
        matrices = basis.penalties()
    penalties = tuple(Penalty("", matrix, rank) for matrix, rank in zip(matrices, basis.ranks(), strict=True))
    size = len(matrices[0])
    null_dimension = size - penalties[0].rank if len(penalties) == 1 else basis.null_dimension()
    return SmoothBuilder((margin,), size, penalties, null_dimension, scaling, needs_centring=basis.needs_centring)


def _least_columns(options: MarginOptions) -> int:
    sizes = [k or 1 for k in (options.k, *options.further_k)]
    return sum(sizes) if options.bs in SOAP_FILMS else math.prod(sizes)


def basis_of(builder: SmoothBuilder) -> Basis | None:
    """The smooth's basis; None for a tensor product or a random effect."""
    margin = builder.margins[0] if len(builder.margins) == 1 else None
    return margin.basis if isinstance(margin, BasisMargin) else None


def only_penalty(builder: SmoothBuilder, options: MarginOptions, data: Covariates, role: str) -> Penalty:
    if len(builder.penalties) != 1:
        cures = {"so": 'Add a term with "sf" to one with "sw"', "sf": 'Give "sf" a boundary of one loop, or use "sw"'}
        cure = cures.get(options.bs, "Choose another basis")
        message = f'{role} takes one penalty, but bs="{options.bs}" has {len(builder.penalties)}. {cure}.'
        raise spec_error(data.spec, message, "bs")
    return builder.penalties[0]


def _basis_class(name: str, data: Covariates, context: Mapping[str, Any]) -> type[Basis]:
    own = {key: value for key, value in context.items() if is_basis_class(value)}
    known = BASES | own
    if name in known and inspect.isabstract(known[name]):
        missing = ", ".join(sorted(known[name].__abstractmethods__))
        raise spec_error(data.spec, f"the basis {name!r} must define {missing}.", "bs")
    if name in known:
        return known[name]
    if name in CONSTRUCTIONS:
        raise spec_error(data.spec, f'bs="{name}" cannot be part of another smooth. Use it in an s() of its own.', "bs")
    if name in context:
        raise spec_error(data.spec, f"context[{name!r}] must be a subclass of Basis, the class itself.", "bs")
    names = sorted([*known, *CONSTRUCTIONS])
    message = f"unknown basis {name!r}.{did_you_mean(name, names)} The bases are {', '.join(names)}."
    raise spec_error(data.spec, message, "bs")


def _request(kind: type[Basis], options: MarginOptions, data: Covariates, knots: Mapping[str, Any]) -> BasisRequest:
    spec, variables = data.spec, options.variables
    if kind.dimension not in (None, len(variables)):
        wanted = "one covariate" if kind.dimension == 1 else f"{kind.dimension} covariates"
        cure = "Use te() for a surface" if kind.dimension == 1 else "In te(), group the covariates with d="
        raise spec_error(spec, f'bs="{options.bs}" takes {wanted}, not {len(variables)}. {cure}.', "bs")
    levels = data.levels(variables[0])
    if kind.takes_factor and levels is None:
        raise DataError(
            f'{spec.label}: bs="{options.bs}" needs a factor, but {variables[0]!r} holds numbers. '
            f"Write factor({variables[0]})."
        )
    if not kind.takes_factor:
        data.require_numbers(variables)
    points = data.distinct(variables)
    if not kind.takes_factor:
        data.require_variation(variables, points)
    return BasisRequest(
        points=points,
        means=np.array([data.mean(name) for name in variables]),
        k=options.k,
        further_k=options.further_k,
        default_k=options.default_k,
        m=options.m,
        xt=options.xt,
        knots=None if kind.takes_factor else _knots(variables, data, knots),
        levels=levels,
        counts=data.counts(variables[0]),
        label=spec.label if variables == spec.variables else f"{','.join(variables)} in {spec.label}",
        span=spec.span,
        names=variables,
    )


def _knots(variables: tuple[str, ...], data: Covariates, knots: Mapping[str, Any]) -> Floats | None:
    given = [name for name in variables if knots.get(name) is not None]
    if not given:
        return None
    columns = [np.asarray(knots[name], dtype=float) for name in given]
    if len(given) < len(variables) or len({len(column) for column in columns}) > 1:
        raise spec_error(data.spec, f"knots are points, so give equally many for each of {', '.join(variables)}.")
    return np.column_stack(columns)


def _check_users_basis(margin: BasisMargin, name: str, data: Covariates) -> None:
    def require(condition: object, demand: str) -> None:
        if not condition:
            raise spec_error(data.spec, f"the basis {name!r} must {demand}.", "bs")

    require(isinstance(margin.basis, Basis), "return an instance of itself from build()")
    values = margin.matrix(data.sample)
    require(values.ndim == 2 and len(values) == data.sample.size, "return from evaluate() a row for each point")
    require(np.isfinite(values).all(), "return finite values from evaluate()")
    size, penalties = values.shape[1], margin.basis.penalties()
    shapes = {getattr(penalty, "shape", None) for penalty in penalties}
    require(shapes == {(size, size)}, f"return from penalties() a tuple of {size} × {size} arrays")
    require(all(map(is_penalty, penalties)), "have penalties that are symmetric, positive semi-definite and not zero")
