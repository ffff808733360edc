"""The bases that ``bs=`` can name."""

from pygam_formula.bases.ad import AdaptiveSpline
from pygam_formula.bases.base import Basis
from pygam_formula.bases.bs import DerivativeSpline
from pygam_formula.bases.cr import CubicSpline, CyclicCubicSpline, ShrunkCubicSpline
from pygam_formula.bases.ds import DuchonSpline
from pygam_formula.bases.gp import GaussianProcess
from pygam_formula.bases.mrf import MarkovRandomField
from pygam_formula.bases.ps import CyclicPSpline, PSpline
from pygam_formula.bases.rk import ReproducingKernelSpline
from pygam_formula.bases.so import BoundaryFilm, InteriorFilm, SoapFilm
from pygam_formula.bases.sos import SphereSpline
from pygam_formula.bases.tp import ShrunkThinPlate, ThinPlate

BASES: dict[str, type[Basis]] = {
    "tp": ThinPlate,
    "ts": ShrunkThinPlate,
    "cr": CubicSpline,
    "cs": ShrunkCubicSpline,
    "cc": CyclicCubicSpline,
    "ps": PSpline,
    "cp": CyclicPSpline,
    "bs": DerivativeSpline,
    "rk": ReproducingKernelSpline,
    "ad": AdaptiveSpline,
    "ds": DuchonSpline,
    "gp": GaussianProcess,
    "sos": SphereSpline,
    "so": SoapFilm,
    "sf": BoundaryFilm,
    "sw": InteriorFilm,
    "mrf": MarkovRandomField,
}
