"""What expressions evaluate to, and the conversions between those kinds of value.

A value with an entry per row is a numeric array (NaN where missing), ``Categories``, ``Times`` or a ``Matrix``.
Anything else is a constant: a number, a string, a boolean, None, a tuple, a dict or an object from the context.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count, checked_number, checked_r_flag
from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.columns.spelling import format_number
from pygam_formula.columns.text import PLAIN_NUMBER, conversion_advice
from pygam_formula.columns.times import Times, read_time
from pygam_formula.errors import DataError, GAMError, counted

T = TypeVar("T")

LOGICAL_LEVELS = ("FALSE", "TRUE")


class Misuse(GAMError):
    """A function was given what it cannot take. The evaluator adds the place in the formula."""


@dataclass(frozen=True, eq=False)
class Categories:
    """A factor, as each row's position in ``levels``, with -1 where missing.

    Attributes:
        kind: "text", "logical", or "factor" where the data or the formula declared it one.
        name: The column or expression that it came from, for messages.
    """

    codes: Ints
    levels: tuple[str, ...]
    kind: str = "factor"
    ordered: bool = False
    contrasts: str | None = None
    name: str = ""

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Bools | Ints) -> Categories:
        return replace(self, codes=self.codes[rows])

    def spread(self, per_level: Any, missing: Any) -> np.ndarray:
        """Each row's entry of a table that has one for each level."""
        return np.array([*per_level, missing])[self.codes]

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def recoded(self, levels: Sequence[str]) -> Categories:
        """The same values under other levels; those not among them become missing."""
        if tuple(levels) == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        codes = self.spread([position.get(level, -1) for level in self.levels], -1)
        return replace(self, codes=codes, levels=tuple(levels))

    def without_unused(self) -> Categories:
        counts = self.counts()
        return self if counts.all() else self.recoded([self.levels[code] for code in np.flatnonzero(counts)])

    def describe_outside(self, levels: Sequence[str]) -> str | None:
        """How many rows have a value that is not among the levels, with examples; None if no row has."""
        if levels is self.levels or (known := set(levels)).issuperset(self.levels):
            return None
        found = {level: n for level, n in zip(self.levels, self.counts(), strict=True) if n and level not in known}
        return f"{counted(sum(found.values()), 'row')} ({listed(list(found), 3)})" if found else None


@dataclass(frozen=True, eq=False)
class Matrix:
    """Several columns that are one variable.

    Attributes:
        names: The suffix that R gives each column's coefficient.
        levels: Set for a matrix of a factor's values, which ``values`` then holds as positions in these.
        headings: The columns' own names, if they came from a frame that had some.
    """

    values: Floats
    names: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    headings: tuple[str, ...] = ()

    @classmethod
    def numbered(cls, values: Floats) -> Matrix:
        return cls(values, tuple(map(str, range(1, values.shape[1] + 1))))

    @classmethod
    def of_codes(cls, codes: Ints, names: tuple[str, ...] | None, levels: tuple[str, ...]) -> Matrix:
        matrix = cls.numbered(np.where(codes < 0, np.nan, codes))
        return replace(matrix, names=names or matrix.names, levels=levels)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Bools | Ints) -> Matrix:
        return replace(self, values=self.values[rows])

    def flattened(self) -> np.ndarray | Categories:
        """All the entries as one column, row by row."""
        entries = self.values.ravel()
        if self.levels is None:
            return entries
        return Categories(np.nan_to_num(entries, nan=-1).astype(np.intp), self.levels)

    def with_entries(self, entries: np.ndarray | Categories) -> Matrix:
        """The inverse of ``flattened``."""
        if isinstance(entries, Categories) and entries.kind != "logical":
            return Matrix.of_codes(entries.codes.reshape(self.values.shape), self.names, entries.levels)
        return Matrix(as_numbers(entries).reshape(self.values.shape), self.names)

    def numbers(self) -> Floats:
        if self.levels is not None:
            raise Misuse(f"Expected numbers here, not a matrix that holds {self.describe_text()}.")
        return self.values

    def describe_text(self) -> str:
        """The first entry that is not a plain number, and where it is; else that all are numbers as text."""
        levels = self.levels or ()
        words = [code for code, level in enumerate(levels) if not PLAIN_NUMBER.fullmatch(level)]
        if not len(places := np.argwhere(np.isin(self.values, words))):
            return f"numbers as text, such as {listed(levels[:1])}"
        row, column = places[0]
        heading = repr(self.headings[column]) if self.headings else column + 1
        example = f"{levels[int(self.values[row, column])]!r} in row {row + 1:,} of column {heading}"
        return f"text in {counted(len(places), 'cell')}, such as {example}"

    def entries(self) -> np.ndarray:
        """Numbers, or the levels' names with None where missing."""
        column = self.flattened()
        entries = column.spread(column.levels, None) if isinstance(column, Categories) else column
        return entries.reshape(self.values.shape)


PerRow: TypeAlias = np.ndarray | Categories | Times | Matrix


def listed(items: Sequence[str], most: int = 10) -> str:
    return ", ".join(map(repr, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def level_name(value: object) -> str:
    """A value as a level's name, so that 6, 6.0 and "6" are one level."""
    if type(value) is str:
        return value
    if isinstance(value, bool | np.bool_):
        return LOGICAL_LEVELS[bool(value)]
    if isinstance(value, float | np.floating):
        number = float(str(value))  # through text, for a float32's own shortest digits
        return str(int(number)) if number.is_integer() and abs(number) < 1e18 else format_number(number)
    if isinstance(value, tuple):
        return str(tuple(each.item() if isinstance(each, np.generic) else each for each in value))
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def level_names(values: Any) -> list[str]:
    """The ``level_name`` of each entry of an array of NumPy's or pandas's."""
    if values.dtype.kind in "iu" or isinstance(values.dtype, pd.StringDtype):
        return list(map(str, np.asarray(values).tolist()))
    return [level_name(value) for value in values]


def as_known(names: Sequence[str], levels: Collection[str]) -> list[str]:
    """The names, with a level's own in place of what single precision makes of it: 0.1 for 0.100000001490116."""
    if (known := set(levels)).issuperset(names):
        return list(names)
    fractions = [each for each in levels if "." in each and PLAIN_NUMBER.fullmatch(each)]
    with np.errstate(over="ignore"):
        singles = {each: np.float32(each) for each in fractions if level_name(float(each)) == each}
    spellings = {level_name(number): each for each, single in singles.items() for number in (single, float(single))}
    return [name if name in known or "." not in name else spellings.get(name, name) for name in names]


def at_precision_of(constants: Any, column: object) -> Any:
    """Numbers as a column of single precision holds them, so that its 0.1 equals the formula's."""
    is_single = isinstance(column, np.ndarray) and column.dtype == np.float32
    if is_single and isinstance(constants, tuple):
        return tuple(at_precision_of(each, column) for each in constants)
    is_fraction = isinstance(constants, float) and not constants.is_integer()
    return float(np.float32(constants)) if is_single and is_fraction else constants


def from_names(codes: Ints, names: Sequence[str], kind: str = "factor", sort: bool = False) -> Categories:
    """Categories from names that may repeat; equal names are one level."""
    levels = sorted(set(names)) if sort else list(dict.fromkeys(names))
    return Categories(codes.astype(np.intp, copy=False), tuple(names), kind).recoded(levels)


def logical(truth: Any, missing: Any = False) -> Categories:
    return Categories(np.where(missing, -1, truth).astype(np.intp, copy=False), LOGICAL_LEVELS, "logical")


def as_categories(value: object) -> Categories:
    """Numbers and times give a level for each distinct value, in ascending order."""
    if isinstance(value, Categories):
        return value
    if isinstance(value, Times):
        codes, days = pd.factorize(value.days, sort=True)
        return from_names(codes, [level_name(time) for time in value.clock.times(days)])
    if isinstance(value, np.ndarray):
        codes, distinct = pd.factorize(value, sort=True)
        if value.dtype.kind == "f" and (rounded := [each for each in distinct.tolist() if 2**53 <= abs(each) < 2**64]):
            raise Misuse(
                f"Identifiers as long as {rounded[0]:.0f} lose digits as floats, or as integers with gaps, so that "
                "different ones could become one level. Give them as text."
            )
        return from_names(codes, level_names(distinct))
    raise Misuse(f"Expected one column of the data here, not {describe(value)}.")


def as_numbers(value: object) -> Floats:
    """Doubles: one per row, or a constant's one or few. Logical values are 0 and 1, and times are days."""
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value, dtype=float)
    if isinstance(value, Times):
        return value.days
    if isinstance(value, Categories):
        if value.kind != "logical" and (value.codes >= 0).any():
            raise DataError(_not_numbers(value))
        return value.spread([float(level == "TRUE") for level in value.levels], np.nan)
    if (time := read_time(value)) is not None:
        return time.days.reshape(())
    if all(isinstance(each, int | float) for each in (value if isinstance(value, tuple) else (value,))):
        return np.array(value, dtype=float)
    raise Misuse(f"Expected numbers here, not {describe(value)}.")


def _not_numbers(value: Categories) -> str:
    used = value.without_unused()
    what = f"{value.name!r} is used as a number, but it is {'text' if value.kind == 'text' else 'a factor'}"
    words = used.describe_outside([level for level in used.levels if PLAIN_NUMBER.fullmatch(level)])
    found = f", with something other than a plain number in {words}" if words else f" in {used.describe_outside(())}"
    advice = conversion_advice(value.name, used.levels) or (
        f"If it names groups, use it as a term of its own, or compare it: {value.name} == {used.levels[0]!r}"
    )
    return f"{what}{found}. {advice}."


def is_missing(value: PerRow) -> Bools:
    if isinstance(value, Categories):
        return value.codes < 0
    return np.isnan(value.values.max(axis=1) if isinstance(value, Matrix) else as_numbers(value))


def to_pandas(value: np.ndarray | Categories | Times) -> Any:
    """A column as an array that pandas can hold."""
    if isinstance(value, Times):
        return value.clock.times(value.days).array
    if not isinstance(value, Categories):
        return value
    if value.kind != "logical":
        return pd.Categorical.from_codes(value.codes, list(value.levels), value.ordered, validate=False)
    truth, missing = as_numbers(value) == 1, is_missing(value)
    return pd.arrays.BooleanArray(truth, missing) if missing.any() else truth


def describe(value: object) -> str:
    if isinstance(value, PerRow):
        return "a matrix" if isinstance(value, Matrix) else "a column"
    if isinstance(value, tuple | dict):
        return f"a list of {len(value)} values"
    if isinstance(value, float):
        return format_number(value)
    return f"{value!r:.60}" if isinstance(value, str | int | None) else f"a {type(value).__name__}"


def column_of(value: object) -> Floats:
    if not isinstance(value, np.ndarray | Categories | Times):
        raise Misuse(f"Expected a column of the data here, not {describe(value)}.")
    return as_numbers(value)


def row_of(value: object) -> Floats | None:
    """Several constants as numbers, if they are numbers, times or, as a file's headings are, numbers as text."""
    if not (isinstance(value, tuple) and len(value) > 1):
        return None
    items = [float(each) if isinstance(each, str) and PLAIN_NUMBER.fullmatch(each) else each for each in value]
    if not all(isinstance(each, int | float) or read_time(each) is not None for each in items):
        return None
    return np.array([as_numbers(each) for each in items])


def constants_of(value: object, argument: str) -> tuple[Any, ...]:
    """One or several numbers or strings."""
    items = value if isinstance(value, tuple) else (value,)
    if not all(isinstance(item, int | float | str) for item in items):
        raise Misuse(f"{argument} must be numbers or strings, as in c(1, 2), not {describe(value)}.")
    return items


def word_of(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise Misuse(f"Expected one value here, not {describe(value)}.")
    return level_name(value)


def number_of(value: object, argument: str) -> float:
    return _checked(checked_number, argument, value)


def whole_of(value: object, argument: str, least: int, most: int) -> int:
    return _checked(checked_count, argument, value, least, most)


def flag_of(value: object, argument: str) -> bool:
    return _checked(checked_r_flag, argument, value)


def _checked(check: Callable[..., T], argument: str, value: object, *limits: int) -> T:
    """One of the package's checks of arguments, as a mistake that the evaluator will place in the formula."""
    if isinstance(value, PerRow):
        raise Misuse(f"{argument} must be a constant, not {describe(value)}.")
    try:
        return check(argument, int(value) if isinstance(value, bool) else value, *limits)
    except GAMError as error:
        raise Misuse(str(error)) from None
