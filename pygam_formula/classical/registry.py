"""From the smooths in a formula to the components that backfitting cycles through."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import comb
from typing import Any, NamedTuple

import numpy as np

from pygam_formula.arguments import checked_count, checked_number, checked_positive
from pygam_formula.arrays import Floats, indexed_rows
from pygam_formula.classical.components import Component, Polynomial
from pygam_formula.classical.smoothers.bandwidths import robust_scale
from pygam_formula.classical.smoothers.base import Smoother
from pygam_formula.classical.smoothers.custom import CustomSmoother
from pygam_formula.classical.smoothers.kernel import Kernel
from pygam_formula.classical.smoothers.loess import Loess
from pygam_formula.classical.smoothers.neighbours import Neighbours
from pygam_formula.classical.smoothers.spline import SmoothingSpline
from pygam_formula.classical.smoothers.trend import TrendFilter
from pygam_formula.data.frame import Frame
from pygam_formula.errors import DataError, GAMError, counted, did_you_mean
from pygam_formula.formula.specs import PredictorSpec, SmoothSpec
from pygam_formula.terms.covariate_statistics import FrameStatistics
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.options import OptionReader, spec_error

Points = dict[str, Any]  # the fields x, counts and weights of a Smoother


def _up_to(most: int) -> Callable[[str, Any], int]:
    return partial(checked_count, least=0, most=most)


def _default(value: Any, default: Any) -> Any:
    return default if value is None else value


def _spline(read: OptionReader, points: Points) -> Smoother:
    df, sp, most = read.one("df", checked_number), read.one("sp", checked_number), len(points["x"]) - 1
    if df is not None and sp is not None:
        raise read.error("sp", "give either df= or sp=, since each fixes the smoothness.")
    if df is not None and not 1 <= df <= most:
        raise read.error("df", f"df must be between 1, a straight line, and {most}, one less than the distinct values.")
    if sp is not None and sp >= 0:
        return SmoothingSpline(**points, sp=sp)
    wanted, spline = _default(df, min(4, (1 + most) / 2)), SmoothingSpline(**points, sp=1, df=df, automatic=df is None)
    return spline.near_df(wanted).with_df(wanted)


def _loess(read: OptionReader, points: Points) -> Smoother:
    span, degree = _default(read.one("span", checked_positive), 0.5), _default(read.one("degree", _up_to(2)), 1)
    loess = Loess(**points, span=span, degree=degree)
    needed = comb(points["x"].shape[1] + degree, degree) + 1
    if loess.neighbours < needed:
        message = f"span={span:g} takes {loess.neighbours} rows, and degree={degree} needs {needed}. Raise the span."
        raise read.error("span", message)
    return loess


def _kernel(read: OptionReader, points: Points) -> Smoother:
    rows, degree = np.repeat(points["x"], points["counts"], axis=0), _default(read.one("degree", _up_to(1)), 1)
    given = read.several("bandwidth", checked_positive)
    if given is None:
        rule_of_thumb = 1.5 * robust_scale(rows) * len(rows) ** (-1 / (4 + rows.shape[1]))
        return Kernel(**points, bandwidths=rule_of_thumb, degree=degree, automatic=True)
    if len(given) not in (1, rows.shape[1]):
        raise read.error("bandwidth", f"bandwidth needs one value, or one for each covariate, not {len(given)}.")
    if (given < 1e-6 * robust_scale(rows)).any():
        raise read.error("bandwidth", "the bandwidth is under a millionth of the covariate's spread. Raise it.")
    return Kernel(**points, bandwidths=np.resize(given, rows.shape[1]), degree=degree)


def _neighbours(read: OptionReader, points: Points) -> Smoother:
    k, rows = read.one("k", checked_count), int(points["counts"].sum())
    if k is not None and k > rows:
        raise read.error("k", f"k must be at most the number of rows, {rows:,}.")
    return Neighbours(**points, k=k or int(np.sqrt(rows)) + 1, automatic=k is None)


def _trend(read: OptionReader, points: Points) -> Smoother:
    order, sp = _default(read.one("order", _up_to(3)), 1), read.one("sp", checked_positive)
    if len(points["x"]) < order + 2:
        spec, found = read.spec, len(points["x"])
        raise DataError(f"{spec.label} needs {order + 2} distinct values, and has {found}. Lower the order.")
    return TrendFilter(**points, order=order, sp=sp or np.inf, automatic=sp is None)


class _Kind(NamedTuple):
    """A smoother that a formula can name: how to build it, and the arguments that it takes."""

    build: Callable[[OptionReader, Points], Smoother]
    arguments: tuple[str, ...]
    most_covariates: float = np.inf


KINDS = {
    "s": _Kind(_spline, ("df", "sp"), 1),
    "lo": _Kind(_loess, ("span", "degree"), 4),
    "kernel": _Kind(_kernel, ("bandwidth", "degree")),
    "knn": _Kind(_neighbours, ("k",)),
    "tf": _Kind(_trend, ("order", "sp"), 1),
}


def check_smoothers(smoothers: Mapping[str, Any] | None) -> dict[str, Any]:
    if smoothers is not None and not isinstance(smoothers, Mapping):
        raise GAMError(f'smoothers must be a dict such as {{"tree": DecisionTreeRegressor()}}, not {smoothers!r:.60}.')
    for name, estimator in (smoothers or {}).items():
        if not (isinstance(name, str) and name.isidentifier()) or name in (*KINDS, "te", "ti", "t2", "offset"):
            raise GAMError(f"{name!r} cannot name a smoother. Choose a plain word that formulas do not already use.")
        has_methods = all(callable(getattr(estimator, method, None)) for method in ("fit", "predict"))
        if isinstance(estimator, type) or not has_methods:
            raise GAMError(f"smoothers[{name!r}] must be an object (not a class) with fit and predict methods.")
    return dict(smoothers or {})


def build_components(
    predictor: PredictorSpec, frame: Frame, weights: Floats, smoothers: Mapping[str, Any]
) -> list[Component]:
    labels = [(spec.kind, frozenset(spec.variables)) for spec in predictor.smooths]
    uses = Counter(name for spec in predictor.smooths for name in spec.variables)
    uses.update(name for term in predictor.parametric for name in term)
    components = []
    for position, spec in enumerate(predictor.smooths):
        if labels[position] in labels[:position]:
            raise spec_error(spec, "the formula already has this smooth. Remove one of them.")
        _check_call(spec, smoothers)
        components.append(_component(spec, frame, weights, smoothers, any(uses[name] > 1 for name in spec.variables)))
    return components


def _check_call(spec: SmoothSpec, smoothers: Mapping[str, Any]) -> None:
    surfaces = f"For a surface use lo({', '.join(spec.variables)}) or kernel(...), or fit the model with gam."
    if spec.kind not in KINDS and spec.kind not in smoothers:
        raise spec_error(spec, f"backfit has no tensor products. {surfaces}")
    kind = KINDS.get(spec.kind)
    arguments, most = (kind.arguments, kind.most_covariates) if kind else ((), np.inf)
    for name in (*spec.options, *(["by"] if spec.by else [])):
        if name not in arguments:
            takes = " and ".join(arguments) or "only covariates: its settings belong to the object in smoothers="
            message = (
                f"unknown argument {name!r}.{did_you_mean(name, arguments)} In backfit, {spec.kind}() takes {takes}."
            )
            raise spec_error(spec, message, name)
    if len(spec.variables) > most:
        cure = surfaces if most == 1 else "Use kernel(...) for more."
        raise spec_error(spec, f"in backfit, {spec.kind}() takes at most {counted(most, 'covariate')}. {cure}")


def _component(
    spec: SmoothSpec, frame: Frame, weights: Floats, smoothers: Mapping[str, Any], shares_covariate: bool
) -> Component:
    covariates = Covariates(FrameStatistics(frame, frame.size), spec)
    if covariates.is_summed(spec):
        raise spec_error(spec, "backfit's smoothers cannot be summed over a matrix's columns. Use gam().")
    covariates.require_numbers(spec.variables)
    x = frame.points(spec.variables)
    points, index = indexed_rows(x)
    covariates.require_variation(spec.variables, points)
    if spec.kind in smoothers:
        points, index = x, np.arange(len(x))
    fields: Points = {"x": points, "counts": np.bincount(index), "weights": np.bincount(index, weights)}
    if spec.kind in smoothers:
        smoother: Smoother = CustomSmoother(**fields, name=spec.kind, estimator=smoothers[spec.kind])
    else:
        smoother = KINDS[spec.kind].build(OptionReader(spec), fields)
    polynomial = Polynomial(np.median(x, axis=0), x.std(axis=0), smoother.exact_degree)
    # A kernel keeps its own plane, so that it stays the textbook estimator, unless another term competes for it.
    if isinstance(smoother, Kernel) and not shares_covariate:
        polynomial = replace(polynomial, degree=0)
    return Component(spec.variables, smoother, index, polynomial)
