"""Generalized additive models with mgcv's formulas and mgcv's numbers."""

from pygam_formula import datasets, families
from pygam_formula.classical.backfit import backfit
from pygam_formula.classical.partial import partially_linear
from pygam_formula.classical.sparse import sparse_additive
from pygam_formula.errors import ConvergenceWarning, DataError, FitError, FormulaError, GAMError, GAMWarning
from pygam_formula.estimators import bam, gam
from pygam_formula.models.comparison import anova, compare
from pygam_formula.models.forest import plot_forest
from pygam_formula.models.gam import GAM
from pygam_formula.saving.models import load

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
    "load",
    "partially_linear",
    "plot_forest",
    "sparse_additive",
]
