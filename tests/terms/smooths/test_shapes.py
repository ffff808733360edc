import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from tests.terms.building import build, simulate

DATA = simulate()
# Each shape's order of difference and sign.
DIFFERENCES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
SHAPES = [(name,) for name in DIFFERENCES] + [
    (direction, bend) for direction in ("increasing", "decreasing") for bend in ("convex", "concave")
]


def shaped(shape, arguments=""):
    model = build(f"s(z, shape={list(shape)}{arguments})", DATA)
    return model, model.smooths[0]


@pytest.mark.parametrize("arguments", ["", ', bs="ps"', ', bs="bs", k=4', ", k=25, pc=1"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_admitted_curve_has_the_shape_everywhere(shape, arguments):
    model, term = shaped(shape, arguments)
    rows = term.inequalities
    assert np.linalg.matrix_rank(rows) == len(rows)
    # The admitted curves are the non-negative sums of these edges, plus whatever the rows leave free.
    edges = np.linalg.pinv(rows)
    free = np.linalg.svd(rows).Vh[len(rows) :].T
    curves = term.matrix(model.frame(pd.DataFrame({"z": np.linspace(-10, 20, 3001)}))) @ np.hstack([edges, free, -free])
    for order, sign in map(DIFFERENCES.get, shape):
        assert (sign * np.diff(curves, order, axis=0) > -1e-11 * np.abs(curves).max()).all()


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape[-1] in ("convex", "concave")])
def test_a_curvature_constraint_excludes_no_curve_of_that_shape(shape):
    model, term = shaped(shape, ', bs="bs"')
    knots = term.margins[0].basis.knots[3:-3]
    step = 1e-4 * np.ptp(knots)

    def derivative(order, at):
        values = [term.matrix(model.frame(pd.DataFrame({"z": at + shift * step}))) for shift in range(order + 1)]
        return np.diff(values, order, axis=0)[0] / step**order

    at = np.append(knots[:-1], knots[-1] - 2 * step)
    shape_rows = np.vstack([sign * derivative(order, at) for order, sign in map(DIFFERENCES.get, shape)])
    for row in term.inequalities:
        assert linprog(row, -shape_rows, np.zeros(len(shape_rows)), bounds=(-1, 1)).fun > -1e-2


def test_default_knots_follow_the_data():
    _, term = shaped(["increasing"])
    counts, _ = np.histogram(DATA["z"], term.margins[0].basis.knots[3:-3])
    assert np.ptp(counts) <= 1


def test_each_level_of_a_factor_gets_the_constraint():
    terms = build('g + s(x, by=g, shape="increasing")', DATA).smooths
    assert [term.inequalities.shape for term in terms] == [(9, 9)] * 3
