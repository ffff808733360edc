"""Under gfam, the response's scale is that of each row's own family."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.table import read_table
from pygam_formula.errors import DataError
from pygam_formula.families.grouped import Grouped
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.new_data import NewData, index_columns


def models_by_row(fitted: Fitted, data: Any, new_data: NewData) -> Iterator[tuple[Ints, Fitted]]:
    """The complete rows of each family, with the model as if that were its only one. Rows with no index are in none."""
    family = cast(Grouped, fitted.family)
    groups = _groups(fitted, family, data)[new_data.complete]
    for position, (member, theta, scale, _) in enumerate(family.parameters(fitted.theta), start=1):
        if len(rows := np.flatnonzero(groups == position)):
            yield rows, replace(fitted, family=member, theta=theta, scale=scale)


def taken(new_data: NewData, rows: Ints) -> NewData:
    """Some of the complete rows, for work that does not label its result."""
    offset = None if new_data.offset is None else new_data.offset[:, rows]
    sizes = np.broadcast_to(new_data.sizes, new_data.frame.size)[rows]
    return replace(new_data, frame=new_data.frame.take(rows), offset=offset, sizes=sizes)


def _groups(fitted: Fitted, family: Grouped, data: Any) -> Floats:
    """The index of each row's family. In cbind(y, index), new data need no y."""
    if data is None:
        return fitted.rows("predict()").response.arrays["groups"]
    table, label = read_table(data), fitted.schema.response
    of_index = index_columns(fitted)
    if lacking := [name for name in of_index if name not in table.names]:
        raise DataError(
            f"Under gfam, rows need the index of their family, but the data lack {lacking[0]!r}. Add it, or use "
            'type="link".'
        )
    for name in fitted.schema.columns_of(label):
        if name not in of_index and fitted.schema.kinds[name] == "number":
            table.add(name, np.ones(len(table)))
    rows, groups = fitted.schema.read(table, [label], fitted.context), np.full(len(table), np.nan)
    groups[rows.complete] = family.groups_of(rows.frame[label], label).groups
    return groups
