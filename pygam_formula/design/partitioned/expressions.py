"""What a model computes from each row, worked out from a Dask frame's column names and types alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pygam_formula.arrays import Ints
from pygam_formula.data.rows import Evaluation, argument_expression
from pygam_formula.data.table import Table, read_table
from pygam_formula.design.source import series_numbers
from pygam_formula.errors import FormulaError, GAMError
from pygam_formula.formula.evaluate import Learn
from pygam_formula.formula.functions import CONSTANTS
from pygam_formula.formula.model import formula_texts, parse_model
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.specs import ModelSpec
from pygam_formula.formula.syntax import Name, Node, names_in

AR_START = "ar_start="


@dataclass(frozen=True, eq=False)
class Expressions:
    """The formula's variables and the arguments that name columns, to be evaluated on any partition.

    Attributes:
        arguments: The text of ``weights=``, ``offset=`` and ``ar_start=``, where given, under those labels.
        nodes: The variables and the arguments, parsed, by label.
        keys: The frame's columns that the formula or an argument mentions.
        learnt: What calls such as ``mean(x)`` have so far been found to be, over all the partitions.
    """

    spec: ModelSpec
    arguments: Mapping[str, str]
    nodes: Mapping[str, Node]
    keys: Mapping[str, Any]
    context: Mapping[str, Any]
    learnt: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, formula: str | Sequence[str], data: Any, context: Mapping[str, Any], **given: object) -> Expressions:
        from dask.dataframe.utils import meta_nonempty

        table = read_table(meta_nonempty(data._meta))
        arguments = {f"{name}=": column_argument(name, text) for name, text in given.items() if text is not None}
        nodes = {label: _parsed_argument(text, table, context) for label, text in arguments.items()}
        reserved = [name for label, node in nodes.items() if label != AR_START for name in names_in(node)]
        spec = parse_model(formula, table, context, None, reserved, series=_series_names(nodes))
        _refuse_context_columns(spec, table, context)
        nodes = {**spec.expressions, **nodes}
        sides = [side for text in formula_texts(formula) for side in parse_formula(text) if side]
        mentioned = {name for node in [*nodes.values(), *sides] for name in names_in(node)}
        return cls(
            spec, arguments, nodes, {name: key for name, key in table.names.items() if name in mentioned}, context
        )

    @property
    def series_names(self) -> list[str]:
        return _series_names(self.nodes)

    @property
    def source_names(self) -> list[str]:
        """The columns whose values matter."""
        return list({name: None for node in self.nodes.values() for name in names_in(node) if name in self.keys})

    def evaluate(self, table: Table, learn: Learn | None = None) -> Evaluation:
        """The variables, the weights and the offset."""
        evaluation = Evaluation(table, self.context, self.learnt, learn)
        for label, node in self.spec.expressions.items():
            evaluation.add(label, node)
        for label, text in self.arguments.items():
            if label != AR_START:
                evaluation.add_argument(label, text)
        return evaluation

    def value(self, node: Node, table: Table, learn: Learn | None = None) -> Any:
        """Any part of an expression."""
        return Evaluation(table, self.context, self.learnt, learn).evaluate(node)

    def series(self, table: Table, learn: Learn | None = None) -> Ints | None:
        """How many AR(1) series have started in this partition by each row."""
        if AR_START not in self.arguments:
            return None
        evaluation = Evaluation(table, self.context, self.learnt, learn)
        evaluation.add_argument(AR_START, self.arguments[AR_START])
        return series_numbers(evaluation.values[AR_START], table)


def column_argument(name: str, given: object) -> str:
    if not isinstance(given, str):
        raise GAMError(f"With a Dask frame, {name} must be the name of one of its columns, not an array.")
    return given


def _parsed_argument(text: str, table: Table, context: Mapping[str, Any]) -> Node:
    node = argument_expression(text, table)
    assert node is not None
    for name in names_in(node):
        if isinstance(node, Name) or not (name in context or name in CONSTANTS):
            table.series(name)  # refuses an unknown name now, while all the frame's columns can be suggested
    return node


def _refuse_context_columns(spec: ModelSpec, table: Table, context: Mapping[str, Any]) -> None:
    """In memory such an array may be a column. Here it would be taken for one row of constants."""
    for node in spec.expressions.values():
        names = names_in(node)
        if not table.names.keys() & set(names) and any(getattr(context.get(name), "shape", ()) for name in names):
            raise FormulaError(
                "With a Dask frame, an array in context= cannot be a covariate. Make it a column of the frame; or, if "
                "it is the same few constants for every row, give it as a list.",
                node.span,
            )


def _series_names(nodes: Mapping[str, Node]) -> list[str]:
    """The columns that mark where each AR(1) series starts."""
    return list(names_in(nodes[AR_START])) if AR_START in nodes else []
