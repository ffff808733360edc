"""Plots of a model's terms, of their derivatives and of the differences between levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count, checked_flag, is_number
from pygam_formula.arrays import Floats
from pygam_formula.bases.mrf import MarkovRandomField
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.residuals import (
    MOST_ROWS,
    observed_points,
    own_positions,
    partial_residuals,
    shown_positions,
    with_shown_rows,
)
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.derivatives import derivatives, varied_axis
from pygam_formula.inference.effects.differences import Difference
from pygam_formula.inference.effects.grids import Domain, base_label, named_terms
from pygam_formula.inference.effects.partial_effects import Effect, Reference, group_effects, partial_effect, references
from pygam_formula.inference.effects.transformations import Transformation, ratio_name
from pygam_formula.plotting import levels
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.grid import Dimension, Grid, PanelSpec
from pygam_formula.plotting.panels import SURFACE_SIZE, panels_of
from pygam_formula.plotting.surfaces import KINDS, draw_globe, draw_regions, surface_span
from pygam_formula.terms.term import Term

MESH_POINTS = 36
_SURFACE_POINTS = 90
_NORMAL_PLOT_FROM = 13
_GLOBE_SIZE = (4.0, 2.3)
_UNITLESS_LINKS = ("log", "logit", "probit", "cloglog", "cauchit")
_SEPARATED = 20


@dataclass(frozen=True)
class PlotOptions:
    """The arguments of ``plot``, checked. ``band`` says what the limits are, and is empty for none."""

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
    transformation: Transformation | None = None

    def __post_init__(self) -> None:
        for name in ("rug", "residuals", "shade", "shared_scale", "raw"):
            checked_flag(name, getattr(self, name))
        require_one_of("kind", self.kind, (None, *KINDS))
        checked_count("slices", self.slices)
        if self.n is not None and checked_count("n", self.n) < 2:
            raise GAMError("n must be at least 2 to draw a line.")
        is_infinite = isinstance(self.too_far, Real) and self.too_far == np.inf
        if not (is_infinite or (is_number(self.too_far) and self.too_far >= 0)):
            raise GAMError(f"too_far must be a share of the data's range, or 0 to blank nothing, not {self.too_far!r}.")

    def spec(self, quantity: str, **more: Any) -> PanelSpec:
        spec = PanelSpec(quantity, band=self.band, shade=self.shade, rug=self.rug, kind=self.kind or "heatmap", **more)
        if self.transformation is None or spec.null is None:
            return spec
        return replace(spec, null=self.transformation.null, is_ratio=self.transformation.is_exp)

    def grid_size(self, domain: Domain) -> int | None:
        """A lone surface gets a finer grid than a table has, so that its contours and its edge are smooth."""
        if self.n or len(domain.quantities) < 2:
            return self.n
        return MESH_POINTS if self.kind == "perspective" else None if len(domain.free) > 2 else _SURFACE_POINTS


def selected_terms(fitted: Fitted, select: Any, all_terms: bool = False) -> list[Term]:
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
    terms: Sequence[Term], band: Band, options: PlotOptions, type: str, se_with_mean: bool, reference: Any
) -> list[Panel]:
    if options.residuals and type != "link":
        raise GAMError('Partial residuals are on the link scale. Leave out residuals, or type="response".')
    fitted = band.fitted
    sample = with_shown_rows(fitted, "residuals=True")[1] if options.residuals else None
    domains, panels = [Domain.of(fitted, [term], options.raw) for term in terms], []
    for term, domain, origin in zip(terms, domains, references(domains, reference), strict=True):
        if term.is_mixed and type == "link" and not origin:
            panels += _group_panels(domain, band, options)
            continue
        asked: dict[str, Any] = {"type": type, "se_with_mean": se_with_mean, "slices": options.slices}
        effect = partial_effect(domain, band, n=options.grid_size(domain), reference=origin, **asked)
        # A residual has no place beside a term that is shown per unit of another variable.
        is_per_unit = any(axis.held is not None and axis.levels is None for axis in domain.axes)
        is_curve_or_levels = not is_per_unit and not term.is_summed and len(domain.quantities) < 2
        grid = _grid(effect, options, sample if is_curve_or_levels else None, reference=origin)
        group = term.predictor if term.is_smooth and is_curve_or_levels else base_label(term, fitted)
        spec = _term_spec(fitted, term, options, type, origin)
        if options.shared_scale and type == "link" and len(terms) > 1 and _is_separated(effect):
            note = "A term that runs off towards infinity has a scale of its own"
            panels += [replace(each, note=note) for each in _panels(term, grid, spec, (term.label, "separated"))]
        else:
            panels += _panels(term, grid, spec, group if options.shared_scale else term.label)
    return panels


def derivative_panels(
    terms: Sequence[Term] | None, band: Band, options: PlotOptions, order: int, wrt: str | None
) -> list[Panel]:
    fitted = band.fitted
    domains = [Domain.of(fitted, [term], options.raw) for term in terms or fitted.effects if terms or term.is_smooth]
    if terms is None:
        domains = [each for each in domains if _has_derivative(each, wrt) and not each.terms[0].is_mixed]
    if not domains:
        wanted = "of one number" if wrt is None else f"of {wrt!r}"
        raise GAMError(f"The model has no smooth {wanted} to differentiate. Name a term, and for a surface give wrt.")
    panels = []
    for domain in domains:
        (term,), axis = domain.terms, varied_axis(domain, wrt)
        effect = derivatives(domain, band, order, n=options.grid_size(domain), wrt=wrt)
        quantity = f"{'slope' if order == 1 else 'second derivative'} of {term.label}"
        unit = "day" if axis.clock else f"unit of {axis.name}"
        if axis.clock or axis.variable or len(domain.quantities) > 1:
            quantity += f"\nper {unit}, squared" if order == 2 else f"\nper {unit}"
        spec = options.spec(quantity, significance=_band_name(band))
        panels += panels_of(_grid(effect, options), spec, base_label(term, fitted))
    return panels


def difference_panels(
    differences: Sequence[Difference], band: Band, options: PlotOptions, group_means: bool
) -> list[Panel]:
    """Without the ``group_means`` only shapes are compared, so the exponential is no ratio of rates or odds."""
    term, transformation = differences[0].effect.domain.terms[0], options.transformation
    quantity, sign = f"difference in {base_label(term, band.fitted)}", "−"
    if group_means and transformation and transformation.is_exp and (ratio := ratio_name(band.fitted)):
        quantity, sign = ratio, "/"
    elif transformation:
        quantity = transformation.applied_to(quantity)
    panels = []
    for each in differences:
        spec = options.spec(quantity, title=f"{each.first} {sign} {each.second}", significance=_band_name(band))
        panels += panels_of(_grid(each.effect, options, pair=each), spec, quantity)
    return panels


def _group_panels(domain: Domain, band: Band, options: PlotOptions) -> list[Panel]:
    """A panel for each effect of a term such as (1 + x | g). Slopes have units, and so scales, of their own."""
    (term,), table, transformation = domain.terms, group_effects(domain, band), options.transformation
    table = transformation.of_table(table) if transformation else table
    estimates = table[["fit", "lower", "upper"]].to_numpy().T.reshape(3, -1, len(term.effect_names))
    groups = Dimension.of_levels(term.group_name, domain.fitted.schema.variables[term.random_factors[0]].levels or ())
    panels = []
    for position, name in enumerate(term.effect_names):
        spec = options.spec(transformation.applied_to(name) if transformation else name, title=term.label)
        scale = term.predictor if options.shared_scale and name == "(Intercept)" else None
        panels += _panels(term, Grid((groups,), 0, estimates[..., position]), spec, scale)
    return panels


def _is_separated(effect: Effect) -> bool:
    """Whether a curve of log odds, log rates or the like reaches values at which the mean is numerically 0 or 1."""
    (term,), family = effect.domain.terms, effect.domain.fitted.family
    has_no_units = not family.has_numeric_mean or family.links[term.predictor].name in _UNITLESS_LINKS
    is_curve = term.is_smooth and len(effect.domain.quantities) == 1
    return is_curve and has_no_units and (effect.table[["fit", "lower", "upper"]].abs() > _SEPARATED).any(axis=None)


def _band_name(band: Band) -> str:
    return f"{100 * band.level:g}% {'pointwise' if band.errors is None else 'simultaneous'} band"


def _has_derivative(domain: Domain, wrt: str | None) -> bool:
    names = [axis.name for axis in domain.quantities]
    return len(names) == 1 if wrt is None else wrt in names


def _term_spec(fitted: Fitted, term: Term, options: PlotOptions, type: str, reference: Reference | None) -> PanelSpec:
    """The axis names the term, unless the estimates have a better name of their own. Then the title does."""
    name, transformation = _with_edf(fitted, term), options.transformation
    quantity, title = name, ""
    if type != "link":
        names = fitted.family.mean_names
        quantity, title = names[term.predictor] if names else fitted.schema.response, name
    if transformation and transformation.is_exp and reference and (ratio := ratio_name(fitted)):
        quantity, title = ratio, name
    elif transformation:
        quantity = transformation.applied_to(quantity)
    if reference:
        quantity += f"\nagainst {reference.description}"
    return options.spec(quantity, title=title, null=0.0 if type == "link" else None)


def _with_edf(fitted: Fitted, term: Term) -> str:
    """The label with the degrees of freedom inside it, as in s(income,8.82):ga."""
    if not term.is_smooth:
        return f"partial for {term.label}"
    head, covariates, tail = term.label.partition(f"({','.join(term.covariates)})")
    edf = round(float(fitted.edf[fitted.terms.index(term)]), 2)
    return f"{head}{covariates[:-1]},{edf:g}){tail}" if covariates else term.label


def _grid(
    effect: Effect,
    options: PlotOptions,
    sample: Observations | None = None,
    pair: Difference | None = None,
    reference: Reference | None = None,
) -> Grid:
    """The effect, blank where there are no data. With a ``sample`` of the rows, they are shown as partial residuals."""
    domain, table = effect.domain, effect.table
    rows = sample or (domain.fitted.observations if options.rug else None)
    seen, residuals = None, None
    if rows and domain.terms[0].is_summed:
        seen = _some_entries(domain, rows)
    elif rows:
        at = own_positions(domain, rows)
        if pair:
            compared = [(pair.factor.levels or ()).index(level) for level in (pair.first, pair.second)]
            at = at[np.isin(rows.frame.factor(pair.factor.label).codes[at], compared)]
        seen = observed_points(domain, rows).take(at)
        if sample:
            shift = reference.rows(seen).value(domain.fitted.coef) if reference else 0
            residuals = partial_residuals(domain, rows, at) - shift
    if options.transformation:
        table = options.transformation.of_table(table)
        residuals = None if residuals is None else options.transformation(residuals)
    is_blank = np.zeros(len(table), bool) if pair else effect.in_empty_group
    if len(domain.quantities) > 1 and options.too_far:
        is_blank |= _distances(effect) > options.too_far
    table = table[["fit", "lower", "upper"]].mask(np.tile(is_blank[:, None], 3))
    if domain.terms[0].basis == ("sos",):
        return Grid.of(domain.free, 2, effect.points, table, seen).moved(1, 0)
    grid = Grid.of(domain.free, min(len(domain.quantities), 2), effect.points, table, seen).bounded_by(domain.terms)
    return replace(_without_empty_cells(grid, domain), points=residuals)


def _some_entries(domain: Domain, rows: Observations) -> Frame:
    """Where the entries of a summed smooth's matrices lie, for its rug."""
    labels = [axis.label for axis in domain.axes]
    shown = shown_positions(rows)
    stride = 1 + len(shown) * rows.frame.width(labels) // MOST_ROWS
    return rows.frame.take(shown[::stride]).entries(labels)


def _without_empty_cells(grid: Grid, domain: Domain) -> Grid:
    """The same for an interaction of fixed factors, whose empty cells only the rows can tell."""
    rows = domain.fitted.observations
    if len(domain.factors) < 2 or domain.terms[0].is_smooth or rows is None or rows.is_sample:
        return grid
    used = rows.response.used_rows
    return grid.where_observed(
        {domain.free.index(each): numbers(rows.frame[each.label])[used] for each in domain.factors}
    )


def _distances(effect: Effect) -> Floats:
    """From each point to the data of the nearest of the terms."""
    domain, known = effect.domain, effect.domain.fitted.covariate_summaries.get().footprints
    footprints = [known[term.label] for term in domain.terms if term.label in known]
    columns = [np.asarray(effect.points[axis.variable or axis.label]) for axis in domain.quantities[:2]]
    if not footprints or any(column.ndim > 1 for column in columns):
        return np.zeros(effect.points.size)
    return np.min([each.distance(np.column_stack(columns)) for each in footprints], axis=0)


def _panels(term: Term, grid: Grid, spec: PanelSpec, scale: Any) -> list[Panel]:
    if term.basis == ("sos",) and np.ptp(grid.dimensions[0].values) > 180 and spec.kind != "perspective":
        return [replace(panel, size=_GLOBE_SIZE) for panel in panels_of(grid, spec, scale, draw_globe)]
    if grid.continuous or not term.is_smooth:
        return panels_of(grid, spec, scale)
    grid = grid.flattened()
    basis = getattr(term.margins[0], "basis", None) if len(term.covariates) == 1 and term.margins else None
    if isinstance(basis, MarkovRandomField) and basis.outlines:
        return [Panel(partial(draw_regions, basis.outlines, grid, spec), surface_span(grid, spec), size=SURFACE_SIZE)]
    if term.random_factors and grid.estimates.shape[1] >= _NORMAL_PLOT_FROM:
        return [Panel(partial(levels.draw_normal_plot, grid, spec), levels.level_span(grid, spec), scale)]
    return panels_of(grid, spec, scale, levels.draw_ranked)
