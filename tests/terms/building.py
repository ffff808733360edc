"""Terms from a formula's right-hand side and a data frame, with no fitting."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pygam_formula.data.knots import read_knots
from pygam_formula.data.schema import Schema
from pygam_formula.data.training import read_training
from pygam_formula.terms.build import build_terms
from pygam_formula.terms.covariate_statistics import FrameStatistics


@dataclass(frozen=True)
class Built:
    terms: tuple
    schema: Schema

    @property
    def smooths(self):
        return [term for term in self.terms if term.is_smooth]

    def frame(self, data):
        return self.schema.read(data).frame

    def matrix(self, data):
        frame = self.frame(data)
        return np.hstack([term.matrix(frame) for term in self.terms])


def build(sides, data, *, knots=None, select=False, context=None, statistics=FrameStatistics):
    first, *others = [sides] if isinstance(sides, str) else sides
    training = read_training([f"y ~ {first}", *(f"~ {side}" for side in others)], data, context=context)
    terms = build_terms(
        training.spec.predictors,
        statistics(replace(training.frame, memo={})),
        knots=read_knots(knots, training.schema),
        select=select,
        context=context,
    )
    return Built(terms, training.schema)


def dense_penalties(terms):
    """Each penalty, with its matrix on all the model's coefficients."""
    size, start = sum(term.size for term in terms), 0
    for term in terms:
        own = slice(start, start := start + term.size)
        for penalty in term.penalties:
            matrix = np.zeros((size, size))
            matrix[own, own] = np.kron(np.eye(term.groups.count if term.groups else 1), penalty.matrix)
            yield penalty, matrix


def simulate(n=300, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": rng.uniform(size=n),
            "z": rng.exponential(size=n),
            "w": rng.normal(5, 2, n),
            "v": rng.uniform(-1, 2, n),
            "g": rng.choice(list("abc"), n),
            "h": rng.choice(list("uv"), n),
            "y": rng.normal(size=n),
        }
    )
