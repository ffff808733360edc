"""Response distributions and their links, under R's names (with ``_`` for ``.``)."""

from pygam_formula.families.amounts import Gamma, inverse_gaussian
from pygam_formula.families.beta import betar
from pygam_formula.families.counts import poisson
from pygam_formula.families.extreme_value import gevlss
from pygam_formula.families.gamma_location_scale import gammals
from pygam_formula.families.hurdle import ziP, ziplss
from pygam_formula.families.links import power
from pygam_formula.families.multinomial import multinom
from pygam_formula.families.negative_binomial import nb, negbin
from pygam_formula.families.normal import gaussian
from pygam_formula.families.normal_location_scale import gaulss
from pygam_formula.families.ordered import ocat
from pygam_formula.families.power_variance import Tweedie, tw
from pygam_formula.families.quasi_likelihood import quasi, quasibinomial, quasipoisson
from pygam_formula.families.scaled_t import scat
from pygam_formula.families.survival import cox_ph
from pygam_formula.families.trials import binomial

__all__ = [
    "Gamma",
    "Tweedie",
    "betar",
    "binomial",
    "cox_ph",
    "gammals",
    "gaulss",
    "gaussian",
    "gevlss",
    "inverse_gaussian",
    "multinom",
    "nb",
    "negbin",
    "ocat",
    "poisson",
    "power",
    "quasi",
    "quasibinomial",
    "quasipoisson",
    "scat",
    "tw",
    "ziP",
    "ziplss",
]
