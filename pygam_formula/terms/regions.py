"""A Markov random field also estimates the regions of its map that have no rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pygam_formula.bases.mrf import MarkovRandomField
from pygam_formula.data.schema import Schema
from pygam_formula.terms.term import Term


def with_mapped_regions(schema: Schema, terms: Sequence[Term]) -> Schema:
    """The schema in which a factor that only fields on one map use has all that map's regions as its levels."""
    maps: dict[str, set[tuple[str, ...] | None]] = defaultdict(set)
    for term in terms:
        fields = {
            margin.variables[0]: basis.regions
            for margin in term.margins
            if isinstance(basis := getattr(margin, "basis", None), MarkovRandomField)
        }
        for name in term.variables:
            maps[name].add(fields.get(name))
    variables = dict(schema.variables)
    for name, (regions, *others) in maps.items():
        if regions and not others:
            variables[name] = replace(variables[name], levels=regions)
    return replace(schema, variables=variables)
