"""All the rows of a fit, reached one block at a time. A pass over them returns only small sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Protocol, TypeVar

import numpy as np

from pygam_formula.arrays import Floats, slices_of
from pygam_formula.data.frame import Frame
from pygam_formula.design.block import Block
from pygam_formula.design.layout import Layout
from pygam_formula.design.matrix import ModelMatrix
from pygam_formula.families.base import Family
from pygam_formula.progress import Progress
from pygam_formula.routes import capped, takes
from pygam_formula.terms.boundaries import known_part
from pygam_formula.terms.term import Term
from pygam_formula.threads import map_in_threads

T = TypeVar("T")

BINNED_BLOCK_ROWS = 2**18
_BLOCK_NUMBERS = 2**22
# A pass of this many multiplications is worth two threads, and so two blocks.
_WORTH_HALVING = 2**26


@dataclass(frozen=True, eq=False)
class LaidOut:
    """A block with its design, which is built when first needed."""

    block: Block
    layout: Layout

    @cached_property
    def design(self) -> ModelMatrix:
        return self.block.design(self.layout)

    @cached_property
    def before(self) -> LaidOut:
        """The earlier row of each pair, with the pair's gap."""
        assert self.block.before is not None
        return LaidOut(replace(self.block.before, gaps=self.block.gaps), self.layout)

    def eta(self, coef: Floats) -> Floats:
        eta = self.design.times(coef)
        return eta if self.block.offset is None else eta + self.block.offset


class Outcomes(Protocol):
    """The rows with their fitted linear predictors."""

    @property
    def coef(self) -> Floats: ...

    @property
    def eta(self) -> Floats | None:
        """All of them, unless the rows are elsewhere."""

    def total(self, task: Callable[[Block, Floats], T]) -> T: ...

    def null_deviance(self, family: Family, theta: Floats, intercept: bool) -> float: ...


class Rows(Protocol):
    """What the fitter may ask of the rows, wherever they are."""

    @property
    def size(self) -> int: ...

    @property
    def layout(self) -> Layout: ...

    def total(self, task: Callable[[LaidOut], T]) -> T:
        """The sum over the blocks of the task's results: numbers, arrays, or tuples of them."""

    def outcomes(self, coef: Floats) -> Outcomes: ...

    def release(self) -> None:
        """Let go of the designs. A later pass builds them again."""


class LocalRows:
    """Rows in this process. Their designs are kept between passes if they fit in ``memory`` bytes."""

    def __init__(self, blocks: Iterable[Block], layout: Layout, memory: float, progress: Progress) -> None:
        self.layout = layout
        self._progress = progress
        self._blocks = [LaidOut(part, layout) for block in blocks for part in parts_of(block, layout)]
        self.size = sum(laid_out.block.size for laid_out in self._blocks)
        self._keep = not takes("rebuilt", len(self._blocks) > 1 and 8 * self.size * _numbers_per_row(layout) > memory)

    def each(self, task: Callable[[LaidOut], T]) -> Iterable[T]:
        def run(laid_out: LaidOut) -> T:
            with np.errstate(all="ignore"):
                return task(laid_out if self._keep else LaidOut(laid_out.block, self.layout))

        return self._progress.track(map_in_threads(run, self._blocks), len(self._blocks))

    def total(self, task: Callable[[LaidOut], T]) -> T:
        return reduce(add, self.each(task))

    def outcomes(self, coef: Floats) -> LocalOutcomes:
        blocks = [laid_out.block for laid_out in self._blocks]
        eta = np.empty((self.layout.n_predictors, self.size))
        spans = slices_of([block.size for block in blocks])
        for span, values in zip(spans, self.each(lambda laid_out: laid_out.eta(coef)), strict=True):
            eta[:, span] = values
        return LocalOutcomes(coef, eta, list(zip(blocks, spans, strict=True)))

    def release(self) -> None:
        self._blocks = [LaidOut(laid_out.block, self.layout) for laid_out in self._blocks]
        for laid_out in self._blocks:
            laid_out.block.forget()


@dataclass(frozen=True, eq=False)
class LocalOutcomes:
    coef: Floats
    eta: Floats
    blocks: list[tuple[Block, slice]]

    def total(self, task: Callable[[Block, Floats], T]) -> T:
        def run(placed: tuple[Block, slice]) -> T:
            with np.errstate(all="ignore"):
                return task(placed[0], self.eta[:, placed[1]])

        return reduce(add, map_in_threads(run, self.blocks))

    def null_deviance(self, family: Family, theta: Floats, intercept: bool) -> float:
        whole = Block.joined([replace(block, frame=Frame({}, block.size)) for block, _ in self.blocks])
        return family.null_deviance(whole.response, self.eta, theta, whole.offset, intercept)


def add(left: Any, right: Any) -> Any:
    if not isinstance(left, tuple):
        return left + right
    return getattr(left, "_make", tuple)(map(add, left, right))


def parts_of(block: Block, layout: Layout) -> list[Block]:
    """The block in parts whose designs are of a handy size, with the terms' known parts added to the offset."""
    return [_with_known_parts(part, layout.terms) for part in block.split(_block_rows(block.size, layout))]


def _with_known_parts(block: Block, terms: Sequence[Term]) -> Block:
    known = [(list(term.predictors), values) for term in terms if (values := known_part(term, block.frame)) is not None]
    if not known:
        return block
    count = 1 + max(term.predictors[-1] for term in terms)
    offset = np.zeros((count, block.size)) if block.offset is None else block.offset.copy()
    for predictors, values in known:
        offset[predictors] += values
    return replace(block, offset=offset, before=block.before and _with_known_parts(block.before, terms))


def _block_rows(size: int, layout: Layout) -> int:
    if layout.is_whitened:
        return size
    most = int(np.clip(_BLOCK_NUMBERS // max(_numbers_per_row(layout), 1), 2048, BINNED_BLOCK_ROWS))
    most = capped("blocks", most, 40)
    width = sum(segment.size for segment in layout.dense)
    return min(most, -(-size // 2)) if size > 4 * width and size * width**2 > _WORTH_HALVING else most


def _numbers_per_row(layout: Layout) -> float:
    """Roughly how many eight-byte numbers the design stores for each row."""
    return sum(segment.size for segment in layout.dense) + sum(each.stored_per_row for each in layout.indexed)
