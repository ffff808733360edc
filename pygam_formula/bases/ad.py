"""``bs="ad"``: the adaptive smooth of one or two covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from typing import ClassVar, Self

import numpy as np

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats, row_kronecker
from pygam_formula.bases.base import Basis, BasisRequest
from pygam_formula.bases.bspline import differences, even_knots
from pygam_formula.bases.cr import CubicSpline, CyclicCubicSpline
from pygam_formula.bases.options import read_m, read_xt, wrong_m
from pygam_formula.bases.ps import CyclicPSpline, PSpline

_MARGINS: dict[str, type[Basis]] = {"ps": PSpline, "cr": CubicSpline, "cc": CyclicCubicSpline, "cp": CyclicPSpline}
_MOST_ENTRIES = 2 * 10**8  # of the penalties and the differences that they are made from
_NEGLIGIBLE = 1e-12  # a weight that is zero but for rounding


@dataclass(frozen=True, eq=False)
class AdaptiveSpline(Basis):
    """A spline with a penalty on second differences whose weights vary smoothly (Wood 2017, section 5.3.5).

    For a curve the penalty is Σᵢ wᵢ (βᵢ₋₁ − 2βᵢ + βᵢ₊₁)². The weights wᵢ = Σⱼ λⱼ Bⱼ(i) are a sum of B-splines over the
    coefficients' positions, each with a smoothing parameter λⱼ.

    Attributes:
        margins: The spline of each covariate; a surface is their tensor product.
        weight_sizes: The number of those B-splines along each margin. A curve with only one is not adaptive, and
            keeps its margin's penalty.
    """

    dimension: ClassVar[int | None] = None

    margins: tuple[Basis, ...]
    weight_sizes: tuple[int, ...]

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        dimension = request.points.shape[1]
        if dimension > 2:
            raise request.error(f'bs="ad" takes one or two covariates, not {dimension}.')
        name = read_xt(request, ("bs",)).get("bs", "ps")
        if not isinstance(name, str) or name not in _MARGINS:
            raise request.error(f"bs in xt must be one of {', '.join(map(repr, _MARGINS))}, not {name!r:.60}.")
        margins = tuple(_MARGINS[name].build(_margin_request(request, axis)) for axis in range(dimension))
        sizes = [_size(margin) for margin in margins]
        weight_sizes = _read_weight_sizes(request, sizes)
        if (prod(weight_sizes) + 3) * prod(sizes) ** 2 > _MOST_ENTRIES:
            raise request.error(
                f"{prod(weight_sizes):,} penalties on {prod(sizes):,} coefficients are too large. Lower k or m: "
                "a surface has k × k coefficients."
            )
        return cls(margins, weight_sizes)

    def evaluate(self, x: Floats) -> Floats:
        return reduce(row_kronecker, [margin.evaluate(x[:, [axis]]) for axis, margin in enumerate(self.margins)])

    def penalties(self) -> tuple[Floats, ...]:
        if self.weight_sizes == (1,):
            return self.margins[0].penalties()
        root, weights = self._differences_and_weights
        halves = (root[column > 0] * np.sqrt(column[column > 0, None]) for column in weights.T)
        return tuple(half.T @ half for half in halves)

    def ranks(self) -> tuple[int, ...]:
        if self.weight_sizes == (1,):
            return self.margins[0].ranks()
        root, weights = self._differences_and_weights
        supports, support_of = np.unique(weights.T > 0, axis=0, return_inverse=True)
        ranks = [int(np.linalg.matrix_rank(root[rows].T @ root[rows], hermitian=True)) for rows in supports]
        return tuple(ranks[index] for index in support_of.ravel())

    def null_dimension(self) -> int:
        return self.margins[0].null_dimension() if self.weight_sizes == (1,) else len(self.margins) + 1

    @cached_property
    def _differences_and_weights(self) -> tuple[Floats, Floats]:
        """A row for each difference: its coefficients, and its weight in each penalty."""
        sizes = [_size(margin) for margin in self.margins]
        is_cyclic = isinstance(self.margins[0], CyclicCubicSpline | CyclicPSpline)
        if len(sizes) == 1:
            root, weights = differences(sizes[0], 2), _curve_weights(sizes[0], self.weight_sizes[0], is_cyclic)
        else:
            root, weights = _surface_differences(sizes, self.weight_sizes, is_cyclic)
        return root, np.where(weights > _NEGLIGIBLE, weights, 0)


def _size(margin: Basis) -> int:
    return len(margin.penalties()[0])


def _margin_request(request: BasisRequest, axis: int) -> BasisRequest:
    return replace(
        request,
        points=np.unique(request.points[:, axis])[:, None],
        k=(request.k, *request.further_k, request.k)[axis] or request.k,
        default_k=40 if request.points.shape[1] == 1 else 15,
        m=None,
        knots=None if request.knots is None else request.knots[:, [axis]],
    )


def _read_weight_sizes(request: BasisRequest, sizes: list[int]) -> tuple[int, ...]:
    limits = [max(size - 3, 1) if len(sizes) == 1 else size - 2 for size in sizes]
    meaning = f"the number of smoothing parameters along each covariate, from 1 to {min(limits)} for this k"
    given = read_m(request, len(sizes), meaning)
    first = (5 if len(sizes) == 1 else 3) if given[0] is None else given[0]
    counts = [first if count is None else count for count in given]
    if not all(is_whole(count, 0, limit) for count, limit in zip(counts, limits, strict=True)):
        raise wrong_m(request, meaning) if request.m else request.error(f"k is too small for m={first}. Raise k.")
    return tuple(max(int(count), 1) for count in counts)


def _weights(positions: int, count: int, degree: int, is_cyclic: bool) -> Floats:
    """``count`` B-splines at evenly spaced positions."""
    x = np.linspace(0, 1, positions)[:, None]
    if count == 1:
        return np.ones_like(x)
    if is_cyclic:
        return CyclicPSpline(np.linspace(0, 1, count + 1), degree, 0).evaluate(x)
    return PSpline(even_knots(0, 1, count, degree), degree, 0).evaluate(x)


def _curve_weights(size: int, count: int, is_cyclic: bool) -> Floats:
    if count == 2:
        return np.column_stack([np.ones(size - 2), np.arange(1, size - 1) / size])
    return _weights(size - 2, count, min(count - 1, 3), is_cyclic)


def _surface_differences(sizes: list[int], counts: tuple[int, ...], is_cyclic: bool) -> tuple[Floats, Floats]:
    """The differences that stand for f_xx, f_zz and √2 f_xz, each weighted as at the coefficient at its centre."""
    weights = [_weights(size, count, min(count - 1, 2), is_cyclic) for size, count in zip(sizes, counts, strict=True)]
    stencils = [[np.eye(size), (np.eye(size)[2:] - np.eye(size)[:-2]) / 2, differences(size, 2)] for size in sizes]
    roots, row_weights = [], []
    for orders, factor in (((2, 0), 1), ((0, 2), 1), ((1, 1), np.sqrt(2))):
        roots.append(factor * np.kron(stencils[0][orders[0]], stencils[1][orders[1]]))
        first, second = (rows[1:-1] if order else rows for rows, order in zip(weights, orders, strict=True))
        row_weights.append(np.einsum("ia,jb->ijba", first, second).reshape(len(roots[-1]), -1))
    return np.vstack(roots), np.vstack(row_weights)
