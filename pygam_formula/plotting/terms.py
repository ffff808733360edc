"""Pictures of a model's terms, of their derivatives and of the differences between levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count, checked_flag
from pygam_formula.arrays import Floats
from pygam_formula.bases.mrf import MarkovRandomField
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics import residuals as observed
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.derivatives import derivatives, varied_axis
from pygam_formula.inference.effects.differences import Difference
from pygam_formula.inference.effects.grids import Domain, base_label, named_terms
from pygam_formula.inference.effects.partial_effects import Effect, partial_effect
from pygam_formula.plotting import levels
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.lattice import Lattice, Look
from pygam_formula.plotting.panels import SURFACE_SIZE, panels_of
from pygam_formula.plotting.surfaces import KINDS, draw_globe, surface_span
from pygam_formula.terms.term import Term

_SURFACE_POINTS = 90
MESH_POINTS = 36
_NORMAL_PLOT_FROM = 13
_GLOBE_SIZE = (4.0, 2.3)


@dataclass(frozen=True)
class Choices:
    """What the user asked of a picture of terms. ``band`` says what the limits are, and is empty for none."""

    band: str
    rug: bool = True
    residuals: bool = False
    shade: bool = True
    shared_scale: bool = True
    kind: str | None = None
    too_far: float = 0.1
    n: int | None = None
    slices: int = 3
    raw: bool = True

    def __post_init__(self) -> None:
        for name in ("rug", "residuals", "shade", "shared_scale", "raw"):
            checked_flag(name, getattr(self, name))
        require_one_of("kind", self.kind, (None, *KINDS))
        checked_count("slices", self.slices)
        if self.n is not None and checked_count("n", self.n) < 2:
            raise GAMError("n must be at least 2 to draw a line.")
        if not isinstance(self.too_far, Real) or not self.too_far >= 0:
            raise GAMError(f"too_far must be a share of the data's range, or 0 to blank nothing, not {self.too_far!r}.")

    def look(self, quantity: str, **more: Any) -> Look:
        return Look(quantity, band=self.band, shade=self.shade, rug=self.rug, kind=self.kind or "heatmap", **more)

    def points(self, domain: Domain) -> int | None:
        """A lone surface gets a finer grid than a table has, so that its contours and its edge are smooth."""
        if self.n or len(domain.quantities) < 2:
            return self.n
        return MESH_POINTS if self.kind == "perspective" else None if len(domain.free) > 2 else _SURFACE_POINTS


def chosen(fitted: Fitted, select: Any, all_terms: bool = False) -> list[Term]:
    """The terms named; else the smooths, and the parametric terms if they are asked for or are all there is."""
    if select is not None:
        given = select if pd.api.types.is_list_like(select) else [select]
        terms = [term for each in given for term in named_terms(fitted, each)]
    else:
        terms = [term for term in fitted.effects if term.is_smooth]
        if checked_flag("all_terms", all_terms) or not terms:
            terms += [term for term in fitted.effects if not term.is_smooth]
    if not terms:
        cause = " The model is only a constant." if select is None else ""
        raise GAMError(f"There is no term to plot.{cause}")
    return terms


def term_panels(
    terms: Sequence[Term], band: Band, choices: Choices, type: str = "link", se_with_mean: bool = False
) -> list[Panel]:
    if choices.residuals and type != "link":
        raise GAMError('Partial residuals are on the link scale. Leave out residuals, or type="response".')
    fitted = band.fitted
    sample = observed.with_shown_rows(fitted, "residuals=True")[1] if choices.residuals else None
    panels = []
    for term in terms:
        domain = Domain.of(fitted, [term], choices.raw)
        options: dict[str, Any] = {"type": type, "se_with_mean": se_with_mean, "slices": choices.slices}
        effect = partial_effect(domain, band, n=choices.points(domain), **options)
        # A residual has no place beside a term that is shown per unit of another variable.
        is_per_unit = any(axis.held is not None and axis.levels is None for axis in domain.axes)
        lattice = _lattice(effect, choices, None if is_per_unit or len(domain.quantities) > 1 else sample)
        look = choices.look(_title(fitted, term), about_zero=type == "link")
        if type != "link":
            look = replace(look, quantity=_response_name(fitted, term), title=look.quantity)
        is_comparable = term.is_smooth and not is_per_unit and len(domain.quantities) < 2
        group = term.predictor if is_comparable else base_label(term, fitted)
        panels += _panels(term, lattice, look, group if choices.shared_scale else term.label)
    return panels


def derivative_panels(
    terms: Sequence[Term] | None, band: Band, choices: Choices, order: int, wrt: str | None
) -> list[Panel]:
    fitted = band.fitted
    domains = [Domain.of(fitted, [term], choices.raw) for term in terms or fitted.effects if terms or term.is_smooth]
    if terms is None:
        domains = [each for each in domains if _has_derivative(each, wrt)]
    if not domains:
        wanted = "of one number" if wrt is None else f"of {wrt!r}"
        raise GAMError(f"The model has no smooth {wanted} to differentiate. Name a term, and for a surface give wrt.")
    panels = []
    for domain in domains:
        (term,), axis = domain.terms, varied_axis(domain, wrt)
        effect = derivatives(domain, band, order, n=choices.points(domain), wrt=wrt)
        quantity = f"{'slope' if order == 1 else 'second derivative'} of {term.label}"
        unit = "day" if axis.clock else f"unit of {axis.name}"
        if axis.clock or axis.variable or len(domain.quantities) > 1:
            quantity += f"\nper {unit}, squared" if order == 2 else f"\nper {unit}"
        look = choices.look(quantity, flags_zero=True)
        panels += panels_of(_lattice(effect, choices), look, base_label(term, fitted))
    return panels


def difference_panels(differences: Sequence[Difference], choices: Choices) -> list[Panel]:
    panels = []
    for each in differences:
        domain = each.effect.domain
        quantity = f"difference in {base_label(domain.terms[0], domain.fitted)}"
        look = choices.look(quantity, title=f"{each.first} − {each.second}", flags_zero=True)
        panels += panels_of(_lattice(each.effect, choices, pair=each), look, quantity)
    return panels


def zero_note(panels: Sequence[Panel], band: Band) -> str:
    limits = f"{100 * band.level:g}% {'pointwise' if band.errors is None else 'simultaneous'} band"
    if all(panel.size == SURFACE_SIZE for panel in panels):
        return f"Hatched where the {limits} includes zero"
    return f"Heavy where the {limits} excludes zero"


def _has_derivative(domain: Domain, wrt: str | None) -> bool:
    names = [axis.name for axis in domain.quantities]
    return len(names) == 1 if wrt is None else wrt in names


def _title(fitted: Fitted, term: Term) -> str:
    """The label with the degrees of freedom inside it, as in s(income,8.82):ga."""
    if not term.is_smooth:
        return f"partial for {term.label}"
    head, covariates, tail = term.label.partition(f"({','.join(term.covariates)})")
    edf = round(float(fitted.edf[fitted.terms.index(term)]), 2)
    return f"{head}{covariates[:-1]},{edf:g}){tail}" if covariates else term.label


def _response_name(fitted: Fitted, term: Term) -> str:
    names = fitted.family.mean_names
    return names[term.predictor] if names else fitted.schema.response


def _lattice(
    effect: Effect, choices: Choices, sample: Observations | None = None, pair: Difference | None = None
) -> Lattice:
    """With a ``sample`` of the rows, they are shown as partial residuals."""
    domain = effect.domain
    rows = sample or (domain.fitted.observations if choices.rug else None)
    seen, residuals = None, None
    if rows:
        at = observed.own_positions(domain, rows)
        if pair:
            compared = [(pair.factor.levels or ()).index(level) for level in (pair.first, pair.second)]
            at = at[np.isin(rows.frame.factor(pair.factor.label).codes[at], compared)]
        seen = observed.observed_points(domain, rows).take(at)
        residuals = observed.partial_residuals(domain, rows, at) if sample else None
    table = effect.table
    if len(domain.quantities) > 1 and choices.too_far:
        table = table[["fit", "lower", "upper"]].mask(np.tile(_distances(effect)[:, None] > choices.too_far, 3))
    axes = domain.free
    if domain.terms[0].basis == ("sos",):
        return Lattice.of(axes, 2, effect.points, table, seen).moved(1, 0)
    return replace(Lattice.of(axes, min(len(domain.quantities), 2), effect.points, table, seen), residuals=residuals)


def _distances(effect: Effect) -> Floats:
    """From each point to the data of the nearest of the terms."""
    domain, known = effect.domain, effect.domain.fitted.covariate_summaries.get().footprints
    footprints = [known[term.label] for term in domain.terms if term.label in known]
    columns = [np.asarray(effect.points[axis.variable or axis.label]) for axis in domain.quantities[:2]]
    if not footprints or any(column.ndim > 1 for column in columns):
        return np.zeros(effect.points.size)
    return np.min([each.distance(np.column_stack(columns)) for each in footprints], axis=0)


def _panels(term: Term, lattice: Lattice, look: Look, scale: Any) -> list[Panel]:
    if term.basis == ("sos",) and np.ptp(lattice.dimensions[0].values) > 180 and look.kind != "perspective":
        return [replace(panel, size=_GLOBE_SIZE) for panel in panels_of(lattice, look, scale, draw_globe)]
    if lattice.continuous or not term.is_smooth:
        return panels_of(lattice, look, scale)
    lattice = lattice.flattened()
    basis = getattr(term.margins[0], "basis", None) if len(term.covariates) == 1 and term.margins else None
    if isinstance(basis, MarkovRandomField) and basis.outlines:
        draw = partial(levels.draw_regions, basis.outlines, lattice, look)
        return [Panel(draw, surface_span(lattice, look), size=SURFACE_SIZE)]
    is_many_random = term.random_factors and lattice.estimates.shape[1] >= _NORMAL_PLOT_FROM
    return panels_of(lattice, look, scale, levels.draw_normal_plot if is_many_random else levels.draw_ranked)
