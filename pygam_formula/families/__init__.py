"""Response distributions and their links, under R's names (with ``_`` for ``.``)."""

from pygam_formula.families.amounts import Gamma, inverse_gaussian
from pygam_formula.families.counts import poisson
from pygam_formula.families.links import power
from pygam_formula.families.normal import gaussian
from pygam_formula.families.quasi_likelihood import quasi, quasibinomial, quasipoisson
from pygam_formula.families.trials import binomial

__all__ = [
    "Gamma",
    "binomial",
    "gaussian",
    "inverse_gaussian",
    "poisson",
    "power",
    "quasi",
    "quasibinomial",
    "quasipoisson",
]
