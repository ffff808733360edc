"""One clean frame, and what it means for a fit to be the same as its fit."""

import numpy as np
import pandas as pd

FORMULA = "y ~ s(x) + i + g + b"


def clean_frame(size=120):
    """Its numbers are exact in float32 and in decimal."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": rng.integers(1, 1024, size) / 1024,
            "i": rng.integers(-100, 100, size),
            "g": rng.choice(["a", "b", "c"], size).tolist(),
            "b": rng.random(size) < 0.5,
            "w": rng.integers(1, 9, size) / 4,
            "shift": rng.integers(0, 8, size) / 8,
        }
    )
    mean = np.sin(6 * frame.x) + frame.i / 100 + (frame.g == "b") - frame.b
    return frame.assign(y=np.round(256 * rng.normal(mean, 0.3)) / 256)


def assert_same_fit(model, expected, tolerance=1e-9):
    assert list(model.coef.index) == list(expected.coef.index)
    assert_same_values(model.fitted, expected.fitted, tolerance)


def assert_same_values(values, expected, tolerance=1e-9):
    np.testing.assert_allclose(np.asarray(values), np.asarray(expected), rtol=0, atol=tolerance)
