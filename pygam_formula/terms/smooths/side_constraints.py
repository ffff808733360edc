"""Side constraints for nested smooths such as ``s(x) + s(z) + s(x, z)`` (Wood 2017, 5.6.3).

A smooth loses the columns that repeat what an earlier smooth of the same covariates, and of no more of them, spans.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Frame
from pygam_formula.formula.specs import SmoothSpec
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.options import spec_error
from pygam_formula.terms.term import By, Penalty, Term

_TOLERANCE = np.sqrt(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth with its ``by``: one term of the model, as yet unnamed."""

    spec: SmoothSpec
    builder: SmoothBuilder
    by: By | None

    def matrix(self, frame: Frame) -> Floats:
        return replace(self.builder.as_term(), by=self.by).within_group(frame)

    def overlaps(self, other: Smooth) -> bool:
        return self.by == other.by and not set(self.spec.variables).isdisjoint(other.spec.variables)


def with_side_constraints(smooths: Sequence[Smooth], parametric: Sequence[Term], sample: Frame) -> list[Smooth]:
    result = list(smooths)
    order = [position for position, smooth in enumerate(smooths) if smooth.builder.takes_side_constraints]
    # A smooth with a shape keeps its columns, on which its inequalities rest.
    order.sort(key=lambda at: (smooths[at].builder.inequalities is None, len(smooths[at].spec.variables)))
    constant = None
    for turn, position in enumerate(order):
        smooth = smooths[position]
        earlier = [result[at] for at in order[:turn] if smooths[at].overlaps(smooth)]
        if not earlier or smooth.builder.inequalities is not None:
            continue
        constant = _constant_column(parametric, sample) if constant is None else constant
        repeated = _repeated_columns(smooth, earlier, constant, sample)
        if len(repeated) == smooth.builder.size:
            others = " and ".join(other.spec.label for other in earlier)
            raise spec_error(smooth.spec, f"this smooth adds nothing to {others}. Remove one of them.")
        if len(repeated):
            result[position] = replace(smooth, builder=_without_columns(smooth.builder, repeated))
    return result


def _constant_column(parametric: Sequence[Term], sample: Frame) -> Floats:
    """A column of ones if the parametric terms span it, else no column."""
    ones = np.ones((sample.size, 1))
    if any(not term.variables for term in parametric):
        return ones
    columns = np.hstack([ones[:, :0], *(term.matrix(sample) for term in parametric)])
    return ones if columns.size and np.allclose(columns @ np.linalg.lstsq(columns, ones)[0], 1) else ones[:, :0]


def _repeated_columns(smooth: Smooth, earlier: Sequence[Smooth], constant: Floats, sample: Frame) -> Ints:
    """The last pivots in a QR decomposition of what the earlier columns leave unexplained."""
    blocks = [constant, *(member.matrix(sample) for member in (*earlier, smooth))]
    columns = np.hstack(blocks)
    if _is_well_conditioned(columns.T @ columns):
        return np.empty(0, dtype=np.intp)
    if sample.size < columns.shape[1]:
        columns = np.vstack([columns, _penalty_rows(blocks, [*earlier, smooth])])
    root = qr(columns, mode="raw", overwrite_a=True, check_finite=False)[1]
    known, new = root[:, : -smooth.builder.size], root[:, -smooth.builder.size :]
    directions, triangle, _ = qr(known, mode="economic", pivoting=True)
    threshold = _TOLERANCE * abs(triangle[0, 0])
    directions = directions[:, : np.count_nonzero(np.abs(np.diag(triangle)) > threshold)]
    # Columns often tie by symmetry. A slight preference for the earlier ones leaves nothing to rounding.
    unexplained = (new - directions @ (directions.T @ new)) * np.linspace(1, 1 - 1e-6, new.shape[1])
    remainder, pivots = qr(unexplained, mode="r", pivoting=True)
    return pivots[np.count_nonzero(np.abs(np.diag(remainder)) > threshold) :]


def _is_well_conditioned(gram: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(gram)
    return eigenvalues[0] > 1e-11 * eigenvalues[-1]


def _penalty_rows(blocks: Sequence[Floats], smooths: Sequence[Smooth]) -> Floats:
    """Square roots of the penalties, which tell columns apart where there are too few rows to."""
    size = sum(block.shape[1] for block in blocks)
    total, start = np.zeros((size, size)), blocks[0].shape[1]
    for block, smooth in zip(blocks[1:], smooths, strict=True):
        own = slice(start, start + block.shape[1])
        for penalty in smooth.builder.penalties:
            total[own, own] += penalty.matrix * np.mean(block**2) / np.abs(penalty.matrix).mean()
        start = own.stop
    eigenvalues, vectors = np.linalg.eigh(total)
    return (vectors * np.sqrt(np.where(eigenvalues > 1e-13 * eigenvalues[-1], eigenvalues, 0))).T


def _without_columns(builder: SmoothBuilder, dropped: Ints) -> SmoothBuilder:
    reduced = builder.transformed(np.delete(np.eye(builder.size), dropped, axis=1))
    penalties = tuple(
        replace(new, rank=reduced.size - _surviving(old, dropped))
        for old, new in zip(builder.penalties, reduced.penalties, strict=True)
    )
    total = sum(
        (penalty.matrix / np.abs(penalty.matrix).max() for penalty in builder.penalties), 0 * np.eye(builder.size)
    )
    null_dimension = _surviving(Penalty("", total, builder.size - builder.null_dimension), dropped)
    return replace(reduced, penalties=penalties, null_dimension=null_dimension)


def _surviving(penalty: Penalty, dropped: Ints) -> int:
    """The dimension of that part of the penalty's null space in which the dropped coefficients are zero."""
    null_space = np.linalg.eigh(penalty.matrix).eigenvectors[:, : len(penalty.matrix) - penalty.rank]
    return null_space.shape[1] - int(np.count_nonzero(np.linalg.svdvals(null_space[dropped]) > 1e-6))
