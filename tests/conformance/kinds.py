"""Every kind of model, and its two cases: fresh on clean rows, and reloaded on untidy ones."""

import pickle
import re
import tempfile
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from pygam_formula import GAM, GAMWarning, gamm, load
from pygam_formula.bases.registry import BASES
from pygam_formula.correlation.reading import _CONSTRUCTORS as STRUCTURES
from pygam_formula.fitting.settings import _METHODS as METHODS
from tests.conformance.panel import ON_PANEL, PANEL
from tests.families import examples
from tests.saving.catalogue import CURVE, DATA, OWN_CODE, RECIPES, WITH_OWN_CODE, _gam

RESPONSES = ["y", "count", "event", "rank", "share", "positive", "cost"]
FIT_WARNINGS = {"aliased": "The model is rank deficient", "B-splines by level": "Each curve of .* is centred"}


@dataclass(frozen=True, eq=False)
class Kind:
    """``recipe`` is a fitter with all its arguments but the data."""

    name: str
    recipe: partial
    data: pd.DataFrame

    @property
    def formula(self):
        (formula,) = self.recipe.args
        return formula if isinstance(formula, str) else " + ".join(formula)

    @cached_property
    def variable(self):
        """A numeric covariate of the model, if it has one."""
        return next((name for name in "xzt" if re.search(rf"(?<!\| )\b{name}\b", self.formula)), None)

    @cached_property
    def traits(self):
        """All that the manual's table of refusals may call this kind of model."""
        options, formula = self.recipe.keywords, self.formula
        family, smooths = options.get("family", "gaussian"), re.findall(r"\b(?:s|te|ti|t2)\(", formula)
        has = {
            "smooths or random effects": smooths or "|" in formula,
            "counts": re.match(r"(quasi)?poisson|nb|negbin|ziP|ziplss", str(family))
            or ("binomial" in str(family) and "rank" in formula),
            "numeric covariates": self.variable,
            "random effects": "random" in options or re.search(r"\||\bs\([\w()]+, bs='re'", formula),
            "curves by level": re.search(r"by=g\b|'fs'|'sz'|'re'\), |\+ z \|", formula),
        }
        return {
            self.recipe.func.__name__,
            re.match(r"[\w.]+", family)[0] if isinstance(family, str) else "custom",
            *(["several formulas"] if isinstance(self.recipe.args[0], list) and "quantile" not in options else []),
            *(f"{option}=" for option in options),
            *(f'bs="{basis}"' for basis in re.findall(r"'(\w+)'", formula)),
            *re.findall(r"^cor\w+", options.get("correlation", "")),
            f'method="{METHODS.get(options.get("method"))}"',
            *(f"no {what}" for what, is_there in has.items() if not is_there),
        }

    @property
    def learns_from_all_rows(self):
        """As in R, a function of a whole column also sees the rows that the fit then leaves out."""
        return bool(re.search(r"\b(poly|scale|mean|quantile|cut)\(", self.formula))

    def fit(self, data, **changes):
        with self.expecting_its_warning():
            return self.recipe(data, **changes)

    def expecting_its_warning(self):
        return ignoring(FIT_WARNINGS.get(self.name))


@contextmanager
def ignoring(message):
    """Let one documented warning pass, or none. Any other is still an error."""
    with warnings.catch_warnings():
        if message:
            warnings.filterwarnings("ignore", f".*{message}", GAMWarning)
        yield


def _listed():
    recipes = {name: recipe for name, recipe in (RECIPES | WITH_OWN_CODE).items() if isinstance(recipe, partial)}
    recipes["ar1"] = partial(recipes["ar1"], ar_start="starts")  # an array would not fit the untidy rows
    rows = DATA.assign(starts=DATA.index % 25 == 0)
    return [Kind(*each, rows) for each in recipes.items()] + [Kind(*each, PANEL) for each in ON_PANEL.items()]


def _registered():
    """A plain model of each family, basis, correlation structure and method, by its trait, for those that lack one."""
    for name in examples.UNLISTED:
        family, response, *_ = examples.example(name, len(DATA), weighted=False)
        formulas = [f"y ~ {CURVE}", *["~ 1"] * (family.n_formulas - 1)]
        yield Kind(name, _gam(formulas if formulas[1:] else formulas[0], name), DATA.assign(y=response.y))
    for name in BASES:
        yield Kind(f'bs="{name}"', _gam(f"y ~ s(x, bs='{name}', k=5) + z"), DATA)
    for name in STRUCTURES:
        yield Kind(name, partial(gamm, f"y ~ {CURVE}", correlation=f"{name}(form=~t|id)"), PANEL)
    for name in dict.fromkeys(METHODS.values()):
        yield Kind(f'method="{name}"', _gam(f"y ~ {CURVE} + g", method=name), DATA)


def _all_kinds():
    listed = _listed()
    present = set().union(*(kind.traits for kind in listed))
    joining = [kind for kind in _registered() if kind.name not in present]
    return {kind.name: kind for kind in listed + joining}


KINDS = _all_kinds()


@dataclass(frozen=True, eq=False)
class Case:
    """A fitted model and the ``data`` that it was given. ``labels`` takes their index to that of the clean rows.

    ``original`` is the model as it was before any saving.
    """

    kind: Kind
    model: GAM
    data: pd.DataFrame
    labels: pd.Series
    original: GAM

    @cached_property
    def rows(self):
        """The complete rows, of any weight."""
        return self.data.loc[self.model.linear_predictor.index]

    @cached_property
    def weights(self):
        return self.rows["weight"].to_numpy(float)

    @cached_property
    def new(self):
        """A few rows that the fit never saw, the same in every case of a kind."""
        rows = _weighted(self.kind).query("weight > 0").iloc[[31, 4, 58, 17, 45, 26]].set_axis(list("fbdace"))
        return rows.assign(x=0.1 + 0.79 * rows["x"], z=0.1 + 0.79 * rows["z"])

    @property
    def variable(self):
        return self.kind.variable or "x"

    def has(self, *traits):
        return not self.kind.traits.isdisjoint(traits)


def _weighted(kind):
    """Survival models have no prior weights: their ``weights`` mark the events."""
    weights = "1" if "cox.ph" in kind.traits else kind.recipe.keywords.get("weights", "1")
    return kind.data.assign(weight=kind.data.eval(weights))


def _untidy(kind):
    """The clean rows under a text index, among rows that must count for nothing."""
    rows = _weighted(kind).rename(index="row {}".format)
    extra = rows.iloc[[7, 22, 41, 63, 86]].set_axis(["no response", "no covariate", "no weight", "idle", "idle too"])
    extra = extra.assign(y=extra["y"] + 9, count=extra["count"] + 20, positive=extra["positive"] * 3)
    for label, names in {"no response": RESPONSES, "no covariate": ["x", "z", "t", "id"]}.items():
        extra = extra.assign(**{name: extra[name].mask(extra.index == label) for name in names if name in extra})
    extra["weight"] = [1, 1, np.nan, 0, 0]
    extra.loc[["idle", "idle too"], ["x", "z"]] = [[0.01, 0.99], [0.503, 0.207]]
    if "cox.ph" in kind.traits:
        extra = extra[:2]
    places = [len(rows)] * 5 if "lag(" in kind.formula else [-1, 22.5, 41.5, 63.5, len(rows)]
    order = np.argsort([*range(len(rows)), *places[: len(extra)]], kind="stable")
    return pd.concat([rows, extra]).iloc[order]


def _reloaded(kind, model):
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model.gam")
        if "custom" in kind.traits:  # its lambdas do not pickle
            return load(path, context=OWN_CODE)
        return pickle.loads(pickle.dumps(load(path)))


@lru_cache(maxsize=2)  # the cells come in the order of the kinds
def cases(name):
    """The kind fitted to clean rows; and fitted to untidy ones, then saved, loaded and pickled."""
    kind, index = KINDS[name], KINDS[name].data.index
    data, weights = _untidy(kind), {} if "cox.ph" in kind.traits else {"weights": "weight"}
    clean, untidy = kind.fit(kind.data), kind.fit(data, **weights)
    return (
        Case(kind, clean, _weighted(kind), index.to_series(), clean),
        Case(kind, _reloaded(kind, untidy), data, pd.Series(index, index.map("row {}".format)), untidy),
    )
