"""Response distributions and their links, under R's names (with ``_`` for ``.``)."""

from pygam_formula.families.cox import cox_ph
from pygam_formula.families.exponential.binomial import binomial
from pygam_formula.families.exponential.gamma import Gamma
from pygam_formula.families.exponential.gaussian import gaussian
from pygam_formula.families.exponential.inverse_gaussian import inverse_gaussian
from pygam_formula.families.exponential.poisson import poisson
from pygam_formula.families.exponential.quasi_likelihood import quasi, quasibinomial, quasipoisson
from pygam_formula.families.extended.beta import betar
from pygam_formula.families.extended.negative_binomial import nb, negbin
from pygam_formula.families.extended.ordered_categorical import ocat
from pygam_formula.families.extended.scaled_t import scat
from pygam_formula.families.extended.tweedie import Tweedie, tw
from pygam_formula.families.extended.zero_inflated_poisson import ziP
from pygam_formula.families.links import power
from pygam_formula.families.multi_predictor.extreme_value import gevlss
from pygam_formula.families.multi_predictor.gamma_location_scale import gammals
from pygam_formula.families.multi_predictor.gaussian_location_scale import gaulss
from pygam_formula.families.multi_predictor.multinomial import multinom
from pygam_formula.families.multi_predictor.zero_inflated_location_scale import ziplss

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
