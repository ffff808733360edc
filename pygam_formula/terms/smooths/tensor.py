"""Tensor products.

``te`` and ``ti`` have a penalty for each margin (Wood 2006). Those of ``t2`` are ridges that don't overlap (Wood,
Scheipl and Faraway 2013).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Frame
from pygam_formula.terms.smooths.builder import SmoothBuilder, margin_row_sums
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.options import SmoothOptions, spec_error
from pygam_formula.terms.smooths.reparameterisation import split_by_penalty
from pygam_formula.terms.smooths.single_basis import basis_of
from pygam_formula.terms.term import Penalty

# A change of basis with condition number κ acts on both sides of the penalty, so κ² ε must stay below one.
_LEAST_RECIPROCAL_CONDITION = np.sqrt(np.finfo(float).eps)


def tensor_product(margins: Sequence[SmoothBuilder], options: SmoothOptions, data: Covariates) -> SmoothBuilder:
    """Each margin's penalty is I ⊗ S ⊗ I: its roughness, summed over the other margins' coefficients."""
    if options.reparameterise:
        margins = [_parameterised_by_values(margin, data) for margin in margins]
    sizes = [margin.size for margin in margins]
    penalties, null_dimension = [], 1
    for position, (margin, asked) in enumerate(zip(margins, options.margins, strict=True)):
        null_dimension *= margin.size if asked.fx else margin.null_dimension
        if not asked.fx:
            before, after = math.prod(sizes[:position]), math.prod(sizes[position + 1 :])
            (penalty,) = margin.penalties
            matrix = reduce(np.kron, [np.eye(before), penalty.matrix, np.eye(after)])
            # Variance components refer, as mgcv's do, to a margin's penalty over its largest eigenvalue.
            largest = float(np.linalg.eigvalsh(penalty.matrix)[-1])
            penalties.append(Penalty("", matrix, before * penalty.rank * after, scaled_by=largest))
    return _product_of(margins, tuple(penalties), null_dimension, centred=options.spec.kind == "te")


def _product_of(
    margins: Sequence[SmoothBuilder], penalties: tuple[Penalty, ...], null_dimension: int, centred: bool
) -> SmoothBuilder:
    return SmoothBuilder(
        tuple(part for margin in margins for part in margin.as_margins()),
        math.prod(margin.size for margin in margins),
        penalties,
        null_dimension,
        needs_centring=centred and all(margin.needs_centring for margin in margins),
        random_factors=tuple(name for margin in margins for name in margin.random_factors),
    )


def _parameterised_by_values(margin: SmoothBuilder, data: Covariates) -> SmoothBuilder:
    """A curve re-expressed by its values at evenly spaced points, so that a sum over coefficients is an integral."""
    basis, variables = basis_of(margin), margin.margins[0].variables
    if basis is None or not basis.reparameterised_as_margin or basis.takes_factor or len(variables) > 1:
        return margin
    grid = np.linspace(*data.range(variables[0]), margin.size)
    values = margin.matrix(Frame({variables[0]: grid}, margin.size))
    # Columns of one size, so that the covariate's units have no say in the condition number.
    sizes = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    left, singular, right = np.linalg.svd(values / sizes)
    if singular[-1] < _LEAST_RECIPROCAL_CONDITION * singular[0]:
        # The values do not determine the curve, as when both ends of a cycle are among them.
        return margin
    return margin.transformed(right.T / singular @ left.T / sizes[:, None])


def t2_product(margins: Sequence[SmoothBuilder], options: SmoothOptions, data: Covariates) -> SmoothBuilder:
    """A block of columns for each choice of every margin's penalised ("r") or null ("n") part, each with a ridge."""
    margins = [margin if basis_of(margin) is None else split_by_penalty(margin, data.sample) for margin in margins]
    blocks = _blocks(margins, options.full)
    if options.orders is not None:
        blocks = [(name, columns) for name, columns in blocks if name.count("r") in options.orders]
    if not blocks:
        raise spec_error(options.spec, f"ord must include an order from 0 to {len(margins)}.", "ord")
    blocks.sort(key=lambda block: "r" not in block[0])
    owners = np.repeat(np.arange(len(blocks)), [len(columns) for _, columns in blocks])
    penalties = tuple(
        Penalty(name, np.diag((owners == position).astype(float)), len(columns))
        for position, (name, columns) in enumerate(blocks)
        if "r" in name
    )
    null_dimension = len(owners) - sum(penalty.rank for penalty in penalties)
    product = _product_of(margins, penalties, null_dimension, centred=null_dimension > 0)
    selection = np.eye(product.size)[:, np.concatenate([columns for _, columns in blocks])]
    # Splitting gave the other margins a root mean square of one; a random effect needed no splitting.
    selection /= math.prod(_root_mean_square(margin, data.sample) for margin in margins if basis_of(margin) is None)
    constant = _constant(margins, data.sample) if product.needs_centring else None
    return replace(
        product, size=len(owners), constraint=selection, constant=None if constant is None else constant @ selection
    )


def _root_mean_square(margin: SmoothBuilder, sample: Frame) -> float:
    squares = math.prod(margin_row_sums(part, sample, np.square) for part in margin.margins)
    return math.sqrt(np.mean(squares) / margin.size) or 1.0


def count_blocks(margins: Sequence[SmoothBuilder], full: bool) -> int:
    return math.prod(len(_parts(margin, full)) for margin in margins)


def _blocks(margins: Sequence[SmoothBuilder], full: bool) -> list[tuple[str, Ints]]:
    """Each block's name and its columns in the Kronecker product.

    They are in mgcv's order, which ``sp=`` follows: by which margins are penalised, with the first margin varying
    fastest; and within that by the margins' null-space columns, with the last varying fastest.
    """
    positions = np.arange(math.prod(margin.size for margin in margins)).reshape([margin.size for margin in margins])
    choices = itertools.product(*(_parts(margin, full) for margin in margins))
    blocks: list[tuple[str, Ints]] = []
    for choice in sorted(choices, key=lambda choice: [name != "r" for name, _ in reversed(choice)]):
        names, slices = zip(*choice, strict=True)
        blocks.append(("".join(names), positions[slices].ravel()))
    return blocks


def _parts(margin: SmoothBuilder, full: bool) -> list[tuple[str, slice]]:
    rank = margin.penalties[0].rank
    if full:
        free = [(str(column - rank + 1), slice(column, column + 1)) for column in range(rank, margin.size)]
    else:
        free = [("n", slice(rank, None))] if rank < margin.size else []
    return [("r", slice(rank)), *free]


def _constant(margins: Sequence[SmoothBuilder], sample: Frame) -> Floats | None:
    """The constant function's coefficients, if it lies in every margin's null space."""
    factors = []
    for margin in margins:
        rank = margin.penalties[0].rank
        free = margin.matrix(sample)[:, rank:]
        coefficients = np.linalg.lstsq(free, np.ones(sample.size))[0]
        if not np.allclose(free @ coefficients, 1):
            return None
        factors.append(np.concatenate([np.zeros(rank), coefficients]))
    return reduce(np.kron, factors)
