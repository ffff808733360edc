"""What a file holds, as plain data, and how one of each earlier version becomes one of the present version."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats
from pygam_formula.fitting.results.covariate_summaries import values_by_level
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.fitting.results.goodness import Goodness
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.matrices import scattered_blocks, submatrix

Json: TypeAlias = Any

_EXPONENTIAL_FAMILIES = re.compile(r"family\.(binomial|gamma|(inverse_)?gaussian|negbin|poisson|quasi\w*|tweedie)")
_LAG = re.compile(r"(?<![\w.])lags?\(")


@dataclass
class Document:
    """A saved model before any class is built.

    Attributes:
        model: ``{"kind": ..., "parts": {...}, "context": {...}}``.
        objects: ``{"class": ..., "fields": {...}}`` for each object. Others refer to it by its position.
        arrays: Referred to by position too.
    """

    version: int
    model: dict[str, Json]
    objects: list[dict[str, Json]]
    arrays: list[np.ndarray]

    def record(self, reference: Json) -> dict[str, Json]:
        """The object that ``{"object": position}`` refers to."""
        return self.objects[reference["object"]]

    def add_array(self, array: np.ndarray) -> Json:
        self.arrays.append(array)
        return {"array": len(self.arrays) - 1}

    def array(self, reference: Json) -> np.ndarray:
        return self.arrays[reference["array"]]

    def add_object(self, name: str, fields: dict[str, Json]) -> Json:
        self.objects.append({"class": name, "fields": fields})
        return {"object": len(self.objects) - 1}

    def fields(self, reference: Json) -> dict[str, Json]:
        return self.record(reference)["fields"]


def upgrade(document: Document) -> None:
    for migrate in MIGRATIONS[document.version - 1 :]:
        migrate(document)
        document.version += 1


def present_version() -> int:
    return len(MIGRATIONS) + 1


def completed(fitted: Fitted, version: int) -> Fitted:
    """With what a file of that version lacks, and only the model's own classes can work out from its rows."""
    if version > 2 or (rows := fitted.observations) is None:
        return fitted
    if fitted.penalised_fit and not (rows.is_sample or fitted.correlation):
        fitted = replace(fitted, goodness=Lazy(partial(_with_true_loglik, fitted, rows)))
    if version > 1:
        return fitted
    by_level = values_by_level(fitted.schema, fitted.terms, rows.raw, rows.frame)
    return replace(fitted, covariate_summaries=Lazy.ready(replace(fitted.covariate_summaries.get(), by_level=by_level)))


def _with_true_loglik(fitted: Fitted, rows: Observations) -> Goodness:
    """Version 1 held mgcv's figure for a known scale, multinom and inverse.gaussian, and kept it if saved again."""
    goodness, family, penalised = fitted.goodness.get(), fitted.family, fitted.penalised
    if penalised.settings.scale is None and family.name != "inverse.gaussian":
        return goodness
    used, scale = rows.response.used_rows, penalised.searched_scale
    terms = family.log_likelihood(rows.response.take(used), rows.eta[:, used], fitted.theta, scale)
    return replace(goodness, loglik=float(terms.sum()))


def to_version_2(document: Document) -> None:
    _merge_results(document)
    for record in document.objects:
        if record["class"] == "fit.covariance":
            _as_two_roots(document, record["fields"])
        elif record["class"] == "data.variable":
            record["fields"]["expression"] = _with_dates_in_utc(record["fields"]["expression"])
        elif record["class"] == "data.schema":
            record["fields"]["learnt"] = _with_dates_in_utc(record["fields"]["learnt"])
        elif record["class"] == "fit.penalised":
            _as_one_matrix(document, record["fields"])
        elif record["class"] == "fit.settings":
            _as_correlation(document, record["fields"])


def _with_dates_in_utc(node: Json) -> Json:
    """Version 1 read as.Date("2024-12-31") in UTC, whatever the zone of the column beside it. A number still is."""
    if isinstance(node, dict):
        return {_with_dates_in_utc(key): _with_dates_in_utc(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_with_dates_in_utc(item) for item in node]
    return re.sub(r'as\.Date\("[^"]*"\)', r"as.numeric(\g<0>)", node) if isinstance(node, str) else node


def _merge_results(document: Document) -> None:
    """Version 1 had one result for ``gam`` and ``bam`` and another for the classical estimators."""
    parts = document.model["parts"]
    if "fit" in parts:
        parts["fitted"] = parts.pop("fit")
        _merge_penalised(document, document.record(parts["fitted"]))
    else:
        parts["fitted"] = parts.pop("state")
        _merge_classical(document, document.record(parts["fitted"]), document.record(parts.pop("figures")))
    fitted = document.fields(parts["fitted"])
    fitted["covariate_summaries"] = fitted.pop("landmarks")
    document.record(fitted["covariate_summaries"]["lazy"])["class"] = "data.covariate_summaries"


def _merge_penalised(document: Document, record: Json) -> None:
    fitted = record["fields"]
    fitted["penalised_fit"] = fitted.pop("estimate")
    document.record(fitted["penalised_fit"])["class"] = "fit.penalised"
    penalised, settings = document.fields(fitted["penalised_fit"]), document.fields(fitted["settings"])
    penalised["settings"] = fitted.pop("settings")
    fitted |= {name: penalised.pop(name) for name in ("coef", "edf", "scale", "deviance", "goodness", "nobs", "theta")}
    fitted["conditional"] = {"lazy": penalised.pop("covariance")}
    fitted["converged"] = document.fields(penalised["convergence"]).pop("converged")
    is_exponential = bool(_EXPONENTIAL_FAMILIES.fullmatch(document.record(fitted["family"])["class"]))
    fitted["scale_is_known"] = settings["scale"] is not None and (is_exponential or settings["method"] != "fREML")


def _merge_classical(document: Document, record: Json, figures: Json) -> None:
    record["class"], fitted = "fit", record["fields"]
    del fitted["uncertainty"], fitted["group_variances"]
    fitted |= {name: figures["fields"].pop(name) for name in ("deviance", "converged", "n_dropped")}
    figures["class"], figures["fields"]["loglik"] = "fit.goodness", {"float": "nan"}
    fitted["goodness"] = {"lazy": {"object": document.objects.index(figures)}}


def _as_correlation(document: Document, settings: Json) -> None:
    """The only correlation of errors was AR(1), with a given ``rho``."""
    if rho := settings.pop("rho"):
        fields = {"symbol": "rho", "given": [rho], "is_fixed": True}
        settings["correlation"] = document.add_object("correlation.ar1", fields)


def _as_two_roots(document: Document, covariance: Json) -> None:
    """The covariance was root root′ plus ``blocks[g]`` on the coefficients ``members[g]``, for each group g."""
    members, blocks = (document.array(covariance.pop(name)) for name in ("members", "blocks"))
    if blocks.size:
        # A perfect fit has no covariance to factorise.
        roots = np.linalg.cholesky(blocks) if blocks.any() and np.isfinite(blocks).all() else blocks
        size = len(document.array(covariance["root"]))
        covariance["sparse_root"] = _sparse(document, scattered_blocks(roots, members, size))


def _as_one_matrix(document: Document, penalised: Json) -> None:
    """X′WX was [[head, border′], [border, diag(corner)]], whose row ``positions[i]`` was that of coefficient i."""
    parts, positions = document.fields(penalised["information"]), document.array(penalised.pop("positions"))
    head, border, corner = (document.array(parts[name]) for name in ("head", "border", "corner"))
    if not corner.size:
        penalised["information"] = {"lazy": document.add_array(submatrix(head, positions))}
        return
    places = np.arange(len(positions) - len(head)).reshape(corner.shape[:2])
    top, left = sparse.csr_array(head), sparse.csr_array(border.reshape(places.size, len(head)))
    whole = sparse.block_array([[top, left.T], [left, scattered_blocks(corner, places, places.size)]], format="csr")
    penalised["information"] = {"lazy": _sparse(document, submatrix(whole, positions))}


def _sparse(document: Document, matrix: sparse.csr_array) -> Json:
    arrays = (matrix.data, matrix.indices, matrix.indptr)
    return {"sparse": [*map(document.add_array, arrays), list(map(int, matrix.shape))]}


def to_version_3(document: Document) -> None:
    """A model now keeps its specification."""
    for record in list(document.objects):
        fields = record["fields"]
        if record["class"] == "fit.control":
            fields.pop("warm_start", None)
        elif record["class"] == "fit.goodness":
            fields.pop("aic_excess", None)  # what mgcv's AIC has beyond the likelihood's
        elif record["class"] == "family.gevlss":
            fields.setdefault("deviance_factor", 1.0)  # version 1 gave half the deviance
        elif record["class"] == "fit.penalised":
            _name_the_blocks(document, fields)
    for record in list(document.objects):
        if record["class"] == "fit" and record["fields"]["observations"]:
            _keep_what_refits_need(document, record["fields"])


def _name_the_blocks(document: Document, penalised: Json) -> None:
    """The Hessian had the smoothing parameters and angles, then θ or the errors' parameters, then the scale."""
    if not penalised["uncertainty"]:
        return
    settings = document.fields(penalised["settings"])
    hessian = document.fields(penalised["uncertainty"]["lazy"]).pop("hessian")
    n_angles = len(document.array(penalised["angles"])) if "angles" in penalised else 0
    n_sp = int(document.array(penalised["sp_position"]).max(initial=-1)) + 1 + n_angles
    sizes = {"sp": n_sp, "theta": 0, "correlation": 0, "scale": int(settings["scale"] is None)}
    sizes["correlation" if settings.get("correlation") else "theta"] = len(document.array(hessian)) - sum(
        sizes.values()
    )
    curvature = document.add_object("fit.curvature", {"hessian": hessian, "block_sizes": _as_dict(sizes)})
    penalised["curvature"] = {"lazy": curvature}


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


#: The first turns version 1 into version 2, in place, and so on. Append to this, and never change a released one.
MIGRATIONS: list[Callable[[Document], None]] = [to_version_2, to_version_3]
