"""What a refit takes from the earlier fit: its smoothing parameters, and its terms if only the response is new."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygam_formula.data.frame import Column, Factor
from pygam_formula.design.source import Source
from pygam_formula.fitting.penalty import penalty_sources
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.specification import Specification
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import as_written

# How far a log smoothing parameter may start from its usual value. A search that starts where the criterion is flat
# tends to stay there, which is right only for the response that put it there.
_REACH, _REACH_FOR_NEW_RESPONSE = 10.0, 3.0
_OPTIONS_OF_TERMS = ("knots", "sp", "select", "para_pen", "min_sp", "discrete")
_TRAITS_OF_FAMILY = ("is_survival", "n_formulas", "constant_names")


def warm_started(plan: Plan, earlier: Fitted, is_new_response: bool) -> Plan:
    """Each penalty that the earlier fit had too starts where it ended there. Another family would need other ones."""
    if (plan.family.name, plan.family.links) != (earlier.family.name, earlier.family.links):
        return plan
    known = {
        (penalty.label, term.size): sp
        for term in earlier.terms
        for penalty, sp in zip(term.penalties, earlier.sp[term], strict=True)
    }
    log_sp = plan.log_sp.copy()
    for (term, penalty), shares in zip(penalty_sources(plan.rows.layout), plan.parameters.sharing, strict=False):
        if sp := known.get((penalty.label, term.size)):
            log_sp[shares > 0] = np.log(sp)
    reach = _REACH_FOR_NEW_RESPONSE if is_new_response else _REACH
    return replace(plan.starting_at(sp=np.clip(log_sp, plan.log_sp - reach, plan.log_sp + reach)), is_warm=True)


def has_same_response(earlier: Fitted, source: Source) -> bool:
    return earlier.observations is not None and np.array_equal(
        earlier.observations.response.y, source.observed.response.y
    )


def has_same_terms(earlier: Fitted, specification: Specification, source: Source) -> bool:
    """Whether building the terms would give the earlier ones again."""
    before, rows, training = earlier.specification, earlier.observations, source.training
    if before is None or rows is None or rows.is_sample or specification.context is not earlier.context:
        return False
    # A file with no history is from a release whose rules for building terms were others.
    if earlier.penalised.convergence.history is None:
        return False
    labels, earlier_labels = (
        [each for each in schema.variables if each != schema.response] for schema in (training.schema, earlier.schema)
    )
    return (
        all(getattr(before, name) is getattr(specification, name) for name in _OPTIONS_OF_TERMS)
        and _without_response(earlier.formula) == _without_response(specification.full_formula)
        and all(getattr(earlier.family, name) == getattr(source.family, name) for name in _TRAITS_OF_FAMILY)
        and labels == earlier_labels
        and np.array_equal(rows.response.used_rows, source.observed.response.used_rows)
        and all(_are_equal(rows.frame[label], training.frame[label]) for label in labels)
    )


def _without_response(formula: tuple[str, ...]) -> tuple[str, ...]:
    return (as_written(parse_formula(formula[0])[1]), *formula[1:])


def _are_equal(one: Column, other: Column) -> bool:
    if isinstance(one, Factor) and isinstance(other, Factor):
        return all(
            np.array_equal(mine, theirs) for mine, theirs in zip(vars(one).values(), vars(other).values(), strict=True)
        )
    return isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and np.array_equal(one, other)
