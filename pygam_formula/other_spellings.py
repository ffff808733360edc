"""What to write instead of the keywords and attributes that users of mgcv, statsmodels or pyGAM try first."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_type_hints

from pygam_formula.errors import did_you_mean, nearest_name

P = ParamSpec("P")
T = TypeVar("T")

# Each row has some spellings, in lower case and with _ for R's dots. A single word is our name for the same argument,
# and is offered only where the call has it. So is a sentence, only where the call has the first argument that it names.
_KEYWORDS = {
    "newdata new_data exog x df": "data",
    "qu tau q quantiles": "quantile",
    "se_fit": "se",
    "parapen": "para_pen",
    "nei neighbors": "neighbours",
    "sample_weight freq_weights var_weights": "weights",
    "lam": "sp",
    "n_draws nsim": "n",
    "random_state": "seed",
    "verbose trace": "progress",
    "sewithmean": "se_with_mean",
    "conf_level width": "level",
    "alpha": "Give level=, which is 1 - alpha.",
    "fit g": 'There is no separate set-up step. For the model matrix, fit and call predict(type="lpmatrix").',
    "optimizer": "The optimiser is always Newton's method. control= sets its tolerance and limits.",
    "in_out start etastart mustart": "Starting values are found automatically. To fix smoothing parameters, give sp=.",
    "nthreads gc_level": "Leave it out: the machine's cores are used as needed.",
    "cluster": "Leave it out: the machine's cores are used as needed. For a cluster, give bam() a Dask frame.",
    "chunk_size block_size": "Leave it out: rows are taken in blocks that suit the memory.",
    "subset": "Pass only those rows as the data.",
    "na_action": 'Write missing="drop" or missing="raise".',
    "drop_unused_levels": "Unused levels are always dropped.",
    "drop_intercept": "Write - 1 in the formula.",
    "discrete rho ar_start": "That is an argument of bam().",
    "random correlation": "That is an argument of gamm().",
    "link": 'Put it in the family, as in family="Gamma(link=log)".',
    "test": "Leave it out: the test is F where the scale is estimated, and chi-squared where it is known.",
    "pages": "All the panels go in one figure.",
}
_ATTRIBUTES = {
    "params coefficients coef_ coefs intercept_": "coef",
    "pvalues p_values p_table s_table tvalues": 'summary().parametric["p_value"] and summary().smooths["p_value"]',
    "bse std_errors": 'summary().parametric["std_error"]',
    "resid resid_deviance": "residuals()",
    "resid_pearson": 'residuals("pearson")',
    "resid_response": 'residuals("response")',
    "fittedvalues fitted_values mu": "fitted",
    "linear_predictors": "linear_predictor",
    "cov_params vp": "vcov()",
    "vc": "vcov(unconditional=True)",
    "llf loglikelihood log_likelihood": "loglik",
    "rsquared r_squared r_sq rsquared_adj": "summary().r_squared",
    "dev_expl deviance_explained": "summary().deviance_explained",
    "sig2": "scale",
    "gcv gcv_ubre": "score",
    "lam": "sp",
    "hat": "leverage",
    "df_model": "edf_total",
    "get_prediction confidence_intervals": 'predict(interval="confidence")',
    "prediction_intervals": 'predict(interval="prediction")',
    "predict_proba predict_mu": "predict()",
    "partial_dependence": "partial_effect(term)",
    "gam_check k_check": "check()",
    "statistics_": "summary()",
}


def _looked_up(table: dict[str, str], name: str) -> str | None:
    key = name.lower().replace(".", "_")
    return next((advice for spellings, advice in table.items() if key in spellings.split()), None)


def keyword_advice(name: str, parameters: Collection[str]) -> str:
    """A sentence, with its leading space, on what to write in place of a keyword that a call does not have."""
    advice = _looked_up(_KEYWORDS, name)
    respelt = name.lower().replace(".", "_")
    if ours := next((each for each in (respelt, advice) if each in parameters), None):
        return f" Write {ours}= instead."
    named = re.findall(r"(?<= )(\w+)=", advice or "")
    if advice and not advice.isidentifier() and (not named or named[0] in parameters):
        return f" {advice}"
    return did_you_mean(name, parameters) or f" Its arguments are {', '.join(parameters)}."


def explaining_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """The function, with a ``TypeError`` for an unknown keyword that says what to write.

    Options that it takes as ``**name: Unpack[Options]`` are spelt out in its signature and its help.
    """
    signature, doc = _spelt_out(function)
    parameters = signature.parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return function

    @wraps(function)
    def explaining(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in parameters:
                advice = keyword_advice(name, [each for each in parameters if each != "self"])
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}.{advice}")
        return function(*arguments, **keywords)

    vars(explaining)["__signature__"], explaining.__doc__ = signature, doc
    return explaining


def _spelt_out(function: Callable[..., Any]) -> tuple[inspect.Signature, str | None]:
    """The signature and the docstring, with the keys and the sections of any ``TypedDict`` that it unpacks."""
    signature = inspect.signature(function)
    *own, last = signature.parameters.values()
    if not (unpacked := re.fullmatch(r"Unpack\[(\w+)\]", str(last.annotation))):
        return signature, function.__doc__
    options = function.__globals__[unpacked[1]]
    # An option that may also come by position has to be declared before a slash.
    named = {each.name: each.replace(kind=max(each.kind, each.POSITIONAL_OR_KEYWORD)) for each in own}
    for name, annotation in get_type_hints(options).items():
        named.setdefault(name, inspect.Parameter(name, last.KEYWORD_ONLY, default=None, annotation=annotation))
    sections = (inspect.getdoc(options) or "").partition("\n\n")[2]
    doc = (inspect.getdoc(function) or "").replace("\nExamples:", f"\n{sections}\n\nExamples:")
    return signature.replace(parameters=list(named.values())), doc


class ExplainsSpellings:
    """A base for models, whose unknown attributes, and whose methods' unknown keywords, say what to write."""

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, explaining_keywords(member))

    def _spelling_of(self, name: str) -> str | None:
        """What to write for an attribute that this model lacks."""
        ours = _looked_up(_ATTRIBUTES, name)
        public = [each for each in dir(self) if not each.startswith("_")]
        return ours if ours and ours.partition("(")[0] in public else nearest_name(name, public)

    if not TYPE_CHECKING:  # or any attribute would pass for one

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # raises the original error
            ours = self._spelling_of(name)
            advice = f" Write model.{ours} instead." if ours else ""
            if name == "fit":
                advice = " It is fitted already. For fit(X, y), use pygam_formula.sklearn."
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}.{advice}")
