"""Exact derivatives of a function that is written with NumPy and scipy.special, by running it on jets."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from pygam_formula.errors import GAMError
from pygam_formula.families import jets
from pygam_formula.families.jets import Jet, elementary
from pygam_formula.families.links import LINKS, LOGIT


def traced(function: Callable[..., Any], arguments: Sequence[Any]) -> Jet:
    """The function of these jets and arrays. Where no derivative is wanted, it sees only arrays."""
    return _as_jet(function(*map(_wrapped, arguments)))


class Traced(NDArrayOperatorsMixin):
    """A jet that passes for an array."""

    def __init__(self, jet: Jet) -> None:
        self.jet = jet

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.jet.value)

    def __len__(self) -> int:
        return len(self.jet.value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if method != "__call__" or options:
            raise _unknown(f"{ufunc.__name__} with {next(iter(options))}=" if options else f"{ufunc.__name__}.{method}")
        return _apply(ufunc, inputs)  # without ``out``, so that x += y names a new value

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: dict[str, Any]) -> Any:
        if options:
            raise _unknown(f"{function.__name__} with {next(iter(options))}=")
        return _apply(function, arguments)

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise _unknown("a function that needs plain numbers, as np.asarray, math and scipy.stats do")

    __float__ = __bool__ = __array__

    def __getitem__(self, *arguments: Any) -> NoReturn:
        raise _unknown("indexing")

    __setitem__ = __getitem__


def _apply(function: Any, inputs: Sequence[Any]) -> Any:
    if function in _PIECEWISE_CONSTANT:
        return function(*(each.jet.value if isinstance(each, Traced) else each for each in inputs))
    if function not in RULES:
        raise _unknown(function.__name__)
    return _wrapped(RULES[function](*map(_as_jet, inputs)))


def _wrapped(value: Any) -> Any:
    return value if not isinstance(value, Jet) else Traced(value) if value.terms else value.value


def _as_jet(value: Any) -> Jet:
    return value.jet if isinstance(value, Traced) else Jet(value if value is None else np.asarray(value, dtype=float))


def _unknown(what: str) -> GAMError:
    known = sorted({function.__name__ for function in RULES} - {"psi"} | {"digamma"})
    return GAMError(
        f"A family's parameters cannot be differentiated through {what}. Write it row by row with arithmetic, "
        f"comparisons and these functions of NumPy and scipy.special: {', '.join(known)}. Any function may be "
        "applied to the response alone."
    )


def _power(base: Jet, exponent: Jet) -> Jet:
    def derivatives(x: Any, p: Any) -> Iterator[Any]:
        factor = np.ones_like(p)
        for order in range(4):
            yield np.where(factor == 0, 0.0, factor * x ** (p - order))
            factor = factor * (p - order)

    power = (
        jets.exp(exponent * jets.log(base)) if exponent.terms else base.apply(derivatives(base.value, exponent.value))
    )
    # (y / scale) ** shape is zero for all parameters where y is.
    is_zero = (base.value == 0) & (exponent.terms != {} or exponent.value % 1 != 0)
    return jets.where(is_zero, Jet(0.0**exponent.value), power) if np.any(is_zero) else power


def _times_log(log: Callable[[Jet], Jet]) -> Callable[[Jet, Jet], Jet]:
    return lambda x, y: x * log(y) if x.terms else jets.where(x.value == 0, Jet(0.0), x * log(y))


def _maximum(a: Jet, b: Jet) -> Jet:
    return jets.where((a.value >= b.value) | np.isnan(a.value), a, b)


def _minimum(a: Jet, b: Jet) -> Jet:
    return -_maximum(-a, -b)


def _clip(x: Jet, low: Jet, high: Jet) -> Jet:
    x = x if low.value is None else _maximum(x, low)
    return x if high.value is None else _minimum(x, high)


def _logaddexp(a: Jet, b: Jet) -> Jet:
    larger, smaller = _maximum(a, b), jets.where(a.value >= b.value, b, a)
    return jets.where(smaller.value == -np.inf, larger, larger + jets.softplus(smaller - larger))


def _log_beta(a: Jet, b: Jet) -> Jet:
    return jets.log_gamma(a) + jets.log_gamma(b) - jets.log_gamma(a + b)


def _boxcox(x: Jet, power: Jet) -> Jet:
    return jets.log(x) * _exprel(power * jets.log(x))


@elementary
def _exprel(x: Any) -> Iterator[Any]:
    """(eˣ − 1)/x, which is Kummer's M(1, 2, x)."""
    return (special.hyp1f1(order + 1, order + 2, x) / (order + 1) for order in range(4))


@elementary
def _arctan(x: Any) -> list[Any]:
    first = 1 / (1 + x * x)
    return [np.arctan(x), first, -2 * x * first**2, (6 * x * x - 2) * first**3]


@elementary
def _tanh(x: Any) -> list[Any]:
    value, first = np.tanh(x), np.cosh(x) ** -2
    return [value, first, -2 * value * first, first * (4 - 6 * first)]


@elementary
def _erf(x: Any) -> list[Any]:
    first = 2 / np.sqrt(np.pi) * np.exp(-x * x)
    return [special.erf(x), first, -2 * x * first, (4 * x * x - 2) * first]


@elementary
def _ndtri(p: Any) -> list[Any]:
    first = np.sqrt(2 * np.pi) * np.exp((z := special.ndtri(p)) ** 2 / 2)
    return [z, first, z * first**2, (1 + 2 * z * z) * first**3]


@elementary
def _i0e(x: Any) -> list[Any]:
    """e^−|x| I₀(x), whose derivatives follow from Iₙ′ = (Iₙ₋₁ + Iₙ₊₁)/2."""
    sign, (a, b, c, d) = np.sign(x), (special.ive(order, np.abs(x)) for order in range(4))
    return [a, sign * (b - a), (3 * a - 4 * b + c) / 2, sign * (15 * b - 10 * a - 6 * c + d) / 4]


def _absolute(x: Jet) -> Jet:
    return x * np.copysign(1.0, x.value)


def _ndtr(z: Jet) -> Jet:
    return jets.through(LINKS["probit"], z)


_PIECEWISE_CONSTANT = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.isfinite, np.isnan, np.isinf),
    *(np.sign, np.floor, np.ceil, np.ones_like, np.zeros_like, np.shape, np.ndim, np.size),
}

#: Each function that can be differentiated, as a function of jets.
RULES: dict[Any, Callable[..., Jet]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.reciprocal: lambda x: 1 / x,
    np.power: _power,
    np.float_power: _power,
    np.square: lambda x: x * x,
    np.sqrt: lambda x: _power(x, Jet(0.5)),
    np.cbrt: lambda x: _power(_absolute(x), Jet(1 / 3)) * np.sign(x.value),
    np.hypot: lambda a, b: _power(a * a + b * b, Jet(0.5)),
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.clip: _clip,
    np.where: lambda condition, a, b: jets.where(condition.value != 0, a, b),
    np.exp: jets.exp,
    np.exp2: lambda x: jets.exp(x * np.log(2)),
    np.expm1: jets.expm1,
    np.log: jets.log,
    np.log2: lambda x: jets.log(x) / np.log(2),
    np.log10: lambda x: jets.log(x) / np.log(10),
    np.log1p: jets.log1p,
    np.logaddexp: _logaddexp,
    np.sin: elementary(lambda x: [np.sin(x), np.cos(x), -np.sin(x), -np.cos(x)]),
    np.cos: elementary(lambda x: [np.cos(x), -np.sin(x), -np.cos(x), np.sin(x)]),
    np.tan: lambda x: RULES[np.sin](x) / RULES[np.cos](x),
    np.arctan: _arctan,
    np.sinh: elementary(lambda x: [np.sinh(x), np.cosh(x)] * 2),
    np.cosh: elementary(lambda x: [np.cosh(x), np.sinh(x)] * 2),
    np.tanh: _tanh,
    np.arcsinh: jets.arcsinh,
    np.arctanh: lambda x: (jets.log1p(x) - jets.log1p(-x)) / 2,
    special.expm1: jets.expm1,
    special.log1p: jets.log1p,
    special.exprel: _exprel,
    special.boxcox: _boxcox,
    special.xlogy: _times_log(jets.log),
    special.xlog1py: _times_log(jets.log1p),
    special.expit: lambda x: jets.through(LOGIT, x),
    special.log_expit: lambda x: -jets.softplus(-x),
    special.logit: lambda p: jets.log(p) - jets.log1p(-p),
    special.gammaln: jets.log_gamma,
    special.loggamma: jets.log_gamma,
    special.gamma: lambda x: jets.exp(jets.log_gamma(x)),
    special.digamma: elementary(lambda x: (special.polygamma(order, x) for order in range(4))),
    special.betaln: _log_beta,
    special.beta: lambda a, b: jets.exp(_log_beta(a, b)),
    special.ndtr: _ndtr,
    special.log_ndtr: jets.log_normal_cdf,
    special.ndtri: _ndtri,
    special.erf: _erf,
    special.erfc: lambda x: 2 * _ndtr(x * -np.sqrt(2)),
    special.i0e: _i0e,
    special.i0: lambda x: _i0e(x) * jets.exp(_absolute(x)),
}
