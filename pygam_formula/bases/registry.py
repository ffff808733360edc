"""The bases that ``bs=`` can name."""

from pygam_formula.bases.base import Basis
from pygam_formula.bases.cr import CubicSpline
from pygam_formula.bases.tp import ThinPlate

BASES: dict[str, type[Basis]] = {
    "tp": ThinPlate,
    "cr": CubicSpline,
}
