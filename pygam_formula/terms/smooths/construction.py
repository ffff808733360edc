"""The steps that build a model's smooths: bases, then tensor products, then centring constraints.

Each step is taken for all the smooths together, so that centring costs at most two passes over the data.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.errors import warn
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.by import by_copies, varies
from pygam_formula.terms.smooths.covariates import Covariates, MeanRequest, pooled_means, renamed
from pygam_formula.terms.smooths.options import MarginOptions, SmoothOptions, read_options, spec_error
from pygam_formula.terms.smooths.random_effects import (
    curve_options,
    deviation_curves,
    random_curves,
    random_effect,
    random_margin,
)
from pygam_formula.terms.smooths.shapes import shaped_curve
from pygam_formula.terms.smooths.single_basis import BuildContext, basis_of, basis_smooth, only_penalty
from pygam_formula.terms.smooths.summed import summed
from pygam_formula.terms.smooths.tensor import count_blocks, t2_product, tensor_product
from pygam_formula.terms.term import Margin

_FACTOR_SMOOTHS = {"re": random_effect, "fs": random_curves, "sz": deviation_curves}
_QUADRATURE_POINTS = 16_384
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(eq=False)
class LinkedSmooths:
    """The basis and penalties that the smooths with one id share, or that a smooth without an id has to itself."""

    members: list[SmoothOptions]
    data: Covariates
    margins: list[SmoothBuilder] = field(default_factory=list)

    @property
    def options(self) -> SmoothOptions:
        return self.members[0]

    @property
    def is_tensor(self) -> bool:
        return self.options.spec.kind != "s"


def link_by_id(specs: Sequence[SmoothSpec], statistics: CovariateStatistics) -> list[LinkedSmooths]:
    """Gather one predictor's smooths by their ids. The first with an id defines the basis for all."""
    gathered: dict[object, list[SmoothOptions]] = {}
    for position, options in enumerate(map(read_options, specs)):
        members = gathered.setdefault(position if options.id is None else options.id, [])
        members.append(_following(members[0], options) if members else options)
    sets = []
    for first, *others in gathered.values():
        data = Covariates(statistics, first.spec, tuple(other.spec for other in others))
        data.check_types()
        sets.append(LinkedSmooths([first, *others], data))
    return sets


def build_smooths(
    sets: Sequence[LinkedSmooths], statistics: CovariateStatistics, context: BuildContext
) -> list[list[SmoothBuilder]]:
    """The centred smooths of each linked set, in the order of its members."""
    for linked in sets:
        linked.margins = _margins(linked, context)
        _count_coefficients(linked, context)
    pending = [(linked, position) for linked in sets for position in range(len(linked.margins))]
    margin_means = pooled_means([_margin_terms(*item) for item in pending])
    for (linked, position), means in zip(pending, margin_means, strict=True):
        linked.margins[position] = _centred_margin(linked, position, means)
    smooths = [_combined(linked) for linked in sets]
    requests = [_smooth_terms(linked, smooth) for linked, smooth in zip(sets, smooths, strict=True)]
    return [
        [_centred_smooth(linked, member, smooth, means) for member in linked.members]
        for linked, smooth, means in zip(sets, smooths, pooled_means(requests), strict=True)
    ]


def _following(first: SmoothOptions, later: SmoothOptions) -> SmoothOptions:
    ours, theirs = later.spec, first.spec
    if (ours.kind, len(ours.variables)) != (theirs.kind, len(theirs.variables)):
        message = f"it shares an id with {theirs.label}, so it needs the same constructor and number of covariates."
        raise spec_error(ours, message, "id")
    # An interaction's margins are centred as part of its basis; any other smooth is free to fix its own level.
    own = ("id",) if ours.kind == "ti" else ("id", "pc", "center")
    overruled = [name for name, value in ours.options.items() if name not in own and not _same(value, theirs, name)]
    if overruled:
        warn(
            f"{ours.label} shares an id with {theirs.label} and takes its arguments from it, so its own "
            f"{', '.join(overruled)} had no effect. Give them to {theirs.label}, or use another id."
        )
    names = dict(zip(theirs.variables, ours.variables, strict=True))
    margins = tuple(
        replace(margin, variables=tuple(map(names.__getitem__, margin.variables))) for margin in first.margins
    )
    return replace(first, spec=ours, margins=margins, point=later.point, center=later.center)


def _same(value: object, spec: SmoothSpec, name: str) -> bool:
    return repr(value) == repr(spec.options.get(name))


def _margins(linked: LinkedSmooths, context: BuildContext) -> list[SmoothBuilder]:
    options, data = linked.options, linked.data
    if linked.is_tensor:
        context.model_size.check(options.spec, math.prod(_least_size(margin) for margin in options.margins))
        return [_tensor_margin(margin, data, context) for margin in options.margins]
    if options.shape:
        return [shaped_curve(options, data, context)]
    if options.bases[0] in _FACTOR_SMOOTHS:
        return [_FACTOR_SMOOTHS[options.bases[0]](options, data, context)]
    return [basis_smooth(options.margins[0], data, context)]


def _least_size(margin: MarginOptions) -> int:
    return 1 if margin.bs in ("re", "fs", "sw") else max((margin.k or 1) - margin.centred, 1)


def _tensor_margin(options: MarginOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    if options.bs == "fs" and len(options.variables) == 1:
        # A factor smooth without its factor is a curve, and without its curve a random effect.
        is_factor = data.levels(options.variables[0]) is not None
        options = replace(options, bs="re") if is_factor else curve_options(options, options.variables, data)
    builder = (random_margin if options.bs == "re" else basis_smooth)(options, data, context)
    only_penalty(builder, options, data, "a tensor's margin")
    return builder


def _count_coefficients(linked: LinkedSmooths, context: BuildContext) -> None:
    groups = linked.margins[0].groups
    if groups is not None and not any(linked.data.is_summed(member.spec) for member in linked.members):
        return
    columns = math.prod(margin.size for margin in linked.margins) * (groups.count if groups else 1)
    penalties = sum(len(margin.penalties) for margin in linked.margins)
    if linked.options.spec.kind == "t2":
        penalties = count_blocks(linked.margins, linked.options.full)
    for member in linked.members:
        context.model_size.add(
            member.spec, columns, penalties, len(by_copies(member.spec, linked.data.statistics.sample))
        )


def _omits_constant(builder: SmoothBuilder) -> bool:
    basis = basis_of(builder)
    return basis is not None and basis.omits_constant and builder.needs_centring


def _margin_terms(linked: LinkedSmooths, position: int) -> MeanRequest:
    margin, options = linked.margins[position], linked.options
    by_its_mean = options.margins[position].centred and margin.needs_centring and not _has_own_level(options)
    return linked.data.pooled_terms(margin) if by_its_mean or _omits_constant(margin) else []


def _centred_margin(linked: LinkedSmooths, position: int, means: Floats | None) -> SmoothBuilder:
    margin = linked.margins[position]
    if means is not None:
        return margin.shifted(means) if _omits_constant(margin) else margin.constrained(means)
    needs_centring = linked.options.margins[position].centred and margin.needs_centring
    functional = _chosen_constraint(margin, linked.options, linked.data) if needs_centring else None
    return margin if functional is None else margin.constrained(functional)


def _combined(linked: LinkedSmooths) -> SmoothBuilder:
    options, data = linked.options, linked.data
    if linked.is_tensor:
        product = t2_product if options.spec.kind == "t2" else tensor_product
        return product(linked.margins, options, data).with_scaled_penalties(data.sample)
    (builder,) = linked.margins
    if options.margins[0].fx:
        return replace(builder, penalties=(), null_dimension=builder.size)
    return builder if options.bases[0] in _FACTOR_SMOOTHS else builder.with_scaled_penalties(data.sample)


def _has_own_level(options: SmoothOptions) -> bool:
    return options.point is not None or options.center == "integral"


def _is_centred(options: SmoothOptions, smooth: SmoothBuilder, statistics: CovariateStatistics) -> bool:
    """A numeric ``by`` makes the level identifiable, so then only the user's own choice constrains it."""
    chosen = next((name for name in ("pc", "center") if options.spec.options.get(name) is not None), None)
    if chosen is None:
        return smooth.needs_centring and not varies(options.spec.by, statistics)
    if not smooth.needs_centring and options.spec.kind != "ti":
        raise spec_error(options.spec, f"{chosen} does not apply, since this smooth has no level to fix.", chosen)
    return smooth.needs_centring


def _smooth_terms(linked: LinkedSmooths, smooth: SmoothBuilder) -> MeanRequest:
    statistics = linked.data.statistics
    wanted = any(_is_centred(member, smooth, statistics) and not _has_own_level(member) for member in linked.members)
    return linked.data.pooled_terms(smooth) if wanted else []


def _centred_smooth(
    linked: LinkedSmooths, member: SmoothOptions, smooth: SmoothBuilder, means: Floats | None
) -> SmoothBuilder:
    data = linked.data
    smooth = renamed(smooth, dict(zip(data.spec.variables, member.spec.variables, strict=True)))
    if _is_centred(member, smooth, data.statistics):
        if member is not linked.options:
            data = Covariates(data.statistics, member.spec, (data.spec, *data.linked))
        functional = _chosen_constraint(smooth, member, data) if _has_own_level(member) else means
        assert functional is not None
        smooth = smooth.constrained(functional)
    return summed(smooth, member.spec, data.statistics) if data.is_summed(member.spec) else smooth


def _chosen_constraint(builder: SmoothBuilder, options: SmoothOptions, data: Covariates) -> Floats | None:
    """The row whose product with the coefficients must be zero: the smooth at ``pc=``, or its integral (``center=``).

    None if that is the mean over the data.
    """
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
