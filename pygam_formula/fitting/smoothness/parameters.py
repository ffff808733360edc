"""The parameters on which a smoothness criterion depends, in named blocks. Those that are searched for make up x.

- ``sp``: the free log smoothing parameters, and then the angles of correlated random effects;
- ``theta``: the family's own parameters θ;
- ``correlation``: those of correlated errors;
- ``scale``: log φ.

Each is on an unbounded scale. A block that is not searched for is held at its start.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pygam_formula.arrays import Floats, slices_of
from pygam_formula.terms.term import Penalty


class ParameterBlock(NamedTuple):
    """Parameters of one kind, with their first values and their bounds."""

    start: Floats
    lowest: Floats
    highest: Floats
    is_searched: bool = True

    @classmethod
    def around(cls, start: Floats, reach: float, is_searched: bool = True) -> ParameterBlock:
        return cls(start, start - reach, start + reach, is_searched)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The blocks, in the order that they have in x.

    Attributes:
        sharing: (penalties, free smoothing parameters). log λ = ``sharing`` @ x[sp] + ``fixed``.
    """

    blocks: Mapping[str, ParameterBlock]
    sharing: Floats
    fixed: Floats

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each block stands in x. One that is held takes no room."""
        sizes = [len(block.start) * block.is_searched for block in self.blocks.values()]
        return dict(zip(self.blocks, slices_of(sizes), strict=True))

    def count(self, name: str) -> int:
        """How many of a block's parameters are searched for."""
        return self.spans[name].stop - self.spans[name].start

    @property
    def n_sp(self) -> int:
        return self.sharing.shape[1]

    @cached_property
    def start(self) -> Floats:
        return np.concatenate([block.start for block in self._searched])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        _, lowest, highest, _ = zip(*self._searched, strict=True)
        return np.concatenate(lowest), np.concatenate(highest)

    @property
    def _searched(self) -> list[ParameterBlock]:
        return [block for block in self.blocks.values() if block.is_searched]

    def values(self, name: str, x: Floats) -> Floats:
        block = self.blocks[name]
        return x[self.spans[name]] if block.is_searched else block.start

    def split(self, x: Floats) -> tuple[Floats, Floats, float]:
        """What the criteria take: log λ for every penalty, θ and φ."""
        log_sp = self.sharing @ self.values("sp", x) + self.fixed
        return log_sp, self.values("theta", x), float(np.exp(self.values("scale", x)[0]))

    @cached_property
    def jacobian(self) -> Floats:
        """du/dx, where u = (log λ, θ, log φ) has θ only if that is searched for."""
        unit, spans = np.eye(len(self.start)), self.spans
        by_scale = unit[spans["scale"]].sum(axis=0)
        return np.vstack([self.sharing @ unit[spans["sp"]], unit[spans["theta"]], by_scale])

    def with_block(self, name: str, **changes: Any) -> Parameters:
        return replace(self, blocks={**self.blocks, name: self.blocks[name]._replace(**changes)})

    def starting_at(self, **starts: Floats) -> Parameters:
        """With other first values for the blocks that are named, brought within their bounds."""
        moved = {
            name: block._replace(start=np.clip(starts[name], block.lowest, block.highest))
            for name, block in self.blocks.items()
            if name in starts
        }
        return replace(self, blocks={**self.blocks, **moved})


def shared_parameters(penalties: Sequence[Penalty], n_angles: int) -> tuple[Floats, Floats]:
    """``sharing`` and ``fixed``. Penalties with one id share a parameter; each angle has its own."""
    keys = [None if penalty.sp is not None else penalty.id or j for j, penalty in enumerate(penalties)]
    keys += range(len(keys), len(keys) + n_angles)
    free = list(dict.fromkeys(key for key in keys if key is not None))
    sharing = np.array([[key == column for column in free] for key in keys], float).reshape(len(keys), len(free))
    return sharing, np.log([penalty.sp or 1.0 for penalty in penalties] + [1.0] * n_angles)
