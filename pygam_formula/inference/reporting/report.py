"""Results that print well: lines and tables, as text in a terminal and as HTML in a notebook."""

from __future__ import annotations

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby

import pandas as pd

from pygam_formula.inference.reporting import number_format


@dataclass(frozen=True)
class PrintedTable:
    """Numbers that are already text, by column title."""

    labels: Sequence[str]
    columns: Mapping[str, Sequence[str]]

    def rows(self) -> list[tuple[str, ...]]:
        return [("", *self.columns), *zip(self.labels, *self.columns.values(), strict=True)]

    def text(self) -> str:
        rows = self.rows()
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        lines = []
        for row in rows:
            gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            cells = [gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True)]
            lines.append(" ".join([row[0] + gaps[0], *cells]).rstrip())
        return "\n".join(lines)

    def html(self) -> str:
        titles, *rows = self.rows()
        head = "".join(f'<th style="text-align: right">{escape(title)}</th>' for title in titles)
        body = "".join(
            f'<tr><th style="text-align: left">{escape(label)}</th>'
            + "".join(f'<td style="text-align: right">{escape(cell)}</td>' for cell in cells)
            + "</tr>"
            for label, *cells in rows
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class Report(ABC):
    """A result that prints as lines and tables."""

    @abstractmethod
    def _items(self) -> Iterator[str | PrintedTable]:
        """The lines and tables, in order."""

    def __repr__(self) -> str:
        return "\n".join(item if isinstance(item, str) else item.text() for item in self._items())

    def _repr_html_(self) -> str:
        parts = []
        for _, run in groupby(self._items(), key=lambda item: isinstance(item, str) or id(item)):
            items = list(run)
            if isinstance(items[0], PrintedTable):
                parts.append(items[0].html())
            elif text := "\n".join(str(line) for line in items if line != "---").strip():
                parts.append(f"<pre>{escape(text)}</pre>")
        # The classes keep a notebook from reading a name between dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class WholeFrame(pd.DataFrame):
    """A small DataFrame that prints all its columns, however long its labels."""

    def __repr__(self) -> str:
        return self.to_string(float_format="{:.6g}".format)


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Report):
    """A model's tests and fit. It prints as mgcv's summary does.

    Attributes:
        parametric: ``estimate``, ``std_error``, ``statistic`` and ``p_value`` of each parametric coefficient. A
            Gaussian mixed model has Satterthwaite's ``df`` too.
        smooths: ``edf``, ``ref_df``, ``statistic`` and ``p_value`` of each smooth.
        r_squared: Adjusted for the effective degrees of freedom; NaN where the family has no single mean.
        deviance_explained: From 0 to 1.
    """

    _header: tuple[str, ...]
    parametric: pd.DataFrame
    smooths: pd.DataFrame
    _footer: tuple[str, ...]
    r_squared: float
    deviance_explained: float
    _uses_chi_square: bool
    _random_effects: tuple[str | PrintedTable, ...] = ()

    def _items(self) -> Iterator[str | PrintedTable]:
        yield from self._header
        if len(self.parametric):
            yield from ("", "Parametric coefficients:")
            yield from starred(self._parametric_table(), self.parametric["p_value"])
        if len(self.smooths):
            yield from ("", SMOOTHS_TITLE)
            yield from starred(smooth_table(self.smooths, self._uses_chi_square), self.smooths["p_value"])
        yield from (*self._random_effects, "", *self._footer)

    def _parametric_table(self) -> PrintedTable:
        table, letter = self.parametric, "z" if self._uses_chi_square else "t"
        figures = number_format.estimates(table[["estimate", "std_error"]].to_numpy(float))
        columns = {
            "Estimate": figures[::2],
            "Std. Error": figures[1::2],
            **({"df": [f"{df:.1f}" for df in table["df"]]} if "df" in table else {}),
            f"{letter} value": number_format.statistics(table["statistic"].to_numpy(float)),
            f"Pr(>|{letter}|)": number_format.p_values(table["p_value"].to_numpy(float)),
        }
        return PrintedTable(list(table.index), columns)


SMOOTHS_TITLE = "Approximate significance of smooth terms:"


def smooth_table(smooths: pd.DataFrame, uses_chi_square: bool) -> PrintedTable:
    columns = {
        "edf": number_format.estimates(smooths["edf"].to_numpy(float)),
        "Ref.df": number_format.in_common(smooths["ref_df"]),
    }
    return PrintedTable(list(smooths.index), columns | statistic_columns(smooths, uses_chi_square))


def statistic_columns(tests: pd.DataFrame, uses_chi_square: bool) -> dict[str, list[str]]:
    return {
        "Chi.sq" if uses_chi_square else "F": number_format.statistics(tests["statistic"].to_numpy(float)),
        "p-value": number_format.p_values(tests["p_value"].to_numpy(float)),
    }


def starred(table: PrintedTable, p_values: pd.Series) -> list[str | PrintedTable]:
    """The table with its stars and their legend, if any row earns one."""
    values = p_values.to_numpy(float)
    if not (values < 0.1).any():
        return [table]
    return [
        PrintedTable(table.labels, {**table.columns, "": number_format.stars(values)}),
        "---",
        number_format.SIGNIFICANCE_CODES,
    ]


def _width(text: str) -> int:
    """The columns that it takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text if not unicodedata.combining(each))


@dataclass(frozen=True, eq=False, repr=False)
class QuantileSummary(Report):
    """Each quantile's summary in turn. Its tables are theirs, stacked under the index level ``quantile``."""

    _summaries: Mapping[float, Summary]

    @property
    def parametric(self) -> pd.DataFrame:
        """``estimate``, ``std_error``, ``statistic`` and ``p_value`` of each parametric coefficient."""
        return pd.concat({key: each.parametric for key, each in self._summaries.items()}, names=["quantile", "term"])

    @property
    def smooths(self) -> pd.DataFrame:
        """``edf``, ``ref_df``, ``statistic`` and ``p_value`` of each smooth."""
        return pd.concat({key: each.smooths for key, each in self._summaries.items()}, names=["quantile", "term"])

    @property
    def deviance_explained(self) -> pd.Series:
        """The share of a constant's loss that each model saves, from 0 to 1."""
        shares = {key: each.deviance_explained for key, each in self._summaries.items()}
        return pd.Series(shares, name="deviance_explained").rename_axis("quantile")

    def _items(self) -> Iterator[str | PrintedTable]:
        for position, summary in enumerate(self._summaries.values()):
            yield from ("", "") if position else ()
            yield from summary._items()
