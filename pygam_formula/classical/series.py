"""Unpenalised spline bases for the smooths of a formula, built by the same code as ``gam``'s."""

from __future__ import annotations

from dataclasses import replace

from pygam_formula.classical.problem import Problem
from pygam_formula.data.checks import GROUPING_BASES
from pygam_formula.data.frame import Factor
from pygam_formula.formula.specs import PredictorSpec, SmoothSpec
from pygam_formula.terms.build import build_terms
from pygam_formula.terms.covariate_statistics import FrameStatistics
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import Term

# The limit on a model's coefficients protects gam's square matrices, which these estimators never form in full.
_SMOOTHS_AT_ONCE = 100


def series_terms(problem: Problem, size: int) -> list[Term]:
    """The terms, with about ``size`` basis functions for each covariate wherever the formula gives no k.

    A curve is by default a natural cubic spline with knots at quantiles.
    """
    predictor, statistics = problem.predictor, FrameStatistics(problem.frame)
    smooths = [_sized(spec, size, statistics) for spec in predictor.smooths]
    terms: list[Term] = []
    for start in range(0, len(smooths) or 1, _SMOOTHS_AT_ONCE):
        part = PredictorSpec(True, predictor.parametric, tuple(smooths[start : start + _SMOOTHS_AT_ONCE]), ())
        terms += [term for term in build_terms([part], statistics) if term.is_smooth or not start]
    return [replace(term, penalties=(), null_dimension=term.size) if term.is_smooth else term for term in terms]


def _sized(spec: SmoothSpec, size: int, statistics: FrameStatistics) -> SmoothSpec:
    options = dict(spec.options)
    for name in ("sp", "shape", "df"):
        if name in options:
            raise spec_error(spec, f"{name}= has no meaning here, where k= alone sets a curve's flexibility.", name)
    advice = "a smooth here takes numbers only. Use a factor as a plain term, or in by=."
    if options.get("bs") in GROUPING_BASES:
        raise spec_error(spec, advice)
    for name in spec.variables:
        if isinstance(column := statistics.sample[name], Factor):
            raise spec_error(
                spec, f"{name!r} has {len(column.levels)} levels, such as {column.levels[0]!r}, but {advice}"
            )
    if "bs" in options:
        size = max(size, 5)  # the least that every basis allows
    elif spec.kind == "s" and len(spec.variables) == 1:
        options["bs"] = "cr"
    if spec.kind == "s":
        k = min(
            size ** min(len(spec.variables), 2),
            4 * size * len(spec.variables),
            len(statistics.distinct(spec.variables)),
        )
    else:
        k = min(size, *(len(statistics.distinct([name])) for name in spec.variables))
    return replace(spec, options={"k": max(k, 3), **options})
