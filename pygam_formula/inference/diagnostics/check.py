"""A report on how the fit ended and on the sizes of its bases, with advice in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import wrap

import numpy as np
import pandas as pd

from pygam_formula.errors import counted
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.autocorrelation import notable_autocorrelation
from pygam_formula.inference.diagnostics.basis_dimension import SHUFFLES, basis_table
from pygam_formula.inference.reporting import number_format
from pygam_formula.inference.reporting.report import PrintedTable, Report, starred
from pygam_formula.inference.reporting.summary import rank
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.term import Term

# Shares of k′: above the first the basis may be holding the smooth back, and above the second it very likely is.
_NEAR, _FULL = 0.7, 0.9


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

    def _items(self) -> Iterator[str | PrintedTable]:
        yield from (*self._search, f"Model rank = {self.rank} / {self.n_coef}")
        if len(self.smooths):
            yield from ("", "Basis sizes. A k-index below 1 with a low p-value shows a pattern left in the residuals.")
            yield from starred(self._table(), self.smooths["p_value"])
        yield ""
        for sentence in self.advice or ("Nothing here calls for a change.",):
            yield from wrap(sentence, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)

    def _table(self) -> PrintedTable:
        smooths = self.smooths
        columns = {
            "k'": [str(k) for k in smooths["k"]],
            "edf": [f"{edf:.2f}" for edf in smooths["edf"]],
            "k-index": [number_format.numeral(index, ".2f") for index in smooths["k_index"]],
            "p-value": [number_format.numeral(p, ".3f") if p else f"<{1 / SHUFFLES}" for p in smooths["p_value"]],
        }
        return PrintedTable(list(smooths.index), columns)


def check(fitted: Fitted, rng: np.random.Generator) -> Check:
    smooths = basis_table(fitted, rng)
    terms = [term for term in fitted.terms if term.is_smooth and not term.is_mixed]
    on_bases = (_basis_advice(term, *row) for term, row in zip(terms, smooths[["edf", "p_value"]].values, strict=True))
    advice = (*_fit_advice(fitted), *_error_advice(fitted), *filter(None, on_bases))
    return Check(fitted.converged, *rank(fitted), smooths, advice, tuple(_search_lines(fitted)))


def _search_lines(fitted: Fitted) -> Iterator[str]:
    penalised, end = fitted.penalised, fitted.penalised.convergence
    yield f"Method: {fitted.penalised.settings.criterion}   Score: {penalised.score:.7g}   Scale: {fitted.scale:.7g}"
    outcome = "Converged" if fitted.converged else "Did not converge"
    if np.isnan(end.least_curvature):
        yield f"{outcome}, with no smoothing parameter to estimate."
        return
    steps = counted(end.iterations, "iteration")
    yield f"{outcome} after {steps}; largest gradient {end.gradient:.2g}."
    shape = "positive definite" if end.least_curvature > 0 else "flat" if end.least_curvature > -1e-4 else "indefinite"
    yield f"Hessian {shape}; least eigenvalue {end.least_curvature:.2g}."


def _fit_advice(fitted: Fitted) -> Iterator[str]:
    penalised = fitted.penalised
    if not fitted.converged:
        reml = "" if penalised.settings.is_marginal else ' method="REML",'
        yield f"The fit did not converge. Try a simpler model,{reml} or more iterations through control=."
    if aliased := [term.label for term, count in zip(fitted.terms, penalised.aliased, strict=True) if count]:
        yield f"Other terms make some coefficients of {', '.join(aliased)} redundant. Remove what is repeated."
    if fitted.observations is None:
        yield "The model was saved slim, so it has no residuals for the k-index."


def _error_advice(fitted: Fitted) -> Iterator[str]:
    rows, correlation = fitted.observations, fitted.correlation
    if rows and correlation and not rows.series:
        yield "The model does not hold its rows' series, so the k-index takes the correlated errors for a pattern."
    elif rows and not rows.is_sample and (found := notable_autocorrelation(fitted, rows)):
        if correlation:
            cure = "Estimate the correlation" if correlation.is_fixed else "Try another structure, such as corARMA"
            yield f"Neighbouring normalized residuals have a correlation of {found:.2f}. {cure}; see autocorrelation()."
        else:
            yield (
                f"Neighbouring rows' residuals have a correlation of {found:.2f}; see autocorrelation(). If the rows "
                "are in the order of time, the bands are too narrow and a higher k will chase the noise. Model the "
                'errors, with gamm(correlation="corAR1()") or bam(rho="estimate").'
            )


def _basis_advice(term: Term, edf: float, p_value: float) -> str | None:
    bases = [margin.basis for margin in term.margins if isinstance(margin, BasisMargin)]
    if not bases or {"re", "mrf"} & set(term.basis):
        return None
    sizes = [max(map(len, basis.penalties()), default=term.size) for basis in bases]
    doubled = f"k={2 * sizes[0]}" if len(sizes) == 1 else f"k=c({', '.join(str(2 * size) for size in sizes)})"
    used, share = f"it uses {edf:.1f} of its {term.size} degrees of freedom", edf / term.size
    if p_value < 0.05 and share > _NEAR:
        return f"Raise k for {term.label}: {used}, and leaves a pattern in the residuals. Try {doubled}."
    if p_value < 0.01:
        return (
            f"{term.label} leaves a pattern in the residuals, though {used}. Try {doubled}. If its edf then hardly "
            "grows, look for a missing covariate, correlated errors or the wrong family."
        )
    if share > _FULL and any(penalty.sp is None for penalty in term.penalties):
        return f"{term.label} is near its limit: {used}. Try {doubled}, and keep that if the fit changes."
    return None
