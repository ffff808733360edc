"""The migration from version 1 of the format to version 2."""

from __future__ import annotations

import re

import numpy as np
from scipy import sparse

from pygam_formula.linalg.matrices import block_diagonal, submatrix
from pygam_formula.saving.document import Document, Json

_EXPONENTIAL_FAMILIES = {
    f"family.{name}"
    for name in [
        "binomial",
        "gamma",
        "gaussian",
        "inverse_gaussian",
        "negbin",
        "poisson",
        "quasi",
        "quasibinomial",
        "quasipoisson",
        "tweedie",
    ]
}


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
    is_exponential = document.record(fitted["family"])["class"] in _EXPONENTIAL_FAMILIES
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
        settings["correlation"] = {"object": len(document.objects)}
        document.objects.append(
            {"class": "correlation.ar1", "fields": {"symbol": "rho", "given": [rho], "is_fixed": True}}
        )


def _as_two_roots(document: Document, covariance: Json) -> None:
    """The covariance was root root′ plus ``blocks[g]`` on the coefficients ``members[g]``, for each group g."""
    members, blocks = (document.arrays[covariance.pop(name)["array"]] for name in ("members", "blocks"))
    if blocks.size:
        # A perfect fit has no covariance to factorise.
        roots = np.linalg.cholesky(blocks) if blocks.any() and np.isfinite(blocks).all() else blocks
        size = len(document.arrays[covariance["root"]["array"]])
        covariance["sparse_root"] = _sparse(document, block_diagonal(roots, members, size))


def _as_one_matrix(document: Document, penalised: Json) -> None:
    """X′WX was [[head, border′], [border, diag(corner)]], whose row ``positions[i]`` was that of coefficient i."""
    parts, positions = document.fields(penalised["information"]), document.arrays[penalised.pop("positions")["array"]]
    head, border, corner = (document.arrays[parts[name]["array"]] for name in ("head", "border", "corner"))
    if not corner.size:
        penalised["information"] = {"lazy": document.add_array(submatrix(head, positions))}
        return
    places = np.arange(len(positions) - len(head)).reshape(corner.shape[:2])
    top, left = sparse.csr_array(head), sparse.csr_array(border.reshape(places.size, len(head)))
    whole = sparse.block_array([[top, left.T], [left, block_diagonal(corner, places, places.size)]], format="csr")
    penalised["information"] = {"lazy": _sparse(document, submatrix(whole, positions))}


def _sparse(document: Document, matrix: sparse.csr_array) -> Json:
    arrays = (matrix.data, matrix.indices, matrix.indptr)
    return {"sparse": [*map(document.add_array, arrays), list(map(int, matrix.shape))]}
