"""The interface of a basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.errors import DataError, FormulaError, Span, counted, warn
from pygam_formula.lazy import Caching

_SHORT_LIST = 100


@dataclass(frozen=True, eq=False)
class BasisRequest:
    """What a smooth, or one margin of a tensor product, asks of its basis. None leaves the choice to the basis.

    Attributes:
        points: The distinct covariate values, sorted, with a column per covariate. For a factor, its codes.
        means: Each covariate's mean over the rows of the data.
        k: The number of basis functions that the user asked for.
        further_k: The later values of ``k=c(10, 15)``, which only an adaptive surface and a soap film take.
        default_k: Replaces the basis's own default, as for a tensor margin.
        m: The term's ``m``, as a tuple: usually the order of the penalty.
        xt: The term's ``xt``, for whatever else the basis needs.
        knots: The user's knots, with a column per covariate.
        levels: The factor's levels, for a basis on a factor.
        counts: The number of rows at each of those levels.
        label: The term's label, for messages.
        span: Where the term stands in the formula.
        names: The covariates, as the formula spells them.
    """

    points: Floats
    means: Floats
    k: int | None = None
    further_k: tuple[int | None, ...] = ()
    default_k: int | None = None
    m: tuple[float | None, ...] | None = None
    xt: Any = None
    knots: Floats | None = None
    levels: tuple[str, ...] | None = None
    counts: Ints | None = None
    label: str = "s()"
    span: Span | None = None
    names: tuple[str, ...] = ()

    def error(self, message: str) -> FormulaError:
        """An error that names the term and points at it.

        Args:
            message: What is wrong, and what to do about it.

        Returns:
            The error, for the caller to raise.

        Examples:
            >>> import numpy as np
            >>> from pygam_formula.bases import BasisRequest
            >>> request = BasisRequest(np.arange(20.0)[:, None], np.array([9.5]), label="s(x)")
            >>> print(request.error("m must be even."))
            s(x): m must be even.
        """
        return FormulaError(f"{self.label}: {message}", self.span)

    @cached_property
    def spread(self) -> float:
        """The widest range of any covariate."""
        return max(float(column.max()) - float(column.min()) for column in self.points.T)

    @property
    def distinct(self) -> int:
        """The number of points, less those of a short list that only rounding sets apart, as 0.1 + 0.2 from 0.3."""
        if self.points.shape[1] > 1 or len(self.points) > _SHORT_LIST:
            return len(self.points)
        values = self.points[:, 0]
        typical = np.sort(np.abs(values))[len(values) // 2]
        return 1 + int(np.count_nonzero(values[1:] - values[:-1] > 1e-14 * typical))

    def choose_k(self, default: int, least: int, most: int | None = None) -> int:
        """The user's ``k`` if it is allowed; else the default, lowered with a warning to what the data allow.

        Args:
            default: The basis's own choice.
            least: The fewest functions that it can have.
            most: The number of distinct values, for a basis that cannot have more functions than that.

        Returns:
            The number of basis functions to build.

        Raises:
            FormulaError: If the user's ``k`` is out of range.
            DataError: If ``most`` is less than ``least``.

        Examples:
            >>> import numpy as np
            >>> from pygam_formula.bases import BasisRequest
            >>> request = BasisRequest(np.arange(20.0)[:, None], np.array([9.5]), label="s(x)")
            >>> request.choose_k(default=10, least=3, most=request.distinct)
            10
        """
        if most is not None and most < least:
            raise DataError(
                f"{self.label} needs at least {least} distinct values, but the data have {most}. "
                "Use a linear term or a factor in its place."
            )
        if self.k is None:
            k = max(self.default_k or default, least)
            if most is None or k <= most:
                return k
            warn(f"{self.label} has only {most} distinct values, so k was lowered from {k}. Set k={most} or less.")
            return most
        if most is None and self.k < least:
            raise self.error(f"k must be at least {least}, not {self.k}.")
        if most is not None and not least <= self.k <= most:
            raise self.error(f"k must be from {least} to {most}, the number of distinct values, not {self.k}.")
        return self.k


class OutsideBoundaryError(DataError):
    """Data outside the region on which a basis is defined. Whoever knows the rows can raise it again with them."""

    def __init__(self, label: str, names: tuple[str, ...], points: Floats, rows: Sequence[object] = ()) -> None:
        self.label, self.names, self.points, self.rows = label, names, points, rows
        listed = ", ".join(map(str, rows[:10])) + (", …" if len(rows) > 10 else "")
        which = f"{counted(len(rows), 'row')} ({listed})" if len(rows) else counted(len(points), "point")
        super().__init__(
            f"{label}: the boundary leaves out {which}, as at {names[0]} = {points[0, 0]:.6g}, {names[1]} = "
            f"{points[0, 1]:.6g}. Drop those rows or widen the boundary, and check that it has the data's units."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.label, self.names, self.points, self.rows)


class SplineSpace(NamedTuple):
    """The smoothest piecewise polynomials of a degree on some breaks: straight beyond them, or else periodic."""

    breaks: Floats
    degree: int
    is_periodic: bool = False


class Basis(Caching, ABC):
    """Functions of the covariates, and penalties on their coefficients.

    A basis is a frozen dataclass of plain values and arrays. It knows nothing of centring, ``by=`` or the scaling
    of penalties: terms add those, in the same way for all.
    """

    #: The number of covariates that it takes; None for any.
    dimension: ClassVar[int | None] = 1
    #: Whether its covariate is a factor, which it then receives as codes.
    takes_factor: ClassVar[bool] = False
    #: Whether its columns are divided by their ``column_sizes`` over the data, as for thin plate splines.
    unit_columns: bool = False
    #: Whether, as a tensor margin, it is re-expressed by its values at evenly spaced points (Wood 2006).
    reparameterised_as_margin: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def build(cls, request: BasisRequest) -> Self:
        """Choose knots and whatever else depends on the data.

        Args:
            request: The covariates' values, and the term's options.

        Raises:
            FormulaError: If the term's options do not suit the basis. ``request.error`` makes one.
        """

    @abstractmethod
    def evaluate(self, x: Floats) -> Floats:
        """The basis functions at some points.

        Args:
            x: A row for each point, and a column for each covariate.

        Returns:
            A new matrix, with a row for each point and a column for each function.
        """

    @abstractmethod
    def penalties(self) -> tuple[Floats, ...]:
        """Symmetric, positive semi-definite matrices, one per smoothing parameter."""

    def column_sizes(self, values: Floats) -> Floats:
        """The root mean square of each column of the basis's values at the data."""
        return np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))

    def scaled_penalties(self, factors: Floats) -> tuple[Floats, ...]:
        """The penalties once each column has been multiplied by its factor."""
        return tuple(penalty * (factors * factors[:, None]) for penalty in self.penalties())

    def ranks(self) -> tuple[int, ...]:
        """Each penalty's rank. Override this where theory gives it: rounding blurs small eigenvalues."""
        return tuple(int(np.linalg.matrix_rank(penalty, hermitian=True)) for penalty in self.penalties())

    def null_dimension(self) -> int:
        """The number of independent functions that no penalty touches."""
        penalties = self.penalties()
        if len(penalties) == 1:
            return len(penalties[0]) - self.ranks()[0]
        total = sum(penalty / np.linalg.norm(penalty) for penalty in penalties)
        return len(penalties[0]) - int(np.linalg.matrix_rank(total, hermitian=True))

    @property
    def is_costly(self) -> bool:
        """Whether it is so slow to evaluate that a fit should keep its values at the data, if memory allows."""
        return False

    @property
    def spline_space(self) -> SplineSpace | None:
        """The splines that its functions are, if they are any. A large term is then fitted in B-spline form."""
        return None

    @property
    def boundary(self) -> tuple[Floats, ...]:
        """The closed polygons outside which its functions are NaN; none for a basis that is defined everywhere."""
        return ()

    def contains(self, x: Floats) -> Bools:
        """Whether each point is within the ``boundary``."""
        return np.ones(len(x), dtype=bool)

    @property
    def has_offset(self) -> bool:
        """Whether the smooth has a known part, ``offset``, that no coefficient multiplies."""
        return False

    def offset(self, x: Floats) -> Floats:
        return np.zeros(len(x))

    @property
    def needs_centring(self) -> bool:
        """False if the smooth's level is already fixed, as a soap film's is by values on its boundary."""
        return True

    @property
    def omits_constant(self) -> bool:
        """Whether the constant was left out, so that centring subtracts the columns' means and drops none."""
        return False


def is_basis_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Basis)
