"""A model's terms, named and ordered as mgcv's: for each predictor, the parametric terms and then the smooths."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.bases.mrf import MarkovRandomField
from pygam_formula.data.frame import Frame
from pygam_formula.data.schema import Schema
from pygam_formula.errors import warn
from pygam_formula.formula.specs import PredictorSpec, SmoothSpec
from pygam_formula.terms.boundaries import check_known_parts
from pygam_formula.terms.covariate_statistics import CovariateStatistics
from pygam_formula.terms.mixed import mixed_terms
from pygam_formula.terms.parametric import distinct_name, parametric_terms
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.by import by_copies, warn_of_missing_main_effects, with_differences
from pygam_formula.terms.smooths.construction import build_smooths, link_by_id
from pygam_formula.terms.smooths.limits import ModelSize
from pygam_formula.terms.smooths.options import SmoothOptions, spec_error
from pygam_formula.terms.smooths.side_constraints import Smooth, with_side_constraints
from pygam_formula.terms.smooths.single_basis import BuildContext
from pygam_formula.terms.term import Penalty, Term


def build_terms(
    predictors: Sequence[PredictorSpec],
    statistics: CovariateStatistics,
    *,
    knots: Mapping[str, Any] | None = None,
    select: bool = False,
    context: Mapping[str, Any] | None = None,
) -> tuple[Term, ...]:
    predictors = with_differences(predictors, statistics.sample)
    by_predictor = [link_by_id(predictor.smooths, statistics) for predictor in predictors]
    parametric = [parametric_terms(predictor, statistics.sample) for predictor in predictors]
    model_size = ModelSize(sum(term.size for terms in parametric for term in terms))
    _warn_of_unused_knots(knots or (), predictors)
    build_context = BuildContext(knots or {}, context or {}, model_size)
    builders = iter(build_smooths([linked for sets in by_predictor for linked in sets], statistics, build_context))
    terms: list[Term] = []
    for number, (predictor, sets) in enumerate(zip(predictors, by_predictor, strict=True)):
        built = [pair for linked in sets for pair in zip(linked.members, next(builders), strict=True)]
        position = {id(spec): at for at, spec in enumerate(predictor.smooths)}
        built.sort(key=lambda pair: position[id(pair[0].spec)])
        own = [_renumbered(term, number) for term in parametric[number]]
        mixed = mixed_terms(predictor.random, statistics.sample)
        own += _smooth_terms(built, number, parametric[number], mixed, statistics.sample, select)
        own += [_renumbered(term, number) for term in mixed]
        sharers = predictor.shared_by
        terms += [replace(term, predictor=sharers[0], shared_by=sharers) for term in own] if sharers else own
    check_known_parts(terms)
    return tuple(terms)


def _warn_of_unused_knots(knots: Iterable[str], predictors: Sequence[PredictorSpec]) -> None:
    covariates = {name for predictor in predictors for spec in predictor.smooths for name in spec.variables}
    for name in knots:
        if name not in covariates:
            warn(f"The knots for {name!r} were not used, since no smooth has that covariate. Leave them out.")


def _renumbered(term: Term, predictor: int) -> Term:
    if not predictor:
        return term
    names = tuple(f"{name}.{predictor}" for name in term.coef_names)
    penalties = tuple(replace(penalty, label=f"{penalty.label}.{predictor}") for penalty in term.penalties)
    return replace(term, label=f"{term.label}.{predictor}", coef_names=names, penalties=penalties, predictor=predictor)


def _smooth_terms(
    built: Sequence[tuple[SmoothOptions, SmoothBuilder]],
    number: int,
    parametric: Sequence[Term],
    mixed: Sequence[Term],
    sample: Frame,
    select: bool,
) -> list[Term]:
    _refuse_duplicates([options for options, _ in built])
    smooths, names, uses = [], [], Counter[str]()
    for options, builder in built:
        spec = options.spec
        builder = _with_smoothing_parameters(
            _with_null_penalty(builder) if select else builder, options, number, len(builder.penalties)
        )
        for suffix, by in by_copies(spec, sample).items():
            names.append((distinct_name(_label(options, number) + suffix, uses), options.bases))
            smooths.append(Smooth(spec, builder, by))
    smooths = with_side_constraints(smooths, parametric, sample)
    terms = [_term(smooth, label, bases, number) for smooth, (label, bases) in zip(smooths, names, strict=True)]
    warn_of_missing_main_effects([options for options, _ in built], [*parametric, *terms, *mixed], sample)
    return terms


def _label(options: SmoothOptions, predictor: int) -> str:
    spec = options.spec
    # mgcv names an adaptive surface after the tensor product that it is inside.
    kind = "te" if options.bases == ("ad",) and len(spec.variables) == 2 else spec.kind
    return f"{kind}{f'.{predictor}' if predictor else ''}({','.join(spec.variables)})"


def _refuse_duplicates(smooths: Sequence[SmoothOptions]) -> None:
    seen: dict[object, SmoothSpec] = {}
    for options in smooths:
        spec = options.spec
        key = (spec.kind, spec.by, frozenset((frozenset(margin.variables), margin.bs) for margin in options.margins))
        if key in seen:
            raise spec_error(spec, f"the formula already has {seen[key].label} with this basis. Remove one of them.")
        seen[key] = spec


def _with_null_penalty(builder: SmoothBuilder) -> SmoothBuilder:
    """Add a ridge on the functions that no penalty touches (Marra and Wood 2011)."""
    if not builder.penalties or not builder.null_dimension:
        return builder
    total = sum(penalty.matrix for penalty in builder.penalties)
    free = np.linalg.eigh(total).eigenvectors[:, : builder.null_dimension]
    return replace(builder, penalties=(*builder.penalties, Penalty("", free @ free.T, free.shape[1])), null_dimension=0)


def _with_smoothing_parameters(
    builder: SmoothBuilder, options: SmoothOptions, predictor: int, own_count: int
) -> SmoothBuilder:
    """Attach ``sp`` and ``id``. ``sp`` may leave out the penalty that selection added to the smooth's own."""
    values = options.sp or ()
    if options.sp is not None and len(values) not in (own_count, len(builder.penalties)):
        message = f"sp needs one value for each penalty, {len(builder.penalties)} in all, not {len(values)}."
        raise spec_error(options.spec, message, "sp")
    penalties = tuple(
        replace(
            penalty,
            sp=values[position] if position < len(values) and values[position] >= 0 else None,
            id=None if options.id is None else f"{predictor}:{options.id}:{position}",
        )
        for position, penalty in enumerate(builder.penalties)
    )
    return replace(builder, penalties=penalties)


def _term(smooth: Smooth, label: str, bases: tuple[str, ...], predictor: int) -> Term:
    builder = smooth.builder
    penalties = [penalty for penalty in builder.penalties if penalty.rank]
    if len(penalties) == 1:
        suffixes = [""]
    elif any(penalty.label for penalty in penalties):
        suffixes = [penalty.label for penalty in penalties]
    else:
        suffixes = [str(position + 1) for position in range(len(penalties))]
    size = builder.size * (builder.groups.count if builder.groups else 1)
    return Term(
        label=label,
        kind=smooth.spec.kind,
        coef_names=tuple([f"{label}.{position}" for position in range(1, size + 1)]),
        covariates=smooth.spec.variables,
        margins=builder.margins,
        basis=bases,
        constraint=builder.constraint,
        by=smooth.by,
        groups=builder.groups,
        penalties=tuple(replace(p, label=label + suffix) for p, suffix in zip(penalties, suffixes, strict=True)),
        inequalities=builder.inequalities,
        predictor=predictor,
        null_dimension=builder.null_dimension,
        random_factors=builder.random_factors,
        is_summed=builder.is_summed,
    )


def with_mapped_regions(schema: Schema, terms: Sequence[Term]) -> Schema:
    """The schema in which a factor that only fields on one map use has all that map's regions as its levels.

    A Markov random field also estimates the regions that have no rows.
    """
    maps: dict[str, set[tuple[str, ...] | None]] = defaultdict(set)
    for term in terms:
        fields = {
            margin.variables[0]: basis.regions
            for margin in term.margins
            if isinstance(basis := getattr(margin, "basis", None), MarkovRandomField)
        }
        for name in term.variables:
            maps[name].add(fields.get(name))
    variables = dict(schema.variables)
    for name, (regions, *others) in maps.items():
        if regions and not others:
            variables[name] = replace(variables[name], levels=regions)
    return replace(schema, variables=variables)
