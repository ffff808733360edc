"""The knots of a kernel basis: the distinct points, or the very sample of them that mgcv would draw."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import is_whole, read_xt

_DEFAULT_MAX_KNOTS = 2000
_MOST_KNOTS = 20_000  # whose kernel matrix takes 3.2 GB


def choose_knots(request: BasisRequest, shift: Floats | float = 0.0) -> Floats:
    """The user's knots, else the distinct points thinned to ``xt``'s ``max.knots``.

    Args:
        shift: Subtracted first, which in several dimensions changes the sample. mgcv does so for thin plate splines.
    """
    xt = read_xt(request, ("max.knots", "seed"))
    most, seed = xt.get("max.knots", _DEFAULT_MAX_KNOTS), xt.get("seed", 1)
    if not is_whole(most, 3):
        raise request.error(f"max.knots must be a whole number, 3 or more, not {most!r}.")
    if not is_whole(seed, -(2**31) + 1, 2**31 - 1):
        raise request.error(f"seed must be a whole number between -2^31 and 2^31, not {seed!r}.")
    if request.knots is not None:
        if not np.isfinite(request.knots).all():
            raise request.error("the knots must be finite numbers.")
        knots = np.asarray(request.knots, dtype=float) - shift
        knots = knots[np.sort(np.unique(knots, axis=0, return_index=True)[1])]
    else:
        knots = _thinned(request.points - shift, int(most), int(seed))
    if len(knots) > _MOST_KNOTS:
        raise request.error(f"there may be at most {_MOST_KNOTS} knots, not {len(knots)}.")
    return knots


def _thinned(points: Floats, most: int, seed: int) -> Floats:
    if points.shape[1] == 1:
        # Shifting can merge values that differ in their last digits only.
        points = points[np.diff(points[:, 0], prepend=-np.inf) > 0]
    if len(points) <= most:
        return points
    if points.shape[1] == 1:
        return points[np.sort(sample_like_r(len(points), most, seed))]
    order = _order_as_text(points)
    return points[np.sort(order[sample_like_r(len(order), min(most, len(order)), seed)])]


def _order_as_text(points: Floats) -> Ints:
    """The rows that differ when printed to 15 digits, in the order of that text."""
    ranks = np.zeros(len(points), dtype=np.intp)
    for column in points.T:
        values, value_of_row = np.unique(column, return_inverse=True)
        texts = np.array([_as_r_prints(value) for value in values.tolist()])
        text_of_value = np.unique(texts, return_inverse=True)[1]
        keys = ranks * len(values) + text_of_value[value_of_row]
        _, first_rows, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return first_rows


def _as_r_prints(value: float) -> bytes:
    """Fifteen significant digits, with an exponent where that is shorter."""
    text = b"%.15g" % value
    if b"000" not in text:
        return text
    return min(text, np.format_float_scientific(float(text), trim="-").encode(), key=len)


def sample_like_r(population: int, size: int, seed: int) -> Ints:
    """R's ``set.seed(seed); sample(population, size)``, counting from zero."""
    words = _mersenne_words(seed)
    chosen: list[int] = []
    moved: dict[int, int] = {}  # a drawn position is refilled from the end of what remains
    for last in range(population - 1, population - size - 1, -1):
        bits = last.bit_length()
        position = population
        while position > last:
            position = next(words)
            for _ in range(bits >> 4):
                position = position << 16 | next(words)
            position &= (1 << bits) - 1
        chosen.append(moved.get(position, position))
        moved[position] = moved.get(last, last)
    return np.array(chosen)


def _mersenne_words(seed: int) -> Iterator[int]:
    """The top 16 bits of each number from R's generator, whose state is steps 52 to 675 of s → 69069 s + 1."""
    multipliers = np.full(675, 69069, dtype=np.uint32).cumprod(dtype=np.uint32)
    increments = multipliers.cumsum(dtype=np.uint32) - multipliers + np.uint32(1)
    key = (multipliers * np.uint32(seed % 2**32) + increments)[51:]
    generator = np.random.MT19937(0)
    generator.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    while True:
        yield from (generator.random_raw(1024) >> 16).tolist()
