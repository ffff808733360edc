"""Telling numbers that arrived as text from the names of groups."""

from __future__ import annotations

import re

from pygam_formula.errors import DataError
from pygam_formula.formula.syntax import quote_name
from pygam_formula.formula.values import PLAIN_NUMBER, Categories

# More distinct whole numbers than this are measurements, unless the formula treats them as groups.
MAX_NUMBERED_LEVELS = 12

# Digits with any marks for decimals and thousands, and perhaps a sign, a currency or a percent sign.
_NUMBER = re.compile(r"[-+−]?[$€£¥]?\s?[.,]?[0-9]+(?:[.,'’_\s][0-9]+)*\.?(?:[eE][-+]?[0-9]+)?\s?[%$€£¥]?")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_PADDED_CODE = re.compile(r"0[0-9]+")
_GAP_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"}


def refuse_numbers_as_text(column: Categories, names_groups: bool = False) -> None:
    """Refuse text that is mostly numbers, unless they read as labels: "1", "2", "3+", or identifiers of groups."""
    if column.kind != "text":
        return
    stripped = {level: level.strip() for level in column.levels}
    numbers = [text for text in stripped.values() if _NUMBER.fullmatch(text) and not _PADDED_CODE.fullmatch(text)]
    gaps = sum(text.casefold() in _GAP_MARKS for text in stripped.values())
    words = len(stripped) - len(numbers) - gaps
    if len(numbers) <= words:
        return
    are_whole = all(map(_WHOLE.fullmatch, numbers))
    if are_whole and (names_groups or (len(numbers) <= MAX_NUMBERED_LEVELS and (words or not gaps))):
        return
    odd = column.describe_outside([level for level in column.levels if PLAIN_NUMBER.fullmatch(level)])
    found = f"something other than a plain number in {odd}" if odd else f"text in {column.describe_outside(())}"
    raise DataError(
        f"{column.name!r} looks like numbers that arrived as text: it has {found}, and would become a factor of "
        f"{len(column.levels):,} levels. Convert it with pandas.to_numeric, or with read_csv's decimal=, thousands= "
        f"and na_values=. If a factor is meant, write factor({quote_name(column.name)})."
    )
