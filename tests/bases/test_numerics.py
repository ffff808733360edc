import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space

from pygam_formula import GAMWarning
from pygam_formula.bases.gp import WIDEST_SPAN, MaternSums
from pygam_formula.bases.lanczos import leading_eigenpairs
from pygam_formula.bases.piecewise import Piecewise
from pygam_formula.bases.polyharmonic import kernel_operator, kernel_pieces
from pygam_formula.bases.sos import _wahba_integral
from tests.bases.building import build, values

RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("spectrum", "count", "block"),
    [
        ((-1.0) ** np.arange(200) / np.arange(1, 201) ** 2, 12, 1),
        (np.repeat(1 / np.arange(1, 51), 3), 12, 4),
        (np.append([3, 2, 1], np.zeros(40)), 3, 4),
        (np.arange(1.0, 12), 10, 4),
        (np.ones(30), 5, 1),
    ],
    ids=["alternating", "repeated", "low rank", "almost all", "identity"],
)
def test_lanczos_finds_the_eigenvalues_of_largest_magnitude(spectrum, count, block):
    rotation = np.linalg.qr(RNG.normal(size=(len(spectrum),) * 2)).Q
    matrix = rotation * spectrum @ rotation.T
    found, vectors = leading_eigenpairs(lambda rows: rows @ matrix, len(matrix), count, block)
    assert_allclose(found, sorted(sorted(spectrum, key=abs)[-count:], reverse=True))
    assert_allclose(matrix @ vectors, vectors * found, atol=1e-8)
    assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-12)


def test_lanczos_resolves_eigenvalues_below_the_rounding_error_of_the_largest():
    spectrum = np.append([1e20, 1e10], 1 / np.arange(1, 99) ** 2)
    assert_allclose(leading_eigenpairs(lambda rows: rows * spectrum, 100, 6, 1)[0], spectrum[:6])


def test_lanczos_stops_at_eigenvalues_that_are_only_rounding():
    x, products = np.linspace(0, 1, 600), []
    matrix = np.exp(-np.square(x[:, None] - x))
    found, _ = leading_eigenpairs(lambda rows: products.append(1) or rows @ matrix, len(x), 25, 1)
    assert_allclose(found[:6], np.linalg.eigvalsh(matrix)[:-7:-1])
    assert len(products) < len(x) / 2


def test_a_gaussian_process_has_no_basis_functions_of_rounding_error():
    x = np.linspace(0, 1, 600)
    spectrum = np.linalg.eigvalsh(np.exp(-np.square(x[:, None] - x)))
    with pytest.warns(GAMWarning, match="k was lowered to 1"):
        basis = build("gp", x, m=(2, 1, 2), k=30)
    kept = values(basis, x).shape[1] - 2
    assert np.sum(spectrum > 1e-14 * spectrum[-1]) <= kept <= 12
    assert basis.ranks() == (kept,)


@pytest.mark.parametrize("polynomial", [(1,), (1, 1), (1, 1, 1 / 3), (1, 1, 2 / 5, 1 / 15)])
@pytest.mark.parametrize("span", [0.01, 1, WIDEST_SPAN])
def test_matern_sums_agree_with_the_correlation_matrix(polynomial, span):
    rng = np.random.default_rng(2)
    knots, weights = 100 + rng.beta(0.3, 2, 80), rng.normal(size=(80, 3))
    x = np.concatenate([rng.uniform(99, 102, 100), knots, [-1e30, 1e30]])
    distances = np.abs(x[:, None] - knots) * span
    expected = (np.polyval(polynomial[::-1], distances) * np.exp(-distances)) @ weights
    assert_allclose(MaternSums(polynomial, 1 / span, knots)(x, weights), expected, atol=1e-10)


@pytest.mark.parametrize("kind", [2, 3, 4])
def test_a_matern_process_on_many_knots_has_the_eigenvectors_of_its_matrix(kind):
    x = np.sort(np.random.default_rng(3).random(700))
    distances = np.abs(x[:, None] - x) / np.ptp(x)
    matrix = (1 + (kind > 2) * distances + (kind == 4) * distances**2 / 3) * np.exp(-distances)
    spectrum, vectors = (each[..., :-9:-1] for each in np.linalg.eigh(matrix))
    assert_allclose(np.abs(values(build("gp", x, m=kind, k=10), x)[:, :8]), np.abs(vectors) * spectrum, atol=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("count", [4, 5, 40])
def test_prefix_sums_agree_with_the_kernel_matrix(order, count):
    knots = np.sort(np.append(RNG.uniform(size=count - 2), [0, 1]))
    rows = RNG.normal(size=(2, count))
    matrix = np.abs(knots[:, None] - knots) ** (2 * order - 1)
    assert_allclose(2 * kernel_operator(knots, order)(rows), rows @ matrix, atol=1e-12)

    weights, x = null_space(np.vander(knots, order).T), np.linspace(-1, 2, 200)
    curves = Piecewise(knots, kernel_pieces(knots, weights, order))
    assert_allclose(curves(x), np.abs(x[:, None] - knots) ** (2 * order - 1) @ weights, atol=1e-12)


def test_many_values_find_their_pieces_among_clustered_breaks():
    breaks = np.sort(RNG.lognormal(0, 4, 300))
    steps = Piecewise(breaks, np.arange(301.0).reshape(-1, 1, 1))
    x = np.concatenate([RNG.lognormal(0, 5, 3000), breaks, np.nextafter(breaks, 0), [-1e300, 1e300]])
    assert_allclose(steps(x)[:, 0], (x[:, None] >= breaks).sum(axis=1))


@pytest.mark.parametrize(("bs", "ends"), [("cr", "natural"), ("cc", "periodic")])
def test_cubic_splines_interpolate_their_coefficients(bs, ends):
    knots, heights, x = [0, 0.1, 0.5, 0.6, 1], [1, -2, 0.5, 3, 1], np.linspace(0, 1, 41)
    design = values(build(bs, x, k=5, knots=knots), x)
    assert_allclose(design @ heights[: design.shape[1]], CubicSpline(knots, heights, bc_type=ends)(x), atol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("cosine", [-1, 0.3, 0.999, 1])
def test_wahbas_kernel_is_its_integral(order, cosine):
    expected = quad(lambda h: (1 - h) ** order / np.sqrt((1 - h) ** 2 + 2 * h * (1 - cosine)), 0, 1)[0]
    assert _wahba_integral(order, np.array([2.0 - 2 * cosine]))[0] == pytest.approx(expected)
