"""The entry points that test and compare fitted models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import overload

import numpy as np
import pandas as pd

from pygam_formula.errors import GAMError, warn
from pygam_formula.fitting.refitting import refit
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.significance.anova import (
    TermTests,
    call_for_ml,
    criteria_table,
    nested_tests,
    require_same_data,
    term_tests,
)
from pygam_formula.models.gam import GAM
from pygam_formula.other_spellings import explaining_keywords
from pygam_formula.progress import Progress


@overload
def anova(model: GAM, /) -> TermTests: ...
@overload
def anova(model: GAM, other: GAM, /, *others: GAM) -> pd.DataFrame: ...
@explaining_keywords
def anova(model: GAM, /, *others: GAM) -> TermTests | pd.DataFrame:
    """Test each term of one model, or each of several nested models against the one before it.

    Args:
        model: The only model, or the smallest.
        others: The larger models, in order.

    Returns:
        For one model, a report that holds the DataFrames ``parametric`` and ``smooths``. For several, a row for each,
        with ``resid_df``, ``resid_deviance``, and the step's ``df``, ``deviance``, ``statistic`` and ``p_value``.
        The statistic is F where the scale of an exponential family is estimated, and otherwise χ². Mixed models get
        lme4's test of their marginal likelihoods, and are refitted by ML if their fixed effects differ.

    Raises:
        GAMError: If the models differ in their rows or their response.

    Examples:
        >>> from pygam_formula import anova, datasets, gam
        >>> crash = datasets.load("mcycle")
        >>> table = anova(gam("accel ~ times", crash), gam("accel ~ s(times)", crash))
        >>> print(table["p_value"].iloc[1] < 0.001)
        True
    """
    fits = _fits([model, *others], "anova")
    if others and call_for_ml(fits) and not any(fitted.chosen_vcov for fitted in fits):
        require_same_data(fits, "anova")
        warn(
            'The models were refitted by ML, as their own criteria cannot be compared. To spare that, give method="ML".'
        )
        fits = [refit(fitted, Progress(False), method="ML") for fitted in fits]
    with np.errstate(all="ignore"):
        return nested_tests(fits) if others else term_tests(model._fitted)


def compare(*models: GAM, **named: GAM) -> pd.DataFrame:
    """Set models of the same rows and response side by side. They need not be nested, or of one family.

    Args:
        models: Their rows are named by their formulas.
        named: Their rows are named by the keywords, and follow the others.

    Returns:
        A row for each model, in the order given: ``family``, ``edf``, ``df`` (as the AIC counts them), ``loglik``,
        ``aic``, ``delta_aic`` (its excess over the least), ``bic`` and ``deviance_explained``. ``score`` is there
        only if the scores can be compared, which REML's cannot across different fixed effects.

    Raises:
        GAMError: If the models differ in their rows or their response.

    Examples:
        >>> from pygam_formula import compare, datasets, gam
        >>> crash = datasets.load("mcycle")
        >>> table = compare(line=gam("accel ~ times", crash), curve=gam("accel ~ s(times)", crash))
        >>> table["delta_aic"].round(-1).to_dict()
        {'line': 180.0, 'curve': 0.0}
    """
    with np.errstate(all="ignore"):
        table = criteria_table(_fits([*models, *named.values()], "compare"))
    table.index = pd.Index([*table.index[: len(models)], *named], name=table.index.name)
    return table


def _fits(models: Sequence[object], caller: str) -> list[Fitted]:
    if not models:
        raise GAMError(f"{caller} needs at least one model.")
    for model in models:
        if not isinstance(model, GAM):
            hint = f" Write {caller}(*models)." if isinstance(model, list | tuple) else ""
            hint = " Write compare(**models)." if isinstance(model, dict) and caller == "compare" else hint
            raise GAMError(f"{caller} takes models from gam or bam, not a {type(model).__name__}.{hint}")
    return [model._fitted for model in models if isinstance(model, GAM)]
