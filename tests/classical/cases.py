"""Data and dense reference calculations that the tests of the classical estimators share."""

import json
from pathlib import Path

import numpy as np

from pygam_formula import datasets
from pygam_formula.arrays import indexed_rows
from pygam_formula.classical.smoothers.base import PartialResiduals

R = json.loads((Path(__file__).parents[1] / "fixtures" / "classical.json").read_text(encoding="utf-8"))


def r_data(name):
    """The data as tests/fixtures/make_classical.R prepares them."""
    if name.startswith("untied_"):
        frame = r_data(name.removeprefix("untied_"))
        columns = ["glucose", "age"] if "pima" in name else ["temp", "ibt", "dpg", "humidity"]
        return frame.assign(**{each: frame[each] + 0.4 * np.sin(np.arange(1, len(frame) + 1)) for each in columns})
    frame = datasets.load(name)
    if name == "ozone":
        weights = 1 + frame["doy"] % 3
        return frame.assign(w=weights / weights.mean(), season=np.array(["a", "b", "c"])[frame["doy"] // 140])
    return frame[["test", "glucose", "bmi", "age", "pregnant"]].dropna() if name == "pima" else frame[:300]


def pooled(x, y, weights=None):
    """A smoother's fields for these rows, and the rows as partial residuals."""
    x, y = np.asarray(x, float).reshape(len(y), -1), np.asarray(y, float)
    points, index = indexed_rows(x)
    residuals = PartialResiduals(y, np.ones(len(y)) if weights is None else np.asarray(weights, float), index)
    return {"x": points, "counts": np.bincount(index), "weights": residuals.pooled_weights}, residuals


def spline_penalty(knots):
    """K, for which f'Kf = ∫ f″² over [0, 1] (Green and Silverman 1994, section 2.1.2)."""
    gaps = np.diff(knots) / np.ptp(knots)
    second = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    gram = np.diag(gaps[:-1] + gaps[1:]) / 3 + (np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1)) / 6
    return second.T @ np.linalg.solve(gram, second)


def jump_operator(knots, order):
    """Tibshirani's (2014) D⁽ᵏ⁺¹⁾ for uneven points, scaled to [0, 1]."""
    knots = (knots - knots[0]) / np.ptp(knots)
    operator = np.diff(np.eye(len(knots)), axis=0)
    for lag in range(1, order + 1):
        operator = np.diff(operator * (lag / (knots[lag:] - knots[:-lag]))[:, None], axis=0)
    return operator


def assert_trend_is_optimal(knots, order, sp, fit, weighted_residuals, tolerance=1e-5):
    """W(y − f) = sp D'u, where |u| ≤ 1 and u is the sign of each jump that is not zero. Returns how many those are."""
    operator = jump_operator(knots, order)
    sizes = np.linalg.norm(operator, axis=1)
    multipliers = np.linalg.lstsq(operator.T / sizes, weighted_residuals / sp)[0] / sizes
    np.testing.assert_allclose(sp * operator.T @ multipliers, weighted_residuals, atol=tolerance)
    jumps = operator @ fit
    is_knot = np.abs(jumps) > 1e-11 * sizes
    assert np.abs(multipliers).max() <= 1 + tolerance
    np.testing.assert_allclose(multipliers[is_knot], np.sign(jumps[is_knot]), atol=tolerance)
    return is_knot.sum()
