"""The variances of random effects, the errors' correlation and the scale, as estimates with errors of their own.

They are taken on the scale of the search for them, with the smoothing parameters of the other terms held fixed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from pygam_formula.arrays import Floats, Ints, runs_of, slices_of
from pygam_formula.families.links import quietly
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import Estimates
from pygam_formula.linalg.correlated import correlation_matrix, covariance_derivatives
from pygam_formula.linalg.matrices import DenseOrSparse, as_dense
from pygam_formula.terms.term import Term, term_columns

_NUMBERS_AT_ONCE = 2**22
# A curvature below this share of the largest is that of a ridge, along which the model does not change.
_FLAT = 1e-9
# A term with fewer degrees of freedom has a variance of zero.
_NO_EDF = 1e-3
# With so many groups, to take their variance as known narrows 95% limits by under half a percent.
_MANY_GROUPS = 300
# With so many, normal limits cover about 93%, and only the linear mixed model departs from them.
_ENOUGH_GROUPS = 15
_NORMAL_DF = 1e12


class _PenaltySlopes(NamedTuple):
    """The derivatives of one group's penalty in some parameters: ``whitener``′ ``slopes[j]`` ``whitener``."""

    positions: Ints
    whitener: Floats
    slopes: Floats


@dataclass(frozen=True, eq=False)
class VarianceParameters:
    """Those of one fitted model. A vector over them has an element for each parameter of the search, and then φ."""

    fitted: Fitted

    @classmethod
    def of(cls, fitted: Fitted) -> VarianceParameters | None:
        """None unless the model estimates the variance of a random effect, or the errors' correlation."""
        if fitted.penalised_fit is None:
            return None
        parameters = cls(fitted)
        return parameters if parameters._terms or (fitted.correlation and fitted.correlation.n_estimated) else None

    @classmethod
    def behind_tests(cls, fitted: Fitted) -> VarianceParameters | None:
        """None unless t and F take their degrees of freedom from them, as they may with the model's own covariance.

        They do in a linear mixed model; and in any other with few groups, whose working weights are held fixed.
        """
        if fitted.chosen_vcov or not (parameters := cls.of(fitted)):
            return None
        has_few_groups = any(term.groups and term.groups.count < _ENOUGH_GROUPS for term in parameters._terms)
        return parameters if parameters.is_linear_model or has_few_groups else None

    @property
    def is_linear_model(self) -> bool:
        return self.fitted.family.is_least_squares and self.fitted.uses_t

    @cached_property
    def root(self) -> Floats:
        """Their covariance is this times its transpose."""
        penalised, own = self.fitted.penalised, np.zeros(self._size, bool)
        for each in self._terms.values():
            own[each.positions] = True
        own[-1] = penalised.settings.scale is None
        if penalised.curvature:
            own[penalised.curvature.get().positions("correlation")] = True
            hessian = np.pad(penalised.curvature.get().hessian, (0, 1 - own[-1]))
        else:
            hessian = self._average_information()
        own &= hessian.diagonal() > 0
        sizes = np.sqrt(hessian.diagonal()[own])
        values, vectors = np.linalg.eigh(hessian[np.ix_(own, own)] / np.outer(sizes, sizes))
        root = np.zeros((self._size, np.count_nonzero(values > _FLAT)))
        root[own] = vectors[:, values > _FLAT] / np.sqrt(values[values > _FLAT]) / sizes[:, None]
        return root

    def covariance_slopes(self, term: Term, prior_root: Floats) -> Floats:
        """Those of the prior covariance Σ = φ S⁻¹ of a term's coefficients, along each column of ``root``."""
        slopes = np.multiply.outer(self.root[-1], np.eye(prior_root.shape[1]))
        if term in self._terms:
            positions, whitener, by_parameter = self._terms[term]
            whitened = whitener @ prior_root / np.sqrt(self.fitted.penalised.searched_scale)
            slopes -= np.tensordot(self.root[positions].T, whitened.T @ by_parameter @ whitened, 1)
        return prior_root @ slopes @ prior_root.T

    def coef_moves(self) -> Floats:
        """The same for the coefficients' estimates: dβ = −V dS β / φ."""
        fitted = self.fitted
        pulls = np.zeros((len(fitted.coef), self.root.shape[1]))
        for term, (positions, whitener, by_parameter) in self._terms.items():
            coef = fitted.coef[fitted.columns[term]].reshape(-1, len(whitener))
            own = (coef @ whitener.T @ by_parameter @ whitener).reshape(len(positions), -1)
            pulls[fitted.columns[term]] = own.T @ self.root[positions]
        return -(fitted.conditional.get() @ pulls) / fitted.scale

    def degrees_of_freedom(self, functionals: DenseOrSparse) -> Floats:
        """Satterthwaite's, 2 v² / var(v), for each row c of this matrix, whose estimate has the variance v = c′Vc."""
        covariance, df = self.fitted.conditional.get(), np.empty(functionals.shape[0])
        for run in runs_of(len(df), _NUMBERS_AT_ONCE // functionals.shape[1] + 1):
            columns = as_dense(functionals[run]).T
            moves = covariance @ columns
            df[run] = self._satterthwaite(moves, np.einsum("ij,ij->j", columns, moves), self.fitted.columns)
        return df

    def degrees_of_freedom_at(self, estimates: Estimates, variances: Floats) -> Floats:
        """The same for the points of one function, however many. Only the terms of few groups can matter there."""
        if not estimates.rows[0].parts and estimates.dense is not None:
            return self.degrees_of_freedom(estimates.dense[0])
        columns, covariances = self._small_terms
        parts = [
            self._satterthwaite(next(estimates.take(run).changes(covariances)).T, variances[run], columns)
            for run in runs_of(len(variances), _NUMBERS_AT_ONCE // (covariances.shape[1] + 1))
        ]
        return np.concatenate(parts) if parts else variances

    @cached_property
    def _small_terms(self) -> tuple[dict[Term, slice], Floats]:
        """Where they stand side by side, and those columns of V. The errors' correlation needs all the terms."""
        fitted = self.fitted
        is_whole = fitted.correlation is not None and len(fitted.coef) <= 4 * _MANY_GROUPS
        terms = (
            fitted.terms
            if is_whole
            else [term for term in self._terms if not term.groups or term.groups.count < _MANY_GROUPS]
        )
        chosen = np.repeat([term in terms for term in fitted.terms], [term.size for term in fitted.terms])
        return term_columns(terms), fitted.conditional.get() @ eye_array(len(chosen), format="csr")[chosen].T.toarray()

    def denominator_df(self, columns: slice, functionals: Floats) -> float:
        """For F of uncorrelated functionals of some coefficients. It gives F its mean (Fai and Cornelius 1996)."""
        df = self.degrees_of_freedom(
            np.pad(functionals, ((0, 0), (columns.start, len(self.fitted.coef) - columns.stop)))
        )
        return float(df.min() if df.min() <= 2 else 2 + len(df) / np.sum(1 / (df - 2)))

    @property
    def _most_df(self) -> float:
        """Those of the scale itself. Where that is known, so many that t is normal."""
        if (fitted := self.fitted).scale_is_known:
            return _NORMAL_DF
        fixed = (
            sum(term.null_dimension if term.is_smooth else term.size for term in fitted.terms)
            - fitted.penalised.aliased.sum()
        )
        return max(fitted.nobs - (0 if fitted.penalised.settings.method == "ML" else fixed), 1)

    @quietly
    def _satterthwaite(self, moves: Floats, variances: Floats, columns: Mapping[Term, slice]) -> Floats:
        """With V = φ (H + S)⁻¹ and u = Vc, dv = v d log φ − u′ (dH + dS) u / φ. ``moves`` is u in some ``columns``."""
        penalised, slopes = self.fitted.penalised, np.zeros((self._size, len(variances)))
        for term in filter(columns.__contains__, self._terms):
            positions, whitener, by_parameter = self._terms[term]
            whitened = whitener @ moves[columns[term]].reshape(-1, len(whitener), len(variances))
            np.subtract.at(
                slopes, positions, np.einsum("jab,gam,gbm->jm", by_parameter, whitened, whitened, optimize=True)
            )
        if penalised.curvature and len(moves) == len(self.fitted.coef):
            curvature = penalised.curvature.get()
            for slope, change in zip(
                slopes[curvature.positions("correlation")], curvature.information_slopes, strict=False
            ):
                slope -= np.einsum("ij,ij->j", moves, change @ moves)
        slopes /= self.fitted.scale * variances
        slopes[-1] = 1
        df = np.clip(np.nan_to_num(2 / np.square(self.root.T @ slopes).sum(axis=0), nan=np.inf), 1, self._most_df)
        return df if self.is_linear_model else self._only_if_few(df)

    def _only_if_few(self, df: Floats) -> Floats:
        """With twice enough, the usual reference holds and is kept. The change is gradual, lest bands have a step."""
        enough = 1 / _ENOUGH_GROUPS
        return np.minimum(
            1 / np.interp(1 / df, [enough / 2, enough, 1], [1 / _NORMAL_DF, enough, 1]), self.fitted.error_df or np.inf
        )

    def _average_information(self) -> Floats:
        """REML's (Gilmour, Thompson and Cullis 1995), where another criterion chose the variances."""
        fitted = self.fitted
        pulls, effects = np.zeros((2, self._size, len(fitted.coef)))
        for term, (positions, _, penalties) in self._terms.items():
            if fitted.edf[fitted.terms.index(term)] > _NO_EDF:
                own, total = (
                    fitted.columns[term],
                    np.tensordot(fitted.sp[term], [each.matrix for each in term.penalties], 1),
                )
                pull = fitted.coef[own].reshape(-1, len(total)) @ penalties
                np.add.at(pulls[:, own], positions, pull.reshape(len(positions), -1))
                np.add.at(
                    effects[:, own],
                    positions,
                    (pull @ np.linalg.pinv(total, hermitian=True)).reshape(len(positions), -1),
                )
        information = pulls @ (effects.T - fitted.conditional.get() @ pulls.T / fitted.scale) / fitted.scale
        information[-1] = information[:, -1] = -pulls @ fitted.coef / fitted.scale
        information[-1, -1] = fitted.residual_df + np.sum(pulls @ fitted.coef) / fitted.scale
        return information / 2

    @property
    def _size(self) -> int:
        penalised = self.fitted.penalised
        if penalised.curvature:
            return penalised.curvature.get().positions("scale").start + 1
        return int(penalised.sp_position.max(initial=-1)) + 2

    @cached_property
    def _terms(self) -> dict[Term, _PenaltySlopes]:
        """The random effects that have a parameter which was estimated."""
        fitted, found = self.fitted, {}
        penalised, spans = fitted.penalised, slices_of([len(term.penalties) for term in fitted.terms])
        for term, span in zip(fitted.terms, spans, strict=True):
            angles = penalised.sp_position.max(initial=-1) + 1 + fitted.angle_positions[term]
            positions = np.append(penalised.sp_position[span], angles)
            if term.random_factors and (is_free := positions >= 0).any():
                whitener, slopes = _penalty_slopes(fitted, term)
                found[term] = _PenaltySlopes(positions[is_free], whitener, slopes[is_free])
        return found


def _penalty_slopes(fitted: Fitted, term: Term) -> tuple[Floats, Floats]:
    """In each log λ and each angle. Correlated effects are whitened, as their penalty may be all but infinite."""
    if not term.n_correlations:
        slopes = np.array([sp * each.matrix for sp, each in zip(fitted.sp[term], term.penalties, strict=True)])
        return np.eye(slopes.shape[1]), slopes
    angles, width = fitted.penalised.angles[fitted.angle_positions[term]], len(term.penalties)
    inverse_root = np.linalg.inv(np.linalg.cholesky(correlation_matrix(angles, width)))
    return inverse_root * np.sqrt(fitted.sp[term]), -inverse_root @ covariance_derivatives(angles, width)[
        0
    ] @ inverse_root.T
