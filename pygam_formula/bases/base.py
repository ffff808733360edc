"""The interface of a basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pygam_formula.arrays import Floats
from pygam_formula.errors import FormulaError, Span


@dataclass(frozen=True, eq=False)
class BasisRequest:
    """What a smooth, or one margin of a tensor product, asks of its basis. None leaves the choice to the basis.

    Attributes:
        points: The distinct covariate values, sorted, with a column per covariate. For a factor, its codes.
        means: Each covariate's mean over the rows of the data.
        knots: The user's knots, with a column per covariate.
        levels: The factor's levels, for a basis on a factor.
    """

    points: Floats
    means: Floats
    k: int | None = None
    m: tuple[float | None, ...] | None = None
    xt: Any = None
    knots: Floats | None = None
    levels: tuple[str, ...] | None = None
    label: str = "s()"
    span: Span | None = None

    def error(self, message: str) -> FormulaError:
        """An error that names the term and points at it."""
        return FormulaError(f"{self.label}: {message}", self.span)


class Basis(ABC):
    """Functions of the covariates, and penalties on their coefficients.

    A basis is a frozen dataclass of plain values and arrays. It knows nothing of centring, ``by=`` or the scaling
    of penalties: terms add those, in the same way for all.
    """

    #: The number of covariates that it takes; None for any.
    dimension: ClassVar[int | None] = 1
    #: Whether its covariate is a factor, which it then receives as codes.
    takes_factor: ClassVar[bool] = False
    #: Whether its columns are scaled to root mean square one over the data, as for thin plate splines.
    unit_columns: ClassVar[bool] = False
    #: Whether, as a tensor margin, it is re-expressed by its values at evenly spaced points (Wood 2006).
    respaced_as_margin: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def build(cls, request: BasisRequest) -> Self:
        """Choose knots and whatever else depends on the data."""

    @abstractmethod
    def evaluate(self, x: Floats) -> Floats:
        """The matrix of basis functions at ``x``, which has a row per point and a column per covariate."""

    @abstractmethod
    def penalties(self) -> tuple[Floats, ...]:
        """Symmetric, positive semi-definite matrices, one per smoothing parameter."""
