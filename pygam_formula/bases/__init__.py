"""One file per basis: a raw matrix and its penalties."""

from pygam_formula.bases.base import Basis, BasisRequest

__all__ = ["Basis", "BasisRequest"]
