"""Draws from the coefficients' normal posterior, and of the means and new responses that follow from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_count, checked_flag, generator
from pygam_formula.arrays import Floats, Ints
from pygam_formula.columns.values import LOGICAL_LEVELS, Categories
from pygam_formula.data.table import read_table
from pygam_formula.errors import GAMError, require_one_of, warn
from pygam_formula.families.distributions import too_large_to_draw
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import in_blocks, predictor_rows, row_width
from pygam_formula.inference.prediction.new_data import NewData, lacks_groups, read_new_data
from pygam_formula.inference.prediction.new_groups import NewGroups, random_terms
from pygam_formula.inference.prediction.predict import chosen_terms
from pygam_formula.inference.scales import Mean, back_transformed, check_back_transform, models_by_row
from pygam_formula.memory import require_memory
from pygam_formula.terms.term import Term

# Beyond this a draw that is no number has overflowed. Elsewhere it is of a mean outside the family's range.
_HUGE_PREDICTOR = 20.0


def sample(
    fitted: Fitted,
    data: Any,
    count: int,
    what: str,
    seed: Any,
    *,
    exclude: Any,
    offset: Any,
    unconditional: bool,
    back_transform: bool,
) -> pd.DataFrame:
    require_one_of("what", what, ("coef", "mean", "response"))
    count, rng, terms = checked_count("n", count), generator(seed), chosen_terms(fitted, None, exclude)
    if what == "coef" and not (data is None and exclude is None and offset is None and back_transform is False):
        raise GAMError('what="coef" has no use for data, exclude, offset or back_transform. Leave them out.')
    check_back_transform(fitted, back_transform)
    _check_size(len(fitted.coef), count)
    covariance = fitted.covariance(checked_flag("unconditional", unconditional))
    coef = fitted.coef[:, None] + covariance.draw(rng, count)
    if what == "coef":
        return pd.DataFrame(coef, fitted.coef_names, pd.RangeIndex(count, name="draw"))

    errors = fitted.theta_errors
    theta = None if errors is None else fitted.theta[:, None] + errors.draw(coef - fitted.coef[:, None], rng)
    needs: dict[str, Any] = {"with_sizes": what == "response", "with_response": fitted.family.second_column == "family"}
    new_data = read_new_data(fitted, data, terms, "sample()", offset=offset, **needs)
    effects = _new_effects(fitted, terms, data, new_data, rng, count, what == "response")
    noise = rng if what == "response" else None
    table = _drawn(fitted, terms, new_data, coef, effects, theta, noise, data is None, back_transform)
    return _with_class_names(fitted, table) if what == "response" else table


def simulate(fitted: Fitted, data: Any, count: int, seed: Any, offset: Any) -> pd.DataFrame:
    """Responses at the estimates, in the form in which the fit was given them."""
    count, rng, family = checked_count("n", count), generator(seed), fitted.family
    needs: dict[str, Any] = {"with_sizes": True, "with_response": family.second_column == "family"}
    new_data = read_new_data(fitted, data, fitted.terms, "simulate()", offset=offset, **needs)
    _check_size(len(fitted.coef), count)
    coef = np.broadcast_to(fitted.coef[:, None], (len(fitted.coef), count))
    effects = _new_effects(fitted, fitted.terms, data, new_data, rng, count, True)
    table = _drawn(fitted, fitted.terms, new_data, coef, effects, None, rng, data is None)
    if family.second_column != "failures":
        return _with_class_names(fitted, table)
    response = fitted.schema.variables[fitted.schema.response]
    if len(response.suffixes) == 2:
        trials = new_data.labelled(np.broadcast_to(new_data.sizes, new_data.frame.size)).to_numpy()[:, None]
        successes = (table * trials).round()
        return pd.concat({"successes": successes, "failures": trials - successes}, axis=1)
    return table if response.levels in (None, LOGICAL_LEVELS) else _named(table, response.levels or ())


def _new_effects(
    fitted: Fitted,
    terms: Sequence[Term],
    data: Any,
    new_data: NewData,
    rng: np.random.Generator,
    count: int,
    of_responses: bool,
) -> Floats | None:
    """Those of new groups, (K, draws, n), if there are any.

    Where the data lack a grouping, each response is of a group of its own, and a mean is the typical group's.
    """
    if data is None:
        return None
    present = set(read_table(data).names)
    terms = [term for term in random_terms(fitted, terms) if of_responses or not lacks_groups(fitted, term, present)]

    def codes(label: str) -> Ints:
        if not present.issuperset(fitted.schema.columns_of(label)):
            return np.arange(new_data.frame.size)
        values = fitted.schema.evaluate(data, [label], fitted.context).values[label]
        return pd.factorize(values.codes if isinstance(values, Categories) else values)[0][new_data.complete]

    _check_size(new_data.frame.size * fitted.family.n_predictors, count)
    return NewGroups(fitted, terms).draw(new_data.frame, codes, rng, count)


def _drawn(
    fitted: Fitted,
    terms: Sequence[Term],
    new_data: NewData,
    coef: Floats,
    effects: Floats | None,
    theta: Floats | None,
    noise: np.random.Generator | None,
    are_own_rows: bool,
    back_transform: bool = False,
) -> pd.DataFrame:
    """The means under each column of ``coef``; or, with ``noise``, a response."""
    count, draws = coef.shape[1], pd.RangeIndex(coef.shape[1], name="draw")
    names = fitted.family.mean_names if noise is None or fitted.family.n_responses > 1 else None
    _check_size(len(new_data.index) * len(names or [0]), count)
    with np.errstate(all="ignore"):
        values = np.full((len(names or [0]), count, new_data.frame.size), np.nan)
        scores = _correlated_scores(fitted, noise, count) if noise and are_own_rows else None
        scores = None if scores is None else scores[:, new_data.complete]
        for rows, model in models_by_row(fitted, new_data.response):
            own = None if effects is None else effects[..., rows]
            for span, drawn in _outcomes(model, terms, new_data.take(rows), coef, own, theta, noise, scores):
                values[..., span if isinstance(rows, slice) else rows[span]] = drawn
        if back_transform:
            values[0] = back_transformed(fitted, values[0])
    columns = draws if names is None else pd.MultiIndex.from_product([names, draws])
    return new_data.labelled(values.reshape(len(columns), new_data.frame.size), columns)


def _correlated_scores(fitted: Fitted, rng: np.random.Generator, count: int) -> Floats | None:
    """Standard normal values with the errors' correlation, as (draws, the fit's rows); None if there is none."""
    if not fitted.correlation:
        return None
    rows = fitted.rows("sample()")
    if rows.series is None:
        warn("The release that saved this model did not keep its series, so the draws' errors are independent.")
        return None
    scores = rng.standard_normal((rows.frame.size, count))
    scores[rows.response.used_rows] = rows.series.unsorted(fitted.correlation.draw(rows.series, rng, count))
    return scores.T


def _outcomes(
    fitted: Fitted,
    terms: Sequence[Term],
    new_data: NewData,
    coef: Floats,
    effects: Floats | None,
    theta: Floats | None,
    rng: np.random.Generator | None,
    scores: Floats | None,
) -> Iterator[tuple[slice, Floats]]:
    """Means, or with ``rng`` responses, by runs of rows. Normal ``scores`` set the responses' quantiles.

    ``theta`` has a column for each draw of ``coef``, unless the family's own parameters are taken as known.
    """
    family, frame, sizes = fitted.family, new_data.frame, new_data.new_sizes
    width = len(family.mean_names or [0]) if rng is None else family.n_responses

    def predictors(span: slice) -> Floats:
        eta = np.stack([rows.value(coef).T for rows in predictor_rows(fitted, terms, frame.take(span))])
        eta = eta if effects is None else eta + effects[..., span]
        return eta if new_data.offset is None else eta + new_data.offset[:, None, span]

    def outcomes(model: Fitted, eta: Floats, span: slice, draws: slice) -> Floats:
        if rng is None:
            return Mean(model).values(eta.reshape(len(eta), -1)).reshape(width, *eta.shape[1:])
        responses = family.distribution(eta, model.theta, model.scale, sizes[span])
        drawn = responses.draw(rng) if scores is None else responses.quantile(special.ndtr(scores[draws, span]))
        if (~np.isfinite(drawn) & (eta > _HUGE_PREDICTOR).any(axis=0)).any():
            raise too_large_to_draw()
        return drawn

    models = {(0, coef.shape[1]): fitted}
    if theta is not None:
        models = {(draw, draw + 1): replace(fitted, theta=own) for draw, own in enumerate(theta.T)}
    for span, eta in in_blocks(predictors, frame.size, width * coef.shape[1] + row_width(terms)):
        parts = [outcomes(model, eta[:, slice(*draws)], span, slice(*draws)) for draws, model in models.items()]
        yield span, np.concatenate(parts, axis=-2)


def _with_class_names(fitted: Fitted, codes: pd.DataFrame) -> pd.DataFrame:
    if not fitted.family.has_classes or fitted.schema.variables[fitted.schema.response].levels is None:
        return codes
    return _named(codes - fitted.family.first_code, fitted.family.mean_names or ())


def _named(codes: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    names, positions = np.array([*classes, None], dtype=object), np.nan_to_num(codes.to_numpy(), nan=-1).astype(int)
    return pd.DataFrame(names[positions], codes.index, codes.columns, dtype=object)


def _check_size(rows: int, count: int) -> None:
    require_memory("The draws", rows, count, "Ask for fewer, or for fewer rows.")
