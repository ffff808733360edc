"""The soap film's columns against solutions of its equations, and what it makes of boundaries and knots."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal

from pygam_formula.errors import DataError, FormulaError, GAMWarning
from tests.bases.building import build

RNG = np.random.default_rng(0)
SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
INNER = RNG.uniform(-0.6, 0.6, (50, 2))


def circle(radius, count=400):
    angles = np.linspace(0, 2 * np.pi, count)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def loop(vertices, f=None):
    return {"x": vertices[:, 0], "z": vertices[:, 1]} | ({} if f is None else {"f": f})


def film(bnd, bs="so", points=INNER, nmax=40, **options):
    return build(bs, points, xt={"bnd": bnd, "nmax": nmax}, names=("x", "z"), **options)


def test_the_film_between_two_circles_converges_to_the_logarithm_at_second_order():
    radii, angles = RNG.uniform(0.301, 0.999, 500), RNG.uniform(0, 7, 500)
    points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    bnd = [loop(circle(1), 0), loop(circle(0.3), np.log(0.3))]
    coarse, fine = (np.abs(film(bnd, points=points, nmax=n).offset(points) - np.log(radii)).max() for n in (20, 80))
    assert fine < min(coarse / 8, 2e-3)


def test_a_knot_at_the_centre_of_a_disc_gives_the_biharmonic_greens_function():
    basis, r = film([circle(1)], "sw", nmax=100, knots=[[0, 0]]), np.hypot(*INNER.T)
    column = basis.evaluate(INNER)[:, 0] / np.sqrt(basis.penalties()[0][0, 0])
    assert_allclose(column, (r**2 * np.log(r) - r**2 + 1) / np.sqrt(8 * np.pi), atol=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_any_polygon_has_the_right_inside_and_keeps_planes_exactly(seed):
    rng = np.random.default_rng(seed)
    vertices, points = circle(1, 41)[:-1] * rng.uniform(0.2, 1, (40, 1)), rng.uniform(-1.2, 1.2, (3000, 2))
    basis = film([loop(vertices, vertices @ [2, -3])], points=INNER / 10)
    inside = Path(vertices).contains_points(points)
    assert_array_equal(np.isnan(basis.evaluate(points)).all(axis=1), ~inside)
    on_shore = np.vstack([points[inside], vertices, (vertices[1:] + vertices[:-1]) / 2])
    assert_allclose(basis.offset(on_shore), on_shore @ [2, -3], atol=1e-5)


def test_the_boundarys_columns_sum_to_one_and_the_knots_vanish_there():
    basis = film([SQUARE, circle(0.1) + 0.8], k=6, further_k=(4,), knots=INNER[:3])
    assert (basis.ranks(), basis.null_dimension()) == ((4, 2, 3), 2)
    assert_allclose(basis.evaluate(INNER)[:, :8].sum(axis=1), 1)
    assert_allclose(basis.evaluate(SQUARE)[:, 8:], 0, atol=1e-9)


def test_nothing_passes_through_a_peninsula_narrower_than_a_cell():
    slit = np.array([[-1, -1], [-1e-4, -1], [0, 0.9], [1e-4, -1], [1, -1], [1, 1], [-1, 1]])
    basis = film([slit], "sw", knots=[[-0.2, -0.5]])
    near, far = basis.evaluate(np.array([[-0.02, -0.5], [0.02, -0.5]]))[:, 0]
    assert 0 < far < 1e-4 * near


RING = np.vstack([SQUARE, SQUARE[:1]]).tolist()


@pytest.mark.parametrize(
    "bnd",
    [
        loop(SQUARE),
        [pd.DataFrame(loop(SQUARE))[["z", "x"]]],
        {"shore": loop(SQUARE)},
        SQUARE,
        [RING],
        SimpleNamespace(__geo_interface__={"type": "Polygon", "coordinates": [[(*point, 9) for point in RING]]}),
        {
            "type": "FeatureCollection",
            "features": [{"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": [[RING]]}}],
        },
    ],
)
def test_every_spelling_of_a_boundary_is_the_same(bnd):
    assert_array_equal(film(bnd, nmax=10).loops, [RING])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bnd": None}, "needs a boundary"),
        ({"bnd": []}, "has no loops"),
        ({"bnd": "lake"}, "must be a list of loops"),
        ({"bnd": [{"lon": [0, 1, 1], "lat": [0, 0, 1]}]}, "must name its coordinates 'x' and 'z'.*'lon', 'lat'"),
        ({"bnd": [{"x": [0, 1, 1], "z": [0, 0]}]}, "columns of one length"),
        ({"bnd": [SQUARE.T]}, "a row for each vertex"),
        ({"bnd": [SQUARE, SQUARE * [1, np.nan]]}, "loop 2 of bnd has missing"),
        ({"bnd": [SQUARE * [1, 0]]}, "encloses nothing"),
        ({"bnd": [SQUARE[[0, 2, 1, 3]]]}, "loop 1 of bnd crosses itself"),
        ({"bnd": [SQUARE, SQUARE + 0.5]}, r"loop 1 of bnd crosses loop 2 at \((1, -0.5|-0.5, 1)\)"),
        ({"bnd": [SQUARE * [1, 1000]]}, "same units"),
        ({"bnd": {"type": "Point", "coordinates": (0, 0)}}, "made of polygons"),
        ({"bnd": [SQUARE], "nmax": 2.5}, "nmax must be"),
        ({"bnd": [SQUARE], "k": 5, "further_k": (5,)}, "one for each of the 1 loop"),
        ({"bnd": [SQUARE], "k": 3}, "k must be at least 4"),
        ({"bnd": [SQUARE], "knots": INNER + 5}, "none of the 50 knots is inside"),
        ({"bnd": [loop(SQUARE, 0)], "bs": "sf"}, "nothing to estimate"),
    ],
)
def test_a_wrong_boundary_is_explained(options, message):
    with pytest.raises(FormulaError, match=message):
        film(**options)


def test_data_outside_are_refused():
    with pytest.raises(DataError, match=r"leaves out 1 point, as at x = 2, z = 0\."):
        film([SQUARE], points=np.vstack([INNER, [2, 0]]))


def test_knots_are_moved_or_dropped_with_a_warning():
    with pytest.warns(GAMWarning, match="dropped 1 knot outside.*dropped 1 knot within a cell.*moved 2 knots inward"):
        basis = film([SQUARE], knots=[[0, 0], [1e-4, 0], [3, 0], [0.9999, 0], [-1, -1]])
    assert_allclose(basis.knots, [[0, 0], [1, 0], [-1, -1]], atol=0.1)
    assert np.linalg.matrix_rank(basis.penalties()[-1]) == 3


def test_an_island_that_the_grid_misses_is_left_out_with_a_warning():
    with pytest.warns(GAMWarning, match="such as loop 2, fell between"):
        assert len(film([SQUARE, circle(1e-4)]).loops) == 1
