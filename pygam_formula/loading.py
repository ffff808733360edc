"""``load``, and the class that each kind of saved model comes back as."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from pygam_formula.saving.codec import unknown
from pygam_formula.saving.models import read_model

#: The module and the name of each kind's class. A module is imported only once a file needs it.
MODELS = {
    "gam": ("models.gam", "GAM"),
    "quantiles": ("models.quantiles", "QuantileModels"),
    "backfit": ("classical.backfit_model", "BackfitModel"),
    "sparse_additive": ("classical.sparse_model", "SparseModel"),
    "partially_linear": ("classical.partial_model", "PartiallyLinearModel"),
}


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> Any:
    """Open a model that ``save`` wrote, in this release or any earlier one. Nothing in the file is run.

    Args:
        path: The file.
        context: The functions and ``Basis`` classes of your own that the formula uses, under the names that they
            had in the fit. Plain values, such as numbers, were saved with the model.

    Returns:
        A model of the class that was saved: a ``GAM``, several quantiles, or the result of a classical estimator.

    Raises:
        GAMError: If the file is damaged, is not a saved model, or was saved by a newer release.

    Examples:
        >>> import tempfile
        >>> from pygam_formula import datasets, gam, load
        >>> model = gam("accel ~ s(times)", datasets.load("mcycle"), method="REML")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/crash.gam")
        ...     load(f"{folder}/crash.gam").nobs
        133
    """
    return read_model(path, context, model_class)


def model_class(kind: str) -> Any:
    if kind not in MODELS:
        raise unknown(kind)
    module, name = MODELS[kind]
    return getattr(import_module(f"pygam_formula.{module}"), name)
