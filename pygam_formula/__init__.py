"""Generalized additive models with mgcv's formulas and mgcv's numbers."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from pygam_formula import datasets, families
from pygam_formula.errors import ConvergenceWarning, DataError, FitError, FormulaError, GAMError, GAMWarning
from pygam_formula.estimators import bam, gam, gamm, qgam
from pygam_formula.inference.effects.significant_ranges import significant_ranges
from pygam_formula.inference.pooling import pool
from pygam_formula.models.comparison import anova, compare
from pygam_formula.models.gam import GAM
from pygam_formula.models.plots import plot_forest
from pygam_formula.saving.models import load

__version__ = "0.2.0"

# The classical estimators are imported on first use, which keeps them out of every other program's start-up.
_CLASSICAL = {"backfit": "backfit", "partially_linear": "partial", "sparse_additive": "sparse"}

if TYPE_CHECKING:
    from pygam_formula.classical.backfit import backfit
    from pygam_formula.classical.partial import partially_linear
    from pygam_formula.classical.sparse import sparse_additive
else:

    def __getattr__(name):
        if name not in _CLASSICAL:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"{__name__}.classical.{_CLASSICAL[name]}"), name)

    def __dir__():
        return sorted({*globals(), *_CLASSICAL} - {"TYPE_CHECKING"})


__all__ = [
    "GAM",
    "ConvergenceWarning",
    "DataError",
    "FitError",
    "FormulaError",
    "GAMError",
    "GAMWarning",
    "anova",
    "backfit",
    "bam",
    "compare",
    "datasets",
    "families",
    "gam",
    "gamm",
    "load",
    "partially_linear",
    "plot_forest",
    "pool",
    "qgam",
    "significant_ranges",
    "sparse_additive",
]
