"""Specs to drafts: bases, products and centring, with at most two passes over the data for a whole model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import warn
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.by import multipliers, varies
from pygam_formula.terms.smooths.centring import chosen_functional
from pygam_formula.terms.smooths.covariates import Covariates, pooled_means, renamed
from pygam_formula.terms.smooths.options import MarginOptions, SmoothOptions, read_options, spec_error
from pygam_formula.terms.smooths.random_effects import deviation_curves, random_curves, random_effect, random_margin
from pygam_formula.terms.smooths.shapes import shaped_curve
from pygam_formula.terms.smooths.single_basis import BuildContext, basis_of, draft_basis, only_penalty
from pygam_formula.terms.smooths.t2 import count_blocks, ridge_product
from pygam_formula.terms.smooths.tensor import tensor_product
from pygam_formula.terms.term import Term

_ON_FACTORS = {"re": random_effect, "fs": random_curves, "sz": deviation_curves}


@dataclass(eq=False)
class Plan:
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


def link(specs: Sequence[SmoothSpec], statistics: CovariateStatistics) -> list[Plan]:
    """Gather one predictor's smooths by their ids. The first with an id defines the basis for all."""
    gathered: dict[object, list[SmoothOptions]] = {}
    for position, options in enumerate(map(read_options, specs)):
        members = gathered.setdefault(position if options.id is None else options.id, [])
        members.append(_following(members[0], options) if members else options)
    plans = []
    for first, *others in gathered.values():
        data = Covariates(statistics, first.spec, tuple(other.spec for other in others))
        data.check_types()
        plans.append(Plan([first, *others], data))
    return plans


def draft_smooths(
    plans: Sequence[Plan], statistics: CovariateStatistics, setting: BuildContext
) -> list[list[SmoothBuilder]]:
    """For each plan, each of its members' centred drafts."""
    for plan in plans:
        plan.margins = _margins(plan, setting)
        _spend(plan, setting)
    pending = [(plan, position) for plan in plans for position in range(len(plan.margins))]
    for (plan, position), means in zip(
        pending, pooled_means(statistics, [_margin_probes(*item) for item in pending]), strict=True
    ):
        plan.margins[position] = _centred_margin(plan, position, means)
    wholes = [_whole(plan) for plan in plans]
    requests = [_whole_probes(plan, whole) for plan, whole in zip(plans, wholes, strict=True)]
    return [
        [_centred_whole(plan, member, whole, means) for member in plan.members]
        for plan, whole, means in zip(plans, wholes, pooled_means(statistics, requests), strict=True)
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


def _margins(plan: Plan, setting: BuildContext) -> list[SmoothBuilder]:
    options, data = plan.options, plan.data
    if plan.is_tensor:
        setting.budget.check(options.spec, math.prod(_least_size(margin) for margin in options.margins))
        return [_tensor_margin(margin, data, setting) for margin in options.margins]
    if options.shape:
        return [shaped_curve(options, data, setting)]
    if options.bases[0] in _ON_FACTORS:
        return [_ON_FACTORS[options.bases[0]](options, data, setting)]
    return [draft_basis(options.margins[0], data, setting)]


def _least_size(margin: MarginOptions) -> int:
    return 1 if margin.bs == "re" else max((margin.k or 1) - margin.centred, 1)


def _tensor_margin(options: MarginOptions, data: Covariates, setting: BuildContext) -> SmoothBuilder:
    draft = (random_margin if options.bs == "re" else draft_basis)(options, data, setting)
    only_penalty(draft, options, data, "a tensor's margin")
    return draft


def _spend(plan: Plan, setting: BuildContext) -> None:
    if plan.margins[0].groups is not None:
        return
    columns = math.prod(margin.size for margin in plan.margins)
    penalties = sum(len(margin.penalties) for margin in plan.margins)
    if plan.options.spec.kind == "t2":
        penalties = count_blocks(plan.margins, plan.options.full)
    for member in plan.members:
        setting.budget.spend(
            member.spec, columns, penalties, len(multipliers(member.spec, plan.data.statistics.sample))
        )


def _omits_constant(draft: SmoothBuilder) -> bool:
    basis = basis_of(draft)
    return basis is not None and basis.omits_constant and draft.needs_centring


def _margin_probes(plan: Plan, position: int) -> list[Term]:
    margin, options = plan.margins[position], plan.options
    by_its_mean = options.margins[position].centred and margin.needs_centring and not _has_own_level(options)
    return plan.data.probes(margin) if by_its_mean or _omits_constant(margin) else []


def _centred_margin(plan: Plan, position: int, means: Floats | None) -> SmoothBuilder:
    margin = plan.margins[position]
    if means is not None:
        return margin.shifted(means) if _omits_constant(margin) else margin.constrained(means)
    if plan.options.margins[position].centred and margin.needs_centring:
        return margin.constrained(_required(chosen_functional(margin, plan.options, plan.data)))
    return margin


def _whole(plan: Plan) -> SmoothBuilder:
    options, data = plan.options, plan.data
    if plan.is_tensor:
        product = ridge_product if options.spec.kind == "t2" else tensor_product
        return product(plan.margins, options, data).with_scaled_penalties(data.sample)
    (draft,) = plan.margins
    if options.margins[0].fx:
        return replace(draft, penalties=(), null_dimension=draft.size)
    return draft if options.bases[0] in _ON_FACTORS else draft.with_scaled_penalties(data.sample)


def _has_own_level(options: SmoothOptions) -> bool:
    return options.point is not None or options.center == "integral"


def _is_centred(options: SmoothOptions, whole: SmoothBuilder, statistics: CovariateStatistics) -> bool:
    """A numeric ``by`` makes the level identifiable, so then only the user's own choice constrains it."""
    chosen = next((name for name in ("pc", "center") if options.spec.options.get(name) is not None), None)
    if chosen is None:
        return whole.needs_centring and not varies(options.spec.by, statistics)
    if not whole.needs_centring and options.spec.kind != "ti":
        raise spec_error(options.spec, f"{chosen} does not apply, since this smooth has no level to fix.", chosen)
    return whole.needs_centring


def _whole_probes(plan: Plan, whole: SmoothBuilder) -> list[Term]:
    statistics = plan.data.statistics
    wanted = any(_is_centred(member, whole, statistics) and not _has_own_level(member) for member in plan.members)
    return plan.data.probes(whole) if wanted else []


def _centred_whole(plan: Plan, member: SmoothOptions, whole: SmoothBuilder, means: Floats | None) -> SmoothBuilder:
    data = plan.data
    whole = renamed(whole, dict(zip(data.spec.variables, member.spec.variables, strict=True)))
    if not _is_centred(member, whole, data.statistics):
        return whole
    if member is not plan.options:
        data = Covariates(data.statistics, member.spec, (data.spec, *data.linked))
    functional = chosen_functional(whole, member, data)
    return whole.constrained(_required(means if functional is None else functional))


def _required(functional: Floats | None) -> Floats:
    assert functional is not None
    return np.asarray(functional)
