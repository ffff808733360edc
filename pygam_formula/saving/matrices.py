"""Sparse matrices, as the three arrays of their compressed rows."""

from __future__ import annotations

from typing import Any

from scipy import sparse

from pygam_formula.saving.scalars import Form


def _parts(matrix: Any) -> tuple[Any, ...]:
    rows = sparse.csr_array(matrix)
    return rows.data, rows.indices, rows.indptr, tuple(map(int, rows.shape))


def _matrix(parts: tuple[Any, ...]) -> sparse.csr_array:
    matrix = sparse.csr_array(parts[:3], shape=parts[3])
    # SciPy's compiled code trusts the indices, so those of a file are checked first.
    matrix.check_format(full_check=True)
    return matrix


MATRICES: dict[str, Form] = {"sparse": Form(sparse.sparray | sparse.spmatrix, _parts, _matrix)}
