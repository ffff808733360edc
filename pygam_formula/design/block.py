"""A run of rows, small enough to hold with its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Frame, stacked
from pygam_formula.design.bins import Bins, bin_rows
from pygam_formula.design.layout import Layout
from pygam_formula.design.matrix import ModelMatrix, block_design
from pygam_formula.families.base import Response


@dataclass(frozen=True, eq=False)
class Block:
    """Rows with their response and offset.

    Attributes:
        gaps: Under AR(1) errors, the time from the row before each row: infinite where a series starts.
        before: Under AR(1) errors, the row before each of these.
    """

    frame: Frame
    response: Response
    offset: Floats | None = None
    gaps: Floats | None = None
    before: Block | None = None
    _bins: dict[tuple[str, ...], Bins] = field(default_factory=dict, repr=False)

    @classmethod
    def joined(cls, blocks: Sequence[Block]) -> Block:
        """The blocks' rows one after another, without their links in time."""
        if len(blocks) == 1:
            return blocks[0]
        frame = blocks[0].frame
        columns = {name: stacked([block.frame[name] for block in blocks]) for name in frame.columns}
        response = Response.joined([block.response for block in blocks])
        offsets = [block.offset for block in blocks if block.offset is not None]
        offset = np.hstack(offsets) if offsets else None
        return cls(replace(frame, columns=columns, size=sum(block.size for block in blocks)), response, offset)

    @property
    def size(self) -> int:
        return self.frame.size

    def take(self, rows: slice | Ints) -> Block:
        return Block(
            self.frame.take(rows),
            self.response.take(rows),
            None if self.offset is None else self.offset[:, rows],
            None if self.gaps is None else self.gaps[rows],
            None if self.before is None else self.before.take(rows),
        )

    def split(self, most: int) -> list[Block]:
        """Blocks of equal size, with at most so many rows."""
        count = -(-self.size // most)
        if count == 1:
            return [self]
        return [self._run(slice(i * self.size // count, (i + 1) * self.size // count)) for i in range(count)]

    def _run(self, rows: slice) -> Block:
        """Adjacent rows, with the values that the bases are already known to have there."""
        part = self.take(rows)
        if not self.frame.memo:
            return part
        memo = {key: values[rows] for key, values in self.frame.memo.items() if len(values) == self.size}
        return replace(part, frame=replace(part.frame, memo=memo))

    def forget(self) -> None:
        """Drop what was kept to make the design quickly."""
        self._bins.clear()
        if self.frame.memo:
            self.frame.memo.clear()
        if self.before:
            self.before.forget()

    def design(self, layout: Layout) -> ModelMatrix:
        mixes_rows = layout.is_whitened or self.gaps is not None
        return block_design(layout, self.frame, self.binned, may_collapse=not (layout.is_binned or mixes_rows))

    def binned(self, variables: tuple[str, ...]) -> Bins:
        if variables not in self._bins:
            self._bins[variables] = bin_rows(self.frame, variables)
        return self._bins[variables]
