"""Columns of numbers as R prints them, so that a summary can be read beside mgcv's."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pygam_formula.arrays import Floats

SIGNIFICANCE_CODES = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"
_LEAST_P_VALUE = float(np.finfo(float).eps)


def in_common(values: ArrayLike, digits: int = 4) -> list[str]:
    """One format for all, with the fewest decimals that show each to so many digits; scientific if that is shorter."""
    numbers = np.asarray(values, dtype=float).ravel().tolist()
    parts = [f"{abs(number):.{digits - 1}e}".split("e") for number in numbers if np.isfinite(number)]
    needed = [(len(mantissa.rstrip("0")) - 2, int(exponent)) for mantissa, exponent in parts] or [(0, 0)]
    fixed = f".{max(0, *(decimals - exponent for decimals, exponent in needed))}f"
    scientific = f".{max(decimals for decimals, _ in needed)}e"
    choices = [[numeral(number, form) for number in numbers] for form in (fixed, scientific)]
    return min(choices, key=lambda texts: max(map(len, texts), default=0))


def numeral(number: float, form: str) -> str:
    return format(number + 0.0, form).replace("nan", "NaN").replace("inf", "Inf")


def estimates(values: Floats) -> list[str]:
    """Estimates and standard errors, to the decimal that gives the smallest of them four digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = max(1, 3 - int(np.floor(np.log10(sizes.min())))) if sizes.size else 1
    return in_common([round(number, decimals) for number in values.ravel().tolist()])


def statistics(values: Floats) -> list[str]:
    return in_common([round(number, 3) for number in values.tolist()])


def p_values(values: Floats) -> list[str]:
    texts = np.full(len(values), "NaN", dtype=object)
    for chosen in (values >= 1e-4, (values < 1e-4) & (values >= _LEAST_P_VALUE)):
        texts[chosen] = in_common(values[chosen], 3)
    texts[values < _LEAST_P_VALUE] = "< 2e-16" if max(map(len, texts), default=0) > 6 else "<2e-16"
    return list(texts)


def stars(values: Floats) -> list[str]:
    return [("***", "** ", "*  ", ".  ", "   ")[each] for each in np.searchsorted([0.001, 0.01, 0.05, 0.1], values)]
