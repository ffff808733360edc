from pathlib import Path

import numpy as np
import pytest

from pygam_formula import datasets
from pygam_formula.errors import GAMError

ROWS = {
    "california": 20640,
    "chicks": 578,
    "mcycle": 133,
    "nottingham": 240,
    "ozone": 330,
    "pbc": 418,
    "pima": 768,
    "quakes": 1000,
}


def test_every_data_set_loads_whole():
    assert {name: len(datasets.load(name)) for name in datasets.names()} == ROWS


@pytest.mark.parametrize("name", ROWS)
def test_every_data_set_is_described_and_credited(name):
    readme = (Path(__file__).parents[1] / "datasets" / "README.md").read_text(encoding="utf-8")
    description, credit = (line for line in readme.splitlines() if line.startswith(f"| `{name}`"))
    assert all(f"`{column}`" in description for column in datasets.load(name))
    assert "GPL" in credit or "MIT" in credit


def test_california_has_the_textbook_linear_fit():
    houses = datasets.load("california")
    design = np.column_stack([np.ones(len(houses)), houses.drop(columns="price")])
    squares = np.linalg.lstsq(design, np.log(houses["price"]))[1][0]
    assert np.sqrt(squares / (len(houses) - 9)) == pytest.approx(0.340, abs=5e-4)


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(GAMError, match="Did you mean 'ozone'"):
        datasets.load("ozon")


def test_a_seed_fixes_the_simulation():
    assert datasets.simulate(seed=1).equals(datasets.simulate(seed=1))
    assert not datasets.simulate(seed=1).equals(datasets.simulate(seed=2))


def test_the_true_functions_have_their_integrals():
    means = datasets.simulate(200_000, seed=0)[["f0", "f1", "f2", "f3"]].mean()
    bumps = 2e5 / (18 * 12376) + 1e4 / (14 * 286)  # two beta integrals
    np.testing.assert_allclose(means, [4 / np.pi, (np.e**2 - 1) / 2, bumps, 0], rtol=0.01)


@pytest.mark.parametrize(
    ("family", "scale", "link", "variance"),
    [
        ("gaussian", None, lambda mean: mean, lambda mean: 4),
        ("gaussian", 0.25, lambda mean: mean, lambda mean: 0.25),
        ("poisson", None, np.log, lambda mean: mean),
        ("binomial", None, lambda mean: np.log(mean / (1 - mean)), lambda mean: mean * (1 - mean)),
        ("Gamma", None, np.log, lambda mean: mean**2 / 4),
        ("nb", None, np.log, lambda mean: mean + mean**2 / 3),
    ],
)
def test_the_response_has_the_stated_mean_and_variance(family, scale, link, variance):
    data = datasets.simulate(100_000, family, scale=scale, seed=0)
    standardised = (data["y"] - data["mean"]) / np.sqrt(variance(data["mean"]))
    assert standardised.mean() == pytest.approx(0, abs=0.015)
    assert standardised.var() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(link(data["mean"]), data["f"], atol=1e-10)
    assert np.ptp(data["f"] - data[["f0", "f1", "f2", "f3"]].sum(axis=1)) < 1e-10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "n must be"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"scale": -1}, "scale must be"),
        ({"family": "poisson", "scale": 2}, "Leave scale out"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(GAMError, match=message):
        datasets.simulate(**arguments)
