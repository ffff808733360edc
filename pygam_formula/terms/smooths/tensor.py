"""Tensor products with a penalty for each margin: ``te`` and ``ti`` (Wood 2006)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pygam_formula.data.frame import Frame
from pygam_formula.terms.smooths.builder import SmoothBuilder, kronecker
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.options import SmoothOptions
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
            matrix = kronecker([np.eye(before), penalty.matrix, np.eye(after)])
            # Variance components refer, as mgcv's do, to a margin's penalty over its largest eigenvalue.
            largest = float(np.linalg.eigvalsh(penalty.matrix)[-1])
            penalties.append(Penalty("", matrix, before * penalty.rank * after, scaled_by=largest))
    return product_of(margins, tuple(penalties), null_dimension, centred=options.spec.kind == "te")


def product_of(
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
