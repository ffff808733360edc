"""Checks of a fit's data for columns that cannot stand where they do, or are read as the user may not have meant."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.text import PLAIN_NUMBER, conversion_advice, is_gap_mark, numbers_among, what_text_holds
from pygam_formula.columns.values import Categories, Matrix, PerRow
from pygam_formula.errors import DataError, FormulaError, counted, warn
from pygam_formula.formula.specs import ModelSpec
from pygam_formula.formula.syntax import Name, Node, calls_in, names_in

GROUPING_BASES = ("re", "fs", "sz", "mrf")
#: More distinct whole numbers than this are measurements, unless the formula treats them as groups.
MAX_NUMBERED_LEVELS = 12
#: A factor with more levels than this is refused if a dot brought it in, or if most levels have one row.
MAX_UNINTENDED_LEVELS = 1000

_WHOLE = re.compile(r"[-+]?[0-9]+")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))
_EXPORTED_GAPS = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null"}
_ROW_NUMBER = re.compile(r"(.*[_.\s])?(id|Id|ID)|.*[a-z](Id|ID)|index|Unnamed: \d+")


def check_matrices(spec: ModelSpec, values: Mapping[str, PerRow]) -> None:
    """A matrix where one group is needed, text among a matrix's numbers, and columns that are paired wrongly."""
    matrices = {label: value for label, value in values.items() if isinstance(value, Matrix)}
    for term in (term for term in spec.random if term.group in matrices):
        raise FormulaError(
            f"{term.name} has several values in each row, where a random term needs one group. For membership of "
            f'several groups, write s({term.group}, bs="re").',
            term.span,
        )
    for label, matrix in matrices.items():
        is_text = matrix.levels and isinstance(spec.expressions[label], Name) and label not in group_variables(spec)
        if is_text and what_text_holds(matrix.levels or ()) == "numbers":
            raise DataError(
                f"The matrix {label!r} holds {matrix.describe_text()}. Convert it with apply(pandas.to_numeric), "
                "once any other text is replaced by a number or NaN."
            )
    for smooth in spec.smooths:
        named = [label for label in (*smooth.variables, smooth.by) if label in matrices and matrices[label].headings]
        for first, second in itertools.combinations(named, 2):
            one, other = matrices[first].headings, matrices[second].headings
            if one != other and set(one) == set(other):
                raise DataError(
                    f"{first!r} and {second!r} have the same headings in different orders, and {smooth.label} would "
                    f"pair their columns by position. Put them in one order, as with {second}[{first}.columns]."
                )


def check_variables(spec: ModelSpec, values: Mapping[str, PerRow], sides: Sequence[Node], is_sample: bool) -> None:
    """What only the values show: a factor that identifies the rows, and a matrix where it cannot stand."""
    named = {name for side in sides for name in names_in(side)}
    parametric, smooths = spec.parametric_variables, spec.smooths
    for label in dict.fromkeys([spec.response, *parametric]):
        if isinstance(value := values[label], Matrix) and value.levels is not None:
            raise FormulaError(
                f'A matrix of text or factors can only be the groups of a random effect: s({label}, bs="re").',
                spec.expressions[label].span,
            )
    numeric = [label for smooth in smooths for label in smooth.variables if isinstance(values[label], np.ndarray)]
    for label in dict.fromkeys([*parametric, *(smooth.by for smooth in smooths if smooth.by), *numeric]):
        is_dotted = not named.issuperset(names_in(spec.expressions[label]))
        is_beside_others = label in parametric and bool(smooths or len(set(parametric)) > 1)
        _check_identifier(label, values[label], is_dotted, is_sample, is_beside_others)


def check_columns(spec: ModelSpec, columns: Mapping[str, PerRow]) -> None:
    """Levels that the formula lists are taken as they are."""
    calls = [call for node in spec.expressions.values() for call in calls_in(node, "factor", "ordered")]
    listed = {name for call in calls if len(call.arguments) > 1 for name in names_in(call)}
    for name, column in columns.items():
        if isinstance(column, Categories) and name not in listed:
            _warn_of_misspelt_levels(column)


def group_variables(spec: ModelSpec) -> set[str]:
    groups: set[str] = set()
    for smooth in spec.smooths:
        bases = smooth.options.get("bs")
        bases = bases if isinstance(bases, tuple) else (bases,)
        if any(isinstance(basis, str) and basis in GROUPING_BASES for basis in bases):
            groups.update(smooth.variables)
    return groups


def warn_of_dates_as_text(column: Categories) -> None:
    """Two dates are surely meant as a factor."""
    is_suspect = column.kind == "text" and len(column.levels) > 2
    if is_suspect and (kind := what_text_holds(column.levels)) in ("dates", "durations"):
        warn(
            f"{column.name!r} looks like {kind} that arrived as text, such as {column.levels[-1]!r}, so it is a factor "
            f"of {len(column.levels):,} levels. {conversion_advice(column.name, column.levels)}. "
            f"If a factor is meant, write factor({quote_name(column.name)})."
        )


def refuse_numbers_as_text(column: Categories, names_groups: bool = False) -> None:
    """Refuse text that is mostly numbers, unless they read as labels: "1", "2", "3+", or identifiers of groups."""
    if column.kind != "text" or what_text_holds(column.levels) != "numbers":
        return
    if names_groups and all(map(_WHOLE.fullmatch, column.levels)):
        return
    numbers, gaps = numbers_among(column.levels), sum(map(is_gap_mark, column.levels))
    words = len(column.levels) - len(numbers) - gaps
    are_whole = all(map(_WHOLE.fullmatch, numbers))
    if are_whole and (names_groups or (len(numbers) <= MAX_NUMBERED_LEVELS and (words or not gaps))):
        return
    odd = column.describe_outside([level for level in column.levels if PLAIN_NUMBER.fullmatch(level)])
    found = f"something other than a plain number in {odd}" if odd else f"text in {column.describe_outside(())}"
    raise DataError(
        f"{column.name!r} looks like numbers that arrived as text: it has {found}, and would become a factor of "
        f"{len(column.levels):,} levels. {conversion_advice(column.name, column.levels)}. "
        f"If a factor is meant, write factor({quote_name(column.name)})."
    )


def _warn_of_misspelt_levels(column: Categories) -> None:
    """Levels that differ only in case, spaces or Unicode form, and marks for a gap that have become levels."""
    if not _may_be_misspelt(column):
        return
    name, spellings = column.name, defaultdict(list)
    counts = {level: count for level, count in zip(column.levels, column.counts().tolist(), strict=True) if count}
    for level in counts:
        spellings[_plainly_spelt(level)].append(level)
    if alike := [levels for levels in spellings.values() if len(levels) > 1]:
        shown = " and ".join(f"{level!a} ({counted(counts[level], 'row')})" for level in alike[0][:4])
        more = f"; and {counted(len(alike) - 1, 'other set')}" if len(alike) > 1 else ""
        commonest = max(alike[0], key=counts.__getitem__)
        merged = {level: commonest for level in alike[0][:4] if level != commonest}
        warn(
            f"{name!r} has levels that differ only in case, spaces or Unicode form, and are kept apart: {shown}{more}. "
            f"Merge them, as with data[{name!r}].astype(object).replace({merged!a}). If they do differ, list the "
            f"levels in factor({quote_name(name)}, levels=c(...))."
        )
    if column.kind == "text" and (gaps := [level for level in counts if level.strip().casefold() in _EXPORTED_GAPS]):
        warn(
            f"{name!r} has the text {gaps[0]!r} in {counted(counts[gaps[0]], 'row')}, which is a level and not a "
            f"missing value. To leave those rows out, use data[{name!r}].mask(data[{name!r}].isin({gaps!r})). If it "
            'is a level, say so with astype("category").'
        )


def _may_be_misspelt(column: Categories) -> bool:
    """A quick look at all the levels as one text. Without any spaces, it finds more of them alike, and never fewer."""
    names = set("".join(_plainly_spelt("\0".join(column.levels)).split()).split("\0"))
    has_gaps = column.kind == "text" and not names.isdisjoint(_EXPORTED_GAPS)
    return has_gaps or len(names) != len(column.levels) or "\0" in "".join(column.levels)


def other_spelling(level: str, known: Collection[str]) -> str:
    """A sentence, with its leading space, that offers a level differing only in case, spaces or Unicode form."""
    wanted = _plainly_spelt(level)
    match = next((each for each in known if _plainly_spelt(each) == wanted), None)
    if match is None:
        return ""
    return f" Did you mean {match!a}{'' if level.isascii() else f', and not {level!a}'}?"


def _plainly_spelt(level: str) -> str:
    text = level if level.isascii() else unicodedata.normalize("NFKC", level).translate(_INVISIBLE)
    return " ".join(text.split()).casefold()


def _check_identifier(label: str, column: object, is_dotted: bool, is_sample: bool, is_beside_others: bool) -> None:
    """A fixed effect for each row explains nothing, and takes minutes to fit.

    Args:
        is_dotted: Whether a dot in the formula brought the variable in.
        is_sample: Whether these are only some of the rows, with every level among them.
        is_beside_others: Whether it is a parametric term of a model with other covariates, for which a level in each
            row would leave nothing.
    """
    leave_out = f"Leave it out, as in y ~ . - {label}" if is_dotted else "Leave it out"
    if not isinstance(column, Categories):
        is_integer = isinstance(column, np.ndarray) and column.dtype.kind in "iu"
        if is_dotted and is_integer and _ROW_NUMBER.fullmatch(label.strip("`")):
            warn(
                f"The dot includes {label!r}, which looks like an identifier, and uses it as a number. "
                f"{leave_out}, or name it in the formula if that is meant."
            )
        return
    levels, rows = len(column.levels), len(column)
    is_identifier = not is_sample and levels > max(rows / 2, MAX_NUMBERED_LEVELS)
    if not is_identifier and levels <= MAX_UNINTENDED_LEVELS * (1 if is_dotted else 5):
        return
    advice = conversion_advice(column.name, column.levels) if column.kind == "text" else None
    found = f" in {rows:,} rows, like an identifier" if is_identifier and not advice else ""
    message = (
        f"{label!r} has {levels:,} levels{found}, and each would get a coefficient of its own. "
        f'{advice or leave_out}; or for groups, write s({label}, bs="re") in its place.'
    )
    is_saturated = is_identifier and levels == rows and (is_dotted or is_beside_others)
    # A factor that is named, and has some rows to spare, may be meant: as the strata of matched pairs, say.
    most = MAX_UNINTENDED_LEVELS * (1 if is_dotted or levels == rows else 5)
    if is_saturated or (levels > most and (is_identifier or is_dotted)):
        raise DataError(message if is_identifier else f"{message} To keep it as it is, name it in the formula.")
    if not advice:  # dates as text have a warning of their own
        warn(message)
