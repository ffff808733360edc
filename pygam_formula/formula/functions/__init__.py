"""Every function and constant that a formula can name, apart from those in its context."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pygam_formula.formula.functions import arithmetic, factors, lags, splines, statistics, vectors
from pygam_formula.formula.functions.arithmetic import elementwise

MISSING_NAMES = ("NA", "NaN", "np.nan")

CONSTANTS: dict[str, object] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(MISSING_NAMES, math.nan),
    **dict.fromkeys(["Inf", "np.inf"], math.inf),
    **dict.fromkeys(["pi", "np.pi"], math.pi),
}


def _of_one_number(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: elementwise(function, x)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["(", "I", "offset"], lambda x: x),
    **{name: _of_one_number(function) for name, function in arithmetic.OF_ONE_NUMBER.items()},
    **{name: statistics.summary(statistic) for name, statistic in statistics.SUMMARIES.items()},
    "log": arithmetic.log,
    "round": arithmetic.round_,
    "atan2": lambda y, x: elementwise(np.arctan2, y, x),
    "np.power": lambda x, y: elementwise(np.power, x, y),
    "np.clip": lambda x, low, high: elementwise(np.clip, x, low, high),
    "pmin": arithmetic.pmin,
    "pmax": arithmetic.pmax,
    "ifelse": arithmetic.ifelse,
    "is.na": arithmetic.is_na,
    "factor": factors.factor,
    "as.factor": factors.factor,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "C": factors.with_contrasts,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "as.numeric": factors.as_numeric,
    "as.double": factors.as_numeric,
    "as.integer": factors.as_integer,
    "as.character": factors.as_character,
    "as.Date": factors.as_date,
    "paste": factors.paste,
    "paste0": lambda *parts: factors.paste(*parts, sep=""),
    "lag": lags.lag,
    "lags": lags.lags,
    "rowSums": arithmetic.row_sums,
    "rowMeans": arithmetic.row_means,
    "col": arithmetic.column_numbers,
    "bs": splines.bs,
    "ns": splines.ns,
    "cbind": statistics.bind_columns,
    "poly": statistics.poly,
    "scale": statistics.scale,
    "quantile": statistics.quantile,
    "[": vectors.nested,
    "[]": vectors.index,
    "[[]]": vectors.index,
    "c": vectors.combine,
    "list": vectors.make_list,
    "dict": vectors.make_list,
    "seq": vectors.seq,
    "rep": vectors.rep,
}

_NUMPY_SPELLINGS = {
    **{name: name for name in [*arithmetic.OF_ONE_NUMBER, "log", "round", "quantile"] if hasattr(np, name)},
    **{name: name for name in ("mean", "median", "sum", "min", "max")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "absolute": "abs",
    "ceil": "ceiling",
    "minimum": "pmin",
    "maximum": "pmax",
    "where": "ifelse",
    "isnan": "is.na",
}
FUNCTIONS |= {f"np.{spelling}": FUNCTIONS[name] for spelling, name in _NUMPY_SPELLINGS.items()}

# Functions that users of R or patsy may reach for, and what to write instead.
ADVICE = {
    **dict.fromkeys(["s", "te", "ti", "t2"], "A smooth must be a term of its own, on the right of the ~."),
    **dict.fromkeys(["cr", "rcs"], "For an unpenalised natural cubic spline, write ns(x, df=4)."),
    **dict.fromkeys(["pspline", "pb"], 'For a P-spline, write s(x, bs="ps").'),
    "cc": 'For a cyclic spline, write s(x, bs="cc").',
    "crossbasis": "For a distributed lag model, write te(lags(x, 0:5), 0:5).",
    "shift": "For an earlier row's value, write lag(x, 1).",
    "diff": "For the change since the row before, write I(x - lag(x)).",
    "center": "Write scale(x, scale=FALSE).",
    "standardize": "Write scale(x).",
    "ln": "The natural logarithm is log(x).",
    "logit": "Write qlogis(x).",
    "strata": 'For cox.ph(), the strata go in the response: "cbind(time, g) ~ s(x)".',
    "cluster": 'For errors that allow for clusters, call the fitted model\'s with_vcov("sandwich", cluster="g").',
    **dict.fromkeys(["frailty", "random", "re"], 'For a random effect, write s(g, bs="re").'),
    **dict.fromkeys(["as.matrix", "matrix"], "Give the matrix as a 2-D array in the data, or write cbind(a, b, c)."),
    **dict.fromkeys(["lo", "kernel", "knn", "tf"], "This smoother is a term of backfit()."),
    "Q": "Put an odd name in `backticks`.",
    "Treatment": 'To choose the baseline, write relevel(g, ref="a").',
    "Surv": "For cox.ph(), the response is the time, and weights= is the event indicator.",
}
