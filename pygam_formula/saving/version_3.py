"""The migration from version 2 of the format to version 3, in which a model keeps its specification."""

from __future__ import annotations

import re

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.saving.document import Document, Json

_LAG = re.compile(r"(?<![\w.])lags?\(")


def to_version_3(document: Document) -> None:
    for record in list(document.objects):
        fields = record["fields"]
        if record["class"] == "fit.control":
            fields.pop("warm_start", None)
        elif record["class"] == "fit.penalised":
            _name_the_blocks(document, fields)
    for record in list(document.objects):
        if record["class"] == "fit" and record["fields"]["observations"]:
            _keep_what_refits_need(document, record["fields"])


def _name_the_blocks(document: Document, penalised: Json) -> None:
    """The Hessian had the smoothing parameters and angles, then θ or the errors' parameters, then the scale."""
    if not penalised["uncertainty"]:
        return
    settings, hessian = (
        document.fields(penalised["settings"]),
        document.fields(penalised["uncertainty"]["lazy"])["hessian"],
    )
    n_angles = len(document.array(penalised["angles"])) if "angles" in penalised else 0
    n_sp, n_scale = (
        int(document.array(penalised["sp_position"]).max(initial=-1)) + 1 + n_angles,
        int(settings["scale"] is None),
    )
    sizes = {"sp": n_sp, "theta": 0, "correlation": 0, "scale": n_scale}
    sizes["correlation" if settings.get("correlation") else "theta"] = len(document.array(hessian)) - n_sp - n_scale
    penalised["block_sizes"] = _as_dict(sizes)


def _keep_what_refits_need(document: Document, fitted: Json) -> None:
    """Version 2 kept the complete rows alone, with the estimator's name and those arguments that had no other home."""
    rows, schema = document.fields(fitted["observations"]), document.fields(fitted["schema"])
    call, by_row = rows.pop("call", None), {}
    if call:
        options = dict(call[1]["dict"])
        by_row = _values_by_row(document, fitted, options)
        control = document.fields(document.fields(document.fields(fitted["penalised_fit"])["settings"])["control"])
        options |= {"estimator": call[0], "formula": fitted["formula"], "control": _as_dict(control)}
        options |= {"weights": schema["weights"], "offset": schema["offset"], "given_by_row": list(by_row)}
        options |= dict.fromkeys(by_row) | {"family": fitted["family"]}
        fitted["specification"] = document.add_object("fit.specification", options)
    if not any(_LAG.search(document.fields(each)["expression"]) for _, each in schema["variables"]["dict"]):
        complete = document.add_array(np.ones(document.fields(rows["frame"])["size"], bool))
        original = {"used": {"lazy": rows["raw"]}, "complete": complete, "arguments": _as_dict(by_row)}
        rows["original"] = document.add_object("data.original", original)


def _values_by_row(document: Document, fitted: Json, options: dict[str, Json]) -> dict[str, Json]:
    rows, values = document.fields(fitted["observations"]), dict[str, Floats]()
    response = document.fields(rows["response"])
    weights = document.array(response.get("events") or response["weights"])
    if response["trials"]:
        weights = weights / np.where((trials := document.array(response["trials"])) > 0, trials, 1)
    if not document.fields(fitted["schema"])["weights"] and (weights != 1).any():
        values["weights"] = weights
    if fitted["offset_was_array"]:
        columns = dict(document.fields(rows["frame"])["columns"]["dict"])
        values["offset"] = document.array(rows["offset"])[0] - sum(
            document.array(columns[each]) for each in fitted["offsets"][0]
        )
    if options.get("ar_start") is not None:
        series, values["ar_start"] = document.array(document.fields(rows["series"])["groups"]), np.zeros(len(weights))
        values["ar_start"][document.array(response["weights"]) > 0] = np.diff(series, prepend=-1) != 0
    by_row = {name: document.add_array(each) for name, each in values.items()}
    neighbours = options.get("neighbours")
    is_listed = isinstance(neighbours, list) or (
        isinstance(neighbours, dict) and not {"dict", "numpy"} & neighbours.keys()
    )
    return by_row | ({"neighbours": neighbours} if is_listed else {})


def _as_dict(values: dict[str, Json]) -> Json:
    return {"dict": [list(pair) for pair in values.items()]}
