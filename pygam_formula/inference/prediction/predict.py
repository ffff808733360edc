"""Predictions on every scale, with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag, checked_level
from pygam_formula.arrays import Floats, Ints
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.grids import named_terms
from pygam_formula.inference.prediction import intervals, linear_predictor
from pygam_formula.inference.prediction.grouped import models_by_row, taken
from pygam_formula.inference.prediction.new_data import NewData, has_offset, read_new_data
from pygam_formula.inference.prediction.new_groups import new_group_variances
from pygam_formula.inference.prediction.survival import centred_variances, warn_of_late_times
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.memory import require_memory
from pygam_formula.terms.term import Term

Figures = dict[str, Floats]
Curve = Callable[[Floats], Floats]

# Each transformation's inverse, with that inverse's derivative.
INVERSES: dict[str, tuple[Curve, Curve]] = {
    "log": (np.exp, np.exp),
    "log1p": (np.expm1, np.exp),
    "log10": (lambda y: 10**y, lambda y: np.log(10) * 10**y),
    "log2": (np.exp2, lambda y: np.log(2) * np.exp2(y)),
    "sqrt": (lambda y: np.square(np.maximum(y, 0)), lambda y: 2 * np.maximum(y, 0)),
}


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
) -> Any:
    uncertain = checked_flag("se", se) or interval is not None
    check_back_transform(fitted, back_transform)
    _check_request(type, uncertain, interval, back_transform)
    level, chosen = checked_level(level), chosen_terms(fitted, terms, exclude)
    unconditional = checked_flag("unconditional", unconditional)
    # Even where it will not be used, asking for it warns if unconditional can have no effect.
    covariance = fitted.covariance(unconditional) if uncertain or unconditional else None
    new_data = read_new_data(
        fitted,
        data,
        chosen,
        "predict()",
        offset=offset,
        with_offset=type in ("response", "link") or (type == "terms" and has_offset(fitted, data, offset)),
        with_sizes=interval == "prediction",
        with_times=type == "response" and fitted.family.is_survival,
    )
    request = _Request(fitted, new_data, chosen, covariance if uncertain else None, interval, level)
    with np.errstate(all="ignore"):
        if type == "lpmatrix":
            cure = "Give fewer rows at a time; or use se=True, contrasts or sample, which never form it."
            require_memory("The lpmatrix", len(new_data.index), len(fitted.coef), cure)
            return new_data.labelled(linear_predictor.model_matrix(fitted, chosen, new_data.frame).T, fitted.coef_names)
        if type == "terms":
            return request.by_term()
        is_the_fit = data is None and offset is None and len(chosen) == len(fitted.terms)
        eta, eta_covariance = request.predictors(fitted.rows("predict()").eta if is_the_fit else None)
        if type == "link":
            count = fitted.family.n_formulas
            eta, errors = eta[:count], intervals.standard_errors(eta_covariance)[:count]
            figures = request.normal(eta[0], errors[0]) if len(eta) == 1 else request.normal(eta, errors)
            return _table(new_data, figures, fitted.predictor_names)
        if fitted.family.is_survival and new_data.lifetimes:
            warn_of_late_times(fitted, new_data.lifetimes, is_drawn)
        if fitted.family.second_column == "family":
            figures = request.by_family(eta, eta_covariance, models_by_row(fitted, data, new_data))
        else:
            figures = request.response(eta, eta_covariance)
        return _table(
            new_data, _untransformed(fitted, figures) if back_transform else figures, fitted.family.mean_names
        )


def chosen_terms(fitted: Fitted, terms: Any, exclude: Any) -> list[Term]:
    """As in mgcv, the intercept is a term like any other: ``terms`` leaves it out unless it is named."""
    kept = fitted.terms if terms is None else _named(fitted, terms)
    left_out = [] if exclude is None else _named(fitted, exclude)
    always = fitted.family.constant_names
    return [term for term in fitted.terms if term.label in always or (term in kept and term not in left_out)]


def _named(fitted: Fitted, given: Any) -> list[Term]:
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [term for name in names for term in named_terms(fitted, name)]


def _check_request(kind: str, uncertain: bool, interval: str | None, back_transform: bool) -> None:
    require_one_of("type", kind, ("response", "link", "terms", "lpmatrix"))
    require_one_of("interval", interval, (None, "confidence", "prediction"))
    if kind == "lpmatrix" and uncertain:
        raise GAMError('type="lpmatrix" is the model matrix, which has no standard errors. Use it with vcov().')
    if kind != "response" and (interval == "prediction" or back_transform):
        asked = "back_transform=True" if back_transform else 'interval="prediction"'
        raise GAMError(f'{asked} is about the response, so it needs type="response", not {kind!r}.')


def check_back_transform(fitted: Fitted, asked: object) -> None:
    if checked_flag("back_transform", asked) and (not fitted.schema.response_transform or fitted.family.is_survival):
        raise GAMError(
            f"back_transform=True undoes a response's {', '.join(INVERSES)}, but a prediction of "
            f"{fitted.schema.response!r} has none of them to undo. Leave it out."
        )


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
    covariance: Covariance | None
    interval: str | None
    level: float

    def predictors(self, known: Floats | None) -> tuple[Floats, Floats]:
        if known is not None and not self.covariance:
            return known.copy(), np.empty((len(known), len(known), 0))
        eta, eta_covariance = linear_predictor.predictors(self.fitted, self.terms, self.new_data.frame, self.covariance)
        if known is not None:
            return known.copy(), eta_covariance
        return eta if self.new_data.offset is None else eta + self.new_data.offset, eta_covariance

    def normal(self, fit: Floats, se: Floats) -> Figures:
        if not self.covariance:
            return {"fit": fit}
        if not self.interval:
            return {"fit": fit, "se": se}
        reach = self.fitted.multiplier(self.level) * se
        return {"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}

    def by_term(self) -> pd.DataFrame:
        fitted, new_data = self.fitted, self.new_data
        effects = [term for term in self.terms if term.variables]
        require_memory("The terms' table", len(new_data.index), len(effects), "Choose some with terms=.", copies=4)
        fit, se = np.empty((2, len(effects), new_data.frame.size))
        for position, term in enumerate(effects):
            fit[position], errors = linear_predictor.sum_of_terms(fitted, [term], new_data.frame, self.covariance)
            se[position, : len(errors)] = errors
        table = _table(new_data, self.normal(fit, se), [term.label for term in effects])
        table.attrs = {"intercept": self._intercept(), "offset": self._offset()}
        return table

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

    def response(self, eta: Floats, eta_covariance: Floats) -> Figures:
        fitted, family = self.fitted, self.fitted.family
        if family.is_survival:
            return self._survival(eta)
        intervals.warn_if_out_of_range(fitted, eta)
        figures = {"fit": family.mean(eta, fitted.theta)}
        if self.covariance:
            figures["se"] = intervals.response_errors(fitted, eta, eta_covariance)
        if self.interval == "confidence":
            figures["lower"], figures["upper"] = intervals.response_limits(
                fitted, eta, eta_covariance, fitted.multiplier(self.level)
            )
        elif self.interval:
            between = np.eye(len(eta))[:, :, None] * new_group_variances(fitted, self.terms, self.new_data.frame)
            figures["lower"], figures["upper"] = self._prediction_limits(eta, eta_covariance + between)
        return figures

    def by_family(self, eta: Floats, eta_covariance: Floats, models: Iterable[tuple[Ints, Fitted]]) -> Figures:
        """``response``, where each set of rows has a family of its own."""
        names = ("fit", "se", "lower", "upper")[: 4 if self.interval else 2 if self.covariance else 1]
        figures = {name: np.full(eta.shape[1], np.nan) for name in names}
        for rows, model in models:
            request = replace(self, fitted=model, new_data=taken(self.new_data, rows))
            covariance = eta_covariance[..., rows] if self.covariance else eta_covariance
            for name, values in request.response(eta[:, rows], covariance).items():
                figures[name][rows] = values
        return figures

    def _prediction_limits(self, eta: Floats, eta_covariance: Floats) -> Floats:
        sizes = np.broadcast_to(self.new_data.sizes, eta.shape[1])
        # A row that had no weight in the fit may still be asked about.
        sizes = np.where(sizes > 0, sizes, 1.0)
        limits = np.empty((2, *self.fitted.family.mean(eta[:, :0], self.fitted.theta).shape[:-1], len(sizes)))

        def of_block(span: slice) -> tuple[Floats, Floats]:
            return intervals.prediction_limits(
                self.fitted, eta[:, span], eta_covariance[..., span], sizes[span], self.level
            )

        for span, found in linear_predictor.in_blocks(of_block, len(sizes), 64):
            limits[..., span] = found
        return limits

    def _survival(self, eta: Floats) -> Figures:
        """The limits are symmetric in the log of the cumulative hazard, which is η plus that of the baseline."""
        fitted, family, times = self.fitted, self.fitted.family, self.new_data.lifetimes
        assert times is not None
        if self.interval == "prediction":
            family.distribution(eta, fitted.theta, fitted.scale)  # raises, saying why there is none
        figures = {"fit": family.fitted(times, eta, fitted.theta)}
        if self.covariance and family.baseline:
            variances = centred_variances(fitted, self.terms, self.new_data.frame, times, self.covariance)
            errors = np.sqrt(variances + family.baseline.log_variances(times))
            figures["se"] = np.abs(family.fitted_slopes(times, eta, fitted.theta)[0]) * errors
            if self.interval:
                reach = fitted.multiplier(self.level) * errors
                figures["lower"], figures["upper"] = (
                    family.fitted(times, eta + x, fitted.theta) for x in (reach, -reach)
                )
        return figures


def back_transformed(fitted: Fitted, values: Floats) -> Floats:
    """Values of the model's response, such as log(y + 1), as values of y."""
    return INVERSES[str(fitted.schema.response_transform)][0](values) - fitted.schema.transformed[1]


def _untransformed(fitted: Fitted, figures: Figures) -> Figures:
    """Of several parameters, only the first is in the response's units."""
    inverse, slope = partial(back_transformed, fitted), INVERSES[str(fitted.schema.response_transform)][1]
    result = {name: values.copy() for name, values in figures.items()}
    first = slice(None) if figures["fit"].ndim == 1 else 0
    for name, values in figures.items():
        result[name][first] = values[first] * slope(figures["fit"][first]) if name == "se" else inverse(values[first])
    return result


def _table(new_data: NewData, figures: Figures, names: Sequence[str] | None) -> Any:
    fit = figures["fit"]
    if len(figures) == 1:
        return new_data.labelled(fit, None if names is None else list(names), "fit")
    if fit.ndim == 1:
        return new_data.labelled(np.stack(list(figures.values())), list(figures))
    columns = pd.MultiIndex.from_product([list(figures), list(names or ())])
    return new_data.labelled(np.concatenate(list(figures.values())), columns)
