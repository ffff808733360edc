"""How far each smooth can be imitated by other terms.

With f a term's values at the data and g their projection on the other terms' columns, each measure is ‖g‖²/‖f‖²:
at its ``worst`` over all coefficients, as ``observed`` at the fitted ones, and in the ``estimate`` over the basis.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.layout import lay_out
from pygam_formula.design.rows import LaidOut, LocalRows
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.linalg.arrow import Arrow
from pygam_formula.progress import Progress

_MOST_COEFFICIENTS = 6000
_MEASURES = ["worst", "observed", "estimate"]
_INDEPENDENT = 1e-12


def concurvity(fitted: Fitted, full: bool) -> pd.DataFrame:
    parts = _parts(fitted)
    if full:
        largest = max(parts.values(), key=lambda part: part.columns.stop - part.columns.start)
        rows = [part.explained_by(part.span_of_others(largest)) for part in parts.values()]
        return pd.DataFrame(rows, pd.Index(list(parts), name="term"), _MEASURES)
    rows = [part.explained_by(other.span) for part in parts.values() for other in parts.values()]
    return pd.DataFrame(rows, pd.MultiIndex.from_product([list(parts)] * 2, names=["term", "other"]), _MEASURES)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some columns of ``whole``, a small matrix with the cross-products of the model matrix."""

    whole: Floats
    columns: slice
    coef: Floats

    @cached_property
    def span(self) -> Floats:
        return _span(self.whole[:, self.columns])

    def span_of_others(self, largest: _Part) -> Floats:
        """Built on the span of the largest part, so that a random effect's columns are factorised only once."""
        if largest is self:
            return _span(np.delete(self.whole, self.columns, axis=1))
        return _span(np.delete(self.whole, np.r_[self.columns, largest.columns], axis=1), largest.span)

    def explained_by(self, span: Floats) -> list[float]:
        if not span.size or not self.span.size:
            return [0.0] * 3
        basis = self.whole[:, self.columns]
        values = basis @ self.coef[self.columns]
        shares = [np.sum(np.square(span.T @ each)) / np.sum(np.square(each)) for each in (values, basis)]
        worst = 1.0 if span is self.span else np.linalg.norm(span.T @ self.span, 2) ** 2
        return np.minimum([worst, *shares], 1).tolist()


def _parts(fitted: Fitted) -> dict[str, _Part]:
    """As in mgcv, "para" stands for the first parametric coefficient, which is usually the intercept."""
    smooths = {term.label: fitted.columns[term] for term in fitted.terms if term.is_smooth}
    if not smooths:
        raise GAMError("Concurvity is a measure of smooths, and this model has none.")
    if len(fitted.coef) > _MOST_COEFFICIENTS:
        raise GAMError(
            f"concurvity() takes at most {_MOST_COEFFICIENTS:,} coefficients, not {len(fitted.coef):,}. "
            "Find it from a fit without the large random effect."
        )
    whole, first = _condensed(fitted), {} if fitted.terms[0].is_smooth else {"para": slice(0, 1)}
    return {label: _Part(whole, columns, fitted.coef) for label, columns in (first | smooths).items()}


def _condensed(fitted: Fitted) -> Floats:
    """R with R′R = X′X. The sums are taken in the fit's working coordinates, which are well conditioned."""
    rows, count = fitted.rows("concurvity()", sample_will_do=True), fitted.family.n_predictors
    block = Block(rows.frame, rows.response).take(rows.response.used_rows)
    layout = lay_out(fitted.terms, block.frame.take(slice(None, None, 1 + block.size // 50_000)))

    def gram(laid_out: LaidOut) -> Arrow:
        return laid_out.design.gram(np.ones((count, count, laid_out.block.size)))

    products = LocalRows([block], layout, 0, Progress(False)).total(gram).dense()
    sizes = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    triangle, pivots, rank, _ = linalg.lapack.dpstrf(products / sizes / sizes[:, None], tol=_INDEPENDENT)
    root = np.triu(triangle)[:rank, np.argsort(pivots)] * sizes
    return layout.untransformed(root.T, transpose=True)[layout.positions].T


def _span(matrix: Floats, start: Floats | None = None) -> Floats:
    """Orthonormal columns with the same span; or, after those of ``start``, with the span of both."""
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, lengths > 0] / lengths[lengths > 0]
    start = matrix[:, :0] if start is None else start
    if not matrix.size:
        return start
    for _ in range(2):  # the second pass removes what rounding left
        matrix -= start @ (start.T @ matrix)
    basis, triangle, _ = linalg.qr(matrix, mode="economic", pivoting=True)
    return np.hstack([start, basis[:, np.abs(triangle.diagonal()) > 1e-9]])
