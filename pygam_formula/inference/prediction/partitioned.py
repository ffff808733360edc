"""Predictions for a Dask frame, made lazily, one partition at a time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pygam_formula.design.partitioned.passes import Sealed
from pygam_formula.errors import GAMError
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.inference.state import State
from pygam_formula.lazy import Lazy


def predict_lazily(state: State, data: Any, **options: Any) -> Any:
    if not (options["offset"] is None or isinstance(options["offset"], str)):
        raise GAMError("With a Dask frame, offset must be the name of one of its columns, not an array.")
    # No rows at all: this gives the result's columns, and raises any mistake now rather than on a worker.
    meta = predict(state, data._meta, **options)
    # The workers get neither the rows of the fit nor anything that would have to be worked out from them.
    uncertainty = state.uncertainty if options["unconditional"] else None
    light = replace(state, observations=None, landmarks=Lazy.ready(None), uncertainty=uncertainty)  # type: ignore[arg-type]
    return data.map_partitions(_predict, Sealed(partial(predict, light, **options)), meta=meta, enforce_metadata=False)


def _predict(partition: pd.DataFrame, task: Sealed) -> Any:
    return task.value(partition)
