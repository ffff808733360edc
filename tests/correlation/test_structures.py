"""Each structure's whitening is the inverse Cholesky factor of its correlation matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from pygam_formula.correlation.reading import read_correlation
from pygam_formula.correlation.series import Series


def arma(phi, theta):
    """From the weights of the process as an infinite moving average."""
    weights = lfilter([1, *theta], [1, *-np.array(phi)], np.eye(1, 600)[0])
    acf = np.correlate(weights, weights, "full")[599:]
    return lambda distance: acf[distance.astype(int)] / acf[0]


CASES = {
    "corAR1(-0.6)": lambda d: (-0.6) ** d,
    "corCAR1(0.8)": lambda d: 0.8**d,
    "corARMA(c(0.5, -0.3), p=2)": arma([0.5, -0.3], []),
    "corARMA(c(0.5, 0.2), q=2)": arma([], [0.5, 0.2]),
    "corARMA(c(0.7, -0.4), p=1, q=1)": arma([0.7], [-0.4]),
    "corARMA(c(0.4, 0.2, -0.3, 0.6), p=3, q=1)": arma([0.4, 0.2, -0.3], [0.6]),
    "corARMA(c(0, 0.3, -0.2, 0.1), p=1, q=3)": arma([0], [0.3, -0.2, 0.1]),
    "corCompSymm(-0.02)": lambda d: np.where(d > 0, -0.02, 1),
    "corExp(3)": lambda d: np.exp(-d / 3),
    "corGaus(c(2, 0.2), nugget=TRUE)": lambda d: np.where(d > 0, 0.8 * np.exp(-((d / 2) ** 2)), 1),
    "corSpher(6)": lambda d: np.where(d < 6, 1 - 1.5 * d / 6 + 0.5 * (d / 6) ** 3, 0),
}


@pytest.mark.parametrize("text", CASES)
@pytest.mark.parametrize("sizes", [[30], [1, 2, 12, 3, 12], [3] * 8], ids=str)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_whitening_is_that_of_the_dense_matrix(text, sizes, has_gaps):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    times = np.cumsum(rng.choice([1, 1, 2, 7], len(groups)) if has_gaps else np.ones(len(groups)))
    expected = np.linalg.cholesky(CASES[text](np.abs(times[:, None] - times)) * (groups[:, None] == groups))

    shuffled = rng.permutation(len(groups))
    series = Series(groups[shuffled], times[shuffled, None].astype(float))
    given = replace(read_correlation(text, None).structure, is_fixed=True)
    (structure,) = given.starts(series)
    np.testing.assert_allclose(structure.values, given.given, atol=1e-12)
    np.testing.assert_allclose(structure.whiten(series, expected[shuffled]), np.eye(len(groups))[shuffled], atol=1e-9)
    assert structure.whitening(series).log_det == pytest.approx(2 * np.log(expected.diagonal()).sum())
