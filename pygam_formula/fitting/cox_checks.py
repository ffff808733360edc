"""Cox models that would fit without complaint, and answer another question than the one that was meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.rows import argument_expression
from pygam_formula.data.training import Training
from pygam_formula.errors import DataError, warn
from pygam_formula.families.baseline_hazard import Lifetimes, time_and_stratum
from pygam_formula.formula.syntax import Node, deparse, names_in

# An order that chance would have broken in this many rows is no accident; in the fewer, it is doubtful.
_EXPECTED_BREAKS, _DOUBTFUL_BREAKS = 10, 2
# More values than this, in the order of the times or with fractions, are neither chance nor labels.
_FEW_VALUES = 12
_SPLIT = (
    "For delayed entry, or for covariates or effects that change with time, split the follow-up into short "
    'intervals, and fit "event ~ s(start) + x + offset(log(stop - start))" with the poisson family.'
)


def check_cox_model(training: Training, lifetimes: Lifetimes) -> None:
    time, stratum = time_and_stratum(training.spec.expressions[training.spec.response])
    if _are_matched_sets(lifetimes):
        return
    if np.ptp(lifetimes.strata):
        is_factor = stratum is not None and deparse(stratum).startswith("as.numeric(factor(")
        _check_strata(training.spec.response, lifetimes, is_factor)
    _refuse_functions_of_time(training, time, lifetimes.y)


def _are_matched_sets(lifetimes: Lifetimes) -> bool:
    """Whether each stratum is one risk set, as in conditional logistic regression. Its time is then no outcome."""
    _, first, codes = np.unique(lifetimes.strata, return_index=True, return_inverse=True)
    has_both = np.bincount(codes, lifetimes.events) % np.bincount(codes) > 0
    return bool(has_both.mean() > 0.9 and (lifetimes.y == lifetimes.y[first][codes]).all())


def _refuse_functions_of_time(training: Training, time: Node, times: Floats) -> None:
    """A row is compared with others long before its own time, which is then still in the future."""
    if label := next(_functions_of_time(training, time, times), None):
        raise DataError(
            f"{label} depends on the follow-up time, {deparse(time)}. Each row would carry its own outcome back into "
            f"the earlier risk sets, and show a strong effect where there is none. Leave it out. {_SPLIT}"
        )


def _functions_of_time(training: Training, time: Node, times: Floats) -> Iterator[str]:
    """Those that are written in terms of it, and then columns that were computed from it beforehand."""
    response, expressions = training.spec.response, training.spec.expressions
    nodes = {repr(label): node for label, node in expressions.items() if label != response}
    if training.schema.offset and (node := argument_expression(training.schema.offset, training.table)):
        nodes["The offset"] = node
    if (stratum := time_and_stratum(expressions[response])[1]) is not None:
        nodes["The stratum"] = stratum
    # Of a time such as exit - entry, one part alone is a fair covariate.
    parts = set(names_in(time)) & set(training.table.names)
    if parts and parts <= {name for node in nodes.values() for name in names_in(node)}:
        yield from (label for label, node in nodes.items() if parts & set(names_in(node)))

    columns = {repr(label): training.frame[label] for label in expressions if label != response}
    order = np.argsort(times)
    is_tie = np.diff(times[order]) == 0
    for label, column in {**columns, "The offset": training.offset}.items():
        if isinstance(column, np.ndarray) and column.ndim == 1:
            steps = np.diff(column[order])
            if np.count_nonzero(steps) > _FEW_VALUES and not steps[is_tie].any() and steps.min() * steps.max() >= 0:
                yield label


def _check_strata(label: str, lifetimes: Lifetimes, is_factor: bool) -> None:
    times, events = lifetimes.y, lifetimes.events
    strata, codes, sizes = np.unique(lifetimes.strata, return_inverse=True, return_counts=True)
    reading = f"The second column of {label!r} is taken as the stratum"
    if sizes.max() == 1:
        raise DataError(f"{reading}, and no two rows share one, so there is nothing to compare. {_SPLIT}")
    if not is_factor and (times <= lifetimes.strata).all():
        doubt = (
            f"{reading}, but the two look like start and stop times, which cox.ph does not take. {_SPLIT} For an "
            "interval that holds the event, use cnorm or clog. If it is a stratum, write it inside factor()."
        )
        if _are_start_and_stop(times, lifetimes.strata, strata):
            raise DataError(doubt)
        if (
            events @ (sizes[codes] == 1) > events.sum() / 2
            or _expected_breaks(times, lifetimes.strata) > _DOUBTFUL_BREAKS
        ):
            warn(doubt)
    if not events.all() and not (np.bincount(codes, events) % sizes).any():
        raise DataError(
            f"{reading}, and it parts the events from the censored times, so that those would count for nothing. If "
            "it is the status, make the time alone the response: weights= marks the events."
        )


def _are_start_and_stop(first: Floats, second: Floats, distinct: Floats) -> bool:
    """Given that no first is after its second. That alone may only mean that the strata are years, or numbered high."""
    has_fractions = np.count_nonzero(distinct % 1) > _FEW_VALUES
    return bool(_expected_breaks(first, second) > _EXPECTED_BREAKS or has_fractions or np.mean(first == 0) > 0.5)


def _expected_breaks(first: Floats, second: Floats) -> float:
    """In how many rows the first would be after the second, if the two were paired by chance."""
    return float(np.searchsorted(np.sort(second), first).mean())
