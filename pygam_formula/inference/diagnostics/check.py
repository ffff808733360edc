"""A report on how the fit ended, on the sizes of its bases and on its assumptions, with advice in plain words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import wrap

import numpy as np
import pandas as pd

from pygam_formula.errors import counted
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics import estimability
from pygam_formula.inference.diagnostics.autocorrelation import notable_autocorrelation
from pygam_formula.inference.diagnostics.basis_dimension import SHUFFLES, basis_table
from pygam_formula.inference.diagnostics.checked_rows import CheckedRows, Finding
from pygam_formula.inference.diagnostics.cures import update_call
from pygam_formula.inference.diagnostics.distribution_tests import FEWEST_ROWS, distribution_findings
from pygam_formula.inference.diagnostics.spatial_correlation import spatial_findings
from pygam_formula.inference.reporting import number_format
from pygam_formula.inference.reporting.report import PrintedTable, Report, starred
from pygam_formula.inference.reporting.summary import rank
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.term import Term

# Shares of k′: above the first the basis may be holding the smooth back, and above the second it very likely is.
_NEAR, _FULL = 0.7, 0.9
_RAISE_K = "Raise k"
_LEGEND = (
    "Basis sizes. A smooth uses edf of the k' degrees of freedom that it may. A k-index below 1, with a low p-value, "
    "shows that neighbouring residuals are alike: the smooth has missed a pattern."
)


@dataclass(frozen=True, eq=False, repr=False)
class Check(Report):
    """What mgcv's ``gam.check`` prints, with advice.

    Attributes:
        rank: How many of the ``n_coef`` coefficients can be estimated.
        smooths: For each smooth, ``k`` (the most edf that it can have), ``edf``, ``k_index`` and ``p_value``.
        advice: A sentence for each thing that deserves attention.
    """

    converged: bool
    rank: int
    n_coef: int
    smooths: pd.DataFrame
    advice: tuple[str, ...]
    _search: tuple[str, ...]
    _findings: tuple[Finding, ...]

    def _items(self) -> Iterator[str | PrintedTable]:
        yield from self._search
        lost = self.n_coef - self.rank
        meaning = f"{counted(lost, 'coefficient')} cannot" if lost else "every coefficient can"
        yield f"Model rank = {self.rank} / {self.n_coef}: {meaning} be estimated."
        if len(self.smooths):
            yield from ("", *_wrapped(_LEGEND, indent=""))
            yield from starred(self._table(), self.smooths["p_value"])
        yield ""
        for sentence in (*(self.advice or ["Nothing here calls for a change."]), *self._scope()):
            yield from _wrapped(sentence)

    def _scope(self) -> Iterator[str]:
        """What passed, and what could not be checked."""
        if len(self.advice) > 1:
            yield "One fault can look like another, so start with the first and then check again."
        faulty = {each.topic for each in self._findings if each.advice}
        topics: dict[str | None, list[str]] = {}
        for topic, _, skipped in dict.fromkeys(self._findings):
            if topic not in faulty:
                topics.setdefault(skipped, []).append(topic)
        if passed := topics.pop(None, None):
            yield f"Checked, and no fault found: {'; '.join(passed)}."
        for reason, unchecked in topics.items():
            yield f"Not checked, as {reason}: {'; '.join(unchecked)}."

    def _table(self) -> PrintedTable:
        smooths = self.smooths
        columns = {
            "k'": [str(k) for k in smooths["k"]],
            "edf": [f"{edf:.2f}" for edf in smooths["edf"]],
            "k-index": [number_format.numeral(index, ".2f") for index in smooths["k_index"]],
            "p-value": [number_format.numeral(p, ".3f") if p else f"<{1 / SHUFFLES}" for p in smooths["p_value"]],
        }
        return PrintedTable(list(smooths.index), columns)


def _wrapped(sentence: str, indent: str = "  ") -> list[str]:
    """A call stays on one line, so that it can be pasted."""
    joined = re.sub(
        r"(model\.update|gamm)\(.*?\)(?=[.;](\s|$)| may)", lambda call: call[0].replace(" ", "\0"), sentence
    )
    lines = wrap(joined, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def check(fitted: Fitted, rng: np.random.Generator) -> Check:
    smooths, rows = basis_table(fitted, rng), fitted.observations
    bases = list(_basis_findings(fitted, smooths))
    is_too_stiff = any(each.advice and each.advice.startswith(_RAISE_K) for each in bases)
    findings = (
        *(estimability.runs_of_zeros(fitted, rows) + estimability.separation(fitted, rows) if rows else ()),
        *_fit_findings(fitted),
        *estimability.unidentified_variances(fitted),
        *(_autocorrelation(fitted, rows) if rows else ()),
        *bases,
        *_residual_findings(fitted, rng, is_too_stiff),
        *estimability.few_groups(fitted, rows),
    )
    advice = tuple(each.advice for each in findings if each.advice)
    return Check(fitted.converged, *rank(fitted), smooths, advice, tuple(_search_lines(fitted)), findings)


def _search_lines(fitted: Fitted) -> Iterator[str]:
    penalised, end = fitted.penalised, fitted.penalised.convergence
    yield f"Method: {penalised.settings.criterion}   Score: {penalised.score:.7g}   Scale: {fitted.scale:.7g}"
    outcome = "converged" if fitted.converged else "did not converge"
    if np.isnan(end.least_curvature):
        yield f"The fit {outcome}, with no smoothing parameter to estimate."
        return
    steps = counted(end.iterations, "step")
    yield f"The search for the lowest score {outcome} after {steps}; the slope left (gradient) is {end.gradient:.2g}."
    if end.least_curvature > 0:
        shape = "It ended at a minimum (Hessian positive definite"
    elif end.least_curvature > -1e-4:
        shape = "It ended where the score is flat, as when a term is smoothed away (Hessian singular"
    else:
        shape = "It may not have ended at a minimum (Hessian indefinite"
    yield f"{shape}, least eigenvalue {end.least_curvature:.2g})."


def _fit_findings(fitted: Fitted) -> Iterator[Finding]:
    penalised, advice = fitted.penalised, None
    if not fitted.converged:
        reml = "" if penalised.settings.is_marginal else f" {update_call(fitted, method='REML')},"
        advice = f"The fit did not converge. Try a simpler model,{reml} or more iterations through control=."
    yield Finding("convergence", advice)
    if aliased := [term.label for term, count in zip(fitted.terms, penalised.aliased, strict=True) if count]:
        advice = f"Other terms make some coefficients of {', '.join(aliased)} redundant. Remove what is repeated."
        yield Finding("rank", advice)


def _residual_findings(fitted: Fitted, rng: np.random.Generator, is_too_stiff: bool) -> list[Finding]:
    rows, family, topic = fitted.observations, fitted.family, "the residuals' distribution"
    if rows is None:
        return [Finding("the k-index, separation and the residuals", skipped="the model was saved slim, without rows")]
    if fitted.correlation and not rows.series:
        return [Finding(topic, skipped="the model does not hold its rows' series")]
    if family.n_responses > 1:
        return [Finding(topic, skipped="there are several responses")]
    if len(rows.response.used_rows) < FEWEST_ROWS or fitted.residual_df < FEWEST_ROWS / 2:
        return [Finding(topic, skipped="there are too few rows")]
    checked = CheckedRows.of(fitted, rows, rng)
    reach = np.ptp(checked.response.y)
    is_perfect = reach == 0 or (
        family.is_least_squares and fitted.scale < 1e-16 * reach**2 * checked.response.weights.mean()
    )
    if is_perfect or not np.isfinite(checked.residuals).all():
        return [Finding(topic, skipped="the fit is perfect, or some residuals are not finite")]
    spatial = spatial_findings(checked)
    if family.fits_quantile or family.has_partial_likelihood:
        return [*spatial, Finding(topic, skipped="this kind of model assumes none")]
    if fitted.vcov_name not in ("bayes", "frequentist"):
        return [*spatial, Finding(topic, skipped=f"confidence intervals by the {fitted.vcov_name} do not rest on it")]
    return spatial + distribution_findings(checked, rng, is_too_stiff or any(each.advice for each in spatial))


def _autocorrelation(fitted: Fitted, rows: Observations) -> Iterator[Finding]:
    correlation, topic = fitted.correlation, "autocorrelation"
    if correlation and not rows.series:
        yield Finding(
            topic,
            "The model does not hold its rows' series, so the k-index takes the correlated errors for a pattern.",
        )
    elif rows.is_sample:
        yield Finding(topic, skipped="the model holds only a sample of its rows")
    elif not (found := notable_autocorrelation(fitted, rows)):
        yield Finding(topic)
    elif correlation:
        cure = "Estimate the correlation" if correlation.is_fixed else "Try another structure, such as corARMA"
        yield Finding(
            topic,
            f"Neighbouring normalized residuals have a correlation of {found:.2f}. {cure}; see autocorrelation().",
        )
    else:
        yield Finding(
            topic,
            f"Neighbouring rows' residuals have a correlation of {found:.2f}; see autocorrelation(). If the rows "
            "are in the order of time, the bands are too narrow and a higher k will chase the noise. Model the "
            'errors, with gamm(correlation="corAR1()") or bam(rho="estimate").',
        )


def _basis_findings(fitted: Fitted, smooths: pd.DataFrame) -> Iterator[Finding]:
    terms = [term for term in fitted.terms if term.is_smooth and not term.is_mixed]
    # The smooths share one chance of a false alarm (Bonferroni).
    adjusted = smooths["p_value"] * smooths["p_value"].count()
    for term, edf, p_value in zip(terms, smooths["edf"], adjusted, strict=True):
        yield Finding("the size of each basis", _basis_advice(term, edf, p_value))


def _basis_advice(term: Term, edf: float, p_value: float) -> str | None:
    bases = [margin.basis for margin in term.margins if isinstance(margin, BasisMargin)]
    if not bases or {"re", "mrf"} & set(term.basis):
        return None
    sizes = [max(map(len, basis.penalties()), default=term.size) for basis in bases]
    doubled = f"k={2 * sizes[0]}" if len(sizes) == 1 else f"k=c({', '.join(str(2 * size) for size in sizes)})"
    used, share = f"it uses {edf:.1f} of its {term.size} degrees of freedom", edf / term.size
    if p_value < 0.05 and share > _NEAR:
        return f"{_RAISE_K} for {term.label}: {used}, and leaves a pattern in the residuals. Try {doubled}."
    if p_value < 0.01:
        return (
            f"{term.label} leaves a pattern in the residuals, though {used}. Try {doubled}. If its edf then hardly "
            "grows, look for a missing covariate, correlated errors or the wrong family."
        )
    if share > _FULL and any(penalty.sp is None for penalty in term.penalties):
        return f"{term.label} is near its limit: {used}. Try {doubled}, and keep that if the fit changes."
    return None
