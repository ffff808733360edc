"""Generalized additive models with mgcv's formulas and mgcv's numbers."""

from pygam_formula import datasets, families
from pygam_formula.errors import ConvergenceWarning, DataError, FitError, FormulaError, GAMError, GAMWarning
from pygam_formula.estimators import bam, gam
from pygam_formula.model import GAM

__all__ = [
    "GAM",
    "ConvergenceWarning",
    "DataError",
    "FitError",
    "FormulaError",
    "GAMError",
    "GAMWarning",
    "bam",
    "datasets",
    "families",
    "gam",
]
