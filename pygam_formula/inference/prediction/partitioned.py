"""Predictions for a Dask frame, made lazily, one partition at a time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pygam_formula.design.partitioned.passes import Sealed
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.lazy import Lazy


def predict_lazily(fitted: Fitted, data: Any, **options: Any) -> Any:
    if not (options["offset"] is None or isinstance(options["offset"], str)):
        raise GAMError("With a Dask frame, offset must be the name of one of its columns, not an array.")
    # No rows at all: this gives the result's columns, and raises any mistake now rather than on a worker.
    meta = predict(fitted, data._meta, **options)
    light = _for_workers(fitted, options["unconditional"])
    return data.map_partitions(_predict, Sealed(partial(predict, light, **options)), meta=meta, enforce_metadata=False)


def _for_workers(fitted: Fitted, unconditional: bool) -> Fitted:
    """The result without the rows of the fit, and without anything that would have to be worked out from them."""
    unused: Any = Lazy.ready(None)
    if penalised := fitted.penalised_fit:
        penalised = replace(penalised, information=unused, uncertainty=penalised.uncertainty if unconditional else None)
    return replace(fitted, observations=None, covariate_summaries=unused, goodness=unused, penalised_fit=penalised)


def _predict(partition: pd.DataFrame, task: Sealed) -> Any:
    return task.value(partition)
