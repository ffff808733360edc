"""The tables and lines of a model's summary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse import eye_array

from pygam_formula.arrays import Floats
from pygam_formula.correlation.base import Structure
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.pooling import poolable
from pygam_formula.inference.reporting.random_effects import figures, summary_items
from pygam_formula.inference.reporting.report import PrintedTable, Summary
from pygam_formula.inference.reporting.variance_components import correlation_intervals
from pygam_formula.inference.significance.null_covariance import root_for_test
from pygam_formula.inference.significance.random_effects import RandomEffectTests
from pygam_formula.inference.significance.wald import UNTESTABLE, Denominator, Outcome, Reference, smooth_test
from pygam_formula.inference.variance_parameters import VarianceParameters
from pygam_formula.linalg.matrices import as_dense, submatrix
from pygam_formula.terms.term import Term

# The share by which a variance may be too small before 95% limits hold less than about 93% of the time.
_MOST_BIAS = 0.15
_GROUPS_FOR_CORRELATIONS = 12


def summarise(fitted: Fitted) -> Summary:
    r_squared, explained = fitted.goodness.get().r_squared, deviance_explained(fitted)
    errors = _correlation_items(fitted)
    footer = (*rank_lines(fitted), *goodness_lines(r_squared, explained), _score_line(fitted))
    parametric, smooths = parametric_table(fitted), smooth_tests(fitted)
    footer += (*notes(fitted, with_correlation=not errors), *_few_groups_lines(fitted, parametric))
    footer += (*_student_lines(fitted), *_few_groups_for_correlations_lines(fitted))
    mixed = (*summary_items(fitted), *errors)
    return Summary(header(fitted), parametric, smooths, footer, r_squared, explained, fitted.uses_chi_square, mixed)


def header(fitted: Fitted) -> tuple[str, ...]:
    links = " ".join(link.name for link in fitted.family.links[: fitted.family.n_formulas])
    return f"Family: {fitted.family.title(fitted.theta)}", f"Link function: {links}", "", "Formula:", *fitted.formula


def parametric_table(fitted: Fitted) -> pd.DataFrame:
    """Wald tests. An aliased coefficient is zero, and has no test."""
    terms = [term for term in fitted.terms if not term.is_smooth and term.label not in fitted.family.constant_names]
    chosen = np.repeat([term in terms for term in fitted.terms], [term.size for term in fitted.terms])
    estimates, errors = fitted.coef[chosen], np.sqrt(fitted.covariance()[chosen].diagonal())
    statistics = np.divide(estimates, errors, out=np.full(len(errors), np.nan), where=errors > 0)
    df: Floats | float | None = fitted.error_df
    below, columns = -np.abs(statistics), dict[str, Floats]()
    if variances := VarianceParameters.behind_tests(fitted):
        df = variances.degrees_of_freedom(eye_array(len(chosen), format="csr")[chosen])
        columns = {"df": df} if variances.is_linear_model else {}
    tails = special.ndtr(below) if df is None else special.stdtr(df, below)
    columns = {"estimate": estimates, "std_error": errors, "statistic": statistics, "p_value": 2 * tails} | columns
    return poolable(pd.DataFrame(columns, [name for term in terms for name in term.coef_names]), fitted)


def smooth_tests(fitted: Fitted) -> pd.DataFrame:
    random_effects = RandomEffectTests(fitted, None if fitted.scale_is_known else fitted.residual_df)
    rows = {
        term.label: (edf, *_test(fitted, term, ref_df, random_effects))
        for term, edf, ref_df in zip(fitted.terms, fitted.edf, fitted.penalised.ref_df, strict=True)
        if term.is_smooth and not term.is_mixed
    }
    values = np.array(list(rows.values()), dtype=float).reshape(len(rows), 4)
    return pd.DataFrame(values, index=list(rows), columns=["edf", "ref_df", "statistic", "p_value"])


def denominator(fitted: Fitted, term: Term) -> Denominator:
    variances = VarianceParameters.behind_tests(fitted)
    if variances and (variances.is_linear_model or not term.is_smooth):
        return lambda functionals: Reference(variances.denominator_df(fitted.columns[term], functionals))
    if df := fitted.design_df:
        return lambda functionals: Reference.of_design(df, len(functionals))
    return lambda _: Reference(None if fitted.scale_is_known else fitted.residual_df)


def _test(fitted: Fitted, term: Term, rank: float, random_effects: RandomEffectTests) -> Outcome:
    columns = fitted.columns[term]
    try:
        # That test's null distribution takes the smoothness as suited to the noise, as it is not under clustering.
        if not term.null_dimension and (fitted.design_df is None or term.random_factors):
            return random_effects.of(term)
        gram = as_dense(submatrix(fitted.penalised.information.get(), columns))
        return smooth_test(
            fitted.coef[columns], root_for_test(fitted, term, gram), gram, rank, denominator(fitted, term)
        )
    except np.linalg.LinAlgError:
        return UNTESTABLE


def deviance_explained(fitted: Fitted) -> float:
    null = fitted.goodness.get().null_deviance
    return 1 - fitted.deviance / null if null > 0 else np.nan


def rank(fitted: Fitted) -> tuple[int, int]:
    """The number of coefficients that can be estimated, and the number in all."""
    size = len(fitted.coef)
    return size - int(fitted.penalised.aliased.sum()), size


def rank_lines(fitted: Fitted) -> list[str]:
    return ["Rank: {}/{}".format(*rank(fitted))] if fitted.penalised.aliased.any() else []


def goodness_lines(r_squared: float, explained: float) -> list[str]:
    """One line, with the figures that the family has."""
    parts = [f"R-sq.(adj) =  {r_squared:5.3g}"] if np.isfinite(r_squared) else []
    parts += [f"Deviance explained = {100 * explained:4.3g}%"] if np.isfinite(explained) else []
    return ["   ".join(parts)] if parts else []


def _score_line(fitted: Fitted) -> str:
    name, penalised = fitted.penalised.settings.criterion, fitted.penalised
    name = f"-{name}" if name in ("REML", "ML") else name
    return f"{name} = {penalised.score:6.5g}  Scale est. = {fitted.scale:<8.5g}  n = {fitted.nobs}"


def dropped_lines(count: int) -> list[str]:
    return [f"({count} {'row' if count == 1 else 'rows'} with missing values left out)"] if count else []


def _few_groups_lines(fitted: Fitted, parametric: pd.DataFrame) -> list[str]:
    """ML makes a variance too small by the share of its degrees of freedom that the fixed effects take."""
    if fitted.penalised.settings.method != "ML" or "df" not in parametric or parametric.empty:
        return []
    least = parametric["df"].min()
    if np.count_nonzero(parametric["df"] < 3 * least) <= _MOST_BIAS * least:
        return []
    return ['With so few groups ML makes the errors too small. For tests and limits, use method="REML".']


def _student_lines(fitted: Fitted) -> list[str]:
    """A table with no column of degrees of freedom does not show that it counts the groups."""
    if (variances := VarianceParameters.behind_tests(fitted)) and not variances.is_linear_model:
        return ["The groups are few, so the coefficients' p-values are from t on Satterthwaite's degrees of freedom."]
    return []


def _few_groups_for_correlations_lines(fitted: Fitted) -> list[str]:
    """An estimated correlation acts as one more covariate of the groups, which the errors take as known."""
    if fitted.chosen_vcov or not any(
        term.n_correlations and term.groups and term.groups.count < _GROUPS_FOR_CORRELATIONS for term in fitted.terms
    ):
        return []
    return [
        "So few groups cannot fix the random effects' correlations, and limits for what differs between groups",
        "are too narrow. For those, centre the slopes' covariates and write || in place of |.",
    ]


def notes(fitted: Fitted, with_correlation: bool = True) -> Iterator[str]:
    yield from dropped_lines(fitted.n_dropped)
    if with_correlation and (correlation := fitted.correlation):
        pairs = zip(correlation.parameter_names, correlation.estimates, strict=True)
        yield f"{_title(correlation)} errors with " + ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
        yield from _step_lines(correlation)
    if fitted.chosen_vcov:
        yield f"Covariance: {fitted.vcov_name}"
    if not fitted.converged:
        yield "The fit did not converge, so these figures may be wrong. See check()."


def _correlation_items(fitted: Fitted) -> tuple[str | PrintedTable, ...]:
    """The table of the errors' parameters, if they were estimated."""
    if not fitted.correlation or (table := correlation_intervals(fitted, 0.95)).empty:
        return ()
    titles = zip(("Estimate", "2.5%", "97.5%"), table, strict=True)
    columns = {title: figures(table[name].to_numpy()) for title, name in titles}
    title = f"Correlation of the errors, {_title(fitted.correlation)}:"
    return "", title, PrintedTable(list(table.index), columns), *_step_lines(fitted.correlation)


def _step_lines(correlation: Structure) -> list[str]:
    """The step, the correlation of neighbours, and the time for which the parameters are stated."""
    step, names = correlation.step, " and ".join(correlation.unidentified)
    lines = [f"The data do not identify {names}."] if names else []
    if step is None:
        return lines
    line = f"{'Step' if step.is_regular else 'Usual gap'}: {step}. Correlation of neighbours"
    line += f"{f', usually {step.usual:.4g} steps apart' * (step.usual != 1)}: {correlation.of_neighbours:.3f}."
    if (name := correlation.parameter_names[0]) != "range" and step.length != 1:
        unit = "step" if step.is_regular else "usual gap"
        line += f" {name} is per {unit if correlation.is_per_step else 'day' if step.unit else 'unit of time'}."
    return [line, *lines]


def _title(correlation: Structure) -> str:
    return "AR(1)" if correlation.parameter_names == ("rho",) else correlation.name


def overview(fitted: Fitted) -> str:
    """What mgcv prints of a fitted model."""
    edf = [f"{term.label} {edf:.2f}" for term, edf in zip(fitted.terms, fitted.edf, strict=True) if term.is_smooth]
    total = f"total = {fitted.edf_total:.2f}"
    score = f"{fitted.penalised.settings.criterion} score: {fitted.penalised.score:.7g}  n = {fitted.nobs}"
    body = ["", "Estimated degrees of freedom:", "  ".join([*edf, total]), "", score]
    return "\n".join([*header(fitted), *body, *rank_lines(fitted), *notes(fitted)])
