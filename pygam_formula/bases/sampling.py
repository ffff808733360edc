"""The knots of a kernel basis: the distinct points, or the very sample of them that mgcv would draw."""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import read_xt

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
        merged = points[1:, 0] == points[:-1, 0]
        points = np.delete(points, np.flatnonzero(merged), axis=0) if merged.any() else points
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
        tied = np.bincount(ranks)[ranks] > 1  # printing is slow, and only these rows' places are still open
        values, value_of_row = np.unique(column[tied], return_inverse=True)
        texts = np.array([_as_r_prints(value) for value in values.tolist()])
        keys = ranks * len(points)
        keys[tied] += np.unique(texts, return_inverse=True)[1][value_of_row]
        _, first_rows, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return first_rows


def _as_r_prints(value: float) -> bytes:
    """Fifteen significant digits, with an exponent where that is shorter."""
    text = b"%.15g" % value
    if b"000" not in text:
        return text
    return min(text, np.format_float_scientific(float(text), trim="-").encode(), key=len)


@lru_cache(maxsize=8)
def sample_like_r(population: int, size: int, seed: int) -> Ints:
    """R's ``set.seed(seed); sample(population, size)``, counting from zero. Covariates with no ties share one."""
    chosen = _positions(population, size, seed)
    # A drawn position is refilled from the end of what remains. That matters only if it is drawn or moved again.
    recurs = (np.bincount(chosen)[chosen] > 1) | (chosen >= population - size)
    refills: dict[int, int] = {}
    values = []
    for position, last in zip(chosen[recurs].tolist(), (population - 1 - np.flatnonzero(recurs)).tolist(), strict=True):
        values.append(refills.get(position, position))
        refills[position] = refills.get(last, last)
    chosen[recurs] = values
    chosen.flags.writeable = False
    return chosen


def _positions(population: int, size: int, seed: int) -> Ints:
    """Draws from 0 to n − 1, from 0 to n − 2 and so on, each by taking just enough random bits until they fit."""
    generator = _seeded_like_r(seed)
    words, drawn = np.empty(0, dtype=np.int64), []
    last, stop = population - 1, population - 1 - size
    while last > stop:
        bits = last.bit_length()
        wanted, width = last - max(stop, (1 << bits >> 1) - 1), bits // 16 + 1
        if len(words) < 2 * wanted * width:
            words = np.append(words, generator.random_raw(2 * wanted * width).astype(np.int64) >> 16)
        pieces = words[: len(words) // width * width].reshape(-1, width)
        candidates = reduce(lambda high, low: high << 16 | low, pieces.T) & ((1 << bits) - 1)
        accepted = _accepted(candidates, last)[:wanted]
        drawn.append(candidates[accepted])
        words = words[(accepted[-1] + 1 if len(accepted) == wanted else len(candidates)) * width :]
        last -= len(accepted)
    return np.concatenate(drawn)


def _accepted(candidates: Ints, limit: int) -> Ints:
    """Which candidates are within a limit that falls by one at each that is, found by iterating to a fixed point."""
    fits, previous = candidates <= limit, None
    while previous is None or (fits != previous).any():
        fits, previous = candidates + fits.cumsum() - fits <= limit, fits
    return np.flatnonzero(fits)


def _seeded_like_r(seed: int) -> np.random.MT19937:
    """R's generator, whose state is steps 52 to 675 of s → 69069 s + 1 from the seed."""
    multipliers = np.full(675, 69069, dtype=np.uint32).cumprod(dtype=np.uint32)
    increments = multipliers.cumsum(dtype=np.uint32) - multipliers + np.uint32(1)
    key = (multipliers * np.uint32(seed % 2**32) + increments)[51:]
    generator = np.random.MT19937(0)
    generator.state = {"bit_generator": "MT19937", "state": {"key": key.tolist(), "pos": 624}}
    return generator
