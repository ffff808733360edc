"""Response distributions and their links, under R's names (with ``_`` for ``.``)."""

from pygam_formula.families.censored.logistic import clog
from pygam_formula.families.censored.normal import cnorm
from pygam_formula.families.censored.poisson import cpois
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
from pygam_formula.families.grouped import gfam
from pygam_formula.families.links import power
from pygam_formula.families.multi_predictor.extreme_value import gevlss
from pygam_formula.families.multi_predictor.gamma_location_scale import gammals
from pygam_formula.families.multi_predictor.gaussian_location_scale import gaulss
from pygam_formula.families.multi_predictor.gumbel import gumbls
from pygam_formula.families.multi_predictor.multinomial import multinom
from pygam_formula.families.multi_predictor.multivariate_normal import mvn
from pygam_formula.families.multi_predictor.sinh_arcsinh import shash
from pygam_formula.families.multi_predictor.tweedie_location_scale import twlss
from pygam_formula.families.multi_predictor.zero_inflated_location_scale import ziplss
from pygam_formula.families.own import custom

__all__ = [
    "Gamma",
    "Tweedie",
    "betar",
    "binomial",
    "clog",
    "cnorm",
    "cox_ph",
    "cpois",
    "custom",
    "gammals",
    "gaulss",
    "gaussian",
    "gevlss",
    "gfam",
    "gumbls",
    "inverse_gaussian",
    "multinom",
    "mvn",
    "nb",
    "negbin",
    "ocat",
    "poisson",
    "power",
    "quasi",
    "quasibinomial",
    "quasipoisson",
    "scat",
    "shash",
    "tw",
    "twlss",
    "ziP",
    "ziplss",
]
