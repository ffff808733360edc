"""The models of fixtures/make_inference.R, with what mgcv reported for them."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from pygam_formula import GAM, gam

_FIXTURES = Path(__file__).parents[1] / "fixtures"

RECORD = json.loads((_FIXTURES / "inference.json").read_text(encoding="utf-8"))
MGCV = RECORD["models"]
DATA = pd.read_csv(_FIXTURES / "inference.csv")
ROWS = DATA.iloc[:8]


@cache
def fitted(name):
    """With mgcv's covariance, which takes the family's own parameters as known."""
    model = gam(data=DATA, **MGCV[name]["case"])
    return model.with_vcov("bayes") if len(model.theta) else model


def having(figure):
    return [name for name, record in MGCV.items() if record.get(figure)]


def slim(model):
    return GAM(replace(model._fitted, observations=None))
