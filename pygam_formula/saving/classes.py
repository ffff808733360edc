"""The classes that any saved model may hold. A ``ModelKind`` adds those that only its own models hold.

These names are for good, wherever a class moves and whatever it is called in Python. So are the names and meanings of
the classes' fields, unless a migration comes with the change.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Any

from pygam_formula import families
from pygam_formula.bases import ad, bs, cr, ds, gp, mrf, ps, rk, so, sos, tp
from pygam_formula.columns import times
from pygam_formula.correlation import arma, autoregressive, compound_symmetry, series, spatial, steps
from pygam_formula.data import frame, original, schema
from pygam_formula.families import cox, grouped, links, response
from pygam_formula.families.base import Family
from pygam_formula.families.censored import base as censored
from pygam_formula.families.extended import log_f
from pygam_formula.families.multi_predictor import extreme_value, multivariate_normal, scale_links
from pygam_formula.families.own import Custom
from pygam_formula.fitting import control, settings, specification, theta
from pygam_formula.fitting.results import covariate_summaries, fitted, goodness, penalised_fit
from pygam_formula.fitting.smoothness import uncertainty
from pygam_formula.linalg import covariance
from pygam_formula.terms import basis_margin, mixed, parametric, term


def _families(parent: type[Any] = Family) -> Iterator[tuple[str, type]]:
    """Each of the package's families is saved under its ``name``."""
    for kind in parent.__subclasses__():
        if kind.__module__.startswith(families.__name__) and isinstance(name := vars(kind).get("name"), str):
            yield f"family.{name.lower().replace('.', '_')}", kind
        yield from _families(kind)


CLASSES: dict[str, type] = {
    **dict(_families()),
    "basis.ad": ad.AdaptiveSpline,
    "basis.bs": bs.DerivativeSpline,
    "basis.cc": cr.CyclicCubicSpline,
    "basis.cp": ps.CyclicPSpline,
    "basis.cr": cr.CubicSpline,
    "basis.cs": cr.ShrunkCubicSpline,
    "basis.ds": ds.DuchonSpline,
    "basis.gp": gp.GaussianProcess,
    "basis.mrf": mrf.MarkovRandomField,
    "basis.ps": ps.PSpline,
    "basis.rk": rk.ReproducingKernelSpline,
    "basis.sf": so.BoundaryFilm,
    "basis.so": so.SoapFilm,
    "basis.sos": sos.SphereSpline,
    "basis.sw": so.InteriorFilm,
    "basis.tp": tp.ThinPlate,
    "basis.ts": tp.ShrunkThinPlate,
    "data.censored": censored.Censored,
    "correlation.ar1": autoregressive.Autoregressive,
    "correlation.arma": arma.Arma,
    "correlation.car1": autoregressive.ContinuousAutoregressive,
    "correlation.compound_symmetry": compound_symmetry.CompoundSymmetry,
    "correlation.series": series.Series,
    "correlation.spatial": spatial.Spatial,
    "correlation.step": steps.TimeStep,
    "data.clock": times.Clock,
    "data.factor": frame.Factor,
    "data.footprint": covariate_summaries.Footprint,
    "data.frame": frame.Frame,
    "data.covariate_summaries": covariate_summaries.CovariateSummaries,
    "data.grouped": grouped.GroupedResponse,
    "data.lifetimes": cox.Lifetimes,
    "data.multivariate": multivariate_normal.Multivariate,
    "data.observations": fitted.Observations,
    "data.original": original.OriginalData,
    "data.response": response.Response,
    "data.schema": schema.Schema,
    "data.spread": log_f.SpreadResponse,
    "data.variable": schema.Variable,
    "fit": fitted.Fitted,
    "fit.baseline": cox.Baseline,
    "fit.control": control.Control,
    "fit.convergence": penalised_fit.Convergence,
    "fit.covariance": covariance.Covariance,
    "fit.curvature": uncertainty.CriterionCurvature,
    "fit.goodness": goodness.Goodness,
    "fit.penalised": penalised_fit.PenalisedFit,
    "fit.settings": settings.Settings,
    "fit.specification": specification.Specification,
    "fit.theta_errors": theta.ThetaErrors,
    "fit.uncertainty": uncertainty.SmoothingUncertainty,
    "link.cauchit": links.CauchitLink,
    "link.cloglog": links.CloglogLink,
    "link.identity": links.IdentityLink,
    "link.log": links.LogLink,
    "link.logit": links.LogitLink,
    "link.power": links.PowerLink,
    "link.probit": links.ProbitLink,
    "link.shape": extreme_value.ShapeLink,
    "link.soft_floor": scale_links.SoftFloorLink,
    "margin.basis": basis_margin.BasisMargin,
    "margin.contrasts": parametric.Contrasts,
    "margin.effects": mixed.EffectColumns,
    "margin.indicators": parametric.Indicators,
    "margin.numbers": parametric.Numbers,
    "term": term.Term,
    "term.by": term.By,
    "term.groups": term.Groups,
    "term.penalty": term.Penalty,
}

# These take their defaults on loading.
_UNSAVED = {(Custom, "functions"), (frame.Frame, "memo"), (fitted.Fitted, "context"), (original.OriginalData, "whole")}


def saved_fields(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if (kind, field.name) not in _UNSAVED]


def required_fields(kind: type) -> set[str]:
    """Those that a file must have. One that was saved before a field with a default was added takes the default."""
    return {field.name for field in fields(kind) if field.default is MISSING and field.default_factory is MISSING}
