"""A run of rows, small enough to hold with its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats, Ints, slices_of
from pygam_formula.data.frame import Frame, stacked
from pygam_formula.design.bins import Bins, bin_rows
from pygam_formula.design.layout import Layout, Segment
from pygam_formula.design.matrix import Design
from pygam_formula.design.parts import DensePart, IndexedPart
from pygam_formula.families.base import Response
from pygam_formula.terms.term import Term, row_kronecker


@dataclass(frozen=True, eq=False)
class Block:
    """Rows with their response and offset.

    Attributes:
        correlation: Under AR(1) errors, each row's correlation with the one before it: zero where a series starts.
        before: Under AR(1) errors, the row before each of these.
    """

    frame: Frame
    response: Response
    offset: Floats | None = None
    correlation: Floats | None = None
    before: Block | None = None
    _bins: dict[tuple[str, ...], Bins] = field(default_factory=dict, repr=False)

    @classmethod
    def joined(cls, blocks: Sequence[Block]) -> Block:
        """The blocks' rows one after another, without their links in time."""
        if len(blocks) == 1:
            return blocks[0]
        frame = blocks[0].frame
        columns = {name: stacked([block.frame[name] for block in blocks]) for name in frame.columns}
        response = (_joined([getattr(block.response, name) for block in blocks]) for name in ("y", "weights", "trials"))
        offset = _joined([block.offset for block in blocks], axis=1)
        return cls(
            replace(frame, columns=columns, size=sum(block.size for block in blocks)), Response(*response), offset
        )

    @property
    def size(self) -> int:
        return self.frame.size

    def take(self, rows: slice | Ints) -> Block:
        return Block(
            self.frame.take(rows),
            self.response.take(rows),
            None if self.offset is None else self.offset[:, rows],
            None if self.correlation is None else self.correlation[rows],
            None if self.before is None else self.before.take(rows),
        )

    def split(self, most: int) -> list[Block]:
        """Blocks of equal size, with at most so many rows."""
        count = -(-self.size // most)
        if count == 1:
            return [self]
        return [self.take(slice(i * self.size // count, (i + 1) * self.size // count)) for i in range(count)]

    def forget(self) -> None:
        """Drop what was kept to make the design quickly."""
        self._bins.clear()
        if self.frame.memo:
            self.frame.memo.clear()
        if self.before:
            self.before.forget()

    def design(self, layout: Layout) -> Design:
        dense = {
            predictor: self._dense_part(list(segments))
            for predictor, segments in groupby(layout.dense, key=lambda segment: segment.terms[0].predictor)
        } or {0: self._dense_part([])}
        indexed = [
            self._grouped_part(segment.terms) if segment.terms[0].groups else self.binned_part(segment)
            for segment in layout.indexed
        ]
        corner = self._grouped_part(layout.corner) if layout.corner else None
        return Design((*dense.values(), *indexed), (*dense, *[0] * len(indexed)), corner)

    def binned_part(self, segment: Segment) -> IndexedPart:
        """The first margin as a table over its bins; the others, and ``by``, as multipliers."""
        (term,) = segment.terms
        bins = [self._binned(margin.variables) for margin in term.margins]
        table, *tables = (margin.matrix(own.centres) for margin, own in zip(term.margins, bins, strict=True))
        factors = [other.T.take(own.index, axis=1).T for other, own in zip(tables, bins[1:], strict=True)]
        factors += [term.by.values(self.frame)[:, None]] if term.by else []
        multipliers = np.ascontiguousarray(reduce(row_kronecker, factors).T) if factors else None
        transform = segment.from_margins
        if transform is not None and not tables:
            table, transform = table @ transform, None
        return IndexedPart(bins[0].index, len(table), np.ascontiguousarray(table), multipliers, transform)

    def _binned(self, variables: tuple[str, ...]) -> Bins:
        if variables not in self._bins:
            self._bins[variables] = bin_rows(self.frame, variables)
        return self._bins[variables]

    def _dense_part(self, segments: list[Segment]) -> DensePart:
        sizes = [segment.size for segment in segments]
        values = np.empty((self.size, sum(sizes)), order="F")
        for segment, span in zip(segments, slices_of(sizes), strict=True):
            segment.write_matrix(self.frame, values[:, span])
        return DensePart(values)

    def _grouped_part(self, terms: tuple[Term, ...]) -> IndexedPart:
        groups = terms[0].groups
        assert groups is not None
        multipliers = np.concatenate([term.within_group(self.frame).T for term in terms])
        plain = len(multipliers) == 1 and bool(np.all(multipliers == 1))
        index = groups.codes(self.frame)
        return IndexedPart(index, groups.count, multipliers=None if plain else multipliers)


def _joined(parts: Sequence[Any], axis: int = 0) -> Any:
    return None if parts[0] is None else np.concatenate(parts, axis=axis)
