"""Predictions on every scale, with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag, checked_level
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.grids import ESTIMATES, named_terms
from pygam_formula.inference.integration import Integrated
from pygam_formula.inference.pooling import poolable
from pygam_formula.inference.prediction.intervals import NewResponses
from pygam_formula.inference.prediction.linear_predictor import (
    Estimates,
    ModelRows,
    from_blocks,
    model_matrix,
    predictor_rows,
    row_width,
)
from pygam_formula.inference.prediction.new_data import NewData, has_offset, read_new_data
from pygam_formula.inference.prediction.new_groups import NewGroups, random_terms, slope_variables
from pygam_formula.inference.scales import BackTransformed, Figures, Linear, Scale, check_back_transform, scale_of
from pygam_formula.memory import require_memory
from pygam_formula.terms.term import Term


def predict(
    fitted: Fitted,
    data: Any = None,
    *,
    type: str = "response",
    se: bool = False,
    interval: str | None = None,
    level: float = 0.95,
    terms: Any = None,
    exclude: Any = None,
    offset: Any = None,
    unconditional: bool = False,
    back_transform: bool = False,
    is_drawn: bool = False,
    unnamed: Sequence[Term] = (),
    integrated: Integrated | None = None,
) -> Any:
    """In a plot of the population ``unnamed`` are excluded random effects, over which a mean is ``integrated``."""
    uncertain = checked_flag("se", se) or interval is not None
    _check_request(type, uncertain, interval)
    check_back_transform(fitted, back_transform, type)
    level, chosen, scale = (
        checked_level(level),
        chosen_terms(fitted, terms, exclude),
        scale_of(fitted, type, back_transform),
    )
    # Even where it will not be used, asking for it warns if unconditional can have no effect.
    band = Band.of(fitted, level, unconditional) if checked_flag("unconditional", unconditional) or uncertain else None
    new_data = read_new_data(
        fitted,
        data,
        chosen,
        "predict()",
        offset=offset,
        with_offset=type in ("response", "link") or (type == "terms" and has_offset(fitted, data, offset)),
        with_sizes=interval == "prediction",
        with_response=type == "response" and scale.needs_response,
        variables=slope_variables(unnamed),
    )
    groups = NewGroups(fitted, random_terms(fitted, [*chosen, *unnamed]), unnamed)
    request = _Request(fitted, new_data, chosen, band if uncertain else None, interval, groups, integrated)
    with np.errstate(all="ignore"):
        if type == "lpmatrix":
            cure = "Give fewer rows at a time; or use se=True, contrasts or sample, which never form it."
            require_memory("The lpmatrix", len(new_data.index), len(fitted.coef), cure)
            # A family's constants, such as the precision of mvn, are part of no formula's predictor.
            in_formulas = [term for term in chosen if term.label not in fitted.family.constant_names]
            return new_data.labelled(model_matrix(fitted, in_formulas, new_data.frame).T, fitted.coef_names)
        if type == "terms":
            return poolable(request.by_term(), fitted, level) if uncertain else request.by_term()
        is_the_fit = data is None and offset is None and len(chosen) == len(fitted.terms)
        figures = request.on_scale(scale, fitted.rows("predict()").eta if is_the_fit else None)
        scale.warn(figures.pop("eta"), new_data.response, is_drawn)
        table = _table(new_data, figures, scale.names)
    limits = "prediction limits" if interval == "prediction" else None
    return poolable(table, fitted, level, limits) if uncertain else table


def chosen_terms(fitted: Fitted, terms: Any, exclude: Any) -> list[Term]:
    """As in mgcv, the intercept is a term like any other: ``terms`` leaves it out unless it is named."""
    kept = fitted.terms if terms is None else _named(fitted, terms)
    left_out = [] if exclude is None else _named(fitted, exclude)
    always = fitted.family.constant_names
    return [term for term in fitted.terms if term.label in always or (term in kept and term not in left_out)]


def _named(fitted: Fitted, given: Any) -> list[Term]:
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [term for name in names for term in named_terms(fitted, name)]


def _check_request(kind: str, uncertain: bool, interval: str | None) -> None:
    require_one_of("type", kind, ("response", "link", "terms", "lpmatrix"))
    require_one_of("interval", interval, (None, "confidence", "prediction"))
    if kind == "lpmatrix" and uncertain:
        raise GAMError('type="lpmatrix" is the model matrix, which has no standard errors. Use it with vcov().')
    if kind != "response" and interval == "prediction":
        raise GAMError(f'interval="prediction" is about the response, so it needs type="response", not {kind!r}.')


class _Attribute(np.ndarray):
    """An array that can live in ``.attrs``, which pandas copies at every step and compares when it joins frames."""

    @classmethod
    def of(cls, values: Floats) -> _Attribute:
        attribute = values.copy().view(cls)
        attribute.flags.writeable = False
        return attribute

    def __deepcopy__(self, memo: Any) -> Any:
        return self

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, _Attribute):
            return np.array_equal(np.asarray(self), np.asarray(other), equal_nan=True)
        return np.asarray(self) == other

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


@dataclass(frozen=True, eq=False)
class _Request:
    fitted: Fitted
    new_data: NewData
    terms: Sequence[Term]
    band: Band | None
    interval: str | None
    groups: NewGroups
    integrated: Integrated | None

    def on_scale(self, scale: Scale, known: Floats | None) -> Figures:
        """The figures, and ``eta``, the first linear predictor. The fit's own rows have ``known`` predictors."""
        fitted, band, size = self.fitted, self.band, self.new_data.frame.size
        terms = self.terms if size and (band or known is None) else ()

        def of_block(span: slice) -> Figures:
            rows = self.new_data.take(span)
            linear = Estimates.of(fitted, *predictor_rows(fitted, terms, rows.frame))
            eta = linear.values
            if known is not None:
                eta[:] = known[:, span]
            elif rows.offset is not None:
                eta += rows.offset
            if not band:
                return {"fit": scale.values(scale.predictors(eta, rows.response)), "eta": eta[:1]}
            own, estimates = scale, scale.estimates(linear, rows.response)
            if integrated := self.integrated:
                own = BackTransformed(fitted, integrated) if isinstance(scale, BackTransformed) else integrated
                estimates = integrated.of_rows(estimates, integrated.groups.variances(rows.frame))
            target = NewResponses(own, self.groups, rows, band.level) if self.interval == "prediction" else own
            return band.figures(estimates, target, bool(self.interval)) | {"eta": eta[:1]}

        width = fitted.family.n_predictors * self._width(terms) + (64 if self.interval == "prediction" else 0)
        return from_blocks(of_block, size, width + (len(fitted.coef) if band and scale.n_further else 0))

    def by_term(self) -> pd.DataFrame:
        new_data, effects = self.new_data, [term for term in self.terms if term.variables]
        require_memory("The terms' table", len(new_data.index), len(effects), "Choose some with terms=.", copies=4)
        names = ESTIMATES[: 4 if self.interval else 2 if self.band else 1]
        figures: Figures = {name: np.empty((len(effects), new_data.frame.size)) for name in names}
        for position, term in enumerate(effects if new_data.frame.size else ()):
            found = from_blocks(partial(self._of_term, term), new_data.frame.size, self._width([term]))
            for name in names:
                figures[name][position] = found[name][0]
        table = _table(new_data, figures, [term.label for term in effects])
        table.attrs = {"intercept": self._intercept(), "offset": self._offset()}
        return table

    def _of_term(self, term: Term, span: slice) -> Figures:
        own = Estimates.of(self.fitted, ModelRows.of(self.fitted, [term], self.new_data.frame.take(span)))
        return self.band.figures(own, Linear(self.fitted), bool(self.interval)) if self.band else {"fit": own.values}

    def _width(self, terms: Sequence[Term]) -> int:
        return row_width(terms, self.band.covariance if self.band else None)

    def _intercept(self) -> Any:
        intercepts = np.zeros(self.fitted.family.n_predictors)
        for term in self.terms:
            intercepts[list(term.predictors)] += (
                0 if term.variables else self.fitted.coef[self.fitted.columns[term]].sum()
            )
        return intercepts.item() if len(intercepts) == 1 else _Attribute.of(intercepts[: self.fitted.family.n_formulas])

    def _offset(self) -> Any:
        """Zero if the model has none, and None if the rows lack what it needs."""
        fitted, offset = self.fitted, self.new_data.offset
        if offset is None:
            return None if any(fitted.offsets) or fitted.schema.offset or fitted.offset_was_array else 0.0
        return _Attribute.of(self.new_data.labelled(offset[0] if len(offset) == 1 else offset).to_numpy())


def _table(new_data: NewData, figures: Figures, names: Sequence[str] | None) -> Any:
    """The figures are (outcomes, rows). A single outcome has no ``names``."""
    if len(figures) == 1:
        fit = figures["fit"]
        return new_data.labelled(fit[0], name="fit") if names is None else new_data.labelled(fit, list(names))
    columns = list(figures) if names is None else pd.MultiIndex.from_product([list(figures), list(names)])
    return new_data.labelled(np.concatenate(list(figures.values())), columns)
