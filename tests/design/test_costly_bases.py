"""A costly basis is evaluated once at each row, however many stages of a fit need it."""

from dataclasses import dataclass

import numpy as np
import pytest

from pygam_formula import bam
from pygam_formula.bases import Basis

ROWS = 70_000


@pytest.mark.parametrize("term", ['s(x, bs="cubic")', 's(x, by=z, bs="cubic") - 1'])
def test_each_row_is_evaluated_once(term):
    evaluated = []

    @dataclass(frozen=True, eq=False)
    class Cubic(Basis):
        is_costly = True

        @classmethod
        def build(cls, request):
            return cls()

        def evaluate(self, x):
            evaluated.append(len(x))
            return x ** np.arange(4)

        def penalties(self):
            return (np.diag([0.0, 0, 1, 1]),)

    x, z, y = np.random.default_rng(0).random((3, ROWS))
    model = bam(f"y ~ {term}", {"x": x, "z": z, "y": y}, sp=[0], context={"cubic": Cubic})
    assert ROWS <= sum(evaluated) < 1.1 * ROWS
    columns = x[:, None] ** np.arange(4) * (z[:, None] if "by" in term else 1)
    np.testing.assert_allclose(model.predict(), columns @ np.linalg.lstsq(columns, y)[0], atol=1e-8)
