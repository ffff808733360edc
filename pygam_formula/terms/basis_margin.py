"""A basis as a margin of a term."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis
from pygam_formula.data.frame import Frame


@dataclass(frozen=True, eq=False)
class BasisMargin:
    """A basis at its covariates: ``basis.evaluate(x) @ transform - shift``."""

    variables: tuple[str, ...]
    basis: Basis
    transform: Floats | None = None
    shift: Floats | None = None

    def matrix(self, frame: Frame) -> Floats:
        values = self.raw(frame)
        if self.transform is not None:
            values = values @ self.transform
        return values if self.shift is None else values - self.shift

    @property
    def key(self) -> object:
        """Where a frame's memo has the basis's values."""
        # A bound method hashes by its object's identity, whatever equality a user's basis defines.
        return self.basis.evaluate, self.variables

    def raw(self, frame: Frame) -> Floats:
        """The basis's own values."""
        if frame.memo is not None and self.key in frame.memo:
            return frame.memo[self.key]
        values = np.asarray(self.basis.evaluate(frame.points(self.variables)), dtype=float)
        if frame.memo is not None:
            values.flags.writeable = False
            frame.memo[self.key] = values
        return values
