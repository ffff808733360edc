"""Terms whose columns are never written out: factors, random effects, ``by`` smooths, B-splines and binned smooths."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.bspline import LocalBasis
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.design.bins import Binner
from pygam_formula.design.coordinates import Segment
from pygam_formula.design.parts import Part, Transform
from pygam_formula.design.products import Grouping, Lookup
from pygam_formula.routes import takes
from pygam_formula.terms.basis_margin import BasisMargin
from pygam_formula.terms.parametric import Indicators
from pygam_formula.terms.term import Margin, Term
from pygam_formula.threads import blas_for_order

# A table of bins is quicker than B-splines' few non-zeros until a term has this many coefficients.
_LARGE_TERM = 120


class _Form(NamedTuple):
    """How one margin is held: the raw ``columns`` of each of its cells, −1 for one that is left out.

    ``coding`` takes the ``raw_size`` raw columns to the margin's own; None stands for the identity.
    """

    columns: Ints
    raw_size: int
    coding: Floats | None = None
    local: LocalBasis | None = None
    by_level: bool = False


class _Rows(NamedTuple):
    """A margin on some rows: each one's cell, and its non-zeros."""

    cells: Ints | None
    values: Lookup | None


@dataclass(frozen=True, eq=False)
class IndexedTerms:
    """One term, or a smooth's copies for the levels of its ``by`` factor, with the means to make its ``Part``."""

    segments: tuple[Segment, ...]
    forms: tuple[_Form, ...]
    discrete: bool

    @classmethod
    def of(cls, segments: tuple[Segment, ...], sample: Frame, discrete: bool) -> IndexedTerms:
        term = segments[0].terms[0]
        row = sample.take(slice(1))
        return cls(segments, tuple(_form(margin, term, row, discrete) for margin in term.margins), discrete)

    @property
    def term(self) -> Term:
        return self.segments[0].terms[0]

    @property
    def stored_per_row(self) -> int:
        return sum(1 if self.discrete and form.local is None else 2 * form.columns.shape[1] for form in self.forms) + 2

    def part(self, frame: Frame, binner: Binner) -> Part:
        rows = [
            self._rows(margin, form, frame, binner) for margin, form in zip(self.term.margins, self.forms, strict=True)
        ]
        forms, transforms = list(self.forms), self._transforms
        if len(forms) == 1 and transforms and rows[0].cells is None and (values := rows[0].values):
            transform = transforms[0].matrix
            rows[0] = _Rows(None, Lookup(values.matrix @ transform, values.codes))
            forms[0], transforms = _whole(transform.shape[1]), ()
        if (copies := self._copies(frame)) is not None:
            forms.insert(0, copies[0])
            rows.insert(0, _Rows(copies[1], None))

        scale = self.term.by.values(frame) if self.term.by and len(self.segments) == 1 else None
        factors = {}
        for position, (_, values) in enumerate(rows):
            if values and values.width == 1:
                column = values.run(slice(None))[:, 0]
                scale = column if scale is None else scale * column
            elif values:
                factors[position] = Lookup(np.ascontiguousarray(values.matrix), values.codes)
        order = sorted(factors, key=lambda at: 0 if factors[at].codes is None else -factors[at].width)
        keys = tuple(
            (own.cells, len(form.columns)) for own, form in zip(rows, forms, strict=True) if own.cells is not None
        )
        if len(keys) > 1:
            combined = Grouping(frame.size, keys)
            keys = ((combined.index(), combined.count),)
        ordered, raw_size = tuple(factors[at] for at in order), math.prod(form.raw_size for form in forms)
        return Part(Grouping(frame.size, keys, ordered), _columns(forms, order), raw_size, ordered, scale, transforms)

    def _rows(self, margin: Margin, form: _Form, frame: Frame, binner: Binner) -> _Rows:
        if form.by_level:
            return _Rows(frame.factor(margin.variables[0]).codes.astype(np.intp), None)
        codes = None
        # The mean of a bin's rows could lie on the wrong side of a boundary.
        if self.discrete and isinstance(margin, BasisMargin) and not margin.basis.boundary:
            bins = binner(margin.variables)
            frame, codes = bins.centres, bins.index
        if form.local is None:
            return _Rows(None, Lookup(margin.matrix(frame), codes))
        cells, values = form.local(frame.points(margin.variables)[:, 0])
        return _Rows(cells if codes is None else cells.take(codes), Lookup(values, codes))

    def _copies(self, frame: Frame) -> tuple[_Form, Ints] | None:
        """The groups, or the levels of ``by``, as a leading margin; with each row's cell."""
        term = self.term
        if term.groups:
            return _Form(np.arange(term.groups.count)[:, None], term.groups.count), term.groups.codes(frame)
        if term.by is None or len(self.segments) == 1:
            return None
        factor = frame.factor(term.by.variable)
        columns = np.full((len(factor.levels), 1), -1)
        for position, segment in enumerate(self.segments):
            assert segment.terms[0].by is not None
            columns[segment.terms[0].by.level] = position
        return _Form(columns, len(self.segments)), factor.codes.astype(np.intp)

    @cached_property
    def _transforms(self) -> tuple[Transform, ...]:
        """From the Kronecker product of the margins' raw columns to the working ones: each coding, then the term's."""
        sizes, last = [form.raw_size for form in self.forms], self.segments[0].from_margins
        codings = [
            Transform(form.coding, math.prod(sizes[position + 1 :]))
            for position, form in enumerate(self.forms)
            if form.coding is not None
        ]
        if last is None:
            return tuple(codings)
        if not codings or len(sizes) > 1:
            return (*codings, Transform(last))
        with blas_for_order(len(last)):
            return (Transform(codings[0].matrix @ last),)


def non_zeros_per_row(term: Term, sample: Frame) -> int:
    """How many a row of the term would have, were it indexed and not binned."""
    if term.groups:
        return term.size // term.groups.count
    widths = []
    for margin in term.margins:
        if _is_on_one_factor(margin, sample):
            continue
        local = _local_basis(margin)
        widths.append(local.degree + 1 if local else margin.matrix(sample.take(slice(1))).shape[1])
    return math.prod(widths)


def _form(margin: Margin, term: Term, row: Frame, discrete: bool) -> _Form:
    if isinstance(margin, Indicators):
        columns = np.arange(margin.count)[:, None] - margin.first
        return _Form(columns, margin.count - margin.first, by_level=True)
    if _is_on_one_factor(margin, row) and not term.groups:
        factor = row.factor(margin.variables[0])
        levels = np.arange(len(factor.levels))
        coding = margin.matrix(Frame({margin.variables[0]: Factor(levels, factor.levels)}, len(levels)))
        return _Form(levels[:, None], len(levels), coding, by_level=True)
    is_tabled = discrete and not takes("indexed", term.size >= _LARGE_TERM)
    local = None if term.groups or is_tabled else _local_basis(margin)
    if local is None:
        return _whole(margin.matrix(row).shape[1])
    coding = local.coefficients(lambda x: margin.matrix(Frame({margin.variables[0]: x}, len(x))))
    return _Form(local.columns, len(coding), coding, local)


def _whole(width: int) -> _Form:
    return _Form(np.arange(width)[None], width)


def _is_on_one_factor(margin: Margin, frame: Frame) -> bool:
    return len(margin.variables) == 1 and isinstance(frame[margin.variables[0]], Factor)


def _local_basis(margin: Margin) -> LocalBasis | None:
    """The B-splines that span the margin, if they have fewer non-zeros in a row than it has."""
    space = margin.basis.spline_space if isinstance(margin, BasisMargin) else None
    return LocalBasis(*space) if space and len(space.breaks) > space.degree + 2 else None


def _columns(forms: list[_Form], order: list[int]) -> Ints:
    """The raw columns of each cell of the margins' product, with the margins in ``order`` varying slowest."""
    count = len(forms)
    slots = order + [position for position in range(count) if position not in order]
    total, is_left_out = np.zeros((), np.intp), np.zeros((), bool)
    for position, form in enumerate(forms):
        shape = [1] * (2 * count)
        shape[position], shape[count + slots.index(position)] = form.columns.shape
        own = form.columns.reshape(shape)
        total, is_left_out = total * form.raw_size + own, is_left_out | (own < 0)
    raw_size = math.prod(form.raw_size for form in forms)
    return np.where(is_left_out, raw_size, total).reshape(math.prod(len(form.columns) for form in forms), -1)
