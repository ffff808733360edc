"""Tensor products whose penalties are ridges that don't overlap: ``t2`` (Wood, Scheipl and Faraway 2013)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Frame
from pygam_formula.terms.smooths.builder import SmoothBuilder, kronecker, row_sums
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.options import SmoothOptions, spec_error
from pygam_formula.terms.smooths.reparameterisation import split_by_penalty
from pygam_formula.terms.smooths.single_basis import basis_of
from pygam_formula.terms.smooths.tensor import product_of
from pygam_formula.terms.term import Penalty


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
    product = product_of(margins, penalties, null_dimension, centred=null_dimension > 0)
    selection = np.eye(product.size)[:, np.concatenate([columns for _, columns in blocks])]
    # Splitting gave the other margins a root mean square of one; a random effect needed no splitting.
    selection /= math.prod(_root_mean_square(margin, data.sample) for margin in margins if basis_of(margin) is None)
    constant = _constant(margins, data.sample) if product.needs_centring else None
    return replace(
        product, size=len(owners), constraint=selection, constant=None if constant is None else constant @ selection
    )


def _root_mean_square(margin: SmoothBuilder, sample: Frame) -> float:
    squares = math.prod(row_sums(part, sample, np.square) for part in margin.margins)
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
    return kronecker(factors)
